import os

import pytest

from benchmarks.releases import RELEASES, NotInHistoryError, installed


@pytest.fixture(scope="session", params=RELEASES)
def release(request):
    try:
        return installed(request.param)
    except NotInHistoryError as error:
        (pytest.fail if os.environ.get("BURSTWATCH_REQUIRE_DATA") else pytest.skip)(str(error))
