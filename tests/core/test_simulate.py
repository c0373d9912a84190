import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov

import fmri_varme as fv
from fmri_varme.core.simulate import NETWORKS


@pytest.mark.parametrize("kind", NETWORKS)
def test_networks_are_sparse_seeded_and_scaled(kind):
    network = fv.simulate_network(kind, 50, spectral_norm=0.8, seed=1)
    assert np.linalg.norm(network, 2) == pytest.approx(0.8)
    assert 75 < np.count_nonzero(network) <= 150
    assert np.array_equal(network, fv.simulate_network(kind, 50, spectral_norm=0.8, seed=1))
    assert not np.array_equal(network, fv.simulate_network(kind, 50, spectral_norm=0.8, seed=2))


def test_series_have_the_model_s_covariances():
    transition, state = np.array([[0.5, 0.4], [0, -0.6]]), np.array([[1, 0.5], [0.5, 2]])
    y = fv.simulate_series(transition, 100_000, state_var=state, measurement_var=[0.3, 1], seed=0)
    latent = solve_discrete_lyapunov(transition, state)
    assert_allclose(np.cov(y.T), latent + np.diag([0.3, 1]), atol=0.06)
    assert_allclose(y[1:].T @ y[:-1] / len(y), transition @ latent, atol=0.06)


def test_an_unstable_process_is_refused():
    with pytest.raises(fv.InputError, match="unstable"):
        fv.simulate_series(np.eye(2), 10)
