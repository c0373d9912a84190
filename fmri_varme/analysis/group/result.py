"""`GroupResult`: one effect across subjects."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from fmri_varme.analysis import answers as words
from fmri_varme.analysis.answers import Answer
from fmri_varme.analysis.design.table import ROW_COLUMNS
from fmri_varme.analysis.methods import COUPLING, REGISTRY
from fmri_varme.analysis.network import GROUP_ON_BOLD, LOW_PASSED, ONE_PASS, Network
from fmri_varme.analysis.protocol import Result
from fmri_varme.analysis.records import GroupRecord
from fmri_varme.analysis.scan import Findings
from fmri_varme.analysis.storage.folder import Reader, Writer
from fmri_varme.core.arrays import Bools, Floats
from fmri_varme.core.stats.edges import EdgeTest
from fmri_varme.core.stats.pairs import PairTest
from fmri_varme.core.stats.pooling import Pooled
from fmri_varme.core.stats.thresholds import adjusted_p, benjamini_hochberg, half_width, two_sided_p
from fmri_varme.display import counted
from fmri_varme.errors import InputError, Notice


@dataclass(frozen=True, eq=False, repr=False)
class GroupResult(Result):
    """A random-effects test of subjects' edges and pairs.

    Attributes
    ----------
    regions : DataFrame
        A region is used if it is usable in every subject. ``delay`` is the effect on its delay,
        with ``delay_se``, ``delay_z``, ``delay_p`` and ``delay_significant``.
    effect : str
        What was tested, in words.
    test : EdgeTest
        The default method's: per edge, with targets as rows, or a `PairTest`.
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
    warnings : tuple of Notice
        The group's own, then its subjects'.
    design : DataFrame or None
        The design matrix, after ``subject`` and the ``table_row`` and ``table_id`` that it was
        matched to. None in a result that was saved without one.
    further : dict
        The `findings` of every other method, each with its own test, pooled test and arrays.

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
    _test_name: ClassVar[str] = "group"
    regions: pd.DataFrame
    effect: str
    test: EdgeTest
    pooled: Pooled
    subjects: pd.DataFrame
    arrays: dict[str, Floats] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    design: pd.DataFrame | None = None
    further: dict[str, Findings] = field(default_factory=dict)

    @property
    def findings(self) -> dict[str, Findings]:
        """Each method's ``test``, ``pooled`` test per module pair and ``arrays``."""
        return {self.test.method: Findings(self.test, self.pooled, self.arrays)} | self.further

    @cached_property
    def record(self) -> GroupRecord:
        """`details`, with types."""
        return GroupRecord.of(self.details, list(self.findings))

    @property
    def coding(self) -> dict[str, str]:
        """How each column of the design table was read, in words."""
        return dict(self.record.design.coding)

    @property
    def matching(self) -> str | None:
        """How the table's rows were matched to the results, in words."""
        return self.record.design.matching

    @property
    def _n_subjects(self) -> int:
        return self.record.design.n_subjects or len(self.subjects)

    @property
    def _label(self) -> str:
        return self.effect

    def _network(self, name: str) -> Network:
        found = self.findings[name]
        return Network(
            self.regions,
            found.test,
            self.effect,
            self._test_name,
            found.pooled,
            found.arrays.get("lead_z"),
            pooled_estimate=found.arrays.get("module_estimate"),
            caveat=self._caveat(name),
        )

    def _caveat(self, name: str) -> Notice | None:
        """docs/data_needed.md has the false edges of a group's lagged test on BOLD."""
        if not REGISTRY[name].lagged:
            return None
        if self.record.low_pass:
            return LOW_PASSED
        return GROUP_ON_BOLD if self.record.methods[name].second_pass else ONE_PASS

    def _values(self, name: str, value: str) -> np.ndarray | None:
        found = self.findings[name]
        if "permutation_p" not in found.arrays or value not in ("p", "q"):
            return super()._values(name, value)
        p = found.arrays["permutation_p"]
        if value == "p":
            return p
        q = adjusted_p(np.where(found.test.once, p, np.nan))
        return q if found.test.ordered else np.fmin(q, q.T)

    def _rows(self, name: str) -> pd.DataFrame:
        """After permutations ``p`` is a permutation p-value, and ``family_p`` the corrected one."""
        table = super()._rows(name)
        test, arrays = self.findings[name].test, self.findings[name].arrays
        if "f" in arrays:
            table.insert(list(table).index("z"), "f", arrays["f"][test.once])
        if "family_p" in arrays:
            table["p"] = arrays["permutation_p"][test.once]
            table["family_p"] = arrays["family_p"][test.once]
        if isinstance(test, PairTest) and test.direction_z is not None:
            table["direction_significant"] = _direction_significant(test)[test.once]
        if "motion_z" in arrays:
            table["motion_z"] = arrays["motion_z"][test.once]
        return table

    def _modules(self, name: str, *, ordered: bool = False) -> pd.DataFrame:
        """With the effect, the delay and the direction, each under its own FDR control."""
        table = super()._modules(name, ordered=ordered)
        modules = pd.Index(self._network(name).module_names)
        first, second = (modules.get_indexer(table.iloc[:, end]) for end in (0, 1))
        held = {
            key.removeprefix("module_"): values[second, first]
            for key, values in self.findings[name].arrays.items()
            if key.startswith("module_")
        }
        for key in ("estimate", "se"):
            table.insert(list(table).index("pooled_z"), f"pooled_{key}", held.pop(key))
        for key, values in sorted(held.items()):
            table[key] = values
            if key.endswith("_z"):
                measure = key.removesuffix("_z")
                p = two_sided_p(values)
                table[f"{measure}_p"] = p
                table[f"{measure}_significant"] = benjamini_hochberg(p, self.test.fdr)
        return table

    def _interval(self, name: str, estimate: Any, se: Any, level: float) -> tuple[Any, Any]:
        if not (dof := self.record.design.dof):
            raise InputError(
                "This group was saved without its degrees of freedom, which intervals need. Run "
                "the group test again."
            )
        half = se * half_width(level, dof[-1])
        return estimate - half, estimate + half

    def answers(self) -> list[Answer]:
        """What the data support, in plain words.

        Returns
        -------
        list of (lead, text)
            On the links that show the effect, on their direction, and on the delays that show it.
        """
        who = f"Across {sample(self)}"
        found = []
        for name in self.methods:
            if is_mean(self) and not REGISTRY[name].lagged:
                found += words.of_links(self._network(name), self.record.methods[name], who)
            else:
                found.append(words.of_effect(self._network(name), who, self.effect))
        verbs = ("shows the effect", "show the effect")
        if is_mean(self):
            verbs = ("differs from the mean region's", "differ from the mean region's")
        found += words.of_delays(self.network(), verbs)
        return found if COUPLING.name in self.findings else [*found, words.UNTESTED_PAIRS]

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
            **self._headlines(),
        }

    def _write(self, writer: Writer) -> None:
        writer.notices(self.warnings)
        writer.exact_table("subjects", self.subjects)
        if self.design is not None:
            taken = _is_users(writer.scratch.parent / writer.path("design").name)
            writer.exact_table("design_matrix" if taken else "design", self.design)

    @classmethod
    def _read(cls, reader: Reader) -> Self:
        further = reader.all_findings()
        default = further.pop(next(iter(further)))
        if default.pooled is None:
            raise ValueError("it has no test of module pairs")
        saved = [kind for kind in ("design", "design_matrix") if f"{kind}_dtypes" in reader.index]
        return cls(
            reader.regions,
            reader.summary["effect"],
            default.test,
            default.pooled,
            reader.table("subjects"),
            default.arrays,
            reader.details(),
            reader.notices(),
            reader.table(saved[0]) if saved else None,
            further,
        )

    def _facts(self) -> dict[str, str]:
        facts = {"effect": self.effect, "subjects": str(self._n_subjects)}
        if len(self.subjects) > self._n_subjects:
            facts["subjects"] += f" ({len(self.subjects)} scans)"
        for name in self.methods:
            blocks = counted(self._modules(name)["pooled_significant"].sum(), "module pair")
            facts[f"{name} test"] = f"{words.tally(self._network(name))}, and {blocks}"
        return facts


