"""Locating the crossings of an event along a flow."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from flows._core.crossings import Bracket, Crossings, Reading, crossings_from, read, read_if_defined
from flows._core.endings import Ending
from flows._core.errors import warn
from flows._core.event import Event, SearchedEvent, threshold_of, value_of
from flows._core.flow_system import SolverStep, Stop
from flows._core.records import AnyForm
from flows._flow.path import Path
from flows._numbers import zeros
from flows._numbers.arrays import Array

_SAME_PLACE = 1e-12
"""A zero this near an end of the run, relatively, is on it: which side is a matter of rounding."""
_OFF_THE_FACES = 1e-9
"""From a start with a smaller slack, a zero that near may be the boundary's, behind the start."""
_TANGENT_START = 1e-6
"""An event that leaves its zero at a tangent rounds to zero for this share of a step."""
_JUST_BEFORE = 1 - 1e-3
"""An event is read again at this share of the way to its zero. One that only tends to 0 is hardly
larger there than at the zero."""
_WELL_BEFORE = 0.75
"""Before a jam an event is read at this share of the way, since a slack may vanish like the
twentieth power of the time left."""


class Watch:
    """A watch follows one event along a path. `found` has the places of its true crossings."""

    def __init__(self, event: Event, path: Path, form: AnyForm) -> None:
        self.event = event
        self.path = path
        self.form = form
        self.threshold = threshold_of(event)
        self.found: list[float] = []
        self._is_too_fine = False
        if self.threshold:
            first = self._read(0.0)
            side = int(np.sign(first.value)) if first.is_clear else 0
            self.crossings = Crossings(event, first, side)
        else:
            self.crossings = crossings_from(event, form, path.system.first_point())

    def _values_at(self, states: Array) -> Array:
        system = self.path.system
        if self.threshold:
            return system.excess(states, self.threshold)
        along = zip(self.path.times(states), system.points(states), strict=True)
        return np.array([value_of(self.event, time, point) for time, point in along])

    def _value(self, place: float) -> float:
        return float(self._values_at(self.path.state(place)[:, None])[0])

    def _read(self, place: float) -> Reading:
        [reading] = self._readings([place], self.path.state(place)[:, None])
        return reading

    def _readings(
        self, places: Sequence[float], states: Array, values: Array | None = None
    ) -> list[Reading]:
        """Read the event at states, given as columns, where its `values` may be known already."""
        values = self._values_at(states) if values is None else values
        rows = zip(places, states.T, values.tolist(), strict=True)
        if self.threshold:
            return [self._of_threshold(*row, self.threshold.level) for row in rows]
        system = self.path.system
        points = system.points(states)
        return [self._of_function(*row, point) for row, point in zip(rows, points, strict=True)]

    def _of_threshold(self, place: float, state: Array, value: float, level: float) -> Reading:
        """Read a ready-made event, which sees no rounded point and has only its own rounding."""
        return Reading(
            place,
            value,
            within_rounding=lambda: [[value + _SAME_PLACE * level]],
            within_error=lambda: map(self._values_at, self.path.neighbours(place, state)),
        )

    def _of_function(self, place: float, state: Array, value: float, point: object) -> Reading:
        system = self.path.system

        def neighbours() -> map:
            return map(system.points, self.path.neighbours(place, state))

        time = float(self.path.times(state))
        return read(self.event, self.form, place, time, point, neighbours, value)

    def look_at_start(self) -> None:
        """Report a zero at the start of a run that takes no step, and so shows no direction."""
        if self.crossings.side == 0 and self.event.direction == 0:
            self.found.append(0.0)

    def warn_of_a_close_call(self, before: float) -> None:
        place = self.crossings.close_call
        if place is not None and place < before:
            time, _ = self.path.time_and_point(place)
            warn(
                f"the event {self.event.name!r} passes zero near t = {time:.6g} by less than the "
                "error of the run, and comes back; that does not count as a crossing"
            )

    def searched(self, sources: Sequence[Event]) -> SearchedEvent:
        return self.crossings.searched(sources)

    def search(self, step: SolverStep, end: float) -> Stop | None:
        """Add the crossings that are confirmed in a step, up to `end`. A terminal one is a stop.

        A crossing is placed at the zero itself, which may lie in an earlier step.
        """
        readings = self._samples(step, end)
        if step.start == 0:
            self._settle_start(readings[0], end)
        for reading in readings:
            if bracket := self.crossings.take(reading, self._just_before):
                self.found.append(self._located(bracket))
            if self.crossings.ends_run:
                break
        return self._stop()

    def _samples(self, step: SolverStep, end: float) -> list[Reading]:
        """Read the event after a step's start, so often that it has at most one zero in between."""

        def function(places: Array) -> Array:
            return self._values_at(step.at(places))

        def error_at(place: float) -> float:
            return self._read(place).error

        nodes = zeros.nodes(step.start, end)
        states = step.at(nodes)
        values = self._values_at(states)
        search = functools.partial(zeros.with_turning_points, function, nodes, values, error_at)
        try:
            places = search() if self._is_too_fine else search(zeros.MOST_HALVINGS, insists=True)
        except zeros.TooFine as error:
            self._is_too_fine = True
            time, _ = self.path.time_and_point(*error.args)
            warn(
                f"the event {self.event.name!r} oscillates too fast near t = {time:.6g} for all "
                "its zeros to be found; lower max_step"
            )
            places = search()
        if places is nodes:
            return self._readings(nodes[1:].tolist(), states[:, 1:], values[1:])
        return self._readings(places[1:].tolist(), step.at(places[1:]))

    def _settle_start(self, second: Reading, end: float) -> None:
        """Put the start on the event's zero if the secant to the next reading has it so near."""
        system, first = self.path.system, self.crossings.first_value
        slope = abs(second.value - first) / second.place
        is_near = abs(first) <= _SAME_PLACE * end * slope < math.inf
        if is_near and system.least_slack(system.start) > _OFF_THE_FACES:
            self.crossings.side = 0

    def _just_before(self, bracket: Bracket) -> Reading:
        return self._read(_JUST_BEFORE * self._located(bracket))

    def _located(self, bracket: Bracket) -> float:
        before, after, side = bracket
        if side and after.value:
            return zeros.root(self._value, before.place, after.place)
        # It reaches or leaves a stretch on which it is zero, whose edge only bisection can find.
        edge = functools.partial(zeros.change, low=before.place, high=after.place)
        if side:
            return edge(lambda place: side * self._value(place) > 0)
        sign = np.sign(after.value)
        at = edge(lambda place: sign * self._value(place) <= before.rounding)
        return 0.0 if self._leaves_the_start(at) else at

    def _leaves_the_start(self, at: float) -> bool:
        """Say whether an event that is first seen to leave zero here has been leaving all along."""
        first_step = self.path.steps[0].end
        if at < _TANGENT_START * first_step:
            return True
        if self.crossings.sides_taken > 1 or at > first_step:
            return False
        halfway = self._read(at / 2)
        return not (halfway.value == 0 and halfway.is_clear)

    def _stop(self) -> Stop | None:
        return Stop(self.found[-1], self.crossings.verdict()) if self.crossings.ends_run else None

    def finish(self, stop: Stop) -> Stop | None:
        """Add a crossing that the run's own end leaves no room to confirm.

        Return the stop of a terminal event that has crossed, whether just now or in the search.
        """
        crossings = self.crossings
        has_fired_here = self.found and stop.at - self.found[-1] <= _SAME_PLACE * stop.at
        if crossings.side and not crossings.ends_run and not has_fired_here:
            self._look_at_end(stop, crossings.side)
        if self.found and abs(stop.at - self.found[-1]) <= _SAME_PLACE * stop.at:
            self.found[-1] = stop.at
        return self._stop()

    def _look_at_end(self, stop: Stop, side: int) -> None:
        crossings = self.crossings
        state = self.path.state(stop.at) if stop.state is None else stop.state
        [last] = self._readings([stop.at], state[:, None])
        at_the_jam = stop.verdict.ending is Ending.JAM and self._vanishes_at_the_jam(stop, state)
        if at_the_jam or self._has_arrived(last, stop):
            pending = None if at_the_jam else crossings.pending
            if crossings.cross_to(-side):
                self.found.append(min(self._located(pending), stop.at) if pending else stop.at)

    def _has_arrived(self, last: Reading, stop: Stop) -> bool:
        """Say whether the event is on or past its zero at the end, and came there at some speed."""
        ahead = (self.crossings.side or 0) * last.value
        if stop.state is not None and ahead < -last.error:
            return True  # it crossed in the last stretch to a contact, which is extrapolated
        earlier = self._read(_JUST_BEFORE * stop.at)
        slope = abs(earlier.value - last.value) / (1 - _JUST_BEFORE)
        allowed = last.error if stop.verdict.faces else last.rounding
        return ahead <= max(allowed, _SAME_PLACE * slope) and self.crossings.arrives_from(earlier)

    def _vanishes_at_the_jam(self, stop: Stop, state: Array) -> bool:
        """Say whether the event is 0 on the faces where the flow jams, and was not 0 before."""
        if self.threshold:
            return False
        system = self.path.system
        read_at = functools.partial(read_if_defined, self.event, self.form)
        [limit] = system.points(state[:, None])
        time = float(self.path.times(state))
        on_the_faces = read_at(stop.at, time, self.form.on_faces(limit, stop.verdict.faces))
        if not abs(on_the_faces.value) <= on_the_faces.rounding:
            return False
        place = _WELL_BEFORE * stop.at
        time, point = self.path.time_and_point(place)
        inside = read_at(place, time, self.form.on_faces(point, ()))
        return abs(inside.value) > self._read(place).error
