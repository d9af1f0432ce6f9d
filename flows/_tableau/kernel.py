"""One step of a map in coordinates where X = Z = Λ is diagonal, compiled by Numba.

With X = GΛGᵀ and GᵀZG = Λ, the λᵢ² are the eigenvalues of XZ. Each has an exponent of its own, so
no slack is lost in the rounding of a larger one. Sturm (2002) keeps the iterate in this form. Here
the constraints are carried along too, as a pivoted tableau [I | T], which keeps Newton's equations
well conditioned at any depth.

A change is held in the *relative* form δX = Λ^(−½)·G⁻¹ΔX G⁻ᵀ·Λ^(−½), in which X itself is I, and δZ
likewise. Newton's equation for the target XZ = νI then reads δX + E(δZ) = νΛ⁻² − I.

Matrices are n × n, and only their diagonal blocks are read or written. Whatever goes wrong makes a
NaN, which the caller finds. All the compiled code is in this one file, since Numba's cache does not
notice when a function in another file changes.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar, cast

import numba
import numpy as np

from flows._numbers.arrays import EPS, Array, Integers, Mask

F = TypeVar("F", bound=Callable[..., object])

EQUATIONS = ("nt", "hkm", "hkm-dual", "aho", "mt", "primal-affine", "dual-affine")
NT, HKM, HKM_DUAL, AHO, MT, PRIMAL, DUAL = range(len(EQUATIONS))
X_SIDE, Z_SIDE = range(2)

_MOST_SWEEPS = 30
"""Jacobi's methods converge quadratically, so only a NaN makes them take so many sweeps."""
_SETTLED = 1e-3
"""Rotating away a product that is this share of its terms leaves only their rounding."""
_MAGNIFIED = 2.0**250
"""Singular values are found at this scale, where the square of 1e-220 keeps all its digits."""
_DRIFT = 1e-12
"""A residual that is this far off, beside its terms, is off by more than a twin's nudge."""


class Tableau(NamedTuple):
    """The iterate of one lane; or with a first axis on each array after `entries`, of many."""

    equation: int
    """The direction, as one of the numbers above."""
    blocks: Integers
    """For each row, the first row of its block and the one after the last."""
    entries: Integers
    """The row and the column of each distinct entry, in the order of the tableau's columns."""
    values: Array
    """The λᵢ, which fall within each block."""
    aims: Array
    """What each λᵢ² is aimed at, beside σμ. It is 0 but for a direction with its own target."""
    rows: Array
    """The constraints, as [I | T]. A run from an infeasible start has two more rows, for C and
    the dual residual, and two more columns, for b and the primal residual."""
    basic: Integers
    """For each constraint, the column in which it has its 1."""
    scales: Array
    """For each side, what takes an entry of a relative matrix to the units of the tableau."""
    schur_inverse: Array
    roots: Array
    """For each side, a factor F that takes a relative matrix back: X = FFᵀ and ΔX = F·δX·Fᵀ."""
    singular_values: Array
    """The two roots' singular values, falling within each block. Their squares are the slacks."""
    frames: Array
    """The right singular vectors of the two roots, as rows."""
    axes: Array
    """The roots' left singular vectors, as rows, which are the eigenvectors of X and of Z."""


def _compiled(function: F) -> F:
    """Compile a function into its callers. It allocates nothing, and so counts no references."""
    return cast(F, numba.njit(error_model="numpy", forceinline=True, _nrt=False)(function))


def _entry_point(function: F) -> F:
    """Compile a function for Python to call, from any thread, and keep its code on disk."""
    try:
        return cast(F, numba.njit(error_model="numpy", nogil=True, cache=True)(function))
    except RuntimeError:  # no folder can be written to
        return cast(F, numba.njit(error_model="numpy", nogil=True)(function))


# Small dense linear algebra. Unlike LAPACK's, it keeps each entry of a graded matrix accurate.


@_compiled
def _multiply(blocks: Integers, left: Array, right: Array, product: Array) -> None:
    for i in range(len(blocks)):
        block = range(blocks[i, 0], blocks[i, 1])
        for j in block:
            total = 0.0
            for k in block:
                total += left[i, k] * right[k, j]
            product[i, j] = total


