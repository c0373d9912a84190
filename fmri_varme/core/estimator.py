"""What all the estimators share."""

import warnings
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning

from fmri_varme.core.arrays import Floats, check_count, spectral_radius, with_lag_axis
from fmri_varme.core.frames import Frames, prepare
from fmri_varme.core.robust.prediction import choose_lags
from fmri_varme.errors import FitWarning


class NotConvergedWarning(FitWarning, ConvergenceWarning):
    """The iteration limit was reached. Filters for scikit-learn's warning catch this one too."""


class VAREstimator(BaseEstimator):
    """Prepares the series, and keeps the warnings of a fit in ``warnings_``."""

    standardize: bool
    transition_: Floats

    def _prepare(self, y: Any, lags: Any = 1) -> Frames:
        if isinstance(lags, str) and lags == "cv":
            lags = choose_lags(y).lags
        check_count("lags", lags)
        self.lags_ = int(lags)
        frames = prepare(y, standardize=self.standardize, lags=lags)
        self.n_features_in_ = frames.n_regions
        self.n_pairs_ = len(frames.with_history(lags))
        self.warnings_: list[str] = []
        self.__dict__.pop("feature_names_in_", None)
        if frames.names is not None:
            self.feature_names_in_ = np.array(frames.names, dtype=object)
        return frames

    def _warn(self, message: str, category: type[FitWarning] = FitWarning) -> None:
        self.warnings_.append(message)
        warnings.warn(message, category, stacklevel=4)

    def _warn_if_unstable(self) -> None:
        # Any norm bounds the spectral radius, and these cost nothing beside the eigenvalues.
        size = np.abs(with_lag_axis(self.transition_)).sum(axis=0)
        if min(size.sum(axis=0).max(), size.sum(axis=1).max()) < 1:
            return
        if (radius := spectral_radius(self.transition_)) >= 1:
            self._warn(
                f"The estimate is unstable (spectral radius {radius:.3f}), and the tests assume "
                "a stationary series. Remove drifts and trends first."
            )
