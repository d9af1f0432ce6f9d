"""Starts of a general problem: the user's own, the central one, or sampled around it."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from flows._core.checks import check_count, check_range, check_seed
from flows._core.errors import InputError, warn
from flows._numbers.arithmetic import Algebra, Unresolved
from flows._numbers.arrays import TINY, Array, Flat, symmetric
from flows._numbers.choice import with_digits
from flows._numbers.floats import LAPACK
from flows._numbers.libraries import blas_threads, scipy
from flows._sdp import operators
from flows._sdp.data import Data
from flows._sdp.equations.constraints import term_sizes
from flows._sdp.layout import Matrix, flatten
from flows._sdp.points import (
    InfeasiblePoint,
    Point,
    Triple,
    as_written,
    carrying_residuals,
    is_from_another_problem,
    is_plain,
    triple,
    with_written,
)
from flows._sdp.problem import Problem, data_of
from flows._sdp.starting.interior import NoInterior, centre_at, centre_of
from flows._sdp.steps.factored import FactoredPoint
from flows._sdp.steps.newton import Newton

FEASIBLE = 1e-9
"""A start meets (3) if it does so to this, relatively: as a point typed with ten digits does."""
_LARGEST_GAP = 1e250
"""A start's gap may be this large, which leaves room in float64 for the products of a step."""
_FARTHEST = 1 - 1e-9
"""A sampled start may be this far from the central path. Any farther, and rounding decides."""
_WRITTEN_DIGITS = (60, 200, 600, 2000)
"""A point from a file is tried with these digits. SDPA-GMP works with some 60 by default."""
_LEAST_RATE = 1e-6
_MOST_DRAWS = 100
"""A random direction whose rate is less never meets the boundary, and another is drawn."""


def check(problem: Problem, start: object) -> Point:
    """Return a start as a point of `problem`. Only one that brings its own Z may be infeasible.

    The last point of a run on another problem brings its own Z, as a solver's hot start does.
    """
    if not isinstance(start, Point):
        return _checked(problem, start)
    written = as_written(start)
    if is_from_another_problem(start, data_of(problem).digest):
        start = carrying_residuals(start)
    if written is None or not _fits(start, data_of(problem)):
        return _checked(problem, start)
    # It keeps its digits, and may be so near the boundary that only they are inside.
    return start if digits_needed(start) else with_written(_checked(problem, start), written)


def _checked(problem: Problem, start: object) -> Point:
    if isinstance(start, InfeasiblePoint):
        start = list(start.X_blocks), start.u, list(start.Z_blocks)
    if isinstance(start, tuple | list) and len(start) == 3 and _is_matrix(start[0]):
        return _with_own_Z(problem, *start)
    if isinstance(start, Point):
        start = list(start.X_blocks), start.u
    if not isinstance(start, tuple | list) or len(start) != 2:
        raise InputError(
            "a start of a general problem is a Point, a pair (X, u) or a triple (X, u, Z)"
        )
    point = problem.point(*start)
    data = data_of(problem)
    X, _, Z = triple(point)
    [excess] = _infeasibilities(data, X[None])
    if excess.max() > 1:
        worst = int(excess.argmax())
        raise InputError(
            f"the start is infeasible: constraint {worst + 1} has A • X = "
            f"{(data.A @ X)[worst]:.15g}, but b = {problem.b[worst]:.15g}; "
            "to start infeasible, give (X, u, Z)"
        )
    _check_definite(data, {"X": X, "Z = C − Σ uᵢAᵢ": Z})
    return point


def _infeasibilities(data: Data, X: Array) -> Array:
    """Return, for each row of X, what is left of each equation (3), over what may be left."""
    residuals = abs(X @ data.A.T - data.b)
    terms = abs(X) @ abs(data.A).T + abs(data.b)
    sizes = term_sizes(terms)
    if np.any(residuals > FEASIBLE * terms):  # a large constraint must not excuse a small one
        sizes = np.minimum(sizes, terms + data.natural_sizes[0])
    return residuals / (FEASIBLE * sizes + TINY)


def check_many(problem: Problem, starts: Sequence[object]) -> dict[int, Point]:
    """Return by their positions those starts that pass `check`, at a hundredth of its cost.

    Feasible ones are checked together, as arrays. Whether they are definite is left to the caller.
    """
    data = data_of(problem)
    passed, feasible = {}, {}
    for position, start in enumerate(starts):
        with contextlib.suppress(InputError):
            if isinstance(start, tuple | list) and len(start) == 2:
                feasible[position] = problem.point(*start)
            elif type(start) is Point and is_plain(start) and _fits(start, data):
                feasible[position] = start
            else:
                passed[position] = check(problem, start)
    if feasible:
        X = np.array([triple(point).X for point in feasible.values()])
        meets_3 = _infeasibilities(data, X).max(axis=1) <= 1
        passed.update(itertools.compress(feasible.items(), meets_3))
    return passed


def _fits(point: Point, data: Data) -> bool:
    return point._layout.blocks == data.layout.blocks and np.shape(point.u) == (data.m,)


def digits_needed(start: Point) -> int | None:
    """Return the digits that keep a precise point interior, if rounding to float64 does not."""
    if (written := as_written(start)) is None:
        return None

    def is_interior(point: Triple, algebra: Algebra) -> bool:
        try:
            for flat in (point.X, point.Z):
                for stack in start._layout.stacks(algebra.array(flat)):
                    algebra.factors(stack)
        except Unresolved:
            return False
        return True

    if is_interior(triple(start), LAPACK):
        return None
    return next((n for n in _WRITTEN_DIGITS if is_interior(written, with_digits(n).blocks)), None)


