"""Coordinates in which the example's flows are integrated.

The optimum lies on the boundary, so an error of fixed size in (x, y, u) ends as a false contact.
A chart carries the slacks themselves, and controls their relative error. Its state is a tuple whose
last entry is the time t.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Protocol, TypeAlias

from flows._core.records import Moves
from flows._example import slack_point
from flows._example.formulas import Formula, Rates
from flows._example.slack_point import SlackPoint
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import EPS, TINY, Number, Truth

State: TypeAlias = tuple[Number, ...]
Velocity: TypeAlias = Callable[
    [Number, Number, Number, Number | None, Arithmetic], Sequence[Number]
]

PreciseField: TypeAlias = Callable[[Number, Number, Number, Arithmetic], Sequence[Number]]

SLIDING_SIZE, SLIDING_SPEED = 100, 1e3
"""A flow slides along the boundary while a slack's size and speed are within these multiples of
`floor`: it is then following a slack that has fallen below rounding, not crossing."""
ESCAPE = 1e18
"""A gap past which a user's field has run off to infinity."""
_FLOOR_IN_ROUNDINGS = 40
"""The rounding errors of the steps of a whole run, added up, stay below so many."""
_NEAR, _FAR, _MOST_SLOWING = 4, 400, 30
"""A speed is compared at these two multiples of `floor`. One that is in proportion to the slack,
and so never brings it to zero, falls 100-fold between them; one like its root, only 10-fold."""


class BlackBox(Protocol):
    """A user's direction, of which only the values are known. `UsersKind` explains each member."""

    name: str
    moves: Moves

    @property
    def velocity(self) -> Velocity: ...
    def rounding_on_example(self) -> float: ...
    def precise_field(self, centering: Number | None, digits: int) -> PreciseField | None: ...


class Chart(ABC):
    signed: tuple[int, ...] = ()
    """Which of the slacks P, m, p can pass through zero in this chart."""
    longest_step = 16.0
    """The longest step in the chart's parameter, which keeps a trial stage from overflowing."""
    gap_only_falls = True
    moves: Moves = "both"
    d: Number
    centering: Number | None
    xp: Arithmetic

    @abstractmethod
    def initial(self, slacks: SlackPoint) -> State: ...
    @abstractmethod
    def slacks(self, state: State) -> SlackPoint: ...
    @abstractmethod
    def velocity(self, state: State, slacks: SlackPoint) -> State: ...
    @abstractmethod
    def atol(self, slacks: SlackPoint, rtol: Number) -> State: ...
    @abstractmethod
    def gap_margin(self, slacks: SlackPoint, gap_tol: Number) -> Number:
        """Positive while more than the tolerance is left to go, and about linear along the flow."""

    @abstractmethod
    def gap_slope(self, slacks: SlackPoint, velocity: State) -> Number:
        """Return the derivative of `gap_margin`."""

    @abstractmethod
    def log_slacks(self, state: State, slacks: SlackPoint) -> State: ...

    def velocity_with_tau(self, state: State) -> State:
        """Return the velocity of a state that has τ appended."""
        slacks = self.slacks(state)
        velocity = self.velocity(state, slacks)
        return *velocity, velocity[-1] / slacks.S

    def atol_at(self, state: State, atol: State) -> State:
        """Convert what `atol` gave at the start to the units of a later state."""
        return atol

    def floor(self, slacks: SlackPoint) -> Number:
        """Return the error in a slack that rounding alone may cause."""
        return 0 * slacks.d

    def crosses(self, state: State, face: int, floor: Number) -> Truth:
        """Say whether the field, and not its rounding, leads out through a face from `state`."""
        return True


