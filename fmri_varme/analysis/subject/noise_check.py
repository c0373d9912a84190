"""What a lagged test finds where there is no direction, beside what it finds in the data."""

from typing import NamedTuple

import numpy as np

from fmri_varme.core.arrays import Floats
from fmri_varme.core.stats.edges import EdgeTest
from fmri_varme.core.stats.thresholds import RULES
from fmri_varme.display import counted


class NoiseCheck(NamedTuple):
    """Edges between distinct regions. Self-edges do not count, since every series has them."""

    in_noise: list[int]
    in_data: int | None = None
    fails: bool | None = None  # whether noise gives over twice what the level allows, and over one

    @classmethod
    def of(cls, test: EdgeTest | None, statistics: Floats | None) -> "NoiseCheck":
        """`statistics` has a row per series, with the z of the tested entries."""
        if test is None or statistics is None:
            return cls([])
        test = test.joint
        distinct, threshold = np.not_equal(*np.nonzero(test.tested)), RULES[test.rule].threshold
        counts = [int(np.sum(np.abs(z[distinct]) > threshold(z, test.fdr)[0])) for z in statistics]
        found = int(test.significant.sum() - test.significant.trace())
        return cls(counts, found, bool(np.mean(counts) > max(2 * test.fdr * found, 1)))

    def warning(self, method: str) -> list[str]:
        """What the user must be told, if anything."""
        if not (self.in_data and self.fails):
            return []
        return [
            f"The {method} test finds {counted(self.in_data, 'edge')} here, and "
            f"{min(self.in_noise)} to {max(self.in_noise)} in synthetic series like these with no "
            "direction. Its FDR does not hold against correlation and regional delays: rely on the "
            "edges beyond delays."
        ]
