"""Is it a jam? These guards decide whether a flow on the example meets the boundary."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from flows._core.crossings import error_after
from flows._core.endings import Ending, Outcome, Verdict, boundary_of
from flows._core.flow_system import FlowSettings, SolverStep, Stop
from flows._example.charts import SLIDING_SIZE, SLIDING_SPEED, Chart, State, error_scales
from flows._example.slack_point import FACES, SlackPoint
from flows._numbers import zeros
from flows._numbers.arrays import Array, Number
from flows._numbers.libraries import scipy

# Whether a flow on the example meets the boundary.
#
# A computed slack has an error. So a contact counts only once the slack has gone on to pass zero by
# more than that error, and a miss only if it has stayed above zero by as much. What lies between is
# a close call, and leaves the run undecided.

_SAME_INSTANT = 100
"""Two faces that are met within so many times rtol of each other make a corner."""


@dataclass
class _Approach:
    """The approach of one slack to zero. Places are values of the solver's parameter."""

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
            if not math.isfinite(after.gap) or not before.to_go(self.chart.moves):
                break
            self.scales = error_scales(self.scales, before, after, self.chart)
            span = places[i - 1], places[i]
            elapsed = times[i] - times[i - 1]
            stops = [
                self._follow(step, face, span, elapsed, before, after) for face in self.approaches
            ]
            if any(stops):
                return self._earliest([stop for stop in stops if stop])
        return None

    def _samples(self, step: SolverStep) -> tuple[Array, Array]:
        """Return places between which no slack has more than one zero, and the states there."""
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
        """Return a close call that comes before the place where the run would otherwise end."""
        for face, approach in self.approaches.items():
            if approach.doubted_from is not None and approach.doubted_from < before:
                return _close_call(face)
        return None


def _close_call(face: int) -> Verdict:
    return Ending.GRAZES_A_FACE.verdict(face=FACES[face])


# A flow that meets the boundary at a tangent.
#
# If a slack s obeys s′ ≈ −c·sᵃ with 0 < a < 1, it vanishes like (t* − t)^(1/(1 − a)). No solver in
# t gets there, since the slack never changes sign. But with log s as the independent variable,
#
#     dq/d(log s) = s·q′/s′    for each coordinate q, and t among them,
#
# every other coordinate tends smoothly to its limit, and what is left falls like s^(1 − a).

Velocity: TypeAlias = Callable[[Array], Array]

_TANGENT_EXPONENTS = (0.05, 0.95)
"""Below them an ordinary solver steps across. Above, s′ is too like −c·s, which never arrives."""
_PROBES = 4
_SAME_LAW = 0.1
"""The most by which the exponent may differ between the two deepest pairs of probes."""
_MOST_STEPS = 100
_TIME = -2
_NEIGHBOURS = 1 + 1e-3 * np.arange(6)
"""Over these multiples of a slack, a smooth speed has third differences of some 1e-9 of itself."""
_MOST_NOISE = 1e-3
"""A speed with more relative noise than this leaves its exponent too unsure to sum what is left."""


def resolved_depth(
    velocity: Velocity, state: Array, entry: int, least: float
) -> tuple[float, float]:
    """Return the least slack at which float64 gives a sound speed, and its relative noise there.

    A user's function may lose digits long before the slack itself is lost in rounding.
    """
    depth, noise = float(state[entry]), 0.0
    decades = math.ceil(math.log10(depth / least))
    for slack in np.geomspace(depth, least, decades + 1):
        speeds = [velocity(_with(state, entry, each))[entry] for each in slack * _NEIGHBOURS]
        scatter = abs(np.diff(speeds, 3)).max()
        if not scatter < _MOST_NOISE * abs(speeds[0]):
            break
        depth, noise = slack, scatter / abs(speeds[0])
    return depth, noise


def exponent_of(velocity: Velocity, state: Array, entry: int, deepest: float) -> float | None:
    """Return the a of the slack at this entry of the state, if it falls so down to `deepest`."""
    slacks = np.geomspace(state[entry], deepest, _PROBES)
    speeds = [-velocity(_with(state, entry, slack))[entry] for slack in slacks]
    if not all(speed > 0 for speed in speeds):
        return None
    *_, earlier, last = np.diff(np.log(speeds)) / np.diff(np.log(slacks))
    least, most = _TANGENT_EXPONENTS
    return float(last) if least < last < most and abs(last - earlier) < _SAME_LAW else None


def _with(state: Array, entry: int, slack: Number) -> Array:
    changed = state.copy()
    changed[entry] = slack
    return changed


def steps_to_contact(
    velocity: Velocity, step: SolverStep, entry: int, deepest: float, rtol: float, noise: float
) -> list[SolverStep]:
    """Return the steps from the end of `step` to a slack of 0, or none if the slack stops falling.

    Their parameter goes on from the step's by the fall in log s. `noise` is the field's relative
    error at the deepest slack, where it is greatest.
    """
    first = step.last
    origin = step.end + math.log(first[entry])

    def slack_at(place: Number) -> Number:
        return np.exp(origin - place)

    def slope(place: float, state: Array) -> Array:
        state = _with(state, entry, slack_at(place))
        change = velocity(state)
        pace = state[entry] / -change[entry] if change[entry] < 0 else math.nan
        return _with(change * pace, entry, 0)

    def dense(inner: Callable[[Number], Array], places: Number) -> Array:
        return _with(inner(places), entry, slack_at(places))

    end = origin - math.log(deepest)
    atol = rtol * np.maximum(abs(first), rtol) + noise * abs(slope(end, first))
    if not np.isfinite(atol).all():
        return []
    solver = scipy.integrate.DOP853(slope, step.end, first, end, rtol=rtol, atol=atol, first_step=1)
    steps = [step]
    while solver.status == "running" and len(steps) <= _MOST_STEPS:
        solver.step()
        if solver.status == "failed" or not np.isfinite(solver.y).all():
            return []
        at = functools.partial(dense, solver.dense_output())
        steps.append(SolverStep(steps[-1].end, solver.t, steps[-1].last, at(solver.t), at))
    if solver.status != "finished":
        return []

    # What is left is the sum of a geometric series, whose ratio the last stretch shows.
    last = steps[-1].last
    now, before = slope(end, last), slope(end - 1, last)
    decay = math.log(before[_TIME] / now[_TIME])  # 1 − a
    if not decay > 1 - _TANGENT_EXPONENTS[1]:
        return []
    contact = _with(last + now / decay, entry, 0)

    def straight(places: Number) -> Array:
        return np.add(last, np.multiply.outer(np.subtract(places, end), contact - last)).T

    return [*steps[1:], SolverStep(end, end + 1, last, contact, straight)]
