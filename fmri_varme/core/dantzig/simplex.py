"""The compiled parametric simplex that follows a Dantzig selector as its tolerance falls.

For one row: minimise |a|_1 subject to |s - S a|_inf <= tau, with S symmetric. A basis is a support
I with signs z, and as many tight constraints J with signs w. With B = S[J, I],

    a[I] = B^-1 (s[J] - tau w)        lam[J] = B^-T z

are the primal and dual solutions. Lowering tau moves `a` until a constraint becomes tight or a
coefficient reaches zero. The dual then moves until a coefficient enters or a constraint goes
slack, and B^-1 changes by rank one (Asif and Romberg's primal-dual pursuit).
"""

import numpy as np

from fmri_varme.core.arrays import Bools, Floats, Ints
from fmri_varme.core.compiled import compiled

# Both are absolute: callers scale S to a largest entry of 1.
_PIVOT = 1e-11
_CERTIFIED = 1e-9


@compiled
def descend_rows(
    gram: Floats,
    targets: Floats,
    levels: Floats,
    tau: float,
    sizes: Ints,
    bases: np.ndarray,
    solutions: Floats,
    certified: Bools,
) -> None:
    """Lower each row of `targets` from its level in `levels` to `tau`.

    ``bases[row]`` holds I, z, J and w in its first ``sizes[row]`` columns; both are updated, so
    that a later call can go on. A row that is not certified has no usable basis afterwards.
    """
    n = len(gram)
    inverse = np.empty((n, n))
    for row in range(len(targets)):
        basis, s = bases[row], targets[row]
        size = _descend(gram, s, levels[row], tau, sizes[row], basis, inverse)
        certified[row] = size >= 0 and _certify(gram, s, tau, size, basis, inverse, solutions[row])
        sizes[row] = size


@compiled
def _descend(
    gram: Floats, s: Floats, level: float, tau: float, k: int, basis: np.ndarray, inverse: Floats
) -> int:
    """Pivot from `level` down to `tau`. Return the size of the basis, or -1 on failure."""
    n = len(s)
    support, z, tight, w = basis[0], basis[1], basis[2], basis[3]
    a, lam, da, dlam, work = np.zeros(n), np.zeros(n), np.empty(n), np.empty(n), np.empty(n)
    residual, slope, dr, dg = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    in_support, in_tight = np.zeros(n, np.bool_), np.zeros(n, np.bool_)
    for m in range(k):
        in_support[support[m]] = in_tight[tight[m]] = True
    _invert(gram, k, basis, inverse)
    _solve(gram, s, level, k, basis, inverse, a, lam, residual, slope)

    for _ in range(50 * n + 100):
        # The primal moves: `da` and `dr` are the changes of a and S a per unit fall of tau.
        for m in range(k):
            work[m] = w[m]
        _times(inverse, k, work, da)
        _combine(gram, support, da, k, dr)
        step, new_tight, sign = _first_at_bound(residual, dr, -1.0, level, 1.0, in_tight)
        step, leaving = _first_at_zero(a, da, z, k, step)
        if step >= level - tau:
            return k
        level -= step
        _add(a, step, da, k)
        _add(residual, -step, dr, n)

        # The dual moves, keeping the slope S lam at +-1 on what remains of the support.
        if leaving >= 0:
            in_support[support[leaving]] = False
            for m in range(k):
                dlam[m] = -z[leaving] * inverse[leaving, m]
            _combine(gram, tight, dlam, k, dg)
        else:
            for m in range(k):
                work[m] = -sign * gram[new_tight, support[m]]
            _times_transposed(inverse, k, work, dlam)
            _combine(gram, tight, dlam, k, dg)
            _add(dg, sign, gram[new_tight], n)
        step, entering, entering_sign = _first_at_bound(slope, dg, 1.0, 1.0, 0.0, in_support)
        step, slack = _first_at_zero(lam, dlam, w, k, step)
        if step == np.inf:
            return -1
        _add(lam, step, dlam, k)
        _add(slope, step, dg, n)

        # `da` becomes B^-1 times the entering column, and `dlam` the new tight row times B^-1.
        if slack < 0:
            for m in range(k):
                work[m] = gram[entering, tight[m]]
            _times(inverse, k, work, da)
            in_support[entering] = True
        else:
            in_tight[tight[slack]] = False
        if leaving < 0:
            for m in range(k):
                dlam[m] *= -sign
            in_tight[new_tight] = True

        if leaving < 0 and slack < 0:
            _grow(inverse, k, da, dlam, sign * dg[entering])
            support[k], z[k], a[k] = entering, entering_sign, 0.0
            tight[k], w[k], lam[k] = new_tight, sign, sign * step
            k += 1
        elif leaving < 0:
            _swap_constraint(inverse, k, slack, dlam)
            tight[slack], w[slack], lam[slack] = new_tight, sign, sign * step
        elif slack < 0:
            _swap_coefficient(inverse, k, leaving, da)
            support[leaving], z[leaving], a[leaving] = entering, entering_sign, 0.0
        else:
            _shrink(inverse, k, leaving, slack, work)
            k -= 1
            support[leaving], z[leaving], a[leaving] = support[k], z[k], a[k]
            tight[slack], w[slack], lam[slack] = tight[k], w[k], lam[k]
    return -1


