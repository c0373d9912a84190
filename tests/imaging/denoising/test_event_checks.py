"""Events against the run that they are given to. Any warning that a test does not expect fails."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from fmri_varme.errors import InputError
from fmri_varme.imaging.denoising.events import select_condition
from fmri_varme.imaging.denoising.regression import denoise
from fmri_varme.imaging.series import RegionSeries
from tests.imaging.builders import autoregression
from tests.notices import codes, find, warns

RUN = RegionSeries.from_array(autoregression(300, 2), tr=2)
ONSETS = np.arange(20.0, 580, 60)
TRIALS = np.arange(0.0, 580, 12)


def table(onsets=ONSETS, duration=24, trial_type="go", **more):
    return pd.DataFrame({"onset": onsets, "duration": duration, "trial_type": trial_type, **more})


def modelled(events, series=RUN):
    return denoise(series, events=events, task_model="canonical")


def selected(events, series=RUN):
    return select_condition(series, events, "go")


either_use = pytest.mark.parametrize("use", [modelled, selected])


def test_what_was_used_is_recorded():
    events = pd.concat([table(), table([-4, 590], 30, "cue")])
    go = {"n_events": 10, "start": 20, "end": 584}
    record = json.loads(json.dumps(modelled(events).provenance))["denoising"]["task_events"]
    assert record["run_end"] == 600
    assert record["conditions"] == {"cue": {"n_events": 2, "start": 0, "end": 600}, "go": go}
    assert selected(events).provenance["condition"]["events"]["conditions"] == {"go": go}


def test_events_after_the_run_are_not_counted():
    with warns("events_after_run", n_events=2):
        done = modelled(table([*ONSETS, 620, 99999]))
    assert done.provenance["denoising"]["task_events"]["conditions"]["go"]["n_events"] == 10


@either_use
@pytest.mark.parametrize(
    ("events", "code"),
    [
        (table(duration=24000), "event_longer_than_run"),
        (table(TRIALS * 1000, 2), "events_outside_run"),  # the first, at 0, is in the run
        (table(ONSETS + 51840), "events_outside_run"),  # the time of day
        (table(ONSETS - 5000), "events_outside_run"),
    ],
)
def test_impossible_times_are_refused(use, events, code):
    with pytest.raises(InputError, match="milliseconds") as caught:
        use(events)
    assert caught.value.code == code


@either_use
@pytest.mark.parametrize(
    ("events", "code"),
    [
        (table(ONSETS / 2, 12), "events_end_early"),
        (table(ONSETS / 2 + 1, 24), "events_end_early"),  # only onsets in scans, counted from 1
        (table(ONSETS + 95), "events_after_run"),  # the stimulus computer's clock
        (table([-999, *ONSETS]), "events_before_run"),
        (table(duration=ONSETS + 24), "events_overlap"),  # end times
        (table(TRIALS, 250), "events_overlap"),
        (table([20], 120000), "events_outlast_run"),
    ],
)
def test_doubtful_times_name_the_units(use, events, code):
    with warns(code, naming="scans or milliseconds"):
        use(events)


def test_minutes_are_noticed_at_any_tr():
    with warns("events_end_early"):
        modelled(table(ONSETS / 180, 0.1), replace(RUN, tr=0.72))


@either_use
@pytest.mark.parametrize(
    "events",
    [
        table(),
        table().sample(frac=1, random_state=0),
        table([0], 610),
        table([10], 500),
        table([60, 300], 120),
        table(np.arange(0, 600, 30), 30.4),
        table(ONSETS, trial_type=["go"] * 4 + ["stop"] * 6),  # only early in the run
        table(run=np.repeat([1, 2], 5)),  # labels of blocks on one clock
        pd.concat([table(), table([5], 580, "sustained")]),
    ],
)
def test_ordinary_designs_draw_no_warning(use, events):
    assert set(codes(use(events).warnings)) <= {"activation_left_in"}


@pytest.mark.parametrize("labels", [{}, {"Run": np.repeat([1, 2], len(TRIALS))}])
def test_a_table_of_two_runs_is_noticed(labels):
    with warns("events_of_several_runs"):
        modelled(table([*TRIALS, *(TRIALS + 5)], 1, **labels))


def test_files_of_two_runs_are_noticed(tmp_path):
    paths = [tmp_path / "first.tsv", tmp_path / "second.tsv"]
    for shift, path in zip((0, 30), paths, strict=True):
        table(ONSETS + shift).to_csv(path, sep="\t", index=False)
    with warns("events_of_several_runs", naming="second.tsv"):
        modelled(paths)


def test_events_named_for_another_run_are_noticed(tmp_path):
    table().to_csv(path := tmp_path / "sub-01_task-a_run-02_events.tsv", sep="\t", index=False)
    modelled(path, replace(RUN, provenance={"source": "sub-01_task-a_run-2_bold.nii"}))
    with warns("events_of_another_run", entities=["run"]):
        modelled(path, replace(RUN, provenance={"source": "sub-01_task-a_run-10_bold.nii"}))


def test_unnamed_columns_are_a_guess(tmp_path):
    (path := tmp_path / "go.txt").write_text("".join(f"{onset} 24 1\n" for onset in ONSETS))
    done = selected(path, modelled(path))
    assert codes(done.guesses) == ["events_read_as_fsl"]
    find(done.guesses, "events_read_as_fsl", sources=[str(path)])
    assert modelled(table()).guesses == ()


@pytest.mark.parametrize(
    ("study", "task", "tr"),
    [
        ("hcp_wm_schaefer100", "wm", 0.72),
        ("hcp_language_5roi", "language", 0.72),
        ("multitask_craddock157", "multi", 1.5),
        ("msc_schaefer100", "glasslexical", 2.2),
        ("msc_schaefer100", "memoryfaces", 2.2),
    ],
)
def test_real_events_pass_in_seconds_and_not_in_scans(real_data, study, task, tr):
    path = min((real_data / study).glob(f"*task-{task}*_events.tsv"))
    series = RegionSeries.from_array(
        np.load(str(path).replace("_events.tsv", ".npy"))[:, :2], tr=tr
    )
    events = pd.read_csv(path, sep="\t")
    assert modelled(path, series).warnings == ()
    with warns("events_end_early" if tr > 1 else "events_after_run"):
        modelled(events.assign(onset=events["onset"] / tr), series)
