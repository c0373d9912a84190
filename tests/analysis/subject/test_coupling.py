"""The coupling as a part of an analysis: tables, files, comparisons and older results."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fmri_varme as fv
from tests.analysis.subjects import REGIONS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SAVED = Path(__file__).parents[1] / "saved"


def scan(seed, weight=0.9, unusable=(), **options):
    """b0 drives b1, within a module, and a1 drives c2 with `weight`."""
    network = np.zeros((9, 9))
    network[1, 0], network[8, 4] = 0.9, weight
    y = fv.simulate_bold(network, 1500, seed=seed).series
    y[:, list(unusable)] = np.nan
    series = fv.RegionSeries.from_array(y, regions=REGIONS, tr=0.72)
    return fv.analyze(series, 0.01, diagnostics=False, **options)


def named(table):
    return table.query("significant")[["region_a", "region_b"]].to_numpy().tolist()


def test_pairs_are_named_and_counted_once():
    result = scan(0, unusable=[2])
    pairs = result.pairs()
    assert list(pairs)[:9] == [
        *("region_a", "region_b", "module_a", "module_b"),
        *("estimate", "se", "z", "p", "significant"),
    ]
    assert (len(pairs), named(pairs)) == (28, [["b0", "b1"], ["a1", "c2"]])
    assert list(pairs.query("significant")["module_b"]) == ["B", "C"]
    modules = result.modules("coupling").set_index(["module_a", "module_b"])
    assert modules["n_tested"].to_dict() == {
        **{("A", "A"): 3, ("A", "B"): 6, ("A", "C"): 9},
        **{("B", "B"): 1, ("B", "C"): 6, ("C", "C"): 3},
    }
    assert list(modules.query("global_p < 1e-4").index) == [("A", "C"), ("B", "B")]
    summary = result.summary()["coupling"]
    assert (summary["n_significant"], summary["between_module"]["n_tested"]) == (2, 21)


def test_the_lagged_tests_are_as_without_it():
    default, both = scan(0), scan(0, method="both")
    assert list(default.tests) == ["published", "robust"]
    pd.testing.assert_frame_equal(default.edges(), both.edges())
    pd.testing.assert_frame_equal(default.modules()[list(both.modules())], both.modules())
    with pytest.raises(fv.InputError, match="add_coupling"):
        both.pairs()
    pd.testing.assert_frame_equal(fv.add_coupling(both).pairs(), default.pairs())


@pytest.mark.parametrize("method", ["all", "coupling"])
def test_it_is_saved_and_tested_again(method, tmp_path):
    result = scan(0, unusable=[2], method=method)
    result.save(tmp_path)
    loaded = fv.load_result(tmp_path)
    pd.testing.assert_frame_equal(loaded.pairs(), result.pairs())
    pd.testing.assert_frame_equal(loaded.modules(), result.modules())
    assert len(pd.read_csv(tmp_path / "pairs.tsv", sep="\t")) == 28
    assert (tmp_path / "edges.tsv").exists() == (method == "all")
    assert named(loaded.with_fdr(1e-200).pairs()) == []


def test_two_scans_differ_in_one_pair(tmp_path):
    first, second = scan(0, method="coupling"), scan(1, 0, unusable=[2], method="robust")
    fv.compare(first, second, method="coupling").save(tmp_path)
    comparison = fv.load_result(tmp_path)
    assert named(comparison.pairs()) == [["a1", "c2"]]
    assert comparison.pairs().query("significant")["estimate"].item() > 0.3
    assert comparison.counts()[["n_first", "n_second"]].to_numpy()[-2:].tolist() == [[1, 1], [1, 0]]
    with pytest.raises(fv.InputError, match="pairs"):
        comparison.edges()


def test_a_result_of_format_1_gains_it():
    old = fv.load_result(SAVED / "v1" / "subject")
    new = fv.add_coupling(SAVED / "v1" / "subject")
    pd.testing.assert_frame_equal(new.edges()[list(old.edges())], old.edges())
    np.testing.assert_allclose(
        new.pairs()["z"], fv.DirectCoupling().fit(old.runs).test().to_frame()["z"]
    )
