"""How a run on a general problem stretches the feasible directions around it.

Each stretch is differenced in a frame that is orthonormal in the barrier's metric, where a small
displacement stays small beside every slack. Lengths in the result are those of (X, u).
"""

from collections.abc import Callable

import numpy as np

import flows
from flows import Direction, InputError, MapRun, Point, Problem
from flows._internal import AnyRun, Array, Precise, Record, scipy

MOST_DIMENSIONS = 40
_LEAST_SLACK = 1e-9
"""Relative to the size of X or Z. Nearer the boundary, float64 cannot hold a displaced point."""
_WIDTH = 2e-4


def check_dimensions(problem: Problem) -> None:
    count = sum(size * (size + 1) // 2 if size > 0 else -size for size in problem.blocks)
    if count > MOST_DIMENSIONS:
        raise InputError(
            f"the flow of {problem.name} has {count:,} dimensions; "
            f"the limit for a spectrum is {MOST_DIMENSIONS}"
        )


class _Tangents:
    """An orthonormal basis of the (ΔX, Δu) that keep a point feasible."""

    def __init__(self, problem: Problem) -> None:
        A = np.array([each.toarray() for each in problem.A])
        blocks = [np.ones((size, size)) if size > 0 else np.eye(-size) for size in problem.blocks]
        units = []
        for i, j in np.argwhere(np.triu(scipy.linalg.block_diag(*blocks))):
            units.append(np.zeros(A.shape[1:]))
            units[-1][i, j] = units[-1][j, i] = 1 if i == j else 0.5**0.5
        rows = np.einsum("mij,kij->mk", A, units)
        primal, dual = scipy.linalg.null_space(rows).T, scipy.linalg.orth(rows).T
        self.X = np.tensordot(np.pad(primal, ((0, len(dual)), (0, 0))), units, 1)
        self.u = np.pad(dual, ((len(primal), 0), (0, 0)))
        self.Z = -np.tensordot(self.u, A, 1)

    def coordinates(self, point: Point, origin: Point) -> Array:
        return np.tensordot(self.X, point.X - origin.X, 2) + self.u @ (point.u - origin.u)

    def metric(self, point: Point) -> Array:
        """The triangular R for which |Rv| is the length of v in the barrier's metric."""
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


def problem_stretches(
    direction: Direction, problem: Problem, run: AnyRun, xp: Precise
) -> tuple[Array, list[Array]]:
    """The times, and the Jacobian between each two, for as long as float64 resolves the slacks."""
    if run.settings.get("infeasible_start"):
        raise InputError("a spectrum needs a feasible start")
    shared: Record = {"problem": problem, "gap_tol": run.settings["gap_tol"] / 10}
    advance: Callable[..., AnyRun]
    if isinstance(run, MapRun):
        times, points = np.arange(run.iterations + 1.0), list(run.points)
        advance = flows.iterate
        shared |= {"step_fraction": run.settings["step_fraction"], "max_iterations": 1}
    else:
        times = np.linspace(0, run.time, 4 * int(np.clip(run.time / 5, 2, 10)) + 1)
        points, advance = [run(t) for t in times], flows.integrate
        shared |= {"t_end": times[1]}
    usable = [*map(_resolved, points), False].index(False)
    if usable < 2:
        raise InputError("the run is too near the boundary for float64 to measure a stretch of it")
    tangents, stretches = _Tangents(problem), []
    for before in points[: usable - 1]:
        metric, slopes = tangents.metric(before), []
        for step in _WIDTH * np.linalg.inv(metric).T:
            ends = [advance(direction, tangents.moved(before, s), **shared) for s in (step, -step)]
            slopes.append(tangents.coordinates(ends[0].limit, ends[1].limit) / (2 * _WIDTH))
        stretches.append(xp.context.matrix(np.transpose(slopes)) * xp.context.matrix(metric))
    return times[:usable], stretches
