"""The difference of two results' estimates, per edge or pair and per module pair."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fmri_varme.analysis.delays import centred_delays, with_tested_delays
from fmri_varme.analysis.methods import COUPLING, PUBLISHED, ROBUST, Options
from fmri_varme.analysis.network import module_members, on_all_regions
from fmri_varme.analysis.subject.result import ConnectivityResult
from fmri_varme.core.arrays import Bools, Floats, with_lag_axis
from fmri_varme.core.stats.edges import EdgeTest
from fmri_varme.core.stats.pairs import PairTest, enrichment
from fmri_varme.core.stats.pooling import Pooled, pooled_test
from fmri_varme.errors import FitWarning


def lagged_difference(
    sides: Sequence[ConnectivityResult], regions: pd.DataFrame
) -> tuple[EdgeTest, Pooled]:
    """From the robust estimates, on the `regions` that both sides use."""
    first, second = (_Side(side, regions["used"].to_numpy(dtype=bool)) for side in sides)
    difference = _difference(first.test, second.test)
    return on_all_regions(difference, regions).joint, _pool(difference, first, second, regions)


def coupling_difference(
    sides: Sequence[ConnectivityResult], regions: pd.DataFrame
) -> tuple[EdgeTest, Pooled]:
    """From the coupling of each pair."""
    used = regions["used"].to_numpy(dtype=bool)
    first, second = (side.network(COUPLING.name).test for side in sides)
    assert first.se is not None
    assert second.se is not None
    difference = first.estimate - second.estimate
    # A pair can differ only if one side has it, which leaves out two sources of one target.
    either = np.sign(difference) * np.maximum(first.evidence, second.evidence)
    estimate, se, tested, veto = (
        values[np.ix_(used, used)]
        for values in (difference, np.hypot(first.se, second.se), first.tested, either)
    )
    test = PairTest(COUPLING.name, estimate, se, estimate / se, tested, first.fdr, marginal_z=veto)
    return on_all_regions(test, regions), enrichment(test, module_members(regions)[used])


def delay_difference(
    sides: Sequence[ConnectivityResult], regions: pd.DataFrame, fdr: float
) -> pd.DataFrame:
    """The `regions`, with the difference of their delays."""
    from fmri_varme.analysis.subject.timing import with_timing

    first, second = (centred_delays(with_timing(side).regions, regions) for side in sides)
    delay, se = first[0] - second[0], np.hypot(first[1], second[1])
    return with_tested_delays(regions, delay, se, delay / se, fdr)


class _Side:
    """One result's robust test and null draws, on the regions that both sides use."""

    def __init__(self, result: ConnectivityResult, used: Bools) -> None:
        from fmri_varme.core.robust.robust_var import debiased

        # The draws are too large to save, and fitting again gives them in seconds.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)
            model = ROBUST.estimator(Options(lags=result.lags)).fit(result.runs)
        self.fit = debiased(model)
        self._kept = np.flatnonzero(used[result.regions["used"].to_numpy(dtype=bool)])
        self.controls = self.fit.controls[np.ix_(self._kept, self._kept)]
        self.sampling_se = self.fit.sampling_se[:, self._kept][..., self._kept]
        test = result.tests.get(ROBUST.name)
        if test is None:
            refitted = on_all_regions(model.test(result.fdr), result.regions)
            test = replace(refitted, tested=result.tests[PUBLISHED.name].tested)
        assert test.se is not None
        correlation = test.lag_correlation
        self.test = replace(
            test,
            **{
                n: getattr(test, n)[..., used, :][..., used]
                for n in ("estimate", "se", "z", "tested")
            },
            lag_correlation=None if correlation is None else correlation[used][:, used],
        )

    def null_draws(self, target: int) -> Floats:
        return self.fit.null_draws(self._kept[target])[..., self._kept]


def _difference(first: EdgeTest, second: EdgeTest) -> EdgeTest:
    assert first.se is not None
    assert second.se is not None
    estimate, se = first.estimate - second.estimate, np.hypot(first.se, second.se)
    correlation: Any = None
    if first.lag_correlation is not None and second.lag_correlation is not None:
        shares = (np.moveaxis(side / se, 0, -1) for side in (first.se, second.se))
        correlation = sum(
            c * share[..., None] * share[..., None, :]
            for c, share in zip(
                (first.lag_correlation, second.lag_correlation), shares, strict=True
            )
        )
    tested = first.tested & second.tested
    return replace(
        first, estimate=estimate, se=se, z=estimate / se, tested=tested, lag_correlation=correlation
    )


def _pool(difference: EdgeTest, first: _Side, second: _Side, regions: pd.DataFrame) -> Pooled:
    se = np.hypot(first.sampling_se, second.sampling_se)
    return pooled_test(
        with_lag_axis(difference.estimate) / se,
        with_lag_axis(difference.tested),
        module_members(regions)[regions["used"].to_numpy(dtype=bool)],
        # Reversing one side keeps the two from sharing shifts and seeds.
        lambda i: (first.null_draws(i) - second.null_draws(i)[::-1]) / se[:, i],
        min(first.fit.n_independent, second.fit.n_independent),
        first.controls | second.controls,
    )
