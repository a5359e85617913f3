"""Released migrations never change, and views change only with a new migration."""

import hashlib
import tomllib
from pathlib import Path

from burstwatch.store import schema, timescale

ROOT = Path(__file__).resolve().parents[2]
CHECKSUMS = tomllib.loads(Path(__file__).with_name("checksums.toml").read_text())


def checksum(*texts):
    return hashlib.sha256("".join(texts).encode()).hexdigest()[:32]


def migrations(root):
    return {path.name: checksum(path.read_text("utf-8")) for path in root.glob("migrations/versions/0*.py")}


def views(root):
    return [path.read_text("utf-8") for path in sorted(root.glob("sql/views/*.sql"))]


def test_no_released_migration_has_changed():
    assert CHECKSUMS["migrations"].items() - migrations(ROOT).items() == set()


def test_a_changed_view_has_a_new_migration():
    """Without one, nobody is asked for `db upgrade`, and their database keeps the old view."""
    assert CHECKSUMS["views"].get(schema.revisions()[-1]) == checksum(*views(ROOT), timescale.PLAIN_HOURLY)


def test_the_checksums_were_not_changed_to_suit(release):
    assert migrations(release.source).items() <= CHECKSUMS["migrations"].items()
    assert views(ROOT) == views(release.source) or migrations(ROOT).keys() > migrations(release.source).keys()
