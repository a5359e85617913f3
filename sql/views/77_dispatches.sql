-- Each time that the product said "send a crew here". Not even a replay changes or deletes a row.
create or replace view dispatches as
select
    dispatch.alarm_id,          -- The row of alarms, unless a replay has since deleted it.
    site.name as site,          -- The site's name.
    dispatch.time,              -- When it said so, from the readings before then.
    dispatch.pipe,              -- The pipe at the middle of the search.
    dispatch.x,                 -- Of that pipe's middle, in the map's units.
    dispatch.y,                 -- Of that pipe's middle, in the map's units.
    dispatch.radius_m,          -- How far along the mains to search.
    dispatch.probability,       -- That the burst is within that distance.
    dispatch.flow_lps,          -- The burst's flow.
    dispatch.method,            -- The locator.
    network.version as network_version,  -- The version of the network that was used.
    dispatch.model_ids,         -- The rows of location_models that were used.
    dispatch.run_id             -- The row of job_runs that sent it.
from store.dispatch
join store.site on site.id = dispatch.site_id
join store.network on network.id = dispatch.network_id;
