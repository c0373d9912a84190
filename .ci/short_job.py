"""Use every dependency in the current folder, then open the saved results that are given."""

import sys
import warnings
from pathlib import Path

import h5py
import networkx as nx
import numpy as np
import pandas as pd
from distributed import LocalCluster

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

assert cli.main(["plot", subjects[0], "--output", "figures", "--method", "robust", "--export"]) == 0
assert len(nx.read_graphml(next(Path("figures").glob("*.graphml")))) == len(atlas)

# HiGHS is otherwise reached only by a row that the path solver hands over.
shrunk = fv.dantzig(np.eye(2), [[0.6, 0.3], [0.05, 0.5]], 0.1, solver="highs")
np.testing.assert_allclose(shrunk, [[0.5, 0], [0.2, 0.4]], atol=1e-9)

# A study of plain series, by way of Dask, and its group by a formula and a workbook.
ids = [f"sub-{number:02}" for number in range(8)]
Path("series").mkdir()
for seed, name in enumerate(ids):
    values = fv.simulate_bold(n_frames=200, n_regions=6, seed=seed).series
    np.save(f"series/{name}.npy", values)
ages = np.random.default_rng(0).uniform(20, 60, len(ids))
pd.DataFrame({"participant_id": ids, "age": ages}).to_excel("design.xlsx", index=False)
run = ["run", "series", "results", "--tr", "2", "--no-report"]
local = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
local |= {"host": "127.0.0.1", "protocol": "tcp://"}
with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as cluster:
    assert cli.main([*run, "--no-diagnostics", "--scheduler", cluster.scheduler_address]) == 0
model = ["--design", "design.xlsx", "--formula", "age", "--effect", "age"]
assert cli.main([*run[:3], "group", *model]) == 0

with h5py.File("series.mat", "w") as file:  # as MATLAB 7.3 saves it
    file["series"] = values.T
np.testing.assert_array_equal(fv.read_series("series.mat").values, values)

saved = sorted(Path(sys.argv[1]).glob("v*/*"))
assert saved
for folder in saved:
    result = fv.load_result(folder)
    for name in (n for n in ("edges", "pairs", "modules") if (folder / f"{n}.tsv").exists()):
        table, expected = getattr(result, name)(), tsv.read_tsv(folder / f"{name}.tsv")
        if "correlation_z" in expected:
            table = table.join(result.pairs("correlation").add_prefix("correlation_"))
        pd.testing.assert_frame_equal(table[list(expected)], expected, check_dtype=False, rtol=1e-8)
