"""Logging in and out."""

import re
import secrets
import threading
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import RedirectResponse
from limits import parse
from limits.storage import MemoryStorage
from limits.strategies import MovingWindowRateLimiter

from burstwatch.desk.guards import Form, LoginForm, has_session, local_path
from burstwatch.desk.rendering import render
from burstwatch.jobs.operate.users import authenticate, find_user
from burstwatch.progress import log
from burstwatch.site.names import LONGEST_NAME
from burstwatch.store.connection import connect

FOR_A_NAME, FROM_AN_ADDRESS = parse("5 per 15 minutes"), parse("30 per 15 minutes")  # wrong passwords
MOST_SESSIONS = 10_000
TOKEN_COOKIE = "burstwatch_login"

router = APIRouter()


class Logins:
    """The sessions that have not logged out, and the attempts that failed."""

    def __init__(self) -> None:
        self.failures = MovingWindowRateLimiter(MemoryStorage())
        self.one_at_a_time = threading.Lock()  # a hash takes 64 MB, and attempts made at once must all count
        self._live: dict[str | None, bool] = {}

    def begin(self) -> str:
        if len(self._live) >= MOST_SESSIONS:
            self.end(next(iter(self._live)))
        self._live[session_id := secrets.token_urlsafe()] = True
        return session_id

    def end(self, session_id: str | None) -> None:
        self._live.pop(session_id, None)

    def is_live(self, session_id: str | None) -> bool:
        return session_id in self._live


@router.get("/login")
def login_page(request: Request, wanted: Annotated[str, Query(alias="next")] = "/") -> Response:
    return _page(request, local_path(wanted))


@router.post("/login")
def log_in(request: Request, form: LoginForm) -> Response:
    logins: Logins = request.app.state.logins
    name, wanted = (form.text("name") or "")[: LONGEST_NAME + 1], local_path(form.text("next"))
    if not (token := request.cookies.get(TOKEN_COOKIE)) or not form.has_token(token):
        return _page(request, wanted, 403, name, "This form was out of date: log in again.")
    address = request.client.host if request.client else ""
    with logins.one_at_a_time, connect() as db:
        known = find_user(db, name)
        # The stamp changes with the password, so a new password starts a new count.
        for_the_name = FOR_A_NAME, f"{known.stamp if known else ''} {name}"
        limits = for_the_name, (FROM_AN_ADDRESS, address)
        if not all(logins.failures.test(*limit) for limit in limits):
            return _page(request, wanted, 429, name, "Too many attempts: wait 15 minutes.")
        if not (user := authenticate(db, name, str(form.data.get("password", "")))):
            for limit in limits:
                logins.failures.hit(*limit)
            if not logins.failures.test(FROM_AN_ADDRESS, address):
                log.info(
                    "Logins from %.45r must wait. If that is a proxy, add it to BURSTWATCH_TRUSTED_PROXIES.", address
                )
            return _page(request, wanted, 401, name, "The name or the password is wrong.")
        logins.failures.clear(*for_the_name)
        # A second login in another tab keeps the session, and so the forms that the first tab shows.
        if not logins.is_live(request.session.get("id")) or request.session["stamp"] != user.stamp:
            request.session.clear()
            request.session.update(id=logins.begin(), user=user.name, stamp=user.stamp, csrf=secrets.token_urlsafe())
    return RedirectResponse(wanted, 303)


def _page(request: Request, wanted: str, status: int = 200, name: str = "", message: str | None = None) -> Response:
    """Its token has a cookie of its own, which outlives a restart of the desk and a login in another tab."""
    token = request.cookies.get(TOKEN_COOKIE, "")
    token = token if re.fullmatch(r"[\w-]{43}", token, re.ASCII) else secrets.token_urlsafe(32)
    response = render(request, "login.html", status, wanted=wanted, name=name, message=message, token=token)
    response.set_cookie(TOKEN_COOKIE, token, path="/login", httponly=True, secure=request.app.state.is_https)
    return response


@router.post("/logout", dependencies=[Depends(has_session)])
def log_out(request: Request, _: Form) -> Response:
    request.app.state.logins.end(request.session.get("id"))
    request.session.clear()
    return RedirectResponse("/login", 303)
