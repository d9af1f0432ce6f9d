"""The flow of a user's field on the example, which needs more care once it turns stiff."""

import numpy as np

from flows._core.flow_system import FlowSettings
from flows._example import site as sites
from flows._example.direction import BlackBox, PreciseField, Start
from flows._example.flow import ExampleFlow
from flows._numbers.arrays import Array
from flows._numbers.precise import precise


class FieldFlow(ExampleFlow):
    def __init__(self, direction: BlackBox, start: Start, settings: FlowSettings) -> None:
        super().__init__(direction, start, settings)
        self.field, self.jacobian = direction, self._differences
        self._precise_field: PreciseField | None = None

    def prepare_for_stiffness(self) -> None:
        """Keep the field's rounding below the tolerance, or Newton's iteration cannot settle.

        The field is evaluated with more digits if it allows; otherwise the tolerance gives way.
        """
        self._precise_field = self.field.precise_field(self.settings.centering)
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
        site = sites.site_of_slacks(d, P, m, p, 1 - m if m < p else p - 1, xp)
        x, y = sites.primal_entries(site, xp)
        dx, dy, du = self._precise_field(x, y, site.u, xp)
        return np.array([dy - dx, y * dx + x * dy, -du, du, 1, 1 / site.S], dtype=float)

    def _differences(self, state: Array) -> Array:
        """The Jacobian. SciPy's own moves a tiny slack by less than the rounding of x, y and u."""
        widths = 1e-7 * np.maximum(abs(state), 1e-3 if self._precise_field is None else 1e-12)
        here = self.velocity(state)
        return (
            np.array([self.velocity(state + shift) - here for shift in np.diag(widths)]).T / widths
        )
