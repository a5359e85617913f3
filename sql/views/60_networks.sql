-- Every version of each site's network.
create or replace view networks as
select
    site.name as site,  -- The site's name.
    network.version,    -- From 1. A change to the model or its assets makes a new one.
    network.version = max(network.version) over (partition by site.name) as current,  -- Whether it is in use.
    network.file,       -- The name of the EPANET file.
    job_run.started_at as loaded_at,  -- When it was loaded.
    network.id,         -- What node_versions and link_versions name as their network_id.
    network.run_id      -- The row of job_runs that loaded it.
from store.network
join store.site on site.id = network.site_id
join store.job_run on job_run.id = network.run_id;
