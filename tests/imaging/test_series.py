import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fmri_varme.errors import InputError
from fmri_varme.imaging.series import REGION_COLUMNS, RegionSeries
from tests.notices import warns


@pytest.fixture
def values():
    return np.random.default_rng(0).normal(size=(20, 4))


def test_names_come_from_the_frame_or_are_numbered(values):
    assert RegionSeries.from_array(values).names[::3] == ["region_001", "region_004"]
    series = RegionSeries.from_array(pd.DataFrame(values, columns=list("abcd")), tr=2)
    assert (series.names, series.tr) == (list("abcd"), 2.0)
    assert tuple(series.regions.columns) == REGION_COLUMNS


def test_empty_and_flat_regions_keep_their_columns(values):
    values[:, 1], values[:, 2], values[5] = np.nan, 7.0, np.nan
    with warns("regions_left_out", naming="region_002 [empty], region_003 [flat]", n_regions=4):
        series = RegionSeries.from_array(values)
    assert series.used.tolist() == [True, False, False, True]
    assert np.flatnonzero(~series.usable).tolist() == [5]
    assert np.isnan(series.values[:, 2]).all()
    assert values[0, 2] == 7.0


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_stray_missing_value_is_located(values, bad):
    values[3, 1] = bad
    with pytest.raises(InputError, match=r"region_002 .* frame 4"):
        RegionSeries.from_array(values)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"names": list("abca")}, "duplicate"),
        ({"names": list("abc")}, "4 columns but 3 names"),
        ({"tr": 720}, "in seconds"),
    ],
)
def test_bad_options_are_refused(values, options, message):
    with pytest.raises(InputError, match=message):
        RegionSeries.from_array(values, **options)


@pytest.mark.filterwarnings("ignore::fmri_varme.errors.DataWarning")
def test_saving_loses_nothing(values, tmp_path):
    values[:, 1], values[[0, -1]] = np.nan, np.nan
    regions = pd.DataFrame({"name": ["=1+1", "n/a", "007", "é"], "id": [4, 3, 2, 1], "x": 0.1})
    series = RegionSeries.from_array(values, tr=0.72, regions=regions.assign(module_name="visual"))
    series = replace(series, framewise_displacement=np.r_[np.nan, np.arange(19) / 7])
    series.save(tmp_path / "run.tsv")
    again = RegionSeries.load(tmp_path / "run.tsv")
    assert (tmp_path / "run.tsv").read_text().startswith("'=1+1\t'n/a\t007\té\nn/a\t")
    np.testing.assert_array_equal(again.values, series.values)
    np.testing.assert_array_equal(again.framewise_displacement, series.framewise_displacement)
    pd.testing.assert_frame_equal(again.regions, series.regions)
    assert (again.tr, again.provenance) == (0.72, series.provenance)
    assert again.warnings == series.warnings


@given(
    st.lists(
        st.text(st.characters(exclude_categories=["Cs", "Cc"]), min_size=1).filter(str.strip),
        min_size=2,
        max_size=4,
        unique=True,
    )
)
def test_any_names_reload(tmp_path_factory, names):
    path = tmp_path_factory.mktemp("names") / "run.tsv"
    RegionSeries.from_array(np.eye(4)[:, : len(names)], names=names).save(path)
    assert RegionSeries.load(path).names == names


def test_an_image_sidecar_is_not_overwritten(values, tmp_path):
    (tmp_path / "bold.json").write_text('{"RepetitionTime": 3}')
    RegionSeries.from_array(values, tr=2).save(tmp_path / "bold.tsv")
    assert json.loads((tmp_path / "bold.json").read_text()) == {"RepetitionTime": 3}
    assert RegionSeries.load(tmp_path / "bold.tsv").tr == 2


def test_the_notebook_view_escapes_text(values):
    series = replace(RegionSeries.from_array(values), warnings=("<script>",))
    assert "&lt;script&gt;" in series._repr_html_()
    assert "frames: 20 (0 censored)" in repr(series)