@_compiled
def _transform(blocks: Integers, outer: Array, matrix: Array, work: Array) -> None:
    """Replace M by PMPᵀ, for P = `outer`."""
    _multiply(blocks, outer, matrix, work)
    _multiply(blocks, work, outer.T, matrix)


@_compiled
def _cholesky(blocks: Integers, matrix: Array) -> None:
    """Replace M by the lower triangle K with M = KKᵀ."""
    for i in range(len(blocks)):
        for j in range(blocks[i, 0], i + 1):
            rest = matrix[i, j]
            for k in range(blocks[i, 0], j):
                rest -= matrix[i, k] * matrix[j, k]
            matrix[j, i] = 0.0
            matrix[i, j] = math.sqrt(rest) if i == j else rest / matrix[j, j]


@_compiled
def _rotation(a: float, b: float, c: float) -> tuple[float, float]:
    """Return the cosine and the sine of the least rotation that makes [[a, c], [c, b]] diagonal."""
    ratio = (b - a) / (2 * c)
    hypotenuse = math.sqrt(1 + ratio * ratio) if abs(ratio) < 1 / EPS else abs(ratio)
    tangent = math.copysign(1.0, ratio) / (abs(ratio) + hypotenuse)
    cosine = 1 / math.sqrt(1 + tangent * tangent)
    return cosine, cosine * tangent


@_compiled
def _rotate(matrix: Array, i: int, j: int, block: range, cosine: float, sine: float) -> None:
    for k in block:
        upper, lower = matrix[i, k], matrix[j, k]
        matrix[i, k] = cosine * upper - sine * lower
        matrix[j, k] = sine * upper + cosine * lower


@_compiled
def _dot(matrix: Array, i: int, j: int, block: range) -> float:
    total = 0.0
    for k in block:
        total += matrix[i, k] * matrix[j, k]
    return total


@_compiled
def _orthogonalise(
    blocks: Integers, matrix: Array, norms: Array, companion: Array, is_thorough: bool
) -> None:
    """Rotate the rows until they are orthogonal, and sort them by falling norm.

    This is the one-sided Jacobi SVD. The rows of the companion undergo the same rotations. Even
    rows that are orthogonal to within rounding are rotated once, which keeps tiny entries accurate.
    If it `is_thorough`, they are rotated until each product is only the rounding of its own terms.
    """
    for _ in range(_MOST_SWEEPS):
        overlap = disturbance = 0.0
        is_settled = True
        for j in range(len(blocks)):
            block = range(blocks[j, 0], blocks[j, 1])
            for i in range(block.start, j):
                a = _dot(matrix, i, i, block)
                b = _dot(matrix, j, j, block)
                c = _dot(matrix, i, j, block)
                if c == 0:
                    continue
                if is_thorough:
                    terms = 0.0
                    for k in block:
                        terms += abs(matrix[i, k] * matrix[j, k])
                    is_settled &= abs(c) <= _SETTLED * terms
                cosine, sine = _rotation(a, b, c)
                _rotate(matrix, i, j, block, cosine, sine)
                _rotate(companion, i, j, block, cosine, sine)
                if block.stop - block.start > 2:  # two rows need only the one rotation
                    overlap = max(overlap, c / a * (c / b))
                    disturbance = max(disturbance, overlap, sine * sine)
        # What a sweep leaves is the overlap that it found, times how much it moved the rows.
        if is_settled and overlap * disturbance < (4 * EPS) ** 2:
            break

    for j in range(len(blocks)):
        block = range(blocks[j, 0], blocks[j, 1])
        norms[j] = math.sqrt(_dot(matrix, j, j, block))
        for i in range(j - 1, block.start - 1, -1):
            if norms[i] < norms[i + 1]:  # a quarter turn exchanges two rows
                norms[i], norms[i + 1] = norms[i + 1], norms[i]
                _rotate(matrix, i, i + 1, block, 0.0, 1.0)
                _rotate(companion, i, i + 1, block, 0.0, 1.0)


