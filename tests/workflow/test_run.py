import json
import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree

import fmri_varme as fv
from fmri_varme.layouts.hcp import average_surfaces
from fmri_varme.workflow import demo
from fmri_varme.workflow.commands.demo import recovery
from tests.imaging.builders import cortex, dtseries, quiet, saved
from tests.workflow.studies import (
    QUICK,
    assert_same_numbers,
    assert_tidy,
    command,
    only,
    result_folder,
    series_with_edge,
    small_atlas,
    snapshot,
    summary,
)


def assert_recovered(folder, truth):
    rows = recovery(folder, truth)
    assert [method for _, method, *_ in rows] == ["published", "robust"]
    for *_, planted, found, false in rows:
        assert found >= 0.75 * planted > 0
        assert false <= 3


def test_planted_edges_are_recovered_from_nifti(study, reference):
    for number in (1, 2):
        assert_recovered(result_folder(reference, number), study.truth)
    assert json.loads((reference / "dataset_description.json").read_text())["DatasetType"]
    assert_tidy(reference)


def test_planted_edges_are_recovered_from_cifti(study, tmp_path):
    points = np.vstack([nib.load(path).agg_data("pointset")[::3] for path in average_surfaces()])
    vertices = np.arange(0, 32_492, 3)
    axis = cortex("left", vertices, 32_492) + cortex("right", vertices, 32_492)
    nearest = KDTree(small_atlas()[["x", "y", "z"]]).query(points)[1]
    transition, rng = demo.planted_networks(small_atlas(), 0)[0], np.random.default_rng(0)
    run = tmp_path / "hcp/synthetic01/MNINonLinear/Results/tfMRI_LANGUAGE_LR"
    values = demo.start_run(run, transition, 400, rng)[:, nearest]
    saved(dtseries(values, axis), run / f"{run.name}_Atlas_MSMAll.dtseries.nii")
    words = ["--atlas", study.atlas, "--radius", 7, "--format", "cifti", *QUICK]
    ended = command("run", tmp_path / "hcp", tmp_path / "out", *words)
    assert_recovered(result_folder(tmp_path / "out"), study.truth)
    assert ended.err.count("S1200 average surfaces") == 1


def test_run_equals_the_python_steps(study, reference):
    runs = [
        fv.denoise(
            fv.extract(study.file(1, way), study.atlas),
            study.file(1, way, "Movement_Regressors.txt"),
        )
        for way in ("LR", "RL")
    ]
    expected, result = fv.analyze(runs, diagnostics=False), fv.load_result(result_folder(reference))
    for name, test in expected.tests.items():
        np.testing.assert_allclose(result.tests[name].z, test.z, atol=1e-6)
    assert result.subject == "synthetic01"
    assert result.details["command"].startswith("fmri-varme run ")


def test_a_dry_run_explains_and_writes_nothing(own_study, tmp_path):
    own_study.file(2).write_bytes(b"")
    ended = own_study.run(tmp_path / "out", "--dry-run")
    assert ended.out.count("chosen:") == 9
    assert "tfMRI_LANGUAGE_LR.nii.gz (the file is empty)" in ended.out
    assert not (tmp_path / "out").exists()


def test_a_dry_run_only_counts_the_files_of_other_tasks(own_study, tmp_path):
    other = own_study.file().parents[1] / "tfMRI_WM_LR" / "tfMRI_WM_LR.nii.gz"
    other.parent.mkdir()
    other.write_text("x")
    out = own_study.run(tmp_path / "out", "--dry-run", "--task", "LANGUAGE").out
    assert "skipped: 1 file (task WM, not LANGUAGE)" in out
    assert other.name not in out


def test_runs_with_different_trs_get_the_flags_that_part_them(own_study, tmp_path):
    image = nib.load(own_study.file(), mmap=False)
    image.header["pixdim"][4] = 2
    nib.Nifti1Image(np.asarray(image.dataobj), image.affine, image.header).to_filename(
        own_study.file()
    )
    err = own_study.run(tmp_path / "out", *only(1), status=1).err
    assert "different TRs" in err
    assert "--split-by dir" in err


