"""The haemodynamic simulator, against what its equations imply."""

import numpy as np
import pytest
from scipy import signal, stats

import fmri_varme as fv


def test_a_seed_gives_one_run():
    first, again, other = (fv.simulate_bold(n_frames=50, seed=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.series, again.series)
    assert not np.allclose(first.series, other.series)
    weights = first.network[first.network != 0]
    assert 45 < len(weights) < 85
    assert 0.3 <= weights.min() <= weights.max() <= 0.5


def test_fast_dynamics_have_the_static_models_correlation():
    network = np.array([[0, 0, 0], [0.5, 0, 0], [0, -0.4, 0]])
    mixing = np.linalg.inv(np.eye(3) - network)
    spread = np.linalg.norm(mixing, axis=1)
    bold = fv.simulate_bold(network, 30_000, tau=0.1, delay_spread=0, seed=0)
    expected = mixing @ mixing.T / np.outer(spread, spread)
    np.testing.assert_allclose(np.corrcoef(bold.latent.T), expected, atol=0.04)


def test_a_later_peak_lags():
    drive = [[1, 0.99], [0.99, 1]]
    early, late = fv.simulate_bold(
        "none", 4000, drive=drive, tr=0.25, peaks=[4, 5], seed=0
    ).latent.T
    lag = signal.correlation_lags(4000, 4000)[signal.correlate(late, early).argmax()]
    assert 0.25 * lag == pytest.approx(1, abs=0.3)


def test_noise_has_its_level_and_its_shared_part():
    bold = fv.simulate_bold("none", 40_000, n_regions=2, noise_var=[1, 4], shared_noise=0.3, seed=0)
    np.testing.assert_allclose(
        np.cov((bold.series - bold.latent).T), [[1, 0.6], [0.6, 4]], rtol=0.1
    )


@pytest.mark.parametrize("skew", [-3, 3])
def test_skewed_input_skews_the_signal(skew):
    latent = fv.simulate_bold("none", 4000, n_regions=10, skew=skew, seed=0).latent
    assert stats.skew(latent).mean() / skew > 0.2


def test_the_band_and_the_widths_shape_the_spectrum():
    filtered = fv.simulate_bold("none", 2000, n_regions=5, tr=2, band=(0.01, 0.08), seed=0).series
    frequency, power = signal.welch(filtered, 0.5, axis=0)
    assert power[frequency > 0.15].max() < 1e-3 * power.max()

    def roughness(spread):
        latent = fv.simulate_bold("none", 2000, delay_spread=0, width_spread=spread, seed=0).latent
        return np.diff(latent, axis=0).std(axis=0)

    assert roughness(0.3).std() > 3 * roughness(0).std()


@pytest.mark.parametrize(
    "mistake",
    [
        {"network": "ring"},
        {"network": [[0, 2], [2, 0]]},
        {"drive": [[1, 2], [2, 1]]},
        {"band": (0.01, 0.8)},
        {"shared_noise": 2},
        {"noise_var": [1, 2]},
        {"tr": 0},
    ],
)
def test_mistakes_are_refused(mistake):
    with pytest.raises(fv.InputError):
        fv.simulate_bold(n_frames=50, **mistake)
