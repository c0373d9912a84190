"""`GroupResult`: one effect across subjects."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from fmri_varme.analysis.network import Network
from fmri_varme.core.arrays import Floats
from fmri_varme.core.stats.edges import EdgeTest
from fmri_varme.core.stats.pooling import Pooled
from fmri_varme.display import html_card, one_line


@dataclass(frozen=True, eq=False, repr=False)
class GroupResult:
    """A random-effects test of subjects' debiased estimates.

    Attributes
    ----------
    regions : DataFrame
        A region is used if it is usable in every subject.
    effect : str
        What was tested, in words.
    test : EdgeTest
        Per edge, with targets as rows.
    pooled : Pooled
        Per module pair, on each subject's mean estimate in the block.
    subjects : DataFrame
        A row per subject: the design, data quality and module measures.
    arrays : dict of ndarray
        ``module_estimate`` and ``module_se``; after permutations also ``permutation_p`` and
        ``family_p``, per edge.
    details : dict
    warnings : tuple of str
    """

    regions: pd.DataFrame
    effect: str
    test: EdgeTest
    pooled: Pooled
    subjects: pd.DataFrame
    arrays: dict[str, Floats] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def network(self) -> Network:
        """The edges that show the effect."""
        return Network(self.regions, self.test, self.effect, "group", self.pooled)

    def edges(self) -> pd.DataFrame:
        """A row per ordered pair.

        After permutations ``p`` is the edge's own permutation p-value, and ``significant``
        follows ``family_p``, which is corrected for all edges.
        """
        table = self.network().edges()
        if "family_p" in self.arrays:
            table["p"] = self.arrays["permutation_p"][self.test.tested]
            table["family_p"] = self.arrays["family_p"][self.test.tested]
        return table

    def modules(self) -> pd.DataFrame:
        """A row per ordered module pair. After permutations ``pooled_p`` is family-wise."""
        table = self.network().modules()
        for name in ("estimate", "se"):
            values = self.arrays[f"module_{name}"].ravel()
            table.insert(list(table).index("pooled_z"), f"pooled_{name}", values)
        return table

    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""
        return {
            "effect": self.effect,
            "n_subjects": len(self.subjects),
            **self.details,
            **self.network().summary(),
            "warnings": list(self.warnings),
        }

    def save(self, folder: str | Path, *, prefix: str | None = None) -> None:
        """Write to `folder`, as `ConnectivityResult.save` does."""
        from fmri_varme.analysis.loading import save

        save(self, folder, prefix)

    def _facts(self) -> dict[str, str]:
        found = f"{self.test.significant.sum()} of {self.test.tested.sum()}"
        return {
            "effect": self.effect,
            "subjects": str(len(self.subjects)),
            "edges": f"{found} ({self.network().description})",
            "module pairs": str(self.pooled.significant(self.test.fdr).sum()),
        }

    def __repr__(self) -> str:
        return one_line("GroupResult", self._facts())

    def _repr_html_(self) -> str:
        return html_card("GroupResult", self._facts(), self.warnings)
