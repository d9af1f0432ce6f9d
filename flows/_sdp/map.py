"""Maps on a general problem, in float64 or multiprecision."""

import enum
import functools
import math
from typing import NamedTuple, cast

import numpy as np

from flows._core.map_system import Measurement, Residuals
from flows._core.records import History
from flows._numbers.algebra import StepBound, Unresolved
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import FLOAT_DIGITS, Flat, Number, Stack
from flows._sdp import neighbours, record
from flows._sdp.data import Data
from flows._sdp.factored import LOST_SLACK, FactoredPoint
from flows._sdp.newton import MatrixDirection, Target, checked_search
from flows._sdp.points import InfeasiblePoint, Point, Triple, as_written, triple
from flows._sdp.record import Optimality

_NOISY_STEPS = 12
"""A solver's rule may go on this long through rounding, as solvers do: optimality speaks for
itself, though a jam would not."""
_CHECKS_PER_STEP = 3
"""Such a step checks a point and two directions."""
_NOISE_LIMIT = 1e-3
"""The share of the least eigenvalues, or of a step, that rounding may change in float64."""
_TIE = 1e-7
"""Estimates of the two sides' rates that are this near may be in the wrong order."""
_LEFT_AT_A_JAM = 10
"""In units of the jam rule's tolerance, which is only an estimate of what is left to go."""
_SAFE_SIZE = 1e150


