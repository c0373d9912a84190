"""Bringing one result's folder up to date, doing only what is missing."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fmri_varme.analysis.loading import AnyResult, load_result
from fmri_varme.analysis.methods import REGISTRY
from fmri_varme.analysis.outputs import output_name
from fmri_varme.analysis.storage import manifest
from fmri_varme.analysis.storage.folder import Reader, check_kind, summaries_in
from fmri_varme.core.threads import workers_for
from fmri_varme.display import joined
from fmri_varme.errors import InputError, notice_of
from fmri_varme.imaging.processing import denoising_of
from fmri_varme.io import ownership
from fmri_varme.io.atomic import remove_partials
from fmri_varme.workflow import dataset
from fmri_varme.workflow.config import save_config
from fmri_varme.workflow.console import Console, Tell
from fmri_varme.workflow.locking import locked
from fmri_varme.workflow.provenance import Origin, record_in

CURRENT, RETESTED, COMPUTED = "up to date", "tested at the new level", "done"
EXTENDED = "methods added"
REWRITTEN = "saved in the other form"
Summary = dict[str, Any]

# What each kind of result writes, so that a file in the way is found before the work, not after.
_WRITTEN = ("regions", "edges", "pairs", "modules", "arrays", "summary")
_ALSO_WRITTEN = {"subject": "timeseries", "comparison": "counts", "group": "subjects"}


def read_summary(folder: Path) -> Summary | None:
    """The summary of the result in `folder`, if there is one."""
    return next(filter(None, map(manifest.parsed, summaries_in(folder))), None)


def has_old_task_model(summary: Summary) -> bool:
    """Whether a task was regressed out before its conditions were chosen, to other numbers."""
    passes = (one for run in summary.get("inputs", ()) for one in denoising_of(run).passes[-1:])
    return any(one.task_model and not (one.task_conditions or one.task_chosen) for one in passes)


def _lacking(summary: Summary) -> list[str]:
    """The methods that a subject's result does not have."""
    return sorted(name for name in REGISTRY if name not in summary)


def _is_compact(summary: Summary) -> bool:
    return bool(summary.get("storage", {}).get("compact"))


def summaries_of(results: Iterable[Path], output: Path) -> list[Path]:
    """The summary file of each result that is an input, none of which `output` may replace."""
    summaries = [(summaries_in(path) or [Reader(path).path("summary")])[0] for path in results]
    for path in summaries:
        summary = manifest.parsed(path)
        if not summary or manifest.is_edited(summary):
            Reader(path)  # which says what is wrong
    if output.resolve() in {path.parent.resolve() for path in summaries}:
        raise InputError(f"{output} is one of the inputs. Give another output folder.")
    return summaries


