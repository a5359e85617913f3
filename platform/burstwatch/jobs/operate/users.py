"""Who may use the desk. Only Argon2 hashes of their passwords are stored."""

import hashlib
import secrets
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError
from sqlalchemy import Connection, Row

from burstwatch.errors import BurstwatchError
from burstwatch.site.names import checked_name
from burstwatch.store import users

SHORTEST, LONGEST = 10, 200  # characters of a password
HASHER = PasswordHasher()


@dataclass(frozen=True)
class User:
    id: int
    name: str
    is_editor: bool
    stamp: str  # changes with the password, which so ends the user's sessions


def add_user(db: Connection, name: str, is_editor: bool, password: str | None) -> str:
    """One that exists gets this role and a new password."""
    chosen, role = secrets.token_urlsafe(12) if password is None else password, "editor" if is_editor else "reader"
    if not SHORTEST <= len(chosen) <= LONGEST or not chosen.isprintable():
        raise BurstwatchError(f"That will not do as a password: give {SHORTEST} to {LONGEST} printable characters.")
    with db.begin():
        users.save(db, name := checked_name(name).strip(), role=role, password_hash=HASHER.hash(chosen))
    return f"{name} can log in to the desk as {role}{f', with the password {chosen}' if password is None else '.'}"


def remove_user(db: Connection, name: str) -> str:
    with db.begin():
        if not users.remove(db, checked_name(name)):
            raise BurstwatchError(f"There is no user {name!r}: the view desk_users lists them.")
    return f"{name} can no longer log in."


def find_user(db: Connection, name: str) -> User | None:
    with db.begin():
        row = users.find(db, name)
    return _user(row) if row else None


def authenticate(db: Connection, name: str, password: str) -> User | None:
    """An unknown name takes as long as a wrong password."""
    with db.begin():
        row = users.find(db, name) if name.isprintable() else None
    with suppress(VerificationError):
        HASHER.verify(row.password_hash if row else _nobodys_hash(), password.encode(errors="replace"))
        return _user(row) if row else None
    return None


@cache
def _nobodys_hash() -> str:
    return HASHER.hash(secrets.token_urlsafe())


def _user(row: Row[Any]) -> User:
    return User(row.id, row.name, row.role == "editor", hashlib.sha256(row.password_hash.encode()).hexdigest()[:16])
