import pytest

from burstwatch.exports.options import ReadOptions
from burstwatch.exports.readings import read_readings


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file, and give its path."""

    def write(content, name="export.csv", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.fixture
def load(save):
    """Read text or a path as readings."""

    def read(content, zone="UTC", known=None, remembered=None, **options):
        path = save(content) if isinstance(content, str | bytes) else content
        return read_readings(path, ReadOptions(**options), zone, known or {}, ReadOptions(**remembered or {}))

    return read


@pytest.fixture
def values(load):
    """Each sensor's values."""
    return lambda *args, **options: {s.name: s.values.round(6).tolist() for s in load(*args, **options).series}


@pytest.fixture
def times(load):
    """The only sensor's times, in UTC to the minute."""

    def read(*args, **options):
        (series,) = load(*args, **options).series
        return [str(time).replace("T", " ") for time in series.times.astype("M8[m]")]

    return read
