"""Any table of series gives its own values or an `InputError`, and never another exception."""

import io
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from fmri_varme import InputError, read_runs
from tests.imaging.builders import autoregression, cells, quiet

pytestmark = quiet
VALUES = autoregression(30, 4).round(3)


@given(
    width=st.integers(2, 6),
    seed=st.integers(0, 1000),
    baseline=st.sampled_from([0, 1000]),
    form=st.sampled_from(["%.2f", "%.5g", "%.8e"]),
    marks=st.sampled_from([",.", "\t.", " .", ";,", "\t,", "|."]),
    header=st.booleans(),
    index=st.booleans(),
    above=st.sampled_from(["", "# exported on 3 May\n", "\n"]),
    newline=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    gaps=st.sets(st.integers(1, 28), max_size=3),
)
def test_a_text_table_gives_the_values_that_were_written(
    tmp_path_factory,
    width,
    seed,
    baseline,
    form,
    marks,
    header,
    index,
    above,
    newline,
    encoding,
    gaps,
):
    values = np.char.mod(form, baseline + autoregression(30, width, seed=seed)).astype(float)
    values[list(gaps)] = np.nan
    frame = pd.DataFrame(values).add_prefix("area_")
    separator, decimal = marks
    text = frame.to_csv(
        sep=separator, decimal=decimal, float_format=form, na_rep="NaN", header=header, index=index
    )
    path = tmp_path_factory.getbasetemp() / "written.txt"
    path.write_bytes((above + text).replace("\n", newline).encode(encoding))
    (series,) = read_runs(path, orientation="frames-by-regions")
    np.testing.assert_array_equal(series.values, values)


def packed(ending, array):
    file = io.BytesIO()
    if ending == ".mat":
        savemat(file, array if isinstance(array, dict) else {"bold": array})
    else:
        (np.save if ending == ".npy" else np.savez)(file, array)
    return file.getvalue()


@given(
    ending=st.sampled_from([".npy", ".npz", ".mat"]),
    shape=st.lists(st.sampled_from([0, 1, 3, 30]), max_size=3),
    dtype=st.sampled_from(["<f8", ">f4", "<f2", "<i2", "u1", "<i8", "?", "<c16", "<U3"]),
    order=st.sampled_from("CF"),
)
def test_any_array_gives_its_values_or_our_error(tmp_path_factory, ending, shape, dtype, order):
    array = np.random.default_rng(0).uniform(10, 200, shape).astype(dtype, order=order)
    path = tmp_path_factory.getbasetemp() / f"array{ending}"
    path.write_bytes(packed(ending, array))
    with suppress(InputError):
        runs = read_runs(path, orientation="frames-by-regions")
        read = np.array([run.values for run in runs]).reshape(array.shape)
        is_read = ~np.isnan(read)  # a flat region is left out
        np.testing.assert_array_equal(read[is_read], array[is_read])


CONN = {"data": cells(VALUES.T[..., None]), "names": cells("abcd"), "data_sessions": np.ones(30)}
TEXT = pd.DataFrame(VALUES).add_prefix("a").assign(run=[1] * 15 + [2] * 15).to_csv().encode()
SAMPLES = {
    "a.csv": TEXT,
    "a.npy": packed(".npy", VALUES),
    "a.npz": packed(".npz", VALUES),
    "a.mat": packed(".mat", VALUES),
    "conn.mat": packed(".mat", CONN),
}


@pytest.mark.parametrize("name", SAMPLES)
@given(
    start=st.integers(0, 400), length=st.sampled_from([0, 1, 8, 9999]), new=st.binary(max_size=4)
)
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path_factory, name, start, length, new):
    path = tmp_path_factory.getbasetemp() / name
    if name.endswith(".mat") and start + length > 120:
        new, length = b"", 9999  # only cut short: SciPy's compiled reader trusts the type codes
    path.write_bytes(SAMPLES[name][:start] + new + SAMPLES[name][start + length :])
    message = name
    try:
        read_runs(path)
    except InputError as error:
        message = str(error)
    assert name in message
