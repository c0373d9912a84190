import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fmri_varme as fv

pytestmark = pytest.mark.filterwarnings("ignore::fmri_varme.errors.FitWarning")


def template(p, seed=0):
    """Synthetic frames with a global signal and four networks."""
    rng = np.random.default_rng(seed)
    networks = rng.normal(size=(1000, 4))[:, np.arange(p) % 4]
    return 0.8 * rng.normal(size=(1000, 1)) + 0.7 * networks + 0.7 * rng.normal(size=(1000, p))


def test_shared_fluctuation_fools_the_published_test_and_not_ours():
    series = [fv.simulate_realistic(template(40), 1200, planted=False, seed=s)[0] for s in range(8)]
    tests = [fv.RobustVAR().fit(y).test() for y in series]
    assert sum(test.significant.sum() for test in tests) <= 2
    assert np.std([test.z[test.tested] for test in tests]) == pytest.approx(0.95, abs=0.06)
    assert sum(fv.SparseVAR().fit(y).test().significant.sum() for y in series) > 15


def planted_rates(frames):
    rows = []
    for seed in range(10):
        y, truth = fv.simulate_realistic(frames, 1200, seed=seed)
        test = fv.RobustVAR().fit(y).test()
        assert_allclose(test.z, test.estimate / test.se)
        true, found = (truth != 0)[test.tested], test.significant[test.tested]
        covered = (np.abs(test.estimate - truth) < 1.96 * test.se)[test.tested]
        rows.append(
            [
                found[~true].sum() / found.sum(),
                found[true].mean(),
                covered[true].mean(),
                covered[~true].mean(),
            ]
        )
    return np.mean(rows, axis=0)


def test_the_realistic_benchmark(real_data):
    fdr, tpr, edges, zeros = planted_rates(np.load(real_data / "hcp_rest_aal94" / "101309.npy"))
    assert fdr < 0.07
    assert tpr > 0.7
    assert 0.92 < edges < 0.97
    assert 0.92 < zeros < 0.97


def test_planted_edges_among_nearly_collinear_regions():
    # Harsher than real parcels: a source that self-coupling absorbs can let a false one in.
    fdr, tpr, edges, zeros = planted_rates(template(40))
    assert fdr < 0.1
    assert tpr > 0.7
    assert 0.91 < edges < 0.98
    assert 0.93 < zeros < 0.97


def test_the_noise_model_is_recovered_on_the_raw_scale():
    state, noise = np.corrcoef(template(6).T), np.linspace(0.2, 2, 6)
    truth, units = 0.7 * np.eye(6) + 0.2 * np.eye(6, k=1), 10.0 ** np.arange(6)
    y = fv.simulate_series(truth, 40_000, state_var=state, measurement_var=noise, seed=0)
    model = fv.RobustVAR(standardize=False).fit(y * units)
    assert_allclose(model.transition_ * units / units[:, None], truth, atol=0.03)
    assert_allclose(model.measurement_var_ / units**2, noise, atol=0.12)
    assert_allclose(model.state_cov_ / np.outer(units, units), state, atol=0.15)


def test_bursts_of_noise_do_not_inflate_the_statistics():
    rng = np.random.default_rng(0)
    y = fv.simulate_series(0.5 * np.eye(30), 1500, seed=rng)
    test = (
        fv.RobustVAR().fit(y * np.repeat(np.where(rng.random(30) < 0.15, 4, 1), 50)[:, None]).test()
    )
    assert test.z[test.tested].std() == pytest.approx(1, abs=0.1)


def test_the_joint_test_over_lags_is_uniform_without_edges():
    p = []
    for seed in range(4):
        y = fv.simulate_realistic(template(25), 1200, planted=False, seed=seed)[0]
        joint = fv.RobustVAR(lags=2).fit(y).test().joint
        p.extend(joint.p[joint.tested])
    assert 0.015 < np.mean(np.array(p) < 0.05) < 0.065


def test_identical_regions_are_refused():
    y = template(4)
    with pytest.raises(fv.InputError, match="1 and 4 have the same series"):
        fv.RobustVAR().fit(np.c_[y, 2 * y[:, 1]])


def test_real_series_phase_randomised_have_no_edges(real_data):
    y = np.load(real_data / "hcp_rest_aal94" / "102816.npy").astype(float)
    spectrum, tests = np.fft.rfft(stats.zscore(y), axis=0), []
    for seed in range(5):
        phases = np.exp(2j * np.pi * np.random.default_rng(seed).random(spectrum.shape))
        tests.append(fv.RobustVAR().fit(np.fft.irfft(spectrum * phases, axis=0)).test())
    assert sum(test.significant.sum() for test in tests) <= 3
    assert np.std([test.z[test.tested] for test in tests]) == pytest.approx(1, abs=0.04)


def test_a_real_collinear_series_gives_a_sane_fit(real_data):
    model = fv.RobustVAR().fit(np.load(real_data / "hcp_rest_glasser360" / "117930.npy"))
    assert model.converged_
    assert np.abs(model.transition_).max() < 1.5
    assert model.test().significant.sum() < 500


@pytest.mark.filterwarnings("ignore::fmri_varme.errors.FitWarning")
def test_its_warnings_have_codes_and_values():
    dense = 0.3 * np.eye(12)
    dense[:4, 4:] = 0.9
    y = fv.simulate_series(dense, 140, measurement_var=1e-3, seed=0)
    notices = fv.RobustVAR(max_iter=2).fit(y).warnings_
    values = {notice.code: notice.values for notice in notices}
    assert values["not_converged"] == {"method": "robust", "max_iter": 2}
    assert values["few_lag_pairs"] == {"method": "robust", "n_pairs": 139, "minimum": 150}
    assert values["not_sparse"]["limit"] == 3
    assert 1 <= values["not_sparse"]["n_regions"] <= 4
