"""One acquisition under several names, in a group, a comparison and a table of features."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import fmri_varme as fv
from fmri_varme.imaging.copies import alike_scans, signatures
from tests.imaging.builders import autoregression
from tests.notices import codes, find, warns

pytestmark = pytest.mark.filterwarnings("ignore::fmri_varme.errors.DataWarning")
SCANS = {f"s{n}": autoregression(240, 40, seed=n) for n in range(12)}
RUN, OTHER, NOISE = SCANS["s3"], *(autoregression(240, 40, seed=n) for n in (20, 21))
FRAMES = np.arange(240)[:, None]


def band_passed(values):
    return signal.sosfiltfilt(signal.butter(2, [0.02, 0.16], "band", output="sos"), values, axis=0)


def denoised(values):
    confounds = np.c_[values.mean(axis=1), NOISE[:, :24], np.ones(240)]
    return values - confounds @ np.linalg.lstsq(confounds, values, rcond=None)[0]


COPIES = {
    "the same": RUN,
    "rescaled and rounded": np.round(1000 + np.arange(3, 43) * RUN),
    "trimmed": RUN[5:-2],
    "denoised": denoised(RUN),
    "denoised, filtered and trimmed": band_passed(denoised(RUN))[4:],
    "censored, and without a region": np.where(
        (FRAMES % 9 == 0) | (np.arange(40) == 0), np.nan, RUN
    ),
    "with scrubbed frames deleted": RUN[FRAMES[:, 0] % 11 != 0],
    "one of two runs": [OTHER, RUN],
    "joined to another run": np.r_[OTHER, RUN],
}


def group(scans, *design, **options):
    return fv.group_test(scans, *design, method="correlation", **options)


def refused(scans, **options):
    with pytest.raises(fv.InputError) as caught:
        group(scans, **options)
    assert caught.value.code == "copied_scans"
    return caught.value.args[0].values["scans"]


@pytest.mark.parametrize("kind", COPIES)
def test_a_copy_is_refused_and_named(kind):
    assert refused(SCANS | {"copy": COPIES[kind]}) == [["s3", "copy"]]


def test_every_copy_of_every_scan_is_named():
    copies = {f"c{n}": RUN[n:] for n in range(8)}
    assert refused(SCANS | copies | {"d": SCANS["s5"]}) == [["s3", *copies], ["s5", "d"]]


def test_results_and_folders_are_checked_too(tmp_path):
    results = [fv.analyze(y, method="correlation") for y in (RUN, OTHER, NOISE, 2 * RUN[3:])]
    folders = [tmp_path / name for name in "abcd"]
    for result, folder in zip(results, folders, strict=True):
        result.save(folder, compact=True)
    for second_pass in (True, False):
        assert refused(folders, second_pass=second_pass) == [[str(folders[0]), str(folders[3])]]
    without_series = [replace(result, runs=()) for result in (*results[:3], results[1])]
    assert refused(without_series) == [["result 2", "result 4"]]


def test_the_ways_to_go_on():
    scans = SCANS | {"copy": RUN}
    assert find(group(scans, allow_copies=True).warnings, "scans_alike", scans=[["s3", "copy"]])
    table = pd.DataFrame({"participant_id": list(SCANS), "age": np.arange(12.0) ** 2})
    assert len(group(scans, table, drop_missing=True).subjects) == 12
    pipelines = group(SCANS, paired={name: denoised(y) for name, y in SCANS.items()})
    assert len(find(pipelines.warnings, "conditions_alike").values["scans"]) == 12


def test_paired_sides():
    second = {name: autoregression(240, 40, seed=30 + n) for n, name in enumerate(SCANS)}
    assert refused(SCANS, paired=second | {"s3": RUN}) == [["s3", "s3 (paired)"]]
    assert refused(SCANS, paired=second | {"s4": RUN[2:]}) == [["s3", "s4 (paired)"]]


def test_two_conditions_of_one_smooth_run_are_distinct():
    blocks = FRAMES // 12 % 2 == 0
    first, second = (
        {name: np.where(kept, band_passed(y), np.nan) for name, y in SCANS.items()}
        for kept in (blocks, ~blocks)
    )
    assert not {"scans_alike", "conditions_alike"} & {*codes(group(first, paired=second).warnings)}


def test_subjects_who_share_a_strong_task_are_distinct():
    gains = np.random.default_rng(0).normal(size=(4, 40))
    task = 5 * (np.arange(4) == FRAMES // 12 % 5) @ gains
    assert "scans_alike" not in codes(
        group([band_passed(y + task) for y in SCANS.values()]).warnings
    )


def test_a_comparison_and_features_warn():
    one, copy, other = (fv.analyze(y, method="correlation") for y in (RUN, denoised(RUN), OTHER))
    assert find(fv.compare(one, copy, labels=("a", "b")).warnings, "scans_alike")
    assert "scans_alike" not in codes(fv.compare(one, other).warnings)
    features = fv.ConnectivityFeatures("correlation")
    with warns("scans_alike", scans=[["X[0]", "X[2]"]]):
        features.fit_transform([RUN, OTHER, copy])
    with warnings.catch_warnings(action="error"):
        features.fit_transform([RUN, OTHER, NOISE])


@pytest.mark.parametrize("study", ["hcp_wm_schaefer100", "hcp_language_5roi"])
def test_real_subjects_of_one_task_are_distinct_and_a_copy_is_found(real_data, study):
    values = [np.load(path) for path in sorted((real_data / study).glob("*run-1.npy"))]
    runs = [fv.RegionSeries.from_array(y) for y in (*values, values[7][6:] / 10)]
    assert list(alike_scans([signatures([run]) for run in runs])) == [(7, len(values))]
