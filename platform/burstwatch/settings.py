"""What the environment says."""

import os
from pathlib import Path

from platformdirs import user_data_path


def home() -> Path:
    """The folder of the embedded database and of the local Prefect server."""
    return Path(os.environ.get("BURSTWATCH_HOME") or user_data_path("burstwatch")).expanduser()


def database_url() -> str | None:
    """The user's own PostgreSQL, if they name one."""
    return os.environ.get("BURSTWATCH_DB") or None
