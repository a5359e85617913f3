import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def real_data():
    """The folder of real data sets, which are other people's work and not in the repository."""
    folder = Path(os.environ.get("BURSTWATCH_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        stop = pytest.fail if os.environ.get("BURSTWATCH_REQUIRE_DATA") else pytest.skip
        stop(f"no real data at {folder}: set BURSTWATCH_DATA")
    return folder
