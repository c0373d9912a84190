"""`DirectCoupling`, against planted truth."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import fmri_varme as fv

pytestmark = pytest.mark.filterwarnings("ignore::fmri_varme.FitWarning")
BAND = 0.01, 0.08


def found(y, **options):
    return fv.DirectCoupling(**options).fit(y).test().significant


def rates(test, pairs):
    return (test & ~pairs).sum() / max(test.sum(), 1), test[pairs].mean()


@pytest.mark.parametrize("options", [{}, {"tau": 0.1}, {"band": BAND}, {"shared_noise": 0.3}])
def test_planted_pairs_are_found(options):
    runs = [fv.simulate_bold("planted", 4800, seed=seed, **options) for seed in range(3)]
    fdr, tpr = np.mean([rates(found(run.series), run.pairs) for run in runs], axis=0)
    assert fdr < 0.08
    assert tpr > 0.9


def test_a_noisy_middle_region_does_not_couple_its_neighbours():
    precision = np.eye(3) - 0.5 * (np.eye(3, k=1) + np.eye(3, k=-1))
    drive, noise = np.linalg.inv(precision), [0.2, 1.0, 0.2]
    y = fv.simulate_bold(
        "none", 20_000, drive=drive, noise_var=noise, delay_spread=0, seed=0
    ).series
    plain = np.linalg.inv(np.corrcoef(y.T))
    assert -plain[0, 2] / np.sqrt(plain[0, 0] * plain[2, 2]) > 0.1
    model = fv.DirectCoupling().fit(y)
    np.testing.assert_allclose(model.coupling_, np.eye(3) - precision, atol=0.05)
    np.testing.assert_allclose(
        model.measurement_var_, np.divide(noise, np.add(noise, 1)), rtol=0.06
    )
    assert (model.noise_status_, model.warnings_) == ("removed", [])
    assert not model.test().significant[0, 2]


def test_two_sources_of_one_target_are_no_pair():
    network = np.zeros((3, 3))
    network[2, :2] = 0.8
    test = fv.DirectCoupling().fit(fv.simulate_bold(network, 6000, seed=0).series).test()
    assert test.z[0, 1] < -5
    np.testing.assert_array_equal(test.significant, network + network.T > 0)


@pytest.mark.parametrize("censored", [0, 0.2])
@pytest.mark.parametrize("band", [None, BAND])
def test_null_statistics_are_standard_normal(band, censored):
    y = fv.simulate_bold("none", 1000, n_regions=80, band=band, seed=0).series
    y[np.random.default_rng(0).random(len(y)) < censored] = np.nan
    model = fv.DirectCoupling().fit([y[:450], y[450:]])
    test = model.test()
    assert test.z[test.once].std() == pytest.approx(1, abs=0.07)
    assert model.widening_ < 1.1
    assert test.significant.sum() <= 2


def test_regressors_that_it_is_not_told_of_widen_the_errors():
    false = []
    for seed in range(10):
        bold = fv.simulate_bold("none", 300, n_regions=136, tr=2, band=BAND, seed=seed)
        y, x = np.hsplit(bold.series, [100])
        model = fv.DirectCoupling().fit(y - x @ np.linalg.lstsq(x, y, rcond=None)[0])
        assert model.widening_ > 1.2
        false.append(model.test().significant.sum() / 2)
    assert np.mean(false) < 1


def test_more_regions_than_frames():
    network = np.zeros((300, 300))
    network[np.arange(1, 40, 2), np.arange(0, 40, 2)] = 1.5
    bold = fv.simulate_bold(network, 200, tr=2, noise_var=0.1, seed=0)
    fdr, tpr = rates(found(bold.series), bold.pairs)
    assert fdr < 0.15
    assert tpr > 0.9


@pytest.mark.parametrize(
    ("status", "options"), [("filtered", {"band": BAND}), ("weak", {"n_frames": 300, "tr": 2})]
)
def test_it_says_when_noise_cannot_be_told_from_signal(status, options):
    with pytest.warns(fv.FitWarning, match="cannot be told from signal"):
        model = fv.DirectCoupling().fit(fv.simulate_bold(seed=0, **options).series)
    assert model.noise_status_ == status
    notice = model.warnings_[0]
    assert (notice.code, notice.values["noise_status"]) == ("noise_left_in", status)


def test_it_says_when_the_data_are_worth_few_frames():
    model = fv.DirectCoupling().fit(fv.simulate_bold("none", 40, n_regions=5, seed=0).series)
    values = {notice.code: notice.values for notice in model.warnings_}
    assert values["few_effective_frames"]["effective_frames"] == model.effective_frames_ < 25


def test_it_says_when_errors_were_widened_to_the_limit():
    y, x = np.hsplit(np.random.default_rng(0).normal(size=(200, 170)), [40])
    model = fv.DirectCoupling().fit(y - x @ np.linalg.lstsq(x, y, rcond=None)[0])
    values = {notice.code: notice.values for notice in model.warnings_}
    assert values["errors_widened"]["widening"] == model.widening_ == 1.5


def test_white_series_get_the_ordinary_partial_correlation():
    precision = np.eye(8) - 0.4 * (np.eye(8, k=1) + np.eye(8, k=-1))
    y = np.random.default_rng(0).multivariate_normal(np.zeros(8), np.linalg.inv(precision), 4000)
    model = fv.DirectCoupling().fit(y)
    assert model.noise_status_ == "flat"
    np.testing.assert_allclose(model.coupling_, np.eye(8) - precision, atol=0.06)


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_order_units_and_threads_change_nothing(seed):
    rng = np.random.default_rng(seed)
    y = fv.simulate_bold("planted", 400, n_regions=110, seed=rng).series
    order = rng.permutation(110)
    z = fv.DirectCoupling(n_jobs=1).fit(y).test().z
    other = fv.DirectCoupling(2.0, n_jobs=2).fit(y[:, order] * rng.uniform(1, 99, 110) + 1e4).test()
    np.testing.assert_allclose(other.z, z[np.ix_(order, order)], atol=1e-6)
    np.testing.assert_array_equal(other.z, other.z.T)


@given(st.integers(0, 1000), st.integers(26, 80), st.integers(2, 40))
def test_awkward_series_give_finite_statistics(seed, frames, regions):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=(frames, regions)).cumsum(axis=0) ** rng.integers(1, 4)
    if regions > 2:
        y -= y.mean(axis=1, keepdims=True)  # as after global signal regression
    y[rng.choice(frames, 4)] = np.nan
    test = fv.DirectCoupling().fit([y, y[:3]]).test()
    assert np.isfinite([test.estimate, test.se, test.z, test.direct_p]).all()
    assert np.abs(test.estimate).max() <= 1


def test_it_is_a_scikit_learn_estimator():
    table = pd.DataFrame(fv.simulate_bold(n_regions=3, seed=0).series, columns=list("abc"))
    model = fv.DirectCoupling().fit(y=table)
    assert list(model.test().to_frame()["region_a"]) == list("aab")
    last = make_pipeline(StandardScaler(), fv.DirectCoupling()).fit(table)[-1]
    np.testing.assert_allclose(last.coupling_, model.coupling_, atol=1e-9)


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
def test_an_earlier_release_s_pickle_loads_and_tests_alike():
    """released.pickle holds what release 9025195 fitted to a synthetic series, and found."""
    saved = pickle.loads(Path(__file__).with_name("released.pickle").read_bytes())
    fresh = clone(saved["model"]).fit(saved["series"])
    for model in saved["model"], fresh, pickle.loads(pickle.dumps(fresh)):
        test = model.test()
        np.testing.assert_array_equal(test.significant, saved["significant"])
        np.testing.assert_allclose(test.direct_p, saved["direct_p"], rtol=1e-6)
        np.testing.assert_allclose(test.direction_p, saved["direction_p"], rtol=1e-6)
        np.testing.assert_allclose(model.delays_, saved["model"].delays_, atol=1e-9)


def test_mistakes_are_refused():
    y = fv.simulate_bold(n_frames=100, n_regions=3, seed=0).series
    for series, tr, cause in (
        (y[:15], None, "Too few"),
        (y, 720, "seconds"),
        (y[:, [0, 1, 1]], None, "same series"),
        (fv.RegionSeries.from_array(y, tr=2), 0.72, "different TRs"),
    ):
        with pytest.raises(fv.InputError, match=cause):
            fv.DirectCoupling(tr).fit(series)


def test_real_bold_has_pairs_within_modules(real_data):
    image = real_data / "spm_face" / "bold.nii.gz"
    with pytest.warns(fv.DataWarning):
        series = fv.denoise(fv.extract(image), image.with_name("rp_bold.txt"))
    counts = fv.analyze(series, method="coupling").network().within_between()
    assert counts["n_significant"].sum() >= 50
    assert counts.loc["within", "density"] > 4 * counts.loc["between", "density"]
