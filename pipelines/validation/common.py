"""What the scripts that regenerate reports/ share: resumable parallel work, and Markdown."""

import argparse
import json
import os
import platform
import re
import shutil
import warnings
import zlib
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, cpu_count, delayed
from rich.progress import track

from fmri_varme import __version__
from fmri_varme.io.atomic import write_text

ROOT = Path(__file__).resolve().parents[2]
HCP_CREDIT = (
    "Data were provided in part by the Human Connectome Project, WU-Minn Consortium (Principal "
    "Investigators: David Van Essen and Kamil Ugurbil; 1U54MH091657) funded by the 16 NIH "
    "Institutes and Centers that support the NIH Blueprint for Neuroscience Research; and by the "
    "McDonnell Center for Systems Neuroscience at Washington University."
)
Row = dict[str, Any]


def parser(description: str | None, *, real_data: bool = False) -> argparse.ArgumentParser:
    """The options that every script has."""
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--output", type=Path, default=ROOT / "reports")
    options.add_argument("--checkpoints", type=Path, default=ROOT / ".checkpoints" / __version__)
    options.add_argument("--fresh", action="store_true", help="discard the work done so far")
    options.add_argument("--n-jobs", type=int, default=-1)
    if real_data:
        folder = os.environ.get("FMRI_VARME_TEST_DATA")
        options.add_argument("--data", type=Path, default=folder, required=folder is None)
    return options


def seed_of(*key: object) -> np.random.Generator:
    """A generator that depends on `key` alone, so that every replication has its own."""
    return np.random.default_rng([zlib.crc32(str(part).encode()) for part in key])


def resumable(
    task: Callable[..., Iterable[Row]],
    cases: Sequence[tuple[Any, ...]],
    options: argparse.Namespace,
) -> pd.DataFrame:
    """Return the rows of `task(*case)` for every case, computing only those not yet on disk."""
    folder = options.checkpoints / task.__name__
    if options.fresh:
        shutil.rmtree(folder, ignore_errors=True)
    paths = [folder / (re.sub("[ /]", "-", "_".join(map(str, case))) + ".json") for case in cases]
    missing = [(case, path) for case, path in zip(cases, paths, strict=True) if not path.exists()]
    pool = Parallel(options.n_jobs, return_as="generator_unordered")
    jobs = pool(delayed(_compute)(task, case, path) for case, path in missing)
    for _ in track(jobs, task.__name__, total=len(missing)):
        pass
    return pd.DataFrame([row for path in paths for row in json.loads(path.read_text())])


def _compute(task: Callable[..., Iterable[Row]], case: tuple[Any, ...], path: Path) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        write_text(path, json.dumps(list(task(*case)), default=lambda value: value.item()))


def discoveries(significant: np.ndarray, true: np.ndarray) -> Row:
    """The false edges, their share of all found, and the share of true edges found."""
    false = (significant & ~true).sum()
    found = significant[true].mean() if true.any() else np.nan
    return {"false": false, "fdr": false / max(significant.sum(), 1), "tpr": found}


def mean_se(values: pd.Series, scale: float = 1, digits: int = 1) -> str:
    """A mean, with its Monte Carlo standard error in brackets."""
    values = values.dropna().astype(float) * scale
    error = f" ({values.sem():.{digits}f})" if len(values) > 1 else ""
    return f"{values.mean():.{digits}f}{error}" if len(values) else ""


def percent(values: pd.Series) -> str:
    """`mean_se` of a share."""
    return mean_se(values, 100)


def markdown(table: pd.DataFrame | list[Row]) -> str:
    """A Markdown table."""
    table = pd.DataFrame(table).fillna("")
    rows = [list(table), ["---"] * table.shape[1], *table.astype(str).to_numpy()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def summary(rows: pd.DataFrame, by: list[str], **columns: Any) -> str:
    """A table with a line per group. Each keyword is a title and its (column, formatter)."""
    return markdown(
        [
            dict(zip(by, key, strict=True))
            | {"n": len(group)}
            | {title: show(group[name]) for title, (name, show) in columns.items()}
            for key, group in rows.groupby(by, sort=False)
        ]
    )


def machine() -> str:
    """The hardware and software that a timing refers to."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor() or platform.machine()
    software = f"Python {platform.python_version()}, NumPy {np.__version__}"
    return f"{cpu_count()} cores of {processor}, {software}"


def write_report(path: Path, *paragraphs: str) -> None:
    """Write a page and say where it is."""
    write_text(path, "\n\n".join(text.strip() for text in paragraphs) + "\n")
    print(f"Wrote {path}")
