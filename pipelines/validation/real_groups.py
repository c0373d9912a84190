"""Test two real studies, also with shuffled labels, and write reports/real_groups.md.

Needs the real series that docs/architecture.md describes.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import Row, markdown, parser, percent, resumable, seed_of, summary, write_report

import fmri_varme as fv

DRAWS = 30


def counted(group: fv.GroupResult) -> Row:
    """What a group finds."""
    return {
        "findings": group.network().n_significant,
        "module pairs": int(group.modules()["pooled_significant"].sum()),
        "delays": int(group.regions["delay_significant"].sum()),
        "global p": group.test.global_p,
    }


def adhd(method: str) -> Iterator[Row]:
    """Diagnosis, with age, sex and motion held fixed."""
    folder = DATA / "adhd200_power264"
    table = pd.read_csv(folder / "phenotype.csv")
    files = (folder / f"{number:07}.npy" for number in table["ScanDir.ID"])
    runs = [fv.read_series(file, atlas="power264", tr=2) for file in files]
    held = ["Age", "Gender", "AvgRelRMS"]

    def tested(diagnosis: np.ndarray) -> Row:
        design = table[held].assign(DX=diagnosis)
        return counted(fv.group_test(runs, design, effect="DX", covariates=held, method=method))

    row = {"study": "ADHD-200", "method": method}
    yield row | {"effect": "the mean"} | counted(fv.group_test(runs, method=method))
    codes = table["DX"].astype(str).to_numpy()
    labels = {"any of three diagnoses": "DX " + codes, "ADHD against controls": codes != "0"}
    for effect, values in labels.items():
        yield row | {"effect": effect} | tested(values)
    for draw in range(DRAWS):
        values = seed_of("adhd", draw).permutation(list(labels.values())[draw % 2])
        yield row | {"effect": "shuffled"} | tested(values)


def paired(method: str) -> Iterator[Row]:
    """LSD minus placebo."""
    with np.load(DATA / "paired_schaefer100" / "series.npz") as file:
        series = file["series"][:, np.argsort(file["conditions"])]
    subjects = np.arange(len(series))
    for draw in range(1 + DRAWS):
        first = seed_of("paired", draw).integers(0, 2, len(series)) if draw else 0
        group = fv.group_test(
            series[subjects, first], paired=series[subjects, 1 - first], method=method
        )
        effect = "shuffled" if draw else "LSD minus placebo"
        yield {"study": "LSD", "method": method, "effect": effect} | counted(group)


def sections(options: Any) -> Iterator[str]:
    """Run each study, and describe it."""
    methods = [("robust",), ("coupling",)]
    rows = pd.concat([resumable(study, methods, options) for study in (adhd, paired)])
    shuffled = rows["effect"] == "shuffled"
    yield "## What is found"
    yield (
        "Findings are edges for the robust method and pairs for the coupling. The LSD files give "
        "no TR and no modules, so no delays are tested and all regions form one module."
    )
    yield markdown(
        rows[~shuffled].assign(**{"global p": lambda t: t["global p"].map("{:.2g}".format)})
    )
    yield "## With shuffled labels"
    yield (
        "The percentage of n draws that find anything. ADHD-200's draws take the two codings in "
        "turn, and those of the LSD study swap each subject's conditions at random."
    )
    kinds = ("findings", "module pairs", "delays")
    columns = {kind: (kind, lambda values: percent(values > 0)) for kind in kinds}
    yield summary(rows[shuffled], ["study", "method"], **columns)


if __name__ == "__main__":
    chosen = parser(__doc__, real_data=True).parse_args()
    DATA: Path = chosen.data
    write_report(
        chosen.output / "real_groups.md",
        "# Group tests of two real studies",
        "Written by `python pipelines/validation/real_groups.py`, at FDR 5%. ADHD-200 (NYU, by way "
        "of BrainMapINB/TDA_ADHD) has 59 children at 264 regions and about 172 frames, and is "
        "tested with age, sex and motion held fixed. The LSD study (OpenNeuro ds003059, by way of "
        "adhithikedlaya/fyp) has 10 subjects in two conditions, at 100 regions and 217 frames. "
        "Both are low-pass filtered, which breaks the lagged model and hides the noise.",
        *sections(chosen),
    )
