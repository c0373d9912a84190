import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fmri_varme.core.stats.shrinkage import james_stein_factor


@given(st.floats(1e-9, 1e9), st.floats(0, 1e9))
def test_the_factor_is_the_positive_part(square, threshold):
    assert james_stein_factor(square, threshold) == pytest.approx(max(1 - threshold / square, 0))


def test_zeros_give_no_division_by_zero():
    with np.errstate(all="raise"):
        assert james_stein_factor([0, 0, 1], [1, 0, 0]).tolist() == [0, 1, 1]


def test_it_has_less_risk_than_the_estimates_themselves():
    truth = np.full(10, 0.5)
    estimates = truth + np.random.default_rng(0).normal(size=(2000, 10))
    factor = james_stein_factor(np.sum(estimates**2, axis=1, keepdims=True), 10 - 2)
    assert np.mean((factor * estimates - truth) ** 2) < 0.45