@compiled
def _first_at_bound(
    values: Floats, rates: Floats, direction: float, bound: float, closing: float, skip: Bools
) -> tuple[float, int, int]:
    """Find the first of values + step * direction * rates to meet +-(bound - step * closing)."""
    best, index, sign = np.inf, -1, 0
    for j in range(len(values)):
        rate = direction * rates[j]
        # Multiplying instead of dividing keeps the usual case, no new minimum, cheap.
        up, down = closing + rate, closing - rate
        if (bound - values[j] < best * up) & (up > _PIVOT) and not skip[j]:
            best, index, sign = max(bound - values[j], 0.0) / up, j, 1
        if (bound + values[j] < best * down) & (down > _PIVOT) and not skip[j]:
            best, index, sign = max(bound + values[j], 0.0) / down, j, -1
    return best, index, sign


@compiled
def _first_at_zero(
    values: Floats, rates: Floats, signs: np.ndarray, k: int, best: float
) -> tuple[float, int]:
    """Find the first of values + step * rates to reach zero, if that comes before `best`."""
    index = -1
    for m in range(k):
        falling = -signs[m] * rates[m]
        if (signs[m] * values[m] < best * falling) & (falling > _PIVOT):
            best, index = max(signs[m] * values[m], 0.0) / falling, m
    return best, index


@compiled
def _solve(
    gram: Floats,
    s: Floats,
    tau: float,
    k: int,
    basis: np.ndarray,
    inverse: Floats,
    a: Floats,
    lam: Floats,
    residual: Floats,
    slope: Floats,
) -> None:
    """Fill in a basis's solutions, s - S a and S lam, from zero `a` and `lam`."""
    support, z, tight, w = basis[0], basis[1], basis[2], basis[3]
    miss, change = np.empty(k), np.empty(k)
    for j in range(len(s)):
        residual[j], slope[j] = s[j], 0.0
    # The second round removes the rounding error that pivots leave in the inverse.
    for _ in range(2):
        for m in range(k):
            miss[m] = residual[tight[m]] - tau * w[m]
        _times(inverse, k, miss, change)
        _add(a, 1.0, change, k)
        _combine(gram, support, a, k, residual)
        for j in range(len(s)):
            residual[j] = s[j] - residual[j]
        for m in range(k):
            miss[m] = z[m] - slope[support[m]]
        _times_transposed(inverse, k, miss, change)
        _add(lam, 1.0, change, k)
        _combine(gram, tight, lam, k, slope)


@compiled
def _certify(
    gram: Floats, s: Floats, tau: float, k: int, basis: np.ndarray, inverse: Floats, out: Floats
) -> bool:
    """Write the solution to `out`. Is it feasible, with a feasible dual of the same value?"""
    n = len(s)
    a, lam, residual, slope = np.zeros(n), np.zeros(n), np.empty(n), np.empty(n)
    _solve(gram, s, tau, k, basis, inverse, a, lam, residual, slope)
    largest = 0.0
    for j in range(n):
        out[j], largest = 0.0, max(largest, abs(s[j]))
    primal = dual = 0.0
    for m in range(k):
        out[basis[0, m]] = a[m]
        primal += abs(a[m])
        dual += s[basis[2, m]] * lam[m] - tau * abs(lam[m])
    for j in range(n):
        if not (abs(residual[j]) <= tau + _CERTIFIED * largest and abs(slope[j]) <= 1 + _CERTIFIED):
            return False
    return abs(primal - dual) <= _CERTIFIED * max(primal, largest)


