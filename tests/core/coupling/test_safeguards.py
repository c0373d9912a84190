"""Each tuned part of the coupling: a synthetic scenario with it, and then without it."""

from unittest.mock import patch

import numpy as np
import pytest
from scipy import signal

import fmri_varme as fv
from fmri_varme.core.coupling import constants, coupling_fit, direct_coupling, gaps, spectra
from fmri_varme.core.coupling.delays import Timing
from fmri_varme.core.coupling.difference import noise_corrections
from fmri_varme.core.coupling.direction import aligned_series, reliability
from fmri_varme.core.coupling.skew import likelihood_ratio
from fmri_varme.core.threads import SERIAL
from tests.core.coupling.test_direction import drive

pytestmark = pytest.mark.filterwarnings("ignore::fmri_varme.FitWarning")
BAND = 0.01, 0.08


def changed(**values):
    return patch.multiple(constants, **values)


def with_and_without(measure, switch):
    """`measure()` as the code stands, and under the patch `switch`."""
    usual = measure()
    with switch, np.errstate(all="ignore"):
        return usual, measure()


def fit(y):
    return fv.DirectCoupling(0.72, n_jobs=1).fit(y)


def unrelated(n_frames, n_regions, seed=0, **options):
    return fv.simulate_bold("none", n_frames, n_regions=n_regions, seed=seed, **options).series


def censored(y, share):
    return np.where(np.random.default_rng(0).random((len(y), 1)) < share, np.nan, y)


def delayed_copies(delays, noise_sd, n_frames=2400):
    """One signal, later in each region by a whole number of frames."""
    x = unrelated(n_frames + 30, 2, noise_var=0)[:, 0]
    y = np.column_stack([x[20 - delay :][:n_frames] for delay in delays])
    return y + np.random.default_rng(0).normal(0, noise_sd, y.shape)


def n_pairs(y):
    return fit(y).test().significant.sum() // 2


def sd_of(y, statistic="z"):
    test = fit(y).test()
    return getattr(test, statistic)[test.once].std()


def noise_share(y):
    return fit(y).measurement_var_.mean()


# Spectra and gaps


def test_white_noise_has_no_floor():
    series = np.random.default_rng(0).normal(size=(10, 300, 10))
    on, off = with_and_without(
        lambda: np.mean([fit(y).effective_frames_ for y in series]), changed(MIN_ABOVE_FLOOR=0)
    )
    assert off < 220 < 270 < on


def test_a_few_short_series_are_smoothed_more():
    series = np.random.default_rng(0).normal(size=(30, 40, 2))
    on, off = with_and_without(
        lambda: np.mean([Timing.of(y).dof[0, 1] for y in series]), changed(MIN_AVERAGED=0)
    )
    assert off < 0.95 * on


def test_a_rough_spectrum_wastes_frames():
    y = unrelated(2400, 20)
    on, off = with_and_without(lambda: fit(y).effective_frames_, changed(SMOOTHING=0))
    assert off < 0.9 * on


def test_a_filter_s_stop_band_is_not_whitened():
    y = unrelated(300, 40, band=BAND)
    on, off = with_and_without(lambda: n_pairs(y), changed(MAX_GAIN=np.inf))
    assert on <= 1 < 5 < off


def test_a_filter_rings_at_the_ends():
    series = [unrelated(300, 20, seed, band=BAND) for seed in range(6)]
    on, off = with_and_without(lambda: max(map(sd_of, series)), changed(MAX_TRANSIENT=0))
    assert on < 1.16 < 1.19 < off


def test_gaps_are_no_noise():
    def fill_with_zeros(values, usable):
        filled = np.zeros((len(usable), values.shape[1]))
        filled[usable] = values
        return gaps.FilledRun(filled, None)

    y = censored(unrelated(1200, 10, noise_var=0.05), 0.2)
    switch = patch.object(gaps, "fill_gaps", fill_with_zeros)
    on, off = with_and_without(lambda: noise_share(y), switch)
    assert on == pytest.approx(0.05 / 1.05, rel=0.15)
    assert off > 0.12


def test_filling_gaps_hides_noise():
    y = censored(unrelated(1200, 20, noise_var=1), 0.3)
    switch = patch.object(spectra, "_filling_gain", return_value=np.ones(1))
    on, off = with_and_without(lambda: noise_share(y), switch)
    assert on == pytest.approx(0.5, abs=0.05)
    assert off < 0.35


def test_the_ends_of_short_runs_are_no_noise():
    runs = np.split(unrelated(600, 20, noise_var=0.01), 10)
    switch = patch.object(gaps, "join_ends", lambda values: values)
    on, off = with_and_without(lambda: noise_share(runs), switch)
    assert on < 0.02 < 0.026 < off


def test_a_run_of_one_frame_is_left_out():
    y = unrelated(400, 5)
    np.testing.assert_array_equal(fit([y, y[:1]]).coupling_, fit(y).coupling_)
    with changed(MIN_FRAMES=0), pytest.raises(fv.InputError):
        fit([y, y[:1]])


