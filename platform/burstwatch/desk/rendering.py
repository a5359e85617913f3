"""Making a page from its template."""

from typing import Any
from urllib.parse import urlencode
from zoneinfo import ZoneInfo

from fastapi import HTTPException, Request
from fastapi.responses import HTMLResponse, RedirectResponse
from sqlalchemy import Connection

from burstwatch.desk.guards import csrf_token, local_path
from burstwatch.report.page import templates
from burstwatch.report.wording import Local
from burstwatch.store import desk, sites
from burstwatch.store.sites import Site

# The images' sources come last, so that a page with street tiles can add its own.
POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'unsafe-inline'; form-action 'self'; frame-ancestors 'none'; "
    "base-uri 'none'; img-src data: blob:"
)
LONGEST_NOTICE = 300  # it travels in the cookie
TEMPLATES = templates("burstwatch.desk", "burstwatch.report")


def render(request: Request, template: str, status: int = 200, /, **values: Any) -> HTMLResponse:
    site: Site | None = getattr(request.state, "site", None)

    def link(path: str, **query: object) -> str:
        query = ({"site": site.name} if site else {}) | query
        return f"{path}?{urlencode(query)}" if query else path

    page = TEMPLATES.get_template(template).render(
        user=getattr(request.state, "user", None),
        site=site,
        sites=getattr(request.state, "sites", ()),
        local=site and Local(ZoneInfo(site.timezone), site.settings),
        path=request.url.path,
        link=link,
        csrf=csrf_token(request),
        notice=request.session.pop("notice", None),
        **values,
    )
    return HTMLResponse(page, status)


def choose_site(request: Request, db: Connection, name: str | None) -> Site | None:
    """The site that the page is about: the one named, or else the most pressing. None only if there is none."""
    request.state.sites = listed = desk.sites(db)
    name = name or (listed[0]["site"] if listed else None)
    request.state.site = site = sites.find(db, name) if name else None
    if name and not site:
        raise HTTPException(404, f"There is no site {name!r}.")
    return site


def go_on(request: Request, path: str | None, notice: str) -> RedirectResponse:
    """After a change, to a page that says what was done."""
    request.session["notice"] = notice[:LONGEST_NOTICE]
    return RedirectResponse(local_path(path), 303)
