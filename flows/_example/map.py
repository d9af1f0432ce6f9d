"""The long-step map on the example, carried as (y − x, log(xy − 1), artanh u).

A step α multiplies det X = xy − 1 by (1 + αμ₁)(1 + αμ₂), where the μ are the eigenvalues of X⁻¹ΔX.
Likewise it multiplies 1 − u and 1 + u, the eigenvalues of Z, by 1 + αμ for those of Z⁻¹ΔZ. So no
slack is ever a difference of large numbers, and (16) is α = λ/max(−μ).
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from flows._core.map_system import Measurement
from flows._core.records import History, Moves
from flows._example import formulas, slack_point
from flows._example.direction import Start
from flows._example.formulas import Formula
from flows._example.slack_point import SlackPoint
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import TINY, Array, Number, Points, Truth
from flows._numbers.floats import NUMPY

_DEEPEST = -640.0
"""Below this log P, float64 cannot hold 1/P, and a move is taken as at this depth. That is exact
for the built-in directions while √P is negligible beside 1 − u², which may itself underflow."""
_LEAST_DUAL_DETERMINANT = 1e-110
"""At that depth √P is 1e-139, which is negligible beside this."""
_JAM_TOLERANCE = 1e-13
"""A few hundred roundings: the limit of a jam is then as accurate as float64 holds it."""


class State(NamedTuple):
    d: Number
    log_P: Number
    v: Number


class ExampleMove(NamedTuple):
    primal_rate: Number
    dual_rate: Number
    resolved: Truth
    spectrum: tuple[Number, ...]  # the eigenvalues of X⁻¹ΔX, then those of Z⁻¹ΔZ
    dd: Number  # Δy − Δx
    primal_speed: Number  # how fast the point moves, relative to its gap
    dual_speed: Number


class Velocities(NamedTuple):
    dx: Number
    dy: Number
    dd: Number  # Δy − Δx
    trace: Number  # of X⁻¹ΔX, which is (xΔy + yΔx)/P
    v: Number  # the rate of artanh u, which is Δu/(1 − u²)


def state_of(x: Number, y: Number, u: Number, xp: Arithmetic) -> State:
    return State(y - x, xp.log(slack_point.primal_slack(x, y, xp)), slack_point.artanh(u, xp))


def slacks_of(state: State, xp: Arithmetic) -> SlackPoint:
    return slack_point.from_slacks(
        state.d, xp.exp(state.log_P), *slack_point.dual_slacks(state.v, xp), xp
    )


def _primal_spectrum(
    x: Number, y: Number, P: Number, dx: Number, dy: Number, trace: Number, xp: Arithmetic
) -> tuple[Number, Number]:
    """Return the eigenvalues of X⁻¹ΔX: the roots of μ² − trace·μ + ΔxΔy/P."""
    root = xp.sqrt(P)
    # Everything is divided by this size first, since its square may overflow.
    size = xp.abs(trace) + (xp.abs(dx) + xp.abs(dy)) / root + TINY
    total = trace / size
    bx = dx / root / size
    by = dy / root / size
    product = bx * by
    # The discriminant is trace² − 4ΔxΔy/P, and also ((yΔx − xΔy)² + 4ΔxΔy)/P². Whatever the sign of
    # ΔxΔy, one of the two forms adds positive terms.
    skew = xp.where(product > 0, (y * bx - x * by) / root, total)
    spread = xp.sqrt(skew * skew + 4 * xp.where(product > 0, product / P, -product))
    large = (total + xp.where(total >= 0, spread, -spread)) / 2
    small = product / xp.where(large == 0, 1, large)
    return large * size, small * size


class ExampleMap(ABC):
    """The example's `MapSystem`. It does not branch on numbers, so that a batch can run it too."""

    faces: tuple[str, ...] = slack_point.FACES
    tolerance = _JAM_TOLERANCE
    scale_free = False
    moves: Moves = "both"
    unresolved: str
    is_built_in = True
    name = ""

    def __init__(self, centering: Number | None, gap_tol: Number, xp: Arithmetic) -> None:
        self.centering = centering
        self.gap_tol = gap_tol
        self.xp = xp
        self.eps = xp.eps
        """The relative error of the direction's values."""
        self.deepest = _DEEPEST if xp.digits is None else -math.inf

    def starting_at(self, start: Start) -> Self:
        self.start = start
        return self

    def initial(self) -> State:
        x, y, u = map(self.xp.number, self.start)
        return state_of(x, y, u, self.xp)

    def measure(self, state: State) -> Measurement:
        slacks = slacks_of(state, self.xp)
        dual = slack_point.log_dual_slacks(state.v, self.xp)
        is_optimal = slacks.to_go(self.moves) <= self.gap_tol
        return Measurement(slacks.gap, is_optimal, (state.log_P,), dual)

    def rounding(self, state: State) -> Number:
        slacks = slacks_of(state, self.xp)
        return self.xp.eps * (slacks.s**2 / slacks.P + 1 / slacks.w)

    def move(self, state: State) -> ExampleMove:
        slacks = slacks_of(
            state._replace(log_P=self.xp.maximum(state.log_P, self.deepest)), self.xp
        )
        move = self._move_at(slacks, *slack_point.primal_entries(slacks, self.xp))
        in_range = (state.log_P > self.deepest) | self._ignores_depth(slacks)
        finite = move.primal_rate + move.dual_rate < np.inf
        return move._replace(resolved=move.resolved & finite & in_range)

    @abstractmethod
    def _move_at(self, slacks: SlackPoint, x: Number, y: Number) -> ExampleMove: ...

    def _ignores_depth(self, slacks: SlackPoint) -> Truth:
        return False

    def _move(
        self, slacks: SlackPoint, x: Number, y: Number, velocities: Velocities
    ) -> ExampleMove:
        xp = self.xp
        dx, dy, dd, trace, v = velocities
        first, second = _primal_spectrum(x, y, slacks.P, dx, dy, trace, xp)
        upper = -slacks.p * v  # −Δu/(1 − u)
        lower = slacks.m * v  # Δu/(1 + u)
        # Near the optimum x + y is within the gap of its limit, and y − x within the root of it.
        to_go = slacks.to_go(self.moves)
        primal_speed = xp.abs(dx + dy) / to_go
        primal_speed = primal_speed + xp.abs(dd) / (xp.abs(slacks.d) + xp.sqrt(to_go))
        return ExampleMove(
            primal_rate=xp.maximum(xp.maximum(-first, -second), 0),
            dual_rate=xp.maximum(-upper, -lower),
            resolved=first == first,  # not NaN
            spectrum=(first, second, upper, lower),
            dd=dd,
            primal_speed=primal_speed,
            dual_speed=2 * xp.abs(slacks.w * v) / to_go,
        )

    def advance(
        self,
        state: State,
        move: ExampleMove,
        fraction: Number,
        primal_rate: Number,
        dual_rate: Number,
    ) -> tuple[State, Number]:
        xp = self.xp
        first, second = (fraction * (mu / primal_rate) for mu in move.spectrum[:2])
        upper, lower = (fraction * (mu / dual_rate) for mu in move.spectrum[2:])
        # These are the αμ. artanh u changes by ½ log((1 + lower)/(1 + upper)). The larger over
        # the smaller keeps the relative accuracy of a u near 0, and of a slack that leaps.
        shift = xp.log1p(xp.abs(lower - upper) / (1 - xp.maximum(-lower, -upper))) / 2
        moved = State(
            state.d + fraction * (move.dd / primal_rate),
            state.log_P + xp.log((1 + first) * (1 + second)),
            state.v + xp.where(lower > upper, shift, -shift),
        )
        return moved, fraction * (move.primal_speed / primal_rate + move.dual_speed / dual_rate)

    def point(self, state: State) -> Points:
        if state == self.initial():
            return np.array(self.start)
        return self._rounded(state)

    def neighbours(self, state: State, error: float) -> list[tuple[Points, Points]]:
        def moved(entry: int, sign: int) -> Points:
            coordinates = list(state)
            coordinates[entry] += sign * error * self.eps * (1 + self.xp.abs(state[entry]))
            return self._rounded(State(*coordinates))

        return [(moved(entry, 1), moved(entry, -1)) for entry in range(len(state))]

    def precise_point(self, state: State, nudge: Number) -> Points:
        slacks = slacks_of(state, self.xp)
        x, y = slack_point.primal_entries(slacks, self.xp)
        return np.array([x + 3 * x * nudge, y + 2 * y * nudge, slacks.u - slacks.u * nudge])

    def _rounded(self, state: State) -> Points:
        slacks = slacks_of(state, self.xp)
        return np.array([*slack_point.primal_entries(slacks, self.xp), slacks.u], dtype=float)

    def kept(self, state: State) -> State:
        return state

    def record(self, states: list[State], last: State | None) -> tuple[History, Array]:
        state = State(*np.array(states, dtype=float).T)
        log_slacks = (state.log_P, *slack_point.log_dual_slacks(state.v, NUMPY))
        history = slack_point.columns(slacks_of(state, NUMPY), log_slacks, self.moves)
        return history, slack_point.path_from(self.start, history)


class FormulaMap(ExampleMap):
    """The map of a built-in direction."""

    unresolved = "xy - 1 is too small for its exponent range"

    def __init__(self, formula: Formula, centering: Number | None, gap_tol: Number, xp: Arithmetic):
        super().__init__(centering, gap_tol, xp)
        self.formula = formula
        self.moves = formula.moves
        self.scale_free = centering is None and formula.scale_free

    def _move_at(self, slacks: SlackPoint, x: Number, y: Number) -> ExampleMove:
        rates = self.formula.rates(slacks, self.centering, self.xp)
        dx, dy, _ = formulas.velocity(rates, slacks, x, y)
        trace = rates.P + rates.push / slacks.P
        return self._move(slacks, x, y, Velocities(dx, dy, slacks.d * rates.d, trace, rates.v))

    def _ignores_depth(self, slacks: SlackPoint) -> Truth:
        return slacks.w > _LEAST_DUAL_DETERMINANT