def test_a_run_shorter_than_the_autoregression():
    y = unrelated(400, 5)
    y[4] = np.nan
    runs = [y[10:], y[:10]]
    assert np.isfinite(fit(runs).coupling_).all()
    with changed(FRAMES_PER_LAG=0.1), pytest.raises(ValueError, match="bounds"):
        fit(runs)


# Delays


def test_a_late_region_does_not_couple_its_neighbours():
    precision = np.eye(3) - 0.6 * (np.eye(3, k=1) + np.eye(3, k=-1))
    y = unrelated(4000, 3, drive=np.linalg.inv(precision), delay_spread=0, noise_var=0.1)
    y[:, 1] = np.roll(y[:, 1], 2)
    on, off = with_and_without(lambda: abs(fit(y).test().z[0, 2]), changed(CLEAR_PAIR=np.inf))
    assert on < 3 < 8 < off


@pytest.mark.parametrize(
    ("name", "constant"), [("alignment", "CLEAR_PAIR"), ("delays", "COHERENT_PAIR")]
)
def test_unrelated_regions_get_no_delays(name, constant):
    y = unrelated(200, 50)
    on, off = with_and_without(lambda: getattr(Timing.of(y), name).std(), changed(**{constant: 0}))
    assert on < 0.1 < 0.18 < off


def test_weakly_coupled_regions_need_the_prior():
    runs = [fv.simulate_bold("planted", 1200, n_regions=20, seed=seed) for seed in range(3)]
    on, off = with_and_without(
        lambda: np.mean([np.std(fit(run.series).delays_ - run.peaks) for run in runs]),
        changed(PRIOR_PHASE=1e3),
    )
    assert on < 0.5 < 0.8 < off


def test_a_very_late_region():
    y = delayed_copies([0, 0, 0, 0, 0, 4], noise_sd=0.3)
    on, off = with_and_without(lambda: np.diff(Timing.of(y).delays)[-1], changed(MIN_SLOPE=-1e9))
    assert on == pytest.approx(4, abs=0.2)
    assert off < 1


# Measurement noise


def test_noise_stays_in_a_short_run():
    bold = fv.simulate_bold("planted", 300, tr=2, seed=0)
    on, off = with_and_without(
        lambda: fit(bold.series).coupling_[~bold.pairs].std(), changed(CLEAR_SIGNAL=0)
    )
    assert on < 0.1 < 0.14 < off


def test_regions_that_are_nearly_all_noise():
    y = unrelated(4000, 12, drive=0.5 + 0.5 * np.eye(12), noise_var=[0.1] * 9 + [15] * 3)
    on, off = with_and_without(lambda: fit(y).test().se.max(), changed(KEPT_SIGNAL=1e-6))
    assert on < 0.25 < 0.35 < off


def test_a_floor_above_a_region_s_variance():
    scans = [unrelated(600, 10, seed) for seed in range(2)]
    scans[1][:, 0] = np.diff(np.random.default_rng(0).normal(size=601))  # strongest at the top
    on, off = with_and_without(
        lambda: np.isfinite(noise_corrections(scans, [np.arange(10)] * 2, [0, 0], SERIAL)).all(),
        changed(MAX_NOISE_SHARE=1),
    )
    assert on
    assert not off


# Standard errors


def test_bursts_in_all_regions():
    y = unrelated(600, 14)
    y[np.repeat(np.random.default_rng(0).random(60) < 0.05, 10)] *= 4
    switch = patch.object(coupling_fit, "variance_inflation", return_value=1.0)
    on, off = with_and_without(lambda: sd_of(y), switch)
    assert on < 1.2 < 1.35 < off


def test_known_regressors():
    def denoised(seed):
        series = fv.RegionSeries.from_array(unrelated(300, 12, seed), tr=0.72)
        return fv.denoise(series, np.random.default_rng(seed).normal(size=(300, 150)))

    series = [denoised(seed) for seed in range(4)]
    switch = patch.object(direct_coupling, "_dof_share", return_value=1.0)
    on, off = with_and_without(lambda: np.mean([sd_of(y) for y in series]), switch)
    assert on < 1.05 < 1.15 < off


def test_unknown_regressors():
    y, x = np.hsplit(unrelated(300, 136, tr=2, band=BAND), [100])
    y = y - x @ np.linalg.lstsq(x, y, rcond=None)[0]
    on, off = with_and_without(lambda: n_pairs(y), changed(MAX_WIDENING=1))
    assert on <= 2 < 10 < off


def test_a_global_signal_shifts_the_null():
    runs = [fv.simulate_bold("planted", 1200, seed=seed) for seed in range(2)]
    common = 0.5 * unrelated(1200, 2, 9, noise_var=0)[:, :1]

    def n_false():
        return sum((fit(run.series + common).test().significant & ~run.pairs).sum() for run in runs)

    on, off = with_and_without(n_false, changed(MAX_NULL_MEAN=0))
    assert off > 1.5 * on


def test_few_pairs_keep_the_theoretical_null():
    series = [fv.simulate_bold("planted", 1200, n_regions=5, seed=seed).series for seed in range(6)]
    on, off = with_and_without(
        lambda: np.mean([fit(y).widening_ for y in series]), changed(NULL_EVIDENCE=0)
    )
    assert on < 1.02 < 1.2 < off


