"""`GroupResult`: one effect across subjects."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from fmri_varme.analysis import answers as words
from fmri_varme.analysis.answers import Answer
from fmri_varme.analysis.design.table import ROW_COLUMNS
from fmri_varme.analysis.network import Network
from fmri_varme.analysis.protocol import EFFECT_MATRICES, Result
from fmri_varme.analysis.storage.folder import Reader, Writer
from fmri_varme.core.arrays import Bools, Floats
from fmri_varme.core.stats.edges import EdgeTest
from fmri_varme.core.stats.pairs import PairTest
from fmri_varme.core.stats.pooling import Pooled
from fmri_varme.core.stats.thresholds import benjamini_hochberg, two_sided_p
from fmri_varme.display import counted
from fmri_varme.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class GroupResult(Result):
    """A random-effects test of subjects' debiased estimates.

    Attributes
    ----------
    regions : DataFrame
        A region is used if it is usable in every subject. ``delay`` is the effect on its delay,
        with ``delay_se``, ``delay_z``, ``delay_p`` and ``delay_significant``.
    effect : str
        What was tested, in words.
    test : EdgeTest
        Per edge, with targets as rows; for the coupling, a `PairTest`.
    pooled : Pooled
        Per module pair, on each subject's mean estimate in the block.
    subjects : DataFrame
        A row per subject, or per ``session`` of one: the design, data quality and module measures.
    arrays : dict of ndarray
        The columns of `modules`, as ``module_estimate`` and so on, and ``lead_z``; after
        permutations also ``permutation_p`` and ``family_p``; in an overall test with one lag,
        ``f``; where head motion is known, ``motion_z``.
    details : dict
        ``settings``, ``versions``, the ``design`` and the check of ``motion``, as JSON values.
    warnings : tuple of str
        The group's own, then its subjects'.
    design : DataFrame or None
        The design matrix, after ``subject`` and the ``table_row`` and ``table_id`` that it was
        matched to. None in a result that was saved without one.

    Examples
    --------
    >>> import fmri_varme as fv
    >>> # Five synthetic subjects
    >>> scans = [fv.simulate_bold("planted", 300, n_regions=8, seed=n).series for n in range(5)]
    >>> results = [fv.analyze(scans[n], method="coupling", subject=f"s{n}") for n in range(5)]
    >>> group = fv.group_test(results, method="coupling")
    >>> len(group.subjects), len(group.intervals())
    (5, 28)
    """

    kind: ClassVar[str] = "group"
    regions: pd.DataFrame
    effect: str
    test: EdgeTest
    pooled: Pooled
    subjects: pd.DataFrame
    arrays: dict[str, Floats] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    design: pd.DataFrame | None = None

    @property
    def coding(self) -> dict[str, str]:
        """How each column of the design table was read, in words."""
        return dict(self.details.get("design", {}).get("coding", {}))

    @property
    def matching(self) -> str | None:
        """How the table's rows were matched to the results, in words."""
        return self.details.get("design", {}).get("matching")

    @property
    def _n_subjects(self) -> int:
        return self.details.get("design", {}).get("n_subjects", len(self.subjects))

    def network(self) -> Network:
        """The edges or pairs that show the effect.

        Returns
        -------
        Network
        """
        lead_z, blocks = self.arrays.get("lead_z"), self.arrays.get("module_estimate")
        given = self.regions, self.test, self.effect, "group", self.pooled, lead_z
        return Network(*given, pooled_estimate=blocks)

    def _rows(self, noun: str) -> pd.DataFrame:
        """After permutations ``p`` is a permutation p-value, and ``family_p`` the corrected one."""
        table, once = super()._rows(noun), self.test.once
        if "f" in self.arrays:
            table.insert(list(table).index("z"), "f", self.arrays["f"][once])
        if "family_p" in self.arrays:
            table["p"] = self.arrays["permutation_p"][once]
            table["family_p"] = self.arrays["family_p"][once]
        if isinstance(self.test, PairTest):
            table["direction_significant"] = self._leaning(self.test)[once]
        if "motion_z" in self.arrays:
            table["motion_z"] = self.arrays["motion_z"][once]
        return table

    def _leaning(self, test: PairTest) -> Bools:
        """The mean's arrows; or the effects on a lean, with the FDR over pairs that have a clue."""
        if test.called is None:
            return test.directed | test.directed.T
        spoken = test.once & ~np.isin(test.clue, ("none", "conflict"))
        return benjamini_hochberg(np.where(spoken, test.direction_p, np.nan), test.fdr)

    def modules(self) -> pd.DataFrame:
        """A row per module pair. After permutations ``pooled_p`` is family-wise.

        ``delay`` is how much later the second module is than the first, and a positive
        ``direction_z`` leans toward "the first drives the second". Each has its own FDR control.

        Returns
        -------
        DataFrame
            What modules.tsv holds.
        """
        network = self.network()
        table, names = network.modules(), pd.Index(network.module_names)
        first, second = (names.get_indexer(table.iloc[:, end]) for end in (0, 1))
        held = {
            name.removeprefix("module_"): values[second, first]
            for name, values in self.arrays.items()
            if name.startswith("module_")
        }
        for name in ("estimate", "se"):
            table.insert(list(table).index("pooled_z"), f"pooled_{name}", held.pop(name))
        for name, values in sorted(held.items()):
            table[name] = values
            if name.endswith("_z"):
                p = table[f"{name[:-2]}_p"] = two_sided_p(values)
                table[f"{name[:-2]}_significant"] = benjamini_hochberg(p, self.test.fdr)
        return table

    def answers(self) -> list[Answer]:
        """What the data support, in plain words.

        Returns
        -------
        list of (lead, text)
            On the links that show the effect, on their direction, and on the delays that show it.
        """
        network, who = self.network(), f"Across {sample(self)}"
        verbs = ("shows the effect", "show the effect")
        if is_mean(self):
            verbs = ("differs from the mean region's", "differ from the mean region's")
        if is_mean(self) and not network.test.ordered:
            found = words.of_coupling(network, self.details.get("second_pass") or {}, who)
        else:
            found = [words.of_effect(network, who, self.effect)]
        untested = [words.UNTESTED_PAIRS] * network.test.ordered
        return [*found, *words.of_delays(network, verbs), *untested]

    def _estimates(self, method: str | None) -> tuple[pd.DataFrame, float]:
        table, _ = super()._estimates(method)
        if not (dof := self.details.get("design", {}).get("dof")):
            raise InputError(
                "This group was saved without its degrees of freedom, which intervals need. Run "
                "the group test again."
            )
        return table, dof[-1]

    def summary(self) -> dict[str, Any]:
        """What summary.json holds.

        Returns
        -------
        dict
            Settings, diagnostics and headline numbers. To read a result, `print` it.
        """
        return {
            "effect": self.effect,
            "n_subjects": self._n_subjects,
            "n_scans": len(self.subjects),
            **self.details,
            **self.network().summary(),
            "warnings": list(self.warnings),
        }

    def _write(self, writer: Writer) -> None:
        writer.test("effect", self.test, EFFECT_MATRICES)
        writer.extras(self.arrays)
        writer.exact_table("subjects", self.subjects)
        if self.design is not None:
            taken = _is_users(writer.scratch.parent / writer.path("design").name)
            writer.exact_table("design_matrix" if taken else "design", self.design)

    @classmethod
    def _read(cls, reader: Reader) -> Self:
        summary, pooled = reader.summary, reader.pooled()
        if pooled is None:
            raise ValueError("it has no test of module pairs")
        saved = [kind for kind in ("design", "design_matrix") if f"{kind}_dtypes" in reader.index]
        return cls(
            reader.regions,
            summary["effect"],
            reader.test("effect"),
            pooled,
            reader.table("subjects"),
            reader.extras(),
            reader.details(),
            tuple(summary["warnings"]),
            reader.table(saved[0]) if saved else None,
        )

    def _facts(self) -> dict[str, str]:
        network = self.network()
        found = f"{network.n_significant} of {network.n_tested}"
        scans = f" ({len(self.subjects)} scans)" * (len(self.subjects) > self._n_subjects)
        return {
            "effect": self.effect,
            "subjects": f"{self._n_subjects}{scans}",
            f"{network.noun}s": f"{found} ({network.description})",
            "module pairs": str(network.modules()["pooled_significant"].sum()),
        }


def is_mean(result: GroupResult) -> bool:
    """Whether the scans' own mean was tested, and no difference or slope."""
    settings = result.details.get("settings", {})
    return settings.get("effect") == "mean" and not settings.get("paired")


def n_people(result: GroupResult) -> int:
    """The number of subjects, each of whom may have a row for several sessions."""
    return int(result.subjects["subject"].nunique())


def has_sessions(result: GroupResult) -> bool:
    """Whether any subject has several sessions in the model."""
    return n_people(result) < len(result.subjects)


def sample(result: GroupResult) -> str:
    """As in "10 subjects", or "20 sessions of 10 subjects"."""
    sessions = f"{len(result.subjects):,} sessions of " * has_sessions(result)
    return sessions + counted(n_people(result), "subject")


def _is_users(path: Path) -> bool:
    """Whether a file is there that we did not write. design.tsv is a likely name for an input."""
    return path.is_file() and not path.read_bytes().startswith("\t".join(ROW_COLUMNS).encode())
