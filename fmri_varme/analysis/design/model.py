"""The linear model across subjects, applied to edges or pairs and to their module pairs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fmri_varme.analysis.design.table import Design
from fmri_varme.analysis.distance import far_enough
from fmri_varme.analysis.network import module_members
from fmri_varme.analysis.scan import Step
from fmri_varme.core.arrays import Bools, Floats, Ints
from fmri_varme.core.cohort import constants
from fmri_varme.core.cohort.contrast import GroupContrast
from fmri_varme.core.cohort.store import OnDisk, Stored, set_aside
from fmri_varme.core.stats import unequal
from fmri_varme.core.stats.edges import EdgeTest
from fmri_varme.core.stats.inference import Estimate
from fmri_varme.core.stats.pairs import tested
from fmri_varme.core.stats.pooling import Pooled
from fmri_varme.core.stats.regression import Effects, fit_effect
from fmri_varme.core.stats.thresholds import two_sided_p
from fmri_varme.errors import Notice


@dataclass(frozen=True, eq=False)
class Model:
    """A design, and how it is tested. With `paired`, scans are all the first, then the second."""

    design: Design
    fdr: float
    n_permutations: int = 0
    seed: int = 0
    paired: bool = False

    @property
    def is_mean(self) -> bool:
        """Whether it tests the mean of the scans themselves."""
        is_constant = self.design.n_tested == 1 and not np.ptp(self.design.matrix[:, -1])
        return is_constant and not self.paired

    @property
    def contrast(self) -> GroupContrast:
        """What the second pass needs of it."""
        return GroupContrast(self.design.matrix, self.design.n_tested, paired=self.paired)

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """From a value per scan to one per row of the design."""
        return np.subtract(*np.split(values, 2)) if self.paired else values

    def second(self, values: np.ndarray) -> np.ndarray | OnDisk | None:
        """Of a value per scan, a copy of the second condition's, if there are two."""
        return set_aside(np.split(values, 2)[1]) if self.paired else None

    def fit(self, rows: np.ndarray, *, permuted: bool = False) -> Effects:
        """The effect on (rows, outcomes) or (rows, outcomes, lags) values."""
        design = self.design
        count = self.n_permutations if permuted else 0
        return fit_effect(
            np.atleast_3d(rows), design.matrix, count, design.families, self.seed, design.n_tested
        )

    def mean_z(self, values: np.ndarray) -> Floats:
        """The z of the mean of (scans, outcomes) values."""
        if self.is_mean:
            return self.fit(values).z
        rows = np.add(*np.split(values, 2)) if self.paired else values
        return fit_effect(rows[..., None], np.ones((len(rows), 1)), 0, self.design.families).z


@dataclass(frozen=True, eq=False)
class CohortScan:
    """What one method kept of one scan, on the regions that the whole cohort uses."""

    name: str  # for messages
    moments: Mapping[str, Stored]


@dataclass(frozen=True, eq=False)
class Cohort:
    """What a method's group step is given."""

    scans: Sequence[CohortScan]
    regions: pd.DataFrame
    model: Model
    lags: int = 1
    self_edges: bool = False
    second_pass: bool = True  # whether it was asked for
    min_distance: float = 0.0

    @cached_property
    def used(self) -> Bools:
        """The regions that every scan can use."""
        return self.regions["used"].to_numpy(dtype=bool)

    def outcomes(self, entries: Bools, *, directed: bool) -> "Outcomes":
        """Those of the (p, p) `entries` whose regions are far enough apart to be tested."""
        tested = entries & far_enough(self.regions, self.min_distance)
        return Outcomes(self.regions, tested, directed)


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The entries of a (p, p) matrix that are `tested`; unless `directed`, of its upper half."""

    regions: pd.DataFrame
    tested: Bools
    directed: bool

    @cached_property
    def once(self) -> Bools:
        """Each outcome's place."""
        return self.tested if self.directed else np.triu(self.tested, 1)

    @cached_property
    def block(self) -> Ints:
        """Each outcome's module pair, as a flat place in a matrix of modules."""
        member = module_members(self.regions)
        ends = member.argmax(axis=1)[np.array(np.nonzero(self.once))]
        first, second = ends if self.directed else np.sort(ends, axis=0)
        return first * member.shape[1] + second

    @cached_property
    def filled(self) -> Bools:
        """The module pairs that have outcomes."""
        size = module_members(self.regions).shape[1]
        return np.isin(np.arange(size**2), self.block).reshape(size, size)

    def to_vectors(self, matrices: np.ndarray) -> np.ndarray:
        """From (scans, used, used, ...) matrices to (scans, outcomes, ...)."""
        used = self.regions["used"].to_numpy(dtype=bool)
        return matrices[:, self.once[np.ix_(used, used)]]

    def to_matrix(self, values: np.ndarray, *, sign: int = 1, blocks: bool = False) -> Floats:
        """From a value per outcome, or per filled module pair, to a matrix with NaN elsewhere.

        A pair has `sign` times its value below the diagonal.
        """
        where = self.filled if blocks else self.once
        matrix = np.full(where.shape, np.nan)
        if not self.directed:
            matrix.T[where] = sign * values
        matrix[where] = values
        return matrix

    def block_means(self, values: np.ndarray, weights: Floats | None = None) -> Floats:
        """From (scans, outcomes, ...) values to the mean of each filled module pair."""
        weights = np.ones(len(self.block)) if weights is None else weights
        means = []
        for block in np.flatnonzero(self.filled):
            inside = (self.block == block) & (weights != 0)
            share = weights[inside] / max(np.abs(weights[inside]).sum(), 1e-300)
            means.append(np.tensordot(share, values[:, inside], (0, 1)))
        return np.stack(means, axis=1)