class _Exact(enum.Enum):
    """Which rates of a move get every digit. The others are estimates, good to eight."""

    NEITHER = enum.auto()
    BINDING = enum.auto()
    BOTH = enum.auto()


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

    def __init__(self, here: _Iterate, change: Triple, exact: _Exact) -> None:
        self.here = here
        self.change = change
        self.exact = exact

    @functools.cached_property
    def _step_bounds(self) -> tuple[StepBound, StepBound]:
        return self.here.step_bounds(self.change)

    def relative(self) -> list[list[Stack]]:
        return [each.relative for each in self._step_bounds]

    @functools.cached_property
    def rates(self) -> tuple[float, float]:
        bounds = self._step_bounds
        binding = max(each.estimate for each in bounds) * (1 - _TIE)
        cutoffs = {_Exact.NEITHER: math.inf, _Exact.BINDING: binding, _Exact.BOTH: -math.inf}
        primal, dual = (
            each.exact() if each.estimate >= cutoffs[self.exact] else each.estimate
            for each in bounds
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
        X, _, Z = self.here.point
        dX, _, dZ = self.change
        gap = self.here.gap
        return cast(tuple[float, float], (dX @ Z / gap, dZ @ X / gap))

    @functools.cached_property
    def _curvature(self) -> float:
        return cast(float, self.change.X @ self.change.Z / self.here.gap)

    def gap_after(self, primal: float, dual: float) -> float:
        """(X + α_P ΔX) • (Z + α_D ΔZ) over X • Z."""
        primal_slope, dual_slope = self.slopes
        return float(
            1 + primal_slope * primal + dual_slope * dual + self._curvature * primal * dual
        )

    def improves(self) -> tuple[bool, bool]:
        constraints = self.here.constraints
        dX, du, _ = self.change
        return bool(constraints.C @ dX <= 0), bool(constraints.b @ du[constraints.kept] >= 0)


class _Row(NamedTuple):
    point: Point
    optimality: Optimality
    logs: tuple[float, float]
    centrality: float


class ProblemMap:
    """See `MapSystem` and `NewtonMap`."""

    tolerance = 1e-12  # a sum over a matrix has some ten times the rounding of the example's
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
        self.given = problem
        self.direction = direction
        self.name = direction.name
        self.is_built_in = direction.is_built_in
        self.start = triple(start)
        self._written = as_written(start) if xp.digits else None
        self.is_infeasible = isinstance(start, InfeasiblePoint)
        self.centering = centering
        self.gap_tol = gap_tol
        self.xp = xp
        self.algebra = xp.blocks
        self.faces = ("X",) * problem.n + ("Z",) * problem.n

        # A built-in direction keeps whatever blocks it finds. A user's gets those that were given.
        self.problem = problem.refined(self.start.X, self.start.Z) if self.is_built_in else problem
        self._magnitudes = abs(self.problem.A).T.tocsr()

        self.noise_limit = _NOISE_LIMIT
        if xp.digits is not None:  # then a quarter of the digits must be left, up to float64's
            self.noise_limit = min(_NOISE_LIMIT, float(xp.eps) ** 0.25 + 10.0**-FLOAT_DIGITS)
        self.patience = 0
        self._noisy = 0

    def _at(self, point: Triple) -> _Iterate:
        own = Triple(*map(self.algebra.array, point))
        return _Iterate(self.problem, own, self.algebra, self.is_infeasible)

    def initial(self) -> _Iterate:
        X, u, Z = self._written or self.start
        X = X[self.problem.origin]
        Z = Z[self.problem.origin]
        if not self.is_infeasible and self.xp.digits is not None:  # (4) must hold to every digit
            constraints = self.problem.constraints_in(self.algebra, exact=False)
            Z = constraints.C - constraints.adjoint(self.algebra.array(u))
        return self._at(Triple(X, u, Z))

    def _require_accuracy(self, sound: bool, complaint: str) -> None:
        """Count a result that rounding has spoilt, and stop once the patience is used up."""
        if not sound:
            self._noisy += 1
            if self._noisy > self.patience:
                raise Unresolved(complaint)

    def measure(self, state: _Iterate) -> Measurement:
        self._require_accuracy(state.rounding <= self.noise_limit, self.unresolved)
        optimal = self._meets_residuals(state) if self.is_infeasible else self._meets_gap(state)
        return Measurement(state.gap, optimal, *state.logs, certain=not self._noisy)

    def _meets_gap(self, state: _Iterate) -> bool:
        now = state.optimality
        allowed = self.gap_tol * (1 + abs(now.primal_objective))
        if not state.gap <= allowed:
            return False
        # On the constraints, C • X − bᵀu = X • Z.
        if self.xp.digits is None and abs(now.apart - now.gap) > allowed:
            raise Unresolved("the iterates have drifted off the constraints by more than the gap")
        return True

    def _meets_residuals(self, state: _Iterate) -> bool:
        """Or else the iterate may show that there is no feasible point of any sensible size."""
        if state.optimality.error() <= self.gap_tol:
            return True
        bound = record.size_of(self.start) / min(self.gap_tol or 1e-100, 1e-7)
        if why := record.infeasibility(self.problem, state.optimality, bound):
            raise why
        return False

    def rounding(self, state: _Iterate) -> Number:
        return state.rounding**0.5  # the Schur complement is worse conditioned than X and Z

    def _move_towards(self, state: _Iterate, target: Target, exact: _Exact) -> Move:
        change, miss = checked_search(self.direction, state, target)
        complaint = f"the {self.name} system is too ill-conditioned to solve"
        self._require_accuracy(miss <= self.noise_limit**2, complaint)
        return Move(state, change, exact)

    def move(self, state: _Iterate, separate: bool = True) -> Move:
        exact = _Exact.BOTH if separate else _Exact.BINDING
        move = self._move_towards(state, Target(self.centering), exact)

        # ΔZ = −Σ ΔuᵢAᵢ may cancel to less than its rounding, which Z⁻¹ then magnifies.
        terms = self.problem.layout.stacks(self._magnitudes @ abs(move.change.u.astype(float)))
        noise = self.algebra.eps * max(
            (Z.inverse_diagonal * each.diagonal(axis1=1, axis2=2)).max()
            for Z, each in zip(state.Z, terms, strict=True)
        )
        self._require_accuracy(noise <= self.noise_limit * max(*move.rates, 1), self.unresolved)
        return move

    def newton_move(
        self, state: _Iterate, centering: float, predictor: Move | None = None, share: float = 1.0
    ) -> Move:
        self.patience = _CHECKS_PER_STEP * _NOISY_STEPS
        target = Target(centering, predictor.change if predictor else None, share)
        return self._move_towards(state, target, _Exact.NEITHER)

    def residuals(self, state: _Iterate) -> Residuals:
        now = state.optimality
        largest = tuple(float(abs(each.astype(float)).max()) for each in state.residuals)
        return Residuals(
            now.gap / self.problem.n, (now.primal_residual, now.dual_residual), largest
        )

    def advance(
        self, state: _Iterate, move: Move, fraction: Number, primal_rate: Number, dual_rate: Number
    ) -> tuple[_Iterate, Number]:
        X, u, Z = state.point
        dX, du, dZ = move.change
        primal = self.xp.number(fraction) / primal_rate
        dual = self.xp.number(fraction) / dual_rate
        # Each side's motion is its relative change of the gap, plus that of its own entries.
        motion = primal * (self.xp.abs(move.slopes[0]) + self._size(dX) / self._size(X))
        motion += dual * (self.xp.abs(move.slopes[1]) + self._size(dZ) / self._size(Z))
        return self._at(Triple(X + dX * primal, u + du * dual, Z + dZ * dual)), motion

    def point(self, state: _Iterate) -> Point:
        return self._in_given_blocks(state.floats)

    def _in_given_blocks(self, point: Triple) -> Point:
        X, Z = np.zeros((2, self.given.layout.length))
        X[self.problem.origin] = point.X
        Z[self.problem.origin] = point.Z
        kind = InfeasiblePoint if self.is_infeasible else Point
        return kind(self.given.layout, X, point.u, Z)

    def neighbours(self, state: _Iterate, error: float) -> list[tuple[Point, Point]]:
        # At a jam the point has `tolerance` left to go, however many digits it has.
        share = max(error * float(state.rounding), _LEFT_AT_A_JAM * self.tolerance)
        pairs = neighbours.within_error(self.problem, state.floats, state.floats, share, share)
        return [(self._in_given_blocks(one), self._in_given_blocks(other)) for one, other in pairs]

    def in_full(self, state: _Iterate) -> tuple[Triple, float]:
        """The point with every digit, in the given blocks; and the tolerance that it meets."""
        own = Triple(*map(self.algebra.exported, state.point))
        X, Z = np.full((2, self.given.layout.length), 0 * own.X[0])
        X[self.problem.origin] = own.X
        Z[self.problem.origin] = own.Z
        return Triple(X, own.u, Z), state.optimality.error()

    def kept(self, state: _Iterate) -> _Row:
        primal, dual = state.logs
        return _Row(
            self.point(state), state.optimality, (min(primal), min(dual)), state.centrality()
        )

    def record(self, rows: list[_Row]) -> tuple[History, list[Point]]:
        points, optimalities, logs, centrality = zip(*rows, strict=True)
        history = record.columns(self.given, optimalities, np.array(logs), np.array(centrality))
        return history, list(points)

    def _size(self, flat: Flat) -> Number:
        """With every digit only if the motion is to show whether a direction keeps its own."""
        rounded = abs(flat.astype(float)).max()
        return (
            float(rounded)
            if self.is_built_in and 1 / _SAFE_SIZE < rounded < _SAFE_SIZE
            else abs(flat).max()
        )
