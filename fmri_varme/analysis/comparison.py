"""Two subjects or conditions: the paper's counts, and a test of their difference."""

import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from fmri_varme.analysis.agreement import common_regions, differences
from fmri_varme.analysis.methods import PUBLISHED, ROBUST, Options
from fmri_varme.analysis.network import Network, module_members, on_all_regions
from fmri_varme.analysis.protocol import EFFECT_MATRICES, Result, versions
from fmri_varme.analysis.storage.folder import Reader, Writer
from fmri_varme.analysis.subject.result import ConnectivityResult, as_result
from fmri_varme.core.arrays import Bools, Floats, with_lag_axis
from fmri_varme.core.stats.edges import EdgeTest
from fmri_varme.core.stats.pooling import Pooled, pooled_test
from fmri_varme.display import html_card
from fmri_varme.errors import DataWarning, FitWarning, InputError

SCOPE = (
    "This compares two scans, not two populations. An edge that is significant on one side only "
    "is not a tested difference."
)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """Two results side by side, and the test of first minus second.

    Attributes
    ----------
    regions : DataFrame
        A region is used if it is usable on both sides.
    labels : (str, str)
    test : EdgeTest
        Of the difference of the debiased estimates; the joint test if there are several lags.
    side_tests : dict of (EdgeTest, EdgeTest)
        Per method, each side's own decisions on the edges that both tested.
    pooled : Pooled or None
        The test of the difference per module pair.
    details : dict
    warnings : tuple of str
    """

    kind: ClassVar[str] = "comparison"
    regions: pd.DataFrame
    labels: tuple[str, str]
    test: EdgeTest
    side_tests: dict[str, tuple[EdgeTest, EdgeTest]]
    pooled: Pooled | None = None
    details: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def network(self) -> Network:
        """The edges that differ."""
        # A shared ending, such as the task, would crowd the second name out of a figure's title.
        first, second = (label.split(" ") for label in self.labels)
        while len(first) > 1 < len(second) and first[-1] == second[-1]:
            first, second = first[:-1], second[:-1]
        label = " ".join([*first, "minus", *second])
        return Network(self.regions, self.test, label, "difference", self.pooled)

    def sides(self, method: str | None = None) -> tuple[Network, Network]:
        """Each side's own edges, by "published" or "robust"; by default the first that both ran."""
        method = next(iter(self.side_tests)) if method is None else method
        if method not in self.side_tests:
            raise InputError(f"method is {method!r}. Both sides have {list(self.side_tests)}.")
        first, second = (
            Network(self.regions, test, label, method)
            for test, label in zip(self.side_tests[method], self.labels, strict=True)
        )
        return first, second

    def networks(self, method: str | None = None) -> list[Network]:
        """What a figure shows: the two sides, or with "difference" the edges that differ."""
        return [self.network()] if method == "difference" else list(self.sides(method))

    def difference(self) -> Network:
        """The same as `network`."""
        return self.network()

    def counts(self, method: str | None = None) -> pd.DataFrame:
        """The paper's table: each side's edges within each module, then the two totals."""
        sides = self.sides(method)

        def rows(blocks: Floats) -> Any:
            totals = blocks.trace(), blocks.sum() - blocks.trace()
            return np.r_[blocks.diagonal(), totals].astype(int)

        first, second = (rows(side.block_sums(side.test.significant)) for side in sides)
        return pd.DataFrame(
            {
                "module": [*sides[0].module_names, "within modules", "between modules"],
                "n_first": first,
                "n_second": second,
                "n_tested": rows(sides[0].block_sums(1)),
                "first": self.labels[0],
                "second": self.labels[1],
                "method": sides[0].method,
            }
        )

    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""
        return {
            "labels": list(self.labels),
            "scope": SCOPE,
            **self.details,
            **self.network().summary(),
            "warnings": list(self.warnings),
        }

    def _write(self, writer: Writer) -> None:
        writer.test("effect", self.test, EFFECT_MATRICES)
        writer.table("counts", pd.concat([self.counts(name) for name in self.side_tests]))
        writer.index["methods"] = list(self.side_tests)
        for method, tests in self.side_tests.items():
            for side, test in enumerate(tests):
                writer.test(f"{method}{side}", test)

    @classmethod
    def _read(cls, reader: Reader) -> Self:
        summary, methods = reader.summary, reader.index["methods"]
        return cls(
            reader.regions,
            tuple(summary["labels"]),
            reader.test("effect"),
            {name: (reader.test(f"{name}0"), reader.test(f"{name}1")) for name in methods},
            reader.pooled(),
            reader.details(),
            tuple(summary["warnings"]),
        )

    def _facts(self) -> dict[str, str]:
        network = self.network()
        found = f"{self.test.significant.sum()} of {self.test.tested.sum()}"
        return {"of": network.label, "edges that differ": f"{found} ({network.description})"}

    def _repr_html_(self) -> str:
        return html_card("Comparison", self._facts() | {"scope": SCOPE}, self.warnings)


