-- What ran.
create or replace view job_runs as
select
    id,           -- What results name as their run_id.
    job,          -- The command or flow.
    site,         -- The site's name.
    started_at,   -- By the wall clock.
    finished_at,  -- By the wall clock. Null if it is running or was interrupted.
    case
        when failed then 'failed'
        when not failed then 'succeeded'
        when exists (
            select from pg_locks
            where (locktype, classid, objid) = ('advisory', 62770004, job_run.id::oid)
                and database = (select oid from pg_database where datname = current_database())
        ) then 'running'
        else 'interrupted'
    end as status,  -- running, succeeded, failed or interrupted.
    detail          -- What it did, or why it failed.
from store.job_run;
