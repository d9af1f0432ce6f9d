"""Users' events along a map, each reported at the first iterate on or past its zero."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from flows._core.endings import Verdict
from flows._core.event import Event, Signs, threshold_of, value_of
from flows._core.map_system import AnyMapSystem, Measurement
from flows._core.watched import SearchedEvent


class MapStop(NamedTuple):
    iteration: int
    verdict: Verdict


class MapWatch:
    def __init__(self, events: Sequence[Event], system: AnyMapSystem) -> None:
        self.events = events
        self.system = system
        self.signs = [Signs(event, math.nan) for event in events]
        self.found: list[tuple[int, Event]] = []

    def visit(
        self, iteration: int, time: float, state: object, measured: Measurement
    ) -> MapStop | None:
        """Read the events at the next iterate. A terminal one that has fired stops the run."""
        if not self.events:
            return None
        values = [self._value(event, time, state, measured) for event in self.events]
        if not iteration:
            self.signs = list(map(Signs, self.events, values))
            return None
        stops = []
        for signs, value in zip(self.signs, values, strict=True):
            started_on_zero = iteration == 1 and signs.value == 0
            at = 0 if started_on_zero else iteration
            if signs.crosses_to(value):
                self.found.append((at, signs.event))
                if signs.ends_run:
                    stops.append(MapStop(at, signs.verdict()))
        return min(stops, key=lambda stop: stop.iteration, default=None)

    def up_to(self, last: int) -> tuple[list[tuple[int, str]], tuple[SearchedEvent, ...]]:
        """The iteration and the name of each crossing, and what the run keeps of each event."""
        found = sorted((hit for hit in self.found if hit[0] <= last), key=lambda hit: hit[0])
        sources = [event for _, event in found]
        named = [(iteration, event.name) for iteration, event in found]
        return named, tuple(signs.searched(sources) for signs in self.signs)

    def _value(self, event: Event, time: float, state: object, measured: Measurement) -> float:
        """A ready-made event is compared in logarithms, since its slack may underflow."""
        if not (threshold := threshold_of(event)):
            return value_of(event, time, self.system.point(state))
        logs = {
            "gap": [self.system.xp.log(measured.gap)],
            "primal": measured.primal,
            "dual": measured.dual,
            "upper": measured.dual[:1],
            "lower": measured.dual[1:],
        }
        return min(map(float, logs[threshold.quantity])) - math.log(threshold.level)
