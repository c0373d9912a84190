import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fmri_varme as fv
from fmri_varme import Processing, RegionSeries, denoise
from fmri_varme.imaging.denoising.confounds import MOTION
from fmri_varme.imaging.processing import Upstream, denoising_of, from_provenance
from tests.imaging.builders import autoregression, nifti, noise, quiet, saved, spheres
from tests.notices import warns

SERIES = RegionSeries.from_array(autoregression(200, 3), names=list("abc"), tr=2)
CLEAN = denoise(SERIES)  # a line and six cosines
TWICE = denoise(CLEAN, high_pass=None)  # its provenance alone would not give its fields
MOVES = pd.DataFrame(autoregression(200, 6, seed=1) / np.repeat([100, 5000], 3), columns=MOTION)


def compcor(n_cosines, skipped=0):
    phase = np.pi * (np.arange(200 - skipped) + 0.5) / (200 - skipped)
    table = pd.DataFrame({"a_comp_cor_00": autoregression(200, 1, seed=2)[:, 0]})
    for k in range(n_cosines):
        table[f"cosine{k:02d}"] = np.r_[np.zeros(skipped), np.cos((k + 1) * phase) / 10].round(6)
    return table


@quiet
@pytest.mark.parametrize(
    ("tr", "options", "cycles"),
    [
        (2, {}, 3.25),
        (2, {"confounds": MOVES, "high_pass": 0.02, "dummy_frames": 4}, 8.25),
        (2, {"high_pass": None}, 0),
        (None, {}, 0.75),
        (2, {"confounds": compcor(5), "strategy": "compcor", "high_pass": None}, 2.25),
        (2, {"confounds": compcor(5, 3), "strategy": "compcor", "high_pass": None}, 2.25),
    ],
)
def test_ordinary_denoising_agrees_with_its_record(tr, options, cycles):
    series = denoise(replace(SERIES, tr=tr), **options)
    assert series.processing.drift_cycles == cycles
    assert series.processing == from_provenance(series.provenance)


@quiet
def test_drift_is_what_was_removed_and_not_what_it_was_called():
    assert denoise(SERIES, compcor(6), strategy="compcor").processing.drift_cycles == 3.25
    assert denoise(SERIES, compcor(9), strategy="compcor").processing.drift_cycles == 4.25
    own = MOVES.set_axis(["drift_x", "cosine00", *"cdef"], axis=1).assign(zero=0.0)
    assert denoise(SERIES, own, columns="*", high_pass=None).processing.drift_cycles == 0


def test_passes_add_up():
    assert CLEAN.processing.n_regressors == 8
    assert TWICE.processing == replace(CLEAN.processing, n_regressors=9)


def test_the_fields_survive(tmp_path):
    TWICE.save(path := tmp_path / "run.tsv")
    events = pd.DataFrame({"onset": [10], "duration": [300]})
    copies = [
        RegionSeries.load(path),
        fv.read_series(path, atlas=pd.DataFrame({"name": list("cba")})),
        replace(TWICE, tr=1.0),
        replace(TWICE, provenance=TWICE.provenance | {"command": "extract"}),
        replace(pickle.loads(pickle.dumps(TWICE)), tr=1.0),
        fv.select_condition(TWICE, events, "task"),
        RegionSeries(TWICE.values, TWICE.regions, processing=TWICE.processing),
    ]
    assert [copy.processing for copy in copies] == [TWICE.processing] * len(copies)


def test_given_fields_win_over_the_provenance():
    series = replace(CLEAN, processing=Processing(start_time=1))
    assert replace(series, tr=1.0).processing == Processing(start_time=1)


def test_a_provenance_alone_still_steers():
    said = {"motion_regressed": True}
    edited = replace(SERIES, provenance={})
    edited.provenance.update(said)
    built = RegionSeries(SERIES.values, SERIES.regions, 2, None, said)
    for series in (built, replace(SERIES, provenance=said), edited):
        with warns("confounds_unused"):
            np.testing.assert_array_equal(denoise(series, MOVES).values, CLEAN.values)
    record = {"denoising": {"regressors": ["drift_poly1", "cosine00", "csf"]}}
    expected = Processing(denoised=True, drift_cycles=0.75)
    assert replace(CLEAN, provenance=record).processing == expected
    assert replace(CLEAN, provenance={}).processing == Processing()


def test_a_sidecar_or_pickle_without_the_fields_gets_them(tmp_path):
    CLEAN.save(tmp_path / "run.tsv")
    content = json.loads((tmp_path / "run.json").read_text())
    del content["Processing"]
    (tmp_path / "run.json").write_text(json.dumps(content))
    assert RegionSeries.load(tmp_path / "run.tsv").processing == CLEAN.processing
    old = replace(CLEAN)
    del vars(old)["processing"], vars(old)["_before"]
    assert pickle.loads(pickle.dumps(old)).processing == CLEAN.processing


def test_a_sidecar_with_a_field_of_the_wrong_kind_is_refused(tmp_path):
    CLEAN.save(tmp_path / "run.tsv")
    sidecar = tmp_path / "run.json"
    sidecar.write_text(sidecar.read_text().replace('"drift_cycles": 3.25', '"drift_cycles": "3"'))
    with pytest.raises(fv.InputError, match="drift_cycles"):
        RegionSeries.load(tmp_path / "run.tsv")


@quiet
def test_an_image_is_described_by_its_sidecar(tmp_path):
    image = saved(nifti(noise()), tmp_path / "sub-1_desc-denoised_bold.nii")
    image.with_suffix(".json").write_text('{"StartTime": "0.5", "NuisanceParameters": "36P"}')
    series = fv.extract(image, spheres((0, 0, 0)))
    assert series.processing == Processing("xcpd", 0.5, denoised=True, motion_regressed=True)
    assert series.processing == from_provenance(series.provenance)


def test_passes_are_read_in_the_order_in_which_they_were_done():
    rng = np.random.default_rng(0)
    motion = pd.DataFrame(rng.normal(size=(100, 6)) / 1000, columns=MOTION)
    raw = RegionSeries.from_array(rng.normal(size=(100, 3)), tr=2)
    twice = denoise(denoise(raw, motion, strategy="motion6", high_pass=None), high_pass=0.01)
    done = denoising_of(twice.provenance)
    first, second = done.passes
    assert (first.strategies, first.removed_drift, first.rank) == (("motion6",), False, 7)
    assert (second.strategies, second.removed_drift, second.high_pass) == ((), True, 0.01)
    assert done.motion_regressed
    assert not done.motion_regressed_before


def test_a_record_from_before_writers_were_kept_is_upgraded():
    assert denoising_of({"format": "xcpd"}).upstream == Upstream(tool="XCP-D")
    assert denoising_of({"format": "xcpd", "writer": None}).upstream is None
