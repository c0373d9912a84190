import numpy as np
import pandas as pd
import pytest
from scipy import signal

import fmri_varme as fv
from tests.analysis.subjects import SOURCE, TARGET, series, subject
from tests.core.robust.test_robust_var import template

pytestmark = pytest.mark.filterwarnings("ignore::fmri_varme.errors.FitWarning")


@pytest.fixture(scope="module")
def result():
    return subject(0, frames=900, unusable=[2], fdr=0.001, diagnostics=True)


def test_columns(result):
    plain = ["estimate", "z", "p", "significant"]
    robust = [f"robust_{name}" for name in ("estimate", "se", "z", "p", "significant")]
    assert list(result.edges()) == [
        "source",
        "target",
        "source_module",
        "target_module",
        *plain,
        *robust,
        "beyond_delays",
        "robust_beyond_delays",
        *("q", "robust_q", "distance_mm", "anatomy_a", "anatomy_b"),
    ]
    assert list(result.modules())[:6] == [
        "source_module",
        "target_module",
        "n_significant",
        "n_tested",
        "density",
        "global_p",
    ]


@pytest.mark.parametrize("method", ["published", "robust"])
def test_the_planted_edge_points_the_right_way_in_every_table(result, method):
    top = result.edges(method).sort_values("p").iloc[0]
    assert list(top.iloc[:4]) == ["b0", "a1", "B", "A"]
    assert result.tests[method].significant[TARGET, SOURCE]
    modules = result.modules(method).set_index(["source_module", "target_module"])
    assert modules["global_p"].idxmin() == ("B", "A")
    assert list(modules.loc["B", "A"][["n_significant", "n_tested", "method"]]) == [1, 6, method]
    assert modules.loc[("A", "B"), "n_significant"] == 0
    counts = result.network(method).within_between()
    assert list(counts["n_tested"]) == [14, 42]
    assert counts["n_significant"].sum() == result.edges(method)["significant"].sum()


def test_an_unusable_region_keeps_its_place_and_changes_nothing(result):
    z = result.tests["published"].z
    assert np.isnan(z[2]).all()
    assert np.isnan(z[:, 2]).all()
    alone = fv.SparseVAR().fit(np.delete(result.runs[0].values, 2, axis=1)).test().z
    assert np.allclose(np.delete(np.delete(z, 2, 0), 2, 1), alone)
    assert "b2" in result.warnings[0]


def test_power_modules_have_the_published_sizes():
    y = np.random.default_rng(0).normal(size=(40, 264))
    result = fv.analyze(
        y, atlas="power264", method="published", tau=0.3, self_edges=True, diagnostics=False
    )
    assert list(result.network().within_between()["n_tested"]) == [7760, 61936]
    assert result.network().module_names[:5] == ["AD", "CR", "CO", "DM", "DAT"]
    assert len(result.modules()) == 196


def test_one_method_never_passes_for_the_other():
    result = subject(1, method="robust")
    assert "z" not in result.edges()
    assert result.network().method == "robust"
    with pytest.raises(fv.InputError, match="no 'published' test"):
        result.edges("published")


def test_another_level_equals_a_new_analysis(result):
    again = subject(0, frames=900, unusable=[2], fdr=0.3, diagnostics=True)
    pd.testing.assert_frame_equal(result.with_fdr(0.3).edges(), again.edges())
    assert result.with_fdr(0.3).summary() == again.summary()


def test_two_lags_use_the_joint_test():
    result = subject(2, frames=900, lags=2)
    edges = result.edges()
    assert len(edges) == 2 * 72
    assert result.modules()["n_significant"].sum() == edges["joint_significant"].sum() / 2
    assert result.network("robust").test.significant[TARGET, SOURCE]


def test_runs_are_pooled_on_the_regions_usable_in_all():
    with pytest.warns(fv.DataWarning, match=r"c0 \(unusable in run 2\)"):
        result = fv.analyze([series(0), series(1, unusable=[6])], diagnostics=False)
    assert result.regions["used"].sum() == 8
    assert result.details["fit"]["n_pairs"] == 998


