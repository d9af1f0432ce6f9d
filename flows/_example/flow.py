"""The flow on the example, as a system for the integrator."""

import math
from collections.abc import Sequence
from typing import Protocol, cast

import numpy as np

from flows._core.endings import OPTIMAL, Ending, Verdict
from flows._core.errors import InputError
from flows._core.event import Threshold
from flows._core.flow_system import Compilation, FlowSettings, FlowSystem, SolverStep, Stop
from flows._core.records import History
from flows._example import slack_point
from flows._example.charts import ESCAPE, BlackBox, Chart
from flows._example.jam import ContactWatch
from flows._example.slack_point import SlackPoint, Start, quantity_at
from flows._numbers.arithmetic import Arithmetic, Unresolved
from flows._numbers.arrays import Array, Number, Points
from flows._numbers.floats import FLOAT, NUMPY
from flows._numbers.libraries import jnp
from flows._numbers.tracing.tracers import traced


class Compilable(Protocol):
    """A direction that takes whole arrays of points. `Batched` explains each member."""

    fingerprint: str

    def chart(self, d: Number, centering: Number | None, xp: Arithmetic) -> Chart: ...
    def confirm(self, points: Points) -> None: ...


class ScalarDirection(Protocol):
    name: str
    invariant: str | None

    def chart(self, d: Number, centering: Number | None, xp: Arithmetic) -> Chart: ...
    def batched(self) -> Compilable: ...


class UsersDirection(BlackBox, ScalarDirection, Protocol): ...


def traceless_part(kind: str, a: SlackPoint) -> Array:
    """Return the conserved matrix less its multiple of I, as rows. Its trace is the gap.

    In the eigenbasis of Z, X has s/2 ± 1 on its diagonal and d/2 off it, and Z = diag(1 ∓ u).
    """
    excess = (a.d * a.d + 4 * a.P) / (a.s + 2)
    tilt = ((a.s + 2) * a.m - excess * a.p) / 2  # 2 − us
    if kind == "XZ+ZX":
        return np.array([tilt, a.d])
    if kind == "ZXZ":
        return np.array([tilt, a.d * np.sqrt(a.w)])
    if kind == "spectrum":
        return np.array([np.hypot(tilt, a.d * np.sqrt(a.w))])
    root = np.sqrt(a.P)
    parts = [2 * (a.gap - 2 * a.u * a.P + root * tilt), a.d * (a.gap + 2 * root)]
    return np.array(parts) / (a.s + 2 * root)


def drift(kind: str, slacks: SlackPoint, t: Array, centering: float | None) -> Array:
    """Return the error in the conservation law along a run, relative to its initial size.

    Centring slows the trace to e^(−(1 − σ)t) and leaves the rest at e^(−t).
    """
    parts = np.vstack([slacks.gap, traceless_part(kind, slacks)])
    rates = np.ones((len(parts), 1))
    rates[0] -= centering or 0
    expected = parts[:, :1] * np.exp(-rates * t)
    return np.linalg.norm(parts - expected, axis=0) / np.linalg.norm(parts[:, 0])


T, TAU = -2, -1
"""Where a state has the time t, and the rescaled time τ of (53)–(55). The chart has the rest."""
_ROUNDS_TO_ZERO = 1e-9
_LARGEST_ERROR = 0.1
"""A point's relative error is capped here. A loose tolerance suggests more, which means nothing."""
_LEAST_LEVEL = 10
"""An event's level must be at least so many times the chart's rounding floor."""


