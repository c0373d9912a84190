"""What counts as denoised differently."""

import json

import numpy as np
import pandas as pd
import pytest

import fmri_varme as fv
from fmri_varme.analysis.agreement import common_regions, differences
from tests.notices import codes, find

MOTION = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]


def record(frames=100, components=2, before=(), **options):
    """A run's record as summary.json has it in every format."""
    rng = np.random.default_rng(frames)
    names = [*MOTION, "white_matter", "csf", *(f"pc_{n:02}" for n in range(components))]
    confounds = pd.DataFrame(rng.normal(size=(frames, len(names))) / 1000, columns=names)
    series = fv.RegionSeries.from_array(rng.normal(size=(frames, 3)), tr=2)
    series.provenance.update(before)
    return json.loads(json.dumps(fv.denoise(series, confounds, **options).provenance))


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ({}, {"strategy": "motion6"}, "removed motion6"),
        ({}, {"high_pass": 0.01}, "drift below 0.01 Hz"),
        ({}, {"fd_threshold": 0.5}, "over 0.5 mm"),
        ({"columns": ["csf"]}, {"columns": ["white_matter"]}, "the columns white_matter"),
        ({"strategy": "none"}, {"before": {"motion_regressed": True}}, "beforehand"),
        ({}, {"before": {"denoising": record(strategy="none")["denoising"]}}, ", then "),
    ],
)
def test_each_choice_is_told_apart(first, second, words):
    (note,) = differences({"a": [record(**first)], "b": [record(**second)]})
    assert note.code == "denoising_differs"
    assert words in note.values["ways"][1]


def test_what_follows_from_the_data_is_no_difference():
    short = record(100, 2, strategy="motion6+tissue", columns=["pc_*"])
    long = record(200, 5, strategy="tissue+motion6", columns=["pc_*"])
    assert short["denoising"]["regressors"] != long["denoising"]["regressors"]
    assert differences({"a": [short], "b": [long]}) == []


def test_xcpd_s_denoising_is_not_none():
    notes = differences({"a": [{"format": "xcpd"}], "b": [{"format": "table"}]})
    find(notes, "inputs_differ", what="format", found=["xcpd", "table"])
    assert "by XCP-D (a); not denoised here (b)" in find(notes, "denoising_differs")


def test_another_programs_filter_is_part_of_the_denoising():
    wide, narrow = ({"upstream": {"tool": "XCP-D", "low_pass": hz}} for hz in (None, 0.08))
    assert differences({"a": [narrow], "b": [narrow]}) == []
    assert "below 0.08 Hz" in differences({"a": [wide], "b": [narrow]})[0]


def test_a_result_without_modules_takes_the_others_but_other_modules_are_refused():
    bare = fv.RegionSeries.from_array(np.random.default_rng(0).normal(size=(30, 3))).regions
    one, other = (bare.assign(module=list(modules)) for modules in ("XXY", "XYY"))
    assert common_regions([bare, one], "ab")[0]["module"].tolist() == list("XXY")
    with pytest.raises(fv.InputError, match="different modules"):
        common_regions([bare, one, other], "abc")


def with_task(kinds, seed):
    events = pd.DataFrame({"onset": [20, 140], "duration": 30, "trial_type": kinds})
    series = fv.RegionSeries.from_array(np.random.default_rng(seed).normal(size=(100, 3)), tr=2)
    return fv.denoise(series, events=events, task_model="canonical")


@pytest.mark.parametrize(
    ("designs", "is_noticed"),
    [
        (["left", "right"], True),
        (["ev1", "ev2"], True),
        (["left_run1", "left_run2", "right_run1", "right_run2"], True),
        (["go_run-1", "go_run-2"], False),
        ([["go", "error"], "go"], False),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_pooled_runs_should_share_a_condition(designs, is_noticed):
    runs = [with_task(kinds, seed) for seed, kinds in enumerate(designs)]
    result = fv.analyze(runs, method="correlation")
    assert ("conditions_not_shared" in codes(result.warnings)) == is_noticed


@pytest.mark.filterwarnings("ignore")
def test_results_of_different_tasks_may_be_compared():
    sides = [fv.analyze(with_task(k, n), method="correlation") for n, k in enumerate(["a", "b"])]
    assert "conditions_not_shared" not in codes(fv.compare(*sides).warnings)
