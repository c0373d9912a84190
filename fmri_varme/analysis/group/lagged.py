"""A group's test of lagged edges."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fmri_varme.analysis.group.cohort import Member
from fmri_varme.analysis.group.outcomes import Findings, Fitted, Model, Outcomes
from fmri_varme.analysis.methods import ROBUST
from fmri_varme.core.arrays import Bools, Floats
from fmri_varme.core.cohort.blocks import remove_leakage
from fmri_varme.core.cohort.lagged import fit_group_var
from fmri_varme.core.stats.edges import EdgeTest
from fmri_varme.display import listing

_ONE_PASS = (
    "Without the second pass, each subject's estimates are conditional on its own selected sources "
    "only. An edge that subjects share then also shows at similar sources, and small biases add "
    "up, so most findings may be false."
)
_SEVERAL_LAGS = (
    "With several lags, measurement noise is hard to tell from a region's own later lags. Where "
    "those are real, the findings can exceed the FDR: check them against a fit with one lag."
)


def lagged_findings(
    scans: Sequence[Member], regions: pd.DataFrame, model: Model, *, second_pass: bool
) -> Findings:
    """Test every edge, every module pair, and the leads beyond delays."""
    used = regions["used"].to_numpy(dtype=bool)
    tested = np.outer(used, used)
    if not all(scan.self_edges for scan in scans):
        np.fill_diagonal(tested, False)
    outcomes, notes = Outcomes(regions, tested), []
    lacking = [scan.name for scan in scans if second_pass and not scan.moments]
    second_pass = second_pass and not lacking
    arrays = _leads(scans, outcomes, model)
    if second_pass:
        values, blocks, controls = _second_pass(scans, outcomes, model)
    else:
        values = np.array([scan.estimate[:, tested].T for scan in scans])
        blocks = outcomes.block_means(values)
    fitted = Fitted.of(values, blocks, outcomes, model, widen=second_pass)
    test = EdgeTest(
        ROBUST.name,
        *fitted.matrices(),
        tested,
        model.fdr,
        names=list(regions["name"]),
        fixed_threshold=fitted.threshold(model.fdr),
        rule=ROBUST.rule,
    )
    pooled = fitted.pooled()
    if test.significant.any() or pooled.significant(model.fdr).any():
        why = f" It needs series and unedited estimates, unlike {listing(lacking)}." * bool(lacking)
        notes += [_SEVERAL_LAGS] * (scans[0].lags > 1) if second_pass else [_ONE_PASS + why]
    findings = Findings(fitted, test, pooled, arrays, notes)
    return findings.after(controls) if second_pass else findings


def _second_pass(
    scans: Sequence[Member], outcomes: Outcomes, model: Model
) -> tuple[np.ndarray, Floats, Bools]:
    """Each scan's edges and module pairs, and the controls."""
    used = outcomes.used
    common = fit_group_var([scan.moments_of("lagged", used) for scan in scans], model.question)
    if outcomes.tested.diagonal().any():  # self-coupling depends on no scale, and stays as it was
        own = np.arange(used.sum())
        for values, scan in zip(common.estimates, scans, strict=True):
            values[own, own] = scan.estimate[:, used, used].T
    distinct = ~np.eye(used.sum(), dtype=bool)
    free = 1.0 * outcomes.taken((distinct & ~common.conditioning)[None])[0]

    def means(values: np.ndarray) -> tuple[Floats, Floats]:
        return outcomes.block_means(values), outcomes.block_means(values, free)

    def response(block: int) -> tuple[Floats, Floats]:
        edges = outcomes.placed(outcomes.block == np.flatnonzero(outcomes.filled)[block]) == 1
        return means(outcomes.taken(common.response(edges[np.ix_(used, used)] & distinct)))

    values = outcomes.taken(common.estimates)
    return values, remove_leakage(*means(values), response, model.question), common.conditioning


def _leads(scans: Sequence[Member], outcomes: Outcomes, model: Model) -> dict[str, Floats]:
    # The check against delays compares signs, and an overall test has none.
    if model.design.n_tested > 1 or not all("lead" in scan.first_pass() for scan in scans):
        return {}
    leads = np.array(
        [scan.first_pass()["lead"][outcomes.once].astype(np.float16) for scan in scans]
    )
    return {"lead_z": outcomes.placed(model.fit(model.by_row(leads)).z)}
