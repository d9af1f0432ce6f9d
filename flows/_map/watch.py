"""Users' events along a map, each reported at the first iterate on or past its zero."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flows._core.crossings import Crossings, crossings_from
from flows._core.endings import Verdict
from flows._core.event import Event, Watched, threshold_of
from flows._core.map_system import AnyMapSystem, Measurement
from flows._core.readings import Reading, error_after, read, read_if_defined
from flows._core.watched import SearchedEvent, Threshold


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

    def _read(self, event: Event, visit: Visit) -> Reading:
        if threshold := threshold_of(event):
            return self._excess(threshold, visit)
        iteration, time, state, _ = visit
        neighbours = functools.partial(self.system.neighbours, state, error_after(iteration))
        return read(event, self.form, iteration, time, self.system.point(state), neighbours)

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
