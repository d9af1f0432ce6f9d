"""How a run on a general problem stretches the feasible directions around it.

Each stretch is differenced in a frame that is orthonormal in the barrier's metric, where a small
displacement stays small beside every slack. Lengths in the result are those of (X, u).
"""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from flows._core.errors import InputError
from flows._core.results import AnyRun, MapRun
from flows._directions.direction import Direction, kind_of
from flows._flow.integrate import integrate
from flows._map.iterate import iterate
from flows._numbers.arrays import Array
from flows._numbers.libraries import scipy
from flows._numbers.multiprecision.precise import Precise
from flows._sdp.points import Point
from flows._sdp.problem import Problem

MOST_DIMENSIONS = 40
"""Each stretch takes two runs for each dimension, and a decomposition with many digits."""
_LEAST_SLACK = 1e-9
"""With a smaller slack, relative to X or Z, float64 cannot hold a displaced point."""
_WIDTH = 2e-4
"""With a central difference this wide in the barrier's metric, its own error, the square of this,
is about as large as that from the runs' errors."""
_LEAST_RESOLVED = 1e-4
"""A stretch's singular value must be this large, some hundred times those differences' error."""
_MOST_LINEAR = 100
"""A displacement that grows by more than this in a stretch is no longer small."""

_TIME_PER_QUARTER = 5
_STRETCHES_PER_QUARTER = (2, 10)
"""A flow is cut into stretches of about 5/4 in time, within these bounds on their number."""


def check_dimensions(problem: Problem) -> None:
    count = sum(size * (size + 1) // 2 if size > 0 else -size for size in problem.blocks)
    if count > MOST_DIMENSIONS:
        raise InputError(
            f"the flow of {problem.name} has {count:,} dimensions; "
            f"the limit for a spectrum is {MOST_DIMENSIONS}"
        )


def _unit_matrices(problem: Problem) -> Array:
    """Return an orthonormal basis of the symmetric matrices with the problem's blocks."""
    patterns = [np.ones((size, size)) if size > 0 else np.eye(-size) for size in problem.blocks]
    pattern = scipy.linalg.block_diag(*patterns)
    entries = np.argwhere(np.triu(pattern))
    units = np.zeros((len(entries), *pattern.shape))
    for unit, (i, j) in zip(units, entries, strict=True):
        unit[i, j] = unit[j, i] = 1 if i == j else 0.5**0.5
    return units


class _Tangents:
    """An orthonormal basis of the (ΔX, Δu) that keep a point feasible."""

    def __init__(self, problem: Problem) -> None:
        A = np.array([each.toarray() for each in problem.A])
        units = _unit_matrices(problem)
        rows = np.einsum("mij,kij->mk", A, units)  # A_m • unit_k
        # ΔX is in the null space of the constraints. Δu matters only through ΔZ = −Σ Δuᵢ Aᵢ, so it
        # is taken in their range. The basis has the changes of X first, and then those of u.
        primal = scipy.linalg.null_space(rows).T
        dual = scipy.linalg.orth(rows).T
        self.X = np.tensordot(np.pad(primal, ((0, len(dual)), (0, 0))), units, 1)
        self.u = np.pad(dual, ((len(primal), 0), (0, 0)))
        self.Z = -np.tensordot(self.u, A, 1)

    def coordinates(self, point: Point, origin: Point) -> Array:
        return np.tensordot(self.X, point.X - origin.X, 2) + self.u @ (point.u - origin.u)

    def metric(self, point: Point) -> Array:
        """Return the triangular R for which |Rv| is the length of v in the barrier's metric.

        With X = LLᵀ and Z = KKᵀ, the square of that length is |L⁻¹ΔX L⁻ᵀ|² + |K⁻¹ΔZ K⁻ᵀ|².
        """
        parts = []
        for matrix, changes in ((point.X, self.X), (point.Z, self.Z)):
            inverse = np.linalg.inv(np.linalg.cholesky(matrix))
            parts.append((inverse @ changes @ inverse.T).reshape(len(changes), -1))
        return np.linalg.qr(np.hstack(parts).T).R

    def moved(self, point: Point, by: Array) -> tuple[Array, Array]:
        return point.X + np.tensordot(by, self.X, 1), point.u + by @ self.u


def _resolved(point: Point) -> bool:
    spectra = map(np.linalg.eigvalsh, (point.X, point.Z))
    return all(values[0] > _LEAST_SLACK * values[-1] for values in spectra)


def _is_measurable(columns: list[Array], R: Array) -> bool:
    """Say whether the singular values of J, in the metric, are within what differences resolve."""
    singular_values = np.linalg.svd(R @ np.transpose(columns), compute_uv=False)
    return bool(singular_values[-1] >= _LEAST_RESOLVED and singular_values[0] <= _MOST_LINEAR)


def problem_stretches(
    direction: Direction, problem: Problem, run: AnyRun, xp: Precise
) -> tuple[Array, list[Array]]:
    """Return the times and the Jacobians between them, while float64 resolves the slacks."""
    if run.settings.get("infeasible_start"):
        raise InputError("a spectrum needs a feasible start")
    gap_tol = run.settings["gap_tol"] / 10  # so that no displaced run ends early
    advance: Callable[..., AnyRun]
    if isinstance(run, MapRun):
        times = np.arange(run.iterations + 1.0)
        points = list(run.points)
        fraction = run.settings["step_fraction"]
        advance = functools.partial(iterate, step_fraction=fraction, max_iterations=1)
    else:
        per_quarter = int(np.clip(run.time / _TIME_PER_QUARTER, *_STRETCHES_PER_QUARTER))
        times = np.linspace(0, run.time, 4 * per_quarter + 1)
        points = [run(t) for t in times]
        advance = functools.partial(integrate, t_end=times[1])
    usable = list(itertools.takewhile(_resolved, points))
    if len(usable) < 2:
        raise InputError("the run is too near the boundary for float64 to measure a stretch of it")

    tangents = _Tangents(problem)

    def image(point: Point, displacement: Array) -> Point:
        start = tangents.moved(point, displacement)
        return advance(direction, start, problem=problem, gap_tol=gap_tol).limit

    stretches = []
    for point in usable[:-1]:
        # The columns of R⁻¹ have length 1 in the metric. Differences along them give J R⁻¹.
        R = tangents.metric(point)
        columns = []
        for step in _WIDTH * np.linalg.inv(R).T:
            difference = tangents.coordinates(image(point, step), image(point, -step))
            columns.append(difference / (2 * _WIDTH))
        is_tame = run.outcome != "undecided" and kind_of(direction).only_descends
        if not is_tame and not _is_measurable(columns, R):
            raise InputError(
                "the flow expands or contracts too fast for differences of runs to measure it; "
                "give a smaller t_end"
            )
        stretches.append(xp.context.matrix(np.transpose(columns)) * xp.context.matrix(R))
    return times[: len(usable)], stretches
