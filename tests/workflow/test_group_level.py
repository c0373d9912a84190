"""``run ... group``."""

import shutil
import tomllib

import pandas as pd
import pytest

import fmri_varme as fv
from fmri_varme.report.methods import describe
from tests.workflow.studies import QUICK, command, only, series_with_edge, snapshot, summary

MEAN = "group/task-LANGUAGE_effect-mean"


@pytest.fixture
def out(reference, tmp_path):
    return shutil.copytree(reference, tmp_path / "out")


def saved_settings(out):
    (path,) = (out / "code").glob("group-*")
    return path, tomllib.loads(path.read_text())


def write_participants(root, **columns):
    ids = [f"sub-synthetic{number:02d}" for number in (5, 4, 3, 2, 1)]
    design = pd.DataFrame({"participant_id": ids, **columns})
    design.to_csv(root / "participants.tsv", sep="\t", index=False)


def test_it_takes_the_study_s_participants(own_study, out, tmp_path):
    assert "participant level" in own_study.run(tmp_path / "empty", "group", status=2).err
    shutil.rmtree(out / "sub-synthetic03")
    write_participants(own_study.root, age=[50, 41, 30, 27, 20])
    assert "no result: sub-synthetic03" in own_study.run(out, "group", "--effect", "age").err
    group = fv.load_result(out / "group" / "task-LANGUAGE_effect-age")
    assert list(group.subjects["age"]) == [20, 27, 41, 50]
    assert group.warnings[0].values == {"analyses": ["sub-synthetic03_task-LANGUAGE"]}


def test_it_passes_on_formula_contrast_and_categorical(own_study, out):
    write_participants(own_study.root, age=[50, 41, 30, 27, 20], site=[1, 2, 1, 2, 2])
    words = ["--formula", "site + age", "--effect", "site", "--categorical", "site"]
    ended = own_study.run(out, "group", *words, "--contrast", 1, 2)
    group = fv.load_result(out / "group" / "task-LANGUAGE_effect-site_contrast-1Minus2")
    assert list(group.design["site[T.1]"]) == [0, 0, 1, 0, 1]
    assert list(group.design["age"]) == [20, 27, 30, 41, 50]
    assert "site[T.1]*" in ended.out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--lags", 2], "lags was 1, and is now 2"),
        (["--strategy", "motion24"], "strategy was unset, and is now motion24"),
        (["--atlas", "power264"], "atlas was unset, and is now power264"),
        (["--method", "published"], "no group test"),
    ],
)
def test_settings_that_the_results_lack_are_refused(study, out, words, cause):
    before = snapshot(out)
    assert cause in study.run(out, "group", *words, "--overwrite", status=2).err
    assert snapshot(out) == before


def test_a_changed_input_is_refused_until_it_is_analysed(own_study, out):
    name = "Movement_Regressors.txt"
    own_study.run(out, "group")
    assert "5 results, up to date" in own_study.run(out, "group", "--dry-run").out
    shutil.copy(own_study.file(3, name=name), own_study.file(1, name=name))
    assert "of sub-synthetic01_task-LANGUAGE have ch" in own_study.run(out, "group", status=2).err
    shutil.rmtree(own_study.root / "synthetic01")
    ended = own_study.run(out, "group")
    assert "no such runs for them: sub-synthetic01" in ended.err
    assert summary(out / MEAN)["n_subjects"] == 4


def test_settings_in_which_results_differ_are_not_saved(study, out):
    study.run(out, *only(1), "--strategy", "motion6", "--overwrite")
    assert "denoised differently" in command("run", study.root, out, "group", "--no-report").err
    settings = saved_settings(out)[1]
    assert settings["atlas"] == str(study.atlas)
    assert "strategy" not in settings


@pytest.fixture(scope="module")
def visits(tmp_path_factory):
    """XCP-D's tables of four subjects in two sessions, fitted with two lags."""
    root = tmp_path_factory.mktemp("visits")
    for number in range(8):
        subject, session = f"sub-0{number // 2}", f"ses-{'ab'[number % 2]}"
        func = root / "xcpd" / subject / session / "func"
        func.mkdir(parents=True)
        name = f"{subject}_{session}_task-rest_space-fsLR_atlas-Gordon_stat-mean_timeseries.tsv"
        table = pd.DataFrame(series_with_edge(number), columns=list("abcdef"))
        table.to_csv(func / name, sep="\t", index=False)
    command("run", root / "xcpd", root / "out", "--lags", 2, "--method", "robust", *QUICK)
    return root


def test_the_saved_settings_are_those_of_the_results(visits, tmp_path):
    out = shutil.copytree(visits / "out", tmp_path / "out")
    words = ["run", visits / "xcpd", out, "group", "--session", "a", "--no-report"]
    command(*words)
    path, settings = saved_settings(out)
    assert settings["lags"] == 2
    assert "up to date" in command(*words, "--config", path).out
    assert "lags was 2, and is now 1" in command(*words, "--lags", 1, status=2).err


def test_sessions_are_apart_unless_pooled_or_in_the_model(visits, tmp_path):
    def planned(*words):
        return command("run", visits / "xcpd", visits / "out", "group", "--dry-run", *words).out

    assert "ses-b_task-rest_effect-mean: 4 results" in planned()
    assert planned("--pool-sessions").startswith("task-rest_effect-mean: 8 results")
    assert "_effect-mean_method-coupling: 4" in planned("--method", "coupling")
    out, words = shutil.copytree(visits / "out", tmp_path / "out"), ["--effect", "session"]
    ran = command("run", visits / "xcpd", out, "group", *words, "--no-report")
    named = command("group", *out.glob("sub-*/*/*"), "-o", tmp_path / "g", *words, "--no-report")
    for ended in (ran, named):
        assert "8 sessions of 4 subjects, session: b minus a" in ended.out
    methods = describe(fv.load_result(out / "group" / "task-rest_effect-session"))
    assert any("cluster-robust (CR2), by subject" in paragraph.text for paragraph in methods)
