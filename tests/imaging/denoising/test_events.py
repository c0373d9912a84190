from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from fmri_varme.errors import InputError
from fmri_varme.imaging.denoising.events import read_events, select_condition, task_regressors
from fmri_varme.imaging.denoising.regression import denoise
from fmri_varme.imaging.series import RegionSeries
from tests.imaging.builders import autoregression
from tests.notices import warns

SERIES = RegionSeries.from_array(autoregression(150, 3), tr=2)
EVENTS = pd.DataFrame(
    {"onset": [10, 200, 100], "duration": [30, 30, 20], "trial_type": ["story", "story", "math"]}
)


def kept(series):
    return np.flatnonzero(series.usable).tolist()


def test_an_ev_folder_equals_bids_events(tmp_path):
    files = {"story.txt": "10\t30\t1\n200  30 1 \n", "math.txt": "100 20 1", "error.txt": ""}
    for name, text in (files | {"Sync.txt": "8.2", "Stats.csv": "a,b", "no.txt": "0 0 0"}).items():
        (tmp_path / name).write_text(text)
    EVENTS.to_csv(tmp_path / "events.tsv", sep="\t", index=False)
    for source in (tmp_path, tmp_path / "events.tsv"):
        rows = read_events(source).sort_values("onset").to_numpy().tolist()
        assert rows == [[10, 30, 1, "story"], [100, 20, 1, "math"], [200, 30, 1, "story"]]


def test_a_condition_s_frames_are_shifted_by_the_delay():
    story = select_condition(SERIES, EVENTS, "Story")
    assert kept(story) == [*range(8, 23), *range(103, 118)]
    assert story.provenance["condition"]["n_lag_pairs"] == 28
    np.testing.assert_array_equal(story.values[8], SERIES.values[8])
    assert kept(select_condition(SERIES, EVENTS, ["math", "story"], delay=0))[14:17] == [19, 50, 51]


def test_events_stay_on_the_original_clock():
    late_start = denoise(SERIES, dummy_frames=10)
    assert kept(select_condition(late_start, EVENTS, "story")) == [*range(10, 23), *range(103, 118)]
    shifted = replace(SERIES, provenance={"start_time": 1.0})
    assert kept(select_condition(shifted, EVENTS, "story"))[0] == 7


@pytest.mark.filterwarnings("ignore:.*null duration")
@pytest.mark.parametrize("duration", [0, 20])
def test_the_canonical_response_matches_nilearn(duration):
    from nilearn.glm.first_level import compute_regressor

    onsets = [11.0, 95.5, 200]
    events = pd.DataFrame({"onset": onsets, "duration": duration})
    expected, _ = compute_regressor((onsets, [duration] * 3, [1] * 3), "spm", 2.0 * np.arange(150))
    ours = task_regressors(SERIES, events, "canonical")[0]["task_task"]
    assert np.corrcoef(ours, expected[:, 0])[0, 1] > 0.999


@pytest.mark.filterwarnings("ignore:.*(exactly|too little freedom)")
def test_fir_removes_a_response_of_any_shape():
    response = np.zeros((150, 1))
    response[5:29, 0] = response[100:124, 0] = np.random.default_rng(0).normal(0, 50, 24)
    evoked = replace(SERIES, values=SERIES.values + response)
    one, other = (denoise(s, events=EVENTS, task_model="fir") for s in (SERIES, evoked))
    np.testing.assert_allclose(one.values, other.values, atol=1e-8)


@pytest.mark.parametrize(
    ("series", "events", "condition", "cause"),
    [
        (SERIES, EVENTS, "rest", "Choose from: math, story"),
        (replace(SERIES, tr=None), EVENTS, "story", "give the TR"),
        (SERIES, EVENTS.assign(onset=EVENTS["onset"] * 1000), "story", "in seconds"),
        (SERIES, EVENTS.assign(duration=2), "story", "too few frames"),
        (SERIES, EVENTS.assign(duration=-1), "story", "event 1"),
    ],
)
def test_unusable_events_are_refused(series, events, condition, cause):
    with pytest.raises(InputError, match=cause):
        select_condition(series, events, condition)


def test_events_after_the_run_are_noted():
    with warns("events_after_run", n_events=1):
        select_condition(replace(SERIES, tr=1.0), EVENTS, "story")


def test_real_hcp_blocks(real_data):
    series = RegionSeries.from_array(autoregression(176, 2), tr=0.72)
    fear = select_condition(series, real_data / "hcp_emotion_run" / "EVs", "fear")
    assert kept(fear) == [*range(52, 77), *range(110, 135), *range(169, 176)]


