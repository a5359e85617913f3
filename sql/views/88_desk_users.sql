-- Who may log in to the desk.
create or replace view desk_users as
select
    name,  -- What they log in with.
    role   -- reader, or editor.
from store.desk_user;
