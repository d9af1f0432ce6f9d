"""The flow on the example, and the watch on its boundary."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from flows._core.endings import OPTIMAL, Ending, Outcome, Verdict, boundary_of
from flows._core.errors import InputError
from flows._core.flow_system import Compilation, FlowSettings, SolverStep, Stop
from flows._core.records import History
from flows._core.watched import Threshold
from flows._example import invariants, slack_point
from flows._example.charts import ESCAPE, SLIDING_SIZE, SLIDING_SPEED, State, error_scales
from flows._example.direction import ScalarDirection, Start
from flows._example.slack_point import FACES, SlackPoint, quantity_at
from flows._numbers import zeros
from flows._numbers.algebra import Unresolved
from flows._numbers.arrays import Array, Number, Points
from flows._numbers.floats import FLOAT, NUMPY
from flows._numbers.libraries import jnp
from flows._numbers.tracers import traced


@dataclass
class _Approach:
    """A slack that is within its error of zero, or past zero by less than its error."""

    doubted_from: float | None = None
    contact: float | None = None


class ExampleFlow:
    """For a verdict, a slack must pass zero, or stay clear of it, by more than its error."""

    error_norm: Callable[[Array], float] | None = None
    jacobian: Callable[[Array], Array] | None = None
    cheap = True

    def __init__(self, direction: ScalarDirection, start: Start, settings: FlowSettings) -> None:
        self.direction, self.origin, self.settings = direction, start, settings
        centering, _, rtol, boundary_tol = settings
        self.rtol, self.level = rtol, boundary_tol
        self.first = slack_point.from_point(*start, FLOAT)
        self.chart = direction.chart(self.first.d, centering, FLOAT)
        self.arrays = direction.chart(self.first.d, centering, NUMPY)
        self.start = np.array([*self.chart.initial(self.first), 0.0])
        self.atol = np.array([*self.chart.atol(self.first, rtol), rtol])
        self.longest_step = self.chart.longest_step
        self.floor = self.chart.floor(self.first)
        self.scales: State = (self.first.P, self.first.m, self.first.p)
        self.watched = {
            face: _Approach() for face in (range(3) if boundary_tol else self.chart.signed)
        }
        self.gap_only_falls, self.steps = self.chart.gap_only_falls, 0

    def velocity(self, state: Array) -> Array:
        try:
            return self._velocity(state)
        except InputError:
            raise
        except (ArithmeticError, ValueError, Unresolved):  # a wild trial stage: the step is cut
            return np.full(len(state), math.nan)

    def _velocity(self, state: Array) -> Array:
        return np.array(self.chart.velocity_with_tau(tuple(state.tolist())))

    def prepare_for_stiffness(self) -> None:
        """Nothing to do: the built-in formulas keep their relative accuracy."""

    def traced(self) -> Compilation:
        batched = self.direction.batched()
        d, centering = self.first.d, self.settings.centering

        def velocity(state: Array, parameters: Sequence[Number | None]) -> Array:
            d, centering = cast(tuple[Number, Number | None], parameters)
            return jnp.stack(batched.chart(d, centering, traced()).velocity_with_tau(tuple(state)))

        def confirm(state: Array) -> None:
            point = self.points(state)
            if slack_point.well_inside(*point):
                batched.confirm(point[None])

        return Compilation(
            (batched.fingerprint, centering is None), velocity, (d, centering), confirm
        )

    def time(self, states: Array, clock: str) -> Array:
        return states[-1 if clock == "tau" else -2]

    def _slacks(self, states: Array) -> SlackPoint:
        return self.arrays.slacks(tuple(states))

    def points(self, states: Array) -> Array:
        slacks = self._slacks(states)
        return np.stack([*slack_point.primal_entries(slacks, NUMPY), slacks.u], axis=-1)

    def record(self, states: Array) -> tuple[History, Points]:
        slacks = self._slacks(states)
        log_P, log_m, log_p = self.arrays.log_slacks(tuple(states), slacks)
        history = {"t": states[-2], "tau": states[-1]} | slack_point.columns(
            slacks, (log_P, log_m, log_p)
        )
        if kind := self.direction.invariant:
            history["drift"] = invariants.drift(kind, slacks, states[-2], self.settings.centering)
        return history, slack_point.path_from(self.origin, history)

    def first_point(self) -> Points:
        return np.array(self.origin)

    def excess(self, states: Array, threshold: Threshold) -> Array:
        if threshold.level < 10 * self.floor:
            raise InputError(
                f"{self.direction.name} sees rounded points, so an event cannot tell "
                f"{threshold.level:g} from 0; use 0, or at least {10 * self.floor:.1g}"
            )
        return np.subtract(
            quantity_at(self._slacks(states), threshold.quantity, NUMPY), threshold.level
        )

    def gap(self, state: Array) -> float:
        return float(self._slacks(state).gap)

    def gap_margin(self, states: Array) -> Array:
        return np.asarray(self.arrays.gap_margin(self._slacks(states), self.settings.gap_tol))

    def at_start(self) -> Verdict | None:
        if self.first.gap <= self.settings.gap_tol:
            return OPTIMAL
        within = [face for face in range(3) if self.first[1 + face] <= self.level]
        return self._jam(within) if within else None

    def _jam(self, faces: list[int]) -> Verdict:
        names = tuple(FACES[face] for face in faces)
        ending = Ending.SLACK_AT_TOLERANCE if self.level else Ending.JAM
        return ending.jam(boundary_of(0 in faces, faces != [0]), names, self.level)

    def _margin(self, step: SolverStep, face: int, places: Number) -> Array:
        return np.subtract(self._slacks(step.at(places))[1 + face], self.level)

    def watch_boundary(self, step: SolverStep) -> Stop | None:
        if not self.watched:
            return None
        if self.gap(step.first) > ESCAPE:
            return Stop(step.start, Ending.ESCAPES.verdict(gap=ESCAPE))
        self.steps += 1
        places = first = zeros.nodes(step.start, step.end)
        states = step.at(places)
        slacks = self._slacks(states)
        for face in self.watched:
            margin = functools.partial(self._margin, step, face)
            found = zeros.with_turning_points(
                margin, first, np.subtract(slacks[1 + face], self.level)
            )
            if found is not first:
                places = np.union1d(places, found)
        if places is not first:
            states = step.at(places)
            slacks = self._slacks(states)
        along = [SlackPoint(*row) for row in np.array(slacks).T.tolist()]
        times = self.time(states, "t").tolist()
        for i in range(1, len(places)):
            if not math.isfinite(along[i].gap) or not along[i - 1].gap:
                break
            self.scales = error_scales(self.scales, along[i - 1], along[i], FLOAT)
            span, elapsed = (places[i - 1], places[i]), times[i] - times[i - 1]
            stops = [
                self._follow(step, face, span, elapsed, *along[i - 1 : i + 1])
                for face in self.watched
            ]
            if any(stops):
                return self._earliest([stop for stop in stops if stop])
        return None

    def _follow(
        self,
        step: SolverStep,
        face: int,
        span: tuple[float, float],
        elapsed: float,
        *ends: SlackPoint,
    ) -> Stop | None:
        """Follow one slack from one node to the next."""
        approach, scale = self.watched[face], self.scales[face]
        before, after = (slacks[1 + face] - self.level for slacks in ends)
        error = min(self.rtol * (30 + 2 * self.steps), 0.5) * scale + self.floor
        if before > 0 >= after:
            approach.contact = zeros.root(functools.partial(self._margin, step, face), *span)
        if after < -error and approach.contact is not None:
            real = self.level or self.chart.crosses(
                tuple(step.at(span[0]).tolist()), face, self.floor
            )
            return Stop(approach.contact, self._jam([face]) if real else self._close_call(face))
        if after > error:
            approach.contact = None
            return None if approach.doubted_from is None else Stop(span[0], self._close_call(face))
        # A user's field may follow the boundary until its slack is below rounding, as HKM does.
        slides = scale <= SLIDING_SIZE * self.floor and (
            after > 0 or before - after <= SLIDING_SPEED * self.floor * elapsed
        )
        if not slides and approach.doubted_from is None:
            approach.doubted_from = span[0]
        return None

    def _earliest(self, stops: list[Stop]) -> Stop:
        stop = min(stops, key=lambda stop: stop.at)
        if stop.verdict.outcome is not Outcome.JAMMED:
            return stop
        # Another face met at the same instant, as far as can be told, makes it a corner.
        faces = [
            face
            for face, approach in self.watched.items()
            if approach.contact is not None and approach.contact <= stop.at * (1 + 100 * self.rtol)
        ]
        return Stop(stop.at, self._jam(faces))

    def _close_call(self, face: int) -> Verdict:
        return Ending.GRAZES_A_FACE.verdict(face=FACES[face])

    def doubt(self, before: float, state: Array | None) -> Verdict | None:
        for face, approach in self.watched.items():
            if approach.doubted_from is not None and approach.doubted_from < before:
                return self._close_call(face)
        return None
