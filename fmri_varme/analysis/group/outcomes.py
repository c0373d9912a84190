"""`Outcomes`: the linear model across subjects, applied to edges or pairs and to their blocks."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fmri_varme.analysis.design.table import Design
from fmri_varme.analysis.network import module_members
from fmri_varme.core.arrays import Bools, Floats
from fmri_varme.core.cohort import constants
from fmri_varme.core.cohort.contrast import GroupContrast
from fmri_varme.core.stats import unequal
from fmri_varme.core.stats.edges import EdgeTest
from fmri_varme.core.stats.pooling import Pooled
from fmri_varme.core.stats.regression import Effects, fit_effect
from fmri_varme.core.stats.thresholds import two_sided_p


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
        return (
            not self.paired and self.design.n_tested == 1 and not np.ptp(self.design.matrix[:, -1])
        )

    @property
    def question(self) -> GroupContrast:
        """What the second pass needs of it."""
        return GroupContrast(self.design.matrix, self.design.n_tested, paired=self.paired)

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """From a value per scan to one per row of the design."""
        return np.subtract(*np.split(values, 2)) if self.paired else values

    def fit(self, rows: np.ndarray, *, permuted: bool = False) -> Effects:
        """The effect on (rows, outcomes) or (rows, outcomes, lags) values."""
        design, count = self.design, self.n_permutations * permuted
        given = count, design.families, self.seed, design.n_tested
        return fit_effect(np.atleast_3d(rows), design.matrix, *given)

    def mean_z(self, values: np.ndarray) -> Floats:
        """The z of the mean of (scans, outcomes) values."""
        if self.is_mean:
            return self.fit(values).z
        rows = np.add(*np.split(values, 2)) if self.paired else values
        return fit_effect(rows[..., None], np.ones((len(rows), 1)), 0, self.design.families).z


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The entries of a (p, p) matrix that are `tested`; if not `ordered`, its upper half."""

    regions: pd.DataFrame
    tested: Bools
    ordered: bool = True

    @cached_property
    def used(self) -> Bools:
        """The regions that every scan can use."""
        return self.regions["used"].to_numpy(dtype=bool)

    @cached_property
    def once(self) -> Bools:
        """Each outcome's place."""
        return self.tested if self.ordered else np.triu(self.tested, 1)

    @cached_property
    def block(self) -> np.ndarray:
        """Each outcome's module pair, as a flat place in a matrix of modules."""
        member = module_members(self.regions)
        ends = np.array([member.argmax(axis=1)[end] for end in np.nonzero(self.once)])
        first, second = ends if self.ordered else np.sort(ends, axis=0)
        return first * member.shape[1] + second

    @cached_property
    def filled(self) -> Bools:
        """The module pairs that have outcomes."""
        size = module_members(self.regions).shape[1]
        return np.isin(np.arange(size**2), self.block).reshape(size, size)

    def taken(self, matrices: np.ndarray) -> np.ndarray:
        """The outcomes, from (scans, used, used, ...) matrices."""
        return matrices[:, self.once[np.ix_(self.used, self.used)]]

    def block_means(self, values: np.ndarray, weights: Floats | None = None) -> Floats:
        """From (scans, outcomes, ...) values to the mean of each filled module pair."""
        weights = np.ones(len(self.block)) if weights is None else weights
        means = []
        for block in np.flatnonzero(self.filled):
            inside = (self.block == block) & (weights != 0)
            share = weights[inside] / max(np.abs(weights[inside]).sum(), 1e-300)
            means.append(np.tensordot(share, values[:, inside], (0, 1)))
        return np.stack(means, axis=1)

    def placed(self, values: np.ndarray, sign: int = 1, *, blocks: bool = False) -> Floats:
        """Back to a matrix, which for pairs has `sign` times each value below the diagonal."""
        where = self.filled if blocks else self.once
        matrix = np.full(where.shape, np.nan)
        if not self.ordered:
            matrix.T[where] = sign * values
        matrix[where] = values
        return matrix


@dataclass(frozen=True, eq=False)
class Fitted:
    """The effect on every outcome and on every module pair."""

    outcomes: Outcomes
    rows: np.ndarray  # (rows, outcomes, lags), as they were tested
    each: Effects
    blocks: Effects

    @classmethod
    def of(
        cls, values: np.ndarray, blocks: Floats, outcomes: Outcomes, model: Model, *, widen: bool
    ) -> "Fitted":
        """Test (scans, outcomes, lags) values and their blocks'. Both may be overwritten."""
        design, rows = model.design, model.by_row(values)
        factors: Floats = np.ones(rows.shape[1])
        if widen and design.families is None:  # cluster-robust errors allow for it themselves
            factors = unequal.variance_factors(rows, outcomes.once, design.matrix, design.n_tested)
        both = (rows, factors), (model.by_row(blocks), outcomes.block_means(factors[None])[0])
        effects = []
        for part, factor in both:
            unequal.discount(part, design.matrix, design.n_tested, factor)
            effects.append(unequal.restored(model.fit(part, permuted=True), factor))
        return cls(outcomes, rows, *effects)

    def threshold(self, level: float) -> float | None:
        """After permutations, the |z| that parts the findings from the rest exactly."""
        if self.each.family_p is None:
            return None
        return float(np.abs(self.each.z[self.each.family_p > level]).max(initial=0))

    def matrices(self) -> tuple[Floats, Floats, Floats]:
        """The estimate, its standard error and z."""
        place = self.outcomes.placed
        return place(self.each.estimate), place(self.each.se), place(self.each.z)

    def pooled(self, least_p: Floats | float = 0) -> Pooled:
        """The test per module pair."""
        permuted = self.blocks.family_p is not None
        p = self.blocks.family_p if self.blocks.family_p is not None else two_sided_p(self.blocks.z)
        z, p = (
            self.outcomes.placed(v, blocks=True) for v in (self.blocks.z, np.maximum(p, least_p))
        )
        return Pooled(z, p, family_wise=permuted, symmetric=not self.outcomes.ordered)

    def arrays(self, n_tested: int) -> dict[str, Floats]:
        """What `GroupResult.arrays` holds of it."""
        place, each = self.outcomes.placed, self.each
        arrays = {
            "module_estimate": place(self.blocks.estimate, blocks=True),
            "module_se": place(self.blocks.se, blocks=True),
        }
        if each.family_p is not None and each.permutation_p is not None:
            arrays |= {"permutation_p": place(each.permutation_p), "family_p": place(each.family_p)}
        if n_tested > 1 and self.rows.shape[-1] == 1 and each.f is not None:
            arrays["f"] = place(each.f)
        return arrays


@dataclass(frozen=True, eq=False)
class Findings:
    """What one method gives a group."""

    fitted: Fitted
    test: EdgeTest
    pooled: Pooled
    arrays: dict[str, Floats] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    second_pass: dict[str, Any] | None = None

    def after(self, controls: Bools, **record: Any) -> "Findings":
        """With the record of a second pass, and a warning if the network is not sparse."""
        counts, notes = controls.sum(axis=1), list(self.notes)
        full = int(np.sum(counts >= constants.MAX_CONDITIONING))
        if full > constants.CROWDED_SHARE * len(counts):
            notes.append(
                f"{full} regions have at least {constants.MAX_CONDITIONING} partners in this "
                "group, the most that are held fixed. Some of their findings may be indirect."
            )
        record = {"controls_per_region": float(counts.mean()), "noise_removed": None} | record
        return replace(self, notes=notes, second_pass=record)
