"""A warning's code and values reach the user by every way that its text does."""

import ast
import json
import pickle
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fmri_varme as fv
from fmri_varme.errors import Guess, notice_record, reworded
from fmri_varme.imaging.series import warned
from fmri_varme.workflow.cache import cached
from tests.notices import codes


@pytest.fixture
def series():
    values = np.random.default_rng(0).normal(size=(30, 3))
    values[:, 1] = 0
    with pytest.warns(fv.DataWarning) as caught:
        series = fv.RegionSeries.from_array(values)
    assert caught[0].message.args[0].code == "regions_left_out"
    assert caught[0].filename == __file__
    return series


def literal_codes():
    for path in Path(fv.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            called = getattr(node.func, "id", None) if isinstance(node, ast.Call) else None
            if called in ("Notice", "Guess") and isinstance(node.args[0], ast.Constant):
                yield node.args[0].value


def test_every_code_is_lower_case_words_joined_by_underscores():
    found = set(literal_codes())
    assert {"regions_left_out", "no_table", "unstable"} <= found
    assert [code for code in found if not re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", code)] == []


def test_values_are_what_json_holds():
    given = {"n": np.int64(3), "rows": np.arange(2), "path": Path("a"), "z": (np.float32("nan"),)}
    expected = {"n": 3, "rows": [0, 1], "path": "a", "z": [None]}
    assert json.loads(json.dumps(fv.Notice("a", "A.", **given).values)) == expected


def test_an_error_keeps_its_code_between_processes():
    error = pickle.loads(pickle.dumps(fv.InputError(fv.Notice("runs_differ_in_tr", "Text."))))
    assert (error.code, str(error)) == ("runs_differ_in_tr", "Text.")
    assert fv.InputError("Text.").code == "uncoded"


def test_a_series_keeps_its_codes_wherever_it_goes(series, tmp_path):
    series.save(tmp_path / "run.tsv")
    cached(tmp_path / "key.npz", lambda: series)
    copies = [
        fv.RegionSeries.load(tmp_path / "run.tsv"),
        fv.read_series(tmp_path / "run.tsv"),
        cached(tmp_path / "key.npz", pytest.fail),
        pickle.loads(pickle.dumps(series)),
        replace(series, tr=2),
    ]
    expected = {
        "code": "regions_left_out",
        "text": "1 of 3 regions are left out: region_002 [flat].",
        "values": {"regions": ["region_002"], "n_regions": 3},
    }
    for copy in copies:
        assert [notice_record(notice) for notice in copy.warnings] == [expected]


def test_a_guess_is_kept_once_and_is_no_warning(series, tmp_path, recwarn):
    guess = reworded(Guess("mask_meaning", "1 censors.", n=2), "mask.txt: 1 censors.")
    warned(warned(series, [guess]), [guess]).save(tmp_path / "run.tsv")
    loaded = fv.RegionSeries.load(tmp_path / "run.tsv")
    assert [notice_record(one) for one in loaded.guesses] == [notice_record(guess)]
    assert loaded.warnings == series.warnings
    assert not recwarn


def test_plain_texts_are_uncoded(series, tmp_path):
    series.save(tmp_path / "run.tsv")
    sidecar = json.loads((tmp_path / "run.json").read_text())
    del sidecar["Notices"]  # as earlier releases wrote it
    (tmp_path / "run.json").write_text(json.dumps(sidecar))
    loaded = fv.RegionSeries.load(tmp_path / "run.tsv")
    assert loaded.warnings == series.warnings
    assert codes(loaded.warnings) == ["uncoded"]
    assert codes(replace(series, warnings=("A program's own.",)).warnings) == ["uncoded"]
    vars(series)["warnings"] = ("An earlier release's.",)
    assert codes(pickle.loads(pickle.dumps(series)).warnings) == ["uncoded"]
