"""`ConnectivityResult`: one analysis of one subject."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from fmri_varme.analysis.methods import PUBLISHED, REGISTRY
from fmri_varme.analysis.network import Network, edge_table
from fmri_varme.analysis.protocol import Result
from fmri_varme.analysis.storage.folder import Reader, Writer, reading
from fmri_varme.core.arrays import Floats
from fmri_varme.core.stats.edges import EdgeTest
from fmri_varme.core.stats.pooling import Pooled
from fmri_varme.core.stats.thresholds import published_threshold
from fmri_varme.errors import InputError
from fmri_varme.imaging.series import RegionSeries

_SHARED = ("source", "target", "source_module", "target_module", "lag", "n_tested")
# The diagnostics that follow the level of the tests, and so are worked out on demand.
NOISE_CHECK = ("edges_in_noise", "edges_in_data", "published_fdr_fails")


@dataclass(frozen=True, eq=False, repr=False)
class ConnectivityResult(Result):
    """The directed edges of one subject, by the published test, the robust test or both.

    Matrices have targets as rows and sources as columns. Every region of the atlas has its row
    and column, which are NaN if it was not used.

    Attributes
    ----------
    regions : DataFrame
    tests : dict of EdgeTest
        Under "published" and "robust".
    runs : tuple of RegionSeries
        The series that were fitted.
    details : dict
        ``settings``, ``versions``, ``inputs``, ``fit`` and ``diagnostics``, as JSON values.
    subject : str or None
        What a group analysis looks for in its design table.
    label : str
        The name in figures and tables.
    pooled : Pooled or None
        The robust test per module pair.
    arrays : dict of ndarray
        ``robust_transition`` (sparse), ``robust_state_cov``, ``robust_measurement_var``, and
        ``noise_z``: the published statistics of synthetic series with no edges.
    notes : tuple of str
        The warnings that do not depend on the FDR level.
    """

    kind: ClassVar[str] = "subject"
    regions: pd.DataFrame
    tests: dict[str, EdgeTest]
    runs: tuple[RegionSeries, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)
    subject: str | None = None
    label: str = "subject"
    pooled: Pooled | None = None
    arrays: dict[str, Floats] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def fdr(self) -> float:
        """The level of the tests."""
        return self.network().test.fdr

    @property
    def lags(self) -> int:
        """The number of lags."""
        return next(iter(self.tests.values())).lags

    @property
    def edges_in_noise(self) -> list[int]:
        """What the published test finds in synthetic series with this noise and no edges.

        Self-edges are not counted, since those series do have them.
        """
        if "noise_z" not in self.arrays:
            return []
        distinct = np.not_equal(*np.nonzero(self.tests[PUBLISHED.name].joint.tested))
        return [
            int(np.sum(np.abs(z[distinct]) > published_threshold(z, self.fdr)[0]))
            for z in self.arrays["noise_z"]
        ]

    def _noise_check(self) -> dict[str, Any]:
        """The entries of `NOISE_CHECK`."""
        in_data, inflated = None, None
        if in_noise := self.edges_in_noise:
            significant = self.tests[PUBLISHED.name].joint.significant
            in_data = int(significant.sum() - significant.trace())
            inflated = bool(np.mean(in_noise) > max(2 * self.fdr * in_data, 1))
        return dict(zip(NOISE_CHECK, (in_noise, in_data, inflated), strict=True))

    @property
    def warnings(self) -> tuple[str, ...]:
        """Everything about the data or the fit that needs the user's attention."""
        if PUBLISHED.name not in self.tests:
            return self.notes
        test, extra = self.tests[PUBLISHED.name].joint, []
        found = int(test.significant.sum())
        in_noise, in_data, inflated = self._noise_check().values()
        if found and test.fallback:
            extra.append(
                "The published test used its fall-back threshold, which does not control the FDR: "
                f"its {found} edge(s) may be chance."
            )
        if in_data and inflated:
            extra.append(
                f"The published test finds {in_data} edges here, and {min(in_noise)} to "
                f"{max(in_noise)} in synthetic series with the same noise and no edges. Its FDR "
                "does not hold on these data: rely on the robust test."
            )
        return (*self.notes, *extra)

    def network(self, method: str | None = None) -> Network:
        """One test's edges: "published" or "robust". By default the first of these that was run."""
        method = next(iter(self.tests)) if method is None else method
        if method not in self.tests:
            raise InputError(
                f"{self.label} has no {method!r} test. Choose from {list(self.tests)}, or analyse "
                "it again with both."
            )
        pooled = self.pooled if REGISTRY[method].pooled else None
        return Network(self.regions, self.tests[method].joint, self.label, method, pooled)

    def networks(self, method: str | None = None) -> list[Network]:
        """What a figure of `method` shows."""
        return [self.network(method)]

    def edges(self, method: str | None = None) -> pd.DataFrame:
        """A row per tested ordered pair, and per lag if there are several.

        By default the published test's columns come first and the robust test's follow, with
        ``robust_`` before their names. With `method`, that test alone, under the plain names.
        """
        if method is not None:
            return edge_table(self.regions, self.tests[self.network(method).method])
        return _joined({name: self.edges(name) for name in self.tests})

    def modules(self, method: str | None = None) -> pd.DataFrame:
        """A row per ordered module pair; see `Network.modules`. `method` is as in `edges`."""
        if method is not None:
            return self.network(method).modules()
        return _joined({name: self.modules(name).drop(columns="method") for name in self.tests})

    def with_fdr(self, fdr: float) -> "ConnectivityResult":
        """The same fit, tested at another level."""
        return replace(self, tests={name: replace(t, fdr=fdr) for name, t in self.tests.items()})

    def summary(self) -> dict[str, Any]:
        """What summary.json holds. Its top-level numbers are those of `network()`."""
        diagnostics = self.details.get("diagnostics", {}) | self._noise_check()
        return {
            "subject": self.subject,
            "label": self.label,
            **self.details,
            "settings": {**self.details.get("settings", {}), "fdr": self.fdr},
            "diagnostics": diagnostics,
            "n_regions": len(self.regions),
            "n_regions_used": int(self.regions["used"].sum()),
            **self.network().summary(),
            **{name: self.network(name).summary() for name in self.tests},
            "warnings": list(self.warnings),
        }

    def _write(self, writer: Writer) -> None:
        for name, test in self.tests.items():
            writer.test(name, test, REGISTRY[name].matrices)
        writer.extras(self.arrays)
        writer.index |= {"notes": self.notes, "n_runs": len(self.runs)}
        for number, run in enumerate(self.runs, 1):
            run.save(writer.path("timeseries", run=number))

    @classmethod
    def _read(cls, reader: Reader, *, with_runs: bool = True) -> Self:
        details, index = reader.details(), reader.index
        # These follow the level of the tests, and `summary` adds them again.
        details.get("settings", {}).pop("fdr", None)
        for key in NOISE_CHECK:
            details.get("diagnostics", {}).pop(key, None)
        numbers = range(1, index["n_runs"] + 1) if with_runs else ()
        return cls(
            reader.regions,
            {key: reader.test(key) for key in index["tests"]},
            tuple(RegionSeries.load(reader.path("timeseries", run=n)) for n in numbers),
            details,
            reader.summary["subject"],
            reader.summary["label"],
            reader.pooled(),
            reader.extras(),
            tuple(index["notes"]),
        )

    def _facts(self) -> dict[str, str]:
        facts = {
            "label": self.label,
            "regions": f"{self.regions['used'].sum()} of {len(self.regions)} used",
            "data": f"{len(self.runs)} run(s), {self.lags} lag(s)",
        }
        for name, test in self.tests.items():
            facts[f"{name} test"] = f"{test.joint.significant.sum()} edges at FDR {self.fdr:g}"
        if self.edges_in_noise:
            facts["published test, on noise alone"] = ", ".join(map(str, self.edges_in_noise))
        return facts


def as_result(
    source: ConnectivityResult | str | Path, *, with_runs: bool = True
) -> ConnectivityResult:
    """Return one subject's result, reading it if `source` is a folder."""
    if isinstance(source, ConnectivityResult):
        return source
    what = f"The argument is a {type(source).__name__}"
    if isinstance(source, str | Path):
        with reading(Path(source)) as reader:
            if reader.summary["kind"] == ConnectivityResult.kind:
                return ConnectivityResult._read(reader, with_runs=with_runs)
        what = f"{source} holds a {reader.summary['kind']}"
    raise InputError(f"{what}, not one subject's result. Give the output of analyze, fit or run.")


def _joined(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The methods' tables side by side, each with its prefix."""
    parts = [
        table.rename(columns={c: REGISTRY[name].prefix + c for c in table if c not in _SHARED})
        for name, table in tables.items()
    ]
    rest = [part.drop(columns=list(_SHARED), errors="ignore") for part in parts[1:]]
    return pd.concat([parts[0], *rest], axis=1)
