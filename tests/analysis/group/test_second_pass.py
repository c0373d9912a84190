"""The second pass, against planted truths that the subjects' own estimates get wrong."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import fmri_varme as fv
from fmri_varme.core.cohort import constants
from tests.analysis.subjects import SOURCE, TARGET, subject

P = 24
pytestmark = pytest.mark.filterwarnings("ignore::fmri_varme.errors.DataWarning")
REGIONS = pd.DataFrame({"module": np.repeat(list("ABCD"), P // 4)})
# Regions fluctuate together, and more so within a module.
STATE = 0.25 + 0.35 * np.kron(np.eye(4), np.ones((P // 4, P // 4))) + 0.4 * np.eye(P)
EDGES = np.roll(np.eye(P), 7, axis=1) * np.resize([1, -1], P)
SELF = np.diag(np.linspace(0.5, 0.75, P))


def scan(rng, weights, frames=600, noise=0.5):
    y = fv.simulate_series(
        SELF + weights, frames, state_var=STATE / 2, measurement_var=noise, seed=rng
    )
    return fv.RegionSeries.from_array(y, regions=REGIONS, tr=2.0)


def analysed(run):
    return fv.analyze(run, method="robust", diagnostics=False, n_jobs=1)


@pytest.fixture(scope="module")
def shared():
    rng = np.random.default_rng(0)
    return [analysed(scan(rng, 0.1 * EDGES)) for _ in range(30)]


def test_shared_edges_do_not_leak(shared):
    test = fv.group_test(shared).test
    assert test.significant[EDGES != 0].mean() > 0.9
    assert test.significant[EDGES == 0].sum() <= 3
    assert np.mean((test.estimate * EDGES)[EDGES != 0]) == pytest.approx(0.1, rel=0.1)
    with pytest.warns(fv.DataWarning, match="most findings may be false"):
        plain = fv.group_test(shared, second_pass=False)
    assert plain.test.significant[EDGES == 0].sum() > 15
    assert plain.details["settings"]["second_pass"] is False


def test_it_reads_the_series_alone_in_any_order_and_from_disk(shared, monkeypatch):
    wanted = fv.group_test(shared[:8]).test.z
    monkeypatch.setattr(constants, "IN_MEMORY", 1)
    found = fv.group_test((r.runs[0] for r in shared[7::-1]), method="robust").test.z
    np.testing.assert_allclose(found, wanted, atol=0.01)


def test_edited_estimates_are_tested_as_they_are(shared):
    tests = [result.tests["robust"] for result in shared[:6]]
    edited = [
        replace(result, tests={"robust": replace(test, estimate=test.estimate + 1)})
        for result, test in zip(shared, tests, strict=False)
    ]
    with pytest.warns(fv.DataWarning, match="unedited estimates, unlike result 1"):
        found = fv.group_test(edited)
    wanted = 1 + np.mean([test.estimate[0, 1] for test in tests])
    assert found.test.estimate[0, 1] == pytest.approx(wanted, rel=1e-5)


def test_a_filter_s_bias_does_not_add_up():
    # The fit is not told of this filter, as it is not of another tool's.
    rng, high_pass = np.random.default_rng(1), signal.butter(2, 0.03, "high", output="sos")
    runs = (scan(rng, 0, 300) for _ in range(150))
    runs = (replace(run, values=signal.sosfiltfilt(high_pass, run.values, axis=0)) for run in runs)
    found = fv.group_test(runs, method="robust")
    assert not found.test.significant.any()
    assert not found.modules()["pooled_significant"].any()
    assert np.nanstd(found.test.z) == pytest.approx(1, abs=0.15)


def test_more_noise_is_no_difference_and_a_weaker_edge_is():
    rng, group = np.random.default_rng(2), np.arange(40) % 2
    weaker, noisier = EDGES * (np.arange(P) == 1)[:, None], 2.0 * (np.arange(P) % 3 == 0)
    runs = (scan(rng, 0.25 * EDGES - 0.2 * k * weaker, 1500, 0.2 + k * noisier) for k in group)
    test = fv.group_test(runs, pd.DataFrame({"group": group}), method="robust", fdr=0.01).test
    assert np.array_equal(test.significant, weaker != 0)
    assert np.sqrt(np.mean(test.z[(EDGES != 0) & (weaker == 0)] ** 2)) < 1.5


def test_paired_conditions_lags_and_self_edges():
    options = {"method": "robust", "lags": 2, "self_edges": True}
    first = [subject(n, 0.5, **options) for n in range(10)]
    second = [subject(10 + n, 0.1, unusable=[8] * (n == 0), **options) for n in range(10)]
    test = fv.group_test(first, paired=second, fdr=0.01).test
    assert np.argwhere(test.significant).tolist() == [[TARGET, SOURCE]]
    assert test.estimate[TARGET, SOURCE] == pytest.approx(0.35, abs=0.1)
    assert test.tested.sum() == 64


@pytest.mark.parametrize("method", ["robust", "coupling"])
def test_results_of_format_1_get_it_too(method):
    old = fv.load_result(Path(__file__).parents[1] / "saved" / "v1" / "subject")
    rng, (run, *_) = np.random.default_rng(3), old.runs
    runs = [
        replace(run, values=0 * run.values + rng.normal(size=run.values.shape).cumsum(axis=0))
        for _ in range(6)
    ]
    found = fv.group_test([replace(old, runs=(r,), subject=None) for r in runs], method=method)
    assert found.details["settings"]["second_pass"]
    assert np.isfinite(found.test.z[found.test.tested]).all()


def test_a_module_that_drives_another_shows_in_that_module_pair_alone():
    rng, weights = np.random.default_rng(4), np.zeros((P, P))
    weights[:6, 12:18] = 0.03
    found = fv.group_test((scan(rng, weights) for _ in range(40)), method="robust", fdr=0.01)
    assert np.argwhere(found.pooled.significant(0.01)).tolist() == [[0, 2]]
