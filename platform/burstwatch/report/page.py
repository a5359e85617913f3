"""The page: its words from the template, and inside it the chart library, our script and the numbers."""

import gzip
import hashlib
import json
from base64 import b64encode
from importlib.resources import files
from zoneinfo import ZoneInfo

from jinja2 import Environment, PackageLoader, StrictUndefined

from burstwatch.report import summary, wording
from burstwatch.report.charts import chart_numbers
from burstwatch.report.facts import Facts
from burstwatch.report.plan import map_numbers
from burstwatch.words import counted

SCRIPTS = ("plot.js", "charts.js", "map.js", "page.js")


def render(facts: Facts) -> str:
    local = wording.Local(ZoneInfo(facts.timezone), facts.settings)
    numbers = chart_numbers(facts, local) | {"map": map_numbers(facts)}
    packed = gzip.compress(json.dumps(numbers, separators=(",", ":"), allow_nan=False).encode(), 6, mtime=0)
    scripts = [
        (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8"),
        "\n".join((files("burstwatch.report") / "web" / name).read_text(encoding="utf-8") for name in SCRIPTS),
    ]
    templates = Environment(
        loader=PackageLoader("burstwatch.report", "web"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {name: getattr(wording, name) for name in ("figure", "whole", "percent", "duration")}
    templates.filters |= {name: getattr(local, name) for name in ("time", "day", "money", "cost")}
    templates.filters["counted"] = counted
    return templates.get_template("page.html").render(
        facts=facts,
        price=facts.settings.water_price_per_m3,
        running=[alarm for alarm in facts.alarms if alarm.is_open],
        past=[alarm for alarm in facts.alarms if not alarm.is_open],
        awaiting=summary.awaiting_verdict(facts),
        standings=summary.standings(facts),
        recent=summary.recent_losses(facts),
        warnings=summary.warnings(facts, local),
        RECENT_DAYS=summary.RECENT_DAYS,
        M3_A_DAY_PER_LPS=summary.M3_A_DAY_PER_LPS,
        has_map=numbers["map"] is not None,
        numbers=b64encode(packed).decode(),
        scripts=scripts,
        digests=[b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts],
    )