@_compiled
def _least_eigenvalue(blocks: Integers, matrix: Array) -> float:
    """Return the least eigenvalue of a symmetric matrix, which Jacobi's method makes diagonal."""
    for _ in range(_MOST_SWEEPS):
        is_diagonal = True
        for j in range(len(blocks)):
            block = range(blocks[j, 0], blocks[j, 1])
            for i in range(block.start, j):
                a, b, c = matrix[i, i], matrix[j, j], matrix[i, j]
                if abs(c) <= EPS * min(abs(a), abs(b)):
                    continue
                cosine, sine = _rotation(a, b, c)
                _rotate(matrix, i, j, block, cosine, sine)
                _rotate(matrix.T, i, j, block, cosine, sine)
                matrix[i, j] = matrix[j, i] = 0.0
                is_diagonal = False
        if is_diagonal:
            break
    least = math.inf
    for i in range(len(blocks)):
        if not math.isfinite(matrix[i, i]):
            return math.nan
        least = min(least, matrix[i, i])
    return least


@_compiled
def _pivot(rows: Array, columns: int, basic: Integers) -> None:
    """Bring the first rows to the form [I | T] by complete pivoting among the first columns.

    There is a pivot for each entry of `basic`. Any further rows are cleared in those columns.
    """
    for r in range(len(basic)):
        largest, row, column = 0.0, r, 0
        for i in range(r, len(basic)):
            for k in range(columns):
                if abs(rows[i, k]) > largest:
                    largest, row, column = abs(rows[i, k]), i, k
        basic[r] = column
        head = rows[row, column]
        for k in range(rows.shape[1]):
            rows[row, k], rows[r, k] = rows[r, k], rows[row, k] / head
        for i in range(len(rows)):
            factor = rows[i, column]
            if i != r and factor != 0:
                for k in range(rows.shape[1]):
                    rows[i, k] -= factor * rows[r, k]


# The directions.
#
# Each has a linear map Φ, with E(δZ) = Φ(δZ·Λ), and with Φ(δZ·Λ·δX) as Mehrotra's term. For NT, HKM
# and its dual, Φ(P)ᵢⱼ = cᵢⱼPᵢⱼ + cⱼᵢPⱼᵢ, so that E only multiplies each entry by a weight wᵢⱼ. The
# tableau's units are those in which that weight is 1: p = δX/√w and q = √w·δZ, each times √(λᵢλⱼ),
# and off the diagonal times √2. Then p + q = r, where p is in the null space of the rows and q is
# in their span. AHO and MT borrow the units of HKM.


@_compiled
def _coefficient(equation: int, own: float, other: float) -> float:
    """Return cᵢⱼ, for λᵢ = `own` and λⱼ = `other`."""
    if equation == NT:
        return 1 / (own + other)
    if equation == HKM_DUAL:
        return 1 / (own + other * (other / own))
    if equation == PRIMAL:  # so that w = λᵢλⱼ
        return own / 2
    if equation == DUAL:  # and here its inverse
        return 1 / (2 * own * other) / other
    return 1 / (2 * own)


@_compiled
def _pack(t: Tableau, matrix: Array, side: int, vector: Array) -> None:
    for k in range(len(t.entries)):
        vector[k] = matrix[t.entries[k, 0], t.entries[k, 1]] * t.scales[side, k]


@_compiled
def _unpack(t: Tableau, vector: Array, side: int, matrix: Array) -> None:
    for k in range(len(t.entries)):
        i, j = t.entries[k, 0], t.entries[k, 1]
        matrix[i, j] = matrix[j, i] = vector[k] / t.scales[side, k]


@_compiled
def _scale_columns(t: Tableau, matrix: Array) -> None:
    """Replace M by MΛ."""
    for i in range(len(t.blocks)):
        for j in range(t.blocks[i, 0], t.blocks[i, 1]):
            matrix[i, j] *= t.values[j]


