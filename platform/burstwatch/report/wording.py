"""Figures and times as the page writes them."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from burstwatch.series.clock import DAY_H
from burstwatch.site.file import Settings
from burstwatch.words import counted

NONE = "–"


def figure(value: float | None) -> str:
    """Whole numbers from 100, and two or three digits below that."""
    if value is None:
        return NONE
    decimals = 0 if abs(value) >= 99.95 or value == 0 else 1 if abs(value) >= 0.995 else 2
    return f"{value:,.{decimals}f}".replace("-", "−")


def whole(value: float) -> str:
    return f"{value:,.0f}"


def percent(share: float) -> str:
    """Never 0 or 100, which no estimate deserves."""
    return "<1\u00a0%" if share < 0.005 else f"{min(100 * share, 99):.0f}\u00a0%"


def duration(span: timedelta) -> str:
    hours = round(span / timedelta(hours=1))
    return counted(hours, "hour") if hours < 2 * DAY_H else counted(round(hours / DAY_H), "day")


def day(when: date) -> str:
    return f"{when.day} {when:%b %Y}"


@dataclass(frozen=True)
class Local:
    """The wording that depends on the site."""

    zone: ZoneInfo
    settings: Settings

    def time(self, instant: datetime | None) -> str:
        return f"{self.day(instant)}, {instant.astimezone(self.zone):%H:%M}" if instant else NONE

    def day(self, instant: datetime) -> str:
        return day(instant.astimezone(self.zone))

    def end(self, instant: datetime) -> str:
        """A period that ends at midnight is said to end on its last day."""
        is_midnight = instant.astimezone(self.zone).time() == time()
        return self.day(instant - timedelta(seconds=1)) if is_midnight else self.time(instant)

    def field(self, instant: datetime | None) -> str:
        """As a form's field for a time holds it."""
        return f"{instant.astimezone(self.zone):%Y-%m-%dT%H:%M}" if instant else ""

    @property
    def price(self) -> str:
        """What every cost rests on."""
        price = self.settings.water_price_per_m3
        amount = self.money(f"{price:.2f}" if round(price, 2) == price else f"{price:g}")
        is_assumed = "water_price_per_m3" not in self.settings.given
        return (
            f"{'an assumed ' * is_assumed}{amount} a\u00a0m³{'' if self.settings.currency else ', in no set currency'}"
        )

    def money(self, amount: str) -> str:
        """A sign goes before the amount, and a code after it."""
        currency = self.settings.currency or ""
        return f"{amount}\u00a0{currency}" if currency.isalpha() else f"{currency}{amount}"

    def cost(self, volume_m3: float) -> str:
        return self.money(whole(volume_m3 * self.settings.water_price_per_m3))
