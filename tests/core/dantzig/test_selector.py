import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import fmri_varme as fv
from fmri_varme.core.dantzig import kernels, selector, simplex


def moments(seed, p, kind):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(max(p // 2, 2) if kind == "singular" else 40, p))
    if kind == "ties":
        x = np.sign(x[:9])
    if kind == "duplicates":
        x[:, -1], x[:, p // 2] = x[:, 0], -x[:, 0]
    if kind == "collinear":
        x += 30 * x[:, :1]
    return x[:-1].T @ x[:-1] / len(x), x[:-1].T @ x[1:] / len(x)


def least_norm(s0, target, tau):
    both = np.hstack([s0, -s0])
    limits = np.r_[target + tau, tau - target]
    return linprog(np.ones(2 * len(s0)), np.vstack([both, -both]), limits).fun


@settings(max_examples=100)
@given(
    seed=st.integers(0, 10**6),
    p=st.integers(2, 14),
    kind=st.sampled_from(["plain", "ties", "duplicates", "singular", "collinear"]),
    share=st.sampled_from([1.5, 0.5, 0.1, 0.01]),
)
def test_path_is_feasible_and_as_short_as_highs(seed, p, kind, share):
    s0, s1 = moments(seed, p, kind)
    tau = share * np.abs(s1).max()
    found = fv.dantzig(s0, s1, tau)
    assert np.abs(s1 - s0 @ found.T).max() <= tau + 1e-8 * np.abs(s0).max()
    wanted = [least_norm(s0, column, tau) for column in s1.T]
    assert_allclose(np.abs(found).sum(axis=1), wanted, rtol=1e-6, atol=1e-6)


def test_the_path_needs_no_help_on_ordinary_moments():
    s0, s1 = moments(0, 30, "plain")
    path = selector.DantzigPath(s0, s1)
    for tau in (0.3, 0.1, 0.01, 0.001):
        assert_allclose(path.descend(tau), fv.dantzig(s0, s1, tau, "highs"), atol=1e-8)
    assert path.n_fallbacks == 0


@pytest.mark.parametrize("p", [31, 32, 33, 65])
@pytest.mark.parametrize("shared", [0, 100])
def test_a_full_basis_at_the_edges_of_the_lanes(p, shared):
    """With so much shared, single precision fails, and double precision must take over."""
    x = np.random.default_rng(p).normal(size=(200, p + 1))
    x = x[:, 1:] + shared * x[:, :1]
    s0, s1 = x[:-1].T @ x[:-1], x[:-1].T @ x[1:]
    path = selector.DantzigPath(s0, s1)
    sparse = path.descend(8.0)
    assert np.abs(sparse[0]).sum() == pytest.approx(least_norm(s0, s1[:, 0], 8.0), rel=1e-6)
    assert_allclose(path.descend(0.0), np.linalg.solve(s0, s1).T, atol=1e-7)
    assert path.n_fallbacks < p / 10


WITH_BROKEN_VECTORS = """
import pickle, sys, warnings
from numba.core import dispatcher
from fmri_varme.core.dantzig.selector import DantzigPath

def compile(self, types, real=dispatcher.Dispatcher.compile):
    if self.py_func.__module__.endswith("simd"):
        raise RuntimeError("as a later llvmlite might")
    return real(self, types)

dispatcher.Dispatcher.compile = compile
with warnings.catch_warnings(record=True) as caught:
    paths = [DantzigPath(*pair) for pair in pickle.load(sys.stdin.buffer)]
solutions = [[path.descend(tau) for tau in (0.3, 0.03, 0.003)] for path in paths]
codes = [found.message.args[0].code for found in caught]
pickle.dump((solutions, [path.n_fallbacks for path in paths], codes), sys.stdout.buffer)
"""


def test_scalar_code_takes_over_from_broken_vectors_with_the_same_solutions():
    assert kernels.WIDTH > 1
    problems = [moments(0, p, kind) for p in (5, 33) for kind in ("plain", "singular")]
    command = [sys.executable, "-c", WITH_BROKEN_VECTORS]
    printed = subprocess.check_output(command, input=pickle.dumps(problems))
    solutions, n_fallbacks, codes = pickle.loads(printed)
    assert codes == ["simd_unavailable"]
    assert n_fallbacks == [0] * 4  # so HiGHS gave none of them
    for pair, found in zip(problems, solutions, strict=True):
        assert_allclose(found, fv.dantzig(*pair, [0.3, 0.03, 0.003]), rtol=0, atol=1e-9)


def test_a_wrong_basis_fails_its_certificate_and_goes_to_highs():
    s0, s1 = moments(1, 10, "plain")
    path = selector.DantzigPath(s0, s1)
    path.descend(0.05)
    path._bases[3, 1] *= -1
    assert_allclose(path.descend(0.05), fv.dantzig(s0, s1, 0.05, "highs"), atol=1e-8)
    assert path.n_fallbacks == 1
    assert_allclose(path.descend(0.02), fv.dantzig(s0, s1, 0.02, "highs"), atol=1e-8)


def test_several_tolerances_keep_their_order():
    s0, s1 = moments(2, 8, "plain")
    taus = [0.05, 0.2, 0.0, 0.05]
    assert_allclose(fv.dantzig(s0, s1, taus), [fv.dantzig(s0, s1, t) for t in taus], atol=1e-10)
    assert_allclose(fv.dantzig(s0, s1, 0), np.linalg.solve(s0, s1).T, atol=1e-9)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_do_not_matter(unit):
    s0, s1 = moments(3, 8, "plain")
    assert_allclose(
        fv.dantzig(s0 * unit, s1 * unit, 0.05 * unit), fv.dantzig(s0, s1, 0.05), atol=1e-10
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((np.eye(2), np.eye(3), 0.1), "shape"),
        ((np.eye(2), np.eye(2), -1), "tau"),
        ((np.eye(2), np.eye(2) * np.nan, 1), "NaN"),
        ((np.tri(2), np.eye(2), 1), "symmetric"),
        ((np.eye(2), np.eye(2), 1, "glpk"), "solver"),
        ((np.ones((2, 2)), np.eye(2), 0.1), "larger tau"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(fv.InputError, match=cause):
        fv.dantzig(*arguments)


def test_compiled_code_is_cached_and_survives_without_a_cache(monkeypatch):
    from numba.core import caching

    from fmri_varme.core.compiled import compiled

    def double(x):
        return 2 * x

    assert simplex._descend_rows.stats.cache_path
    # No locator is what numba finds when neither the install nor the home folder is writable.
    monkeypatch.setattr(caching.CacheImpl, "_locator_classes", [])
    function = compiled(double)
    assert (function(2), function.stats.cache_path) == (4, None)