@_compiled
def _mix(t: Tableau, matrix: Array, work: Array) -> None:
    """Solve the Lyapunov equation that sets AHO and MT apart from HKM, in the eigenbasis of Z.

    That replaces M by Uᵀ(K ∘ UMUᵀ)U, where U is the frame of Z and Kᵢⱼ = 2zᵢ/(zᵢ + zⱼ). For AHO the
    zᵢ are the eigenvalues of Z, and for MT their roots.
    """
    _transform(t.blocks, t.frames[Z_SIDE], matrix, work)
    for i in range(len(t.blocks)):
        for j in range(t.blocks[i, 0], t.blocks[i, 1]):
            ratio = t.singular_values[Z_SIDE, j] / t.singular_values[Z_SIDE, i]
            matrix[i, j] *= 2 / (1 + (ratio * ratio if t.equation == AHO else ratio))
    _transform(t.blocks, t.frames[Z_SIDE].T, matrix, work)


@_compiled
def _symmetrise(t: Tableau, product: Array, image: Array, work: Array) -> None:
    """Put Φ(P) into `image`, in the tableau's units. P is overwritten."""
    if t.equation == AHO:  # HKM's Φ, after PΛ is mixed
        _scale_columns(t, product)
        _mix(t, product, work)
    for k in range(len(t.entries)):
        i, j = t.entries[k, 0], t.entries[k, 1]
        upper = _coefficient(t.equation, t.values[i], t.values[j]) * product[i, j]
        lower = _coefficient(t.equation, t.values[j], t.values[i]) * product[j, i]
        if t.equation == AHO:
            upper, lower = upper / t.values[j], lower / t.values[i]
        image[k] = (upper + lower) * t.scales[X_SIDE, k]


@_compiled
def _apply(t: Tableau, q: Array, image: Array, work: Array) -> None:
    """Put E(q) into `image`, both in the tableau's units."""
    if t.equation != AHO and t.equation != MT:
        for k in range(len(t.entries)):
            image[k] = q[k]
        return
    _unpack(t, q, Z_SIDE, work[0])
    if t.equation == MT:  # HKM's E, after δZ is mixed
        _mix(t, work[0], work[1])
    _scale_columns(t, work[0])
    _symmetrise(t, work[0], image, work[1])


# Newton's equations.


class _Work(NamedTuple):
    """Room for intermediate results, which a call allocates once for all of its lanes."""

    matrices: Array
    vectors: Array
    system: Array
    order: Integers


@numba.njit
def _work_for(lanes: Tableau) -> _Work:
    n, m = len(lanes.blocks), lanes.basic.shape[1]
    vectors = np.empty((6, len(lanes.entries)))
    return _Work(np.empty((5, n, n)), vectors, np.empty((m, 2 * m)), np.empty(m, np.int64))


@numba.njit(inline="always")
def _lane(lanes: Tableau, lane: int) -> Tableau:
    return Tableau(
        lanes.equation,
        lanes.blocks,
        lanes.entries,
        lanes.values[lane],
        lanes.aims[lane],
        lanes.rows[lane],
        lanes.basic[lane],
        lanes.scales[lane],
        lanes.schur_inverse[lane],
        lanes.roots[lane],
        lanes.singular_values[lane],
        lanes.frames[lane],
        lanes.axes[lane],
    )


@_compiled
def _is_infeasible(t: Tableau) -> bool:
    return len(t.rows) > len(t.basic)


@_compiled
def _correct_drift(t: Tableau, work: _Work) -> None:
    """Compute the residuals afresh from b and C, where those that were carried have drifted.

    A residual that is carried stays accurate however small it gets, but after a start from 1e20·I
    it has forgotten b. One that is computed is never smaller than the rounding of its terms.
    """
    m, N = len(t.basic), len(t.entries)
    point = work.vectors[0]  # X and Z are both Λ, whose weight is 1
    for k in range(N):
        point[k] = t.values[t.entries[k, 0]] if t.entries[k, 0] == t.entries[k, 1] else 0.0

    for i in range(m):  # b − [I | T]·X
        residual, terms = t.rows[i, N], abs(t.rows[i, N])
        for k in range(N):
            residual -= t.rows[i, k] * point[k]
            terms += abs(t.rows[i, k] * point[k])
        if abs(residual - t.rows[i, N + 1]) > _DRIFT * terms:
            t.rows[i, N + 1] = residual

    for k in range(N):  # C − Z, cleared in the basic columns as C is
        residual, terms = t.rows[m, k] - point[k], abs(t.rows[m, k]) + point[k]
        for i in range(m):
            residual += t.rows[i, k] * point[t.basic[i]]
            terms += abs(t.rows[i, k] * point[t.basic[i]])
        if abs(residual - t.rows[m + 1, k]) > _DRIFT * terms:
            t.rows[m + 1, k] = residual