@dataclass(frozen=True)
class Destination:
    """Where a result goes, and what it must have been made from.

    Attributes
    ----------
    folder : Path
    origin : Origin
    command : str
        Saved with the result.
    report, overwrite : bool
    prefix : str or None
        Of the files' names. Only folders that we name ourselves have one.
    config : str or None
        The TOML to save with the result.
    kind : str
        Of the result.
    compact : bool or None
        Whether it is to be saved without its large tables. None keeps a result as it is.
    """

    folder: Path
    origin: Origin
    command: str
    report: bool
    overwrite: bool
    prefix: str | None = None
    config: str | None = None
    kind: str = "subject"
    compact: bool | None = None

    def check(self) -> None:
        """Refuse to replace anything but an earlier state of this same result."""
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"{self.folder} is a file. A result is a folder: give another name.")
        check_kind(self.folder, self.kind)
        claims = manifest.claims_in(self.folder, self.prefix)
        kinds = (*_WRITTEN, _ALSO_WRITTEN[self.kind])
        paths = [self.folder / output_name(kind, self.prefix, run=1) for kind in kinds]
        if self.report:
            claims = ownership.claims_of(self.report_path, even_empty=True) | claims
            paths.append(self.report_path)
        if read_summary(self.folder):  # then what is in the way of another result shows on saving
            paths = paths[len(kinds) :]
        ownership.check(dict.fromkeys([*paths, *claims]), claims, self.origin.inputs)
        if not self.overwrite and (obstacle := self._obstacle()):
            raise InputError(
                f"{self.folder} holds {obstacle}. Choose another output folder, or replace it "
                "with --overwrite."
            )

    def _obstacle(self) -> str | None:
        summary = read_summary(self.folder)
        if summary and "origin" not in summary:
            return "a result that was saved from Python"
        other = (record := record_in(summary)) and self.origin.other_than(record)
        return f"a result of {other}" if other else None

    def needs(self) -> str:
        """What `update` would have to do, as one of the states above."""
        summary = read_summary(self.folder) or {}
        record = record_in(summary)
        if not record or self.origin.other_than(record) or not self.origin.has_inputs_of(record):
            return COMPUTED
        if self.origin.supersedes(record) or not self._is_whole(summary):
            return COMPUTED
        if self.origin.options.get("task_model") and has_old_task_model(summary):
            return COMPUTED
        if summary["kind"] != "subject":
            is_earlier_group = summary["kind"] == "group" and self.origin.follows(record)
            lacks_more = is_earlier_group or self.origin.widens(record)
            if lacks_more and (self.overwrite or not self.has_earlier_check()):
                return COMPUTED
            return CURRENT if record["fdr"] == self.origin.fdr else COMPUTED
        if self.origin.options.get("method") == "all" and _lacking(summary):
            return EXTENDED
        # Not the record's level, which stays as it was when Python saves the result at another.
        if summary["settings"]["fdr"] != self.origin.fdr:
            return RETESTED
        return CURRENT if self.compact in (None, _is_compact(summary)) else REWRITTEN

    def has_earlier_check(self) -> bool:
        """Whether a group's edges passed an earlier, weaker check against delays.

        Testing it again would change those numbers, which only --overwrite allows.
        """
        summary = read_summary(self.folder) or {}
        record = record_in(summary)
        has_edges = summary.get("kind") == "group" and summary.get("n_beyond_delays")
        return bool(has_edges and record and self.origin.follows(record))

    def _is_whole(self, summary: Summary) -> bool:
        if manifest.is_edited(summary) or manifest.changed_files(self.folder, summary):
            return False
        return manifest.has_checksums(summary) or self._loaded() is not None

    def _loaded(self) -> Any:
        try:
            return load_result(self.folder)
        except InputError:
            return None

    def update(self, compute: Callable[[], AnyResult], tell: Tell) -> tuple[str, Summary]:
        """Make the folder hold the result and its report. Return what it took, and the summary.

        Its warnings also tell of the changed files that were kept.
        """
        self.check()
        # One BLAS thread, so that every route gives the same digits and none crowds the cores.
        with locked(self.folder), workers_for(1, 1):
            self.check()  # again, since another job may have held the lock
            # The files are read for this before the work, so a change during it shows next time.
            details = {"command": self.command, "origin": self.origin.record()}
            earlier = read_summary(self.folder) or {}
            compact = _is_compact(earlier) if self.compact is None else self.compact
            state, result = self._reusable()
            if state != CURRENT:
                result = result or compute()
                result = replace(result, details=result.details | details)
                tell("Saving")
            with _noting_kept_files() as kept:
                if state != CURRENT:
                    self._remove_lone_report()
                    result.save(self.folder, prefix=self.prefix, compact=compact)
                self._finish(result, tell)
            summary = read_summary(self.folder) or {}
            if state == EXTENDED:
                state = f"{joined(_lacking(earlier))} added"
            return state, summary | {"warnings": [*summary["warnings"], *kept]}

    def announce(self, console: Console, state: str, summary: Summary) -> None:
        """Print the result's warnings, and where it is."""
        for text in summary["warnings"]:
            console.warn(text)
        console.say(f"Results: {self.folder}" + ("" if state == COMPUTED else f" ({state})"))
        if self.report:
            console.say(f"Report: {self.report_path}")

    @property
    def report_path(self) -> Path:
        """Where the report is."""
        return self.folder / output_name("report", self.prefix)

    def _reusable(self) -> tuple[str, Any]:
        """What is needed, and the saved result if that is to be tested or reported again."""
        state = self.needs()
        if state in (RETESTED, EXTENDED, REWRITTEN) or (state == CURRENT and self._lacks_report()):
            if (result := self._loaded()) is None:
                return COMPUTED, None
            if state == EXTENDED:
                from fmri_varme.analysis.subject.fitting import completed

                result = completed(result)
            return state, result if state == CURRENT else result.with_fdr(self.origin.fdr)
        return state, None

    def _lacks_report(self) -> bool:
        return self.report and not ownership.is_whole(self.report_path)

    def _remove_lone_report(self) -> None:
        """One of ours that has lost its result would show other numbers than the new result's."""
        path = self.report_path
        if (
            not read_summary(self.folder)
            and not path.is_symlink()
            and ownership.claims_of(path).get(path)
        ):
            path.unlink()

    def _finish(self, result: Any, tell: Tell) -> None:
        if self.config is not None:
            save_config(self.folder / output_name("config"), self.config, self.origin.inputs)
        remove_partials(self.folder)
        dataset.declare_subject(self.folder, self.prefix)
        if self.report and result is not None:
            from fmri_varme.report.page import write_report

            tell("Writing the report")
            write_report(result, self.report_path)


@contextmanager
def _noting_kept_files() -> Iterator[list[str]]:
    """Collect each `KeptWarning`, since a worker's warnings reach nobody. Pass the others on."""
    kept: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ownership.KeptWarning)
        yield kept
    for found in caught:
        if found.category is ownership.KeptWarning:
            kept.append(notice_of(found.message))
        else:
            warnings.warn(found.message, stacklevel=2)
