"""Saving and loading the three kinds of result. docs/outputs.md describes the format."""

from pathlib import Path
from typing import Any

import pandas as pd

from fmri_varme.analysis.comparison import Comparison
from fmri_varme.analysis.group.result import GroupResult
from fmri_varme.analysis.storage.folder import Reader, Writer, writing
from fmri_varme.analysis.subject.result import NOISE_CHECK, ConnectivityResult
from fmri_varme.errors import InputError
from fmri_varme.imaging.series import RegionSeries

AnyResult = ConnectivityResult | Comparison | GroupResult

_KINDS = {ConnectivityResult: "subject", Comparison: "comparison", GroupResult: "group"}
_MATRICES = {
    "published": (("transition", "the sparse estimate"), ("z", "the published statistic H")),
    "robust": (("robustEstimate", "the debiased estimate"), ("robustZ", "the robust statistic")),
    "effect": (("estimate", "the estimated effect"), ("z", "its normal statistic")),
}


def save(result: AnyResult, folder: str | Path, prefix: str | None) -> None:
    """Write `result` to `folder`."""
    with writing(Path(folder), prefix, _KINDS[type(result)], result.summary()) as writer:
        writer.exact_table("regions", result.regions)
        writer.table("edges", result.edges())
        writer.table("modules", result.modules())
        writer.pooled(result.pooled)
        writer.index["details"] = list(result.details)
        tests = result.tests if isinstance(result, ConnectivityResult) else {"effect": result.test}
        for key, test in tests.items():
            writer.test(key, test)
            for (desc, meaning), values in zip(
                _MATRICES[key], (test.estimate, test.z), strict=True
            ):
                writer.matrix(desc, values, list(result.regions["name"]), meaning)
        _write_own_parts(result, writer)


def _write_own_parts(result: AnyResult, writer: Writer) -> None:
    if isinstance(result, ConnectivityResult):
        writer.extras(result.arrays)
        writer.index |= {"notes": result.notes, "n_runs": len(result.runs)}
        for number, run in enumerate(result.runs, 1):
            run.save(writer.path("timeseries", run=number))
    elif isinstance(result, Comparison):
        writer.table("counts", pd.concat([result.counts(name) for name in result.side_tests]))
        writer.index["methods"] = list(result.side_tests)
        for method, tests in result.side_tests.items():
            for side, test in enumerate(tests):
                writer.test(f"{method}{side}", test)
    else:
        writer.extras(result.arrays)
        writer.exact_table("subjects", result.subjects)


def load_result(folder: str | Path) -> Any:
    """Read a saved `ConnectivityResult`, `Comparison` or `GroupResult`."""
    return _load(Path(folder), with_runs=True)


def as_result(
    source: ConnectivityResult | str | Path, *, with_runs: bool = True
) -> ConnectivityResult:
    """Return one subject's result, reading it if `source` is a folder."""
    result = _load(Path(source), with_runs=with_runs) if isinstance(source, str | Path) else source
    if not isinstance(result, ConnectivityResult):
        where = source if isinstance(source, str | Path) else "The argument"
        raise InputError(
            f"{where} is a {type(result).__name__}, not one subject's result. Give the output of "
            "analyze, fit or run."
        )
    return result


def _load(folder: Path, *, with_runs: bool) -> AnyResult:
    try:
        return _assemble(Reader(folder), with_runs=with_runs)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{folder}: the result is incomplete or damaged ({error}). Run the analysis again."
        ) from error


def _assemble(reader: Reader, *, with_runs: bool) -> AnyResult:
    summary, index, regions, pooled = reader.summary, reader.index, reader.regions, reader.pooled()
    details = {key: summary[key] for key in index["details"]}
    if summary["kind"] == "subject":
        # These follow the level of the tests, and `summary` adds them again.
        details.get("settings", {}).pop("fdr", None)
        for key in NOISE_CHECK:
            details.get("diagnostics", {}).pop(key, None)
        numbers = range(1, index["n_runs"] + 1) if with_runs else ()
        return ConnectivityResult(
            regions,
            {key: reader.test(key) for key in index["tests"]},
            tuple(RegionSeries.load(reader.path("timeseries", run=n)) for n in numbers),
            details,
            summary["subject"],
            summary["label"],
            pooled,
            reader.extras(),
            tuple(index["notes"]),
        )
    test, warnings = reader.test("effect"), tuple(summary["warnings"])
    if summary["kind"] == "comparison":
        sides = {
            name: (reader.test(f"{name}0"), reader.test(f"{name}1")) for name in index["methods"]
        }
        first, second = summary["labels"]
        return Comparison(regions, (first, second), test, sides, pooled, details, warnings)
    assert pooled is not None
    subjects, extras = reader.table("subjects"), reader.extras()
    return GroupResult(
        regions, summary["effect"], test, pooled, subjects, extras, details, warnings
    )
