"""The flow of a user's field on the example, which may turn undefined or stiff."""

import math

import numpy as np

from flows._core.endings import Ending, Verdict
from flows._core.flow_system import FlowSettings, SolverStep, Stop
from flows._example import slack_point
from flows._example.direction import PreciseField, Start, UsersDirection
from flows._example.flow import ExampleFlow, T
from flows._example.slack_point import undefined_at, well_inside
from flows._numbers import zeros
from flows._numbers.arrays import Array
from flows._numbers.floats import FLOAT
from flows._numbers.precise import precise

_SLACKS = slice(1, 4)
"""Where a state of the `PlainChart` has xy − 1, 1 − u and 1 + u."""
_STIFF_DIGITS = 50
_PRECISE_ATOL = 1e-24
"""With those digits the field resolves a slack of this size, and has half of them to spare."""
_ROUNDING_ALLOWANCE = 300
"""Without them, Newton's iteration settles only at so many times the usual absolute tolerance."""
_DIFFERENCE_WIDTH = 1e-7
"""Relative; near √eps, as forward differences want."""
_LEAST_SCALE, _LEAST_PRECISE_SCALE = 1e-3, 1e-12
"""A smaller slack is moved as if it had this size, so that the field can see the move."""


class FieldFlow(ExampleFlow):
    def __init__(self, direction: UsersDirection, start: Start, settings: FlowSettings) -> None:
        super().__init__(direction, start, settings)
        self.field = direction
        self.jacobian = self._differences
        self._precise_field: PreciseField | None = None
        self._reached = self.start
        self._undefined: Array | None = None
        """A state ahead of the flow at which the field was not finite."""

    def velocity(self, state: Array) -> Array:
        velocity = super().velocity(state)
        if not np.isfinite(velocity).all() and np.isfinite(state).all():
            self._undefined = state.copy()
        return velocity

    def watch_boundary(self, step: SolverStep) -> Stop | None:
        self._reached = step.last
        if self._undefined is not None and self._undefined[T] < step.last[T]:
            self._undefined = None  # only a wild trial stage: the flow has gone past it
        return super().watch_boundary(step)

    def doubt(self, before: float, state: Array | None) -> Verdict | None:
        broke_off = before == math.inf
        return (self._where_undefined() if broke_off else None) or super().doubt(before, state)

    def _where_undefined(self) -> Verdict | None:
        """By bisection between the last accepted state and one at which the field failed."""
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
        self._precise_field = self.field.precise_field(self.settings.centering, _STIFF_DIGITS)
        if self._precise_field:
            self.atol[_SLACKS] = _PRECISE_ATOL
        else:
            self.atol[_SLACKS] *= _ROUNDING_ALLOWANCE
            self.contacts.floor *= _ROUNDING_ALLOWANCE

    def _velocity(self, state: Array) -> Array:
        if not (self._precise_field and state[_SLACKS].min() > 0):
            return super()._velocity(state)
        xp = precise(_STIFF_DIGITS)
        d, P, m, p = map(xp.number, state[:4].tolist())
        u = 1 - m if m < p else p - 1
        slacks = slack_point.from_slacks(d, P, m, p, u, xp)
        x, y = slack_point.primal_entries(slacks, xp)
        dx, dy, du = self._precise_field(x, y, u, xp)
        return np.array([dy - dx, y * dx + x * dy, -du, du, 1, 1 / slacks.S], dtype=float)

    def _differences(self, state: Array) -> Array:
        """The Jacobian. SciPy's own moves a tiny slack by less than the rounding of x, y and u."""
        least = _LEAST_SCALE if self._precise_field is None else _LEAST_PRECISE_SCALE
        widths = _DIFFERENCE_WIDTH * np.maximum(abs(state), least)
        here = self.velocity(state)
        changes = [self.velocity(state + shift) - here for shift in np.diag(widths)]
        return np.array(changes).T / widths