class LogChart(Chart):
    """(log(d/d₀), log P, artanh u, t), for the built-in flows that stay inside.

    All four are asymptotically linear, so steps grow near the optimum. The parameter is not t but
    runs faster where artanh u does: near (1, 1, −1), and where NT turns a corner within 1e-13 of t.
    """

    def __init__(self, formula: Formula, d: Number, centering: Number | None, xp: Arithmetic):
        self.formula = formula
        self.moves = formula.moves
        self.d = d
        self.centering = centering
        self.xp = xp

    def initial(self, slacks: SlackPoint) -> State:
        zero = 0 * slacks.d
        return zero, self._slack_coordinate(slacks), slack_point.artanh(slacks.u, self.xp), zero

    def slacks(self, state: State) -> SlackPoint:
        m, p, u = slack_point.dual_slacks(state[2], self.xp)
        d = self.d * self.xp.exp(state[0])
        return slack_point.from_slacks(d, self._slack(state[1], m), m, p, u, self.xp)

    def velocity(self, state: State, slacks: SlackPoint) -> State:
        rates = self.formula.rates(slacks, self.centering, self.xp)
        pace = 1 / self.xp.sqrt(1 + rates.v * rates.v)  # dt over d(parameter)
        slack = self._slack_velocity(state[1], slacks, rates)
        return rates.d * pace, slack * pace, rates.v * pace, pace

    def atol(self, slacks: SlackPoint, rtol: Number) -> State:
        return rtol, rtol, rtol, rtol

    def gap_margin(self, slacks: SlackPoint, gap_tol: Number) -> Number:
        return self.xp.log(self.xp.abs(slacks.to_go(self.moves)) / gap_tol)

    def gap_slope(self, slacks: SlackPoint, velocity: State) -> Number:
        # The logarithm of the gap falls at the rate 1 − σ in t.
        return velocity[-1] * (-1 if self.centering is None else self.centering - 1)

    def log_slacks(self, state: State, slacks: SlackPoint) -> State:
        return state[1], *slack_point.log_dual_slacks(state[2], self.xp)

    def _slack_coordinate(self, slacks: SlackPoint) -> Number:
        return self.xp.log(slacks.P)

    def _slack(self, coordinate: Number, m: Number) -> Number:
        return self.xp.exp(coordinate)

    def _slack_velocity(self, coordinate: Number, slacks: SlackPoint, rates: Rates) -> Number:
        return rates.P if self.centering is None else rates.P + rates.push / slacks.P


class DescentChart(LogChart):
    """`LogChart` for a direction without the target σμI, whose gap falls at no steady rate."""

    def gap_slope(self, slacks: SlackPoint, velocity: State) -> Number:
        # gap = s − 2u, and s² = d² + 4P + 4.
        of_s = (slacks.d * slacks.d * velocity[0] + 2 * slacks.P * velocity[1]) / slacks.s
        return (of_s - 2 * slacks.w * velocity[2]) / slacks.to_go(self.moves)


class SignedChart(LogChart):
    """AHO's chart is `LogChart` with P/(1 − u) for log P. That can change sign, or else settles."""

    signed = (0,)

    def atol(self, slacks: SlackPoint, rtol: Number) -> State:
        # det XZ/gap² at the start bounds how small the coordinate is when it is not near a contact.
        return rtol, rtol * 0.01 * slacks.P * slacks.w / (slacks.gap * slacks.gap), rtol, rtol

    def log_slacks(self, state: State, slacks: SlackPoint) -> State:
        log_P = self.xp.log(self.xp.maximum(slacks.P, 0))
        return log_P, *slack_point.log_dual_slacks(state[2], self.xp)

    def _slack_coordinate(self, slacks: SlackPoint) -> Number:
        return slacks.P / slacks.m

    def _slack(self, coordinate: Number, m: Number) -> Number:
        return coordinate * m

    def _slack_velocity(self, coordinate: Number, slacks: SlackPoint, rates: Rates) -> Number:
        # (P/m)′ = P′/m + (P/m)·u′/m, and u′/m = (1 + u)v′.
        return coordinate * (rates.P + slacks.p * rates.v) + rates.push / slacks.m


