"""Tables with columns that are no regions, and first rows that may be headers."""

import numpy as np
import pandas as pd
import pytest

from fmri_varme import InputError, read_runs, read_series
from tests.imaging.builders import autoregression, quiet
from tests.notices import find, warns

VALUES = autoregression(60, 4)
NAMES = ["V1", "MT", "FEF", "SUB"]
FRAME = pd.DataFrame(VALUES, columns=NAMES)
RUN = np.repeat([1, 2], [35, 25])
COUNT = np.r_[0:35, 0:25]
BIDS = "sub-1_task-a_space-MNI_atlas-A_timeseries.tsv"


def written(folder, before=None, after=None, frame=FRAME):
    parts = [pd.DataFrame(before), frame, pd.DataFrame(after)]
    pd.concat(parts, axis=1).to_csv(folder / "a.csv", index=False)
    return folder / "a.csv"


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({"Run No.": RUN}, None),
        (None, {"session_id": 10 - RUN}),
        ({"subject": ["sub-07"] * 60, "run": [f"run-{n}" for n in RUN]}, None),
        ({"participant": [7] * 60, "ses": RUN, "volume": COUNT}, None),
        (None, {"run": np.where(RUN == 1, "LR", "RL")}),
        ({"subject": ["s1"] * 60, "task": ["rest"] * 60, "run": [f"r{n}" for n in RUN]}, None),
        (None, {"onset": COUNT * 0.72, "run": RUN}),
    ],
)
def test_a_column_of_runs_cuts_the_table(tmp_path, before, after):
    one, two = read_runs(written(tmp_path, before, after))
    np.testing.assert_array_equal(one.values, VALUES[:35])
    np.testing.assert_array_equal(two.values, VALUES[35:])
    assert two.names == NAMES
    find(two.guesses, "split_into_runs", n_runs=2)
    find(two.guesses, "columns_left_out", names=[*(before or after)])


@quiet
def test_frames_that_a_run_s_counter_skips_are_gaps(tmp_path):
    table = FRAME.assign(run=RUN, frame=COUNT).drop([40, 41])
    expected = VALUES[35:].copy()
    expected[[5, 6]] = np.nan
    np.testing.assert_array_equal(read_runs(written(tmp_path, frame=table))[1].values, expected)


@pytest.mark.parametrize(
    ("before", "cause"),
    [
        ({"Subject": RUN + 100306}, "2 subjects"),
        ({"who": [f"sub-0{n}" for n in RUN]}, "2 subjects"),
        ({"Durchgang": RUN}, "Durchgang changes only at row 36"),
        ({"": COUNT}, "number 1 is not a region"),
        ({"run": np.arange(60) % 2}, "Sort the rows"),
    ],
)
def test_other_stacked_rows_are_refused(tmp_path, before, cause):
    with pytest.raises(InputError, match=cause):
        read_runs(written(tmp_path, before))


def test_a_table_in_long_form_is_told_its_remedy(tmp_path):
    table = FRAME.rename_axis("time").reset_index().melt("time", var_name="roi")
    with pytest.raises(InputError, match="Give each region a column"):
        read_runs(written(tmp_path, frame=table))


def test_an_array_s_column_of_runs_is_no_region(tmp_path):
    np.save(tmp_path / "a.npy", np.c_[VALUES, RUN])
    with pytest.raises(InputError, match="number 5 changes only at row 36"):
        read_runs(tmp_path / "a.npy")


def test_words_that_may_name_runs_draw_a_warning_and_recurring_ones_do_not(tmp_path):
    with warns("rows_may_be_stacked", rows=[36]):
        read_series(written(tmp_path, {"File": [f"rest{n}.nii" for n in RUN]}))
    series = read_series(written(tmp_path, {"block": np.repeat(["on", "off", "on"], 20)}))
    np.testing.assert_array_equal(series.values, VALUES)
    assert not series.warnings


def test_regions_of_whole_numbers_are_regions(tmp_path):
    counts = (1000 + 2 * FRAME).round().astype(int)
    np.testing.assert_array_equal(read_series(written(tmp_path, frame=counts)).values, counts)


def test_columns_named_like_confounds_draw_a_warning(tmp_path):
    other = autoregression(60, 2, seed=1)
    path = written(tmp_path, after={"WM": other[:, 0], "GlobalSignal": other[:, 1]})
    with warns("confounds_as_regions", names=["WM", "GlobalSignal"]):
        read_series(path)


@quiet
@pytest.mark.parametrize("form", ["%.18e", "%.3f"])
@pytest.mark.parametrize("first", [VALUES[0], np.nan])
def test_a_row_of_measurements_is_never_a_header(tmp_path, form, first):
    values = VALUES.round(3)
    values[0] = np.round(first, 3)
    np.savetxt(tmp_path / BIDS, values, form, "\t")
    series = read_series(tmp_path / BIDS)
    np.testing.assert_array_equal(series.values, values)
    assert series.provenance["format"] == "table"


@quiet
@pytest.mark.parametrize("name", ["a.txt", BIDS])
@pytest.mark.parametrize("form", ["%.18e", "%.17g"])
def test_labels_saved_above_the_series_are_no_frame(tmp_path, name, form):
    np.savetxt(tmp_path / name, np.vstack([[2001, 2002, 2101, 4001], VALUES]), form, "\t")
    series = read_series(tmp_path / name)
    np.testing.assert_array_equal(series.values, VALUES)
    assert series.regions["id"].tolist() == [2001, 2002, 2101, 4001]


@quiet
@pytest.mark.parametrize("name", ["renamed.tsv", BIDS])
@pytest.mark.parametrize("code", ["1a2b3c4d", "0f0f0f0f+1a2b3c4d"])
def test_a_hash_is_no_part_of_a_region_s_name(tmp_path, name, code):
    FRAME.add_suffix(f"_hash-{code}").to_csv(tmp_path / name, sep="\t", index=False)
    assert read_series(tmp_path / name).names == NAMES


@pytest.mark.parametrize("form", ["{}_mean", "ts.{} (a.u.)"])
def test_an_ending_that_all_headings_share_does_not_hide_the_atlas_s_names(tmp_path, form):
    path = written(tmp_path, frame=FRAME.rename(columns=form.format))
    series = read_series(path, atlas=pd.DataFrame({"name": NAMES[::-1]}))
    np.testing.assert_array_equal(series.values, VALUES[:, ::-1])