BLOCKS = "onset\tduration\ttrial_type\tmodulation\n10\t50\tstory\t1\n{}\n200\t50\tstory\t1\n"


@pytest.mark.parametrize(
    ("row", "n_blocks", "code"),
    [
        ("100\t50\tStory\t1", 2, "events_spelled_otherwise"),
        ("100\t50\tstory\t0", 3, "events_with_zero_weight"),
        ("100\tn/a\tstory\t1", 2, "events_without_duration"),
        ("n/a\t50\tstory\t1", 2, "events_without_onset"),
    ],
)
def test_no_block_is_lost_unsaid(tmp_path, row, n_blocks, code):
    (path := tmp_path / "events.tsv").write_text(BLOCKS.format(row))
    with warns(code, naming="events.tsv", rows=[2]):
        assert len(kept(select_condition(SERIES, path, "story"))) == 25 * n_blocks


@pytest.mark.parametrize("row", ["n/a\tn/a\tpress\tn/a", "100\tn/a\tpress\tn/a"])
def test_gaps_in_other_conditions_do_not_matter(tmp_path, row):
    (path := tmp_path / "events.tsv").write_text(BLOCKS.format(row))
    assert len(kept(select_condition(SERIES, path, "story"))) == 50
    ours = denoise(SERIES, events=path, task_model="canonical", task_conditions="story")
    plain = pd.DataFrame({"onset": [10, 200], "duration": 50})
    expected = denoise(SERIES, events=plain, task_model="canonical")
    np.testing.assert_array_equal(ours.values, expected.values)


@pytest.mark.parametrize(
    ("change", "code"),
    [
        ({"onset": [10, np.nan, 100]}, "events_without_onset"),
        ({"duration": [30, np.nan, 20]}, "events_taken_as_instant"),
        ({"modulation": [2, np.nan, np.nan]}, "events_without_weight"),
    ],
)
def test_a_model_says_how_it_filled_gaps(change, code):
    with warns(code, rows=[2]):
        denoise(SERIES, events=EVENTS.assign(**change), task_model="canonical")


def test_conditions_under_another_heading_are_not_pooled_unsaid():
    events = EVENTS.rename(columns={"trial_type": "Condition"})
    with warns("events_without_type"):
        denoise(SERIES, events=events, task_model="canonical")


@pytest.mark.parametrize(
    ("model", "others"),
    [
        ("fear neut", ""),
        ("loss win", "loss_event neut_event win_event"),
        ("math my_own story", "cue present_math question_story response_math"),
        ("cue lf lh rf rh t", ""),
        ("match relation", "error"),
        ("mental rnd", "mental_resp other_resp"),
        (
            "0bk_body 0bk_faces 0bk_places 0bk_tools 2bk_body 2bk_faces 2bk_places 2bk_tools",
            "0bk_cor 2bk_nlr all_bk_err",
        ),
    ],
)
def test_an_hcp_folder_gives_hcp_s_model(tmp_path, model, others):
    for number, name in enumerate(f"{model} {others}".split()):
        (tmp_path / f"{name}.txt").write_text(f"{20 * number}\t12\t1\n{280 - number}\t12\t1\n")
    record = denoise(SERIES, events=[tmp_path], task_model="canonical").provenance["denoising"]
    assert [n[5:] for n in record["regressors"] if n.startswith("task_")] == model.split()
    assert record["task_conditions"] == model.split()


def test_the_user_s_conditions_go_before_hcp_s(tmp_path):
    for name, text in {"match": "9 16 1", "relation": "250 16 1", "error": "12 3 1"}.items():
        (tmp_path / f"{name}.txt").write_text(text)

    def modelled(*names):
        result = denoise(SERIES, events=tmp_path, task_model="canonical", task_conditions=names)
        return result.provenance["denoising"]["task_conditions"]

    assert modelled("match", "error") == ["error", "match"]
    (tmp_path / "error.txt").write_text("")
    assert modelled("match", "error") == ["match"]
    with pytest.raises(InputError, match="Choose from: error, match, relation"):
        modelled("match", "eror")
    (tmp_path / "match.txt").write_text("")
    with warns("condition_empty", conditions=["match"], naming="match.txt"):
        assert modelled() == ["relation"]
    with pytest.raises(InputError, match=r"error\.txt: there is no event"):
        modelled("error")
