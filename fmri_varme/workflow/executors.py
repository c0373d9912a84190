"""Spreading analyses over this machine's cores, or over a Dask cluster."""

import os
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from functools import cache, partial

from joblib import Parallel, delayed, effective_n_jobs, parallel_config

from fmri_varme.errors import InputError
from fmri_varme.workflow.console import Tell
from fmri_varme.workflow.study import Analysis
from fmri_varme.workflow.subject import FAILED, Outcome, process

_CONNECT_SECONDS = 10
_LOST = "its worker died, most likely for lack of memory. Give each worker more, or use fewer."


def on_cores(analyses: Sequence[Analysis], n_jobs: int, tell: Tell) -> Iterator[Outcome]:
    """Yield the outcomes as they come. Processes times threads never exceed `n_jobs`."""
    cores = effective_n_jobs(n_jobs)
    workers = min(cores, len(analyses))
    analyses = [_with_threads(analysis, cores // workers) for analysis in analyses]
    if workers == 1:
        for analysis in analyses:
            yield process(analysis, partial(_tell_of, analysis.name, tell))
        return
    waiting = dict(enumerate(analyses))
    while waiting:
        try:
            for number, outcome in _in_processes(dict(waiting), workers):
                del waiting[number]
                yield outcome
        except BrokenProcessPool:
            # One death ends the whole pool. Those that were under way go alone, to find the cause.
            for number in list(waiting)[:workers]:
                yield _alone(waiting.pop(number), workers)


def _tell_of(name: str, tell: Tell, stage: str) -> None:
    tell(f"{name}: {stage}")


def _with_threads(analysis: Analysis, count: int) -> Analysis:
    return replace(analysis, settings=replace(analysis.settings, n_jobs=count))


def _in_processes(analyses: dict[int, Analysis], workers: int) -> Iterator[tuple[int, Outcome]]:
    with parallel_config("loky", inner_max_num_threads=1):
        pool = Parallel(workers, return_as="generator_unordered", batch_size=1)
        return pool(delayed(_work)(*item, os.getpid()) for item in analyses.items())


def _alone(analysis: Analysis, workers: int) -> Outcome:
    try:
        ((_, outcome),) = _in_processes({0: analysis}, workers)
    except BrokenProcessPool:
        return Outcome(analysis.name, FAILED, _LOST)
    return outcome


def _work(number: int, analysis: Analysis, parent: int) -> tuple[int, Outcome]:
    if os.getpid() != parent:
        _end_with(parent)
    return number, process(analysis)


@cache
def _end_with(parent: int) -> None:
    """Make this worker end if the command is killed, rather than go on writing unseen."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def on_cluster(analyses: Sequence[Analysis], address: str, tell: Tell) -> Iterator[Outcome]:
    """Yield the outcomes from Dask's workers, which must see the same files at the same paths."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError as error:
        raise InputError(
            "--scheduler needs Dask. Install it: pip install 'dask[distributed]'"
        ) from error
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one, and give the address "
            "that it prints."
        ) from error
    with client:
        if not client.nthreads():
            tell(f"Waiting for workers to join {address}")
        names = {
            client.submit(process, _with_threads(analysis, 1), pure=False): analysis.name
            for analysis in analyses
        }
        for future in as_completed(names, loop=client.loop):
            try:
                yield future.result()
            except KilledWorker:
                yield Outcome(names[future], FAILED, _LOST)
            except Exception as error:  # such as a lost scheduler, or a worker without this package
                yield Outcome(names[future], FAILED, f"the cluster could not run it: {error!r}")
