"""The difference of two results' estimates, per edge or pair and per module pair."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fmri_varme.analysis.delays import centred_delays, with_tested_delays
from fmri_varme.analysis.methods import COUPLING, ROBUST
from fmri_varme.analysis.network import module_members, on_all_regions
from fmri_varme.analysis.subject.result import ConnectivityResult
from fmri_varme.core.arrays import Bools, Floats, squeeze_lag, with_lag_axis
from fmri_varme.core.frames import Frames, prepare, removed_band
from fmri_varme.core.stats.edges import EdgeTest
from fmri_varme.core.stats.pairs import PairTest, enrichment
from fmri_varme.core.stats.pooling import Pooled, pooled_test
from fmri_varme.core.threads import Workers, workers_for

if TYPE_CHECKING:
    from fmri_varme.core.robust.debiased import Debiased
    from fmri_varme.core.robust.robust_fit import RobustFit

_NORMAL_MAD = 0.6745


def lagged_difference(
    sides: Sequence[ConnectivityResult], regions: pd.DataFrame
) -> tuple[EdgeTest, Pooled]:
    """From the robust estimates, on the `regions` that both sides use."""
    from fmri_varme.core.robust.debiased import Debiased

    used = regions["used"].to_numpy(dtype=bool)
    with workers_for(-1, int(used.sum())) as workers:
        fits, scales = zip(*(_refit(side, used, workers) for side in sides), strict=True)
        # A source that only one side controls for would leak into the other's estimates alone.
        sources = [sorted({*a, *b}) for a, b in zip(*(fit.controls for fit in fits), strict=True)]
        level = (fits[0].noise + fits[1].noise) / 2
        first, second = (
            _Side(Debiased(fit, scale, sources), fit, sources, level)
            for fit, scale in zip(fits, scales, strict=True)
        )
        masks = [next(iter(side.tests.values())).tested for side in sides]
        tested = with_lag_axis(masks[0] & masks[1])[:, used][..., used]
        test, pooled = _difference(
            first, second, tested, module_members(regions)[used], sides[0].fdr
        )
    return on_all_regions(test, regions).joint, pooled


def coupling_difference(
    sides: Sequence[ConnectivityResult], regions: pd.DataFrame
) -> tuple[EdgeTest, Pooled]:
    """From the coupling of each pair, at each region's larger share of noise."""
    used = regions["used"].to_numpy(dtype=bool)
    first, second = (side.network(COUPLING.name).test for side in sides)
    among = np.ix_(used, used)
    (one, one_se), (other, other_se) = _equally_noisy(sides, used)
    estimate, se = one - other, np.hypot(one_se, other_se)
    # A pair can differ only if one side has it, which leaves out two sources of one target.
    veto = np.sign(estimate) * np.maximum(first.evidence, second.evidence)[among]
    test = PairTest(
        COUPLING.name, estimate, se, estimate / se, first.tested[among], first.fdr, marginal_z=veto
    )
    return on_all_regions(test, regions), enrichment(test, module_members(regions)[used])


def unknown_noise(sides: Sequence[ConnectivityResult], names: Sequence[str]) -> list[str]:
    """A note if the sides' coupling cannot be brought to one level of noise."""
    unknown = [name for name, side in zip(names, sides, strict=True) if not _has_floor(side)]
    if not unknown:
        return []
    return [
        f"The measurement noise of {' and '.join(unknown)} cannot be told from signal, because "
        "the series is low-pass filtered or its spectrum is flat. A region that is noisier in one "
        "scan will look less coupled there, and that can pass for a difference."
    ]


def delay_difference(
    sides: Sequence[ConnectivityResult], regions: pd.DataFrame, fdr: float
) -> pd.DataFrame:
    """The `regions`, with the difference of their delays."""
    from fmri_varme.analysis.subject.timing import with_timing

    first, second = (centred_delays(with_timing(side).regions, regions) for side in sides)
    delay, se = first[0] - second[0], np.hypot(first[1], second[1])
    se = se * bulk_spread(delay / se)
    return with_tested_delays(regions, delay, se, delay / se, fdr)


def bulk_spread(z: Floats) -> float:
    """How much wider than a standard normal most of `z` are, by their median absolute deviation.

    Real delays wander within a run by more than their sampling error, and do so in all regions.
    """
    return float(np.fmax(np.median(np.abs(z - np.median(z))) / _NORMAL_MAD, 1))


def _has_floor(result: ConnectivityResult) -> bool:
    status = result.details["diagnostics"][COUPLING.name]["noise_status"]
    return bool(result.runs) and status in ("removed", "weak")


