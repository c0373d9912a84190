"""Event files give the right values or a clear error."""

import json
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from fmri_varme.errors import InputError
from fmri_varme.imaging.denoising.events import read_events, select_condition
from fmri_varme.imaging.denoising.regression import denoise
from fmri_varme.imaging.series import RegionSeries
from tests.imaging.builders import autoregression, quiet
from tests.notices import codes, warns

RUN = RegionSeries.from_array(autoregression(150, 2), tr=2)
AFNI = "events_in_afni_format"
TIMES = "event_weights_are_times"


@pytest.mark.parametrize(
    ("name", "text", "code"),
    [
        ("go.1D", "20 140 260\n60 180 300\n", AFNI),
        ("go.1D", "20 100 180 260\n", AFNI),
        ("go.1D", "20 140 260\n* *\n", AFNI),
        ("go.1D", "20:40 140:40 260:40\n", AFNI),
        ("go.1D", "0 140 260\n", AFNI),
        ("go.txt", "# run 1, run 2\n12.5\t80.1\t200\n30\t95.5\n", AFNI),
        ("go.txt", "20*0.5,3:4 140*-1,2:4\n*\n", AFNI),
        ("go.txt", "20 140 260\n-1 -1 -1\n", AFNI),
        ("go.csv", "20,140,260\n60,180,NaN\n", AFNI),
        ("go.txt", "20 24 44\n80 24 104\n140 24 164\n", TIMES),
        ("go.txt", "20 44 24\n80 104 24\n", TIMES),
        ("go.par", "0 0 16\n16 1 24\n40 0 16\n56 2 24\n", TIMES),  # onset, condition, duration
    ],
)
def test_other_formats_are_not_read_as_fsl_s(tmp_path, name, text, code):
    (path := tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=f"{name}.*onset, duration and trial_type") as caught:
        read_events(path)
    assert caught.value.code == code


@pytest.mark.parametrize(
    "rows",
    [
        [[20, 40, 1], [140, 40, 1]],
        [[0, 0.5, 1]],
        [[0, 2, 450], [12, 2, 612], [30, 2, 380]],  # weighted by response time
        [[0, 20, 20], [20, 30, 30], [50, 10, 10]],  # and by duration
    ],
)
def test_fsl_s_columns_are_read_under_any_name(tmp_path, rows):
    np.savetxt(path := tmp_path / "go.1D", rows, fmt="%g")
    assert read_events(path).to_numpy().tolist() == [[*row, "go"] for row in rows]


def test_spm_s_conditions_are_refused_with_the_table_to_write(tmp_path):
    savemat(path := tmp_path / "conditions.mat", {"names": ["go"], "onsets": [[20.0, 80]]})
    with pytest.raises(InputError, match=r"seconds or scans.*trial_type") as caught:
        read_events(path)
    assert caught.value.code == "events_in_matlab_file"


def blocks(*kinds):
    return pd.DataFrame({"onset": [0, 200], "duration": 60, "trial_type": kinds})


@pytest.mark.parametrize(
    "kinds",
    [("go left", "go-left"), ("2back", "2-back"), ("go_left", "Go.Left"), ("a b", "a \u2013 b")],
)
def test_a_condition_that_is_only_punctuated_otherwise_is_noticed(kinds):
    with warns("events_spelled_otherwise", spellings=[kinds[1]]):
        assert select_condition(RUN, blocks(*kinds), kinds[0]).usable.sum() == 30


@pytest.mark.parametrize("kinds", [("CS", "CS-"), ("gain_1", "gain_-1"), ("15", "1.5")])
def test_signs_and_decimal_points_tell_conditions_apart(kinds):
    selected = select_condition(RUN, blocks(*kinds), kinds[0])
    assert codes(selected.warnings) == ["activation_left_in"]


SECONDS = st.integers(0, 40_000).map(lambda n: n / 100)


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(
    rows=st.lists(st.tuples(SECONDS, SECONDS, st.sampled_from(["go", "0 back", "é"])), min_size=1),
    order=st.permutations(range(3)),
    marks=st.sampled_from(["\t.", ",.", ";,", "\t,"]),
    newline=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_a_table_is_read_as_written(tmp_path_factory, rows, order, marks, newline, encoding):
    path = tmp_path_factory.getbasetemp() / "written.tsv"
    table = pd.DataFrame(rows, columns=["onset", "duration", "trial_type"])
    style = {"sep": marks[0], "decimal": marks[1], "lineterminator": newline, "encoding": encoding}
    table.iloc[:, list(order)].to_csv(path, index=False, **style)
    assert read_events(path)[table.columns].to_numpy().tolist() == list(map(list, rows))


ODD = ["0", "-1", "2,5", "1e308", "inf", "n/a", "", "*", "3:4", "go", '"', "#", "1.2.3", "\u0663"]
CELL = st.one_of(st.integers(1, 320).map(str), SECONDS.map(str), st.sampled_from(ODD))
ROW = st.one_of(st.lists(CELL, min_size=3, max_size=3), st.lists(CELL, max_size=5))
HEADERS = ["", "onset duration trial_type", "onset duration run", "Onset onset duration"]


@quiet
@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(
    header=st.sampled_from(HEADERS),
    rows=st.lists(ROW, max_size=4),
    delimiter=st.sampled_from("\t ,"),
)
def test_any_text_gives_a_model_or_an_input_error(tmp_path_factory, header, rows, delimiter):
    path = tmp_path_factory.getbasetemp() / "any.txt"
    path.write_text("\n".join(map(delimiter.join, [header.split(), *rows])), encoding="utf-8")
    with suppress(InputError):
        done = denoise(RUN, events=path, task_model="canonical")
        assert np.isfinite(done.values[done.usable]).all()
        json.dumps(done.provenance, allow_nan=False)


def test_one_weighted_block_is_modelled_with_a_warning_if_it_could_be_three_onsets(tmp_path):
    def modelled(row):
        (tmp_path / "pain.txt").write_text(row)
        return denoise(RUN, events=tmp_path / "pain.txt", task_model="canonical")

    unweighted = modelled("100 120 1").values
    assert not modelled("100 120 1000").warnings
    with warns("events_may_be_afni", naming="pain.txt"):
        np.testing.assert_allclose(modelled("100 120 200").values, unweighted, atol=1e-9)


@pytest.mark.parametrize(
    ("onsets", "kinds"),
    [("1.140 20 31.250", "aaa"), ("20 80 1.140 50.250", "aabb"), ("20 1.140 10", "aaa")],
)
def test_three_decimals_alone_are_no_thousands(tmp_path, onsets, kinds):
    table = pd.DataFrame({"onset": onsets.split(), "duration": 2, "trial_type": list(kinds)})
    table.to_csv(tmp_path / "events.tsv", sep="\t", index=False)
    read = read_events(tmp_path / "events.tsv")
    assert sorted(read["onset"]) == sorted(map(float, onsets.split()))


@pytest.mark.parametrize("header", ["", "onset duration weight\n"])
def test_onsets_with_a_thousands_separator_are_refused(tmp_path, header):
    (path := tmp_path / "go.txt").write_text(f"{header}900 20 1\n1.020 20 1\n1.140 20 1\n")
    with pytest.raises(InputError) as refusal:
        read_events(path)
    assert refusal.value.code == "events_with_thousands"