@pytest.mark.parametrize(
    ("runs", "cause"),
    [
        (lambda: [series(0), series(0)], "repeats run 1"),
        (lambda: [series(0, tr=0.72), series(1, tr=2)], "different TRs"),
        (lambda: [series(0), series(1, regions=None)], "different atlases"),
        (lambda: "bold.tsv", "read_series"),
    ],
)
def test_runs_that_cannot_be_pooled(runs, cause):
    with pytest.raises(fv.InputError, match=cause):
        fv.analyze(runs())


def test_diagnostics_on_the_paper_s_model(result):
    checks = result.summary()["diagnostics"]
    # A lone edge looks like a delay, so its pair may show in series that keep the delays.
    assert max(checks["edges_in_noise"]) <= 2
    assert checks["robust"]["noise_share"] == pytest.approx(0.02 / (0.02 + 0.04 / 0.75), abs=0.12)
    assert checks["robust"]["nonwhite_share"] < 0.3
    assert checks["robust"]["same_frame_correlation"] < 0.05
    assert 0.05 < checks["held_out"]["r2_without_edges"] < checks["held_out"]["r2"] < 0.3
    assert not checks["low_pass"]


def test_self_edges_do_not_count_as_edges_in_noise():
    result = subject(0, frames=900, self_edges=True, diagnostics=True)
    assert result.tests["published"].significant.trace() == 9
    assert max(result.edges_in_noise) < 4
    assert result.summary()["diagnostics"]["edges_in_data"] < 4


def test_correlated_noise_is_exposed():
    y = fv.simulate_realistic(template(40), 3000, planted=False, seed=0)[0]
    with pytest.warns(fv.FitWarning, match="FDR does not hold"):
        result = fv.analyze(y)
    assert min(result.edges_in_noise) > 5
    assert result.details["diagnostics"]["published"]["same_frame_correlation"] > 0.1


def test_the_bias_from_removing_drift_is_corrected():
    means = []
    for seed in range(6):
        y = fv.simulate_realistic(template(16), 600, planted=False, seed=seed)[0]
        cleaned = fv.denoise(fv.RegionSeries.from_array(y, tr=2))
        results = (
            fv.analyze(s, method="robust", diagnostics=False) for s in (y, cleaned.values, cleaned)
        )
        means.append([result.edges("robust")["z"].mean() for result in results])
    unfiltered, uncorrected, corrected = np.mean(means, axis=0)
    assert uncorrected - unfiltered > 0.1
    assert abs(corrected - unfiltered) < 0.6 * (uncorrected - unfiltered)


def test_low_passed_input_is_flagged():
    y = signal.filtfilt(*signal.butter(4, 0.4), series(3).values, axis=0)
    with pytest.warns(fv.DataWarning, match="low-pass"):
        result = fv.analyze(y, diagnostics=False)
    assert result.details["diagnostics"]["published"]["nonwhite_share"] > 0.8


def pooled_p(transition, seed):
    y = fv.simulate_series(
        transition, 600, state_var=np.corrcoef(template(32).T), measurement_var=1, seed=seed
    )
    regions = pd.DataFrame({"module": [f"m{j % 4}" for j in range(32)]})
    return fv.analyze(
        fv.RegionSeries.from_array(y, regions=regions), method="robust", diagnostics=False
    )


def test_the_pooled_test_keeps_its_level():
    p = np.array([pooled_p(0.7 * np.eye(32), seed).pooled.p for seed in range(20)])
    assert 0.01 < np.mean(p < 0.05) < 0.09


def test_the_pooled_test_finds_a_block_of_weak_edges():
    transition = 0.7 * np.eye(32)
    transition[1::4, 2::4] = 0.025
    results = [pooled_p(transition, seed) for seed in range(6)]
    found = sum(result.pooled.significant(0.05).astype(int) for result in results)
    assert found[1, 2] >= 4
    assert found.sum() - found[1, 2] <= 3
    assert all(result.pooled.z[1, 2] > 0 for result in results)
