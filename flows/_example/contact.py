"""Whether a flow on the example meets the boundary.

A computed slack has an error. So a contact counts only once the slack has gone on to pass zero by
more than that error, and a miss only if it has stayed above zero by as much. What lies between is a
close call, and leaves the run undecided.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flows._core.crossings import error_after
from flows._core.endings import Ending, Outcome, Verdict, boundary_of
from flows._core.flow_system import FlowSettings, SolverStep, Stop
from flows._example.charts import SLIDING_SIZE, SLIDING_SPEED, Chart, State, error_scales
from flows._example.slack_point import FACES, SlackPoint
from flows._numbers import zeros
from flows._numbers.arrays import Array, Number
from flows._numbers.floats import FLOAT

_SAME_INSTANT = 100
"""In units of rtol. Two faces that are met so nearly together make a corner."""


@dataclass
class _Approach:
    """Of one slack that may reach zero. Places are values of the solver's parameter."""

    doubted_from: float | None = None
    """Where it first came within its error of zero."""
    contact: float | None = None
    """Where it passed zero, if it has not yet gone beyond its error or come back."""


class ContactWatch:
    """Faces are numbered as in `FACES`. With `boundary_tol`, "zero" means that level."""

    def __init__(
        self,
        chart: Chart,
        slacks_at: Callable[[Array], SlackPoint],
        first: SlackPoint,
        settings: FlowSettings,
    ) -> None:
        self.chart = chart
        self.slacks_at = slacks_at
        self.rtol = settings.rtol
        self.level = settings.boundary_tol
        self.floor = chart.floor(first)
        self.scales: State = (first.P, first.m, first.p)
        self.steps = 0
        self.errors: list[Number] = [0.0] * len(FACES)
        """The largest error of each slack in the last step."""
        faces = range(len(FACES)) if self.level else chart.signed
        self.approaches = {face: _Approach() for face in faces}

    def at_start(self, first: SlackPoint) -> Verdict | None:
        within = [face for face in range(len(FACES)) if first.slack(face) <= self.level]
        return self.jam(within) if within else None

    def along(self, step: SolverStep) -> Stop | None:
        """Follow every slack through the next step."""
        self.steps += 1
        self.errors = [0.0] * len(FACES)
        places, states = self._samples(step)
        points = [SlackPoint(*row) for row in np.array(self.slacks_at(states)).T.tolist()]
        times = states[-2].tolist()
        for i in range(1, len(places)):
            before, after = points[i - 1], points[i]
            if not math.isfinite(after.gap) or not before.gap:
                break
            self.scales = error_scales(self.scales, before, after, FLOAT)
            span = places[i - 1], places[i]
            elapsed = times[i] - times[i - 1]
            stops = [
                self._follow(step, face, span, elapsed, before, after) for face in self.approaches
            ]
            if any(stops):
                return self._earliest([stop for stop in stops if stop])
        return None

    def _samples(self, step: SolverStep) -> tuple[Array, Array]:
        """Places between which no slack has more than one zero, and the states there."""
        nodes = zeros.nodes(step.start, step.end)
        states = step.at(nodes)
        at_nodes = self.slacks_at(states)
        places = nodes
        for face in self.approaches:
            margin = functools.partial(self._margin, step, face)
            values = np.subtract(at_nodes.slack(face), self.level)
            found = zeros.with_turning_points(margin, nodes, values)
            if found is not nodes:
                places = np.union1d(places, found)
        return places, states if places is nodes else step.at(places)

    def _margin(self, step: SolverStep, face: int, places: Number) -> Array:
        return np.subtract(self.slacks_at(step.at(places)).slack(face), self.level)

    def _follow(
        self,
        step: SolverStep,
        face: int,
        span: tuple[float, float],
        elapsed: float,
        first: SlackPoint,
        last: SlackPoint,
    ) -> Stop | None:
        """Follow one slack from one sample to the next."""
        approach = self.approaches[face]
        scale = self.scales[face]
        before = first.slack(face) - self.level
        after = last.slack(face) - self.level
        relative_error = min(self.rtol * error_after(self.steps), 0.5)
        error = relative_error * scale + self.floor
        self.errors[face] = max(self.errors[face], error)

        if before > 0 >= after:
            approach.contact = zeros.root(functools.partial(self._margin, step, face), *span)
        if after < -error and approach.contact is not None:
            state = tuple(step.at(span[0]).tolist())
            is_real = self.level or self.chart.crosses(state, face, self.floor)
            return Stop(approach.contact, self.jam([face]) if is_real else _close_call(face))
        if after > error:
            approach.contact = None
            return None if approach.doubted_from is None else Stop(span[0], _close_call(face))

        # It is within its error of zero. That is no cause for doubt if it slides along the boundary
        # with a slack below rounding, as a user's copy of HKM does on its way to the optimum.
        is_slow = after > 0 or before - after <= SLIDING_SPEED * self.floor * elapsed
        slides = scale <= SLIDING_SIZE * self.floor and is_slow
        if not slides and approach.doubted_from is None:
            approach.doubted_from = span[0]
        return None

    def _earliest(self, stops: list[Stop]) -> Stop:
        stop = min(stops, key=lambda stop: stop.at)
        if stop.verdict.outcome is not Outcome.JAMMED:
            return stop
        latest = stop.at * (1 + _SAME_INSTANT * self.rtol)
        faces = [
            face
            for face, approach in self.approaches.items()
            if approach.contact is not None and approach.contact <= latest
        ]
        return Stop(stop.at, self.jam(faces))

    def jam(self, faces: list[int]) -> Verdict:
        ending = Ending.SLACK_AT_TOLERANCE if self.level else Ending.JAM
        boundary = boundary_of(primal=0 in faces, dual=faces != [0])
        return ending.jam(boundary, tuple(FACES[face] for face in faces), self.level)

    def doubt(self, before: float) -> Verdict | None:
        """A close call that comes before the place where the run would otherwise end."""
        for face, approach in self.approaches.items():
            if approach.doubted_from is not None and approach.doubted_from < before:
                return _close_call(face)
        return None


def _close_call(face: int) -> Verdict:
    return Ending.GRAZES_A_FACE.verdict(face=FACES[face])
