"""`db backup` and `db restore`."""

import os
import zipfile
import zlib
from pathlib import Path
from tempfile import NamedTemporaryFile

from sqlalchemy import Connection

from burstwatch.errors import BurstwatchError
from burstwatch.store import backup


def back_up(db: Connection, path: Path) -> str:
    """The file gets its name only once it is whole and on the disk. Only its owner may read it."""
    try:
        if path.exists():
            raise BurstwatchError(f"{path} exists, and a backup overwrites nothing: give a new name.")
        with NamedTemporaryFile(dir=path.parent, prefix=".burstwatch-", suffix=".part", delete=False) as draft:
            try:
                rows = backup.write(db, draft)
                draft.flush()
                os.fsync(draft.fileno())
                Path(draft.name).rename(path)
            finally:
                Path(draft.name).unlink(missing_ok=True)
    except OSError as error:
        raise BurstwatchError(f"Cannot write {path} ({error.strerror}): choose a folder that has space.") from None
    return f"Backed up {rows:,} rows into {path}, {path.stat().st_size / 1e6:,.1f} MB."


def restore(db: Connection, path: Path) -> str:
    try:
        with path.open("rb") as file:
            return f"Restored {backup.restore(db, file):,} rows from {path}."
    except OSError as error:
        raise BurstwatchError(f"Cannot read {path} ({error.strerror}): check the path.") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, *backup.BAD_ROWS) as error:
        raise BurstwatchError(
            f"{path} is damaged or no backup, and nothing was restored: give a file that `db backup` wrote."
        ) from error
