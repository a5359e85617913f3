"""Roles that can read the views and nothing else."""

import re
import secrets
from urllib.parse import quote, urlencode

from psycopg.sql import SQL, Identifier, Literal
from sqlalchemy import Connection, text

from burstwatch.errors import BurstwatchError
from burstwatch.store import schema
from burstwatch.store.connection import driver

MARK = "Burstwatch analyst"  # the role's comment, so that nobody else's password is ever reset


def admit(db: Connection, name: str) -> str:
    """Make the role, or give it a new password, and return its URL. The server is sent only the password's hash."""
    if not re.fullmatch(r"(?!pg_|public$|none$)[a-z_][a-z0-9_]{0,62}", name):
        raise BurstwatchError(f"{name[:70]!r} will not do as a role: use lower-case letters and digits, as in grafana.")
    password, role, server = secrets.token_hex(20), Identifier(name), driver(db)
    hashed = Literal(server.pgconn.encrypt_password(password.encode(), name.encode(), b"scram-sha-256").decode())
    with db.begin():
        if not db.scalar(text("select rolsuper or rolcreaterole from pg_roles where rolname = current_user")):
            raise BurstwatchError("The role in BURSTWATCH_DB may not create roles: ask for CREATEROLE.")
        about = text("select shobj_description(oid, 'pg_authid') from pg_roles where rolname = :name")
        found = db.execute(about, {"name": name}).one_or_none()
        if found and found[0] != MARK:
            raise BurstwatchError(f"The server has a role {name!r} that is no analyst's: choose another name.")
        database, views = db.execute(text("select current_database(), current_schema()")).one()
        for statement in (
            "alter role {role} password {hashed}" if found else "create role {role} login password {hashed}",
            "comment on role {role} is {mark}",
            "alter role {role} set default_transaction_read_only = on",
            "grant connect on database {database} to {role}",
            "grant usage on schema {schema} to {role}",
            "grant select on {views} to {role}",
            "grant usage on schema store to {role}",
            "grant select on store.version to {role}",  # which `burstwatch sql` looks at
            "alter default privileges in schema {schema} grant select on tables to {role}",  # a later release's views
        ):
            server.execute(
                SQL(statement).format(
                    role=role,
                    hashed=hashed,
                    mark=MARK,
                    database=Identifier(database),
                    schema=Identifier(views),
                    views=SQL(", ").join(map(Identifier, schema.view_names())),
                )
            )
    place = urlencode({"host": server.info.host, "port": server.info.port}, quote_via=quote)
    return f"postgresql://{name}:{password}@/{quote(database, safe='')}?{place}"
