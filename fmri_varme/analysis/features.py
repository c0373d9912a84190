"""`ConnectivityFeatures`: from subjects' series to a table for scikit-learn."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted

from fmri_varme.analysis.agreement import check_same_atlas
from fmri_varme.analysis.methods import REGISTRY, Method
from fmri_varme.analysis.network import module_groups, module_members, spread_out
from fmri_varme.analysis.scan import Options, Scan
from fmri_varme.analysis.subject.inputs import as_series, pooled_regions
from fmri_varme.core.arrays import Bools, Floats, check_count
from fmri_varme.core.frames import looks_low_passed, tr_of
from fmri_varme.core.threads import workers_for
from fmri_varme.display import listing
from fmri_varme.errors import DataWarning, FitWarning, InputError, Notice, notice_of, reworded
from fmri_varme.imaging.atlases.atlas import Atlas, load_atlas
from fmri_varme.imaging.series import RegionSeries

_CHOICES = {
    "level": ("edges", "pairs", "modules", "delays"),
    "statistic": ("estimate", "z"),
}
_ATLAS_COLUMNS = ["name", "x", "y", "z", "module", "module_name"]
_LOW_PASSED = Notice(
    "low_passed", "The series looks low-pass filtered, which breaks the lagged model."
)
_ROUNDING = 1e-9  # frames

Runs = tuple[RegionSeries, ...]


class ConnectivityFeatures(TransformerMixin, BaseEstimator):
    """Turn each subject's series into a row of named connectivity features.

    A row depends on that subject's series alone, and `fit` learns only which regions there are.
    So nothing leaks between subjects, and the features can be computed once, before
    cross-validation. No threshold is applied.

    Parameters
    ----------
    method : {"robust", "published", "coupling", "correlation"}
        Our lagged model (`RobustVAR`), the paper's (`SparseVAR`), whose estimates are sparse, the
        same-frame coupling (`DirectCoupling`), or Pearson's r.
    level : {"edges", "pairs", "modules", "delays"}
        "edges" gives a feature per ordered pair of regions, named ``"source -> target"``. "pairs"
        gives the mean of the two directions, named ``"a -- b"``. The coupling has no direction,
        so both give its pairs. "modules" gives the mean over each module pair. "delays" gives
        each region's delay in seconds, whatever the method, and needs a TR.
    statistic : {"estimate", "z"}
        The estimate, or its test statistic, which grows with the length of the series.
    lags : int
        Of a lagged method. With several, the estimate is their sum and z their joint test's.
    atlas : str, path, DataFrame or Atlas, optional
        Names and modules for plain arrays.
    tr : float, optional
        Seconds between frames, for series that do not hold it.
    fill_value : float
        Stands for a value that could not be estimated, with a warning: those of a region that is
        empty or flat in a subject, and the delay of one that is correlated with no other. Use NaN
        to leave them to an imputer. A module pair's mean is over its estimated entries.
    n_jobs : int, optional
        Subjects to fit at once; -1 for all cores. Results do not depend on it.

    Attributes
    ----------
    regions_ : DataFrame
        The ``name``, place and ``module`` of the regions that every subject must have.
    tr_ : float or None
        The first TR that `fit` met.

    See Also
    --------
    analyze : One subject's estimates with their tests.
    group_test : Which connections go with a variable.

    Examples
    --------
    >>> import fmri_varme as fv
    >>> subjects = [fv.simulate_bold("planted", 600, n_regions=4, seed=s).series for s in range(3)]
    >>> features = fv.ConnectivityFeatures("robust", "edges")
    >>> features.fit_transform(subjects).shape
    (3, 12)
    >>> features.get_feature_names_out()[:2].tolist()
    ['region_002 -> region_001', 'region_003 -> region_001']
    """

    def __init__(
        self,
        method: str = "robust",
        level: str = "edges",
        *,
        statistic: str = "estimate",
        lags: int = 1,
        atlas: Any = None,
        tr: float | None = None,
        fill_value: float = 0.0,
        n_jobs: int | None = None,
    ) -> None:
        self.method = method
        self.level = level
        self.statistic = statistic
        self.lags = lags
        self.atlas = atlas
        self.tr = tr
        self.fill_value = fill_value
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the subjects, and record their regions. Nothing is estimated.

        Parameters
        ----------
        X : list, or array of shape (subjects, frames, regions)
            Per subject, a `RegionSeries`, an array or DataFrame of shape (frames, regions), or a
            list of such runs, which are pooled. Lengths may differ. A row of NaN is censored.
        y : optional
            Ignored.

        Returns
        -------
        ConnectivityFeatures
            This transformer.
        """
        self._check_settings()
        first, tr = None, None
        for name, runs, regions, _ in self._subjects(X):
            first = regions if first is None else first
            check_same_atlas(first, regions, ("X[0]", name))
            tr = tr or tr_of(runs)
        assert first is not None
        if self.level == "modules" and first["module"].isna().all():
            raise InputError(
                'level="modules" needs regions that have modules. Give an atlas with a module '
                "column, or series that were read with one."
            )
        self.regions_, self.tr_ = first.filter(_ATLAS_COLUMNS), tr
        return self

    def transform(self, X: Any) -> Floats:
        """Estimate each subject's connectivity.

        Parameters
        ----------
        X : list, or array of shape (subjects, frames, regions)
            As in `fit`, with the same regions in the same order.

        Returns
        -------
        ndarray of shape (subjects, features)
            Or a DataFrame, after ``set_output(transform="pandas")``.
        """
        check_is_fitted(self, "regions_")
        self._check_settings()
        options = Options(lags=self.lags, n_jobs=1)
        tasks = []
        notes = {}
        trs = {"fit": self.tr_}
        for name, runs, regions, notes[name] in self._subjects(X):
            check_same_atlas(self.regions_, regions, ("The fitted subjects", name))
            trs[name] = tr_of(runs)
            tasks.append(delayed(self._row)(Scan(runs, regions, options, name=name)))
        rows, fit_notes = zip(*Parallel(n_jobs=self.n_jobs)(tasks), strict=True)
        table = np.array(rows)
        _warn_once(notes, DataWarning)
        _warn_once(dict(zip(notes, fit_notes, strict=True)), FitWarning)
        if self.level != "delays" and self._method.lagged:
            _warn_of_trs(trs)
        if (missing := ~np.isfinite(table)).any():
            who = listing([name for name, row in zip(notes, missing, strict=True) if row.any()])
            text = (
                f"{missing.sum():,} of {table.size:,} values could not be estimated, and were set "
                f"to {self.fill_value:g} (fill_value). They belong to {who}."
            )
            notice = Notice("features_filled", text, n_values=missing.sum())
            warnings.warn(notice, DataWarning, stacklevel=3)
        return np.where(missing, self.fill_value, table)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns that `transform` gives.

        Parameters
        ----------
        input_features : optional
            Ignored: the names come from the regions.

        Returns
        -------
        ndarray of str, of shape (features,)
            ``"source -> target"``, or ``"a -- b"`` without a direction, of regions or of modules.
            For delays, the regions' names.
        """
        check_is_fitted(self, "regions_")
        names = list(self.regions_["name"])
        if self.level == "delays":
            return np.array(names, dtype=object)
        if self.level == "modules":
            names = module_groups(self.regions_)[0]
        form = "{1} -> {0}" if self._ordered else "{0} -- {1}"
        cells = np.argwhere(self._cells()).tolist()
        return np.array([form.format(names[i], names[j]) for i, j in cells], dtype=object)

    @property
    def _method(self) -> Method:
        return REGISTRY[self.method]

    @property
    def _ordered(self) -> bool:
        return self._method.directed and self.level != "pairs"

    def _cells(self) -> Bools:
        """The entries of the regions' or the modules' matrix that are features."""
        cells = ~np.eye(len(self.regions_), dtype=bool)
        if self.level == "modules":
            member = module_members(self.regions_)
            cells = member.T @ cells @ member > 0  # a module of one region has nothing within
        return cells if self._ordered else np.triu(cells)

    def _check_settings(self) -> None:
        for name, choices in ({"method": tuple(REGISTRY)} | _CHOICES).items():
            if (value := getattr(self, name)) not in choices:
                raise InputError(f"{name} is {value!r}. Choose one of {choices}.")
        check_count("lags", self.lags)
        if not isinstance(self.fill_value, Real):
            raise InputError(f"fill_value is {self.fill_value!r}. Give a number, or NaN.")

    def _subjects(self, X: Any) -> Iterator[tuple[str, Runs, pd.DataFrame, list[str]]]:
        """Each subject's name in messages, runs, regions, and notes on the data."""
        listed = isinstance(X, list | tuple | pd.Series) or (
            isinstance(X, np.ndarray) and (X.ndim > 2 or (X.ndim == 1 and X.dtype == object))
        )
        if not listed or not len(X):
            raise InputError(
                "X must be a list with a series, or a list of runs, for each subject. For one "
                "subject give [series]."
            )
        atlas = None if self.atlas is None else load_atlas(self.atlas)
        for number, series in enumerate(X):
            with _about(name := f"X[{number}]") as notes:
                runs = self._runs(series, atlas)
                regions, more = pooled_regions(runs)
            yield name, runs, regions, notes + more

    def _runs(self, series: Any, atlas: Atlas | None) -> Runs:
        runs = as_series(series, atlas, self.tr)
        if self.level == "delays" and tr_of(runs) is None:
            raise InputError("Delays are in seconds, and this series has no TR. Give tr.")
        return runs

    def _row(self, scan: Scan) -> tuple[Floats, list[str]]:
        """One subject's features, with NaN for what has no estimate, and the fit's warnings."""
        with _about(scan.name) as notes, workers_for(1, 1):
            values = spread_out(self._estimates(scan), scan.used)
        if self.level == "delays":
            return values, notes
        np.fill_diagonal(values, np.nan)
        if self.level == "pairs":
            values = (values + values.T) / 2
        if self.level == "modules":
            member, known = module_members(self.regions_), np.isfinite(values)
            sums, counts = (member.T @ v @ member for v in (np.where(known, values, 0), known))
            values = sums / np.where(counts > 0, counts, np.nan)
        return values[self._cells()], notes

    def _estimates(self, scan: Scan) -> Floats:
        if self.level == "delays":
            timing = scan.timing
            # A region that is correlated with no other stays at the prior's zero, but for rounding
            # error, which a scaler would blow up.
            delays = np.where(np.abs(timing.delays) > _ROUNDING, timing.delays, np.nan)
            return delays / timing.se if self.statistic == "z" else delays * tr_of(scan.runs)
        if self._method.lagged and looks_low_passed(scan.frames):
            warnings.warn(_LOW_PASSED, FitWarning, stacklevel=1)
        return getattr(self._method.test(scan).joint, self.statistic)


