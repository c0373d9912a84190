from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fmri_varme as fv
from fmri_varme.workflow.commands.fit import subject_in
from tests.workflow.studies import QUICK, command, series_with_edge, snapshot, summary


@pytest.fixture
def table(tmp_path):
    np.save(tmp_path / "100307.npy", series_with_edge())
    return tmp_path / "100307.npy"


def test_a_bare_array_needs_nothing_else(table, tmp_path):
    command("fit", table, "-o", tmp_path / "out", *QUICK)
    result = fv.load_result(tmp_path / "out")
    np.testing.assert_array_equal(result.runs[0].values, np.load(table))
    edges = pd.read_csv(tmp_path / "out" / "edges.tsv", sep="\t")
    best = edges.loc[edges["robust_z"].idxmax()]
    assert (best["source"], best["target"]) == ("region_001", "region_002")
    assert (result.subject, result.label) == ("100307", "100307")
    assert result.details["command"].startswith(f"fmri-varme fit {table} -o")


@pytest.mark.filterwarnings("ignore::fmri_varme.errors.FitWarning")
def test_model_options_arrive(table, tmp_path):
    options = ["--lags", 2, "--self-edges", "--refit", "--tau", 0.05, "--method", "published"]
    command("fit", table, "-o", tmp_path / "out", *options, "--subject", "x", *QUICK)
    expected = fv.analyze(
        np.load(table), lags=2, self_edges=True, refit=True, tau=0.05, diagnostics=False
    )
    result = fv.load_result(tmp_path / "out")
    assert list(result.tests) == ["published"]
    np.testing.assert_allclose(result.edges()["z"], expected.edges()["z"])
    assert result.subject == "x"


def test_each_run_of_a_3d_array_gets_its_own_confounds(tmp_path):
    np.save(tmp_path / "runs.npy", [series_with_edge(seed) for seed in (0, 1)])
    motions = np.random.default_rng(0).normal(0, 0.01, (2, 300, 6))
    files = [tmp_path / f"rp_{number}.txt" for number in (0, 1)]
    for file, motion in zip(files, motions, strict=True):
        np.savetxt(file, motion)
    words = ["fit", tmp_path / "runs.npy", "-o", tmp_path / "out", "--tr", 2, *QUICK]
    assert "1 file(s) for 2 runs" in command(*words, "--confounds", files[0], status=2).err
    command(*words, "--confounds", *files)
    for run, motion in zip(fv.load_result(tmp_path / "out").runs, motions, strict=True):
        np.testing.assert_allclose(motion.T @ run.values, 0, atol=1e-10)


def test_an_image_loses_its_drift_by_default(study, tmp_path):
    command("fit", study.file(), "--atlas", study.atlas, "-o", tmp_path / "out", *QUICK)
    assert summary(tmp_path / "out")["inputs"][0]["denoising"]["high_pass"] == 0.008


@pytest.mark.parametrize(
    ("path", "subject"),
    [
        ("a/sub-07_task-rest_bold.nii.gz", "07"),
        ("100307/MNINonLinear/Results/x/tfMRI_WM_LR.nii.gz", "100307"),
        ("100307_rest.npy", "100307"),
        ("2.npy", None),
        ("bold.nii.gz", None),
    ],
)
def test_subject_from_a_name(path, subject):
    assert subject_in(Path(path)) == subject


def test_only_the_same_result_is_replaced_unasked(table, tmp_path):
    out, other = tmp_path / "out", tmp_path / "other.npy"
    np.save(other, series_with_edge(1))
    command("fit", table, "-o", out, *QUICK)
    assert "up to date" in command("fit", table, "-o", out, *QUICK).out
    before = snapshot(out)
    assert "--overwrite" in command("fit", other, "-o", out, *QUICK, status=2).err
    assert "refit was" in command("fit", table, "-o", out, "--refit", *QUICK, status=2).err
    assert snapshot(out) == before
    np.save(table, series_with_edge(2))
    command("fit", table, "-o", out, *QUICK)
    np.testing.assert_array_equal(fv.load_result(out).runs[0].values, series_with_edge(2))
    command("fit", other, "-o", out, "--overwrite", *QUICK)
    assert summary(out)["label"] == "other"


@pytest.mark.filterwarnings("ignore::fmri_varme.errors.FitWarning")
def test_what_we_did_not_write_is_kept(table, tmp_path):
    fv.analyze(series_with_edge(), diagnostics=False).save(tmp_path / "python")
    assert "from Python" in command("fit", table, "-o", tmp_path / "python", status=2).err
    (tmp_path / "regions.tsv").write_text("mine")
    assert "regions.tsv" in command("fit", table, "-o", tmp_path, status=2).err
    assert (tmp_path / "regions.tsv").read_text() == "mine"


@pytest.mark.parametrize("lost", ["edges.tsv", "summary.json"])
def test_a_lost_file_is_made_again(table, tmp_path, lost):
    command("fit", table, "-o", tmp_path / "out", *QUICK)
    (tmp_path / "out" / lost).unlink()
    command("fit", table, "-o", tmp_path / "out", *QUICK)
    assert (tmp_path / "out" / lost).exists()


def test_a_report_is_added_without_fitting(table, tmp_path, monkeypatch):
    command("fit", table, "-o", tmp_path / "out", *QUICK)
    assert not (tmp_path / "out" / "report.html").exists()
    monkeypatch.delattr("fmri_varme.analysis.subject.fitting.analyze")
    command("fit", table, "-o", tmp_path / "out", *QUICK, "--report")
    assert "100307" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_real_runs(real_data, tmp_path):
    command("fit", real_data / "hcp_rest_ica25" / "sub01.npy", "-o", tmp_path / "out", *QUICK)
    assert summary(tmp_path / "out")["fit"]["n_pairs"] == 4 * 1199


def test_a_result_of_the_lagged_tests_gains_the_coupling(tmp_path):
    table, out = tmp_path / "series.npy", tmp_path / "out"
    np.save(table, fv.simulate_bold(n_regions=6, seed=0).series)
    command("fit", table, "-o", out, "--no-report", "--method", "both")
    edges = (out / "edges.tsv").read_bytes()
    assert not (out / "pairs.tsv").exists()
    assert "coupling added" in command("fit", table, "-o", out, "--no-report").out
    assert (out / "pairs.tsv").exists()
    assert (out / "edges.tsv").read_bytes() == edges
    assert "up to date" in command("fit", table, "-o", out, "--no-report").out
    printed = command(
        "compare", out, out, "-o", tmp_path / "c", "--method", "coupling", "--no-report"
    )
    assert "in any of 15 pairs" in printed.out
