"""The inbox: a folder for each site, whose files are loaded once they are whole, and then moved aside.

A file leaves only after its rows are committed, and loading it twice changes nothing, so a crash loses none.
"""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from sqlalchemy import Connection

from burstwatch import settings
from burstwatch.errors import BurstwatchError
from burstwatch.exports.options import CONTENTS, ReadOptions
from burstwatch.jobs.load.arriving import has_arrived, is_temporary
from burstwatch.jobs.load.loading import ingest
from burstwatch.progress import log
from burstwatch.store import outbox, sites
from burstwatch.store.connection import is_outage
from burstwatch.store.locks import Lock, locked
from burstwatch.store.runs import in_words
from burstwatch.words import printable

LOADED, REFUSED, REASON = "loaded", "refused", ".reason.txt"
MOST_TRIES = 3  # a file that kills the job, as by taking all the memory, must not block those behind it for ever


@dataclass
class Round:
    lines: list[str] = field(default_factory=list)
    sites: set[str] = field(default_factory=set)  # that were given something
    stuck: list[str] = field(default_factory=list)  # why files could not be moved

    def check(self) -> None:
        if self.stuck:
            raise BurstwatchError(f"Cannot move {self.stuck[0]}: let this user write there, and see that it has space.")


def open_inbox() -> Path:
    inbox = settings.inbox()
    try:
        inbox.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise BurstwatchError(
            f"Cannot use {inbox} as the inbox ({error.strerror}): set BURSTWATCH_INBOX to a folder."
        ) from None
    return inbox


def waiting(inbox: Path) -> list[Path]:
    """The files in the order written, so that a correction comes after what it corrects."""
    written = {}
    for top in inbox.glob("*"):
        for path in () if top.name in (LOADED, REFUSED) else (top, *top.rglob("*")):
            try:
                if path.is_file() and not is_temporary(path.relative_to(inbox)):
                    written[path] = path.stat().st_mtime_ns
            except OSError:
                continue  # it has just been moved
    return sorted(written, key=lambda path: (written[path], path))


def refused(inbox: Path) -> dict[Path, str]:
    """The files that were set aside and still lie there, each with the reason."""
    notes = {note.with_name(note.name.removesuffix(REASON)): note for note in (inbox / REFUSED).rglob(f"*{REASON}")}
    return {path: note.read_text("utf-8", "replace").strip() for path, note in sorted(notes.items()) if path.exists()}


def has_arrivals(inbox: Path) -> bool:
    return any(has_arrived(path, settings.settle_s()) for path in waiting(inbox))


def load_inbox(db: Connection) -> Round:
    inbox, done = open_inbox(), Round()
    with locked(db, Lock.INBOX, 0):
        for path in waiting(inbox):
            try:
                if has_arrived(path, settings.settle_s()):
                    _take(db, inbox, path, done)
            except OSError as error:
                done.stuck.append(f"{path} ({error.strerror})")
    return done


def _take(db: Connection, inbox: Path, path: Path, done: Round) -> None:
    name, changed_at, reason = path.relative_to(inbox), path.stat().st_ctime_ns, None
    with _counted(path) as tries:
        try:
            if tries > MOST_TRIES:
                raise BurstwatchError(f"The job died {MOST_TRIES} times while loading it: split it into smaller files.")
            if path.is_symlink():
                raise BurstwatchError("It is a link: copy the file itself into the inbox.")
            site, contents = _destination(name)
            done.lines.append(f"{name}: {ingest(db, [path], site, None, ReadOptions(), contents, unattended=True)}")
            done.sites.add(site)
        except Exception as error:
            if is_outage(error):
                raise
            reason = in_words(error) + "."
    if path.stat().st_ctime_ns != changed_at:
        log.info("%s changed while it was read, and will be read again.", name)
        return
    target = inbox / (REFUSED if reason else LOADED) / name
    if target.exists():  # many systems give every export the same name
        target = target.with_name(f"{datetime.now(UTC):%Y%m%dT%H%M%S.%f} {target.name}")
    target.parent.mkdir(parents=True, exist_ok=True)
    if reason:
        target.with_name(target.name + REASON).write_text(reason + "\n", "utf-8", "replace")
        done.lines.append(f"{name} is refused. {reason}")
        _announce_refusal(db, name, changed_at, reason)
    path.rename(target)


def _announce_refusal(db: Connection, name: Path, changed_at: int, reason: str) -> None:
    """Once, even if the job dies before the file is moved."""
    shown, reason = printable(str(name)), printable(reason)
    key = hashlib.sha256(f"{shown} {changed_at}".encode()).hexdigest()
    message = outbox.Message("refused", f"Refused: {shown}", f"{reason} Its readings are not watched.", key=key)
    with db.begin():
        outbox.add(db, sites.find(db, Path(shown).parts[0]), [message])


def _destination(name: Path) -> tuple[str, str]:
    if len(name.parts) == 1:
        raise BurstwatchError("It lies in no site's folder: move it into one that has the site's name.")
    site, *folders = name.parts[:-1]
    contents = folders[0] if folders else "readings"
    if contents not in CONTENTS:
        raise BurstwatchError(f"A site has no folder {contents!r}: use its own, or one of {', '.join(CONTENTS)}.")
    return site, contents


@contextmanager
def _counted(path: Path) -> Iterator[int]:
    """How often in a row a job has begun on this file. The count outlives only a job that dies."""
    tally = path.with_name(f".{path.name[:50]}.tries")
    with tally.open("ab") as marks:
        marks.write(b"|")
    try:
        yield tally.stat().st_size
    finally:
        tally.unlink(missing_ok=True)
