"""Agreement with the authors' R package."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fmri_varme as fv
from fmri_varme.core.frames import prepare
from fmri_varme.core.published.smoother import Parameters, smooth


@pytest.fixture(params=["banded12", "wide40"])
def ref(request):
    with np.load(Path(__file__).parent / "reference" / f"{request.param}.npz") as file:
        return {key: value.item() if value.ndim == 0 else value for key, value in file.items()}


def fixed(ref, init, max_iter, **options):
    model = fv.SparseVAR(ref["tau"], max_iter, 0, init, standardize=False, **options)
    return model.fit(ref["y"])


def test_e_step(ref):
    frames = prepare(ref["y"], standardize=False)
    found = smooth(frames, Parameters(ref["transition"], ref["state_var"], ref["measurement_var"]))
    moments = found.moments(frames.with_history(1))
    assert_allclose(found.means, ref["smoothed"], atol=1e-8)
    assert_allclose(moments.s0, ref["s0"], atol=1e-10)
    assert_allclose(moments.s1, ref["s1"], atol=1e-10)


def test_one_iteration(ref):
    model = fixed(ref, (ref["transition"], ref["state_var"], ref["measurement_var"]), 1)
    assert_allclose(model.transition_, ref["dantzig"], atol=1e-8)
    assert model.state_var_ == pytest.approx(ref["next_state_var"], rel=1e-8)
    assert model.measurement_var_ == pytest.approx(ref["next_measurement_var"], rel=1e-8)


@pytest.mark.parametrize("solver", ["path", "highs"])
def test_three_iterations_and_the_tests(ref, solver):
    start = (0.1 * np.eye(len(ref["z"])), ref["start_var"], ref["start_var"])
    model = fixed(ref, start, 3, solver=solver)
    assert model.n_iter_ == 3
    assert_allclose(model.transition_, ref["transition"], atol=1e-8)
    test = model.test(subset="all")
    assert_allclose(test.z, ref["z"], atol=1e-7)
    assert test.global_p == pytest.approx(ref["global_p"], rel=1e-6)
    assert test.threshold == pytest.approx(ref["threshold"], abs=3e-4)
    assert np.array_equal(test.significant, ref["significant"])


def test_edge_test_takes_any_estimate(ref):
    test = fv.edge_test(ref["y"] + 7, ref["transition"], ref["state_var"], ref["measurement_var"])
    assert_allclose(test.z, ref["z"], atol=1e-8)
    assert not test.tested.diagonal().any()
