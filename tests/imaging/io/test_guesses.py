"""What a reader assumes of a file reaches the series, and what the file states does not."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from fmri_varme import load_atlas, read_series
from tests.imaging.builders import autoregression, spheres
from tests.notices import codes, find

VALUES = autoregression(60, 3).round(4)
FRAME = pd.DataFrame(VALUES, columns=["a", "b", "c"])
CLEAN = FRAME.to_csv(index=False)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (CLEAN, []),
        ("My study\n" + CLEAN, ["lines_skipped"]),
        (FRAME.to_csv(index=False, sep=";", decimal=","), ["decimal_comma"]),
        (FRAME.to_csv(), ["index_column"]),
        (FRAME.to_csv(index=False, header=False), ["no_header"]),
        (FRAME.to_csv(index=False, header=[4, 7, 9]), ["header_of_numbers"]),
    ],
    ids=lambda value: "+".join(value) if isinstance(value, list) else "",
)
def test_a_table_s_guesses(tmp_path, content, expected):
    (tmp_path / "a.csv").write_text(content)
    series = read_series(tmp_path / "a.csv", orientation="frames-by-regions")
    np.testing.assert_array_equal(series.values, VALUES)
    assert (codes(series.guesses), series.warnings) == (expected, ())
    series.save(tmp_path / "saved.tsv")
    assert read_series(tmp_path / "saved.tsv").guesses == series.guesses


def test_what_the_user_states_of_an_array_is_no_guess(tmp_path):
    savemat(tmp_path / "a.mat", {"bold": VALUES, "tr": 2.0})
    guesses = read_series(tmp_path / "a.mat").guesses
    find(guesses, "variable_chosen", variable="bold")
    stated = read_series(tmp_path / "a.mat", variable="bold", orientation="frames-by-regions")
    assert not stated.guesses


def test_an_atlas_s_guesses_reach_the_series(tmp_path):
    np.save(tmp_path / "a.npy", VALUES)
    atlas = load_atlas(pd.DataFrame({"ROI": [1, 2, 3], "name": list("abc"), "Yeo7": list("xxy")}))
    assert not atlas.warnings
    guesses = read_series(tmp_path / "a.npy", atlas=atlas).guesses
    find(guesses, "atlas_columns", headings={"id": "ROI", "module": "Yeo7"})
    find(guesses, "columns_in_atlas_order")
    find(guesses, "orientation_detected", orientation="frames-by-regions")


def test_an_orientation_that_only_the_name_tells_is_a_guess(tmp_path):
    np.savetxt(tmp_path / "a.netts", VALUES.T)
    guesses = read_series(tmp_path / "a.netts").guesses
    find(guesses, "orientation_detected", orientation="regions-by-frames")


def test_labels_are_said_to_be_joined_by_order_only_if_they_are():
    points = spheres((0, 0, 0), (20, 0, 0))
    assert codes(load_atlas(points, labels=["a", "b"]).guesses) == ["labels_in_atlas_order"]
    assert not load_atlas(points.assign(name=["b", "a"]), labels=["a", "b"]).guesses
    assert not load_atlas().guesses