@contextmanager
def _about(name: str) -> Iterator[list[str]]:
    """Name the subject in an error, and collect warnings, which a worker process would lose."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        for category in (DataWarning, FitWarning):
            warnings.simplefilter("always", category)
        try:
            yield notes
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
    notes += [notice_of(warning.message) for warning in caught]


def _warn_once(notes: dict[str, list[str]], category: type[Warning]) -> None:
    """One warning for a cohort, with what the first subject concerned was told."""
    if who := [name for name, own in notes.items() if own]:
        first = notes[who[0]]
        text = f"{len(who)} of {len(notes)} subjects gave warnings ({listing(who, 3)}). {who[0]}: "
        warnings.warn(reworded(first[0], text + " ".join(first), subjects=who), category, 4)


def _warn_of_trs(trs: dict[str, float | None]) -> None:
    known = {tr: name for name, tr in trs.items() if tr is not None}
    if known and max(known) > 1.01 * min(known):
        low, high = (f"{tr:g} s ({known[tr]})" for tr in (min(known), max(known)))
        text = (
            f"The TR runs from {low} to {high}, so a lag means different times. A model can learn "
            "the TR from these features: use subjects of one TR, or the coupling."
        )
        warnings.warn(Notice("features_mix_trs", text, trs=sorted(known)), DataWarning, 4)