class PlainChart(Chart):
    """(d, P, 1 − u, 1 + u, t), for a user's field: any slack may reach zero, in any way."""

    signed = (0, 1, 2)
    longest_step = 1e12  # no limit: a field may rest for as long as it likes
    gap_only_falls = False
    eps = EPS

    def __init__(self, direction: BlackBox, d: Number, centering: Number | None, xp: Arithmetic):
        self.direction = direction
        self.field = direction.velocity
        self.moves = direction.moves
        self.rounding = direction.rounding_on_example()
        """The relative error of the field's values."""
        self.d = d
        self.centering = centering
        self.xp = xp

    def initial(self, slacks: SlackPoint) -> State:
        return slacks.d, slacks.P, slacks.m, slacks.p, 0 * slacks.d

    def slacks(self, state: State) -> SlackPoint:
        d, P, m, p = state[:4]
        u = self.xp.where(m < p, 1 - m, p - 1)  # from the smaller slack, which is the more accurate
        return slack_point.from_slacks(d, P, m, p, u, self.xp)

    def velocity(self, state: State, slacks: SlackPoint) -> State:
        xp = self.xp
        x, y = slack_point.primal_entries(slacks, xp)

        def just_inside() -> Sequence[Number]:
            """Return the field at the nearest point that is inside by a few roundings."""
            lift = xp.sqrt((1 + xp.maximum(slacks.P, 8 * EPS)) / xp.abs(1 + slacks.P))
            inside = -xp.maximum(-xp.maximum(slacks.u, 2 * EPS - 1), 2 * EPS - 1)
            return self._field(x * lift, y * lift, inside)

        # A trial stage may be outside, where the field may be undefined.
        dx, dy, du = self._field(x, y, slacks.u)
        total = dx + dy + du
        is_undefined = total - total != 0  # so for NaN and for infinity, in any arithmetic
        dx, dy, du = xp.unless(is_undefined, (dx, dy, du), just_inside)
        return dy - dx, y * dx + x * dy, -du, du, 1 + 0 * slacks.d

    def atol(self, slacks: SlackPoint, rtol: Number) -> State:
        floor = self.floor(slacks)
        return rtol, floor / 20, 2 * self.eps, 2 * self.eps, rtol

    def floor(self, slacks: SlackPoint) -> Number:
        x, y = slack_point.primal_entries(slacks, self.xp)
        dx, dy, _ = self._field(x, y, slacks.u)
        # The two terms of xΔy + yΔx cancel; the field's speed divides out over a whole run.
        terms = (self.xp.abs(y * dx) + self.xp.abs(x * dy)) / (1 + slacks.P)
        speed = 1 + (self.xp.abs(dx) + self.xp.abs(dy)) / slacks.s
        return _FLOOR_IN_ROUNDINGS * (self.eps + self.rounding * (terms / speed))

    def crosses(self, state: State, face: int, floor: Number) -> Truth:
        def speed(slack: Number) -> Number:
            moved = (*state[: 1 + face], slack, *state[2 + face :])
            return -self.velocity(moved, self.slacks(moved))[1 + face]

        return _MOST_SLOWING * speed(_NEAR * floor) > self.xp.abs(speed(_FAR * floor))

    def gap_margin(self, slacks: SlackPoint, gap_tol: Number) -> Number:
        return slacks.to_go(self.moves) - gap_tol

    def gap_slope(self, slacks: SlackPoint, velocity: State) -> Number:
        # gap = s − 2u, and s² = d² + 4P + 4.
        return (slacks.d * velocity[0] + 2 * velocity[1]) / slacks.s - 2 * velocity[3]

    def log_slacks(self, state: State, slacks: SlackPoint) -> State:
        return tuple(
            self.xp.log(self.xp.maximum(slack, 0)) for slack in (slacks.P, slacks.m, slacks.p)
        )

    def _field(self, x: Number, y: Number, u: Number) -> Sequence[Number]:
        return self.field(x, y, u, self.centering, self.xp)


class GapScaledChart(PlainChart):
    """P and 1 − u over the factor by which the gap has fallen, for lanes of a user's scaling.

    Both then settle near the optimum, so steps grow, as they do in a `LogChart`.
    """

    longest_step = 4.0  # a longer one would leave the range in which Dopri8 is stable
    gap_only_falls = True
    gap_margin = LogChart.gap_margin
    gap_slope = LogChart.gap_slope

    def _fallen(self, state: State) -> Number:
        """Return e^(−(1 − σ)t), the factor by which the gap has fallen."""
        return self.xp.exp(-self._rate() * state[-1])

    def _rate(self) -> Number:
        return 1 if self.centering is None else 1 - self.centering

    def _plain(self, state: State) -> State:
        fallen = self._fallen(state)
        return state[0], state[1] * fallen, state[2] * fallen, *state[3:]

    def slacks(self, state: State) -> SlackPoint:
        return super().slacks(self._plain(state))

    def velocity(self, state: State, slacks: SlackPoint) -> State:
        dd, dP, dm, *rest = super().velocity(state, slacks)
        # (P·e^(rt))′ = (P′ + rP)·e^(rt)
        grown = 1 / self._fallen(state)
        rate = self._rate()
        return dd, (dP + rate * slacks.P) * grown, (dm + rate * slacks.m) * grown, *rest

    def atol_at(self, state: State, atol: State) -> State:
        fallen = self._fallen(state)
        return atol[0], atol[1] / fallen, atol[2] / fallen, *atol[3:]

    def crosses(self, state: State, face: int, floor: Number) -> Truth:
        plain = PlainChart(self.direction, self.d, self.centering, self.xp)
        return plain.crosses(self._plain(state), face, floor)


def error_scales(scales: State, before: SlackPoint, after: SlackPoint, chart: Chart) -> State:
    """Return how large the first len(scales) slacks have been, while their old errors matter.

    Errors in det XZ = P(1 − u²) die out with the square of the gap, and no faster. A one-sided
    method shrinks only one of the two factors, as it does the error of its objective.
    """
    xp, moves = chart.xp, chart.moves
    decay = (after.to_go(moves) / before.to_go(moves)) ** (2 if moves == "both" else 1)

    def kept(cofactor_before: Number, cofactor_after: Number) -> Number:
        """Return the share of an error in one factor of det XZ that the other factor leaves."""
        growth = (xp.abs(cofactor_after) + TINY) / (decay * xp.abs(cofactor_before) + TINY)
        return 1 / xp.maximum(growth, 1)

    primal = kept(before.w, after.w)
    dual = kept(before.P, after.P)
    return tuple(
        xp.maximum(scale * share, after.slack(face))
        for face, (scale, share) in enumerate(zip(scales, (primal, dual, dual), strict=False))
    )
