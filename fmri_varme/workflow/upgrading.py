"""How a result that another release saved differs from the one that this release computes.

Values are compared, and not versions, so that no change to a reader or an estimator is missed.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fmri_varme.analysis.group.result import GroupResult
from fmri_varme.analysis.loading import AnyResult
from fmri_varme.analysis.subject.result import ConnectivityResult
from fmri_varme.imaging.series import RegionSeries

# Of a region's standard deviation. Images hold float32, which rounds by 1e-7 of a mean that can be
# 1,000 standard deviations.
_SERIES_ROUNDING = 1e-4
# Of a column's largest value: tables are read to fewer digits, and BLAS libraries differ in later.
_ROUNDING = 1e-6
# The last word of each column that does not depend on the FDR level.
_STATISTICS = ("estimate", "se", "z", "p")
_OTHER_REGIONS = "it has other regions"


def main_difference(saved: AnyResult, fresh: AnyResult) -> str | None:
    """How a subject's series differ, or the estimates and z of a comparison or a group."""
    if isinstance(saved, ConnectivityResult) and isinstance(fresh, ConnectivityResult):
        return series_difference(saved.runs, fresh.runs)
    if list(saved.regions["name"]) != list(fresh.regions["name"]):
        return _OTHER_REGIONS
    for name in _shared_methods(saved, fresh):
        old, new = saved.findings[name].test, fresh.findings[name].test
        if not (_agree(old.estimate, new.estimate) and _agree(old.z, new.z)):
            return f"its {name} test has other estimates or z"
    return None


def series_difference(saved: Sequence[RegionSeries], fresh: Sequence[RegionSeries]) -> str | None:
    """How the runs that a subject's result holds differ from those that are read now."""
    if len(saved) != len(fresh):
        return f"it has {len(saved)} run(s), and {len(fresh)} are read now"
    if saved[0].names != fresh[0].names:
        return _OTHER_REGIONS
    for number, runs in enumerate(zip(saved, fresh, strict=True), 1):
        if difference := _run_difference(*runs):
            return f"its run {number} {difference}"
    return None


def _run_difference(saved: RegionSeries, fresh: RegionSeries) -> str | None:
    if saved.values.shape != fresh.values.shape:
        return f"has {len(saved.values)} frames, and {len(fresh.values)} are read now"
    if not np.array_equal(saved.usable, fresh.usable):
        return f"uses other frames ({saved.usable.sum()}) than are used now ({fresh.usable.sum()})"
    if not np.array_equal(saved.used, fresh.used):
        return f"uses other regions ({saved.used.sum()}) than are used now ({fresh.used.sum()})"
    if saved.tr and not _agree(saved.tr, fresh.tr or np.nan):
        return f"has a TR of {saved.tr:g} s, which is not what is read now"
    old, new = (run.values[run.usable][:, run.used] for run in (saved, fresh))
    if (np.abs(old - new) > _SERIES_ROUNDING * old.std(axis=0)).any():
        return "has other values than are read now"
    return None


def changed_columns(saved: AnyResult, fresh: AnyResult) -> list[str]:
    """The columns of numbers or decisions that both results have, and that differ."""
    levels = {found.test.fdr for result in (saved, fresh) for found in result.findings.values()}
    changed = []
    for name, old, new in _tables(saved, fresh):
        for column in old.select_dtypes(["number", "bool"]).columns.intersection(new.columns):
            is_comparable = len(levels) == 1 or column.rpartition("_")[2] in _STATISTICS
            if is_comparable and old[column].notna().any() and not _agree(old[column], new[column]):
                changed.append(f"{column} of the {name}")
    return changed


def _shared_methods(saved: AnyResult, fresh: AnyResult) -> list[str]:
    return [name for name in saved.findings if name in fresh.findings]


def _tables(saved: AnyResult, fresh: AnyResult) -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame]]:
    yield "regions", saved.regions, fresh.regions
    for name in _shared_methods(saved, fresh):
        yield f"{name} test", saved.edges(name), fresh.edges(name)
        yield f"{name} test's modules", saved.modules(name), fresh.modules(name)
    if isinstance(saved, GroupResult) and isinstance(fresh, GroupResult):
        for name, measure in saved.measures.items():
            if measure.tests and name in fresh.measures and fresh.measures[name].tests:
                yield f"{name}'s regions", saved.region_tests(name), fresh.region_tests(name)
                yield f"{name}'s clusters", saved.clusters(name), fresh.clusters(name)
        old, new = (pd.DataFrame({"p": [group.omnibus_p]}) for group in (saved, fresh))
        yield "whole network", old, new


def _agree(saved: ArrayLike, fresh: ArrayLike) -> bool:
    old, new = np.asarray(saved, dtype=float), np.asarray(fresh, dtype=float)
    largest = np.abs(old[np.isfinite(old)]).max(initial=0)
    return old.shape == new.shape and np.allclose(old, new, 0, _ROUNDING * largest, equal_nan=True)
