import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fmri_varme as fv
from fmri_varme.analysis.storage.packing import read_arrays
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
def test_a_compact_result_gives_back_every_file(kind, tmp_path):
    result = MAKERS[kind]()
    result.save(tmp_path / "full")
    result.save(tmp_path / "compact", compact=True)
    assert not [*(tmp_path / "compact").glob("*relmat*"), *(tmp_path / "compact").glob("edges*")]
    fv.load_result(tmp_path / "compact").save(tmp_path / "again")
    for path in (tmp_path / "full").glob("*.tsv"):
        assert path.read_bytes() == (tmp_path / "again" / path.name).read_bytes(), path.name
    full, again = (read_arrays(tmp_path / name / "arrays.npz") for name in ("full", "again"))
    assert full.keys() == again.keys()
    for name, values in full.items():
        np.testing.assert_array_equal(again[name], values, err_msg=name, strict=True)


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
    assert [vars(text) for text in loaded.warnings] == [vars(text) for text in result.warnings]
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
    assert summary["format_version"] == 3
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
def test_results_of_every_format_version_still_open(folder, tmp_path):
    """The tables were written with the arrays, and are never read by `load_result`."""
    result = fv.load_result(folder)
    names = [name for name in ("edges", "pairs", "modules") if (folder / f"{name}.tsv").exists()]
    assert len(names) > 1 or folder.name in ("compact", "contrast")
    for name in names:
        table, saved = getattr(result, name)(), tsv.read_tsv(folder / f"{name}.tsv")
        if "correlation_z" in saved:
            table = table.join(result.pairs("correlation").add_prefix("correlation_"))
        pd.testing.assert_frame_equal(table[list(saved)], saved, check_dtype=False, rtol=1e-8)
    summary = json.loads((folder / "summary.json").read_text())
    assert list(result.warnings) == summary["warnings"]
    assert result.summary()["settings"] == summary["settings"]
    runs = getattr(result, "runs", ())
    assert [len(run.values) for run in runs] == [
        run["n_frames"] for run in summary.get("inputs", ()) if "n_frames" in run
    ]
    for key in summary.keys() - {
        "format_version",
        "kind",
        "direction",
        "scope",
        "storage",
        "checksum",
    }:
        assert_within(summary[key], json.loads(json.dumps(result.summary()[key])))
    result.save(tmp_path)
    assert str(fv.load_result(tmp_path)) == str(result)
    assert fv.write_report(result, tmp_path / "report.html").stat().st_size


def assert_within(saved, loaded):
    """Every saved value is there, perhaps beside newer ones."""
    if isinstance(saved, dict):
        for key, value in saved.items():
            assert_within(value, loaded[key])
    elif isinstance(saved, float):
        assert loaded == pytest.approx(saved, rel=1e-9)
    else:
        assert loaded == saved or (saved is None and np.isnan(loaded))


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_an_older_subject_gains_the_correlation(version):
    result = fv.load_result(SAVED / version / "subject")
    run = result.runs[0]
    expected = np.corrcoef(run.values[run.usable][:, run.used].T)
    np.testing.assert_allclose(result.matrix("correlation").loc[run.used, run.used], expected)
    assert result.network().method == "published"


def test_pairs_never_passes_the_correlation_off_as_the_coupling():
    with pytest.raises(fv.InputError, match="add_coupling"):
        fv.load_result(SAVED / "v1" / "subject").pairs()


def test_older_warnings_get_the_codes_that_later_steps_need():
    notices = fv.load_result(SAVED / "v2" / "group").warnings
    assert [(notice.code, notice.values.get("method")) for notice in notices[1:4]] == [
        ("uncoded", "robust"),
        ("fallback_threshold", "published"),
        ("fdr_fails", "published"),
    ]
    assert notices[3].values["carried"]["subjects"] == ["synthetic1"]
