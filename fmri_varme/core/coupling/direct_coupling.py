"""`DirectCoupling`: our own extension, for interaction that is faster than a frame."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from fmri_varme.core.coupling import constants
from fmri_varme.core.coupling.coupling_fit import CouplingFit, fit_coupling
from fmri_varme.core.coupling.delays import Timing, align
from fmri_varme.core.coupling.direction import fit_direction
from fmri_varme.core.coupling.spectra import Spectra
from fmri_varme.core.estimator import SeriesEstimator
from fmri_varme.core.frames import (
    LabelledRun,
    as_runs,
    checked_runs,
    common_tr,
    refuse_copies,
)
from fmri_varme.core.stats.pairs import PairTest
from fmri_varme.core.threads import workers_for
from fmri_varme.errors import InputError, Notice

# Why the noise stays in, by the value of `noise_status_`.
_NOISE_LEFT = {
    "filtered": "the series is low-pass filtered, which removes the floor that shows its level",
    "flat": "the spectrum is flat, so signal and white noise look alike",
    "weak": "what each region has of its own barely stands above the noise in this much data",
}


class DirectCoupling(SeriesEstimator):
    """Find the pairs of regions that are directly coupled within a frame.

    The estimate is a partial correlation that allows for white measurement noise, regional delays
    and autocorrelation. It assumes that each region has few direct partners, and then works with
    more regions than frames. Each run is detrended and z-scored. The method is our own extension.

    A coupled pair gets an arrow where the skew of its activity, or a lead in time that regional
    delays do not explain, clearly tells source from target.

    Parameters
    ----------
    tr : float, optional
        Seconds between frames; by default a `RegionSeries`'s own. Only the delays depend on it.
    n_jobs : int
        The number of threads; -1 for all cores. Results do not depend on it.

    Attributes
    ----------
    coupling_ : ndarray of shape (regions, regions)
        The partial correlations: symmetric, with zeros on the diagonal.
    measurement_var_ : ndarray of shape (regions,)
        Each region's white noise (the floor of its spectrum), as a share of its variance. NaN if
        the spectrum shows no floor.
    noise_removed_ : float
        The share of that noise which was removed. It rises toward 1 with the length of the data.
    noise_status_ : str
        "removed" if at least half was. Otherwise why not: the signal is too "weak", the series
        was low-pass "filtered", or the spectrum is "flat".
    effective_frames_ : float
        The median pair's effective degrees of freedom: the independent frames that it is worth.
    widening_ : float
        The largest factor by which standard errors were widened to match the empirical null.
    delays_ : ndarray of shape (regions,)
        Each region's delay in seconds, with mean zero; positive is later. NaN without a TR.
    delays_se_ : ndarray of shape (regions,)
        The standard errors of the delays.
    skew_failure_ : str or None
        Why skew is no evidence of direction in these data, if it is none. It is a `Notice` with the
        code "coupling_varies" or "negative_skew".
    tr_ : float or None
        The TR that was used.
    warnings_ : list of str
        The fit's warnings. Each is a `Notice` with the code "noise_left_in",
        "few_effective_frames" or "errors_widened".

    Examples
    --------
    In a chain of three regions, the ends are correlated but not directly coupled:

    >>> import fmri_varme as fv
    >>> bold = fv.simulate_bold([[0, 0, 0], [0.5, 0, 0], [0, 0.5, 0]], 4800, seed=0)
    >>> model = fv.DirectCoupling(tr=bold.tr).fit(bold.series)
    >>> print(model.test(fdr=0.01).significant.astype(int))
    [[0 1 0]
     [1 0 1]
     [0 1 0]]
    """

    def __init__(self, tr: float | None = None, *, n_jobs: int | None = -1) -> None:
        self.tr = tr
        self.n_jobs = n_jobs

    def _fit(self, y: Any) -> None:
        labelled = [run for run in as_runs(y) if isinstance(run, LabelledRun)]
        runs, names = checked_runs(y)
        self.tr_ = _tr(self.tr, labelled)
        spectra = Spectra.of(runs, names)
        self._begin(spectra.coefficients.shape[1], names)
        with workers_for(self.n_jobs, self.n_features_in_) as workers:
            refuse_copies(np.vstack([spectra.coefficients.real, spectra.coefficients.imag]), names)
            timing = align(spectra)
            fit = fit_coupling(timing, _dof_share(labelled, spectra), workers)
            test = _pair_test(fit, names)
            direction = fit_direction(timing, test.significant, fit.dof, workers)
        self._timing = timing
        self._test = replace(
            test,
            direction_z=direction.z,
            clue_code=direction.clue,
            skew_z=direction.skew_z,
            lead_z=direction.lead_z,
        )
        self.coupling_ = fit.estimate
        self.effective_frames_ = fit.dof
        self.widening_ = fit.widening
        floor = timing.floor
        self.measurement_var_ = np.where(floor.found, floor.covariance.diagonal(), np.nan)
        self.noise_removed_ = fit.noise_removed
        self.noise_status_ = _noise_status(timing, fit.noise_removed)
        seconds = self.tr_ or np.nan
        self.delays_ = timing.delays * seconds
        self.delays_se_ = timing.se * seconds
        self.skew_failure_ = direction.skew_failure
        self._review(fit)

    def test(self, fdr: float = 0.05) -> PairTest:
        """Test every pair, and then the direction of those that are coupled.

        Parameters
        ----------
        fdr : float
            The false discovery rate, controlled among the pairs and again among the arrows.

        Returns
        -------
        PairTest
            Its `significant` marks the coupled pairs, and its `directed` the arrows.
        """
        check_is_fitted(self, "coupling_")
        arrays: dict[str, Any] = {k: values.copy() for k, values in self._test.arrays().items()}
        return replace(self._test, fdr=fdr, **arrays)

    def _review(self, fit: CouplingFit) -> None:
        # Noise makes a false pair only where a region lies between two others.
        selected = fit.conditioning[fit.conditioning >= 0]
        has_paths = len(np.unique(selected)) < len(selected)
        cause = _NOISE_LEFT.get(self.noise_status_)
        if cause and (has_paths or self.noise_status_ == "filtered"):
            percent = round(100 * self.noise_removed_)
            extent = f"only {percent}%" if percent else "none"
            text = (
                f"Measurement noise cannot be told from signal: {cause}. So {extent} of it was "
                "removed. Estimates are too small, and some pairs may be coupled only by way of a "
                "noisy third region."
            )
            values = {"noise_status": self.noise_status_, "noise_removed": self.noise_removed_}
            self._warn(Notice("noise_left_in", text, method="coupling", **values))
        if self.effective_frames_ < constants.FEW_DOF:
            text = (
                f"The data are worth only {self.effective_frames_:.0f} independent frames. The "
                f"p-values are approximate below {constants.FEW_DOF}: pool more runs."
            )
            values = {"effective_frames": self.effective_frames_}
            self._warn(Notice("few_effective_frames", text, method="coupling", **values))
        if self.widening_ >= constants.MAX_WIDENING:
            text = (
                f"Standard errors were widened by {self.widening_:.1f} to match the bulk of the "
                "pairs. Either most pairs are coupled, and the test assumes that few are, or "
                "denoising left little freedom. Some findings may be indirect, and many missed."
            )
            self._warn(Notice("errors_widened", text, method="coupling", widening=self.widening_))


def timing_of(model: DirectCoupling) -> Timing:
    """The delays and leads behind a fit, which an analysis records too."""
    return model._timing


def _tr(given: Any, runs: list[LabelledRun]) -> float | None:
    shortest, longest = constants.TR_RANGE
    if given is not None and not (isinstance(given, Real) and shortest <= float(given) <= longest):
        raise InputError(
            f"tr is {given!r}. Give the seconds between frames ({shortest} to {longest}), or None."
        )
    own = {f"run {number}": run.tr for number, run in enumerate(runs, 1)}
    return common_tr({"tr": None if given is None else float(given)} | own)


def _dof_share(runs: list[LabelledRun], spectra: Spectra) -> float:
    """The share of the frames' degrees of freedom that the regressors of `denoise` left.

    The mean and the drift do not count, since the spectrum shows what they removed.
    """
    n_regressors = 0.0
    for run in runs:
        steps = run.processing
        n_drift = 2 * steps.drift_cycles  # the cosines are half a cycle apart
        n_regressors += max(steps.n_regressors - constants.UNCOUNTED_REGRESSORS - n_drift, 0)
    n_frames = sum(usable.sum() for usable in spectra.usable)
    return max(1 - n_regressors / n_frames, 1 / n_frames)


def _pair_test(fit: CouplingFit, names: list[Any] | None) -> PairTest:
    """The test at the level that picks the pairs on which direction is checked and weighted."""
    return PairTest(
        "coupling",
        fit.estimate,
        fit.se,
        fit.estimate / fit.se,
        ~np.eye(len(fit.se), dtype=bool),
        constants.SCREENING_FDR,
        names=names,
        marginal_z=fit.marginal_z,
    )


def _noise_status(timing: Timing, removed: float) -> str:
    if removed >= constants.MIN_REMOVED:
        return "removed"
    if timing.spectra.low_passed:
        return "filtered"
    return "weak" if timing.floor.found else "flat"
