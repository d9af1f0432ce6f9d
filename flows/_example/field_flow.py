"""The flow of a user's field on the example, which may turn undefined or stiff."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import TypeAlias, cast

import numpy as np

from flows._core.endings import Ending, Verdict
from flows._core.flow_system import CHATTER, FlowSettings, SolverStep, Stop
from flows._example import slack_point
from flows._example.charts import PlainChart, PreciseField
from flows._example.flow import ExampleFlow, T, UsersDirection
from flows._example.jam import Velocity, exponent_of, resolved_depth, steps_to_contact
from flows._example.slack_point import Start, undefined_at, well_inside
from flows._numbers import zeros
from flows._numbers.arithmetic import Unresolved
from flows._numbers.arrays import Array, Number
from flows._numbers.floats import FLOAT
from flows._numbers.multiprecision.precise import precise
from flows._numbers.rest_points import singularity_along

# Keeping a user's field on a plane x = x₀, y = y₀ or u = u₀ that it never leaves.
#
# In (x, y, u) a coordinate whose velocity is exactly 0 would stay as it is. A chart mixes the
# coordinates, and puts an error into that one, which a field that repels from the plane magnifies.
# So close to such a plane, a velocity that leads away from it is reversed. That leaves the true
# flow as it is, and makes the error die out.

AnyField: TypeAlias = Callable[..., Sequence[Number]]
"""A field takes x, y and u as its first arguments."""

_CLOSE = 1e-6
"""A point is on a plane within this relative distance, which is above the chart's error and the
differences that make a solver's Jacobian."""


def held_on_planes(field: AnyField, start: Start, first_velocity: Sequence[Number]) -> AnyField:
    """Return the field, held on each plane through the start along which it sets out."""
    still = [axis for axis, speed in enumerate(first_velocity) if speed == 0]
    if not still:
        return field

    def held(x: float, y: float, u: float, *more: object) -> Sequence[Number]:
        point = x, y, u
        velocity = list(field(*point, *more))
        close = [k for k in still if abs(point[k] - start[k]) < _CLOSE * (1 + abs(start[k]))]
        leaving = [k for k in close if (point[k] - start[k]) * velocity[k] > 0]
        if not leaving:
            return velocity

        # 0 * x makes the start's coordinate the same kind of number as the others.
        on_the_planes = [0 * x + start[k] if k in close else point[k] for k in range(len(point))]
        true_velocity = field(*on_the_planes, *more)
        if all(true_velocity[k] == 0 for k in close):
            for k in leaving:
                velocity[k] = -velocity[k]
        return velocity

    return held


_SLACKS = slice(1, 4)
"""Where a state of the `PlainChart` has xy − 1, 1 − u and 1 + u."""
_UPPER, _LOWER = 2, 3
_STIFF_DIGITS = 50
_PRECISE_ATOL = 1e-24
"""With `_STIFF_DIGITS` a field resolves a slack of this size, and has half its digits to spare."""
_ROUNDING_ALLOWANCE = 300
"""Without them, Newton's iteration settles only at so many times the usual absolute tolerance."""
_DIFFERENCE_WIDTH = 1e-7
"""The relative width of a forward difference is best near √eps."""
_LEAST_SCALE, _LEAST_PRECISE_SCALE = 1e-3, 1e-12
"""A smaller slack is moved as if it had this size, so that the field can see the move."""
_WELL_INSIDE = 1e-4
_STIFF_STEP = 2
"""A step times the field's fastest rate. Accuracy alone keeps it below 1, and stability below 6."""
_STALLED = 1e-6
"""A step shorter than this share of the time so far has been cut by a jump in the field."""
_NEAR_A_FACE, _LEAST_TO_TRY = 1e-3, 1e-10
_DEEPEST, _DEEPEST_WITH_DIGITS = 30, 1e-32
"""The slack to which a tangential contact is followed: in units of its rounding, and absolutely."""
_CONVINCING = 1e-7
"""A power law that noise hides above this slack has not been seen over enough decades."""
_INSTANT = 1e-12
"""A step below this share of the time so far, some thousand roundings of it, is an instant."""
_BLOWN_UP = 1e6
"""A solver that fails at so many times the starting speed has met a singularity."""


