import errno
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from fmri_varme.workflow import locking
from fmri_varme.workflow.locking import locked
from tests.notices import warns

COUNTER = """
import sys, time
from pathlib import Path
from fmri_varme.workflow.locking import locked

root = Path(sys.argv[1])
print("ready", flush=True)
sys.stdin.read()
for _ in range(25):
    with locked(root / "a" / "b"):
        count = int((root / "count").read_text())
        time.sleep(0.002)
        (root / "count").write_text(str(count + 1))
    time.sleep(0.002)
"""
HOLDER = """
import sys
from pathlib import Path
from fmri_varme.workflow.locking import locked

with locked(Path(sys.argv[1])):
    print("ready", flush=True)
    sys.stdin.read()
"""


def started(script, folder):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", script, folder], text=True, **pipes)


def enter(folder):
    with locked(folder):
        assert folder.is_dir()


def test_only_what_was_written_or_was_there_is_left(tmp_path):
    (tmp_path / "there").mkdir()
    with pytest.raises(KeyError), locked(tmp_path / "there" / "a" / "b"):
        raise KeyError
    with locked(tmp_path / "full"):
        (tmp_path / "full" / "result").touch()
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["full", "result", "there"]


def test_jobs_take_turns(tmp_path):
    (tmp_path / "count").write_text("0")
    jobs = [started(COUNTER, tmp_path) for _ in range(3)]
    assert [job.stdout.readline() for job in jobs] == ["ready\n"] * 3
    for job in jobs:
        job.stdin.close()
    for job in jobs:
        with job:
            assert job.wait(60) == 0
    assert (tmp_path / "count").read_text() == "75"
    assert not list(tmp_path.rglob(".lock"))


def test_a_job_blocks_the_next_until_it_is_killed(tmp_path):
    with ThreadPoolExecutor() as pool, started(HOLDER, tmp_path) as job:
        assert job.stdout.readline() == "ready\n"
        waiter = pool.submit(enter, tmp_path)
        time.sleep(0.2)
        assert not waiter.done()
        job.kill()
        waiter.result(30)
    assert not list(tmp_path.iterdir())


def test_a_waiter_removes_the_folders_that_it_had_to_make_again(tmp_path, monkeypatch):
    folder, waiting, gone = tmp_path / "a" / "b", threading.Event(), threading.Event()
    lock = locking.lock_descriptor

    def late(descriptor):
        waiting.set()
        gone.wait(30)
        lock(descriptor)

    with ThreadPoolExecutor() as pool:
        with locked(folder):
            monkeypatch.setattr(locking, "lock_descriptor", late)
            waiter = pool.submit(enter, folder)
            assert waiting.wait(30)
        gone.set()
        waiter.result(30)
    assert sys.platform == "win32" or not list(tmp_path.iterdir())


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_works_with_a_warning(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    (tmp_path / ".lock").touch()  # of a killed job
    for folder in (tmp_path, tmp_path / "a"):
        with warns("no_file_locks", folder=str(folder)):
            enter(folder)
    assert not list(tmp_path.iterdir())


def stale(*_):
    raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))


@pytest.mark.parametrize(
    ("owner", "name"), [(locking, "lock_descriptor"), (os, "fstat"), (Path, "open")]
)
@pytest.mark.filterwarnings("error")
def test_a_stale_handle_is_opened_again_and_locked(tmp_path, monkeypatch, owner, name):
    fcntl = pytest.importorskip("fcntl")
    real = getattr(owner, name)

    def once(*_):
        monkeypatch.setattr(owner, name, real)
        stale()

    monkeypatch.setattr(owner, name, once)
    with locked(tmp_path), (tmp_path / ".lock").open() as other, pytest.raises(BlockingIOError):
        fcntl.flock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)
    assert not list(tmp_path.iterdir())


def test_a_handle_that_goes_stale_during_the_work_fails_nothing(tmp_path, monkeypatch):
    with monkeypatch.context() as patch, locked(tmp_path):
        patch.setattr(os, "fstat", stale)
        patch.setattr(locking, "unlock_descriptor", stale)
    enter(tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_handle_that_is_always_stale_ends_in_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr(locking, "lock_descriptor", stale)
    monkeypatch.setattr(locking, "_MOST_TRIES", 3)
    with pytest.raises(OSError, match=r"\.lock"):
        enter(tmp_path)


def test_nothing_is_left_where_an_open_file_cannot_be_removed(tmp_path, monkeypatch):
    monkeypatch.setattr(locking, "_OPEN_FILES_CAN_BE_REMOVED", False)
    enter(tmp_path / "a")
    assert not list(tmp_path.iterdir())


def test_a_lasting_obstacle_is_reported(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(FileExistsError):
        enter(tmp_path / "file")
