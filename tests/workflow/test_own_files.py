"""No input and no file of a user's is lost, and a changed result is noticed and made again."""

import json
import shutil
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import fmri_varme as fv
from fmri_varme.io import ownership
from fmri_varme.plotting.catalog import rendered
from fmri_varme.workflow import dataset, saved_series
from fmri_varme.workflow.config import save_config
from fmri_varme.workflow.provenance import Origin
from fmri_varme.workflow.settings import Settings
from tests.workflow.studies import QUICK, command, series_with_edge, small_atlas

pytestmark = pytest.mark.filterwarnings("ignore::fmri_varme.errors.FitWarning")
SAVED = Path(__file__).parents[1] / "analysis" / "saved"
FAST = (*QUICK, "--method", "published")


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def fit(table, out, *options, status=0):
    return command("fit", table, "-o", out, *FAST, *options, status=status)


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    path = tmp_path_factory.mktemp("fitted") / "series.npy"
    np.save(path, series_with_edge(frames=100))
    fit(path, path.with_name("out"))
    return path


@pytest.fixture
def out(table, tmp_path):
    return shutil.copytree(table.with_name("out"), tmp_path / "out")


@pytest.fixture(scope="module")
def result(table):
    return fv.load_result(table.with_name("out"))


@pytest.mark.parametrize("name", ["regions.tsv", "summary.json", "arrays.npz", "desc-z_relmat.tsv"])
def test_a_file_in_the_way_stops_everything(table, result, tmp_path, name):
    for mine in (name, "fmri-varme.toml", "report.html", ".lock", ".partial-notes"):
        (tmp_path / mine).write_text("mine")
    before = contents(tmp_path)
    assert name in fit(table, tmp_path, "--overwrite", status=2).err
    with pytest.raises(fv.InputError, match=name):
        result.save(tmp_path)
    assert contents(tmp_path) == before


def test_files_that_are_not_in_the_way_stay(table, out):
    shutil.copy(out / "summary.json", out / "old_summary.json")
    for name in ("fmri-varme.toml", "report.html", "qc_summary.json", "subjects.tsv"):
        (out / name).write_text("mine")
    before = {k: v for k, v in contents(out).items() if v == b"mine" or "old_" in k.name}
    fit(table, out, "--fdr", 0.01)
    assert fv.load_result(out).fdr == 0.01
    assert before.items() <= contents(out).items()
    assert tomllib.loads((out / "fmri-varme-2.toml").read_text())["fdr"] == 0.01


def test_a_link_is_the_users(result, tmp_path):
    (tmp_path / "edges.tsv").symlink_to(tmp_path / "elsewhere")
    with pytest.raises(fv.InputError, match=r"edges\.tsv"):
        result.save(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["edges.tsv"]


def test_a_results_own_files_are_not_replaced_once_they_are_inputs(table, out, tmp_path):
    series, before = out / "run-1_timeseries.tsv", contents(out)
    (link := tmp_path / "link.tsv").symlink_to(series)
    for given in (series, link):
        assert "one of the inputs" in fit(given, out, "--overwrite", status=2).err
    again = fv.analyze(fv.read_series(series), method="published", diagnostics=False)
    with pytest.raises(fv.InputError, match="one of the inputs"):
        again.save(out)
    with pytest.raises(fv.InputError, match="subject's result"):
        fv.load_result(SAVED / "v2" / "comparison").save(out)
    assert contents(out) == before
    config = out / "fmri-varme.toml"
    fit(table, out, "--config", config, "--fdr", 0.01)
    assert config.read_bytes() == before[Path(config.name)]


def reversed_rows(content):
    head, *rows = content.splitlines(keepends=True)
    return b"".join([head, *rows[::-1]])


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("regions.tsv", reversed_rows),
        ("edges.tsv", reversed_rows),
        ("run-1_timeseries.tsv", reversed_rows),
        ("arrays.npz", lambda content: content[:900]),
        ("summary.json", lambda content: content[:900]),
        ("summary.json", lambda content: content.replace(b'"options"', b'"note"')),
    ],
)
def test_a_change_is_noticed_mended_and_kept(table, out, name, change):
    whole = (path := out / name).read_bytes()
    path.write_bytes(changed := change(whole))
    noticed = pytest.warns(fv.DataWarning) if name == "edges.tsv" else pytest.raises(fv.InputError)
    with noticed as caught:
        fv.load_result(out)
    assert name in str(caught[0].message if name == "edges.tsv" else caught.value)
    said = fit(table, out).err
    (kept,) = out.glob("*.kept-*")
    assert kept.name in said
    assert kept.read_bytes() == changed
    assert name == "summary.json" or path.read_bytes() == whole
    assert "up to date" in fit(table, out).out


@pytest.mark.parametrize("step", range(0, 24, 3))
def test_a_save_that_is_killed_can_be_repeated(result, out, monkeypatch, step):
    def failing(real):
        def act(path, *args, **options):
            if (args[0] if args else path).parent == out and next(steps) == step:
                raise KeyboardInterrupt
            return real(path, *args, **options)

        return act

    steps, stricter = iter(range(99)), result.with_fdr(1e-9)
    with monkeypatch.context() as patch:
        for name in ("replace", "unlink"):
            patch.setattr(Path, name, failing(getattr(Path, name)))
        with pytest.raises(KeyboardInterrupt):
            stricter.save(out)
    stricter.save(out)
    assert fv.load_result(out).fdr == 1e-9
    assert not list(out.glob("*.kept-*"))


