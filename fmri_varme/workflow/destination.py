"""Bringing one result's folder up to date, doing only what is missing."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

from fmri_varme.analysis.loading import AnyResult, load_result
from fmri_varme.analysis.methods import REGISTRY
from fmri_varme.analysis.outputs import output_name
from fmri_varme.analysis.storage import manifest
from fmri_varme.analysis.storage.folder import Reader, check_kind, summaries_in
from fmri_varme.analysis.subject.reference.applying import with_reference
from fmri_varme.analysis.subject.reference.reference import Reference
from fmri_varme.analysis.subject.result import ConnectivityResult
from fmri_varme.core.threads import workers_for
from fmri_varme.display import joined, listing
from fmri_varme.errors import InputError, Notice, as_notice, notice_of
from fmri_varme.imaging.processing import denoising_of
from fmri_varme.io import ownership
from fmri_varme.io.atomic import remove_partials
from fmri_varme.workflow import dataset, upgrading
from fmri_varme.workflow.config import save_config
from fmri_varme.workflow.console import Console, Tell
from fmri_varme.workflow.locking import locked
from fmri_varme.workflow.provenance import Origin, is_of_another_release, record_in, settings_in

CURRENT, RETESTED, COMPUTED = "up to date", "tested at the new level", "done"
EXTENDED = "methods added"
REWRITTEN = "saved in the other form"
REFERRED = "tested with the reference as asked"
CONFIRMED, KEPT = "this release gives the same numbers", "kept as another release made it"
SAME_SERIES = "this release reads the same series"
Summary = dict[str, Any]

# The key in an origin's record for the columns that keep another release's values.
_KEPT_COLUMNS = "kept_columns"

# What each kind of result writes, so that a file in the way is found before the work, not after.
_WRITTEN = ("regions", "edges", "pairs", "modules", "arrays", "summary")
_ALSO_WRITTEN = {
    "subject": "timeseries",
    "contrast": "counts",
    "comparison": "counts",
    "group": "subjects",
}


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
    reference : Reference or None
        What a subject is to be read beside. Another one needs no new fit.
    keeps_reference : bool
        Whether a saved result's reference may stay for now, whichever it is.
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
    reference: Reference | None = None
    keeps_reference: bool = False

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
        if is_of_another_release(record) or (self.overwrite and _KEPT_COLUMNS in record):
            return COMPUTED
        if not self._is_whole(summary):
            return COMPUTED
        if summary["kind"] != "subject":
            is_current = record["fdr"] == self.origin.fdr and not self.origin.widens(record)
            is_other_form = self.compact not in (None, _is_compact(summary))
            return CURRENT if is_current and not is_other_form else COMPUTED
        if self.origin.options.get("method") == "all" and _lacking(summary):
            return EXTENDED
        # Not the record's level, which stays as it was when Python saves the result at another.
        if summary["settings"]["fdr"] != self.origin.fdr:
            return RETESTED
        has = summary.get("reference", {}).get("checksum")
        if has != (self.reference and self.reference.checksum) and not self.keeps_reference:
            return REFERRED
        return CURRENT if self.compact in (None, _is_compact(summary)) else REWRITTEN

    def _is_whole(self, summary: Summary) -> bool:
        return not (manifest.is_edited(summary) or manifest.changed_files(self.folder, summary))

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
            record = self.origin.record()
            earlier = read_summary(self.folder) or {}
            before = record_in(earlier) or {}
            compact = _is_compact(earlier) if self.compact is None else self.compact
            state, result = self._reusable()
            kept_columns = before.get(_KEPT_COLUMNS, [])
            may_differ = before and (kept_columns or is_of_another_release(before))
            report = self.report
            if state == COMPUTED and may_differ and not self.overwrite:
                # Saving removes the report, which the user has not asked for.
                report = report or bool(ownership.claims_of(self.report_path))
                state, result, kept_columns = self._upgraded(earlier, compute)
            elif state == COMPUTED:
                kept_columns = []
            is_to_save = state not in (CURRENT, KEPT)
            if is_to_save:
                result = result or compute()
                if isinstance(result, ConnectivityResult) and not self.keeps_reference:
                    result = with_reference(result, self.reference)
                record |= {_KEPT_COLUMNS: kept_columns} if kept_columns else {}
                details = {"command": self.command, "origin": record}
                result = replace(result, details=result.details | details)
                tell("Saving")
            with _noting_kept_files() as notices:
                if is_to_save:
                    self._remove_lone_report()
                    result.save(self.folder, prefix=self.prefix, compact=compact)
                self._finish(result if report else None, before, tell)
            if kept_columns:
                notices.append(_columns_kept(kept_columns))
            summary = read_summary(self.folder) or {}
            if state == EXTENDED:
                state = f"{joined(_lacking(earlier))} added"
            return state, summary | {"warnings": [*summary["warnings"], *notices]}

    def _upgraded(
        self, earlier: Summary, compute: Callable[[], AnyResult]
    ) -> tuple[str, Any, list[str]]:
        """Compute another release's result anew, and change none of its numbers.

        Returns the state, the result to save or report, and the columns that keep their values.
        """
        if (saved := self._loaded()) is None:
            raise self._refusal(earlier, "it is too damaged to compare")
        fresh = compute()
        if difference := upgrading.main_difference(saved, fresh):
            raise self._refusal(earlier, difference)
        is_subject = isinstance(saved, ConnectivityResult)
        if is_subject:
            saved = cast(Any, with_reference(saved, None))
        at_this_level = saved.with_fdr(self.origin.fdr) if is_subject else saved
        columns = upgrading.changed_columns(at_this_level, fresh)
        gains = is_subject and self.origin.options.get("method") == "all" and _lacking(earlier)
        if not columns:
            return EXTENDED if gains else CONFIRMED, fresh, []
        if is_subject:
            result = _with_notes_of(fresh, _completed(saved) if gains else saved)
            return EXTENDED if gains else SAME_SERIES, result.with_fdr(self.origin.fdr), columns
        if earlier["origin"]["fdr"] != self.origin.fdr or not self._is_whole(earlier):
            raise self._refusal(earlier, f"it differs in {listing(columns, 3)}")
        return KEPT, saved if self._lacks_report() else None, columns

    def _refusal(self, earlier: Summary, difference: str) -> InputError:
        options = earlier["origin"]["options"]
        text = (
            f"{self.folder} holds a result of another release, whose numbers could change: "
            f"{difference}. It is left as it is. Choose another output folder, or replace it with "
            "--overwrite."
        )
        if self.origin.options.get("second_pass") and "second_pass" not in options:
            text += " That release had no second pass, so --no-second-pass gives its numbers."
        return InputError(Notice("other_release", text, folder=self.folder))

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
        if state in (RETESTED, REFERRED, EXTENDED, REWRITTEN) or (
            state == CURRENT and self._lacks_report()
        ):
            if (result := self._loaded()) is None:
                return COMPUTED, None
            if state == EXTENDED:
                result = _completed(result)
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

    def _finish(self, result: Any, before: dict[str, Any], tell: Tell) -> None:
        if self.config is not None:
            usual = self.folder / output_name("config")
            save_config(usual, self.config, self.origin.inputs, settings_in(before))
        remove_partials(self.folder)
        dataset.declare_subject(self.folder, self.prefix)
        if result is not None:
            from fmri_varme.report.page import write_report

            tell("Writing the report")
            write_report(result, self.report_path)


def _completed(result: Any) -> ConnectivityResult:
    from fmri_varme.analysis.subject.fitting import completed  # and with it every estimator

    return completed(result)


def _with_notes_of(fresh: Any, saved: Any) -> Any:
    """The saved result, with the kinds of warning that only this release gives of its series."""
    known = {as_notice(text).code for text in saved.notes}
    notes = [text for text in fresh.notes if as_notice(text).code not in known]
    return replace(saved, notes=tuple(dict.fromkeys([*saved.notes, *notes])))


def _columns_kept(columns: list[str]) -> Notice:
    text = (
        f"The result keeps another release's values for {listing(columns, 3)}. This release "
        "gives others, and --overwrite takes them."
    )
    return Notice("other_release_kept", text, columns=columns)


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
