"""The forms that change alarms and works. Each calls the job that its command does."""

from datetime import timedelta

from fastapi import APIRouter, Request, Response

from burstwatch.desk.guards import Database, Editor, Form
from burstwatch.desk.rendering import go_on
from burstwatch.errors import BurstwatchError
from burstwatch.jobs.load import works
from burstwatch.jobs.watch import handling, verdict
from burstwatch.site.works import Works
from burstwatch.words import parse_end, parse_time

PATIENCE_S = 60  # for a job that is scoring the site

router = APIRouter()


@router.post("/alarms/acknowledge")
def acknowledge(request: Request, db: Database, user: Editor, form: Form) -> Response:
    return go_on(request, form.text("next"), handling.acknowledge(db, form.ids("id"), user.name, form.text("note")))


@router.post("/alarms/assign")
def assign(request: Request, db: Database, user: Editor, form: Form) -> Response:
    done = handling.assign(db, form.ids("id"), user.name, form.text("note"), form.required("assignee"))
    return go_on(request, form.text("next"), done)


@router.post("/alarms/snooze")
def snooze(request: Request, db: Database, user: Editor, form: Form) -> Response:
    hours = form.number("hours") or 0
    if not 0 < hours <= handling.LONGEST_SNOOZE / timedelta(hours=1):
        raise BurstwatchError("A snooze lasts up to a year: give its hours.")
    done = handling.snooze(db, form.ids("id"), user.name, form.text("note"), timedelta(hours=hours))
    return go_on(request, form.text("next"), done)


@router.post("/alarms/confirm")
def confirm(request: Request, db: Database, user: Editor, form: Form) -> Response:
    found_at, repaired_at = (parse_time(form.text(name), name.capitalize()) for name in ("found", "repaired"))
    found = verdict.Found(form.text("pipe"), form.text("place"), found_at=found_at, repaired_at=repaired_at)
    done = verdict.confirm(db, form.ids("id"), user.name, form.text("note"), found, PATIENCE_S)
    return go_on(request, form.text("next"), done)


@router.post("/alarms/dismiss")
def dismiss(request: Request, db: Database, user: Editor, form: Form) -> Response:
    done = verdict.dismiss(db, form.ids("id"), user.name, form.text("note"), form.text("cause"), PATIENCE_S)
    return go_on(request, form.text("next"), done)


@router.post("/alarms/reopen")
def reopen(request: Request, db: Database, user: Editor, form: Form) -> Response:
    return go_on(
        request, form.text("next"), verdict.reopen(db, form.ids("id"), user.name, form.text("note"), PATIENCE_S)
    )


@router.post("/works")
def add_works(request: Request, db: Database, user: Editor, form: Form) -> Response:
    start, end = parse_time(form.required("from"), "From"), parse_end(form.required("to"), "To")
    assert start and end
    repeats = form.text("every"), parse_end(form.text("until"), "Until")
    typed = Works(form.required("district"), start, end, *repeats, form.number("flow_lps"), form.text("note"))
    return go_on(request, form.text("next"), works.add_works(db, form.required("site"), typed, user.name))


@router.post("/works/{works_id}/end")
def end_works(request: Request, db: Database, works_id: int, form: Form) -> Response:
    return go_on(request, form.text("next"), works.end_works(db, works_id))


@router.post("/works/{works_id}/remove")
def remove_works(request: Request, db: Database, works_id: int, form: Form) -> Response:
    return go_on(request, form.text("next"), works.remove_works(db, works_id))
