from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fmri_varme as fv
from fmri_varme.workflow import cache
from fmri_varme.workflow.cache import cached


@pytest.fixture
def series():
    values = np.random.default_rng(0).normal(size=(600, 3))
    values[7] = np.nan
    return fv.RegionSeries.from_array(pd.DataFrame(values, columns=["007", "=é", "n/a"]), tr=2)


def assert_same(found, series):
    np.testing.assert_array_equal(found.values, series.values)
    assert (found.names, found.tr) == (series.names, series.tr)


def test_a_series_is_made_once(series, tmp_path):
    assert_same(cached(tmp_path / "key.npz", lambda: series), series)
    assert_same(cached(tmp_path / "key.npz", pytest.fail), series)


def test_another_releases_series_is_made_again(series, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(cache, "release", lambda: "another")
        cached(tmp_path / "key.npz", lambda: replace(series, values=-series.values))
    assert_same(cached(tmp_path / "key.npz", lambda: series), series)


def test_damage_anywhere_never_changes_a_number(series, tmp_path):
    cached(path := tmp_path / "key.npz", lambda: series)
    whole = path.read_bytes()
    damaged = [whole.replace(b"(600, 3)", b"(100, 3)")]
    for place in range(0, len(whole), 331):
        damaged += [whole[:place], whole[:place] + bytes([whole[place] ^ 9]) + whole[place + 1 :]]
    for content in damaged:
        assert content != whole
        path.write_bytes(content)
        assert_same(cached(path, lambda: series), series)
