"""Each statistic of the coupling, against a slower or independent way to compute it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, signal, stats

import fmri_varme as fv
from fmri_varme.core.coupling import constants, coupling_fit, delays, gaps, noise, partial, skew
from fmri_varme.core.coupling.delays import CrossSpectrum, Timing
from fmri_varme.core.coupling.difference import noise_corrections
from fmri_varme.core.coupling.direction import combine, evidence_weight
from fmri_varme.core.coupling.spectra import Spectra, correlation, covariance, effective_dof
from fmri_varme.core.coupling.surrogates import Undirected
from fmri_varme.core.stats.pairs import CLUES
from fmri_varme.core.threads import SERIAL
from tests.core.coupling.test_direction import drive

SEEDS = st.integers(0, 1000)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="module")
def timing():
    """Six correlated regions, with delays and shared noise."""
    return Timing.of(
        fv.simulate_bold("none", 2000, drive=drive(6), shared_noise=0.4, seed=0).series
    )


def partial_correlations(matrix):
    return np.eye(len(matrix)) - correlation(np.linalg.inv(matrix))


def all_others(p):
    return np.array([np.delete(np.arange(p), region) for region in range(p)])


def random_covariance(rng, p):
    return np.cov(rng.normal(size=(p, 200)) + rng.normal(size=200))


def complex_normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def antisymmetric(rng, p):
    upper = np.triu(rng.normal(size=(p, p)), 1)
    return upper - upper.T


# Spectra and gaps


def test_filled_frames_are_the_conditional_means_of_an_autoregression(rng):
    y = signal.lfilter([1], [1, -0.8], rng.normal(size=(400, 200)), axis=0)
    usable = np.ones(400, dtype=bool)
    usable[[50, 120, 121, 122, 300]] = False
    true = linalg.toeplitz(0.8 ** np.arange(400))
    expected = true[~usable][:, usable] @ np.linalg.solve(true[usable][:, usable], y[usable])
    filled = gaps.fill_gaps(y[usable], usable).values
    np.testing.assert_array_equal(filled[usable], y[usable])
    assert np.std(filled[~usable] - expected) < 0.03 * np.std(expected)


def test_only_the_ringing_ends_are_dropped():
    values = np.ones((100, 3))
    values[[0, 1, 2, 50, 99]] = 3
    assert list(np.flatnonzero(~gaps.settled_frames(values))) == [0, 1, 2, 99]


def test_the_covariance_over_frequencies_is_that_over_frames():
    y = fv.simulate_bold(n_frames=501, n_regions=4, seed=0).series
    timing = Timing.of([y[:200], y[200:]])
    frames = timing.spectra.in_time(timing.aligned)
    assert frames.shape == y.shape
    np.testing.assert_allclose(frames.T @ frames, 2 * covariance(timing.aligned), atol=1e-12)


def test_the_weights_are_those_of_least_squares():
    frequency = np.arange(1, 5000) / 10_000
    above_floor = 8 * np.clip(1 - frequency / 0.3, 0, None) ** 2
    spectra = Spectra(np.sqrt(above_floor + 1)[:, None] + 0j, frequency, [], False)
    expected = above_floor / (above_floor + 1) ** 2
    np.testing.assert_allclose(spectra.weights, expected / expected.sum(), atol=2e-5)


def test_bartlett_s_variance_is_that_under_random_phases(rng):
    values = complex_normal(rng, 60, 2) * np.geomspace([1, 1], [0.01, 0.1], 60)
    values /= np.linalg.norm(values, axis=0)
    phases = np.exp(2j * np.pi * rng.random((20_000, 60)))
    r = (phases @ (values[:, 0] * values[:, 1].conj())).real
    assert effective_dof(values)[0, 1] == pytest.approx(1 / r.var(), rel=0.03)


# Measurement noise


def test_the_floor_is_the_planted_noise_covariance():
    y = fv.simulate_bold("none", 16_000, n_regions=6, noise_var=1, shared_noise=0.4, seed=0).series
    expected = 0.5 * (0.4 + 0.6 * np.eye(6))
    np.testing.assert_allclose(Timing.of(y).floor.covariance, expected, atol=0.04)


def test_chance_correlations_of_the_floor_are_shrunk_away():
    spectra = Timing.of(fv.simulate_bold("none", 600, n_regions=40, seed=0).series).spectra
    assert noise.noise_floor(spectra).shrinkage < 0.1


def test_the_noise_s_cross_products_are_a_sum_over_frequencies(timing, rng):
    spectra = timing.spectra
    shifts = rng.normal(size=6)
    turns = np.exp(1j * np.outer(spectra.omega, shifts))
    sums = np.einsum("f,fi,fj->ij", spectra.weights[spectra.band], turns, turns.conj())
    found = timing.floor.cross_products(spectra, shifts)
    np.testing.assert_allclose(found, timing.floor.covariance * sums, atol=1e-4)


def test_the_removable_share_follows_the_signal_s_z():
    # Half of the variance is signal, and its standard error is sqrt(2 / dof).
    shares = [noise.removable_share(0.5, dof, np.inf) for dof in (100, 200, 800, 1e12)]
    np.testing.assert_allclose(shares, [0, 0, 0.75, 1], atol=1e-9)
    assert noise.removable_share(3, 1e6, 1e6) == 0


@pytest.mark.parametrize("shrinkage", [0.0, 0.6, 1.0])
def test_the_floor_s_error_is_that_of_a_wishart_matrix(shrinkage, rng):
    true = np.diag(rng.uniform(0.05, 0.1, 4))
    observed = random_covariance(rng, 4) + true
    moments = partial.pair_moments(observed, true, all_others(4), SERIAL)
    found = coupling_fit.floor_variance(moments, noise.NoiseFloor(true, shrinkage, 300))
    a, b = partial.residual_weights(observed - true, np.array([[2, 3], [2, 3]]))[:2]
    draws = stats.wishart(300, true / 300).rvs(5000, rng)
    draws *= np.where(np.eye(4), 1, shrinkage)
    assert found[0, 1] == pytest.approx(np.var(draws @ a @ b), rel=0.1)


def test_a_correction_is_the_effect_of_real_noise(rng):
    quiet = fv.simulate_bold(0.8 * np.eye(3, k=-1), 8000, noise_var=0.2, delay_spread=0, seed=0)
    scans = [quiet.series, quiet.series + rng.normal(size=(8000, 3)) * [0, 1.5, 0]]
    plain = [partial_correlations(Timing.of(y).observed_covariance()) for y in scans]
    first, second = noise_corrections(scans, [np.arange(3)] * 2, [0, 0], SERIAL)
    assert np.abs(plain[0] - plain[1]).max() > 0.15
    np.testing.assert_allclose(plain[0] + first, plain[1] + second, atol=0.04)


# Partial correlations


@given(SEEDS, st.floats(0, 0.5))
def test_given_all_others_the_estimate_is_that_of_the_inverse(seed, level):
    rng = np.random.default_rng(seed)
    latent = random_covariance(rng, 6)
    white = level * (np.diag(rng.uniform(0.1, 1, 6)) + 0.05)
    moments = partial.pair_moments(latent + white, white, all_others(6), SERIAL)
    np.testing.assert_allclose(moments.correlation, partial_correlations(latent), atol=1e-9)


@given(SEEDS)
def test_a_pair_is_conditioned_on_the_union_of_its_sets(seed):
    rng = np.random.default_rng(seed)
    observed = random_covariance(rng, 7)
    sets = rng.permuted(all_others(7), axis=1)[:, :2].copy()
    sets[rng.random(sets.shape) < 0.3] = -1
    moments = partial.pair_moments(observed, np.zeros((7, 7)), sets, SERIAL)
    for i, j in zip(*np.triu_indices(7, 1), strict=True):
        used = [i, j, *({*sets[i], *sets[j]} - {i, j, -1})]
        expected = partial_correlations(observed[np.ix_(used, used)])[0, 1]
        assert moments.correlation[i, j] == pytest.approx(expected, abs=1e-9)
        assert moments.set_size[i, j] == len(used) - 2


@given(SEEDS)
def test_selection_adds_the_largest_partial_correlation_while_it_passes(seed):
    observed = random_covariance(np.random.default_rng(seed), 7)
    sets = partial.conditioning_sets(observed, np.full((7, 7), 200.0))
    expected = []
    while len(expected) < 6:
        r = np.zeros(7)
        for j in set(range(1, 7)) - set(expected):
            used = [0, j, *expected]
            r[j] = abs(partial_correlations(observed[np.ix_(used, used)])[0, 1])
        if -(200 - len(expected) - 1.5) * np.log(1 - r.max() ** 2) < 0.05 * 200:
            break
        expected.append(r.argmax())
    assert [member for member in sets[0] if member >= 0] == expected


# Standard errors


def test_the_inflation_is_the_kurtosis_of_a_common_scale(rng):
    gaussian = rng.multivariate_normal(np.zeros(8), drive(8), 40_000)
    scale = rng.choice([1, 3], (40_000, 1), p=[0.9, 0.1])
    assert coupling_fit.variance_inflation(gaussian) == pytest.approx(1, abs=0.02)
    expected = np.mean(scale**4) / np.mean(scale**2) ** 2
    assert coupling_fit.variance_inflation(scale * gaussian) == pytest.approx(expected, rel=0.05)


def test_the_empirical_null_ignores_the_true_pairs(rng):
    z = np.r_[rng.normal(0.3, 1.25, 30_000), rng.normal(8, 1, 3000)]
    np.testing.assert_allclose(coupling_fit.empirical_null(z), [0.3, 1.25], atol=0.04)
    assert coupling_fit.empirical_null(np.array([0.0, 9.0])) is None


def test_widening_gives_both_tails_at_most_their_nominal_share(rng):
    z = rng.normal(0.4, 1.2, (300, 300))
    widened = z / coupling_fit.null_widening(z)
    assert np.mean(z > 3) > 10 * stats.norm.sf(3)
    assert np.mean(widened > 3) == pytest.approx(stats.norm.sf(3), rel=0.8)
    assert np.mean(widened < -3) < stats.norm.sf(3)


# Delays and leads


def test_the_slope_is_the_derivative_of_the_lead(timing):
    def at(phase):
        shifts = timing.delays + phase * np.eye(6)[0] / timing.spectra.typical_omega
        return CrossSpectrum(timing.spectra, timing.floor, shifts)

    linear = at(0).linear
    derivative = (at(0.02).lead(linear) - at(-0.02).lead(linear)) / 0.04
    np.testing.assert_allclose(at(0).slope(linear)[0, 1:], derivative[0, 1:], rtol=0.02)


def test_the_newton_step_uses_the_jacobian_of_the_scores(timing):
    no_floor = noise.NoiseFloor(np.zeros((6, 6)), 0.0, np.inf)

    def at(phases):
        shifts = timing.delays + phases / timing.spectra.typical_omega
        return CrossSpectrum(timing.spectra, no_floor, shifts)

    linear = at(0).linear
    fit = delays.fit_phases(at(0), timing.dof * (np.abs(at(0).correlation) > 0.15), linear, 2.0)

    def scores(phases):
        return np.sum(fit.weights * at(phases).lead(linear), axis=1) + 2.0 * phases

    jacobian = np.array([(scores(h) - scores(-h)) / 2e-5 for h in 1e-5 * np.eye(6)]).T
    np.testing.assert_allclose(np.linalg.inv(fit.inverse), jacobian, atol=1e-5)
    np.testing.assert_allclose(fit.phases, np.linalg.solve(jacobian, scores(0)), atol=1e-7)
    np.testing.assert_allclose(fit.influence().sum(axis=0), fit.phases, atol=1e-12)


@settings(max_examples=15)
@given(SEEDS)
def test_planted_fractional_delays_are_found_and_leave_no_lead(seed):
    rng = np.random.default_rng(seed)
    planted = rng.uniform(-0.2, 0.2, 5)
    common = np.sqrt(3000) * np.exp(2j * np.pi * rng.random((1501, 1)))  # a flat spectrum
    turns = np.exp(-2j * np.pi * np.outer(np.fft.rfftfreq(3000), planted))
    y = np.fft.irfft(common * turns, axis=0) + rng.normal(0, 0.4, (3000, 5))
    timing = Timing.of(y)
    assert timing.se.max() < 0.01
    assert np.abs((timing.delays - planted + planted.mean()) / timing.se).max() < 4.5
    assert np.abs(timing.lead.z).max() < 4


def test_a_lead_s_variance_is_the_sum_of_its_squared_terms(rng):
    values = complex_normal(rng, 50, 4)
    terms = (values[:, :, None] * values[:, None].conj()).imag
    np.testing.assert_allclose(delays.lead_variance(values), np.sum(terms**2, axis=0), atol=1e-9)


def test_the_unabsorbed_share_is_that_of_each_frequency_s_residual(timing):
    cross = CrossSpectrum(timing.spectra, timing.floor, timing.delays)
    linked = cross.correlation**2 * timing.dof > 2 * np.log(6)
    phases = delays.fit_phases(cross, linked * timing.dof, cross.flat, 1e-6).influence()
    terms = (cross.values[:, :, None] * cross.values[:, None].conj()).imag
    residuals = terms - cross.correlation * (phases[:, :, None] - phases[:, None])
    expected = np.sum(residuals**2, axis=0)[linked] / np.sum(terms**2, axis=0)[linked]
    np.testing.assert_allclose(timing.unabsorbed[linked], expected, rtol=1e-6)


def test_a_surrogate_has_the_subject_s_correlation_noise_and_delays(timing, rng):
    usable = np.arange(12_000) != 5
    y = Undirected(timing).draw(usable, rng)
    np.testing.assert_array_equal(np.isnan(y).any(axis=1), ~usable)
    again = Timing.of(y)
    np.testing.assert_allclose(again.delays, timing.delays, atol=0.25)
    np.testing.assert_allclose(again.floor.covariance, timing.floor.covariance, atol=0.06)
    own, drawn = (correlation(t.observed_covariance()) for t in (timing, again))
    np.testing.assert_allclose(drawn, own, atol=0.08)


# Direction


@pytest.fixture
def skewed(rng):
    """Region 0 drives region 1, and inhibits region 2."""
    frames = rng.gamma(2, size=(2000, 3))
    frames[:, 1:] += frames[:, :1] * [0.7, -0.5]
    return skew.in_blocks(frames, 200)


def test_the_log_density_ignores_means_and_variances():
    u = np.linspace(-8, 8, len(skew.log_density()))
    moments = [np.sum(skew.log_density() * u**k * stats.norm.pdf(u)) / 64 for k in range(4)]
    np.testing.assert_allclose(moments[:3], 0, atol=1e-9)
    assert moments[3] > 0.1


def test_the_skew_ratio_compares_the_two_regressions(skewed):
    def g(u):
        return np.interp(stats.zscore(u), np.linspace(-8, 8, 1025), skew.log_density())

    x, y, _ = skewed.values
    r = np.mean(x * y)
    by_frame = g(x) + g(y - r * x) - g(y) - g(x - r * y)
    found = skew.likelihood_ratio(skewed, np.ones(3), SERIAL)
    assert found.per_frame[1, 0] == pytest.approx(by_frame.mean(), rel=0.01)
    p = stats.ttest_1samp(by_frame.reshape(20, -1).sum(axis=1), 0, alternative="greater").pvalue
    assert found.z[1, 0] == pytest.approx(stats.norm.isf(p), abs=0.02)
    assert found.z[1, 0] == -found.z[0, 1] > 3


def test_growth_and_volatility_are_correlations_of_the_squared_residual(skewed):
    growth, volatility = skew.growth_and_volatility(skewed)
    bounded = stats.zscore(np.tanh(skewed.values / constants.SOFT_LIMIT), axis=1)
    for i, j in (0, 1), (1, 0), (2, 0):
        x = bounded[i]
        r = np.mean(x * bounded[j])
        squared = (bounded[j] - r * x) ** 2
        assert growth[i, j] == pytest.approx(np.sign(r) * np.corrcoef(squared, x)[0, 1])
        assert volatility[i, j] == pytest.approx(np.corrcoef(squared, x**2)[0, 1])
        by_block = skew._moments_by_block(x, bounded[j], skewed.bounds).mean(axis=1)
        np.testing.assert_allclose(by_block[::2], [growth[i, j], volatility[i, j]])


@pytest.mark.parametrize(
    ("means", "code"),
    [
        ([0.2, 0, 0.1, 0], None),
        ([-0.2, 0, 0, 0], "negative_skew"),
        ([0.2, 0, 0.3, 0], "coupling_varies"),
    ],
)
def test_each_assumption_check_has_its_pattern(means, code, rng):
    moments = np.reshape(means, (1, 4, 1)) + rng.normal(0, 0.05, (1, 4, 30))
    coupled = ~np.eye(2, dtype=bool)
    check = skew.check_assumptions(coupled, moments, np.array([True]))
    assert getattr(check.failure, "code", None) == code
    np.testing.assert_array_equal(check.violated, coupled & (code is not None))


def test_a_weight_is_the_other_pairs_effect_size(rng):
    coupled = ~np.eye(60, dtype=bool)
    z = antisymmetric(rng, 60) + 3 * np.sign(antisymmetric(rng, 60))
    weight = evidence_weight(z, coupled)[0, 1]
    assert weight == pytest.approx(3, abs=0.1)
    z[[0, 1], [1, 0]] = 50, -50
    assert evidence_weight(z, coupled)[0, 1] == pytest.approx(weight)


def test_the_combined_statistic_is_standard_normal(rng):
    coupled = ~np.eye(100, dtype=bool)
    passed = skew.SkewCheck(None, np.zeros_like(coupled))
    found = combine(
        antisymmetric(rng, 100), antisymmetric(rng, 100), coupled, 1.0 * coupled, passed
    )
    assert stats.kstest(found.z[np.triu(coupled)], "norm").pvalue > 0.01


@pytest.mark.parametrize(
    ("skew_z", "lead_z", "violated", "unabsorbed", "source"),
    [
        (4, 1, False, 1, "skew"),
        (1, 4, False, 1, "lead"),
        (4, 3, False, 1, "both"),
        (4, -3, False, 1, "conflict"),
        (4, -3, False, 0.45, "skew"),
        (4, 3, True, 1, "none"),
        (3, 4, True, 1, "lead"),
        (1, 4, False, 0.45, "none"),
        (1, 4, False, 0.3, "skew"),
    ],
)
def test_the_source_of_evidence(skew_z, lead_z, violated, unabsorbed, source):
    sign = np.array([[0.0, 1], [-1, 0]])
    coupled = sign != 0
    check = skew.SkewCheck(None, coupled & violated)
    found = combine(skew_z * sign, lead_z * sign, coupled, unabsorbed * coupled, check)
    assert CLUES[found.clue[0, 1]] == CLUES[found.clue[1, 0]] == source