class ExampleFlow(FlowSystem):
    """The flow of any direction on the example, in the coordinates of its `Chart`."""

    cheap = True
    moving = slice(0, T)

    def __init__(self, direction: ScalarDirection, start: Start, settings: FlowSettings) -> None:
        self.direction = direction
        self.origin = start
        self.settings = settings
        self.rtol = settings.rtol
        self.first = slack_point.from_point(*start, FLOAT)
        # The solver calls for one state at a time, which Python's floats do quicker than NumPy.
        self.chart = direction.chart(self.first.d, settings.centering, FLOAT)
        self.array_chart = direction.chart(self.first.d, settings.centering, NUMPY)
        self.start = np.array([*self.chart.initial(self.first), 0.0])
        self.atol = np.array([*self.chart.atol(self.first, self.rtol), self.rtol])
        self.longest_step = min(self.chart.longest_step, settings.max_step)
        self.gap_only_falls = self.chart.gap_only_falls
        self.contacts = ContactWatch(self.chart, self._slacks, self.first, settings)

    def velocity(self, state: Array) -> Array:
        try:
            return self._velocity(state)
        except InputError:
            raise
        except (ArithmeticError, ValueError, Unresolved):  # a wild trial stage: the step is cut
            return np.full(len(state), math.nan)

    def _velocity(self, state: Array) -> Array:
        return np.array(self.chart.velocity_with_tau(tuple(state.tolist())))

    def traced(self) -> Compilation:
        batched = self.direction.batched()

        def velocity(state: Array, parameters: Sequence[Number | None]) -> Array:
            d, centering = cast(tuple[Number, Number | None], parameters)
            return jnp.stack(batched.chart(d, centering, traced()).velocity_with_tau(tuple(state)))

        def confirm(state: Array) -> None:
            point = self.points(state)
            if slack_point.well_inside(*point):
                batched.confirm(point[None])

        key = batched.fingerprint, self.settings.centering is None
        return Compilation(key, velocity, (self.first.d, self.settings.centering), confirm)

    def time(self, states: Array, clock: str) -> Array:
        return states[TAU if clock == "tau" else T]

    def _slacks(self, states: Array) -> SlackPoint:
        return self.array_chart.slacks(tuple(states))

    def points(self, states: Array) -> Array:
        slacks = self._slacks(states)
        return np.stack([*slack_point.primal_entries(slacks, NUMPY), slacks.u], axis=-1)

    def record(self, states: Array) -> tuple[History, Points]:
        slacks = self._slacks(states)
        logs = self.array_chart.log_slacks(tuple(states), slacks)
        history = {"t": states[T], "tau": states[TAU]} | slack_point.columns(
            slacks, logs, self.chart.moves
        )
        if law := self.direction.invariant:
            history["drift"] = drift(law, slacks, states[T], self.settings.centering)
        return history, slack_point.path_from(self.origin, history)

    def first_point(self) -> Points:
        return np.array(self.origin)

    def excess(self, states: Array, threshold: Threshold) -> Array:
        least = _LEAST_LEVEL * self.contacts.floor
        if threshold.level < least:
            raise InputError(
                f"{self.direction.name} sees rounded points, so an event cannot tell "
                f"{threshold.level:g} from 0; use 0, or at least {least:.1g}"
            )
        quantity = quantity_at(self._slacks(states), threshold.quantity, NUMPY)
        return np.subtract(quantity, threshold.level)

    def neighbours(self, state: Array, error: float) -> list[Array]:
        error = min(error, _LARGEST_ERROR / self.rtol)
        widths = error * (self.atol + self.rtol * abs(state))
        # A slack that has passed zero may be off by as much as `ContactWatch` allows it.
        slacks = self._slacks(state)
        for face in self.chart.signed:
            if (slack := slacks.slack(face)) < 0:
                widths[1 + face] += self.contacts.errors[face] * state[1 + face] / slack
        return [np.c_[state + shift, state - shift] for shift in np.diag(widths)[self.moving]]

    def least_slack(self, state: Array) -> float:
        slacks = self._slacks(state)
        return float(min(slacks.P, slacks.m, slacks.p))

    def tangents(self) -> Array:
        """Return a basis for changes of (y − x, xy − 1, 1 − u, 1 + u).

        The last two have a fixed sum.
        """
        return np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, -(0.5**0.5), 0.5**0.5]]).T

    def text_of(self, point: Points, decimals: int | None = None) -> str:
        point = point if decimals is None else point.round(decimals)
        shown = np.where(abs(point) < _ROUNDS_TO_ZERO, 0, point)
        return f"(x, y, u) = ({', '.join(f'{each:.7g}' for each in shown)})"

    def to_go(self, state: Array) -> float:
        return float(self._slacks(state).to_go(self.chart.moves))

    def gap_margin(self, states: Array) -> Array:
        return np.asarray(self.array_chart.gap_margin(self._slacks(states), self.settings.gap_tol))

    def at_start(self) -> Verdict | None:
        if self.first.to_go(self.chart.moves) <= self.settings.gap_tol:
            return OPTIMAL
        return self.contacts.at_start(self.first)

    def watch_boundary(self, step: SolverStep) -> Stop | None:
        if not self.contacts.approaches:
            return None
        if self.to_go(step.first) > ESCAPE:
            return Stop(step.start, Ending.ESCAPES.verdict(gap=ESCAPE))
        return self.contacts.along(step)

    def doubt(self, before: float, state: Array | None) -> Verdict | None:
        return self.contacts.doubt(before)
