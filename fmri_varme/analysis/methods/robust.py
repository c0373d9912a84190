"""Our instrumental-variable method. robust_steps.py has its statistics."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from fmri_varme.analysis.methods.base import EstimatorMethod, step_up_sentence
from fmri_varme.analysis.records import SubjectSummary

if TYPE_CHECKING:
    import pandas as pd

    from fmri_varme.analysis.design.model import Cohort, GroupStep
    from fmri_varme.analysis.scan import Options, Scan, Step
    from fmri_varme.core.cohort.store import Moments


class Robust(EstimatorMethod):
    name = "robust"
    directed = True
    lagged = True
    uses_delays = True
    matrices = ("robustEstimate", "the debiased estimate"), ("robustZ", "the robust statistic")

    title = "Robust test"
    credit = "Our own extension: instrumental variables with Benjamini-Hochberg"
    origin = "The robust test is our own."
    finding = "lagged edge"
    estimate_name = "coefficient"
    caveat = (
        "The robust test allows for regions that fluctuate together and differ in noise.",
        "A scan holds little evidence about single edges, so finding few does not show that there "
        "are few. It does not allow for regional delays, so more data bring false edges as well "
        "as true ones. The pooled module test also sees effects too weak for any one edge, and "
        "has no check against delays.",
    )

    def estimator(self, options: Options) -> Any:
        from fmri_varme.core.robust.robust_var import RobustVAR

        return RobustVAR(lags=options.lags, n_jobs=options.n_jobs)

    def is_inconsistent(self, scan: Scan) -> bool:
        from fmri_varme.analysis.methods.defaults import z_is_ratio

        return not z_is_ratio(scan.findings[self.name].test)

    def least_numbers(self, regions: int, frames: int, lags: int) -> int:
        instruments = regions * (lags + 1)
        return 8 * regions * lags * instruments + frames * (3 * instruments + 4 * regions)

    def arrays(self, model: Any) -> dict[str, Any]:
        return {
            "transition": model.transition_,
            "state_cov": (model.state_cov_ + model.state_cov_.T) / 2,  # symmetric to the last digit
            "measurement_var": model.measurement_var_,
        }

    def pool(self, model: Any, test: Any, member: Any) -> Any:
        from fmri_varme.analysis.methods import robust_steps

        return robust_steps.pool(model, test, member)

    def difference(self, scans: Sequence[Scan], regions: pd.DataFrame) -> Step:
        from fmri_varme.analysis.methods import robust_steps

        return robust_steps.difference(scans, regions)

    def group_moments(self, scan: Scan, *, second_pass: bool) -> dict[str, Moments]:
        from fmri_varme.analysis.methods import robust_steps

        return robust_steps.group_moments(scan, self.test, second_pass=second_pass)

    def group(self, cohort: Cohort) -> GroupStep:
        from fmri_varme.analysis.methods import robust_steps

        return robust_steps.group(cohort)

    def sentence(self, summary: SubjectSummary) -> str:
        text = (
            "The robust test, an extension of fmri_varme's own, allowed for correlated innovations "
            "and a measurement variance per region, and estimated each edge by instrumental "
            f"variables. {step_up_sentence(summary.settings.fdr)}."
        )
        if summary.counts[self.name].has_modules:
            text += " Its statistics were also pooled within each ordered pair of modules."
        return text

    def difference_sentence(self, sides: Sequence[SubjectSummary], *, equal_noise: bool) -> str:
        if not equal_noise:
            return ""
        return (
            "Both scans were fitted again on their common regions, each target with the "
            "conditioning set chosen in either scan. Estimates were rescaled to the scans' mean "
            "share of measurement noise in each region, whose uncertainty joined the standard "
            "errors."
        )

    def group_phrase(self, lags: int) -> str:
        return (
            "as a vector autoregression with measurement error (Lyu, Kang and Li, 2023) of order "
            f"{lags}, with each edge estimated by instrumental variables, an extension of "
            "fmri_varme's own"
        )
