"""Maps on a general problem, in float64 or multiprecision."""

import functools
import math
from typing import NamedTuple, cast

import numpy as np

from flows._core.map_system import Measurement, Residuals
from flows._core.records import History
from flows._numbers.algebra import StepBound, Unresolved
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Flat, Number, Stack
from flows._sdp import record
from flows._sdp.data import Data
from flows._sdp.factored import LOST_SLACK, FactoredPoint
from flows._sdp.newton import MatrixDirection, Target, checked_search
from flows._sdp.points import InfeasiblePoint, Point, Triple, triple
from flows._sdp.record import Optimality

_NOISY_STEPS = 12
"""A solver's rule may go on this long through rounding, as solvers do: optimality speaks for
itself, though a jam would not."""


class _Iterate(FactoredPoint):
    @functools.cached_property
    def logs(self) -> tuple[list[float], list[float]]:
        return self.log_slacks()

    @functools.cached_property
    def optimality(self) -> Optimality:
        if self.is_infeasible:
            return record.optimality(self.problem, self.point, self.constraints, self.residuals)
        rounded = record.optimality(self.problem, self.floats, self.problem.constraints)
        return rounded._replace(gap=float(self.gap))

    @functools.cached_property
    def floats(self) -> Triple:
        return Triple(*(part.astype(float) for part in self.point))


class Move:
    resolved = True

    def __init__(self, here: _Iterate, change: Triple, exact_sides: int) -> None:
        """The rates of `exact_sides` sides get every digit, the binding one first."""
        self.here, self.change, self.exact_sides = here, change, exact_sides

    @functools.cached_property
    def _step_bounds(self) -> tuple[StepBound, StepBound]:
        return self.here.step_bounds(self.change)

    def relative(self) -> list[list[Stack]]:
        return [each.relative for each in self._step_bounds]

    @functools.cached_property
    def rates(self) -> tuple[float, float]:
        step_bounds = self._step_bounds
        cutoff = (math.inf, max(each.estimate for each in step_bounds) * (1 - 1e-7), -math.inf)[
            self.exact_sides
        ]
        primal, dual = (
            each.exact() if each.estimate >= cutoff else each.estimate for each in step_bounds
        )
        return max(primal, 0.0), max(dual, 0.0)

    @property
    def primal_rate(self) -> float:
        return self.rates[0]

    @property
    def dual_rate(self) -> float:
        return self.rates[1]

    @functools.cached_property
    def slopes(self) -> tuple[float, float]:
        """ΔX • Z and X • ΔZ, relative to the gap."""
        (X, _, Z), (dX, _, dZ), gap = self.here.point, self.change, self.here.gap
        return cast(tuple[float, float], (dX @ Z / gap, dZ @ X / gap))

    @functools.cached_property
    def _curvature(self) -> float:
        return cast(float, self.change.X @ self.change.Z / self.here.gap)

    def gap_after(self, primal: float, dual: float) -> float:
        return float(
            1 + self.slopes[0] * primal + self.slopes[1] * dual + self._curvature * primal * dual
        )

    def improves(self) -> tuple[bool, bool]:
        constraints, (dX, du, _) = self.here.constraints, self.change
        return bool(constraints.C @ dX <= 0), bool(constraints.b @ du[constraints.kept] >= 0)


class _Row(NamedTuple):
    point: Point
    optimality: Optimality
    logs: tuple[float, float]
    centrality: float


