"""Synthetic and real cohorts for the scripts that calibrate group tests."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from bold_cases import real_drive
from fmri_varme.analysis.group.coupled import coupled_findings
from fmri_varme.analysis.group.lagged import lagged_findings
from fmri_varme.analysis.group.outcomes import Model
from synthetic import in_modules

import fmri_varme as fv
from fmri_varme.analysis.agreement import common_regions
from fmri_varme.analysis.design.table import DesignTable
from fmri_varme.analysis.group.cohort import read_members, scans_of, subtract
from fmri_varme.analysis.group.timing import delay_findings
from fmri_varme.analysis.methods import REGISTRY
from fmri_varme.core.cohort.store import Store


class Process:
    """An autoregression with a real subject's correlation, and one source per region."""

    def __init__(self, data: Path, p: int, number: int, rng: np.random.Generator) -> None:
        self.coupling, self.noise = rng.uniform(0.5, 0.8, p), rng.uniform(0.1, 1, p)
        self.edges, self.rng = np.zeros((p, p)), rng
        sources = (np.arange(p) + rng.integers(1, p, p)) % p
        self.edges[np.arange(p), sources] = rng.choice([-1, 1], p)
        spread = np.sqrt(1 - self.coupling**2)
        self.state = real_drive(data, number, p) * np.outer(spread, spread)

    def scan(self, frames: int, weights: Any, more_noise: Any = 0) -> np.ndarray:
        """A new scan with these `weights` beside the self-coupling, as (p, p) or (d, p, p)."""
        transition = np.array(weights, ndmin=3)
        transition[0] += np.diag(self.coupling)
        variances = {"state_var": self.state, "measurement_var": self.noise + more_noise}
        return fv.simulate_series(transition, frames, seed=self.rng, **variances)


def run_of(y: np.ndarray, modules: int, tr: float | None = None, rng: Any = None) -> Any:
    """Label a series. With `rng`, denoise it by default, with random walks as its motion."""
    series = replace(in_modules(y, modules), tr=tr)
    if rng is None:
        return series
    motion = 0.01 * rng.standard_normal((len(y), 6)).cumsum(axis=0)
    return fv.denoise(series, motion, motion_format="spm")


def unfitted(runs: Iterable[Any], method: str, lags: int = 1) -> Iterable[fv.ConnectivityResult]:
    """Results that share the first one's fit. The second pass reads their series alone."""
    first = None
    for run in runs:
        first = first or fv.analyze(run, method=method, lags=lags, diagnostics=False, n_jobs=1)
        # Without leads, a result gets its delays from its own series.
        yield replace(first, runs=(run,), arrays=first.arrays if method == "robust" else {})


class Cohort:
    """The steps of `group_test`, with the results read once for any number of designs."""

    def __init__(self, store: Store, results: Any, method: str, paired: Any = None) -> None:
        given = {"store": store, "method": REGISTRY[method], "second_pass": True}
        self.members = read_members(results, **given)
        if paired is not None:
            self.members = subtract(self.members, read_members(paired, **given))
        tables, names = zip(*((m.regions, m.name) for m in self.members), strict=True)
        self.regions = common_regions(tables, names)[0]

    def test(
        self,
        columns: Any = None,
        effect: str = "mean",
        *,
        families: str | None = None,
        second_pass: bool = True,
    ) -> fv.GroupResult:
        """Test `effect` at the FDR, with the other `columns` held fixed. Rows go by order."""
        table = pd.DataFrame(columns, index=range(len(self.members)))
        held = [name for name in table if name not in (effect, families)]
        design = DesignTable(table, effect, held, families)
        built = design.build([None] * len(table), drop_missing=False)
        scans, model = scans_of(self.members), Model(built, 0.05, paired=self._paired)
        if scans[0].method.ordered:
            found = lagged_findings(scans, self.regions, model, second_pass=second_pass)
        else:
            found = coupled_findings(scans, self.regions, model)
        regions, delays = delay_findings(scans, self.regions, model)
        arrays = found.fitted.arrays(built.n_tested) | found.arrays | delays
        return fv.GroupResult(regions, effect, found.test, found.pooled, table, arrays)

    @property
    def _paired(self) -> bool:
        return bool(self.members[0].conditions)