@_compiled
def _invert_schur(t: Tableau, work: _Work) -> None:
    """Invert [I | T]·E·[I | T]ᵀ, which is I + TTᵀ where E is the identity."""
    m, image = len(t.basic), work.vectors[0]
    for j in range(m):
        _apply(t, t.rows[j], image, work.matrices)
        for i in range(m):
            total = 0.0
            for k in range(len(t.entries)):
                total += t.rows[i, k] * image[k]
            work.system[i, j] = total
            work.system[i, m + j] = i == j
    _pivot(work.system, m, work.order)
    for i in range(m):
        for j in range(m):
            t.schur_inverse[work.order[i], j] = work.system[i, m + j]


@_compiled
def _solve(
    t: Tableau, r: Array, share: float, change: Array, work: _Work
) -> tuple[float, float, float, float, float]:
    """Solve p + E(q) = r with [I | T]p = r_P and q = r_D + [I | T]ᵀy, and put them into `change`.

    The residuals count with their `share`. Return the two rates, the two slopes ΔX • Z and X • ΔZ,
    and the curvature ΔX • ΔZ.
    """
    m, N = len(t.basic), len(t.entries)
    p, q, image = work.vectors[0], work.vectors[1], work.vectors[2]
    r_P, r_D, y = work.vectors[3], work.vectors[4], work.system[:, 0]
    for i in range(m):
        r_P[i] = share * t.rows[i, N + 1] if _is_infeasible(t) else 0.0
        y[i] = 0.0
    for k in range(N):
        q[k] = r_D[k] = share * t.rows[m + 1, k] if _is_infeasible(t) else 0.0
        image[k] = 0.0
    if _is_infeasible(t):
        _apply(t, r_D, image, work.matrices)

    # [I | T]·E·[I | T]ᵀ·y = [I | T]·(r − E(r_D)) − r_P
    for j in range(m):
        right_side = -r_P[j]
        for k in range(N):
            right_side += t.rows[j, k] * (r[k] - image[k])
        for i in range(m):
            y[i] += t.schur_inverse[i, j] * right_side
    for i in range(m):
        for k in range(N):
            q[k] += t.rows[i, k] * y[i]

    # The basic entries of p come from the constraints, since in r − E(q) they would cancel.
    _apply(t, q, image, work.matrices)
    for k in range(N):
        p[k] = r[k] - image[k]
    for i in range(m):
        p[t.basic[i]] = 0.0
    for i in range(m):
        rest = r_P[i]
        for k in range(N):
            rest -= t.rows[i, k] * p[k]
        p[t.basic[i]] = rest

    # ΔX • ΔZ = p·r_D + r_P·y. The products in p·q may be huge, and cancel.
    curvature = 0.0
    for k in range(N):
        curvature += p[k] * r_D[k]
    for i in range(m):
        curvature += r_P[i] * y[i]

    if t.equation == PRIMAL:
        _keep_one_side(t, X_SIDE, p, q)
    elif t.equation == DUAL:
        _keep_one_side(t, Z_SIDE, q, p)
    primal_rate, primal_slope = _put_change(t, p, X_SIDE, change, work)
    dual_rate, dual_slope = _put_change(t, q, Z_SIDE, change, work)
    return primal_rate, dual_rate, primal_slope, dual_slope, curvature


@_compiled
def _keep_one_side(t: Tableau, side: int, moving: Array, held: Array) -> None:
    """Give one side's change the length 1 in Dikin's norm, and take the other's away."""
    square = 0.0
    for k in range(len(t.entries)):
        count = 1 if t.entries[k, 0] == t.entries[k, 1] else 2
        square += count * (moving[k] / t.scales[side, k]) ** 2
    for k in range(len(t.entries)):
        moving[k] /= math.sqrt(square)
        held[k] = 0.0


