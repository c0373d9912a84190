"""Files laid out as CONN's conn_process.m saves them."""

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from fmri_varme import InputError, read_runs, read_series
from fmri_varme.errors import DataWarning
from tests.imaging.builders import autoregression, cells, quiet
from tests.notices import codes, find, warns

VALUES = autoregression(40, 4)
NAMES = ["atlas.FP r (Frontal Pole)", "atlas.Précuneus", "networks.DMN.PCC", "networks.DMN.MPFC"]


def write(path, rows=slice(None), **more):
    """Tissues come first and covariates last, as in CONN's own files."""
    other = autoregression(40, 6, seed=1)[rows]
    content = {
        "names": ["Grey Matter", "CSF", *NAMES, "pulse", "Effect of rest"],
        "data": [other[:, :1], other, *VALUES[rows].T[..., None], other[:, 1:2], other[:, 2:3]],
        "xyz": [np.ones((1, 3))] * 6 + [np.full((1, 3), np.nan)] * 2,
        **more,
    }
    savemat(path, {k: cells(v) if isinstance(v, list) else v for k, v in content.items()})
    return content


def write_hdf5(path, content):
    def put(name, value):
        kind = "cell" if isinstance(value, list) else "char" if isinstance(value, str) else "double"
        if kind == "cell":
            parts = [[put(f"#refs#/{name}{n}", part).ref] for n, part in enumerate(value)]
            value = np.array(parts, h5py.ref_dtype).T
        elif kind == "char":
            value = np.uint16([list(map(ord, value))])
        item = file.create_dataset(name, data=value.T)
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in content.items():
            put(name, value)


@pytest.mark.parametrize("hdf5", [False, True])
def test_sessions_are_runs_and_tissues_and_covariates_are_no_regions(tmp_path, hdf5):
    path = tmp_path / "ROI_Subject001_Condition000.mat"
    content = write(path, data_sessions=np.repeat([1, 2], [25, 15])[:, None])
    if hdf5:
        write_hdf5(path, content)
    with pytest.warns(DataWarning):
        one, two = read_runs(path)
    np.testing.assert_array_equal(one.values, VALUES[:25])
    np.testing.assert_array_equal(two.values, VALUES[25:])
    assert one.names == NAMES
    assert one.processing.denoised
    assert codes(one.warnings) == ["conn_several_sets", "conn_scrubbing_unknown"]
    left_out = ["Grey Matter", "CSF", "pulse", "Effect of rest"]
    find(one.guesses, "conn_covariates_left_out", names=left_out)


def test_a_session_file_is_raw_and_variable_picks_a_set(tmp_path):
    path = tmp_path / "ROI_Subject001_Session001.mat"
    write(path)
    series = read_series(path, variable="networks")
    np.testing.assert_array_equal(series.values, VALUES[:, 2:])
    assert not series.processing.denoised
    with pytest.raises(InputError, match="sets are: atlas, networks"):
        read_series(path, variable="names")


@quiet
@pytest.mark.parametrize("cropped", [False, True])
def test_frames_outside_a_condition_are_gaps(tmp_path, cropped):
    frames = np.tile(np.arange(1.0, 21), 2)
    inside = (frames <= 6) | (frames > 12)
    rows = inside if cropped else slice(None)
    weights = [(part * inside)[rows, None] for part in (1, 1, 1, frames, 1)]
    write(tmp_path / "a.mat", rows, conditionweights=weights)
    expected = np.where(inside[:, None], VALUES, np.nan).reshape(2, 20, 4)
    np.testing.assert_array_equal([run.values for run in read_runs(tmp_path / "a.mat")], expected)


def test_a_condition_with_no_frame_numbers_says_that_joins_are_unknown(tmp_path):
    write(tmp_path / "a.mat", conditionweights=[np.ones((40, 1))])
    with warns("conn_joins_unknown"):
        read_series(tmp_path / "a.mat", variable="atlas")


