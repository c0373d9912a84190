"""One run's region means, with all that is known about them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

REGION_COLUMNS = ("name", "id", "x", "y", "z", "module", "n_voxels", "coverage", "used", "reason")


@dataclass(frozen=True, eq=False, repr=False)
class RegionSeries:
    """The series of one run.

    Attributes
    ----------
    values : ndarray of shape (frames, regions)
        Every atlas region keeps its column and every frame its row. An unusable region is a
        column of NaN and a censored frame a row of NaN.
    regions : DataFrame
        A row per column of `values`: ``name`` (unique text), ``id`` (the atlas's number), MNI
        ``x``, ``y``, ``z`` in mm, ``module``, ``n_voxels``, ``coverage``, ``used``, and the
        ``reason`` why not. What is unknown is missing.
    tr : float or None
        Seconds between frames.
    framewise_displacement : ndarray of shape (frames,) or None
        In mm.
    provenance : dict
        What was read and done, as JSON values.
    warnings : tuple of str
    """

    values: NDArray[np.float64]
    regions: pd.DataFrame
    tr: float | None = None
    framewise_displacement: NDArray[np.float64] | None = None
    provenance: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        """The regions' names."""
        return list(self.regions["name"])

    @property
    def coverage(self) -> NDArray[np.float64]:
        """The share of each region that holds data."""
        return self.regions["coverage"].to_numpy(dtype=float)

    @property
    def used(self) -> NDArray[np.bool_]:
        """Which regions can enter a fit."""
        return self.regions["used"].to_numpy(dtype=bool)

    @property
    def usable(self) -> NDArray[np.bool_]:
        """Which frames are not censored."""
        return ~np.isnan(self.values).all(axis=1)

    def to_frame(self) -> pd.DataFrame:
        """The values, with the regions' names as columns."""
        return pd.DataFrame(self.values, columns=self.names)