@_compiled
def _put_change(
    t: Tableau, vector: Array, side: int, change: Array, work: _Work
) -> tuple[float, float]:
    """Unpack one side's change, and return its rate −λ_min(δ) and its slope tr(Λ²δ)."""
    _unpack(t, vector, side, change[side])
    _unpack(t, vector, side, work.matrices[0])
    rate = -_least_eigenvalue(t.blocks, work.matrices[0])
    slope = 0.0
    for i in range(len(t.values)):
        slope += t.values[i] * change[side, i, i] * t.values[i]
    return 0.0 if rate <= 0 else rate, slope


@_compiled
def _aim(t: Tableau, centering: float, r: Array) -> None:
    """Put νΛ⁻¹ − Λ into r, which is the right side for the target XZ = νI with ν = σμ.

    For a one-sided method it is −Λ², which in the tableau's units stands for −XZX or for −X.
    """
    nu = 0.0
    for value in t.values:
        nu += centering * value * value / len(t.values)
    for k in range(len(t.entries)):
        i, j = t.entries[k, 0], t.entries[k, 1]
        if i != j:
            r[k] = 0.0
        elif t.equation < PRIMAL:
            r[k] = (nu + t.aims[i]) / t.values[i] - t.values[i]
        else:
            r[k] = -(t.values[i] ** 2)


# The step.


@_compiled
def _factor_step(
    t: Tableau, change: Array, primal: float, dual: float, values: Array, work: _Work
) -> None:
    """Find the λᵢ after a step, and leave the factors that `_rescale` needs in the work space.

    With I + α·δX = KKᵀ and I + α·δZ = LLᵀ, they are the singular values in LᵀΛK = UΣVᵀ. The first
    four matrices of the work space become K, L, (UΣ)ᵀ magnified, and (KV)ᵀ.
    """
    K, L = work.matrices[0], work.matrices[1]
    for i in range(len(t.blocks)):
        for j in range(t.blocks[i, 0], t.blocks[i, 1]):
            K[i, j] = (i == j) + primal * change[X_SIDE, i, j]
            L[i, j] = (i == j) + dual * change[Z_SIDE, i, j]
    _factor(t, values, work)


@_compiled
def _factor(t: Tableau, values: Array, work: _Work) -> None:
    K, L, left, right = work.matrices[0], work.matrices[1], work.matrices[2], work.matrices[3]
    _cholesky(t.blocks, K)
    _cholesky(t.blocks, L)
    scaled = work.matrices[4]
    for i in range(len(t.blocks)):
        for j in range(t.blocks[i, 0], t.blocks[i, 1]):
            right[i, j] = K[j, i]
            scaled[i, j] = _MAGNIFIED * t.values[i] * L[i, j]
    _multiply(t.blocks, right, scaled, left)
    _orthogonalise(t.blocks, left, values, right, False)
    for i in range(len(values)):
        values[i] /= _MAGNIFIED


@_compiled
def _update_root(t: Tableau, side: int, factor: Array, work: Array) -> None:
    """Multiply a side's root by a factor, by way of its singular value decomposition.

    The frame with its rows scaled by the singular values is a graded matrix, so Jacobi's method
    finds even the least new one to all its digits. The root's own entries have lost that one, and
    would be wrong once it grew again.
    """
    frame, norms = t.frames[side], t.singular_values[side]
    for i in range(len(t.blocks)):
        for j in range(t.blocks[i, 0], t.blocks[i, 1]):
            work[i, j] = _MAGNIFIED * norms[i] * frame[i, j]
    _multiply(t.blocks, work, factor, frame)
    is_thorough = t.equation == MT and side == Z_SIDE  # MT divides the frame's tiny entries by λᵢ
    _orthogonalise(t.blocks, frame, norms, t.axes[side], is_thorough)
    for i in range(len(t.blocks)):
        for j in range(t.blocks[i, 0], t.blocks[i, 1]):
            work[i, j] = frame[i, j] * (1 / _MAGNIFIED)
            frame[i, j] /= norms[i]
        norms[i] *= 1 / _MAGNIFIED
    _multiply(t.blocks, t.axes[side].T, work, t.roots[side])


