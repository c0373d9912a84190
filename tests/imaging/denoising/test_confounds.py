"""Which file is the motion, in what units, and whether it was regressed. Synthetic unless real."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from fmri_varme.errors import InputError
from fmri_varme.imaging.denoising.confounds import MOTION, read_confounds
from fmri_varme.imaging.denoising.regression import denoise
from fmri_varme.imaging.series import RegionSeries
from tests.imaging.builders import autoregression
from tests.imaging.denoising.test_denoising import (
    DEGREES,
    DISPLACEMENT,
    FRAMES,
    MOVES,
    SERIES,
    STEPS,
    TABLE,
    VALUES,
    record,
    residuals,
)
from tests.notices import codes, find

pytestmark = pytest.mark.filterwarnings("ignore::fmri_varme.errors.DataWarning")

OTHER = autoregression(FRAMES, 24, seed=7)
FSL = MOVES[:, [3, 4, 5, 0, 1, 2]]
AFNI = DEGREES[:, [5, 3, 4, 2, 0, 1]]
COMPONENTS = np.linalg.svd(OTHER - OTHER.mean(axis=0), full_matrices=False)[0][:, :6]
OLD = ["X", "Y", "Z", "RotX", "RotY", "RotZ"]


def spikes(count):
    return np.eye(FRAMES)[:, 5 : 5 + 9 * count : 9]


@pytest.fixture
def clean(tmp_path):
    def clean(files, **options):
        for name, values in files.items():
            np.savetxt(tmp_path / name, values, fmt="%.10g")
        return denoise(SERIES, [tmp_path / name for name in files], high_pass=None, **options)

    return clean


@pytest.mark.parametrize(
    ("files", "motion_format", "others"),
    [
        ({"mc.par": FSL, "spikes.txt": spikes(6)}, None, spikes(6)),
        ({"mc.txt": FSL, "spikes.txt": spikes(12)}, "fsl", spikes(12)),
        ({"pasted.par": np.c_[FSL, spikes(6)]}, None, spikes(6)),
        ({"pasted.txt": np.c_[spikes(3), MOVES]}, "spm", spikes(3)),
        ({"dfile.1D": AFNI, "ventricles.1D": OTHER[:, :3]}, "afni", OTHER[:, :3]),
        ({"pcs.1D": COMPONENTS, "dfile.1D": AFNI}, "afni", COMPONENTS),
        ({"physio.txt": OTHER[:, :12], "rp_a.txt": MOVES}, None, OTHER[:, :12]),
        (
            {"deriv.1D": np.diff(AFNI, axis=0, prepend=AFNI[:1]) - 1, "demean.1D": AFNI},
            "afni",
            STEPS,
        ),
    ],
)
def test_one_file_is_the_motion_and_the_rest_are_regressors(clean, files, motion_format, others):
    result = clean(files, motion_format=motion_format)
    kept = ~others.any(axis=1) if np.isin(others, (0, 1)).all() else np.ones(FRAMES, dtype=bool)
    np.testing.assert_array_equal(result.usable, kept)
    expected = residuals(VALUES, MOVES, STEPS, others)
    np.testing.assert_allclose(result.values[kept], expected[kept], atol=1e-5)
    np.testing.assert_allclose(result.framewise_displacement, DISPLACEMENT, atol=1e-7)
    assert not result.warnings
    assert ("motion_format_by_name" in codes(result.guesses)) == (motion_format is None)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Movement_Regressors_hp0_clean.txt", OTHER),
        ("pcs.txt", COMPONENTS),
        ("blocks.txt", np.eye(8).repeat(15, axis=0)[:, :6]),
    ],
)
def test_what_cannot_be_motion_is_regressed_as_it_is(clean, name, values):
    result = clean({name: values})
    np.testing.assert_allclose(result.values, residuals(VALUES, values), atol=1e-6)
    find(result.guesses, "unnamed_confounds", n_spikes=0)


def test_two_files_that_could_be_the_motion_are_refused_and_a_header_settles_it(clean):
    with pytest.raises(InputError, match="could each be the motion"):
        clean({"a.txt": MOVES, "b.txt": OTHER[:, :6]}, motion_format="spm")
    headed = pd.DataFrame(OTHER[:, :6]).add_prefix("pulse")
    files = [headed, pd.DataFrame(MOVES)]
    result = denoise(SERIES, files, motion_format="spm", strategy="motion6", columns="pulse*")
    np.testing.assert_allclose(result.framewise_displacement, DISPLACEMENT)


def test_the_numbered_rows_and_residuals_of_3dvolreg_are_not_motion(clean):
    result = clean({"d.1D": np.c_[range(FRAMES), AFNI, OTHER[:, :2]]}, motion_format="afni")
    np.testing.assert_allclose(result.framewise_displacement, DISPLACEMENT, atol=1e-7)


def test_spm_s_multiple_regressors_are_read(tmp_path):
    savemat(tmp_path / "regressors.mat", {"R": MOVES, "names": np.array(OLD, dtype=object)})
    result = denoise(SERIES, tmp_path / "regressors.mat", motion_format="spm")
    np.testing.assert_allclose(result.framewise_displacement, DISPLACEMENT)


@pytest.mark.parametrize(
    ("table", "unit", "warning"),
    [
        (TABLE, "radians", []),
        (pd.DataFrame(DEGREES, columns=OLD).assign(RotXDt=0.0), "degrees", []),
        (pd.DataFrame(DEGREES, columns=MOTION).assign(t_indx=range(FRAMES)), "degrees", []),
        (pd.DataFrame(DEGREES, columns=MOTION), "degrees", ["rotation_unit_guessed"]),
        (
            pd.DataFrame(DEGREES, columns=[*OLD[:3], *(f"{n}_degrees" for n in MOTION[3:])]),
            None,
            [],
        ),
        (pd.DataFrame(DEGREES, columns=[*OLD[:3], *(f"{n} (deg)" for n in OLD[3:])]), None, []),
    ],
)
def test_named_rotations_get_their_unit(table, unit, warning):
    result = denoise(SERIES, table)
    np.testing.assert_allclose(result.framewise_displacement, DISPLACEMENT)
    assert [g.values["unit"] for g in result.guesses if g.code == "rotation_unit"] == [unit][
        : unit is not None
    ]
    assert codes(result.warnings) == warning


def test_a_sidecar_may_state_the_unit(tmp_path):
    pd.DataFrame(DEGREES, columns=MOTION).to_csv(tmp_path / "motion.csv", index=False)
    (tmp_path / "motion.json").write_text(json.dumps({"rot_x": {"Units": "deg"}}))
    result = denoise(SERIES, tmp_path / "motion.csv")
    np.testing.assert_allclose(result.framewise_displacement, DISPLACEMENT)
    assert not result.warnings
    assert not result.guesses


@pytest.mark.parametrize(
    ("files", "options", "code"),
    [
        ({"rp_a.txt": DEGREES}, {}, "rotations_out_of_proportion"),
        ({"a.par": MOVES}, {}, "rotations_out_of_proportion"),
        ({"a.txt": MOVES}, {"motion_format": "hcp"}, "rotations_out_of_proportion"),
        ({"censor.1D": 1 - spikes(4).sum(axis=1)}, {}, "mask_as_confound"),
        ({"a.par": np.c_[FSL, spikes(2)]}, {"strategy": "motion6"}, "confounds_unused"),
    ],
)
def test_a_file_that_is_not_what_it_was_taken_for_draws_a_warning(clean, files, options, code):
    assert codes(clean(files, **options).warnings) == [code]


def test_the_filtered_displacement_goes_first():
    table = TABLE.assign(framewise_displacement=1.0, framewise_displacement_filtered=0.1)
    result = denoise(SERIES, table, fd_threshold=0.3)
    assert result.usable.all()
    find(result.guesses, "filtered_displacement")


@pytest.mark.parametrize(
    ("effect", "strategy", "warning"),
    [
        (None, "none", []),
        (0, "none", ["confounds_unused"]),
        (1, "motion12", ["motion_still_present"]),
    ],
)
def test_a_claim_that_motion_was_regressed_is_checked(effect, strategy, warning):
    values = OTHER + (effect or 0) * STEPS / STEPS.std(axis=0) @ np.ones((6, 24))
    values = residuals(values, MOVES, STEPS) if effect is None else values
    series = replace(SERIES.from_array(values, tr=2), provenance={"motion_regressed": True})
    result = denoise(series, TABLE)
    assert record(result)["strategy"] == strategy
    assert codes(result.warnings) == warning
    assert record(denoise(series, TABLE, motion_regressed=True))["strategy"] == "none"


@pytest.mark.parametrize(
    "name",
    [
        "fmriprep_confounds/test_desc-confounds_regressors.tsv",
        "fmriprep_confounds/test-v21_desc-confounds_timeseries.tsv",
        "hcp_emotion_run/Movement_Regressors.txt",
        "spm_face/rp_bold.txt",
    ],
)
def test_real_motion_is_in_proportion_and_its_degrees_are_found(real_data, name):
    frames = len((real_data / name).read_text().splitlines()) - name.endswith(".tsv")
    table = read_confounds(real_data / name, frames, "run").table[list(MOTION)]
    assert codes(read_confounds(table, frames, "run").warnings) == ["rotation_unit"]
    in_degrees = table * np.repeat([1, 180 / np.pi], 3)
    np.testing.assert_allclose(read_confounds(in_degrees, frames, "run").motion(), table)


HEADINGS = [*MOTION, *OLD, "csf", "framewise_displacement", "rot_x_deg", "", "0", "#"]


@settings(derandomize=True, deadline=None, max_examples=120)
@given(
    header=st.none() | st.just(MOTION) | st.lists(st.sampled_from(HEADINGS), max_size=7),
    width=st.sampled_from([1, 2, 6, 6, 7, 12]),
    n_rows=st.sampled_from([0, 1, FRAMES, FRAMES, FRAMES]),
    damage=st.dictionaries(
        st.tuples(st.sampled_from([0, 1, FRAMES - 1]), st.integers(0, 6)),
        st.sampled_from(["", "n/a", "inf", "1e308", "x", "1,5", '"']),
        max_size=2,
    ),
    name=st.sampled_from(["any.txt", "rp_any.txt", "any.par"]),
    motion_format=st.sampled_from([None, "afni"]),
)
def test_any_table_is_regressed_or_refused_by_name(
    tmp_path_factory, header, width, n_rows, damage, name, motion_format
):
    rows = [
        [damage.get((row, column), f"{OTHER[row, column] / 100:.6f}") for column in range(width)]
        for row in range(n_rows)
    ]
    path = tmp_path_factory.getbasetemp() / name
    path.write_text("\n".join(map("\t".join, [*([header] if header else []), *rows])))
    try:
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            result = denoise(SERIES, path, motion_format=motion_format, high_pass=None)
    except InputError as error:
        refusal = str(error)
    else:
        refusal = name
        assert np.isfinite(result.values).all()
        if not damage:  # whatever else was regressed, the first column was
            assert np.abs(OTHER[:, 0] @ result.values).max() < 0.01
    assert name in refusal


def test_motion_in_another_unit_is_named_when_it_censors_the_run(tmp_path):
    steps = np.random.default_rng(0).normal(scale=0.02, size=(200, 6))
    np.savetxt(path := tmp_path / "mc.par", steps.cumsum(axis=0))  # degrees, under FSL's name
    run = RegionSeries.from_array(autoregression(200, 3), tr=2)
    with pytest.raises(InputError, match="--motion-format"):
        denoise(run, path, fd_threshold=0.5)
    assert denoise(run, path, fd_threshold=0.5, motion_format="afni").usable.all()


def test_confounds_that_outlast_the_series_are_told_of_dropped_frames():
    run = RegionSeries.from_array(autoregression(200, 3), tr=2)
    with pytest.raises(InputError, match="--dropped-frames"):
        denoise(run, autoregression(204, 2))
