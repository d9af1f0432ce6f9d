"""The long-step map on a general problem, in float64 or arbitrary precision."""

import functools
from typing import NamedTuple

import numpy as np

from flows._core.map_system import Measurement
from flows._core.records import History
from flows._numbers.algebra import Unresolved
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Number
from flows._sdp import record
from flows._sdp.data import Data
from flows._sdp.newton import MatrixDirection, checked_search
from flows._sdp.points import Point, Triple, triple
from flows._sdp.state import LOST_SLACK, Interior


class Move(NamedTuple):
    primal_rate: Number
    dual_rate: Number
    resolved: bool
    change: Triple


class _Iterate(Interior):
    @functools.cached_property
    def log_slacks(self) -> tuple[list[float], list[float]]:
        primal, dual = (self.algebra.log(side).tolist() for side in self.slacks())
        return primal, dual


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
        self.problem, self.direction, self.start = problem, direction, triple(start)
        self.centering, self.gap_tol = centering, gap_tol
        self.trusted, self.name = direction.trusted, direction.name
        self.faces = ("X",) * problem.n + ("Z",) * problem.n
        self.xp, self.algebra = xp, xp.blocks
        self.noise_limit = 1e-3 if xp.digits is None else min(1e-3, float(xp.eps) ** 0.25 + 1e-15)

    def initial(self) -> _Iterate:
        X, u, C = map(self.algebra.array, (*self.start[:2], self.problem.C))
        Z = self.start.Z if self.xp.digits is None else C - self.problem.adjoint(u)
        return _Iterate(self.problem, Triple(X, u, Z), self.algebra)

    def measure(self, state: _Iterate) -> Measurement:
        if not state.rounding <= self.noise_limit:
            raise Unresolved(self.unresolved)
        allowed = self.gap_tol * (1 + abs(state.point.X @ self.problem.C))
        optimal = state.gap <= allowed
        if (
            optimal
            and self.xp.digits is None
            and record.objective_error(self.problem, state.point) > allowed
        ):
            raise Unresolved("the iterates have drifted off the constraints by more than the gap")
        return Measurement(state.gap, optimal, *state.log_slacks)

    def rounding(self, state: _Iterate) -> Number:
        return state.rounding**0.5  # the Schur complement is worse conditioned than X and Z

    def move(self, state: _Iterate) -> Move:
        change, miss = checked_search(self.direction, state, self.centering)
        if miss > self.noise_limit**2:
            raise Unresolved(f"the {self.direction.name} system is too ill-conditioned to solve")
        primal, dual = (max(-spectrum.min(), 0 * state.gap) for spectrum in state.spectra(change))
        return Move(primal, dual, True, change)

    def advance(
        self, state: _Iterate, move: Move, fraction: Number, primal_rate: Number, dual_rate: Number
    ) -> tuple[_Iterate, Number]:
        (X, u, Z), (dX, du, dZ) = state.point, move.change
        primal, dual = fraction / primal_rate, fraction / dual_rate
        moved = Triple(X + dX * primal, u + du * dual, Z + dZ * dual)
        motion = primal * (abs(dX @ Z) / state.gap + abs(dX).max() / abs(X).max())
        motion += dual * (abs(dZ @ X) / state.gap + abs(dZ).max() / abs(Z).max())
        return _Iterate(self.problem, moved, self.algebra), motion

    def point(self, state: _Iterate) -> Point:
        return Point(self.problem.layout, *(part.astype(float) for part in state.point))

    def record(self, states: list[_Iterate]) -> tuple[History, list[Point]]:
        points = [Triple(*(part.astype(float) for part in state.point)) for state in states]
        gap = np.array([state.gap for state in states], dtype=float)
        logs = np.array([[min(side) for side in state.log_slacks] for state in states])
        centrality = [state.products().min() * self.problem.n / state.gap for state in states]
        history = record.columns(self.problem, points, gap, logs, np.array(centrality, dtype=float))
        return history, [Point(self.problem.layout, *point) for point in points]
