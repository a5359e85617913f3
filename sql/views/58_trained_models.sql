-- Each model that was trained on a site's nightly scenarios, and whether it took the place of the one in use.
create or replace view trained_models as
select
    trained.id,                 -- What models and detection_limits name as their trained_model_id.
    site.name as site,          -- The site's name.
    district.name as district,  -- The district's name. Null for a locator.
    trained.kind,               -- mlp (the detector's 24 networks), correlation (thresholds), limits or mlp_locator.
    trained.hour,               -- For a locator, the local hour at which its window starts.
    trained.nodes,              -- Those of the loggers that it uses.
    network.version as network_version,  -- It is used only with this version.
    trained.scenario_ids,       -- The rows of scenarios that it learned from, which may have been pruned since.
    trained.held_out_id,        -- The scenario that it was then tried on. Null if there was only one.
    trained.merit,              -- How it did there. Higher is better.
    trained.rival_merit,        -- How the one in use did there. Null if none was, or if that had other loggers or settings.
    trained.adopted,            -- Whether it took over.
    trained.adopted and trained.id = max(trained.id) filter (where trained.adopted) over (
        partition by site.name, district.name, trained.kind, trained.hour
    ) as in_use,                -- Whether it is the latest that did.
    trained.since,              -- It is used for the readings from this time on.
    trained.run_id              -- The row of job_runs that trained it.
from store.trained_model trained
join store.network on network.id = trained.network_id
join store.site on site.id = network.site_id
left join store.district on district.id = trained.district_id;