@dataclass(frozen=True, eq=False)
class Fitted:
    """The effect on every outcome and on every module pair."""

    outcomes: Outcomes
    model: Model
    values: np.ndarray | OnDisk  # (rows, outcomes), or with an axis of several lags
    rows: np.ndarray  # (rows, outcomes, lags), with the effect shrunk where its error is widened
    each: Effects
    blocks: Effects
    second: np.ndarray | OnDisk | None = None  # what was subtracted to give paired `values`

    def test(self, method: str, inference: str) -> EdgeTest:
        """The decisions, by this inference or, after permutations, by the largest statistic."""
        outcomes, each = self.outcomes, self.each
        estimate, se, z = map(outcomes.to_matrix, (each.estimate, each.se, each.z))
        effect = Estimate(method, estimate, se, z, outcomes.tested)
        test = tested(effect, outcomes.directed, inference, self.model.fdr)
        threshold = None
        if each.family_p is not None:  # the |z| that parts the findings from the rest exactly
            threshold = float(np.abs(each.z[each.family_p > self.model.fdr]).max(initial=0))
        return replace(test, names=list(outcomes.regions["name"]), fixed_threshold=threshold)

    def pooled(self, least_p: Floats | float = 0) -> Pooled:
        """The test per module pair."""
        family_p = self.blocks.family_p
        p = two_sided_p(self.blocks.z) if family_p is None else family_p
        return Pooled(
            self.outcomes.to_matrix(self.blocks.z, blocks=True),
            self.outcomes.to_matrix(np.maximum(p, least_p), blocks=True),
            family_wise=family_p is not None,
            symmetric=not self.outcomes.directed,
        )

    def arrays(self) -> dict[str, Floats]:
        """What `GroupResult.arrays` holds of it."""
        to_matrix, each = self.outcomes.to_matrix, self.each
        arrays = {
            "module_estimate": to_matrix(self.blocks.estimate, blocks=True),
            "module_se": to_matrix(self.blocks.se, blocks=True),
        }
        if each.family_p is not None and each.permutation_p is not None:
            arrays["permutation_p"] = to_matrix(each.permutation_p)
            arrays["family_p"] = to_matrix(each.family_p)
        if self.model.design.n_tested > 1 and self.rows.shape[-1] == 1 and each.f is not None:
            arrays["f"] = to_matrix(each.f)
        return arrays


def fit_group(
    values: np.ndarray, blocks: Floats, outcomes: Outcomes, model: Model, *, widen: bool
) -> Fitted:
    """Test (scans, outcomes, lags) values and their module pairs'. Both may be overwritten.

    With `widen`, errors allow for subjects of unequal variance; see `unequal.variance_factors`.
    """
    design = model.design
    rows = model.by_row(values)
    given = set_aside(rows if rows.shape[-1] > 1 else rows[..., 0])
    second = model.second(values if values.shape[-1] > 1 else values[..., 0])
    factors: Floats = np.ones(rows.shape[1])
    if widen and design.families is None:  # cluster-robust errors allow for it themselves
        factors = unequal.variance_factors(rows, outcomes.once, design.matrix, design.n_tested)

    def effects(part: np.ndarray, factor: Floats) -> Effects:
        unequal.discount(part, design.matrix, design.n_tested, factor)
        return unequal.restored(model.fit(part, permuted=True), factor)

    of_blocks = effects(model.by_row(blocks), outcomes.block_means(factors[None])[0])
    return Fitted(outcomes, model, given, rows, effects(rows, factors), of_blocks, second)


@dataclass(frozen=True, eq=False)
class GroupStep(Step):
    """A group's step also gives its fit, which is checked against head motion."""

    fitted: Fitted = field(kw_only=True)


def second_pass_of(conditioning: Bools, method: str) -> tuple[dict[str, Any], list[Notice]]:
    """The record of a second pass, and a warning if its network is not sparse."""
    counts = conditioning.sum(axis=1)
    record = {"controls_per_region": float(counts.mean()), "noise_removed": None}
    full = int(np.sum(counts >= constants.MAX_CONDITIONING))
    if full <= constants.CROWDED_SHARE * len(counts):
        return record, []
    text = (
        f"By the {method} test, {full} regions have at least {constants.MAX_CONDITIONING} partners "
        "in this group, the most that are held fixed. Some of their findings may be indirect."
    )
    return record, [Notice("not_sparse", text, method=method, n_regions=full)]