def test_runs_and_conditions_get_their_own_folders(study, tmp_path):
    study.run(tmp_path, *only(1), "--no-pool-runs")
    study.run(tmp_path, *only(1), "--condition", "story", "--delay", 0)
    for way in ("LR", "RL"):
        (run,) = summary(result_folder(tmp_path, 1, f"task-LANGUAGE_run-{way}"))["inputs"]
        assert run["source"] == str(study.file(1, way))
    story = fv.load_result(result_folder(tmp_path, 1, "task-LANGUAGE_cond-story")).runs[0]
    np.testing.assert_array_equal(story.usable, np.arange(200) * 72 // 2800 % 2 == 0)


def test_nothing_is_redone_and_images_are_read_once(study, tmp_path, monkeypatch):
    study.run(tmp_path, *only(1))
    folder = result_folder(tmp_path)
    before, loose = snapshot(folder), summary(folder)["threshold"]
    monkeypatch.delattr("fmri_varme.workflow.preparing.extract")
    with monkeypatch.context() as patch:
        patch.delattr("fmri_varme.analysis.subject.fitting.analyze")
        assert "up to date" in study.run(tmp_path, *only(1)).out
        assert snapshot(folder) == before
        study.run(tmp_path, *only(1), "--fdr", 1e-4)
    assert summary(folder)["settings"]["fdr"] == 1e-4
    assert summary(folder)["threshold"] > loose
    study.run(tmp_path, *only(1), "--strategy", "motion24", "--overwrite")
    assert summary(folder)["inputs"][0]["denoising"]["strategy"] == "motion24"


def test_other_settings_or_inputs_are_refused_before_any_work(study, own_study, tmp_path):
    out = tmp_path / "out"
    study.run(out, *only(2))
    before = snapshot(out)
    assert "lags was 1, and is now 2" in study.run(out, "--lags", 2, status=2).err
    assert "up to date" in own_study.run(out, *only(2), "--dry-run").out  # the same, moved
    shutil.copy(study.file(3), own_study.file(2))
    assert "other inputs" in own_study.run(out, status=2).err
    assert snapshot(out) == before


@pytest.mark.parametrize("name", [None, "Movement_Regressors.txt"])
def test_a_changed_input_is_noticed(own_study, tmp_path, name):
    out = tmp_path / "out"
    own_study.run(out, *only(1, 2))
    untouched = snapshot(result_folder(out, 2))
    shutil.copy2(own_study.file(3, name=name), own_study.file(1, name=name))
    assert "1 done, 1 up to date" in own_study.run(out, *only(1, 2)).out
    own_study.run(tmp_path / "fresh", *only(1))
    assert_same_numbers(result_folder(out), result_folder(tmp_path / "fresh"))
    assert snapshot(result_folder(out, 2)) == untouched


def test_a_bad_subject_stops_no_other(own_study, reference, tmp_path):
    out, whole = tmp_path / "out", own_study.file(1).read_bytes()
    own_study.file(1).write_bytes(whole[: len(whole) // 2])
    own_study.file(3).write_bytes(b"")
    ended = own_study.run(out, *only(1, 2, 3), status=1)
    assert f"failed: sub-synthetic01_task-LANGUAGE: {own_study.file(1)}" in ended.err
    assert f"failed: sub-synthetic03: {own_study.file(3)}: the file is empty" in ended.err
    assert not (out / "sub-synthetic01").exists()
    own_study.file(1).write_bytes(whole)
    assert "1 done, 1 up to date" in own_study.run(out, *only(1, 2)).out
    assert_same_numbers(result_folder(out), result_folder(reference))


def test_a_run_that_is_censored_away_is_left_out(own_study, tmp_path):
    shaking = np.random.default_rng(0).normal(size=(200, 12))
    np.savetxt(own_study.file(1, name="Movement_Regressors.txt"), shaking)
    ended = own_study.run(tmp_path / "out", *only(1), "--fd-threshold", 0.5)
    assert f"A run was left out. {own_study.file(1)}: too few frames" in ended.err
    assert len(summary(result_folder(tmp_path / "out"))["inputs"]) == 1


def test_the_saved_configuration_repeats_the_run(study, tmp_path):
    options = ["--strategy", "motion6", "--high-pass", "none", "--self-edges", "--radius", 4]
    study.run(tmp_path / "a", *only(2), *options, "--dummy-frames", 3, "--method", "robust")
    (config,) = (tmp_path / "a" / "code").iterdir()
    command("run", study.root, tmp_path / "b", "--config", config)
    first, second = (result_folder(tmp_path / name, 2) for name in "ab")
    assert_same_numbers(first, second)
    assert summary(first)["origin"] == summary(second)["origin"]
    assert summary(second)["inputs"][0]["n_censored"] == 3
    assert len(list((tmp_path / "b").glob("sub-*"))) == 1


def test_names_cannot_lead_out_of_the_output(own_study, tmp_path):
    (own_study.root / "synthetic01").rename(own_study.root / "=a b..")
    out = tmp_path / "deep" / "out"
    own_study.run(out, "--participant-label", "=a b..")
    own_study.run(out, *only(2), "--condition", "../../../x", status=1)
    assert [path.name for path in out.parent.iterdir()] == ["out"]
    (folder,) = out.glob("sub-a-b*")
    assert fv.load_result(folder).subject == "=a b.."


def test_a_foreign_output_folder_is_refused(study, tmp_path):
    (tmp_path / "dataset_description.json").write_text('{"Name": "fMRIPrep"}')
    assert "another data set" in study.run(tmp_path, status=2).err
    assert "is the input folder" in study.run(study.root, status=2).err


def test_fmriprep_derivatives(study, reference, tmp_path):
    func = tmp_path / "fmriprep" / "sub-01" / "ses-a" / "func"
    func.mkdir(parents=True)
    for number, way in enumerate(("LR", "RL"), 1):
        stem = f"sub-01_ses-a_task-story_run-{number}"
        name = f"{stem}_space-MNI152NLin6Asym_desc-preproc_bold.nii.gz"
        shutil.copy(study.file(1, way), func / name)
        motion = np.loadtxt(study.file(1, way, "Movement_Regressors.txt"))[:, :6]
        columns = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]
        table = pd.DataFrame(motion * np.repeat([1, np.pi / 180], 3), columns=columns)
        table.to_csv(func / f"{stem}_desc-confounds_timeseries.tsv", sep="\t", index=False)
    command("run", tmp_path / "fmriprep", tmp_path / "out", "--atlas", study.atlas, *QUICK)
    ours = fv.load_result(tmp_path / "out" / "sub-01" / "ses-a" / "task-story")
    hcp = fv.load_result(result_folder(reference))
    np.testing.assert_allclose(ours.runs[1].values, hcp.runs[1].values, atol=1e-6)


@quiet
def test_xcpd_tables_keep_their_gaps_and_are_not_denoised(tmp_path):
    func = tmp_path / "xcpd" / "sub-01" / "func"
    func.mkdir(parents=True)
    values, deleted = series_with_edge(), np.arange(300) // 10 == 7
    table = pd.DataFrame(values[~deleted], columns=list("abcdef"))
    for atlas in ("Glasser", "Gordon"):
        name = f"sub-01_task-rest_space-fsLR_atlas-{atlas}_stat-mean_timeseries.tsv"
        table.to_csv(func / name, sep="\t", index=False)
    flags = pd.DataFrame({"framewise_displacement": deleted.astype(int)})
    flags.to_csv(func / "sub-01_task-rest_outliers.tsv", sep="\t", index=False)
    words = ["--atlas", "Gordon", "--strategy", "global", *QUICK]
    assert "denoised already" in command("run", tmp_path / "xcpd", tmp_path / "out", *words).err
    (run,) = fv.load_result(tmp_path / "out" / "sub-01").runs
    np.testing.assert_allclose(run.values, np.where(deleted[:, None], np.nan, values))
    assert run.provenance["atlas"] == "Gordon"
