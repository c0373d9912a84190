import numpy as np
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

from fmri_varme.core.stats.selection import stepwise_selection


def regression_evidence(seed=0):
    """y depends on columns 0 and 1. Column 2 is nearly their sum, and so predicts it best."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(200, 5))
    x[:, 2] = x[:, 0] + x[:, 1] + 0.6 * x[:, 2]
    y = x[:, 0] + x[:, 1] + 0.5 * rng.normal(size=200)

    def evidence(chosen):
        models = ([j, *(k for k in chosen if k != j)] for j in range(5))
        return np.abs([sm.OLS(y, x[:, columns]).fit().tvalues[0] for columns in models])

    return evidence


def test_a_stand_in_enters_first_and_leaves_once_the_true_ones_are_in():
    forward = stepwise_selection(regression_evidence(), 3, 5)
    assert (forward[0], set(forward)) == (2, {0, 1, 2})
    assert set(stepwise_selection(regression_evidence(), 3, 5, stay=2.5)) == {0, 1}


def test_it_goes_on_from_a_start_and_passes_over_what_is_not_eligible():
    found = stepwise_selection(
        regression_evidence(), 3, 5, start=(4,), eligible=lambda chosen: np.arange(5) != 2
    )
    assert (found[0], set(found)) == (4, {0, 1, 4})


@given(st.lists(st.floats(0, 9), min_size=1, max_size=8, unique=True), st.integers(0, 8))
def test_independent_candidates_enter_by_size_up_to_the_limit(z, limit):
    fixed = np.array(z)
    wanted = [j for j in np.argsort(-fixed) if z[j] > 3][:limit]
    assert list(stepwise_selection(lambda chosen: fixed, 3, limit)) == wanted
    assert fixed.tolist() == z


def test_a_dropped_member_does_not_return():
    assert stepwise_selection(lambda chosen: np.array([0.0 if chosen else 9.0]), 3, 5, stay=2) == ()
