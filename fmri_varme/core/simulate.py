"""Seeded synthetic networks and series."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from fmri_varme.core.arrays import Bools, Floats, as_transition, side_by_side, spectral_radius
from fmri_varme.errors import InputError

Seed = int | np.random.Generator | np.random.SeedSequence | None

_GROUP = 5  # regions per block, and per hub
_MAX_BURN_IN = 20_000


def _banded(p: int, rng: np.random.Generator) -> Bools:
    return np.abs(np.subtract.outer(np.arange(p), np.arange(p))) == 1


def _erdos_renyi(p: int, rng: np.random.Generator) -> Bools:
    return rng.random((p, p)) < 1 / (p - 1)


def _same_group(p: int) -> Bools:
    return np.equal.outer(np.arange(p) // _GROUP, np.arange(p) // _GROUP)


def _stochastic_block(p: int, rng: np.random.Generator) -> Bools:
    return rng.random((p, p)) < np.where(_same_group(p), 0.25, 0.1 / p)


def _hub(p: int, rng: np.random.Generator) -> Bools:
    return _same_group(p) & (np.arange(p) % _GROUP == 0)


NETWORKS: dict[str, Callable[[int, np.random.Generator], Bools]] = {
    "banded": _banded,
    "erdos_renyi": _erdos_renyi,
    "stochastic_block": _stochastic_block,
    "hub": _hub,
}


def simulate_network(
    kind: str, n_regions: int, *, spectral_norm: float = 0.97, seed: Seed = None
) -> Floats:
    """Draw a transition matrix with one of the paper's four structures.

    The paper gives no densities or weights; these are ours. Every region drives itself and has
    one or two other sources. Weights are uniform on +-[0.5, 1] before scaling.

    Parameters
    ----------
    kind : {"banded", "erdos_renyi", "stochastic_block", "hub"}
        Banded links neighbours both ways. Erdos-Renyi links each ordered pair with probability
        1 / (p - 1). The blocks have 5 regions, linked with probability 0.25 within and 0.1 / p
        between. A hub drives the other 4 of its group.
    n_regions : int
    spectral_norm : float
        The largest singular value of the result.
    seed : int or Generator, optional

    Returns
    -------
    ndarray of shape (p, p)
        Targets are rows and sources are columns.
    """
    if kind not in NETWORKS:
        raise InputError(f"kind is {kind!r}. Choose one of {tuple(NETWORKS)}.")
    if n_regions < 2 or not spectral_norm > 0:
        raise InputError("A network needs at least two regions and a positive spectral norm.")
    rng, shape = np.random.default_rng(seed), (n_regions, n_regions)
    links = NETWORKS[kind](n_regions, rng) | np.eye(n_regions, dtype=bool)
    weights = np.where(links, rng.uniform(0.5, 1, shape) * rng.choice([-1, 1], shape), 0.0)
    return weights * (spectral_norm / np.linalg.norm(weights, 2))


def simulate_series(
    transition: ArrayLike,
    n_frames: int,
    *,
    state_var: ArrayLike = 0.04,
    measurement_var: ArrayLike = 0.04,
    seed: Seed = None,
) -> Floats:
    """Draw a stationary Gaussian series from the model.

    Parameters
    ----------
    transition : array of shape (p, p) or (d, p, p)
        Targets are rows and sources are columns.
    n_frames : int
    state_var : float, or array of shape (p,) or (p, p)
        The variance of the innovations, or their covariance matrix.
    measurement_var : float, or array of shape (p,)
    seed : int or Generator, optional

    Returns
    -------
    ndarray of shape (frames, regions)
    """
    p = np.shape(transition)[-1]
    stack = as_transition(transition, "transition", p)
    state, noise = np.asarray(state_var, dtype=float), np.asarray(measurement_var, dtype=float)
    if state.shape not in ((), (p,), (p, p)) or noise.shape not in ((), (p,)):
        raise InputError(
            f"state_var has shape {state.shape} and measurement_var {noise.shape}. Give numbers, "
            f"or {p} of them; state_var may be a ({p}, {p}) matrix."
        )
    variances, axes = np.linalg.eigh(state) if state.ndim == 2 else (state, None)
    if not (variances.min() >= -1e-8 * variances.max() and noise.min() >= 0):
        raise InputError("A variance is negative. Give variances, or a valid covariance matrix.")
    rng = np.random.default_rng(seed)
    shocks, spread = (
        rng.standard_normal((_burn_in(stack) + n_frames, p)),
        np.sqrt(variances.clip(0)),
    )
    # The symmetric root does not depend on the arbitrary signs of the eigenvectors.
    shocks = shocks * spread if axes is None else shocks @ (axes * spread @ axes.T)
    return _observe(stack, shocks, n_frames, noise, rng)


def simulate_realistic(
    template: ArrayLike, n_frames: int, *, planted: bool = True, seed: Seed = None
) -> tuple[Floats, Floats]:
    """Draw a synthetic series whose regions fluctuate together as those of `template` do.

    Self-coupling is uniform on [0.6, 0.9]. If `planted`, every region has one random source with
    a weight uniform on +-[0.15, 0.25]. Innovations are the template's detrended, z-scored frames,
    drawn with replacement. Each region's measurement variance is uniform on [0.1, 1].

    Returns
    -------
    series : ndarray of shape (frames, regions)
        Z-scored.
    transition : ndarray of shape (p, p)
        On the scale of `series`. Targets are rows and sources are columns.
    """
    from scipy.signal import detrend

    frames = detrend(np.asarray(template, dtype=float), axis=0)
    frames /= frames.std(axis=0)
    rng, p = np.random.default_rng(seed), frames.shape[1]
    while True:
        transition = np.diag(rng.uniform(0.6, 0.9, p))
        if planted:
            sources = (np.arange(p) + rng.integers(1, p, p)) % p
            transition[np.arange(p), sources] = rng.uniform(0.15, 0.25, p) * rng.choice([-1, 1], p)
        if spectral_radius(transition) < 0.97:
            break
    shocks = rng.choice(frames, _burn_in(transition) + n_frames)
    shocks *= np.sqrt(1 - transition.diagonal() ** 2)
    series = _observe(transition, shocks, n_frames, rng.uniform(0.1, 1, p), rng)
    scale = series.std(axis=0)
    return (series - series.mean(axis=0)) / scale, transition * scale / scale[:, None]


def _burn_in(transition: Floats) -> int:
    radius = spectral_radius(transition)
    if radius >= 1:
        raise InputError(
            f"The transition matrix is unstable (spectral radius {radius:.3f}). Scale it until "
            "the radius is under 1."
        )
    return min(100 + int(np.log(1e-4) / np.log(max(radius, 0.1))), _MAX_BURN_IN)


def _observe(
    transition: Floats, shocks: Floats, n_frames: int, noise_var: Floats, rng: np.random.Generator
) -> Floats:
    """Run the process on `shocks`, in place, and return its last frames with noise added."""
    p = shocks.shape[1]
    oldest_first = side_by_side(transition.reshape(-1, p, p)[::-1])
    lags = oldest_first.shape[1] // p
    for t in range(lags, len(shocks)):
        shocks[t] += oldest_first @ shocks[t - lags : t].ravel()
    return shocks[len(shocks) - n_frames :] + np.sqrt(noise_var) * rng.standard_normal(
        (n_frames, p)
    )
