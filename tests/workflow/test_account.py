"""The account of an analysis is the same in a dry run, on the console and in the result."""

import numpy as np
import pandas as pd
import pytest

import fmri_varme as fv
from fmri_varme.workflow import provenance
from fmri_varme.workflow.commands import dry_run
from tests.workflow.studies import QUICK, command, only, result_folder, series_with_edge

FAST = ("--method", "correlation", *QUICK)


@pytest.fixture
def runs(tmp_path, monkeypatch):
    """Two runs, of which the second has only one of the task's conditions."""
    monkeypatch.chdir(tmp_path)
    for number, conditions in enumerate([["go", "stop"], ["go", "go"]], 1):
        np.savetxt(f"sub-07_run-{number}.txt", series_with_edge(number, frames=120))
        events = pd.DataFrame({"onset": [10, 150], "duration": 40, "trial_type": conditions})
        events.to_csv(f"events{number}.tsv", sep="\t", index=False)
    return ["sub-07_run-1.txt", "sub-07_run-2.txt"]


def topics(text, topic):
    return [line.split(": ", 1)[1] for line in text.splitlines() if line.startswith(f"  {topic}:")]


def test_a_dry_run_of_fit_prints_the_account_that_is_saved(runs, tmp_path):
    words = ["fit", *runs, "--tr", 2, "--task-model", "canonical", "--dummy-frames", 3, *FAST]
    words += ["--events", "events1.tsv", "events2.tsv", "-o", "out"]
    planned = command(*words, "--dry-run").out
    assert not (tmp_path / "out").exists()
    printed = command(*words).err
    saved = (tmp_path / "out" / "account.txt").read_text()
    assert saved == fv.load_result("out").account() + "\n"
    assert planned.startswith(saved)
    assert saved in printed
    assert saved.startswith("Subject 07: 2 runs")
    first, second = topics(saved, "modelled")
    assert "stop" in first
    assert "stop" not in second
    assert topics(saved, "used") == [f"events {tmp_path / f'events{n}.tsv'}" for n in (1, 2)]
    assert topics(saved, "censored") == ["3 before the steady state"] * 2


def test_a_study_s_account_names_what_was_missing_or_not_used(own_study, tmp_path):
    own_study.file(name="Movement_Regressors.txt").unlink()
    planned = own_study.run(tmp_path / "out", *only(1), "--dry-run").out
    own_study.run(tmp_path / "out", *only(1), "--method", "correlation")
    saved = fv.load_result(result_folder(tmp_path / "out")).account()
    assert sum("Movement_Regressors" in text for text in topics(saved, "missing")) == 1
    assert sum(text.startswith("confounds") for text in topics(saved, "used")) == 1
    assert [text.split()[0] for text in topics(saved, "not used")] == ["events"] * 2
    for line in saved.replace(f"{own_study.root}/", "").splitlines():
        assert line in planned


def test_a_dry_run_reads_only_so_many_images(own_study, tmp_path, monkeypatch):
    monkeypatch.setattr(dry_run, "_MOST_IMAGE_BYTES", 1)
    planned = own_study.run(tmp_path / "out", *only(1, 2), "--dry-run").out
    assert planned.count("read: 200 frames") == 2
    assert "--participant-label synthetic02" in planned


def test_wildcards_that_the_shell_left_alone_are_expanded_in_order(runs, tmp_path):
    words = ["--tr", 2, "--task-model", "canonical", *FAST]
    command("fit", "sub-07_run-?.txt", "--events", "events*.tsv", *words, "-o", "a[1]")
    command("fit", *runs, "--events", "events1.tsv", "events2.tsv", *words, "-o", "a1")
    first, second = fv.load_result("a[1]"), fv.load_result("a1")
    assert first.account() == second.account()
    pd.testing.assert_frame_equal(first.matrix(), second.matrix())
    assert "nothing matches" in command("fit", "other?.txt", "-o", "b", status=2).err
    assert "matches 2 paths" in command("plot", "a*", "-o", "b", status=2).err
    assert "two results" in command("compare", "a[1]", "a*", "-o", "b", status=2).err


def test_a_dry_run_tells_what_becomes_of_another_release_s_results(tmp_path, monkeypatch):
    (tmp_path / "in").mkdir()
    for number in (1, 2):
        np.save(tmp_path / "in" / f"sub-{number}.npy", series_with_edge(number, frames=120))
    words = ["run", tmp_path / "in", tmp_path / "out", "--tr", 2, *FAST]
    command(*words)
    monkeypatch.setattr(provenance, "release", lambda: "a later one")
    planned = command(*words, "--dry-run").out
    assert planned.count("another release: to compute anew and compare") == 2
    assert "fail" not in planned
    np.save(tmp_path / "in" / "sub-2.npy", series_with_edge(3, frames=120))
    assert command(*words, "--dry-run").out.endswith("Would fail, as said above: sub-2\n")
    replacing = command(*words, "--dry-run", "--overwrite").out
    assert replacing.count("another release: to replace") == 2
    assert "fail" not in replacing
    assert "failed: sub-2" in command(*words, status=1).err


def test_confounds_that_were_not_asked_for_are_not_called_missing(tmp_path):
    (tmp_path / "in").mkdir()
    np.save(tmp_path / "in" / "sub-1.npy", series_with_edge(1, frames=120))
    (tmp_path / "in" / "sub-1_desc-confounds_timeseries.tsv").write_text("trans_x\n0\n")
    planned = command("run", tmp_path / "in", tmp_path / "out", "--tr", 2, "--dry-run").out
    assert "not used: confounds" in planned
    assert "missing:" not in planned