def _is_matrix(part: ArrayLike) -> bool:
    """Say whether a part of a start is a matrix, as opposed to the x of a start (x, y, u)."""
    return isinstance(part, list | tuple) or np.ndim(part) > 0


def _with_own_Z(problem: Problem, X: Matrix, u: ArrayLike, Z: Matrix) -> Point:
    data = data_of(problem)
    implied = problem.point(X, u)
    point = triple(implied)._replace(Z=flatten(Z, data.layout, "Z"))
    _check_definite(data, {"X": point.X, "Z": point.Z})
    meets_3 = np.array_equal(data.A @ point.X, data.b)
    meets_4 = np.array_equal(point.Z, triple(implied).Z)
    return implied if meets_3 and meets_4 else InfeasiblePoint(data.layout, *point)


def identity_start(problem: Data, primal: float, dual: float) -> Point:
    identity = problem.layout.identity()
    return InfeasiblePoint(problem.layout, primal * identity, np.zeros(problem.m), dual * identity)


class BeyondFloats(InputError):
    """The data are so large that no run could start from a point of their size."""


def scaled_start(problem: Data) -> Point:
    """Return multiples of I that are large beside the data, as CSDP does (Borchers, 1999)."""
    norms, b = problem.constraints.norms, problem.constraints.b
    with np.errstate(over="ignore"):
        primal = 10 * problem.n * ((1 + abs(b)) / (1 + norms)).max()
        dual = 10 * (1 + max(norms.max(), np.linalg.norm(problem.C))) / math.sqrt(problem.n)
        gap = primal * dual
    if not gap < _LARGEST_GAP:
        raise BeyondFloats(f"the data of {problem.name} are too large for float64; rescale them")
    return identity_start(problem, primal, dual)


def default_start(problem: Data) -> Point:
    """Return the central start or, with a warning, an infeasible one."""
    try:
        return centre_of(problem)
    except NoInterior as error:
        warn(f"{error}. Starting from an infeasible point instead")
        return scaled_start(problem)


def _check_definite(data: Data, matrices: dict[str, Flat]) -> None:
    for name, flat in matrices.items():
        for stack in data.layout.stacks(flat):
            try:
                np.linalg.cholesky(stack)
            except np.linalg.LinAlgError:
                raise InputError(
                    f"the start is outside the interior: {name} is not positive definite; "
                    f"it has the eigenvalue {np.linalg.eigvalsh(stack).min():.3g}"
                ) from None


def central_start(problem: Problem, *, mu: float | None = None) -> Point:
    """Find the point of the central path at which XZ = μI.

    Args:
        mu: μ. By default the gap is about 1 + |objective|.

    Returns:
        The `Point`, which is strictly feasible.

    Raises:
        InputError: naming the side, if the problem has no strictly feasible pair.

    Examples:
        >>> import flows
        >>> round(flows.central_start(flows.example.problem(), mu=0.01).gap, 9)
        0.02
    """
    data = data_of(problem)
    return centre_of(data) if mu is None else centre_at(data, check_range("mu", mu, 0))


def sample_starts(
    problem: Problem, count: int, *, distance: float = 0.5, seed: int = 0
) -> list[Point]:
    """Draw feasible starts around `central_start`, all at one distance from the central path.

    The distance is 1 − λ_min(XZ)/μ: 0 on the central path and 1 on the boundary.

    Returns:
        A list of `count` points, which depends only on the arguments.

    Examples:
        >>> import flows
        >>> problem = flows.example.nt_jam()
        >>> [start] = flows.sample_starts(problem, 1, distance=0.9)
        >>> round(float(flows.integrate("nt", start, problem=problem).history["centrality"][0]), 6)
        0.1
    """
    count = check_count("count", count, 0, 10**6)
    return sample_range(problem, range(count), distance, check_seed(seed))


def sample_range(problem: Problem, indices: range, distance: float, seed: int) -> list[Point]:
    """Return part of a seeded sample, in which each start has its own stream of random numbers."""
    data_of(problem)
    distance = check_range("distance", distance, 0, _FARTHEST, closed=True)
    with blas_threads(problem.blocks):
        centre = FactoredPoint(data_of(problem), triple(central_start(problem)), LAPACK)
        newton = Newton(centre, operators.nt)
        return [
            _sample(newton, distance, np.random.default_rng([seed, index])) for index in indices
        ]


def _sample(newton: Newton, distance: float, generator: np.random.Generator) -> Point:
    centre = newton.here
    problem = centre.problem

    def moved(step: float) -> Triple:
        return Triple(*(a + step * b for a, b in zip(centre.point, change, strict=True)))

    def excess(step: float) -> float:
        here = FactoredPoint(problem, moved(step), centre.algebra)
        return float(1 - here.products().min() * problem.n / here.gap - distance)

    for _ in range(_MOST_DRAWS):
        # The Newton system splits a random matrix into a feasible ΔX and a feasible ΔZ.
        noise = [
            symmetric(X.root @ generator.normal(size=X.root.shape) @ X.root.mT) for X in centre.X
        ]
        change, _ = newton.solve(problem.layout.flat(noise), 0)
        falling = -min(spectrum.min() for spectrum in centre.spectra(change))
        if excess(0) >= 0:
            return centre_of(problem)
        if falling <= _LEAST_RATE:
            continue
        # Just short of the boundary, and yet much nearer to it than the start is to be.
        far = (1 - max(1e-3 * (1 - distance), 1e-10)) / falling
        if excess(far) > 0:
            step = scipy.optimize.brentq(excess, 0, far, xtol=1e-14 * far)
            return Point(problem.layout, *moved(step))
    raise InputError(
        f"{problem.name} seems to have no feasible point at "
        f"distance {distance} from its central path"
    )
