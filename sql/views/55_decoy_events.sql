-- What happened in a scenario that may look like a burst and is none: legitimate uses and sensors' faults.
create or replace view decoy_events as
select
    site.name as site,  -- The simulated site's name.
    decoy.kind,         -- A draw's purpose, such as fire; or drift, stuck, spikes or gap.
    decoy.started_at,   -- When it began.
    decoy.ended_at,     -- When it stopped. Null if it outlasts the scenario.
    decoy.district,     -- Of a draw.
    decoy.node,         -- Of a draw.
    decoy.flow_lps,     -- What a draw asked for.
    decoy.sensor,       -- Of a fault.
    decoy.scenario_id   -- The row of scenarios.
from store.scenario_decoy decoy
join store.scenario on scenario.id = decoy.scenario_id
join store.site on site.id = scenario.site_id;
