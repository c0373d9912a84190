"""`Network`: one set of tested edges with its regions, which tables and figures are made from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fmri_varme.core.arrays import Bools, Floats, Ints
from fmri_varme.core.stats import thresholds
from fmri_varme.core.stats.edges import EdgeTest
from fmri_varme.core.stats.pooling import Pooled
from fmri_varme.errors import InputError

DIRECTION = "Targets are rows and sources are columns: entry [i, j] is the effect of j on i."


def module_groups(regions: pd.DataFrame) -> tuple[list[str], Ints]:
    """Return the modules in display order, and each region's place in that list.

    Regions without a module form one more, "unassigned", or "all" if no region has any.
    """
    modules = regions["module"].astype(object)
    known = modules.notna()
    spelt = regions.get("module_name", modules).astype(object)
    spelt = spelt.where(spelt.notna(), modules)
    order = list(dict.fromkeys(modules[spelt[known].astype(str).str.lower().sort_values().index]))
    if not known.all():
        spare = "unassigned" if order else "all"
        modules, order = modules.where(known, spare), list(dict.fromkeys([*order, spare]))
    return [str(name) for name in order], pd.Index(order).get_indexer(modules)


def module_members(regions: pd.DataFrame) -> Floats:
    """Return a (regions, modules) matrix that is 1 where a region belongs to a module."""
    names, groups = module_groups(regions)
    return np.eye(len(names))[groups]


def spread_out(values: np.ndarray, used: Bools, fill: Any = np.nan) -> np.ndarray:
    """Give the unused regions their rows and columns back, in the last two axes."""
    if values.ndim == 1:
        return spread_out(np.diag(values), used, fill).diagonal()
    full = np.full((*values.shape[:-2], len(used), len(used)), fill, dtype=values.dtype)
    full[..., np.outer(used, used)] = values.reshape(*values.shape[:-2], -1)
    return full


def on_all_regions(test: EdgeTest, regions: pd.DataFrame) -> EdgeTest:
    """Turn a test of the used regions into one in which every region has its place."""
    used, correlation = regions["used"].to_numpy(dtype=bool), test.lag_correlation
    if correlation is not None:
        correlation = spread_out(correlation.transpose(2, 3, 0, 1), used).transpose(2, 3, 0, 1)
    return replace(
        test,
        estimate=spread_out(test.estimate, used),
        se=None if test.se is None else spread_out(test.se, used),
        z=spread_out(test.z, used),
        tested=spread_out(test.tested, used, False),
        lag_correlation=correlation,
        names=list(regions["name"]),
    )


def edge_table(regions: pd.DataFrame, test: EdgeTest) -> pd.DataFrame:
    """A row per tested ordered pair, and per lag if there are several."""
    table = test.to_frame()
    target, source = np.nonzero(test.tested)[-2:]
    table.insert(2, "source_module", regions["module"].to_numpy()[source])
    table.insert(3, "target_module", regions["module"].to_numpy()[target])
    if test.lags > 1:
        for name in ("z", "p", "significant"):
            table[f"joint_{name}"] = getattr(test.joint, name)[target, source]
    return table


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """One test of every edge, with one decision per ordered pair of regions.

    Attributes
    ----------
    regions : DataFrame
        A row per region of the atlas, used or not.
    test : EdgeTest
        Of shape (p, p), with targets as rows and NaN for an unused region. With several lags it
        is the joint test.
    label : str
        Whose network it is.
    method : {"published", "robust", "difference", "group"}
    pooled : Pooled or None
        The test per module pair that pools evidence across the block.
    """

    regions: pd.DataFrame
    test: EdgeTest
    label: str
    method: str
    pooled: Pooled | None = None

    @cached_property
    def module_names(self) -> list[str]:
        """The modules, in display order."""
        return module_groups(self.regions)[0]

    @cached_property
    def module_index(self) -> Ints:
        """Each region's place in `module_names`."""
        return module_groups(self.regions)[1]

    @property
    def description(self) -> str:
        """Which test this is and at what level, for a caption."""
        permuted = self.method == "group" and self.test.fixed_threshold is not None
        level = "family-wise error" if permuted else "FDR"
        return f"{self.method} test, {level} {self.test.fdr:g}"

    def networks(self, method: str | None = None) -> list["Network"]:
        """Itself, so that a figure takes a network as it takes a result."""
        if method not in (None, self.method):
            raise InputError(f"{self.label} has only a {self.method} test. Leave method out.")
        return [self]

    def difference(self) -> None:
        """A network has no two sides."""

    def block_sums(self, values: np.ndarray | float) -> Floats:
        """Sum the tested entries of a (p, p) array per module pair, target modules as rows."""
        member = np.eye(len(self.module_names))[self.module_index]
        return member.T @ np.where(self.test.tested, values, 0) @ member

    def edges(self) -> pd.DataFrame:
        """A row per tested ordered pair."""
        return edge_table(self.regions, self.test)

    def modules(self) -> pd.DataFrame:
        """A row per ordered module pair.

        ``global_p`` asks whether any one edge of the block stands out, and is corrected for the
        block's size only. ``pooled_p`` also sees many weak edges, and ``pooled_significant``
        controls the FDR over module pairs.
        """
        names = np.array(self.module_names, dtype=object)
        found, tested = self.block_sums(self.test.significant), self.block_sums(1)
        table = pd.DataFrame(
            {
                "source_module": np.tile(names, len(names)),
                "target_module": np.repeat(names, len(names)),
                "n_significant": found.ravel().astype(int),
                "n_tested": tested.ravel().astype(int),
                "density": (found / np.where(tested > 0, tested, np.nan)).ravel(),
                "global_p": self._block_p().ravel(),
            }
        )
        if self.pooled is not None:
            table["pooled_z"], table["pooled_p"] = self.pooled.z.ravel(), self.pooled.p.ravel()
            table["pooled_significant"] = self.pooled.significant(self.test.fdr).ravel()
        return table.assign(method=self.method)

    def within_between(self) -> pd.DataFrame:
        """Edge counts and densities within and between modules, indexed by those two words."""
        blocks = self.block_sums(self.test.significant), self.block_sums(1)
        found, tested = (np.array([b.trace(), b.sum() - b.trace()], dtype=int) for b in blocks)
        density = found / np.where(tested > 0, tested, np.nan)
        columns = {"n_significant": found, "n_tested": tested, "density": density}
        return pd.DataFrame(columns, index=["within", "between"])

    def summary(self) -> dict[str, Any]:
        """The headline numbers."""
        test, counts = self.test, self.within_between().to_dict("index")
        return {
            "method": self.method,
            "global_p": test.global_p,
            "global_log_p": test.global_log_p,
            "threshold": test.threshold,
            "fallback_threshold": test.fallback,
            "n_significant": int(test.significant.sum()),
            "n_tested": int(test.tested.sum()),
            "within_module": counts["within"],
            "between_module": counts["between"],
        }

    def _block_p(self) -> Floats:
        size = len(self.module_names)
        block = (self.module_index[:, None] * size + self.module_index)[self.test.tested]
        log_p = np.full(size * size, np.nan)
        for number, z in pd.Series(self.test.z[self.test.tested]).groupby(block):
            log_p[number] = thresholds.max_log_p(z.to_numpy())
        return np.exp(log_p)

    def __repr__(self) -> str:
        found, tested = self.test.significant.sum(), self.test.tested.sum()
        return f"<Network {self.label!r}: {found} of {tested} edges, {self.description}>"
