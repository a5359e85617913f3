-- Bursts that are known to be real: the alarms that an operator confirmed.
create or replace view burst_events as
select
    site,                    -- The site's name.
    district,                -- The district's name.
    onset_at as started_at,  -- When it began.
    stopped_at as ended_at,  -- When it stopped. Null while it runs.
    flow_lps,                -- Its flow.
    lost_m3,                 -- The water that it lost.
    'confirmed' as source,   -- How it is known.
    id as alarm_id           -- The row of alarms.
from alarms
where status = 'confirmed';