def test_sorted_regions_are_noticed_in_a_result_without_checksums(tmp_path):
    regions = shutil.copytree(SAVED / "v1" / "subject", tmp_path / "old") / "regions.tsv"
    regions.write_bytes(reversed_rows(regions.read_bytes()))
    with pytest.raises(fv.InputError, match=r"regions\.tsv.*edited"):
        fv.load_result(regions.parent)


def test_a_level_that_python_changed_is_not_up_to_date(table, result, out):
    result.with_fdr(0.2).save(out)
    fit(table, out)
    assert fv.load_result(out).fdr == 0.05


def test_a_file_in_another_role_is_another_input(table):
    keys = ("confounds", "outliers")
    first, second = (Origin.of(Settings(**{key: (table,)}), keys, {}, []) for key in keys)
    assert "other inputs" in second.other_than(first.record())
    assert first.other_than(first.record()) is None


def test_a_name_that_is_not_utf8(table, tmp_path):
    path = shutil.copy(table, tmp_path / "M\udcfcller.npy")
    fit(path, tmp_path / "out")
    assert fv.load_result(tmp_path / "out").label == r"M\xfcller"
    assert "up to date" in fit(path, tmp_path / "out").out


@pytest.mark.parametrize("kind", ["png", "svg", "pdf"])
def test_a_sealed_figure_is_valid_and_shows_an_edit(tmp_path, kind):
    path, content = tmp_path / f"a.{kind}", ownership.sealed(rendered(Figure((1, 1)), kind, dpi=20))
    path.write_bytes(content)
    if kind == "png":
        with Image.open(path) as image:
            image.verify()
    elif kind == "svg":
        ElementTree.parse(path)
    else:
        assert content[int(content.split()[-2]) :].startswith(b"xref")
    assert ownership.claims_of(path)[path]
    path.write_bytes(content + b" ")
    assert not ownership.claims_of(path)[path]


def test_reports_figures_and_exports_replace_only_their_like(result, tmp_path):
    (graph,) = fv.export_network(result, tmp_path)
    fv.export_network(result.with_fdr(1e-9), tmp_path)
    graph.write_bytes(edited := graph.read_bytes().replace(b"region_001", b"V1"))
    with pytest.warns(fv.DataWarning, match="kept"):
        fv.export_network(result, tmp_path)
    assert [path.read_bytes() for path in tmp_path.iterdir() if path != graph] == [edited]
    for name in (graph.name, "desc-publishedMatrix_figure.png", "report.html"):
        (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    for write in (fv.export_network, fv.save_figures):
        with pytest.raises(fv.InputError, match="never replaced"):
            write(result, tmp_path)
    with pytest.raises(fv.InputError, match="never replaced"):
        fv.write_report(result, tmp_path / "report.html")
    assert contents(tmp_path) == before


def test_an_extracted_table_replaces_only_its_like(result, tmp_path):
    for name in ("mine.tsv", "bold.json"):
        (tmp_path / name).write_text("mine")
    with pytest.raises(fv.InputError, match="never replaced"):
        saved_series.check(tmp_path / "mine.tsv", [], Settings())
    for _ in range(2):
        saved_series.save(result.runs[0], path := tmp_path / "bold.tsv")
    assert not list(tmp_path.glob("*kept*"))
    path.write_bytes(edited := reversed_rows(path.read_bytes()))
    with pytest.warns(fv.DataWarning, match="kept"):
        saved_series.save(result.runs[0], path)
    assert (tmp_path / "bold.kept-1.tsv").read_bytes() == edited
    assert (tmp_path / "bold.json").read_text() == "mine"
    np.testing.assert_array_equal(fv.read_series(path).values, result.runs[0].values)


def test_the_demo_replaces_only_a_demo(tmp_path):
    options = {"n_subjects": 1, "n_frames": 2, "atlas": small_atlas()}
    (tmp_path / "README.txt").write_text("mine")
    with pytest.raises(fv.InputError, match=r"README\.txt"):
        fv.write_demo(tmp_path, **options)
    fv.write_demo(tmp_path / "demo", **options)
    (tmp_path / "demo" / "planted_edges.tsv").write_text("mine")
    with pytest.warns(fv.DataWarning, match="kept"):
        fv.write_demo(tmp_path / "demo", seed=1, **options)
    assert [path.read_text() for path in tmp_path.rglob("*.kept-*")] == ["mine"]


def test_a_study_gains_what_bids_asks_for_and_loses_only_leftovers(tmp_path):
    (tmp_path / "code").mkdir()
    (tmp_path / "code" / ".partial-0123abcd-a.toml").touch()
    (tmp_path / "README.md").write_text("mine")
    config = dataset.start(tmp_path, "participant", "# Saved\nfdr = 0.05\n")
    dataset.declare_subject(tmp_path / "sub-01/ses-a/task-x", "sub-01_ses-a_task-x")
    names = {".bidsignore", "README.md", "dataset_description.json", "sub-01_scans.tsv"}
    assert {path.name for path in contents(tmp_path)} == {*names, config.name}
    config.write_text(edited := config.read_text() + "lags = 2\n")
    assert save_config(config, "# Saved\nfdr = 0.05\n") != config
    assert config.read_text() == edited


def test_a_matrix_is_described_as_other_tools_do(out):
    sidecar = json.loads((out / "desc-z_relmat.json").read_text())
    assert (sidecar["Directed"], sidecar["Weighted"], sidecar["StorageFormat"]) == (1, 1, "Full")
    assert (out / sidecar["NodeFiles"][0]).exists()