def compare(
    result: ConnectivityResult | str | Path,
    other: ConnectivityResult | str | Path,
    *,
    fdr: float | None = None,
    labels: tuple[str, str] | None = None,
) -> Comparison:
    """Compare two independent scans, edge by edge and per module pair.

    The difference is `result` minus `other`, and is tested from the robust estimates.

    Parameters
    ----------
    result, other : ConnectivityResult, or the folder of one
    fdr : float, optional
        The level for the difference and for each side's own edges. By default the first side's.
    labels : (str, str), optional
    """

    sides = as_result(result), as_result(other)
    names = _labels(sides, labels)
    if sides[0].lags != sides[1].lags:
        raise InputError(
            f"{names[0]} has {sides[0].lags} lag(s) and {names[1]} {sides[1].lags}. Analyse both "
            "with the same number."
        )
    regions, notes = common_regions([side.regions for side in sides], names)
    notes += differences(
        {n: s.details.get("inputs", []) for n, s in zip(names, sides, strict=True)}
    )
    if fdr is None and sides[0].fdr != sides[1].fdr:
        notes.append(f"The results have different FDR levels; both are shown at {sides[0].fdr:g}.")
    level = sides[0].fdr if fdr is None else fdr
    sides = sides[0].with_fdr(level), sides[1].with_fdr(level)
    methods = [name for name in sides[0].tests if name in sides[1].tests]
    if not methods:
        raise InputError(f"{names[0]} and {names[1]} share no test. Analyse both with both.")

    used = regions["used"].to_numpy(dtype=bool)
    first, second = (_Side(side, used) for side in sides)
    difference = _difference(first.test, second.test)
    side_tests = {name: _on_shared_edges(*(s.tests[name].joint for s in sides)) for name in methods}
    for text in notes:
        warnings.warn(text, DataWarning, stacklevel=2)
    notes += [f"{n}: {text}" for n, s in zip(names, sides, strict=True) for text in s.warnings]
    details = {
        "settings": {"fdr": level, "lags": sides[0].lags},
        "versions": versions(),
        "sides": [side.summary() for side in sides],
    }
    test = on_all_regions(difference, regions).joint
    pooled = _pool(difference, first, second, regions)
    return Comparison(regions, names, test, side_tests, pooled, details, tuple(notes))


def _labels(sides: tuple[ConnectivityResult, ...], given: Any) -> tuple[str, str]:
    if given is not None and (isinstance(given, str) or len(given) != 2):
        raise InputError(f"labels is {given!r}. Give two names.")
    first, second = map(str, given or [side.label for side in sides])
    return (first, second) if first != second else (f"{first} 1", f"{second} 2")


class _Side:
    """One result's robust test and null draws, on the regions that both sides use."""

    def __init__(self, result: ConnectivityResult, used: Bools) -> None:
        from fmri_varme.core.robust.robust_var import debiased

        # The draws are too large to save, and fitting again gives them in seconds.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)
            model = ROBUST.estimator(Options(lags=result.lags)).fit(result.runs)
        self.fit = debiased(model)
        self._kept = np.flatnonzero(used[result.regions["used"].to_numpy(dtype=bool)])
        self.controls = self.fit.controls[np.ix_(self._kept, self._kept)]
        self.sampling_se = self.fit.sampling_se[:, self._kept][..., self._kept]
        test = result.tests.get(ROBUST.name)
        if test is None:
            refitted = on_all_regions(model.test(result.fdr), result.regions)
            test = replace(refitted, tested=result.tests[PUBLISHED.name].tested)
        assert test.se is not None
        correlation = test.lag_correlation
        self.test = replace(
            test,
            **{
                n: getattr(test, n)[..., used, :][..., used]
                for n in ("estimate", "se", "z", "tested")
            },
            lag_correlation=None if correlation is None else correlation[used][:, used],
        )

    def null_draws(self, target: int) -> Floats:
        return self.fit.null_draws(self._kept[target])[..., self._kept]


def _difference(first: EdgeTest, second: EdgeTest) -> EdgeTest:
    assert first.se is not None
    assert second.se is not None
    estimate, se = first.estimate - second.estimate, np.hypot(first.se, second.se)
    correlation: Any = None
    if first.lag_correlation is not None and second.lag_correlation is not None:
        shares = (np.moveaxis(side / se, 0, -1) for side in (first.se, second.se))
        correlation = sum(
            c * share[..., None] * share[..., None, :]
            for c, share in zip(
                (first.lag_correlation, second.lag_correlation), shares, strict=True
            )
        )
    tested = first.tested & second.tested
    return replace(
        first, estimate=estimate, se=se, z=estimate / se, tested=tested, lag_correlation=correlation
    )


def _pool(difference: EdgeTest, first: _Side, second: _Side, regions: pd.DataFrame) -> Pooled:
    se = np.hypot(first.sampling_se, second.sampling_se)
    return pooled_test(
        with_lag_axis(difference.estimate) / se,
        with_lag_axis(difference.tested),
        module_members(regions)[regions["used"].to_numpy(dtype=bool)],
        # Reversing one side keeps the two from sharing shifts and seeds.
        lambda i: (first.null_draws(i) - second.null_draws(i)[::-1]) / se[:, i],
        min(first.fit.n_independent, second.fit.n_independent),
        first.controls | second.controls,
    )


def _on_shared_edges(first: EdgeTest, second: EdgeTest) -> tuple[EdgeTest, EdgeTest]:
    shared = first.tested & second.tested
    return (
        replace(first, tested=shared, fixed_threshold=first.threshold),
        replace(second, tested=shared, fixed_threshold=second.threshold),
    )
