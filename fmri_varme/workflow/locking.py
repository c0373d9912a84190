"""One writer at a time in a result's folder, however many jobs share the output."""

import errno
import os
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from typing import BinaryIO

from filelock import lock_descriptor, unlock_descriptor

from fmri_varme.analysis.outputs import output_name
from fmri_varme.errors import DataWarning, Notice

_OPEN_FILES_CAN_BE_REMOVED = sys.platform != "win32"
_PAUSES = (0.01, 0.05, 0.25)  # seconds between tries at opening the lock file
# How a removed file shows. On NFS, one that another machine removed has a stale handle.
_REMOVED = (errno.ENOENT, errno.ESTALE)
# Each try is lost to one other job, and Slurm's arrays have 1,000 tasks by default.
_MOST_TRIES = 10_000


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make `folder` and wait for its lock. Folders that are made here and stay empty are removed.

    The system frees the lock when a process dies, so a killed job never blocks the next.
    """
    path = folder / output_name("lock")
    made: set[Path] = set()
    try:
        file = _acquired(path, made)
        try:
            yield
        finally:
            _release(path, file)
    finally:
        with suppress(OSError):
            for empty in sorted(made, reverse=True):
                empty.rmdir()


def _opened(path: Path, made: set[Path]) -> BinaryIO:
    def attempt() -> BinaryIO:
        made.update(takewhile(lambda folder: not folder.exists(), path.parents))
        path.parent.mkdir(parents=True, exist_ok=True)
        return path.open("ab")

    for pause in _PAUSES:
        try:
            return attempt()
        except OSError as error:
            # Another job may be removing its empty folders or, on Windows, the file, just now.
            if error.errno not in (*_REMOVED, errno.EEXIST, errno.EACCES, errno.EPERM):
                raise
        time.sleep(pause)
    return attempt()


def _acquired(path: Path, made: set[Path]) -> BinaryIO:
    # Not `FileLock`: it knows a removed file by its link count, and NFS only renames an open file.
    for _ in range(_MOST_TRIES):
        file = _opened(path, made)
        try:
            _lock(file, path.parent)
            # The last holder removed the file that we waited on. A newcomer may hold its successor.
            if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                return file
        except OSError as error:
            if error.errno not in _REMOVED:
                file.close()
                raise
        with suppress(OSError):
            file.close()
    raise OSError(errno.ESTALE, "The lock file keeps disappearing", str(path))


def _lock(file: BinaryIO, folder: Path) -> None:
    try:
        lock_descriptor(file.fileno())
    except OSError as error:
        if error.errno in _REMOVED:
            raise
        text = (
            f"{folder}: its file system gives no lock ({error.strerror}), so two jobs on one "
            "result could mix their files. Give each subject to one job, or write elsewhere."
        )
        warnings.warn(Notice("no_file_locks", text, folder=folder), DataWarning, stacklevel=2)


def _release(path: Path, file: BinaryIO) -> None:
    """Remove the file at a time when no other job can hold it."""
    ours = False
    with suppress(OSError):  # without locks, another job may have removed it
        ours = not (path.is_symlink() or os.fstat(file.fileno()).st_size)  # ours is always empty
    if ours and _OPEN_FILES_CAN_BE_REMOVED:
        with suppress(OSError):
            path.unlink()
    with suppress(OSError), file:
        unlock_descriptor(file.fileno())
    if ours and not _OPEN_FILES_CAN_BE_REMOVED:
        with suppress(OSError):  # a job that has it open will remove it in its turn
            path.unlink()
