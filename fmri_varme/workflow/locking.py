"""One writer at a time in a result's folder, however many jobs share the output."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from typing import BinaryIO

from fmri_varme.analysis.outputs import output_name


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make `folder` and wait for its lock. Folders that are made here and stay empty are removed.

    The system frees the lock when a process dies, so a killed job never blocks the next.
    """
    made = list(takewhile(lambda path: not path.exists(), (folder, *folder.parents)))
    path = folder / output_name("lock")
    try:
        with _acquired(path):
            try:
                yield
            finally:
                with suppress(OSError):
                    path.unlink()
    finally:
        with suppress(OSError):
            for empty in made:
                empty.rmdir()


def _created(path: Path) -> BinaryIO:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.open("ab")


def _acquired(path: Path) -> BinaryIO:
    while True:
        try:
            file = _created(path)
        except FileNotFoundError:  # a job that failed has just removed its empty folders
            file = _created(path)
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):  # some cluster file systems have no locks
                fcntl.flock(file, fcntl.LOCK_EX)
        # The last holder removed the file that we waited on, and a newcomer may hold its successor.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                return file
        file.close()
