"""Whether two subjects' task contrasts differ."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fmri_varme.analysis.agreement import common_regions, differences
from fmri_varme.analysis.comparison_result import Comparison
from fmri_varme.analysis.distance import among, compared_distance, far_enough, recorded
from fmri_varme.analysis.methods import Method
from fmri_varme.analysis.network import spread_out
from fmri_varme.analysis.protocol import versions
from fmri_varme.analysis.scan import Findings
from fmri_varme.analysis.task.result import TaskContrast, check_same_sides, check_unedited
from fmri_varme.core.arrays import Floats
from fmri_varme.core.stats.edges import EdgeTest
from fmri_varme.core.stats.inference import STEP_UP, Estimate
from fmri_varme.core.stats.pairs import tested
from fmri_varme.errors import InputError, reworded, warn_of_data


def compare_contrasts(
    first: TaskContrast,
    second: TaskContrast,
    names: tuple[str, str],
    only: Method | None,
    fdr: float | None,
    min_distance: float | None,
) -> Comparison:
    """Wald's test of the first contrast minus the second, by each method that both hold."""
    contrasts = dict(zip(names, (first, second), strict=True))
    check_same_sides({name: contrast.labels for name, contrast in contrasts.items()})
    for name, contrast in contrasts.items():
        check_unedited(contrast, name)
    regions, notices = common_regions([first.regions, second.regions], names)
    notices += differences({name: contrast.task.inputs for name, contrast in contrasts.items()})
    level = first.test.fdr if fdr is None else fdr
    shared = [
        name
        for name, found in first.findings.items()
        if name in second.findings and (only is None or name == only.name)
        if found.test.se is not None and second.findings[name].test.se is not None
    ]
    if not shared:
        raise InputError(
            f"{names[0]} and {names[1]} share no {only.name if only else 'such'} test with "
            "standard errors. Make both contrasts with the same method, and one lag."
        )
    distance = compared_distance(min_distance, [first.min_distance, second.min_distance])
    far = far_enough(regions, distance)
    findings = {
        name: Findings(among(_wald(name, first, second, regions, level), far)) for name in shared
    }
    side_tests = {}
    for name, found in findings.items():
        one, other = (
            among(replace(own.findings[name].test, fdr=level), far) for own in (first, second)
        )
        side_tests[name] = one.restricted(found.test.tested), other.restricted(found.test.tested)
    warn_of_data(notices)
    for name, contrast in contrasts.items():
        notices += [reworded(text, f"{name}: {text}", scan=name) for text in contrast.warnings]
    details = {
        "settings": {"fdr": level, "lags": first.task.settings.lags, **recorded(distance)},
        "versions": versions(),
        "sides": [first.summary(), second.summary()],
    }
    default = findings.pop(shared[0]).test
    return Comparison(regions, names, default, side_tests, None, details, tuple(notices), findings)


def _wald(
    name: str, first: TaskContrast, second: TaskContrast, regions: pd.DataFrame, fdr: float
) -> EdgeTest:
    """z = (a - b) / sqrt(se_a² + se_b²), for correlations on Fisher's scale."""
    one, other = first.findings[name].test, second.findings[name].test
    a, a_se = _linear(first, name)
    b, b_se = _linear(second, name)
    assert one.se is not None and other.se is not None  # noqa: PT018
    difference = Estimate(
        name,
        one.estimate - other.estimate,
        np.hypot(one.se, other.se),
        (a - b) / np.hypot(a_se, b_se),
        one.tested & other.tested,
    )
    return replace(tested(difference, one.ordered, STEP_UP, fdr), names=list(regions["name"]))


def _linear(contrast: TaskContrast, name: str) -> tuple[Floats, Floats]:
    test = contrast.findings[name].test
    if test.ordered:
        return test.estimate, np.asarray(test.se)
    used = contrast.regions["used"].to_numpy(dtype=bool)
    return spread_out(contrast.arrays[f"{name}_difference"], used), contrast.arrays[f"{name}_se"]
