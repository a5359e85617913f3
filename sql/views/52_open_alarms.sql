-- The bursts that are running now, ranked by the water that they lose.
create or replace view open_alarms as
select
    rank() over (partition by site order by flow_lps desc) as rank,  -- 1 is the site's costliest.
    id,                           -- The row of alarms.
    site,                         -- The site's name.
    district,                     -- The district's name.
    onset_at,                     -- When it seems to have begun.
    86.4 * flow_lps as m3_a_day,  -- What it loses in a day.
    flow_lps,                     -- Its flow.
    flow_min_lps,                 -- The bottom of the flow's range.
    flow_max_lps,                 -- The top of the flow's range.
    lost_m3,                      -- Lost so far.
    probability,                  -- That it is a burst.
    status,                       -- open or confirmed.
    reason,                       -- Why it was raised.
    at_least,                     -- Whether its flow and volume are lower bounds.
    severity,                     -- major, moderate or minor.
    likely_cause,                 -- burst, growing leak, draw, season, transfer or meter.
    advice,                       -- send, wait a night or ignore.
    send_at,                      -- When the advice became send.
    advice_reason,                -- Why, in a sentence.
    works_id,                     -- The row of planned_works that explains it.
    case when advice = 'ignore' then 0 else 86.4 * flow_lps end
        as losing_m3_a_day        -- What it counts for in every total: nothing if the advice is to ignore it.
from alarms
where ended_at is null
order by flow_lps desc;
