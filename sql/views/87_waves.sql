-- Each pressure wave found in the traces, and what caused it.
create or replace view waves as
select
    wave.id,                    -- A new one is given when its traces are examined again.
    site.name as site,          -- The site's name.
    wave.time,                  -- When its front reached the first logger.
    wave.located_at,            -- The end of the hour in which its traces end.
    wave.cause,                 -- burst, operation (a pump's stop or a valve's closing) or other.
    wave.link,                  -- The likeliest pipe, or the pump or valve.
    wave.flow_lps,              -- The burst's flow, or what the model has the pump or valve carry.
    wave.explained,             -- The share of the wave that the best simulated cause accounts for.
    wave.speed_factor,          -- The best wave speed over the site's. If always far from 1, set wave_speed_m_s.
    wave.doubt,                 -- Why no burst fits, if none does.
    wave.alarm_id,              -- The row of alarms that it raised or joined.
    network.version as network_version,  -- The version of the network that was used.
    wave.run_id                 -- The row of job_runs that examined it.
from store.wave
join store.site on site.id = wave.site_id
join store.network on network.id = wave.network_id;