class FieldFlow(ExampleFlow):
    def __init__(self, direction: UsersDirection, start: Start, settings: FlowSettings) -> None:
        super().__init__(direction, start, settings)
        self.field = direction
        first_velocity = direction.velocity(*start, settings.centering, FLOAT)
        self._held = functools.partial(held_on_planes, start=start, first_velocity=first_velocity)
        chart = cast(PlainChart, self.chart)
        chart.field = self._held(chart.field)
        self.jacobian = self._differences
        self._precise_field: PreciseField | None = None
        self._reached = self.start
        self._last_duration = math.inf
        self._undefined: Array | None = None
        """A state ahead of the flow at which the field was not finite."""
        self._to_try = [_NEAR_A_FACE] * 3
        """For each slack, the size below which it is next tried for a tangential contact."""
        self._contact: Stop | None = None

    def velocity(self, state: Array) -> Array:
        velocity = super().velocity(state)
        if not np.isfinite(velocity).all() and np.isfinite(state).all():
            self._undefined = state.copy()
        return velocity

    def velocity_as_written(self, state: Array) -> Array:
        return np.array(self.array_chart.velocity_with_tau(tuple(state)), float)

    def watch_boundary(self, step: SolverStep) -> Stop | None:
        self._reached = step.last
        self._last_duration = step.last[T] - step.first[T]
        if self._undefined is not None and self._undefined[T] < step.last[T]:
            self._undefined = None  # only a wild trial stage: the flow has gone past it
        if self._contact is not None:
            return self._contact if step.end == self._contact.at else None
        return super().watch_boundary(step)

    def seems_stiff(self, step: SolverStep) -> bool:
        """Say whether the steps are many for stiffness, and not for a winding flow's accuracy."""
        if self.least_slack(step.last) < _WELL_INSIDE:
            return True
        with np.errstate(all="ignore"):
            jacobian = self._differences(step.last)
        if not np.isfinite(jacobian).all():
            return True
        rate = abs(np.linalg.eigvals(jacobian)).max()
        is_stalled = step.end - step.start < _STALLED * step.end
        return bool(is_stalled or rate * (step.end - step.start) > _STIFF_STEP)

    def last_steps(self, step: SolverStep) -> list[SolverStep]:
        """Try each slack for a tangential contact, once when it is small and again further on."""
        if self.settings.boundary_tol or self.contacts.doubt(math.inf):
            return []
        for face, entry in enumerate(range(_SLACKS.start, _SLACKS.stop)):
            slack = step.last[entry]
            is_alone = slack < _NEAR_A_FACE * np.delete(step.last[_SLACKS], face).min()
            if is_alone and _LEAST_TO_TRY < slack < min(step.first[entry], self._to_try[face]):
                self._to_try[face] = slack * _NEAR_A_FACE
                if steps := self._to_tangential_contact(step, entry):
                    self._contact = Stop(steps[-1].end, self.contacts.jam([face]))
                    return steps
        return []

    def _to_tangential_contact(self, step: SolverStep, entry: int) -> list[SolverStep]:
        """Step on to a tangential contact, with more digits if the field keeps them.

        They help because it sees the slack only through x, y and u.
        """
        velocity: Velocity = self.velocity
        least = _DEEPEST * float(self.contacts.floor)
        if not least < min(step.last[entry], _CONVINCING):
            return []
        deepest, noise = resolved_depth(velocity, step.last, entry, least)
        if not deepest < _CONVINCING or exponent_of(velocity, step.last, entry, deepest) is None:
            return []
        if field := self.field.precise_field(self.settings.centering, _STIFF_DIGITS):
            velocity = functools.partial(_precise_velocity, field)
            deepest, noise = _DEEPEST_WITH_DIGITS, 0.0
        try:
            steps = steps_to_contact(velocity, step, entry, deepest, self.rtol, noise)
        except (ArithmeticError, ValueError, Unresolved):
            return []
        others = [np.delete(each.last[_SLACKS], entry - _SLACKS.start) for each in steps]
        return steps if np.all(np.array(others) > _LEAST_TO_TRY) else []

    def doubt(self, before: float, state: Array | None) -> Verdict | None:
        if before == math.inf and (cause := self._where_undefined() or self._blow_up()):
            return cause
        return super().doubt(before, state)

    def singularity(self, state: Array) -> Verdict | None:
        """Look along each axis. A singularity across only one is a plane, and is named so."""

        def field(point: Array) -> Array:
            x, y, u = point.tolist()
            return np.array(self.field.velocity(x, y, u, self.settings.centering, FLOAT), float)

        point = self.points(state)
        noise = CHATTER * self.rtol * abs(field(self.first_point())).max()
        reaches = np.diag(CHATTER * self.rtol * (1 + abs(point)))
        kinds = [singularity_along(field, point, reach, noise) for reach in reaches]
        axes = [axis for axis, kind in enumerate(kinds) if kind]
        if not axes:
            return None
        decimals = -math.ceil(math.log10(reaches.max()))
        place = self.text_of(point, decimals)
        if len(axes) == 1:
            place = f"{'xyu'[axes[0]]} = {round(point[axes[0]], decimals) + 0.0:.7g}"
        return Ending.SINGULAR.verdict(
            name=self.field.name, singularity=kinds[axes[0]], place=place, time=state[T]
        )

    def _blow_up(self) -> Verdict | None:
        """Declare a blow-up if, well inside, the speed has grown and the steps are lost in t."""
        last = self._reached
        if not self._last_duration < _INSTANT * last[T] or self.least_slack(last) < _WELL_INSIDE:
            return None
        first_speed, speed = (abs(self.velocity(each)[:T]).max() for each in (self.start, last))
        if not speed > _BLOWN_UP * first_speed:
            return None
        return Ending.BLOWS_UP.verdict(time=last[T], place=self.text_of(self.points(last)))

    def _where_undefined(self) -> Verdict | None:
        """Find where the field turns undefined, by bisection from the last accepted state."""
        if self._undefined is None or self._is_defined(self._undefined):
            return None
        last = self._reached
        way = self._undefined - last
        edge = last + way * zeros.change(lambda share: self._is_defined(last + share * way), 0, 1)
        x, y, u = self.points(edge)
        if not well_inside(x, y, u):
            return None
        cause = undefined_at(self.field.name, x, y, u)
        return Ending.FIELD_UNDEFINED.verdict(cause=cause, time=edge[T])

    def _is_defined(self, state: Array) -> bool:
        x, y, u = self.points(state)
        velocity = self.field.velocity(x, y, u, self.settings.centering, FLOAT)
        return bool(np.isfinite(np.array(velocity)).all())

    def prepare_for_stiffness(self) -> None:
        """Keep the field's rounding below the tolerance, or Newton's iteration cannot settle.

        The field is evaluated with more digits if it allows; otherwise the tolerance gives way.
        """
        if field := self.field.precise_field(self.settings.centering, _STIFF_DIGITS):
            self._precise_field = self._held(field)
            self.atol[_SLACKS] = _PRECISE_ATOL
        else:
            self.atol[_SLACKS] *= _ROUNDING_ALLOWANCE
            self.contacts.floor *= _ROUNDING_ALLOWANCE

    def _velocity(self, state: Array) -> Array:
        if not (self._precise_field and state[_SLACKS].min() > 0):
            return super()._velocity(state)
        return _precise_velocity(self._precise_field, state)

    def _differences(self, state: Array) -> Array:
        """Return the Jacobian.

        SciPy's own moves a tiny slack by less than the rounding of x, y and u.
        """
        least = _LEAST_SCALE if self._precise_field is None else _LEAST_PRECISE_SCALE
        widths = _DIFFERENCE_WIDTH * np.maximum(abs(state), least)
        shifts = np.diag(widths)
        # u is read from the smaller of 1 − u and 1 + u. Moved alone, that might become the larger.
        smaller, larger = sorted((_LOWER, _UPPER), key=lambda entry: state[entry])
        if state[smaller] + widths[smaller] > state[larger]:
            shifts[smaller, larger] = -widths[smaller]
            shifts[larger] = 0
        here = self.velocity(state)
        changes = [self.velocity(state + shift) - here for shift in shifts]
        return np.array(changes).T / widths


def _precise_velocity(field: PreciseField, state: Array) -> Array:
    xp = precise(_STIFF_DIGITS)
    d, P, m, p = map(xp.number, state[:4].tolist())
    u = 1 - m if m < p else p - 1
    slacks = slack_point.from_slacks(d, P, m, p, u, xp)
    x, y = slack_point.primal_entries(slacks, xp)
    dx, dy, du = field(x, y, u, xp)
    return np.array([dy - dx, y * dx + x * dy, -du, du, 1, 1 / slacks.S], dtype=float)
