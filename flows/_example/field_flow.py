"""The flow of a user's field on the example, which needs more care once it turns stiff."""

import math

import numpy as np

from flows._core.endings import Ending, Verdict
from flows._core.flow_system import FlowSettings, SolverStep, Stop
from flows._example import slack_point
from flows._example.direction import PreciseField, Start, UsersDirection
from flows._example.flow import ExampleFlow
from flows._example.slack_point import undefined_at, well_inside
from flows._numbers import zeros
from flows._numbers.arrays import Array
from flows._numbers.floats import FLOAT
from flows._numbers.precise import precise


class FieldFlow(ExampleFlow):
    def __init__(self, direction: UsersDirection, start: Start, settings: FlowSettings) -> None:
        super().__init__(direction, start, settings)
        self.field, self.jacobian = direction, self._differences
        self._precise_field: PreciseField | None = None
        self._undefined: Array | None = None
        self._reached = self.start

    def velocity(self, state: Array) -> Array:
        velocity = super().velocity(state)
        if not np.isfinite(velocity).all() and np.isfinite(state).all():
            self._undefined = state.copy()
        return velocity

    def watch_boundary(self, step: SolverStep) -> Stop | None:
        self._reached = step.last
        if self._undefined is not None and self._undefined[-2] < step.last[-2]:
            self._undefined = None  # only a wild trial stage: the flow has gone past it
        return super().watch_boundary(step)

    def doubt(self, before: float, state: Array | None) -> Verdict | None:
        def defined(state: Array) -> bool:
            x, y, u = self.points(state)
            velocity = self.field.velocity(x, y, u, self.settings.centering, FLOAT)
            return bool(np.isfinite(np.array(velocity)).all())

        if before == math.inf and self._undefined is not None and not defined(self._undefined):
            last, step = self._reached, self._undefined - self._reached
            edge = last + step * zeros.change(lambda share: defined(last + share * step), 0, 1)
            x, y, u = self.points(edge)
            if well_inside(x, y, u):
                cause = undefined_at(self.field.name, x, y, u)
                return Ending.FIELD_UNDEFINED.verdict(cause=cause, time=edge[-2])
        return super().doubt(before, state)

    def prepare_for_stiffness(self) -> None:
        """Keep the field's rounding below the tolerance, or Newton's iteration cannot settle.

        The field is evaluated with more digits if it allows; otherwise the tolerance gives way.
        """
        self._precise_field = self.field.precise_field(self.settings.centering, 50)
        if self._precise_field:
            self.atol[1:4] = 1e-24
        else:
            self.atol[1:4] *= 300
            self.floor *= 300

    def _velocity(self, state: Array) -> Array:
        if not (self._precise_field and state[1:4].min() > 0):
            return super()._velocity(state)
        xp = precise(50)
        d, P, m, p = map(xp.number, state[:4].tolist())
        slacks = slack_point.from_slacks(d, P, m, p, 1 - m if m < p else p - 1, xp)
        x, y = slack_point.primal_entries(slacks, xp)
        dx, dy, du = self._precise_field(x, y, slacks.u, xp)
        return np.array([dy - dx, y * dx + x * dy, -du, du, 1, 1 / slacks.S], dtype=float)

    def _differences(self, state: Array) -> Array:
        """The Jacobian. SciPy's own moves a tiny slack by less than the rounding of x, y and u."""
        widths = 1e-7 * np.maximum(abs(state), 1e-3 if self._precise_field is None else 1e-12)
        here = self.velocity(state)
        return (
            np.array([self.velocity(state + shift) - here for shift in np.diag(widths)]).T / widths
        )
