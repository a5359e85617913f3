"""Who is notified, and sending one message through Apprise.

An address holds its own password, so it is never stored, printed or logged, and goes by its place in the list.
"""

import hashlib
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from burstwatch import settings
from burstwatch.errors import BurstwatchError

TARGET_LISTS = ("targets", "channels", "topics")  # where Apprise's services keep their recipients
SEVERITIES = ["minor", "moderate", "major"]
MESSAGE_REFUSED = ("400", "413", "422")  # HTTP statuses that blame the message, not the recipient


@dataclass(frozen=True)
class Refusal:
    text: str
    of_message: bool  # so that later messages may yet be taken


@dataclass(frozen=True, repr=False)
class Recipient:
    name: str
    digest: str
    address_digest: str  # of the URL that names it, perhaps among others
    service: Any
    accepts_redirect: bool
    severities: list[str]  # of the alarms that it wants

    def send(self, title: str, body: str) -> Refusal | None:
        with _captured_logs() as said:
            sent = self.service.notify(body, title, notify_type="warning", body_format="text")
        # These redirects are followed without the message, and whatever page they lead to answers 200.
        moved = re.search(r'"(?:POST|PUT|PATCH) [^"]*" (30[123])\b', " ".join(said))
        if moved and not self.accepts_redirect:
            return Refusal(f"{self.name} answered {moved[1]}, a redirect that drops the message", False)
        if sent:
            return None
        if status := re.search(r"error=(\d{3})\b", " ".join(said)):
            return Refusal(f"{self.name} answered {status[1]}", status[1] in MESSAGE_REFUSED)
        return Refusal(f"{self.name} could not be reached, or refused it", False)


def recipients() -> list[Recipient]:
    """Each mailbox, channel or webhook that BURSTWATCH_NOTIFY names."""
    with _captured_logs():
        return [one for place, url in enumerate(settings.notify_urls(), 1) for one in _split(place, url)]


def required_recipients() -> list[Recipient]:
    if not (found := recipients()):
        raise BurstwatchError("There is nobody to notify: set BURSTWATCH_NOTIFY to one or more Apprise URLs.")
    return found


def _split(place: int, url: str) -> Iterator[Recipient]:
    """Apprise gives one result for a whole URL, so each of its recipients gets a service of its own."""
    from apprise import Apprise
    from apprise.plugins.email import NotifyEmail

    def recipient(label: str | None, identity: str, **only: object) -> Recipient:
        service = Apprise(url)
        vars(service[0]).update(only)
        name = f"address {place} ({', '.join(filter(None, [str(plugin.service_name), label]))})"
        redirects, wanted = bool(re.search(r"[?&]redirect=yes\b", url)), SEVERITIES[SEVERITIES.index(least) :]
        return Recipient(name, _digest(identity), _digest(url), service, redirects, wanted)

    if (least := next(iter(re.findall(r"[?&]severity=([^&]*)", url)), SEVERITIES[0])) not in SEVERITIES:
        raise BurstwatchError(f"Address {place} of BURSTWATCH_NOTIFY: severity must be minor, moderate or major.")
    if not len(whole := Apprise(url)):
        raise BurstwatchError(
            f"Address {place} of BURSTWATCH_NOTIFY is not an Apprise URL: "
            "write it like mailtos://USER:PASSWORD@example.org, with spaces between addresses."
        )
    plugin: Any = whole[0]
    lists = {name: found for name in TARGET_LISTS if isinstance(found := getattr(plugin, name, None), list)}
    if isinstance(plugin, NotifyEmail) and plugin.targets:
        for name, mailbox in (*plugin.targets, *((False, copied) for copied in sorted(plugin.cc | plugin.bcc))):
            yield recipient(mailbox, mailbox.lower(), targets=[(name, mailbox)], cc=set(), bcc=set())
    elif len(whole) == 1 and 1 < len(plugin) == sum(map(len, lists.values())):
        targets = [(name, target) for name, found in lists.items() for target in found]
        for number, (name, target) in enumerate(targets, 1):  # by number, since a target can be a secret too
            only = {other: [target] if other == name else [] for other in lists}
            yield recipient(f"recipient {number}", f"{plugin.url_id()} {target}", **only)
    else:
        yield recipient(None, url)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@contextmanager
def _captured_logs() -> Iterator[list[str]]:
    """Keep from every log what Apprise and its HTTP library say, since they quote addresses."""
    said: list[str] = []

    class Listener(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            said.append(record.getMessage())

    levels = {logging.getLogger("apprise"): logging.WARNING, logging.getLogger("urllib3"): logging.DEBUG}
    before = {logger: (logger.handlers, logger.propagate, logger.level) for logger in levels}
    for logger, level in levels.items():
        logger.handlers, logger.propagate = [Listener()], False
        logger.setLevel(level)
    try:
        yield said
    finally:
        for logger, (handlers, propagate, level) in before.items():
            logger.handlers, logger.propagate = handlers, propagate
            logger.setLevel(level)
