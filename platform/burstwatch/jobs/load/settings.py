"""Changing a site's clock, calendar and money, without a site file."""

from dataclasses import asdict, dataclass
from math import isfinite

from sqlalchemy import Connection

from burstwatch.errors import BurstwatchError, QuestionError
from burstwatch.jobs.load.changes import follow_changes
from burstwatch.jobs.watch.rewinding import changing
from burstwatch.site.names import checked_country, checked_name, checked_timezone
from burstwatch.store import sites
from burstwatch.store.runs import recorded
from burstwatch.store.sites import Site

LONGEST_CURRENCY = 8  # characters, as in a site file


@dataclass(frozen=True)
class Basics:
    """The settings that every site needs. None is the default."""

    timezone: str
    country: str | None
    currency: str | None
    water_price_per_m3: float | None

    @classmethod
    def of(cls, site: Site) -> "Basics":
        given = site.settings.given
        return cls(site.timezone, given.get("country"), given.get("currency"), given.get("water_price_per_m3"))

    def checked(self) -> "Basics":
        price = self.water_price_per_m3
        if price is not None and not (isfinite(price) and price > 0):
            raise BurstwatchError(f"{price:g} is no price of water: give a number above 0.")
        if self.currency and len(checked_name(self.currency)) > LONGEST_CURRENCY:
            raise BurstwatchError("That currency is too long: give a sign or a code, such as £ or EUR.")
        country = self.country and checked_country(self.country)
        return Basics(checked_timezone(self.timezone), country, self.currency, price)

    def __str__(self) -> str:
        calendar = f"the holidays of {self.country}" if self.country else "its time zone's holidays"
        price = "the default price" if self.water_price_per_m3 is None else f"{self.water_price_per_m3:g} a m³"
        return f"{self.timezone}, {calendar}, {price} and {self.currency or 'no currency'}"


def change_basics(db: Connection, site_name: str, typed: Basics, seen: str, asks_first: bool) -> tuple[str, bool]:
    """`seen` is the settings in words, as the user last saw them.

    Returns what was done in words, and whether the site's past is to be scored again.
    """
    new = typed.checked()
    with recorded(db, "site", site_name) as run, changing(db, site_name) as before:
        if str(old := Basics.of(before)) != seen:
            raise BurstwatchError(f"Since this page was shown, somebody has set {old}. Look at them again first.")
        if asks_first and new.timezone != old.timezone and sites.last_read(before.sensors.values()):
            raise QuestionError(
                f"Days and nights will follow {new.timezone}, and the site is scored afresh. Readings that are loaded "
                f"keep their instants. If a file's times had no offset, they were read as {old.timezone}: "
                "afterwards, undo that load and upload it again."
            )
        merged = before.settings.given | asdict(new)
        settings = {name: value for name, value in merged.items() if value is not None and name != "timezone"}
        # A declared site outlives its last load, and so these settings do.
        site = sites.save(db, before.name, new.timezone, declared=True, settings=settings)
        follow_changes(db, before, site, run, is_new_network=False)
        run.detail = f"Site {site.name} now has {new}."
    return run.detail, new.timezone != old.timezone
