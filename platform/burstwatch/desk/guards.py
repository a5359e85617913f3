"""What every request passes first: the login, the role, the size of its body and the token against forgery."""

import secrets
from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, HTTPException, Request
from sqlalchemy import Connection
from starlette.datastructures import FormData

from burstwatch.errors import BurstwatchError
from burstwatch.jobs.operate.users import User, find_user
from burstwatch.store.connection import connect
from burstwatch.words import printable, quoted

MB = 1 << 20
LARGEST_FORM, LARGEST_UPLOAD = MB // 4, 200 * MB
MOST_FIELDS = 5000


class NotLoggedInError(Exception):
    pass


def database() -> Iterator[Connection]:
    with connect() as db:
        yield db


Database = Annotated[Connection, Depends(database, scope="function")]


def has_session(request: Request) -> None:
    if not request.app.state.logins.is_live(request.session.get("id")):
        raise NotLoggedInError


def logged_in(request: Request, _: Annotated[None, Depends(has_session)], db: Database) -> User:
    """The user is read anew each time, so that a new password or role holds at once."""
    user = find_user(db, request.session["user"])
    if not user or user.stamp != request.session["stamp"]:
        raise NotLoggedInError
    if "\0" in "".join(request.query_params.values()):
        raise HTTPException(404, "There is no such page.")
    request.state.user = user
    return user


def editor(user: Annotated[User, Depends(logged_in)]) -> User:
    if not user.is_editor:
        raise HTTPException(403, "Your login may read, and not change anything.")
    return user


Editor = Annotated[User, Depends(editor)]


def csrf_token(request: Request) -> str:
    return str(request.session.setdefault("csrf", secrets.token_urlsafe()))


@dataclass(frozen=True)
class Fields:
    data: FormData

    def text(self, name: str) -> str | None:
        """None if it is blank."""
        value = self.data.get(name)
        return printable(value).strip() or None if isinstance(value, str) else None

    def required(self, name: str) -> str:
        if (value := self.text(name)) is None:
            raise BurstwatchError(f"The field {name!r} is empty: fill it in.")
        return value

    def number(self, name: str) -> float | None:
        try:
            return float(text) if (text := self.text(name)) else None
        except ValueError:
            raise BurstwatchError(f"{quoted(text or '')} is no number: write it as 2.5.") from None

    def ids(self, name: str) -> list[int]:
        given = [str(value) for value in self.data.getlist(name)]
        if not all(value.isdecimal() and len(value) < 10 for value in given):
            raise BurstwatchError("That is no id: load the page again.")
        return [int(value) for value in given]


@dataclass(frozen=True)
class FormReader:
    """FastAPI's own form parameters are read before any guard has run, so the routes use this."""

    largest: int
    files: int = 0

    async def __call__(self, request: Request) -> AsyncIterator[Fields]:
        if "transfer-encoding" in request.headers:
            raise HTTPException(411, "The request does not say how long it is.")
        if int(request.headers.get("content-length", 0)) > self.largest:
            what = (
                f"A file may have {self.largest // MB} MB: zip it, or use the inbox."
                if self.files
                else "That is too long."
            )
            raise HTTPException(413, what)
        async with request.form(max_files=self.files, max_fields=MOST_FIELDS) as data:
            fields = Fields(data)
            if not secrets.compare_digest((fields.text("csrf") or "").encode(), csrf_token(request).encode()):
                raise HTTPException(403, "This form is out of date, or came from another site: load the page again.")
            yield fields


Form = Annotated[Fields, Depends(FormReader(LARGEST_FORM))]
FormWithFile = Annotated[Fields, Depends(FormReader(LARGEST_UPLOAD, files=1))]


def local_path(wanted: str | None) -> str:
    """Where to go next, if that is on the desk itself."""
    is_local = wanted and wanted.isprintable() and wanted.startswith("/") and wanted[1:2] not in ("/", "\\")
    return wanted if wanted and is_local else "/"
