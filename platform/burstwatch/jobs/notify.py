"""Delivering the outbox through Apprise.

An address holds its own password, so it is never stored, printed or logged, and goes by its place in the list.
"""

import hashlib
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from sqlalchemy import Connection

from burstwatch import settings
from burstwatch.errors import BurstwatchError
from burstwatch.progress import log
from burstwatch.store import outbox
from burstwatch.store.locks import Lock, locked

FIRST_WAIT, LONGEST_WAIT = timedelta(seconds=10), timedelta(minutes=15)


@dataclass(frozen=True, repr=False)
class Address:
    name: str
    digest: str
    service: Any

    def send(self, title: str, body: str) -> str | None:
        """What went wrong, if anything did."""
        with _overheard() as said:
            if self.service.notify(body, title, notify_type="warning", body_format="text"):
                return None
        status = re.search(r"error=(\d{3})\b", " ".join(said))
        return f"{self.name} {f'answered {status[1]}' if status else 'could not be reached, or refused it'}"


def addresses() -> list[Address]:
    found = []
    for place, url in enumerate(settings.notify_urls(), 1):
        from apprise import Apprise

        service = Apprise()
        with _overheard():
            if not service.add(url):
                raise BurstwatchError(
                    f"Address {place} of BURSTWATCH_NOTIFY is not an Apprise URL: "
                    "write it like mailtos://USER:PASSWORD@example.org, with spaces between addresses."
                )
        name = f"address {place} ({service[0].service_name})"
        found.append(Address(name, hashlib.sha256(url.encode()).hexdigest()[:16], service))
    return found


def required_addresses() -> list[Address]:
    if not (found := addresses()):
        raise BurstwatchError("There is nobody to notify: set BURSTWATCH_NOTIFY to one or more Apprise URLs.")
    return found


def deliver(db: Connection, to: list[Address], only_due: bool = True) -> tuple[int, list[str]]:
    """Send each waiting message to the addresses that lack it. Returns how many are now delivered, and the failures.

    An address that fails is left alone until the next call, so that it holds up no other.
    """
    delivered, down = 0, dict[str, str]()
    if not to:
        return 0, []
    with locked(db, Lock.OUTBOX, 0):
        with db.begin():
            messages = outbox.waiting(db, only_due)
        for message in messages:
            lacking = {address.digest: address for address in to if address.digest not in message.reached}
            errors = []
            for address in [address for digest, address in lacking.items() if digest not in down]:
                if error := address.send(message.title, message.body):
                    down[address.digest] = error
                    errors.append(error)
                    continue
                with db.begin():
                    outbox.note_reached(db, message.id, address.digest)
            with db.begin():
                if errors:
                    wait = min(FIRST_WAIT * 2 ** min(message.attempts, 20), LONGEST_WAIT)
                    outbox.note_failed(db, message.id, "; ".join(errors), wait)
                    log.info("Notification %d will be tried again: %s.", message.id, "; ".join(errors))
                elif down.keys().isdisjoint(lacking):
                    outbox.note_delivered(db, message.id)
                    log.info("Sent: %s", message.title)
                    delivered += 1
    return delivered, list(down.values())


def discard(db: Connection) -> int:
    with locked(db, Lock.OUTBOX, 0), db.begin():
        return outbox.discard(db)


@contextmanager
def _overheard() -> Iterator[list[str]]:
    """Keep from every log what Apprise and its HTTP library say, since they quote addresses."""
    said: list[str] = []

    class Listener(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            said.append(record.getMessage())

    before = {logger: (logger.handlers, logger.propagate) for logger in map(logging.getLogger, ("apprise", "urllib3"))}
    for logger in before:
        logger.handlers, logger.propagate = [Listener(logging.WARNING)], False
    try:
        yield said
    finally:
        for logger, (handlers, propagate) in before.items():
            logger.handlers, logger.propagate = handlers, propagate
