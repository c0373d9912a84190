"""What happens when no method is named, and what series and a TR can stand in for."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import fmri_varme as fv
from fmri_varme.plotting.catalog import possible_figures
from tests.analysis.subjects import REGIONS, series, subject
from tests.notices import codes

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def runs():
    return {f"0{n}": series(n, frames=300, tr=1.0, unusable=[2] * (n == 3)) for n in range(8)}


@pytest.fixture(scope="module")
def results(runs):
    return {name: fv.analyze(run, diagnostics=False) for name, run in runs.items()}


@pytest.mark.parametrize("second_pass", [True, False])
def test_series_give_the_group_of_their_results(runs, results, second_pass):
    design = pd.DataFrame({"participant_id": list(runs), "age": [3, 1, 4, 1, 5, 9, 2, 6]})
    of_series, of_results = (
        fv.group_test(scans, design, second_pass=second_pass) for scans in (runs, results)
    )
    assert of_series.methods == of_results.methods
    assert ("coupling" in of_series.methods) == second_pass
    for name in of_series.methods:
        pd.testing.assert_frame_equal(of_series.edges(name), of_results.edges(name))
    pd.testing.assert_frame_equal(of_series.regions, of_results.regions)


def test_a_group_of_plain_arrays_takes_an_atlas_a_tr_and_lags():
    arrays = np.array([series(n, frames=200).values for n in range(6)])
    group = fv.group_test(arrays, atlas=REGIONS, tr=2, lags=2, method="robust")
    assert list(group.regions["name"]) == list(REGIONS["name"])
    assert group.record.settings.lags == 2
    assert "module_delay" in group.arrays
    for one_subject in (arrays[0], series(0), pd.DataFrame(arrays[0])):
        with pytest.raises(fv.InputError, match="several results"):
            fv.group_test(one_subject)
    with pytest.raises(fv.InputError, match=r"^second: .*frame 3"):
        fv.group_test({"first": arrays[0], "second": np.where(np.eye(200, 9, -2), np.inf, 1)})


def test_other_processes_read_the_same_group(results, tmp_path, monkeypatch):
    monkeypatch.setattr("fmri_varme.analysis.group.cohort._FOLDERS_PER_WORKER", 2)
    for name, result in results.items():
        result.save(tmp_path / name)
    folders = sorted(tmp_path.iterdir())
    alone, shared = (fv.group_test(folders, n_jobs=n_jobs) for n_jobs in (1, 2))
    for table in ("edges", "pairs", "modules", "omnibus"):
        pd.testing.assert_frame_equal(
            getattr(shared, table)(), getattr(alone, table)(), check_exact=True
        )
    assert codes(shared.warnings) == codes(alone.warnings)
    (folders[5] / "arrays.npz").unlink()
    with pytest.raises(fv.InputError, match=r"05.arrays\.npz is missing"):
        fv.group_test(folders, n_jobs=2)


def test_a_further_method_that_cannot_be_tested_is_named_and_left_out(results):
    without_series = [replace(result, runs=()) for result in results.values()]
    group = fv.group_test(without_series)
    assert group.methods == ["correlation", "robust"]
    skipped = [n.values["skipped"] for n in group.warnings if n.code == "method_not_tested"]
    assert skipped == ["coupling"]


def test_analyze_takes_a_tr():
    values = fv.simulate_bold("planted", 400, n_regions=6, seed=0).series
    given = fv.analyze(values, tr=2.0, method="coupling")
    held = fv.analyze(fv.RegionSeries.from_array(values, tr=2.0), method="coupling")
    assert given.regions["delay"].notna().all()
    pd.testing.assert_frame_equal(given.regions, held.regions)
    assert given.details["inputs"] == held.details["inputs"]
    with pytest.raises(fv.InputError, match=r"tr is 1 s.*has 2 s"):
        fv.analyze(held.runs[0], tr=1)
    with pytest.raises(fv.InputError, match="2000"):
        fv.analyze(values, tr=2000)


def test_a_matrix_is_a_labelled_copy_with_targets_as_rows():
    result = subject(0)
    matrix = result.matrix("robust")
    assert (matrix.index.name, matrix.columns.name) == ("target", "source")
    assert matrix.loc["a1", "b0"] > 0.2 > abs(matrix.loc["b0", "a1"])
    matrix.loc["a1", "b0"] = 0
    assert result.matrix("robust").loc["a1", "b0"] > 0.2
    for name in ("robust", "coupling", "correlation"):
        found = result.matrix(name, "q") <= 0.05
        assert found.equals(result.matrix(name, "significant"))
    for arguments, cause in ((("published", "se"), "no standard errors"), ((None, "r"), "Choose")):
        with pytest.raises(fv.InputError, match=cause):
            result.matrix(*arguments)


def test_after_permutations_a_matrix_has_the_table_s_p(results):
    group = fv.group_test(results, method="correlation", n_permutations=99)
    assert group.matrix(value="p").loc["b0", "a1"] == group.pairs()["p"].min() < 0.05
    q = group.matrix(value="q")
    assert q.equals(q.T)


def cautions(network):
    found = []
    for plot in possible_figures([network]).values():
        texts = plot(network, figure=Figure()).findobj(Text)
        found.append(any("FDR does not hold" in text.get_text() for text in texts))
    return set(found)


def test_a_figure_says_when_its_fdr_is_known_to_fail(results):
    result = results["00"]
    failing = replace(result, arrays=result.arrays | {"robust_noise_z": np.full((3, 72), 9.0)})
    assert "fdr_fails" in codes(failing.warnings)
    assert failing.methods == ["coupling", "correlation", "published", "robust"]
    assert cautions(failing.network("robust")) == {True}
    assert cautions(failing.network("robust").beyond_delays()) == {False}
    assert result.network("robust").caveat is None
    comparison = fv.compare(results["01"], failing)
    assert [side.caveat is None for side in comparison.sides("robust")] == [True, False]
    assert comparison.network("robust").caveat.code == "fdr_fails"
    assert comparison.network("coupling").caveat is None
    group = fv.group_test(results)
    assert group.network().caveat.code == "group_edges_on_bold"
    assert group.network().beyond_delays().caveat is None
    assert group.network("coupling").caveat is None


def test_all_writes_every_method_s_files_beside_the_default_s(tmp_path):
    unplaced = REGIONS[["name"]]
    scans = [fv.analyze(series(n, regions=unplaced), diagnostics=False) for n in range(5)]
    expected = {
        "subject": {"published", "robust", "coupling", "correlation"},
        "comparison": {"difference", "differenceCoupling", "differenceCorrelation"},
        "group": {"group", "groupCoupling", "groupCorrelation"},
    }
    for result in (scans[0], fv.compare(*scans[:2]), fv.group_test(scans)):
        (default,) = fv.export_network(result, tmp_path)
        every = fv.export_network(result, tmp_path, method="all")
        assert default in every
        assert {path.name[5:].split("_")[0] for path in every} == expected[result.kind]
        assert "oupling" in every[0].name


def test_the_citation_has_the_version():
    root = Path(__file__).parents[2]
    assert f"\nversion: {fv.__version__}\n" in (root / "CITATION.cff").read_text()
