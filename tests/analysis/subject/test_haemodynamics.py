"""Delays and the check against them, in a subject's result, a comparison and a group."""

import numpy as np
import pandas as pd
import pytest

import fmri_varme as fv
from tests.analysis.subject.test_coupling import SAVED
from tests.core.coupling.test_direction import drive
from tests.core.robust.test_robust_var import template

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PEAKS = np.linspace(3.8, 6.2, 30)
CHECKS = ["beyond_delays", "robust_beyond_delays"]


def scan(seed, frames=1200, peaks=PEAKS, tr=0.72, unusable=(), **options):
    y = fv.simulate_bold("none", frames, drive=drive(30), peaks=peaks, seed=seed).series
    y[:, list(unusable)] = np.nan
    return fv.analyze(fv.RegionSeries.from_array(y, tr=tr), **{"diagnostics": False, **options})


def test_edges_that_delays_give_are_exposed_and_do_not_pass():
    result = scan(0, 6000, diagnostics=True)
    edges = result.edges()
    assert edges["robust_significant"].sum() > 10
    assert not edges[CHECKS].to_numpy().any()
    for method in result.tests:
        check = result.noise_check(method)
        assert check.fails
        assert 0.3 < np.mean(check.in_noise) / check.in_data < 3
        assert any(f"The {method} test finds" in text for text in result.warnings)


def test_planted_lagged_edges_pass():
    y, truth = fv.simulate_realistic(template(40), 3000, seed=0)
    result = fv.analyze(y, method="robust", diagnostics=False)
    network = result.network()
    passed = network.beyond_delays().test.significant
    assert passed.sum() >= network.n_significant / 2 > 15
    assert (truth[passed] != 0).mean() > 0.9
    assert result.edges()["robust_beyond_delays"].sum() == passed.sum()
    assert "beyond delays" in network.beyond_delays().description


def test_every_analysis_has_the_same_delays(tmp_path):
    plain, checked = (scan(0, unusable=[3], diagnostics=d) for d in (False, True))
    pd.testing.assert_frame_equal(plain.edges(), checked.edges())
    plain.save(tmp_path)
    for other in (checked, fv.load_result(tmp_path), scan(0, unusable=[3], method="coupling")):
        pd.testing.assert_series_equal(other.regions["delay"], plain.regions["delay"])
    delay = plain.regions["delay"]
    assert list(np.flatnonzero(delay.isna())) == [3]
    assert delay.corr(pd.Series(PEAKS)) > 0.9


def test_without_a_tr_delays_are_in_frames_only():
    result = scan(0, tr=None, lags=2, self_edges=True)
    assert result.regions["delay"].isna().all()
    np.testing.assert_allclose(
        0.72 * result.arrays["delay_frames"], scan(0).regions["delay"], atol=1e-5
    )
    assert not result.edges().query("source == target")[CHECKS].to_numpy().any()


def test_a_comparison_finds_the_region_that_is_later():
    later = PEAKS + 1.5 * (np.arange(30) == 10)
    regions = fv.compare(scan(0, 4000, later), scan(1, 4000), fdr=0.01).regions
    assert list(np.flatnonzero(regions["delay_significant"])) == [10]
    assert regions["delay"][10] == pytest.approx(1.3, abs=0.5)


def test_a_group_has_its_delays_and_its_false_edges_do_not_pass():
    results = [scan(seed, method="robust") for seed in range(10)]
    group = fv.group_test(results)
    np.testing.assert_allclose(
        group.regions["delay"], np.mean([r.regions["delay"] for r in results], axis=0), atol=1e-9
    )
    assert group.regions["delay_significant"][[0, 29]].all()
    assert group.edges()["significant"].sum() > 5
    assert not group.edges()["beyond_delays"].any()


def test_a_result_of_format_1_gains_them():
    folder = SAVED / "v1" / "subject"
    assert "delay" not in fv.load_result(folder).regions
    assert set(CHECKS) <= set(fv.add_coupling(folder).edges())
    with pytest.raises(fv.InputError, match="add_coupling"):
        fv.load_result(folder).network().beyond_delays()
