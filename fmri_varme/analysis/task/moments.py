"""What a group keeps of each side of a task contrast."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from fmri_varme.analysis.delays import with_timing
from fmri_varme.analysis.methods import CORRELATION, COUPLING, Method
from fmri_varme.analysis.scan import Options, Scan
from fmri_varme.analysis.task.blocks import in_blocks
from fmri_varme.analysis.task.result import TaskContrast
from fmri_varme.core.cohort.coupling import scaled_moments
from fmri_varme.core.cohort.store import Moments
from fmri_varme.core.task.contrast import side_as_fisher_z
from fmri_varme.errors import InputError


def side_moments(
    contrast: TaskContrast, side: int, methods: Sequence[Method], name: str, *, second_pass: bool
) -> tuple[dict[str, dict[str, Moments]], dict[str, Moments], dict[str, InputError]]:
    """The moments of each method, those of none, and why a method cannot be served.

    A side's are linear in the data's covariance, so unequal sides have no bias between them.
    """
    arrays, task = contrast.arrays, contrast.task
    covariance, departures = arrays["covariance"], arrays["departures"]
    fisher_z = side_as_fisher_z(covariance, departures[side])
    np.fill_diagonal(fisher_z, np.nan)
    of_scan = covariance, arrays["noise"], task.effective_frames, task.floor_dof
    # The two sides straddle the whole scan's covariance, which is known far better than either.
    half = (departures[side] - departures[1 - side]) / 2
    coupling = {"covariance": scaled_moments(*of_scan), "side": scaled_moments(*of_scan, half)}
    known = {CORRELATION.name: {"own": Moments({"estimate": fisher_z})}, COUPLING.name: coupling}
    shared = {CORRELATION.name: Moments({"r": covariance, "fisher_z": fisher_z})}
    if COUPLING.name not in [method.name for method in methods]:
        shared |= coupling  # the check of lagged edges needs it all the same
    by_method = {}
    failures = {}
    for method in methods:
        by_method[method.name] = known.get(method.name, {})
        if method.name in known:
            continue
        try:
            blocks = _blocks(contrast, side, method, name)
            by_method[method.name] = method.group_moments(blocks, second_pass=second_pass)
        except InputError as error:
            if method is methods[0]:
                raise
            failures[method.name] = error
            continue
        with suppress(InputError):
            lead = with_timing(blocks)[1]["lead"]
            shared["lead"] = Moments({"lead": lead[np.ix_(blocks.used, blocks.used)]})
    return by_method, shared, failures


def _blocks(contrast: TaskContrast, side: int, method: Method, name: str) -> Scan:
    if method.name not in contrast.findings:
        why = contrast.task.why_no_lags or "Make the contrast again with that method."
        raise InputError(f"{name} has no {method.name} test. {why}")
    options = Options(contrast.test.fdr, contrast.task.settings.lags)
    return Scan(
        in_blocks(contrast.runs, contrast.arrays, side), contrast.regions, options, name=name
    )
