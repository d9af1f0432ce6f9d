"""Users' events along a map, each reported at the first iterate on or past its zero."""

import math
from collections.abc import Sequence

from flows._core.endings import Verdict
from flows._core.event import Event, Signs, threshold_of, value_of
from flows._core.map_system import AnyMapSystem, Measurement


class MapWatch:
    def __init__(self, events: Sequence[Event], system: AnyMapSystem) -> None:
        self.events, self.system = events, system
        self.signs = [Signs(event, math.nan) for event in events]
        self.found: list[tuple[int, Event]] = []

    def visit(
        self, iteration: int, time: float, state: object, measured: Measurement
    ) -> tuple[int, Verdict] | None:
        """If a terminal event has fired, the iteration at which it ends the run."""
        values = [self._value(event, time, state, measured) for event in self.events]
        if not iteration:
            self.signs = list(map(Signs, self.events, values))
            return None
        stops = []
        for signs, value in zip(self.signs, values, strict=True):
            at = 0 if iteration == 1 and signs.value == 0 else iteration  # it started on its zero
            if signs.crosses_to(value):
                self.found.append((at, signs.event))
                stops += [(at, signs.verdict())] * signs.ends_run
        return min(stops, key=lambda stop: stop[0], default=None)

    def _value(self, event: Event, time: float, state: object, measured: Measurement) -> float:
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
