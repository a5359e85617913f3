"""The views as a user's queries see them."""

from tests.support import select

COLUMNS = """
select relname, quote_ident(attname), format_type(atttypid, null)
from pg_class join pg_attribute on attrelid = pg_class.oid
where relkind = 'v' and relnamespace = 'public'::regnamespace
order by relname, attnum"""
# A release had these wrong, so only their names and types are held. The league counted a burst that had stopped.
CORRECTED = {"leakage_league": {"rank", "recoverable_m3_a_day", "recoverable_cost_a_year", "change_m3_a_day"}}


def columns_of(db):
    """The name and type of each view's columns, in order."""
    found = {}
    for view, name, kind in select(db, COLUMNS).itertuples(index=False):
        found.setdefault(view, []).append((name, kind))
    return found


def rows_of(db, columns, *views):
    """The sorted rows of these views, or of all that `columns` has, as text and with only those columns."""
    found = {}
    for view in views or columns:
        names = ", ".join(name for name, _ in columns[view] if name not in CORRECTED.get(view, ()))
        found[view] = sorted(select(db, f"select v::text from (select {names} from {view}) v").v)
    return found