@_compiled
def _rescale(t: Tableau, values: Array, work: _Work) -> None:
    """Change to the coordinates of the iterate that has just been factored."""
    K, L, left, right = work.matrices[0], work.matrices[1], work.matrices[2], work.matrices[3]
    spare, column = work.matrices[4], work.vectors[0]

    # The root of X gains the factor KV, and that of Z the factor LU = Λ⁻¹(KKᵀ)⁻¹(KV)Σ. Of those two
    # formulas, each entry takes the one in which it is no small difference of large terms.
    _multiply(t.blocks, L, left.T, spare)
    for j in range(len(t.blocks)):
        first, end = t.blocks[j, 0], t.blocks[j, 1]
        for i in range(first, end):
            column[i] = right[j, i]
            for k in range(first, i):
                column[i] -= K[i, k] * column[k]
            column[i] /= K[i, i]
        for i in range(end - 1, first - 1, -1):
            for k in range(i + 1, end):
                column[i] -= K[k, i] * column[k]
            column[i] /= K[i, i]
            if t.values[i] > values[j]:
                spare[i, j] = column[i] * values[j] / t.values[i]
            else:
                spare[i, j] /= _MAGNIFIED * values[j]
    _update_root(t, Z_SIDE, spare, left)
    _update_root(t, X_SIDE, right.T, left)

    # A row is a relative matrix of the side of Z, so it is transformed by Σ⁻¹(KV)ᵀΛ.
    for i in range(len(t.blocks)):
        for j in range(t.blocks[i, 0], t.blocks[i, 1]):
            right[i, j] *= t.values[j] / values[i]
    for r in range(len(t.rows)):
        _unpack(t, t.rows[r], Z_SIDE, K)
        _transform(t.blocks, right, K, spare)
        for k in range(len(t.entries)):
            t.rows[r, k] = K[t.entries[k, 0], t.entries[k, 1]]
    for i in range(len(values)):
        t.values[i] = values[i]


@_compiled
def _prepare(t: Tableau, work: _Work) -> None:
    """Take the rows from relative matrices to the tableau's units, and make them ready to solve."""
    for k in range(len(t.entries)):
        i, j = t.entries[k, 0], t.entries[k, 1]
        own, other = t.values[i], t.values[j]
        if i == j and t.equation < PRIMAL:
            t.scales[X_SIDE, k] = t.scales[Z_SIDE, k] = own
        else:
            weight = _coefficient(t.equation, own, other) * other
            weight += _coefficient(t.equation, other, own) * own
            t.scales[X_SIDE, k] = own * math.sqrt((1 + (i != j)) * (other / own) / weight)
            t.scales[Z_SIDE, k] = t.scales[X_SIDE, k] * weight
        for r in range(len(t.rows)):
            t.rows[r, k] *= t.scales[Z_SIDE, k]
    _pivot(t.rows, len(t.entries), t.basic)
    if _is_infeasible(t):
        _correct_drift(t, work)
    _invert_schur(t, work)


@_compiled
def _motion(t: Tableau, change: Array, side: int, to_go: float, work: _Work) -> float:
    """Return what a side's change adds to a step's motion for each unit of length.

    That is the gap's change over what is left to go, and the relative change of the side's entries.
    """
    dense, root = work.matrices[0], t.roots[side]
    _multiply(t.blocks, root, change[side], work.matrices[1])
    _multiply(t.blocks, work.matrices[1], root.T, dense)
    slope = size = size_of_change = 0.0
    for i in range(len(t.blocks)):
        block = range(t.blocks[i, 0], t.blocks[i, 1])
        slope += t.values[i] * change[side, i, i] * t.values[i]
        size = max(size, _dot(root, i, i, block))
        for j in block:
            size_of_change = max(size_of_change, abs(dense[i, j]))
    return abs(slope) / to_go + size_of_change / size


