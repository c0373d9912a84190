"""Predict age and diagnosis in ADHD-200 from our features and from nilearn's.

It reads FMRI_VARME_TEST_DATA, and prints the table in docs/features.md.
"""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from nilearn.connectome import ConnectivityMeasure
from scipy import stats
from sklearn.linear_model import RidgeCV
from sklearn.metrics import r2_score, roc_auc_score
from sklearn.model_selection import RepeatedStratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import fmri_varme as fv

FOLDS, REPEATS = 5, 3
Splits = list[tuple[np.ndarray, np.ndarray]]


def features(series: list[np.ndarray], splits: Splits) -> Iterator[tuple[str, list[np.ndarray]]]:
    """Each measure's name, and its table of all subjects for each split."""
    for method, level in (("published", "edges"), ("robust", "edges"), ("coupling", "pairs")):
        table = fv.ConnectivityFeatures(method, level, tr=2).fit_transform(series)
        yield f"{method}, {level}", [table] * len(splits)
    delays = fv.ConnectivityFeatures(level="delays", tr=2).fit_transform(series)
    yield "delays", [delays] * len(splits)
    for kind in ("correlation", "partial correlation", "tangent"):
        measure = ConnectivityMeasure(kind=kind, vectorize=True, discard_diagonal=True)
        if kind == "tangent":  # its reference is a mean over subjects, so held-out ones stay out
            tables = [
                measure.fit([series[k] for k in train]).transform(series) for train, _ in splits
            ]
        else:
            tables = [measure.fit_transform(series)] * len(splits)
        yield f"nilearn's {kind}", tables


def held_out(tables: list[np.ndarray], y: np.ndarray, splits: Splits, scale: bool) -> np.ndarray:
    """Each subject's prediction in each repeat, by ridge regression tuned in the training set."""
    predicted = np.empty((REPEATS, len(y)))
    for number, (table, (train, test)) in enumerate(zip(tables, splits, strict=True)):
        model = make_pipeline(StandardScaler(with_std=scale), RidgeCV(np.logspace(-3, 7, 21)))
        predicted[number // FOLDS, test] = model.fit(table[train], y[train]).predict(table[test])
    return predicted


def scores(
    tables: list[np.ndarray], age: np.ndarray, adhd: np.ndarray, splits: Splits, scale: bool
) -> list[str]:
    """The cells for age and for diagnosis."""
    r2 = [r2_score(age, row) for row in held_out(tables, age, splits, scale)]
    risk = held_out(tables, adhd, splits, scale)
    # Within folds: their intercepts differ, which would bias a pooled AUC down.
    auc = [roc_auc_score(adhd[test], risk[k // FOLDS, test]) for k, (_, test) in enumerate(splits)]
    return [spread(r2), spread(np.reshape(auc, (REPEATS, FOLDS)).mean(axis=1).tolist())]


def spread(values: list[float]) -> str:
    """The mean and range over repeats."""
    return f"{np.mean(values):.2f} ({min(values):.2f} to {max(values):.2f})"


def main() -> None:
    """Print a row per measure."""
    folder = Path(os.environ["FMRI_VARME_TEST_DATA"]) / "adhd200_power264"
    people = pd.read_csv(folder / "phenotype.csv")
    runs = [
        fv.read_series(folder / f"{n:07}.npy", atlas="power264", tr=2) for n in people["ScanDir.ID"]
    ]
    used = np.all([run.used for run in runs], axis=0)  # nilearn takes no empty region
    series = [stats.zscore(run.values[run.usable][:, used]) for run in runs]
    age, adhd = people["Age"].to_numpy(), (people["DX"] != 0).to_numpy(dtype=float)
    folds = RepeatedStratifiedKFold(n_splits=FOLDS, n_repeats=REPEATS, random_state=0)
    splits = list(folds.split(age, adhd))
    print(f"{len(age)} subjects, {adhd.sum():.0f} with ADHD, aged {age.min()} to {age.max()}")
    print(f"{used.sum()} regions\n")
    print("| Features | Age, R² | ADHD, AUC | Age, standardised | ADHD, standardised |")
    print("| --- " * 5 + "|")
    for name, tables in features(series, splits):
        cells = [c for scale in (False, True) for c in scores(tables, age, adhd, splits, scale)]
        print(f"| {' | '.join([name, *cells])} |", flush=True)


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):  # every series is low-pass filtered
        main()
