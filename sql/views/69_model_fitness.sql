-- Whether a site's model is good enough to send a crew by, in each zone, as of the tracker's last review.
-- A zone lies between flow meters, pumps and sources.
create or replace view model_fitness as
select
    site.name as site,    -- The site's name.
    fitness.node as zone, -- The zone's node with the most demand.
    fitness.district,     -- The district that most of it lies in, if any.
    fitness.fit,          -- If not, no crew is sent there.
    fitness.loggers,      -- Its working pressure loggers. With none, it is judged on the site's.
    fitness.given_m,      -- The mean error of the pressures, with the model as it is given.
    fitness.misfit_m,     -- The median error of the hourly pressures, with the model calibrated.
    fitness.text,         -- The same in words, and what to check.
    (select max(reviewed_at) from store.track where site_id = site.id) as reviewed_at  -- From the readings before then.
from store.fitness
join store.site on site.id = fitness.site_id;