class ProblemMap:
    tolerance = 1e-12
    scale_free = False
    unresolved = LOST_SLACK

    def __init__(
        self,
        problem: Data,
        direction: MatrixDirection,
        start: Point,
        centering: float | None,
        gap_tol: float,
        xp: Arithmetic,
    ) -> None:
        self.given, self.direction, self.start = problem, direction, triple(start)
        # A built-in direction keeps whatever blocks it finds. A user's gets those that were given.
        self.problem = (
            problem.refined(self.start.X, self.start.Z) if direction.is_built_in else problem
        )
        self.centering, self.gap_tol, self.is_infeasible = (
            centering,
            gap_tol,
            isinstance(start, InfeasiblePoint),
        )
        self.is_built_in, self.name = direction.is_built_in, direction.name
        self.faces = ("X",) * problem.n + ("Z",) * problem.n
        self.xp, self.algebra = xp, xp.blocks
        self.noise_limit = 1e-3 if xp.digits is None else min(1e-3, float(xp.eps) ** 0.25 + 1e-15)
        self.patience, self._noisy, self._magnitudes = 0, 0, abs(self.problem.A).T.tocsr()

    def _at(self, point: Triple) -> _Iterate:
        return _Iterate(
            self.problem, Triple(*map(self.algebra.array, point)), self.algebra, self.is_infeasible
        )

    def initial(self) -> _Iterate:
        X, u, Z = self.start
        X, Z = X[self.problem.origin], Z[self.problem.origin]
        if not self.is_infeasible:
            constraints = self.problem.constraints_in(self.algebra, exact=False)
            Z = (
                Z
                if self.xp.digits is None
                else constraints.C - constraints.adjoint(self.algebra.array(u))
            )
        return self._at(Triple(X, u, Z))

    def _require_accuracy(self, sound: bool, complaint: str) -> None:
        if not sound:
            self._noisy += 1
            if self._noisy > self.patience:
                raise Unresolved(complaint)

    def measure(self, state: _Iterate) -> Measurement:
        self._require_accuracy(state.rounding <= self.noise_limit, self.unresolved)
        now = state.optimality
        allowed = self.gap_tol * (1 + abs(now.primal_objective))
        optimal = now.error() <= self.gap_tol if self.is_infeasible else state.gap <= allowed
        if self.is_infeasible and not optimal:
            bound = record.size_of(self.start) / min(self.gap_tol or 1e-100, 1e-7)
            if why := record.infeasibility(self.problem, now, bound):
                raise why
        elif (
            optimal
            and self.xp.digits is None
            and abs(now.apart - now.gap) > allowed
            and not self.is_infeasible
        ):
            raise Unresolved("the iterates have drifted off the constraints by more than the gap")
        return Measurement(state.gap, optimal, *state.logs, certain=not self._noisy)

    def rounding(self, state: _Iterate) -> Number:
        return state.rounding**0.5  # the Schur complement is worse conditioned than X and Z

    def _move_towards(self, state: _Iterate, aim: Target, exact_sides: int) -> Move:
        change, miss = checked_search(self.direction, state, aim)
        self._require_accuracy(
            miss <= self.noise_limit**2, f"the {self.name} system is too ill-conditioned to solve"
        )
        return Move(state, change, exact_sides)

    def move(self, state: _Iterate, separate: bool = True) -> Move:
        move = self._move_towards(state, Target(self.centering), 1 + separate)
        # ΔZ = −Σ ΔuᵢAᵢ may cancel to less than its rounding, which a tiny slack then magnifies.
        terms = self._magnitudes @ abs(move.change.u.astype(float))
        parts = zip(state.Z, self.problem.layout.stacks(terms), strict=True)
        noise = max(
            (Z.inverse_diagonal * each.diagonal(axis1=1, axis2=2)).max() for Z, each in parts
        )
        self._require_accuracy(
            self.algebra.eps * noise <= self.noise_limit * max(*move.rates, 1), self.unresolved
        )
        return move

    def newton_move(
        self, state: _Iterate, centering: float, predictor: Move | None = None, share: float = 1.0
    ) -> Move:
        self.patience = 3 * _NOISY_STEPS  # each step vouches for a point and two directions
        return self._move_towards(
            state, Target(centering, predictor.change if predictor else None, share), 0
        )

    def residuals(self, state: _Iterate) -> Residuals:
        largest = (float(abs(each.astype(float)).max()) for each in state.residuals)
        now = state.optimality
        return Residuals(
            now.gap / self.problem.n, (now.primal_residual, now.dual_residual), tuple(largest)
        )

    def advance(
        self, state: _Iterate, move: Move, fraction: Number, primal_rate: Number, dual_rate: Number
    ) -> tuple[_Iterate, Number]:
        (X, u, Z), (dX, du, dZ) = state.point, move.change
        primal, dual = (self.xp.number(fraction) / rate for rate in (primal_rate, dual_rate))
        motion = primal * (self.xp.abs(move.slopes[0]) + self._size(dX) / self._size(X))
        motion += dual * (self.xp.abs(move.slopes[1]) + self._size(dZ) / self._size(Z))
        return self._at(Triple(X + dX * primal, u + du * dual, Z + dZ * dual)), motion

    def point(self, state: _Iterate) -> Point:
        X, Z = np.zeros((2, self.given.layout.length))
        X[self.problem.origin], u, Z[self.problem.origin] = state.floats
        return (InfeasiblePoint if self.is_infeasible else Point)(self.given.layout, X, u, Z)

    def kept(self, state: _Iterate) -> _Row:
        primal, dual = state.logs
        return _Row(
            self.point(state), state.optimality, (min(primal), min(dual)), state.centrality()
        )

    def record(self, rows: list[_Row]) -> tuple[History, list[Point]]:
        points, optimalities, logs, centrality = zip(*rows, strict=True)
        return record.columns(self.given, optimalities, np.array(logs), np.array(centrality)), list(
            points
        )

    def _size(self, flat: Flat) -> Number:
        """With every digit only if the motion is to show whether a direction keeps its own."""
        rounded = abs(flat.astype(float)).max()
        return float(rounded) if self.is_built_in and 1e-150 < rounded < 1e150 else abs(flat).max()
