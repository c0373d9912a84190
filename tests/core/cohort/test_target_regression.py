"""The linear maps from scores to estimates, against least squares that is written out in full."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, stats

from fmri_varme.core.cohort import constants
from fmri_varme.core.cohort.target_regression import (
    SourceBiasModel,
    TargetEquation,
    fit_source_bias,
    regress,
    target_estimator,
)

P = 8
CASES = given(
    seed=st.integers(0, 10**6),
    lags=st.integers(1, 2),
    conditioning=st.lists(st.integers(1, P - 1), max_size=3, unique=True).map(tuple),
    ridge=st.floats(0.05, 20),
)


def equation_of(rng, lags, target=0):
    size = P * lags
    jacobian = np.eye(size) + 0.08 * rng.normal(size=(size, size))
    signal = np.tile(np.eye(lags), (P, 1, 1))
    return TargetEquation(target, jacobian, 0.3 * rng.normal(size=(size, 2)), signal)


def places(regions, lags):
    return [region * lags + lag for region in regions for lag in range(lags)]


def by_least_squares(equation, conditioning, ridge, scores):
    """The coefficients, the other sources' residuals, and the penalised sum of squares."""
    lags = equation.signal.shape[-1]
    inside = places(conditioning, lags)
    outside = places([j for j in range(P) if j not in (equation.target, *conditioning)], lags)
    slopes = equation.jacobian[:, inside]

    def left_by_the_set(values):
        return (values - slopes @ np.linalg.solve(slopes[inside], values[inside]))[outside]

    design = np.hstack([left_by_the_set(equation.patterns), slopes[outside]])
    width = design.shape[1]
    padded = np.vstack([design, np.sqrt(ridge) * np.eye(width)])
    response = np.r_[left_by_the_set(scores), np.zeros(width)]
    sizes = np.linalg.lstsq(padded, response, rcond=None)[0]
    residuals = response - padded @ sizes
    wanted = np.zeros(len(scores))
    wanted[outside] = residuals[: len(outside)]
    wanted[inside] = np.linalg.solve(
        slopes[inside], (scores - equation.patterns @ sizes[:2])[inside]
    )
    return wanted, residuals @ residuals


@CASES
def test_partial_scores_and_the_loss_are_those_of_a_ridge_regression(
    seed, lags, conditioning, ridge
):
    rng = np.random.default_rng(seed)
    equation = equation_of(rng, lags)
    scores = rng.normal(size=P * lags)
    wanted, loss = by_least_squares(equation, conditioning, ridge, scores)
    regression = regress(equation, conditioning, ridge)
    assert_allclose(regression.partial_scores(scores[None])[0], wanted, atol=1e-9)
    matrix = regression.loss_gradient(np.eye(P * lags))
    assert_allclose(matrix, matrix.T, atol=1e-9)
    assert scores @ matrix @ scores == pytest.approx(loss)


@CASES
def test_one_more_edge_is_estimated_without_bias(seed, lags, conditioning, ridge):
    rng = np.random.default_rng(seed)
    equation = equation_of(rng, lags)
    source = next(j for j in range(1, P) if j not in conditioning)
    edges = np.zeros((P, lags))
    edges[list(conditioning)] = rng.normal(size=(len(conditioning), lags))
    estimator = target_estimator(equation, conditioning, ridge)
    assert_allclose(
        estimator.estimates(edges.reshape(1, -1) @ equation.jacobian.T)[0], edges, atol=1e-9
    )
    edges[source] = rng.normal(size=lags)
    found = estimator.estimates(edges.reshape(1, -1) @ equation.jacobian.T)[0]
    assert_allclose(found[source], edges[source], atol=1e-9)


def test_a_pattern_is_removed_by_a_small_ridge_and_left_by_an_infinite_one():
    equation = equation_of(np.random.default_rng(0), 1)
    bias = (equation.patterns @ [1.0, -2.0])[None]
    assert_allclose(regress(equation, (3,), 1e-10).partial_scores(bias), 0, atol=1e-6)
    assert_allclose(regress(equation, (), np.inf).partial_scores(bias)[0, 1:], bias[0, 1:])


@pytest.mark.parametrize("lags", [1, 2])
@pytest.mark.parametrize("sd", [0.03, 0.3])
def test_the_sources_bias_is_the_posterior_mean_at_the_likeliest_prior(lags, sd):
    rng = np.random.default_rng(0)
    size = P * lags
    regressions = [regress(equation_of(rng, lags, i), ((i + 1) % P,), 0.5) for i in range(P)]
    patterns = list(rng.normal(size=(P, size, 2)))
    variance = rng.uniform(1e-3, 4e-3, P)
    design = np.vstack([np.hstack([np.diag(column) for column in each.T]) for each in patterns])
    scores = design @ rng.normal(0, sd, 2 * size) + rng.normal(0, 0.05, P * size)
    losses = [
        each.loss_gradient(np.eye(size)) / v for each, v in zip(regressions, variance, strict=True)
    ]
    # In these coordinates the errors are independent, with unit variance.
    values, vectors = np.linalg.eigh(linalg.block_diag(*losses))
    whitening = (vectors * np.sqrt(values.clip(0))).T
    x, y = whitening @ design, whitening @ scores

    found = scores.reshape(1, P, size).copy()
    bias = fit_source_bias(SourceBiasModel(regressions, patterns, variance), found)
    grid = constants.SOURCE_BIAS_SDS
    likelihood = [
        stats.multivariate_normal.logpdf(y, cov=np.eye(len(y)) + s**2 * x @ x.T) for s in grid
    ]
    best = grid[np.argmax(likelihood)]
    assert best == pytest.approx(sd, rel=0.5)
    assert bias.sd == pytest.approx(constants.SOURCE_BIAS_MARGIN * best)
    bias.subtract_from(found)
    sizes = np.linalg.solve(x.T @ x + np.eye(2 * size) / bias.sd**2, x.T @ y)
    assert_allclose(found.ravel(), scores - design @ sizes, atol=1e-9)
