"""What every request passes first: the login, the role, the size of its body and the token against forgery."""

import secrets
from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, HTTPException, Request
from sqlalchemy import Connection
from starlette.datastructures import FormData, QueryParams

from burstwatch.errors import BurstwatchError
from burstwatch.jobs.operate.users import User, find_user
from burstwatch.store.connection import connect
from burstwatch.words import printable, quoted

MB = 1 << 20
LARGEST_FORM, LARGEST_UPLOAD = MB // 4, 200 * MB
MOST_FIELDS = 20_000  # An upload's table has four for each column.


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
    data: FormData | QueryParams

    def text(self, name: str) -> str | None:
        """None if it is blank."""
        value = self.data.get(name)
        return printable(value).strip() or None if isinstance(value, str) else None

    def required(self, name: str, if_blank: str) -> str:
        if (value := self.text(name)) is None:
            raise BurstwatchError(if_blank)
        return value

    @property
    def site(self) -> str:
        return self.required("site", "Give the site's name.")

    @property
    def asks_first(self) -> bool:
        """Until the form comes back from the page that asks whether the user is sure."""
        return not self.text("sure")

    @property
    def texts(self) -> tuple[tuple[str, str], ...]:
        return tuple((name, value) for name, value in self.data.multi_items() if isinstance(value, str))

    def has_token(self, token: str) -> bool:
        return secrets.compare_digest((self.text("csrf") or "").encode(), token.encode())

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
    needs_token: bool = True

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
            request.state.form = fields = Fields(data)
            if self.needs_token and not fields.has_token(csrf_token(request)):
                raise HTTPException(403, "This form is out of date, or came from another site.")
            yield fields


Form = Annotated[Fields, Depends(FormReader(LARGEST_FORM))]
LoginForm = Annotated[Fields, Depends(FormReader(LARGEST_FORM, needs_token=False))]  # It has a token of its own.
FormWithFile = Annotated[Fields, Depends(FormReader(LARGEST_UPLOAD, files=1))]


def page_of(request: Request) -> str:
    """The page that was asked for, or the one that a form came from. That is in its address, and not in its body."""
    if request.method == "GET":
        return f"{request.url.path}?{request.url.query}".rstrip("?")
    return local_path(request.query_params.get("next"))


def local_path(wanted: str | None) -> str:
    """Where to go next, if that is on the desk itself."""
    is_local = wanted and wanted.isprintable() and wanted.startswith("/") and wanted[1:2] not in ("/", "\\")
    return wanted if wanted and is_local else "/"