@compiled
def _invert(gram: Floats, k: int, basis: np.ndarray, inverse: Floats) -> None:
    """Invert B by Gauss-Jordan elimination, reordering the constraints to pivot well."""
    for m in range(k):
        for c in range(k):
            inverse[m, c] = gram[basis[2, m], basis[0, c]]
    for c in range(k):
        best = c
        for m in range(c + 1, k):
            if abs(inverse[m, c]) > abs(inverse[best, c]):
                best = m
        for j in range(k):
            inverse[c, j], inverse[best, j] = inverse[best, j], inverse[c, j]
        for field in range(2, 4):
            basis[field, c], basis[field, best] = basis[field, best], basis[field, c]
        pivot, inverse[c, c] = inverse[c, c], 1.0
        for j in range(k):
            inverse[c, j] /= pivot
        for m in range(k):
            if m != c:
                factor, inverse[m, c] = inverse[m, c], 0.0
                _add(inverse[m], -factor, inverse[c], k)


@compiled
def _grow(inverse: Floats, k: int, column: Floats, row: Floats, schur: float) -> None:
    for m in range(k):
        _add(inverse[m], column[m] / schur, row, k)
        inverse[m, k] = -column[m] / schur
        inverse[k, m] = -row[m] / schur
    inverse[k, k] = 1 / schur


@compiled
def _swap_constraint(inverse: Floats, k: int, slot: int, row: Floats) -> None:
    for m in range(k):
        factor = inverse[m, slot] / row[slot]
        _add(inverse[m], -factor, row, k)
        inverse[m, slot] = factor


@compiled
def _swap_coefficient(inverse: Floats, k: int, slot: int, column: Floats) -> None:
    for c in range(k):
        inverse[slot, c] /= column[slot]
    for m in range(k):
        if m != slot:
            _add(inverse[m], -column[m], inverse[slot], k)


@compiled
def _shrink(inverse: Floats, k: int, leaving: int, slack: int, work: Floats) -> None:
    """Remove a coefficient and a constraint. The last of each takes the free slot."""
    for c in range(k):
        work[c] = inverse[leaving, c] / inverse[leaving, slack]
    for m in range(k):
        _add(inverse[m], -inverse[m, slack], work, k)
        inverse[m, slack] = inverse[m, k - 1]
    for c in range(k - 1):
        inverse[leaving, c] = inverse[k - 1, c]


@compiled
def _add(to: Floats, factor: float, vector: Floats, n: int) -> None:
    for j in range(n):
        to[j] += factor * vector[j]


@compiled
def _combine(gram: Floats, rows: np.ndarray, weights: Floats, k: int, out: Floats) -> None:
    """out = weights @ gram[rows], four rows to a pass: this is where the time goes."""
    n = len(out)
    for j in range(n):
        out[j] = 0.0
    for m in range(0, k - 3, 4):
        r0, r1, r2, r3 = gram[rows[m]], gram[rows[m + 1]], gram[rows[m + 2]], gram[rows[m + 3]]
        w0, w1, w2, w3 = weights[m], weights[m + 1], weights[m + 2], weights[m + 3]
        for j in range(n):
            out[j] += w0 * r0[j] + w1 * r1[j] + w2 * r2[j] + w3 * r3[j]
    for m in range(k - k % 4, k):
        _add(out, weights[m], gram[rows[m]], n)


@compiled
def _times(inverse: Floats, k: int, vector: Floats, out: Floats) -> None:
    for m in range(k):
        total = 0.0
        for c in range(k):
            total += inverse[m, c] * vector[c]
        out[m] = total


@compiled
def _times_transposed(inverse: Floats, k: int, vector: Floats, out: Floats) -> None:
    for c in range(k):
        out[c] = 0.0
    for m in range(k):
        _add(out, vector[m], inverse[m], k)