# What Python calls.


@_entry_point
def begin(lanes: Tableau, matrices: Array, nudges: Array) -> None:
    """Move each lane from X = Z = I to its start, whose X and Z are in `matrices`.

    In the new coordinates, the λᵢ and the columns of the rows are multiplied by its `nudges`.
    """
    work, values = _work_for(lanes), np.empty(len(lanes.blocks))
    for lane in range(len(matrices)):
        t = _lane(lanes, lane)
        for i in range(len(values)):
            for j in range(len(values)):
                work.matrices[0, i, j] = matrices[lane, X_SIDE, i, j]
                work.matrices[1, i, j] = matrices[lane, Z_SIDE, i, j]
        _factor(t, values, work)
        _rescale(t, values, work)
        for i in range(len(values)):
            t.values[i] *= nudges[lane, 0, i]
        for r in range(len(t.basic)):
            for k in range(len(t.entries)):
                t.rows[r, k] *= nudges[lane, r + 1, k]
        _prepare(t, work)


@_entry_point
def search_all(lanes: Tableau, live: Mask, centering: float, changes: Array, rates: Array) -> None:
    """Find Newton's direction for the centring σ, and its two rates, in each lane that is live."""
    work = _work_for(lanes)
    for lane in range(len(live)):
        if live[lane]:
            t = _lane(lanes, lane)
            _aim(t, centering, work.vectors[5])
            found = _solve(t, work.vectors[5], 1.0, changes[lane], work)
            rates[X_SIDE, lane], rates[Z_SIDE, lane] = found[0], found[1]


@_entry_point
def search(
    lanes: Tableau,
    lane: int,
    centering: float,
    predictor: Array,
    weight: float,
    share: float,
    change: Array,
) -> tuple[float, float, float, float, float]:
    """Find one lane's direction, less `weight` times the predictor's second-order term.

    Return its two rates, its two slopes and its curvature.
    """
    t, work = _lane(lanes, lane), _work_for(lanes)
    r, second_order = work.vectors[5], work.vectors[0]
    _aim(t, centering, r)
    if weight:
        scaled, product = work.matrices[0], work.matrices[1]
        for i in range(len(t.blocks)):
            for j in range(t.blocks[i, 0], t.blocks[i, 1]):
                scaled[i, j] = predictor[Z_SIDE, i, j] * t.values[j]
        _multiply(t.blocks, scaled, predictor[X_SIDE], product)
        _symmetrise(t, product, second_order, scaled)
        for k in range(len(t.entries)):
            r[k] -= weight * second_order[k]
    return _solve(t, r, share, change, work)


@_entry_point
def values_after(
    lanes: Tableau, lane: int, change: Array, primal: float, dual: float, values: Array
) -> None:
    """Find the λᵢ that one lane would have after steps of these lengths."""
    _factor_step(_lane(lanes, lane), change, primal, dual, values, _work_for(lanes))


@_entry_point
def advance(
    lanes: Tableau,
    live: Mask,
    changes: Array,
    lengths: Array,
    kept: Array,
    to_go: Array,
    motions: Array,
) -> None:
    """Take a step in each lane that is live. Of each side's residual, the share `kept` remains."""
    work, values = _work_for(lanes), np.empty(len(lanes.blocks))
    m, N = lanes.basic.shape[1], len(lanes.entries)
    for lane in range(len(live)):
        if not live[lane]:
            continue
        t, change = _lane(lanes, lane), changes[lane]
        primal, dual = lengths[X_SIDE, lane], lengths[Z_SIDE, lane]
        motions[lane] = primal * _motion(t, change, X_SIDE, to_go[lane], work)
        motions[lane] += dual * _motion(t, change, Z_SIDE, to_go[lane], work)
        if _is_infeasible(t):
            for i in range(m):
                t.rows[i, N + 1] *= kept[X_SIDE, lane]
            for k in range(N):
                t.rows[m + 1, k] *= kept[Z_SIDE, lane]
        _factor_step(t, change, primal, dual, values, work)
        _rescale(t, values, work)
        _prepare(t, work)
