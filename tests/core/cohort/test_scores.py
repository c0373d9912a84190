"""The scores and their linear model, on moments that hold a planted truth exactly."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from fmri_varme.core.cohort import constants
from fmri_varme.core.cohort.contrast import GroupContrast
from fmri_varme.core.cohort.lagged import fit_group_var
from fmri_varme.core.cohort.scores import edges_of_scan, fit_autoregression, linearise
from fmri_varme.core.cohort.store import Moments, Store
from tests.core.cohort.synthetic import ring, scans_of, series

P = 8
DIAGONAL = np.arange(P), np.arange(P)
LAGS = pytest.mark.parametrize("lags", [1, 2])


def mean_of(n):
    return GroupContrast(np.ones((n, 1)))


def exact_scan(edges, noise=0.3):
    """Moments at which these (P, P, d) edges and a self-coupling of 0.6 leave no score."""
    d = edges.shape[-1]
    by_lag = np.array([[1, 0.3], [0.6, 1], [0.5, 0.2]])[: d + 1, :d]
    latent = np.multiply.outer(
        0.7 * np.eye(P) + 0.1 * np.random.default_rng(0).random((P, P)), by_lag
    )
    coefficients = edges.copy()
    coefficients[*DIAGONAL, 0] = 0.6
    coefficients[*DIAGONAL, 1:] = -0.2
    leak = np.eye(d + 1, d)
    return Moments(
        {
            "targets": np.einsum("kjal,ijl->kia", latent, coefficients),
            "regressors": latent + noise * np.multiply.outer(np.eye(P), leak),
            "future": np.zeros((P, P, 2, 1 + d)),
        },
        {"covariance": np.tile(1e-9 * np.eye(d + 1), (P, 1, 1))},
        {"leak": leak},
    )


def scores_at(scans, edges, noise=0.3):
    n = len(scans)
    contrast = mean_of(n)
    coordinates = np.multiply.outer(contrast.axes.sum(axis=0), edges)
    return linearise(scans, contrast, coordinates, np.full((n, P), noise), scans[0]()["future"])


def test_a_scan_s_moments_give_its_self_coupling_and_noise():
    # The signal's variance is 0.5 / (1 - 0.7^2), so the noise is a third of the whole.
    rng = np.random.default_rng(0)
    y = series(rng, np.zeros((3, 3)), 40_000, 0.49, state=np.eye(3), own=(0.7, 0.7))
    moments = scans_of([y])[0]()
    own = np.arange(3), np.arange(3)
    given = moments["targets"][own], moments["regressors"][own], moments["covariance"]
    found = fit_autoregression(*(x[None] for x in given), moments["leak"], mean_of(1))
    assert_allclose(found.coefficients, 0.7, atol=0.02)
    assert_allclose(found.noise, 1 / 3, atol=0.02)
    assert_allclose(moments["future"][own][:, 1, 0], 1, atol=0.01)


def test_the_autoregression_minimises_its_penalised_loss_within_the_bounds():
    rng = np.random.default_rng(0)
    n, sd = 30, 0.02
    leak = np.array([[1.0], [0.0]])
    noise = rng.uniform(-0.15, 0.5, (n, 1, 1, 1))  # some fall below the bound of 0
    latent = np.array([[0.7], [0.5]]) * np.ones((n, 1, 1, 1))
    slopes = latent + noise * leak
    moments = 0.6 * latent[..., 0] + rng.normal(0, sd, (n, 1, 2))
    covariance = np.tile(sd**2 * np.eye(2), (n, 1, 1, 1))
    found = fit_autoregression(moments, slopes, covariance, leak, mean_of(n))
    theta = np.column_stack([found.coefficients.ravel(), found.noise.ravel()])
    prior_sd = [constants.AUTOREGRESSION_SD, constants.NOISE_SD]

    def residuals(values, scan):
        missed = moments[scan, 0] - (slopes[scan, 0] - values[1] * leak)[:, 0] * values[0]
        return np.r_[missed / sd, (values - theta.mean(axis=0)) / prior_sd]

    bounds = [-np.inf, 0], [np.inf, 0.9]
    wanted = [
        optimize.least_squares(residuals, [0.5, 0.3], bounds=bounds, args=(k,)).x for k in range(n)
    ]
    assert_allclose(theta, wanted, atol=1e-4)
    assert np.sum(theta[:, 1] < 1e-12) > 2


@LAGS
def test_working_scores_at_the_truth_are_the_jacobian_times_the_edges(lags):
    edges = 0.2 * ring(P)[..., None] * np.array([1, -0.5])[:lags]
    scores, model = scores_at([exact_scan(edges)] * 3, edges)
    assert_allclose(model.noise, 0.3, atol=1e-4)
    wanted = [model.jacobian(i) @ edges[i].ravel() for i in range(P)]
    assert_allclose(scores[0], wanted, atol=1e-5)


@LAGS
def test_the_jacobian_is_the_derivative_with_the_autoregression_refitted(lags):
    none = np.zeros((P, P, lags))
    step = none.copy()
    step[2, 5, -1] = 1e-3
    model = scores_at([exact_scan(none)] * 2, none)[1]
    up, down = scores_at([exact_scan(step), exact_scan(-step)], none)[0]
    column = 6 * lags - 1
    assert_allclose((up - down)[2] / 2e-3, model.jacobian(2)[:, column], atol=2e-4)
    assert np.abs(model.jacobian(2) - model.slopes)[:, column].max() > 0.01


def test_edges_are_rescaled_as_z_scoring_would():
    rng = np.random.default_rng(0)
    edges = rng.normal(size=(P, P))  # between signals of unit variance

    def z_scored(noise_variance):
        scale = np.diag((1 + noise_variance) ** -0.5)
        return scale @ edges @ np.linalg.inv(scale)

    typical, own = rng.uniform(0, 2, (2, P))
    shares = own / (1 + own), typical / (1 + typical)
    found = edges_of_scan(z_scored(typical)[None, ..., None], np.ones(1), *shares)
    assert_allclose(found[..., 0], z_scored(own))


@LAGS
def test_each_scan_gets_its_own_edges_and_the_response_is_their_derivative(lags):
    rng = np.random.default_rng(0)
    edges = 0.2 * ring(P)[..., None] * np.array([1, -0.5])[:lags]
    distinct = ~np.eye(P, dtype=bool)[..., None]
    varied = edges + 1e-3 * distinct * rng.normal(size=(30, P, P, lags))
    block = np.zeros((P, P), dtype=bool)
    block[:2, 5:] = True
    step = 1e-3 * block[..., None] * np.eye(lags)[-1]
    truths = [*varied, edges + step, edges - step, 1.02 * edges, 0.98 * edges]
    fit = fit_group_var([exact_scan(truth) for truth in truths], mean_of(len(truths)))
    assert fit.conditioning[ring(P) != 0].all()
    assert_allclose(fit.estimates[-2:], truths[-2:], atol=1e-3)
    up, down, more, less = fit.estimates[-4:]
    assert_allclose(more - less, 0.04 * edges, atol=1e-4)
    assert_allclose((up - down) / 2e-3, fit.response(block)[-1], atol=5e-3)


@pytest.mark.parametrize("in_memory", [1, 10**8])
def test_stored_moments_come_back_whole_or_for_some_regions(monkeypatch, in_memory):
    monkeypatch.setattr(constants, "IN_MEMORY", in_memory)
    rng = np.random.default_rng(0)
    pair, region, overall = rng.normal(size=(3, 4, 4, 2)).astype(np.float32)
    with Store() as store:
        first = store.put(Moments({"pair": pair}, {"region": region}, {"overall": overall}))
        first()
        second = store.put(Moments({"pair": -pair}))
        some = first.on(np.array([0, 3]))()
        assert np.array_equal(second()["pair"], -pair)
    assert np.array_equal(some["pair"], pair[::3, ::3])
    assert np.array_equal(some["region"], region[::3])
    assert np.array_equal(some["overall"], overall)
