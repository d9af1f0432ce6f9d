"""The long-step map on the example, carried as (y − x, log(xy − 1), artanh u).

A step α multiplies det X = xy − 1 by (1 + αμ₁)(1 + αμ₂), where the μ are the eigenvalues of X⁻¹ΔX.
Likewise it multiplies 1 − u and 1 + u, the eigenvalues of Z, by 1 + αμ for those of Z⁻¹ΔZ. So no
slack is ever a difference of large numbers, and (16) is α = λ/max(−μ).
"""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self, cast

import numpy as np

from flows._core.errors import FloatOnly, NoDirection, Undefined, float_only
from flows._core.map_system import Measurement
from flows._core.records import History, Moves
from flows._example import formulas, slack_point
from flows._example.charts import BlackBox, PlainChart, PreciseField, Velocity
from flows._example.formulas import Formula
from flows._example.slack_point import SlackPoint, Start, undefined_at, well_inside
from flows._numbers import doubled
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import TINY, Array, Number, Points, Truth
from flows._numbers.doubled import DOUBLED, DoubleDouble
from flows._numbers.floats import NUMPY, Scalars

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


# The map of a user's direction on the example, whose every step is checked against rounding.
#
# A run carries its slacks to full relative accuracy, but the field sees only the rounded x, y and
# u. So each move is computed twice, the second time from a point a few roundings further inside. It
# is resolved if the two agree.

_NOISE_LIMIT = 1e-3
_PRECISE_NOISE_LIMIT = 1e-15
"""The share of a step that rounding may change. With more digits to be had, we ask for more."""
_FIELD_JAM_TOLERANCE = 1e-10
"""In float64, which cannot follow such a field as far into a jam as it can a built-in one."""
_NUDGE = 4
"""In units of rounding: enough to change each of x, y and u."""


class FieldMap(ExampleMap):
    is_built_in = False

    def __init__(
        self, direction: BlackBox, centering: Number | None, gap_tol: Number, xp: Arithmetic
    ):
        super().__init__(centering, gap_tol, xp)
        self.direction = direction
        self.name = direction.name
        self.moves = direction.moves
        self.unresolved = f"rounding x, y and u changes the step of {self.name}, or makes it NaN"
        if xp.digits is None:
            self.tolerance = _FIELD_JAM_TOLERANCE
            self.noise_limit = _NOISE_LIMIT
            self.eps = direction.rounding_on_example()
        else:
            self.noise_limit = _PRECISE_NOISE_LIMIT

    def _resolution(self) -> tuple[float, float]:
        """Return the relative rounding of the point that the field sees, and of what it returns."""
        return self.xp.eps, self.eps

    def _changes(
        self, slacks: SlackPoint, x: Number, y: Number, nudge: Number
    ) -> tuple[Number, ...]:
        """Return Δx, Δy, Δu, Δy − Δx and xΔy + yΔx."""
        xp = self.xp
        dx, dy, du = self._field(x * (1 + nudge), y * (1 + nudge), slacks.u * (1 - nudge))
        # Lanes leave such a start to a single run, which can say why it stops.
        is_undefined = isinstance(xp, Scalars) and not xp.abs(dx + dy + du) < math.inf
        if is_undefined and well_inside(x, y, slacks.u, xp.eps):
            raise NoDirection(undefined_at(self.name, x, y, slacks.u))
        return dx, dy, du, dy - dx, y * dx + x * dy

    def _move_at(self, slacks: SlackPoint, x: Number, y: Number) -> ExampleMove:
        xp = self.xp
        of_point, of_field = self._resolution()

        def velocities(nudge: Number) -> Velocities:
            dx, dy, du, dd, dP = self._changes(slacks, x, y, nudge)
            return Velocities(dx, dy, dd, dP / slacks.P, du / slacks.w)

        here = velocities(0)
        move = self._move(slacks, x, y, here)
        nudged = self._move(slacks, x, y, velocities(_NUDGE * of_point))

        # Even at an exact point, the two terms of xΔy + yΔx are rounded, and they nearly cancel.
        noise = of_field * (xp.abs(y * here.dx) + xp.abs(x * here.dy)) / slacks.P
        for first, second in zip(_unordered(move, xp), _unordered(nudged, xp), strict=True):
            noise = noise + xp.abs(first - second)
        size = move.primal_rate + move.dual_rate
        return move._replace(resolved=(noise <= self.noise_limit * size) | (size == 0))

    def _field(self, x: Number, y: Number, u: Number) -> Sequence[Number]:
        if self.xp.digits is None:
            return self.direction.velocity(x, y, u, self.centering, self.xp)
        if self._precise_field is None:
            raise FloatOnly(float_only(self.name))
        try:
            return self._precise_field(x, y, u, self.xp)
        except Undefined:
            return [self.xp.number(math.nan)] * 3

    @functools.cached_property
    def _precise_field(self) -> PreciseField | None:
        return self.direction.precise_field(self.centering, self.xp.digits or 0)


def _unordered(move: ExampleMove, xp: Arithmetic) -> tuple[Number, ...]:
    """Return the spectrum in a form that does not depend on the order of the primal pair."""
    first, second, upper, lower = move.spectrum
    return first + second, xp.abs(first - second), upper, lower


# Lanes of a user's direction whose field is evaluated with twice the digits.
#
# A run carries its slacks to full relative accuracy; only the field loses them, by way of a rounded
# x, y and u. So the field alone needs the extra digits.


def _point(slacks: SlackPoint) -> tuple[DoubleDouble, DoubleDouble, DoubleDouble]:
    """Return (x, y, u) from the slacks: the larger of x and y is (√(d² + 4xy) + |d|)/2."""
    d = abs(DoubleDouble(slacks.d))
    product = DoubleDouble(slacks.P) + 1.0
    large = (doubled.sqrt(d * d + product * 4.0) + d) * 0.5
    small = product / large
    x = doubled.where(slacks.d >= 0, small, large)
    y = doubled.where(slacks.d >= 0, large, small)
    u = doubled.where(
        slacks.m < slacks.p, 1.0 - DoubleDouble(slacks.m), DoubleDouble(slacks.p) - 1.0
    )
    return x, y, u


def _changes(
    field: Velocity, slacks: SlackPoint, centering: Number | None, nudge: Number
) -> tuple[Number, ...]:
    """Return Δx, Δy, Δu, Δy − Δx and xΔy + yΔx, each rounded only at the end."""
    x, y, u = _point(slacks)
    if nudge:
        x, y, u = x + x * nudge, y + y * nudge, u - u * nudge
    dx, dy, du = cast(list[DoubleDouble], field(x, y, u, centering, DOUBLED))  # type: ignore[arg-type]
    return tuple(each.high for each in (dx, dy, du, dy - dx, y * dx + x * dy))


class DoubledChart(PlainChart):
    eps = DOUBLED.eps

    def velocity(self, state: tuple[Number, ...], slacks: SlackPoint) -> tuple[Number, ...]:
        _, _, du, dd, dP = _changes(self.field, slacks, self.centering, 0)
        return dd, dP, -du, du, 1 + 0 * slacks.d


class DoubledMap(FieldMap):
    def _resolution(self) -> tuple[float, float]:
        return DOUBLED.eps, DOUBLED.eps

    def _changes(
        self, slacks: SlackPoint, x: Number, y: Number, nudge: Number
    ) -> tuple[Number, ...]:
        return _changes(self.direction.velocity, slacks, self.centering, nudge)
