"""Users' events along a map, each reported at the first iterate on or past its zero."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from flows._core.crossings import (
    Crossings,
    Reading,
    crossings_from,
    error_after,
    read,
    read_if_defined,
)
from flows._core.endings import Verdict
from flows._core.errors import call_users
from flows._core.event import Event, SearchedEvent, Threshold, Watched, threshold_of
from flows._core.map_system import AnyMapSystem, Measurement

_PLAIN_NUDGE = 1e-10
"""A relative change of a point that float64 sees, and over which a smooth event is linear."""

_SHARE_OF_VALUE, _LINEAR = 0.01, 0.01
"""An event is nudged so as to change by the first, and must do that to within the second."""


class MapStop(NamedTuple):
    iteration: int
    verdict: Verdict


class Visit(NamedTuple):
    """An iterate at which events are read."""

    iteration: int
    time: float
    state: object
    measured: Measurement


class MapWatch:
    def __init__(self, watched: Watched, system: AnyMapSystem) -> None:
        self.events = watched.searched
        self.form = watched.form
        self.system = system
        self.crossings: list[Crossings] = []
        self.found: list[tuple[int, Event]] = []
        self._unread: dict[Crossings, int] = {}
        """The last iteration at which a run with more digits could not tell an event's sign."""

    def begin(self, first: Visit) -> None:
        for event in self.events:
            if threshold := threshold_of(event):
                reading = self._excess(threshold, first)
                crossings = Crossings(event, reading, int(np.sign(reading.value)))
            else:
                crossings = crossings_from(event, self.form, self.system.point(first.state))
            self.crossings.append(crossings)

    def visit(self, visit: Visit) -> MapStop | None:
        """Read the events at the next iterate. A terminal one that has crossed stops the run.

        A crossing may be confirmed some iterates after the one at which it is reported.
        """
        stops = []
        for crossings in self.crossings:
            reading = self._read(crossings.event, visit)
            if self.system.xp.digits and crossings.side and not reading.is_clear:
                reading = self._read_in_full(crossings.event, visit) or reading
                if not reading.is_clear:
                    self._unread[crossings] = visit.iteration
            bracket = crossings.take(reading, lambda bracket: bracket.before)
            if bracket is None:
                continue
            began_on_zero = bracket.side == 0 and bracket.before.place == 0
            iteration = 0 if began_on_zero else int(bracket.after.place)
            self.found.append((iteration, crossings.event))
            if crossings.ends_run:
                stops.append(MapStop(iteration, crossings.verdict()))
        return min(stops, key=lambda stop: stop.iteration, default=None)

    def reach_limit(self, last: Visit, faces: Sequence[str]) -> None:
        """Report each event that is zero at the limit of a jam on these faces.

        No iterate is on the boundary, but the limit counts as reached.
        """
        for crossings in self.crossings:
            event = crossings.event
            if not crossings.side or threshold_of(event):
                continue
            point = self.system.point(last.state)
            limit = self.form.on_faces(point, faces)
            reading = read_if_defined(event, self.form, last.iteration, last.time, limit)
            is_zero = abs(reading.value) <= reading.rounding + self._read(event, last).error
            if is_zero and crossings.cross_to(-crossings.side):
                self.found.append((last.iteration, event))

    def up_to(self, last: int) -> tuple[list[tuple[int, str]], tuple[SearchedEvent, ...]]:
        """Return the iteration and name of each crossing, and what the run keeps of each event."""
        found = sorted((hit for hit in self.found if hit[0] <= last), key=lambda hit: hit[0])
        sources = [event for _, event in found]
        named = [(iteration, event.name) for iteration, event in found]
        return named, tuple(crossings.searched(sources) for crossings in self.crossings)

    def unread_at(self, last: int) -> list[str]:
        """Name the events that have not fired, and whose sign was lost in their own rounding."""
        unread = [each for each, iteration in self._unread.items() if iteration == last]
        return [each.event.name for each in unread if not each.count]

    def _read(self, event: Event, visit: Visit) -> Reading:
        if threshold := threshold_of(event):
            return self._excess(threshold, visit)
        iteration, time, state, _ = visit
        neighbours = functools.partial(self.system.neighbours, state, error_after(iteration))
        return read(event, self.form, iteration, time, self.system.point(state), neighbours)

    def _read_in_full(self, event: Event, visit: Visit) -> Reading | None:
        """Read a user's event with every digit, unless it cannot take them or does not keep them.

        One that keeps them answers in proportion to a nudge that is far below float64's rounding.
        """
        system, (iteration, time, state, _) = self.system, visit

        def value_at(nudge: float) -> float:
            """Return the event's value, which like the nudge may be one of mpmath's numbers."""
            return cast(float, call_users(event.function, time, system.precise_point(state, nudge)))

        try:
            value = value_at(0)
            slope = (value_at(_PLAIN_NUDGE) - value) / _PLAIN_NUDGE
            nudge = min(_PLAIN_NUDGE, _SHARE_OF_VALUE * abs(value / slope))
            miss = abs((value_at(nudge) - value) / (slope * nudge) - 1)
        except Exception:  # it was written for floats, and has just been read with them
            return None
        is_above_error = nudge > error_after(iteration) * system.rounding(state)
        return Reading(iteration, float(value)) if is_above_error and miss < _LINEAR else None

    def _excess(self, threshold: Threshold, visit: Visit) -> Reading:
        """Read a ready-made event in logarithms, since its slack may underflow."""
        measured = visit.measured
        logs = {
            "gap": [self.system.xp.log(measured.gap)],
            "primal": measured.primal,
            "dual": measured.dual,
            "upper": measured.dual[:1],
            "lower": measured.dual[1:],
        }
        least = min(map(float, logs[threshold.quantity]))
        return Reading(visit.iteration, least - math.log(threshold.level))
