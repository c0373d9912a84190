import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

import fmri_varme as fv
from fmri_varme.core.correlation import correlation, null_variance

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def slow(rng, frames, regions, pole=0.9):
    return signal.lfilter([1], [1, -pole], rng.standard_normal((frames + 100, regions)), 0)[100:]


def phase_randomised(values, rng):
    spectrum = np.fft.rfft(values - values.mean(axis=0), axis=0)
    turned = spectrum * np.exp(2j * np.pi * rng.random(spectrum.shape))
    return np.fft.irfft(turned, len(values), axis=0)


def n_found(estimate):
    test = fv.PairTest("correlation", estimate.estimate, None, estimate.z, estimate.tested, 0.05)
    return test.significant.sum() // 2


@given(st.integers(0, 1000), st.lists(st.integers(40, 90), min_size=1, max_size=3))
def test_it_is_numpy_s_on_the_usable_frames_averaged_over_runs(seed, lengths):
    rng = np.random.default_rng(seed)
    runs = [1e4 + rng.uniform(1, 50, 4) * slow(rng, n, 4) for n in lengths]
    for run in runs:
        run[rng.random(len(run)) < 0.1] = np.nan
    expected = np.mean([np.corrcoef(run[~np.isnan(run[:, 0])].T) for run in runs], axis=0)
    found = correlation(runs)
    np.testing.assert_allclose(found.estimate, expected, atol=1e-12)
    np.testing.assert_array_equal(found.z, found.z.T)


def test_the_variance_is_that_of_random_phases():
    rng = np.random.default_rng(0)
    values = slow(rng, 201, 2)
    draws = [np.corrcoef(phase_randomised(values, rng).T)[0, 1] for _ in range(4000)]
    assert np.var(draws) == pytest.approx(null_variance(values)[0, 1], rel=0.06)


def test_censoring_leaves_the_variance_right():
    rng = np.random.default_rng(1)
    values = slow(rng, 600, 120, pole=0.8)
    values[rng.random(600) < 0.4] = np.nan
    found = correlation([values])
    assert found.z[np.triu(found.tested)].std() == pytest.approx(1, abs=0.06)


def test_independent_frames_get_scipy_s_p_value():
    values = np.random.default_rng(2).standard_normal((2000, 2)) @ [[1, 0.06], [0, 1]]
    p = 2 * stats.norm.sf(correlation([values]).z[0, 1])
    assert p == pytest.approx(stats.pearsonr(*values.T).pvalue, rel=0.25)


def test_z_keeps_rising_where_its_p_value_underflows():
    signal_, noise = np.random.default_rng(3).standard_normal((2, 3000))
    weights = np.r_[0, np.geomspace(3, 0.01, 60), 0]
    z = correlation([signal_[:, None] + weights * noise[:, None]]).z[0, 1:]
    assert np.isfinite(z).all()
    assert z.min() < 30 < 40 < z.max()
    assert (np.diff(z) > 0).all()


def test_low_passed_series_with_random_phases_give_no_false_pairs():
    rng = np.random.default_rng(4)
    values = signal.filtfilt(*signal.butter(4, 0.25), slow(rng, 172, 60), axis=0)
    nulls = [phase_randomised(values, rng) for _ in range(60)]
    assert np.mean([n_found(correlation([null])) for null in nulls]) <= 0.15
    naive = np.corrcoef(nulls[0].T)[np.triu_indices(60, 1)] * np.sqrt(172)
    assert np.sum(np.abs(naive) > 4) > 50


def test_real_series_with_random_phases_give_no_false_pairs(real_data):
    rng, counts = np.random.default_rng(5), []
    for path in sorted((real_data / "pubertal_power264").glob("sub-*.npy"))[:30]:
        values = np.load(path).astype(float)
        counts.append(n_found(correlation([phase_randomised(values[:, values.std(0) > 0], rng)])))
    assert np.mean(counts) <= 0.15


def test_a_group_is_scipy_s_t_test_of_fisher_s_z():
    rng = np.random.default_rng(6)
    scans = [slow(rng, 120, 3) @ [[1, 0.4, 0], [0, 1, 0], [0, 0, 1]] for _ in range(9)]
    z = np.arctanh([np.corrcoef(scan.T)[np.triu_indices(3, 1)] for scan in scans])
    pairs = fv.group_test(scans, method="correlation").pairs()
    np.testing.assert_allclose(pairs["estimate"], z.mean(axis=0), atol=1e-6)
    np.testing.assert_allclose(pairs["p"], stats.ttest_1samp(z, 0).pvalue, rtol=1e-4)


def test_intervals_stay_between_minus_one_and_one():
    values = slow(np.random.default_rng(7), 40, 2) @ [[1, 1], [0, 0.3]]
    (row,) = fv.analyze(values, method="correlation").intervals(level=0.999).itertuples()
    assert row.low < row.estimate < row.high < 1 < row.estimate + 3.29 * row.se
