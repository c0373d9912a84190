"""`Reference`: what a cohort says of a typical person, and its file."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fmri_varme._version import __version__
from fmri_varme.analysis.storage.manifest import UNREADABLE
from fmri_varme.analysis.storage.packing import read_arrays, write_arrays
from fmri_varme.analysis.subject.reference.summaries import Cohort, Person, summarised
from fmri_varme.analysis.subject.result import ConnectivityResult, as_result
from fmri_varme.display import one_line
from fmri_varme.errors import InputError
from fmri_varme.imaging.limits import check_file
from fmri_varme.imaging.regions import region_table
from fmri_varme.io.atomic import atomic_path
from fmri_varme.io.ownership import checksum

FORMAT_VERSION = 1
_OF_A_REGION = ("name", "x", "y", "z", "module", "module_name")


@dataclass(frozen=True, eq=False, repr=False)
class Reference:
    """A cohort's typical connectivity and its spread, to read one scan beside.

    Give it to `analyze` or `compare`. The subject's coupling is then tested with more power where
    the cohort has pairs, gets an estimate that is shrunk toward the cohort, and is ranked among the
    cohort's people. It holds means and distances, and no one's series. The method is ours.

    Attributes
    ----------
    regions : DataFrame
        The atlas, which a subject must share.
    details : dict
        The number of subjects and how their runs were prepared, as JSON values.
    arrays : dict of ndarray
        Each pair's mean and its variance, and people's distances from the mean and each other.

    Examples
    --------
    >>> import fmri_varme as fv
    >>> network = fv.simulate_bold(n_regions=12, seed=0).network  # synthetic
    >>> scans = [fv.simulate_bold(network, 300, seed=n).series for n in range(10)]
    >>> reference = fv.Reference.from_results(fv.analyze(y, method="coupling") for y in scans[1:])
    >>> reference.save("cohort.npz")
    >>> result = fv.analyze(scans[0], method="coupling", reference="cohort.npz")
    >>> "shrunk" in result.pairs(), 0 < result.percentiles()["percentile"][0] < 100
    (True, np.True_)
    """

    regions: pd.DataFrame
    details: dict[str, Any]
    arrays: dict[str, np.ndarray]

    @classmethod
    def from_results(cls, results: Iterable[ConnectivityResult | str | Path]) -> "Reference":
        """Summarise a cohort.

        Parameters
        ----------
        results : iterable
            Results of `analyze`, or their folders: one for each of five or more people, who do not
            include those to be read beside it. They are read one at a time.

        Returns
        -------
        Reference
        """
        if isinstance(results, str | Path | ConnectivityResult):
            raise InputError("A reference needs several results. Give a list, or their folders.")
        named = (
            (str(one) if isinstance(one, str | Path) else f"result {number}", as_result(one))
            for number, one in enumerate(results, 1)
        )
        cohort = Cohort.of(named)
        return of_people(cohort.regions, cohort.people)

    def save(self, path: str | Path) -> None:
        """Write it as one file. An earlier reference there is replaced, and no other file is.

        Parameters
        ----------
        path : str or Path
            By custom its name ends in .npz.
        """
        path = Path(path)
        if path.exists():
            try:
                self.load(path)
            except InputError as error:
                raise InputError(
                    f"{path} exists, and is no reference. Give another name."
                ) from error
        columns = self.regions.astype(object).where(self.regions.notna(), None).to_dict("list")
        head = {"kind": "reference", "format_version": FORMAT_VERSION, "regions": columns}
        text = json.dumps(head | {"details": self.details}).encode()
        with atomic_path(path) as scratch:
            write_arrays(scratch, self.arrays | {"json": np.frombuffer(text, np.uint8)})

    @classmethod
    def load(cls, path: str | Path) -> "Reference":
        """Read what `save` or the command ``reference`` wrote.

        Parameters
        ----------
        path : str or Path
            The file.

        Returns
        -------
        Reference
        """
        check_file(Path(path))
        try:
            arrays = read_arrays(Path(path))
            head = json.loads(arrays.pop("json").tobytes())
            version = head["format_version"]
            if version <= FORMAT_VERSION:
                return cls(_atlas_of(region_table(head["regions"], path)), head["details"], arrays)
        except UNREADABLE as error:
            raise InputError(
                f"{path} is damaged, or is no reference. Make one with 'fmri-varme reference', or "
                "Reference.from_results."
            ) from error
        raise InputError(f"{path} has format version {version}, of a later release. Upgrade.")

    @property
    def n_subjects(self) -> int:
        """The number of people behind it."""
        return self.details["n_subjects"]

    @cached_property
    def checksum(self) -> str:
        """Tells it from any other reference."""
        return checksum(b"".join(self.arrays[name].tobytes() for name in sorted(self.arrays)))

    def __repr__(self) -> str:
        facts = {"subjects": str(self.n_subjects), "regions": str(len(self.regions))}
        return one_line("Reference", facts)


def of_people(regions: pd.DataFrame, people: Sequence[Person]) -> Reference:
    """The reference of these people."""
    arrays = summarised(regions, people)
    runs = {json.dumps(run, sort_keys=True): run for person in people for run in person.runs}
    details = {
        "n_subjects": len(people),
        "version": __version__,
        "runs": list(runs.values()),
        "low_pass": bool(np.mean([person.low_pass for person in people]) > 0.5),
        # Digests, by which a subject who is in the reference is noticed.
        "subjects": sorted(filter(None, (person.key for person in people))),
        "series": sorted(person.fingerprint for person in people),
    }
    return Reference(_atlas_of(regions), details, arrays)


def as_reference(source: Reference | str | Path) -> Reference:
    """Read it, if it is a file."""
    if not isinstance(source, Reference | str | Path):
        raise InputError(
            f"reference is a {type(source).__name__}. Give a Reference or its file; "
            "Reference.from_results makes one."
        )
    return source if isinstance(source, Reference) else Reference.load(source)


def _atlas_of(regions: pd.DataFrame) -> pd.DataFrame:
    return regions[[name for name in _OF_A_REGION if name in regions]].reset_index(drop=True)
