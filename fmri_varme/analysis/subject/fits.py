"""The first step of an analysis: each method's estimator, fitted and tested."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from fmri_varme.analysis.methods import COUPLING, Method, Options
from fmri_varme.analysis.network import module_members
from fmri_varme.analysis.subject.inputs import pooled_regions
from fmri_varme.core.arrays import check_count
from fmri_varme.core.coupling.delays import Timing
from fmri_varme.core.coupling.direct_coupling import timing_of
from fmri_varme.core.frames import prepare
from fmri_varme.core.robust.prediction import choose_lags
from fmri_varme.imaging.series import RegionSeries


class Fits:
    """One subject's fits and tests, on the regions that all runs can use."""

    def __init__(
        self,
        runs: Sequence[RegionSeries],
        methods: Sequence[Method],
        options: Options,
        tell: Callable[[str], object],
    ) -> None:
        self.runs, self.methods, self._tell = tuple(runs), methods, tell
        self.regions, self.notes = pooled_regions(runs)
        self.used = self.regions["used"].to_numpy(dtype=bool)
        lags, self.lag_choice = self._choose_lags(options.lags)
        self.options = replace(options, lags=lags)
        self.frames = prepare(runs, standardize=True, lags=lags)
        self._models: dict[str, Any] = {}
        self.tests = {m.name: m.test(self.model(m), self.options) for m in methods}
        self.timing = timing_of(self.model(COUPLING)) if COUPLING in methods else Timing.of(runs)
        member = module_members(self.regions)[self.used]
        tell("Testing module pairs")
        self.pooled = {
            m.name: m.pool(self.model(m), self.tests[m.name], member) for m in methods if m.pooled
        }

    def model(self, method: Method) -> Any:
        """A method's estimator, which is fitted the first time that it is asked for."""
        if method.name not in self._models:
            self._tell(f"Fitting the {method.name} model")
            self._models[method.name] = method.estimator(self.options).fit(self.runs)
        return self._models[method.name]

    def _choose_lags(self, lags: Any) -> tuple[int, dict[str, Any] | None]:
        if not (isinstance(lags, str) and lags == "cv"):
            check_count("lags", lags)
            return int(lags), None
        self._tell("Choosing the number of lags")
        choice = choose_lags(self.runs)
        return choice.lags, {"r2": choice.r2.tolist(), "se": choice.se.tolist()}
