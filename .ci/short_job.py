"""Go from images to reports in the current folder, then open the saved results that are given."""

import sys
import warnings
from pathlib import Path

import pandas as pd

import fmri_varme as fv
from fmri_varme import cli
from fmri_varme.io import tsv

warnings.simplefilter("error", FutureWarning)

regions = fv.load_atlas("power264").regions
atlas = regions[regions["module"].isin(["DM", "VS", "SMH"])].groupby("module").head(8)
tsv.write_tsv(atlas[["name", "x", "y", "z", "module"]], "atlas.tsv")
truth = fv.write_demo("study", n_frames=200, atlas="atlas.tsv")
assert cli.main(["run", "study", "out", "--atlas", "atlas.tsv", "--n-jobs", "1"]) == 0
subjects = [f"out/sub-{subject}" for subject in truth["subject"].unique()]
assert cli.main(["compare", *subjects, "--output", "comparison"]) == 0

reports = [path.read_text(encoding="utf-8") for path in Path().glob("[oc]*/**/*report.html")]
assert len(reports) == 3
assert all("connectome-plot" in report for report in reports)
for folder, (_, planted) in zip(subjects, truth.groupby("subject"), strict=True):
    edges = fv.load_result(folder).edges("robust")
    found = edges[edges["significant"]].merge(planted, on=["source", "target"])
    assert len(found) >= 0.8 * len(planted), f"{folder}: {len(found)} of {len(planted)} edges"

saved = sorted(Path(sys.argv[1]).glob("v*/*"))
assert saved
for folder in saved:
    result = fv.load_result(folder)
    for name in (n for n in ("edges", "pairs", "modules") if (folder / f"{n}.tsv").exists()):
        table, expected = getattr(result, name)(), tsv.read_tsv(folder / f"{name}.tsv")
        if "correlation_z" in expected:
            table = table.join(result.pairs("correlation").add_prefix("correlation_"))
        pd.testing.assert_frame_equal(table[list(expected)], expected, check_dtype=False, rtol=1e-8)