def _equally_noisy(sides: Sequence[ConnectivityResult], used: Bools) -> list[tuple[Floats, Floats]]:
    """Each side's coupling and its standard error, had it the other's noise where that is more.

    Noise that is left in weakens a pair and couples the neighbours of a noisy region. Removing it
    would divide by little, but adding it is safe, and gives both sides the same of either fault.
    """
    tests: list[Any] = [side.network(COUPLING.name).test for side in sides]
    among = np.ix_(used, used)
    given = [(test.estimate[among], test.se[among]) for test in tests]
    if not all(_has_floor(side) for side in sides):
        return given
    from fmri_varme.core.coupling.difference import noise_corrections

    with workers_for(-1, int(used.sum())) as workers:
        corrections = noise_corrections(
            [side.runs for side in sides],
            [np.flatnonzero(used[side.regions["used"].to_numpy(dtype=bool)]) for side in sides],
            [side.details["diagnostics"][COUPLING.name]["noise_removed"] for side in sides],
            workers,
        )
    # The added noise is exact, so it would shrink the error. Keeping the error as it was
    # allows for that of the two shares, and for the sides' different neighbours.
    return [(own + change, se) for (own, se), change in zip(given, corrections, strict=True)]


def _refit(result: ConnectivityResult, used: Bools, workers: Workers) -> tuple["RobustFit", Floats]:
    """A side's robust fit to the regions that both use, and their spreads.

    The fit is too large to save, and takes seconds.
    """
    from fmri_varme.core.robust import constants
    from fmri_varme.core.robust.robust_fit import RobustFit

    frames = prepare(result.runs, standardize=True, lags=result.lags)
    values = frames.values[:, used[result.regions["used"].to_numpy(dtype=bool)]]
    scale = values.std(axis=0)
    fit = RobustFit(Frames(values / scale, frames.lengths), result.lags, workers)
    list(fit.run(constants.DEFAULT_MAX_ITER, constants.DEFAULT_TOL))
    if high_pass := removed_band(result.runs):
        fit.restore_band(high_pass)
    return fit, scale


class _Side:
    """One side's estimates, as they would be with the shares of noise `level`.

    Z-scoring includes the noise, so A[i, j] is the latent signals' effect times the root of
    (1 - R[i]) / (1 - R[j]).
    """

    def __init__(
        self, found: "Debiased", fit: "RobustFit", sources: list[list[int]], level: Floats
    ) -> None:
        from fmri_varme.core.robust.debiased import noise_gain

        signal = np.sqrt((1 - fit.noise) / (1 - level))
        self.found, self._factor = found, signal / signal[:, None]
        self.estimate, self.se, self.sampling_se = (
            values * self._factor for values in (found.estimate, found.se, found.sampling_se)
        )
        # An error in R moves the factor, and the source's moves the estimate too.
        by_target = 1 / (2 * (1 - fit.noise))
        by_source = noise_gain(fit, sources) - by_target
        doubt = by_source**2 * fit.noise_doubt + (by_target**2 * fit.noise_doubt)[:, None]
        self.relative_var = doubt * ~np.eye(len(level), dtype=bool)

    def null_draws(self, target: int) -> Floats:
        return self.found.null_draws(target) * self._factor[target]


def _difference(
    first: _Side, second: _Side, tested: Bools, member: Floats, fdr: float
) -> tuple[EdgeTest, Pooled]:
    estimate = first.estimate - second.estimate
    sampling_se = np.hypot(first.sampling_se, second.sampling_se)
    # The error from R is in proportion to the effect, which under the null both sides share.
    weight = (second.sampling_se / sampling_se) ** 2
    common = weight * first.estimate + (1 - weight) * second.estimate
    from_noise = common**2 * (first.relative_var + second.relative_var)
    se = np.sqrt(first.se**2 + second.se**2 + from_noise)
    sampling_se = np.sqrt(sampling_se**2 + from_noise)

    correlation = None
    if len(estimate) > 1:
        correlation = np.moveaxis(from_noise / se**2, 0, -1)[..., None] * np.eye(len(estimate))
        for side in (first, second):
            share = np.moveaxis(side.se / se, 0, -1)
            correlation += side.found.lag_correlation * share[..., None] * share[..., None, :]
    values, errors = squeeze_lag(estimate), squeeze_lag(se)
    test = EdgeTest(
        ROBUST.name, values, errors, values / errors, squeeze_lag(tested), fdr, correlation
    )

    drawn_se = np.hypot(first.sampling_se, second.sampling_se)
    return test, pooled_test(
        estimate / sampling_se,
        tested,
        member,
        # Reversing one side keeps the two from sharing shifts and seeds.
        lambda i: (first.null_draws(i) - second.null_draws(i)[::-1]) / drawn_se[:, i],
        min(first.found.n_independent, second.found.n_independent),
        first.found.controls | second.found.controls,
        estimate / se,
    )
