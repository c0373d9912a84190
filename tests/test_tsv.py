"""What must hold under pandas 2 as under pandas 3."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fmri_varme as fv
from fmri_varme import tsv

pytestmark = pytest.mark.filterwarnings("error")


def test_floats_come_back_to_the_last_bit(tmp_path):
    rng = np.random.default_rng(0)
    values = rng.normal(size=5000) * 10.0 ** rng.integers(-300, 300, 5000)
    values = np.r_[values, rng.normal(size=5000), 5e-324, np.finfo(float).max, np.inf, np.nan]
    tsv.write_tsv(pd.DataFrame({"x": values}), tmp_path / "a.tsv")
    np.testing.assert_array_equal(tsv.read_tsv(tmp_path / "a.tsv")["x"], values)


@pytest.mark.parametrize("dtype", ["object", "str", "string"])
def test_missing_text_stays_missing_whichever_pandas_saved_it(tmp_path, dtype):
    folder = shutil.copytree(Path(__file__).parent / "analysis/saved/v1/subject", tmp_path / "a")
    summary = json.loads((folder / "summary.json").read_text())
    summary["storage"]["regions_dtypes"]["reason"] = dtype
    (folder / "summary.json").write_text(json.dumps(summary))
    regions = fv.load_result(folder).regions
    assert list(regions["reason"].isna()) == list(regions["used"])
    assert list(regions["reason"].dropna()) == ["empty"]
