-- The locators' libraries of simulated bursts and their networks' weights. A row never changes.
create or replace view location_models as
select
    model.id,                   -- What alarm_locations and dispatches list in their model_ids.
    site.name as site,          -- The site's name.
    network.version as network_version,  -- The version of the network that it was made from.
    model.kind,                 -- Which library or weights, such as mlp_library or mlp_weights.
    (model.conditions ->> 'hour')::integer as hour,  -- The local hour at which its window starts.
    rank() over (
        partition by site.name, model.kind, model.conditions -> 'hour', model.conditions -> 'window_h' order by model.id
    ) as version,               -- 1 for this site's first model of this kind and window.
    model.conditions,           -- The window, the level of demand and the working sensors' nodes that it is for.
    octet_length(model.arrays) as bytes,  -- The size of its arrays.
    model.run_id                -- The row of job_runs that made it.
from store.location_model model
join store.network on network.id = model.network_id
join store.site on site.id = network.site_id;
