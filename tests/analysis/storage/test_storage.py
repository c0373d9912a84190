import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fmri_varme as fv
from fmri_varme.io import tsv
from tests.analysis.subjects import REGIONS, series, subject

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SAVED = Path(__file__).parents[1] / "saved"
MAKERS = {
    "subject": lambda: subject(0, unusable=[2], diagnostics=True, subject="007"),
    "two lags": lambda: subject(0, lags=2, self_edges=True),
    "no atlas": lambda: fv.analyze([series(k).values for k in (0, 1)], method="robust"),
    "comparison": lambda: fv.compare(subject(0), subject(1, 0, unusable=[3])),
    "group": lambda: fv.group_test(
        [subject(n, subject=f"0{n}") for n in range(6)], n_permutations=50
    ),
}


@pytest.mark.parametrize("kind", MAKERS)
def test_a_result_reloads_whole(kind, tmp_path):
    result = MAKERS[kind]()
    result.save(tmp_path / "a", prefix="sub-01")
    loaded = fv.load_result(tmp_path / "a")
    assert type(loaded) is type(result)
    pd.testing.assert_frame_equal(
        loaded.edges(), result.edges(), check_exact=True, check_dtype=False
    )
    pd.testing.assert_frame_equal(loaded.modules(), result.modules(), check_exact=True)
    assert repr(loaded) == repr(result)
    loaded.save(tmp_path / "b", prefix="sub-01")
    for path in (tmp_path / "a").glob("*[vn]"):
        assert path.read_text() == (tmp_path / "b" / path.name).read_text(), path.name


def test_the_files_say_their_direction(tmp_path):
    subject(0, unusable=[2]).save(tmp_path)
    matrix = pd.read_csv(tmp_path / "desc-transition_relmat.tsv", sep="\t", index_col=0)
    assert matrix.loc["a1", "b0"] > 0.1 > abs(matrix.loc["b0", "a1"])
    assert matrix["b2"].isna().all()
    assert json.loads((tmp_path / "desc-z_relmat.json").read_text())["Rows"] == "target"
    assert "b0\ta1\tB\tA\t" in (edges := (tmp_path / "edges.tsv").read_text())
    assert "\ttrue\t" in edges
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["format_version"] == 2
    assert summary["between_module"]["n_tested"] == 42


def test_awkward_names_stay_text_and_inside_the_folder(tmp_path):
    names = ["=1+1", "007", "n/a", "-x", "'=y", "a\tb", "../../z", "<b>", "NA"]
    regions = REGIONS.assign(name=names, module=["@m"] * 4 + ["1"] * 5)
    result = fv.analyze(series(0, regions=regions), diagnostics=False, label="<script>")
    result.save(tmp_path / "out", prefix="../../up")
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    loaded = fv.load_result(tmp_path / "out")
    assert list(loaded.regions["name"]) == loaded.runs[0].names == names
    assert loaded.network().module_names == ["1", "@m"]
    assert "<script>" not in loaded._repr_html_()
    for path in (tmp_path / "out").glob("*.tsv"):
        assert not any(cell.startswith(("=", "@", "-x")) for cell in path.read_text().split())


@given(st.text())
def test_escaping_is_reversible(text):
    assert tsv.unescape(tsv.escape(text)) == text
    assert not tsv.escape(text).startswith(("=", "+", "-", "@"))


def test_saving_again_leaves_nothing_stale_and_keeps_other_files(tmp_path):
    subject(0).save(tmp_path)
    for name in ("notes.txt", "report.html"):
        (tmp_path / name).write_text("x")
    subject(1, method="robust").save(tmp_path)
    names = {path.name for path in tmp_path.iterdir()}
    assert names >= {"notes.txt", "report.html"}
    assert "desc-z_relmat.tsv" not in names


def test_a_failed_save_loses_nothing(tmp_path, monkeypatch):
    def full(*args, **kwargs):
        raise OSError("No space left on device")

    subject(0).save(tmp_path / "old")
    before = {path: path.read_bytes() for path in (tmp_path / "old").iterdir()}
    monkeypatch.setattr(np.lib.format, "write_array", full)
    for name in ("old", "new"):
        with pytest.raises(OSError, match="No space"):
            subject(1).save(tmp_path / name)
    assert {path: path.read_bytes() for path in tmp_path.glob("*/*")} == before
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("summary.json", None, "no finished result"),
        ("summary.json", "{", "damaged"),
        ("summary.json", '{"format_version": 99, "storage": {"files": []}}', "Upgrade"),
        ("arrays.npz", "PK", "arrays.npz is missing or damaged"),
        ("regions.tsv", None, "regions.tsv"),
        ("run-1_timeseries.tsv", None, "run-1_timeseries.tsv"),
    ],
)
def test_damage_is_named(tmp_path, name, content, cause):
    folder = shutil.copytree(SAVED / "v1" / "subject", tmp_path / "result")
    (folder / name).unlink() if content is None else (folder / name).write_text(content)
    with pytest.raises(fv.InputError, match=cause):
        fv.load_result(folder)


@pytest.mark.parametrize(
    "folder", sorted(SAVED.glob("v*/*")), ids=lambda p: f"{p.parent.name}-{p.name}"
)
def test_results_of_every_format_version_still_open(folder):
    """The tables were written with the arrays, and are never read by `load_result`."""
    result = fv.load_result(folder)
    names = [name for name in ("edges", "pairs", "modules") if (folder / f"{name}.tsv").exists()]
    assert len(names) > 1
    for name in names:
        table, saved = getattr(result, name)(), tsv.read_tsv(folder / f"{name}.tsv")
        pd.testing.assert_frame_equal(table[list(saved)], saved, check_dtype=False, rtol=1e-8)
    summary = json.loads((folder / "summary.json").read_text())
    assert list(result.warnings) == summary["warnings"]
    assert result.summary()["settings"] == summary["settings"]
    runs = getattr(result, "runs", ())
    assert len(runs) == len(list(folder.glob("*timeseries.tsv")))