# Direction


def test_a_widespread_signal_hides_leads():
    bold = fv.simulate_bold("one_source", 5000, drive=drive(30), seed=0)
    on, off = with_and_without(
        lambda: fit(bold.series).test().lead_z[bold.network != 0], changed(WIDESPREAD=np.inf)
    )
    assert np.nanmean(on) > 1.2 * np.nanmean(off) > 0


@pytest.mark.parametrize("guard", ["MIN_UNABSORBED", "TREE_UNABSORBED"])
def test_one_edge_in_a_ring_makes_every_pair_lead(guard):
    ring = np.roll(np.eye(4), 1, axis=0)
    network = np.zeros((4, 4))
    network[1, 0] = 0.9
    inputs = np.linalg.inv(np.eye(4) - 0.4 * (ring + ring.T))
    y = fv.simulate_bold(network, 20_000, drive=inputs, noise_var=0.1, seed=0).series
    other = ({"MIN_UNABSORBED", "TREE_UNABSORBED"} - {guard}).pop()
    with changed(**{other: 0}):  # either is enough here
        on, off = with_and_without(
            lambda: fit(y).test().directed[network == 0].sum(), changed(**{guard: 0})
        )
    assert on == 0 < off


def test_frames_are_not_independent():
    y = unrelated(3000, 20)
    on, off = with_and_without(lambda: sd_of(y, "skew_z"), changed(DOF_PER_BLOCK=1e-3))
    assert on < 1.15 < 1.5 < off


def test_a_short_run_still_has_blocks():
    y = unrelated(60, 30)
    on, off = with_and_without(lambda: sd_of(y, "skew_z"), changed(MIN_BLOCKS=1))
    assert on == pytest.approx(1, abs=0.15)
    assert np.isnan(off)


def test_the_noisier_of_two_regions():
    twins = np.kron(np.eye(10), [[1, 0.7], [0.7, 1]])
    y = unrelated(9600, 20, drive=twins, skew=5, noise_var=[0.1, 2] * 10)
    on, off = with_and_without(
        lambda: abs(fit(y).test().skew_z.diagonal(-1)[::2].mean()), changed(MIN_RELIABILITY=1)
    )
    assert on < 0.7 < 1.2 < off


def test_the_skew_of_noise_is_not_magnified():
    timing = Timing.of(unrelated(3000, 12, skew=5, noise_var=[0.1, 30] * 6))
    series = aligned_series(timing, 500)
    on, off = with_and_without(
        lambda: likelihood_ratio(series, reliability(timing), SERIAL).per_frame.max(),
        changed(MIN_RELIABILITY=1e-3),
    )
    assert off > 10 * on


def test_a_latent_correlation_above_one():
    y = delayed_copies([0] * 6, noise_sd=0.5)
    on, off = with_and_without(lambda: sd_of(y, "skew_z"), changed(MIN_UNEXPLAINED=-1e9))
    assert on < 1.5
    assert np.isnan(off)


def test_large_bursts_do_not_fail_the_check():
    options = {"n_regions": 12, "tau": 0.1, "skew": 10}
    series = [fv.simulate_bold("planted", 3000, seed=seed, **options).series for seed in range(5)]
    on, off = with_and_without(
        lambda: sum(bool(fit(y).skew_failure_) for y in series), changed(SOFT_LIMIT=1e3)
    )
    assert on == 0 < off


def test_negative_skew_reverses_arrows():
    bold = fv.simulate_bold("planted", 3000, n_regions=12, tau=0.1, skew=-5, seed=0)
    on, off = with_and_without(
        lambda: fit(bold.series).test().directed.T[bold.network != 0].sum(), changed(CLEAR_Z=np.inf)
    )
    assert on == 0 < 4 < off


def test_varying_strength_reverses_arrows():
    y = unrelated(6000, 10, skew=2, noise_var=0.05, delay_spread=0)
    is_on = signal.square(np.arange(6000) / 30, 0.3) > 0
    y[is_on, 5:] += 1.5 * y[is_on, :5]
    on, off = with_and_without(
        lambda: np.nan_to_num(fit(y).test().skew_z.diagonal(-5).mean()), changed(CLEAR_Z=np.inf)
    )
    assert on == 0
    assert abs(off) > 1


def test_gaussian_series_give_skew_no_weight():
    bold = fv.simulate_bold("one_source", 5000, drive=drive(30), seed=0)
    on, off = with_and_without(  # a huge prior makes the two weights equal
        lambda: fit(bold.series).test().direction_z[bold.network != 0].mean(),
        changed(PRIOR_PAIRS=1e9),
    )
    assert on > 1.2 * off > 0


def test_a_lone_pair_has_no_others_to_weigh_by():
    y = fv.simulate_bold([[0, 0], [0.6, 0]], 8000, tau=0.1, skew=5, seed=0).series
    on, off = with_and_without(lambda: fit(y).test().direction_z[1, 0], changed(PRIOR_PAIRS=0))
    assert on > 2
    assert np.isnan(off)
