"""Is a file still being copied?"""

import gzip
import os
import signal
import sys
import time
import zipfile
import zlib
from pathlib import Path, PurePath

from burstwatch.exports.limits import MAX_BYTES
from burstwatch.exports.sources import GZIP, OLD_EXCEL, ZIP

TEMPORARY_SUFFIXES = {".part", ".partial", ".filepart", ".tmp", ".temp", ".crdownload"}
PATIENCE = 15  # a file that seems cut short must have been left alone this many times as long


def is_temporary(name: PurePath) -> bool:
    return name.suffix.lower() in TEMPORARY_SUFFIXES or any(part.startswith((".", "~$")) for part in name.parts)


def has_arrived(path: Path, settle_s: float) -> bool:
    try:
        idle_s = time.time() - path.stat().st_ctime  # a copy can set the time of writing, but not this one
        if idle_s < settle_s or _is_open_for_writing(path):
            return False
        return idle_s >= PATIENCE * settle_s or _seems_whole(path)
    except PermissionError:
        return True  # the reader will say so
    except OSError:
        return False


def _is_open_for_writing(path: Path) -> bool:
    """Linux refuses a read lease on such a file. Only its owner and root may ask, and only on a local disk."""
    if sys.platform != "linux":
        return False
    import fcntl

    with path.open("rb") as file:
        try:
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)  # a writer's coming would otherwise end this process
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        except OSError as error:
            # A network share may refuse every lease in the same words.
            return isinstance(error, BlockingIOError) and not _is_on_a_share(path)
    return False


def _is_on_a_share(path: Path) -> bool:
    device = path.stat().st_dev
    mounts = (line.split(" - ") for line in Path("/proc/self/mountinfo").read_text(errors="replace").splitlines())
    kinds = {mount.split()[2]: system.split()[0] for mount, system in mounts}
    return kinds.get(f"{os.major(device)}:{os.minor(device)}", "").startswith(("nfs", "cifs", "smb"))


def _seems_whole(path: Path) -> bool:
    with path.open("rb") as file:
        magic = file.read(len(ZIP))
        file.seek(max(path.stat().st_size - 2, 0))
        end = file.read()
    if magic == ZIP:
        return zipfile.is_zipfile(path)
    if magic.startswith(GZIP):
        try:
            with gzip.open(path) as stream:
                stream.seek(MAX_BYTES)
        except (EOFError, gzip.BadGzipFile, zlib.error):
            return False
        return True
    return magic == OLD_EXCEL or end.rstrip(b"\0").endswith((b"\n", b"\r"))
