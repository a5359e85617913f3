"""The desk's users."""

from typing import Any

from sqlalchemy import Connection, Row, delete, select
from sqlalchemy.dialects.postgresql import insert

from burstwatch.store.desk_tables import desk_user

USER = desk_user.c


def save(db: Connection, name: str, **columns: object) -> None:
    db.execute(
        insert(desk_user).values(name=name, **columns).on_conflict_do_update(index_elements=["name"], set_=columns)
    )


def remove(db: Connection, name: str) -> bool:
    return bool(db.execute(delete(desk_user).where(USER.name == name)).rowcount)


def find(db: Connection, name: str) -> Row[Any] | None:
    return db.execute(select(desk_user).where(USER.name == name)).one_or_none()


def editors(db: Connection) -> list[str]:
    return list(db.scalars(select(USER.name).where(USER.role == "editor").order_by(USER.name)))
