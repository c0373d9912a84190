"""What must hold under pandas 2 as under pandas 3."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fmri_varme as fv
from fmri_varme.io import tsv

pytestmark = pytest.mark.filterwarnings("error")


def test_floats_come_back_to_the_last_bit(tmp_path):
    rng = np.random.default_rng(0)
    values = rng.normal(size=5000) * 10.0 ** rng.integers(-300, 300, 5000)
    values = np.r_[values, rng.normal(size=5000), 5e-324, np.finfo(float).max, np.inf, np.nan]
    tsv.write_tsv(pd.DataFrame({"x": values}), tmp_path / "a.tsv")
    np.testing.assert_array_equal(tsv.read_tsv(tmp_path / "a.tsv")["x"], values)


def by_pandas(table, float_format):
    """The dialect, by pandas' own writer."""

    def cell(value):
        if isinstance(value, str):
            return tsv.escape(value)
        return str(value).lower() if pd.api.types.is_bool(value) else value

    cells = table.copy()
    for name, dtype in table.dtypes.items():
        if pd.api.types.is_bool_dtype(dtype) or not pd.api.types.is_numeric_dtype(dtype):
            cells[name] = table[name].astype(object).map(cell, na_action="ignore")
    options = {"sep": "\t", "index": False, "na_rep": "n/a", "lineterminator": "\n"}
    text = cells.to_csv(header=list(map(cell, table)), float_format=float_format, **options)
    return text.encode(errors="backslashreplace")


def column_of(values, dtype):
    return st.lists(values, min_size=5, max_size=5).map(lambda some: pd.Series(some, dtype=dtype))


TEXT = st.text("a1 é\t\n\"'=-\\,\0", max_size=4) | st.sampled_from(["n/a", "nan", "True"])
WHOLE = st.integers(-(2**63), 2**63 - 1)
COLUMNS = st.one_of(
    column_of(st.floats(), float),
    column_of(st.floats(width=32), "float32"),
    column_of(st.floats(allow_nan=False) | st.none(), "Float64"),
    column_of(WHOLE, "int64"),
    column_of(st.integers(-9, 9) | st.none(), "Int64"),
    column_of(st.booleans(), bool),
    column_of(st.booleans() | st.none(), "boolean"),
    column_of(st.sampled_from([None, "2020-01-02"]), "datetime64[ns]"),
    *(column_of(TEXT | st.none(), dtype) for dtype in (object, "string")),
    *(column_of(st.sampled_from(some), "category") for some in (["a", "=", None], [0.1, 1 / 3])),
    column_of(TEXT | st.floats() | st.booleans() | st.integers(-9, 9) | st.none(), object),
)


@settings(max_examples=100, deadline=None)
@given(st.dictionaries(TEXT, COLUMNS, min_size=1, max_size=4), st.sampled_from([None, "%.10g"]))
def test_any_table_has_the_bytes_that_pandas_gives(tmp_path_factory, columns, float_format):
    table, path = pd.DataFrame(columns), tmp_path_factory.getbasetemp() / "any.tsv"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tsv, "_CHUNK_CELLS", 8)
        tsv.write_tsv(table, path, float_format)
    assert path.read_bytes() == by_pandas(table, float_format)


@pytest.mark.parametrize("form", [None, "%.10g", "%.1g", "%.15g", "%.17g", "%.2f"])
def test_hard_floats_are_spelled_as_python_spells_them(tmp_path, form):
    rng = np.random.default_rng(0)
    ties = [
        float(f"{rng.integers(10 ** (digits - 1), 10**digits)}5e{power - digits}")
        for digits in (1, 10, 15)
        for power in rng.integers(-6, 17, 300)
    ]
    powers = 10.0 ** np.arange(-8, 24)
    edges = np.r_[ties, powers, powers * (1 - 5e-11), 2.0 ** np.arange(-20, 60), 0, 5e-324, 1e308]
    usual = rng.normal(size=3000) * 10.0 ** rng.integers(-6, 17, 3000)
    values = np.r_[edges, np.nextafter(edges, 0), np.nextafter(edges, np.inf), usual, np.inf]
    values = np.r_[values, -values].tolist()
    tsv.write_tsv(pd.DataFrame({"x": [*values, np.nan]}), tmp_path / "a.tsv", form)
    expected = ["x", *((form or "%r") % value for value in values), "n/a"]
    assert (tmp_path / "a.tsv").read_text().split() == expected


def test_a_carriage_return_or_a_stray_byte_does_not_break_a_row(tmp_path):
    table = pd.DataFrame({"name": ["a\rb", "m\udcfcde"]}, dtype=object)
    tsv.write_tsv(table, tmp_path / "a.tsv")
    assert list(tsv.read_tsv(tmp_path / "a.tsv")["name"]) == ["a\rb", "m\\udcfcde"]


@pytest.mark.parametrize("dtype", ["object", "str", "string"])
def test_missing_text_stays_missing_whichever_pandas_saved_it(tmp_path, dtype):
    folder = shutil.copytree(
        Path(__file__).parents[1] / "analysis/saved/v1/subject", tmp_path / "a"
    )
    summary = json.loads((folder / "summary.json").read_text())
    summary["storage"]["regions_dtypes"]["reason"] = dtype
    (folder / "summary.json").write_text(json.dumps(summary))
    regions = fv.load_result(folder).regions
    assert list(regions["reason"].isna()) == list(regions["used"])
    assert list(regions["reason"].dropna()) == ["empty"]