def _direction_significant(test: PairTest) -> Bools:
    """The mean's arrows; or the effects on direction, with the FDR over pairs with evidence."""
    if test.called is None:
        return test.directed | test.directed.T
    has_evidence = test.once & ~np.isin(test.clue, ("none", "conflict"))
    return benjamini_hochberg(np.where(has_evidence, test.direction_p, np.nan), test.fdr)


def is_mean(result: GroupResult) -> bool:
    """Whether the scans' own mean was tested, and no difference or slope."""
    settings = result.record.settings
    return settings.effect == "mean" and not settings.paired


def n_people(result: GroupResult) -> int:
    """The number of subjects, each of whom may have a row for several sessions."""
    return int(result.subjects["subject"].nunique())


def has_sessions(result: GroupResult) -> bool:
    """Whether any subject has several sessions in the model."""
    return n_people(result) < len(result.subjects)


def sample(result: GroupResult) -> str:
    """As in "10 subjects", or "20 sessions of 10 subjects"."""
    people = counted(n_people(result), "subject")
    return f"{len(result.subjects):,} sessions of {people}" if has_sessions(result) else people


def _is_users(path: Path) -> bool:
    """Whether a file is there that we did not write. design.tsv is a likely name for an input."""
    return path.is_file() and not path.read_bytes().startswith("\t".join(ROW_COLUMNS).encode())
