"""A group's test of coupled pairs, and of their direction."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from fmri_varme.analysis.group.cohort import Member
from fmri_varme.analysis.group.outcomes import Findings, Fitted, Model, Outcomes
from fmri_varme.analysis.methods import COUPLING
from fmri_varme.analysis.network import module_members, spread_out
from fmri_varme.core.arrays import Bools, Floats
from fmri_varme.core.cohort.arrows import fit_group_direction
from fmri_varme.core.cohort.coupling import GroupCoupling, fit_group_coupling
from fmri_varme.core.coupling.constants import MIN_REMOVED
from fmri_varme.core.stats.pairs import CLUES, PairTest
from fmri_varme.core.stats.thresholds import benjamini_hochberg, two_sided_p
from fmri_varme.display import listing
from fmri_varme.errors import InputError


def coupled_findings(scans: Sequence[Member], regions: pd.DataFrame, model: Model) -> Findings:
    """Test every pair and every module pair, and then the direction of those that are coupled."""
    if lacking := [scan.name for scan in scans if not scan.moments]:
        raise InputError(
            f"{listing(lacking)} hold(s) no series, which a group test of coupling needs. Analyse "
            "again."
        )
    used = regions["used"].to_numpy(dtype=bool)
    outcomes = Outcomes(regions, np.outer(used, used) & ~np.eye(len(used), dtype=bool), False)
    common = fit_group_coupling([scan.moments_of("coupling", used) for scan in scans])
    values, plain = outcomes.taken(common.partial()), outcomes.taken(common.marginal())
    each = _Statistics(values, plain, model)
    means = outcomes.block_means(values)
    blocks = _Statistics(means, outcomes.block_means(plain), model)
    del plain
    fitted = Fitted.of(values[..., None], means[..., None], outcomes, model, widen=True)
    test = PairTest(
        COUPLING.name,
        *fitted.matrices(),
        outcomes.tested,
        model.fdr,
        names=list(regions["name"]),
        fixed_threshold=fitted.threshold(model.fdr),
        marginal_z=outcomes.placed(each.veto(fitted.each.z)),
    )
    if test.fixed_threshold is None:
        # One subject's two-stage rule spends the whole level, and leaves none for small biases.
        found = benjamini_hochberg(test.direct_p[outcomes.once], model.fdr)
        test = replace(test, decided=outcomes.placed(found) == 1)
    pooled = fitted.pooled(_same_sign_p(fitted.blocks.z, blocks.veto(fitted.blocks.z)))
    findings = Findings(fitted, test, pooled, notes=_noise_notes(common, scans))
    coupled = benjamini_hochberg(each.direct_p, model.fdr)
    coupled = test.significant if model.is_mean else outcomes.placed(coupled) == 1
    findings, failure = _with_direction(findings, scans, model, coupled, np.sign(each.plain_z))
    return findings.after(common.conditioning, noise_removed=common.removed, skew_failure=failure)


class _Statistics:
    """What decides, beside the effect on a partial correlation, whether it is a finding."""

    def __init__(self, partial: np.ndarray, plain: np.ndarray, model: Model) -> None:
        z, self.plain_z = model.mean_z(partial), model.mean_z(plain)
        self.direct_p = np.maximum(two_sided_p(z), _same_sign_p(z, self.plain_z))
        self._plain_effect = None if model.is_mean else model.fit(model.by_row(plain)).z

    def veto(self, z: Floats) -> Floats:
        """A statistic that must have the sign of `z`, so that two sources of one target drop out.

        For the mean it is the plain correlation's. For an effect, either the plain correlation
        shows it too, or the pair is coupled on average.
        """
        if self._plain_effect is None:
            return self.plain_z
        coupled = -special.ndtri(self.direct_p.clip(1e-300))
        return np.sign(z) * np.maximum(coupled, np.sign(z) * self._plain_effect)


def _same_sign_p(z: Floats, veto: Floats) -> Floats:
    return special.ndtr(-veto * np.sign(z))


def _with_direction(
    findings: Findings, scans: Sequence[Member], model: Model, coupled: Bools, sign: Floats
) -> tuple[Findings, str | None]:
    """Add the mean's arrows, or the effect on the lean of the pairs that are `coupled`."""
    outcomes = findings.fitted.outcomes
    used = outcomes.used
    clues = [scan.moments_of("clues", used) for scan in scans]
    inner = np.ix_(used, used)
    signs = np.nan_to_num(outcomes.placed(sign))[inner]
    arrows = fit_group_direction(clues, coupled[inner], signs, model.mean_z)
    mean, leans = arrows.direction, model.by_row(arrows.per_scan())
    clue = spread_out(mean.clue, used, 0)
    assert isinstance(findings.test, PairTest)
    test = replace(findings.test, direction_z=spread_out(mean.z, used), clue_code=clue)
    if model.is_mean:
        test = replace(
            test, skew_z=spread_out(mean.skew_z, used), lead_z=spread_out(mean.lead_z, used)
        )
    else:
        z = outcomes.placed(model.fit(leans).z, -1)
        test = replace(test, direction_z=z, clue_code=clue * coupled, called=np.zeros_like(coupled))
    # Per module pair, the lean toward the earlier module of its coupled pairs that have a clue.
    module = module_members(outcomes.regions).argmax(axis=1)
    first, second = np.nonzero(outcomes.once)
    spoken = (coupled & (clue > CLUES.index("conflict")))[outcomes.once]
    weights = np.sign(module[second] - module[first]) * spoken
    block_z = model.fit(outcomes.block_means(leans, weights)).z
    block_z[~np.isin(np.flatnonzero(outcomes.filled), outcomes.block[weights != 0])] = np.nan
    arrays = {"module_direction_z": outcomes.placed(block_z, -1, blocks=True)}
    return replace(findings, test=test, arrays=arrays), mean.skew_failure


def _noise_notes(common: GroupCoupling, scans: Sequence[Member]) -> list[str]:
    if not common.has_floor.all():
        names = [scan.name for scan, has in zip(scans, common.has_floor, strict=True) if not has]
        who = "any scan" if len(names) == len(scans) else listing(names)
        return [
            f"Measurement noise cannot be told from signal in {who}, whose spectrum is flat or "
            "low-pass filtered. Some pairs may be coupled only by way of a noisy third region, and "
            "a difference in noise can pass for an effect."
        ]
    if common.removed < MIN_REMOVED:
        return [
            f"Only {common.removed:.0%} of the group's mean measurement noise could be removed, so "
            "some pairs may be coupled only by way of a noisy third region."
        ]
    return []