def test_other_cell_arrays_are_named_as_such(tmp_path):
    savemat(tmp_path / "a.mat", {"series": cells([VALUES, VALUES]), "tr": 2.0})
    for variable in (None, "series"):
        with pytest.raises(InputError, match=r"cell arrays .*\(series\).*cell2mat"):
            read_series(tmp_path / "a.mat", variable=variable)


SCRUBBED = np.isin(np.arange(40), [3, 4, 27])
CENSORED = np.where(SCRUBBED[:, None], np.nan, VALUES)
SPIKES = np.eye(40)[:, SCRUBBED]


def write_condition(path, name, covariate):
    """Two sessions of 20 frames, with one covariate."""
    frames = np.tile(np.arange(1.0, 21), 2)[:, None]
    write(
        path,
        names=[*NAMES, name],
        data=[*VALUES.T[..., None], covariate],
        xyz=[np.ones((1, 3))] * 4 + [np.full((1, 3), np.nan)],
        conditionweights=[np.ones((40, 1))] * 3 + [frames],
    )


@quiet
@pytest.mark.parametrize(
    ("name", "covariate", "expected"),
    [
        ("scrubbing", SPIKES, CENSORED),
        ("my_regressors", SPIKES @ [[1, 0], [0, 1], [1, 0]], CENSORED),  # sessions share columns
        ("ART outliers", SCRUBBED[:, None] * 1.0, CENSORED),
        ("scrubbing", np.zeros((40, 0)), VALUES),
        ("scrubbing", np.zeros((40, 1)), VALUES),
        ("task", np.arange(40.0)[:, None] // 5 % 2, None),
    ],
)
def test_scrubbed_frames_are_censored_or_said_to_be_unknown(tmp_path, name, covariate, expected):
    write_condition(tmp_path / "a.mat", name, covariate)
    runs = read_runs(tmp_path / "a.mat")
    values = np.concatenate([run.values for run in runs])
    np.testing.assert_array_equal(values, VALUES if expected is None else expected)
    assert ("conn_scrubbing_unknown" in codes(runs[0].warnings)) == (expected is None)


def test_the_user_s_flags_settle_what_was_scrubbed(tmp_path):
    write(tmp_path / "a.mat", data_sessions=np.ones((40, 1)))
    flags = pd.DataFrame({"outlier": SCRUBBED * 1})
    series = read_series(tmp_path / "a.mat", variable="atlas", outliers=flags)
    np.testing.assert_array_equal(series.values, CENSORED[:, :2])
    assert not series.warnings


def export(suffix):
    tissues = ["Grey Matter", "White Matter", "CSF"]
    values = np.c_[autoregression(40, 3, seed=1), VALUES]
    return pd.DataFrame(values, columns=[name + suffix for name in [*tissues, *NAMES]])


@quiet
def test_a_text_export_is_read_as_the_matlab_file_is(tmp_path):
    table = export("_1")
    table.insert(0, "SessionNumber", np.repeat([1, 2], [25, 15]))
    table.insert(3, "White Matter_2", VALUES[::-1, 0])
    table[f"{NAMES[0]}_2"] = VALUES[::-1, 1]
    table.to_csv(tmp_path / "a.csv", index=False)
    one, two = read_runs(tmp_path / "a.csv")
    np.testing.assert_array_equal(one.values, VALUES[:25])
    np.testing.assert_array_equal(two.values, VALUES[25:])
    assert one.processing.denoised
    assert read_runs(tmp_path / "a.csv", variable="networks")[0].values.shape == (25, 2)
    atlas = pd.DataFrame({"name": NAMES[::-1]})
    joined = read_runs(tmp_path / "a.csv", atlas=atlas)[1]
    np.testing.assert_array_equal(joined.values, VALUES[25:, ::-1])


@quiet
def test_a_user_s_own_export_loses_its_tissues_and_covariates(tmp_path):
    table = export("").assign(scrubbing=SCRUBBED * 1, Effect_of_rest=1.0)
    table.columns = table.columns.str.replace(" ", ".")  # as R writes them
    table.to_csv(tmp_path / "a.csv")
    np.testing.assert_array_equal(read_series(tmp_path / "a.csv").values, CENSORED)
