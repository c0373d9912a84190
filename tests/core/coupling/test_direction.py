"""Delays and arrows, against planted truth and on data that break the clues' assumptions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import fmri_varme as fv
from fmri_varme.core.coupling.delays import Timing

pytestmark = pytest.mark.filterwarnings("ignore::fmri_varme.FitWarning")


def drive(p=40):
    """Widespread correlation, from three factors."""
    loadings = np.random.default_rng(0).normal([0.8, 0, 0], [0.2, 0.5, 0.5], (p, 3))
    return loadings @ loadings.T + np.eye(p)


def fitted(bold):
    return fv.DirectCoupling(bold.tr).fit(bold.series)


def test_delays_are_those_of_shifted_copies():
    fine = fv.simulate_bold("none", 12_000, drive=drive(12), tr=0.2, delay_spread=0, seed=0).latent
    shifts = np.random.default_rng(0).integers(0, 10, 12)
    y = np.column_stack([np.roll(x, k)[20::4] for x, k in zip(fine.T, shifts, strict=True)])
    model = fv.DirectCoupling(0.8).fit(y + np.random.default_rng(1).normal(0, 0.3, y.shape))
    errors = model.delays_ - 0.2 * (shifts - shifts.mean())
    assert np.abs(errors).max() < 0.35
    assert 0.5 < np.std(errors / model.delays_se_) < 1.6
    assert np.isnan(fv.DirectCoupling().fit(y).delays_).all()


@pytest.mark.parametrize("options", [{}, {"delay_spread": 1}, {"shared_noise": 0.3}])
def test_a_common_drive_has_delays_and_no_arrows(options):
    runs = [fv.simulate_bold("none", 4800, drive=drive(), seed=n, **options) for n in range(3)]
    models = [fitted(run) for run in runs]
    assert sum(model.test().directed.sum() for model in models) <= 1
    for run, model in zip(runs, models, strict=True):
        assert np.corrcoef(model.delays_, run.peaks)[0, 1] > 0.9
        assert model.delays_.mean() == pytest.approx(0, abs=1e-9)


def test_the_lead_orients_gaussian_edges_under_a_common_drive():
    bold = fv.simulate_bold("one_source", 14_000, drive=drive(60), seed=0)
    test, edges = fitted(bold).test(), (bold.network != 0) & (bold.network.T == 0)
    assert np.mean(test.direction_z[edges] > 0) > 0.85
    assert test.directed[edges].mean() > 0.3
    assert test.directed.T[edges].mean() <= 0.02
    assert np.mean(test.clue[test.directed] == "lead") > 0.8


def test_skew_orients_a_chain_whose_delays_point_the_other_way():
    network, peaks = 0.6 * np.eye(5, k=-1), [6.5, 6, 5, 4.5, 4]
    test = fitted(fv.simulate_bold(network, 6000, tau=0.1, skew=5, peaks=peaks, seed=0)).test()
    assert test.directed[network != 0].sum() == test.directed.sum() >= 3
    assert set(test.clue[test.directed]) == {"skew"}
    row = test.to_frame().iloc[-1]
    assert (row["source"], row["target"], row["direction_z"] > 0) == (3, 4, True)


def test_inhibition_leans_the_right_way_too():
    network = -0.6 * np.eye(5, k=-1)
    test = fitted(fv.simulate_bold(network, 6000, tau=0.1, skew=5, seed=0)).test()
    assert (test.direction_z[network != 0] > 2).all()
    assert not test.directed[network == 0].any()


def test_it_abstains_on_a_gaussian_chain():
    test = fitted(fv.simulate_bold(0.6 * np.eye(6, k=-1), 10_000, seed=0)).test()
    assert test.significant.sum() >= 10
    assert np.isnan(test.lead_z).all()
    assert not test.directed.any()


def test_it_abstains_on_negative_skew():
    model = fitted(fv.simulate_bold("planted", 4800, n_regions=20, tau=0.1, skew=-5, seed=0))
    assert model.skew_failure_ == "activity is negatively skewed"
    assert model.skew_failure_.code == "negative_skew"
    assert not model.test().directed.any()


def test_it_abstains_when_coupling_varies_in_strength():
    x = fv.simulate_bold("none", 6000, n_regions=10, skew=2, noise_var=0.05, seed=0).series
    strength = 1.5 * (signal.square(np.arange(6000) / 30, 0.3) > 0)
    x[:, 5:] += strength[:, None] * x[:, :5]
    model = fv.DirectCoupling().fit(x)
    assert model.skew_failure_ == "coupling varies in strength"
    assert model.skew_failure_.code == "coupling_varies"
    assert not model.test().directed.any()


def test_the_noisier_region_does_not_pass_for_the_target():
    twins = np.kron(np.eye(10), [[1, 0.7], [0.7, 1]])
    bold = fv.simulate_bold("none", 9600, drive=twins, skew=5, noise_var=[0.1, 2] * 10, seed=0)
    test = fitted(bold).test()
    assert abs(test.skew_z[np.arange(1, 20, 2), np.arange(0, 20, 2)].mean()) < 1
    assert not test.directed.any()


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_direction_is_antisymmetric_and_follows_the_regions(seed):
    rng = np.random.default_rng(seed)
    y = fv.simulate_bold("one_source", 600, drive=drive(15), skew=3, seed=rng).series
    order, test = rng.permutation(15), fv.DirectCoupling().fit(y).test(0.3)
    np.testing.assert_array_equal(test.direction_z, -test.direction_z.T)
    assert not (test.directed & ~(test.significant & (test.direction_z > 0))).any()
    other = fv.DirectCoupling().fit(y[:, order]).test(0.3)
    np.testing.assert_allclose(other.direction_z, test.direction_z[np.ix_(order, order)], atol=1e-4)


def test_reversing_time_reverses_the_lead():
    y = fv.simulate_bold("one_source", 4000, drive=drive(), seed=0).series
    forward, backward = Timing.of(y), Timing.of(y[::-1])
    np.testing.assert_allclose(forward.delays, -backward.delays, atol=0.1)
    assert np.corrcoef(forward.lead.z.ravel(), backward.lead.z.ravel())[0, 1] < -0.98


def test_third_party_simulations(real_data):
    for name, least, most in (("netsim/sim02", 0.6, 0), ("hrf_offsets/offset3", 0, 0)):
        with np.load(real_data / f"{name}.npz") as file:
            runs, edges = file["series"], file["truth"] != 0
        arrows = np.array(
            [fv.DirectCoupling().fit(ten).test().directed for ten in np.split(runs, 5)]
        )
        assert arrows[:, edges].mean() >= least
        assert arrows[:, edges.T].mean() <= most
