"""Locating a user's event along a flow."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from flows._core.event import Event, Signs, threshold_of, value_of
from flows._core.flow_system import SolverStep, Stop
from flows._core.watched import SearchedEvent
from flows._flow.path import Path
from flows._numbers import zeros
from flows._numbers.arrays import Array

_SAME_PLACE = 1e-12
"""A zero this near an end of the run, relatively, is on it: which side is a matter of rounding."""
_TANGENT_START = 1e-6
"""An event that leaves its zero at a tangent rounds to zero for this share of a step."""


class Watch:
    def __init__(self, event: Event, path: Path) -> None:
        self.event = event
        self.path = path
        self.threshold = threshold_of(event)
        self.signs: Signs | None = None
        self.found: list[float] = []

    def _values(self, step: SolverStep, places: Array) -> Array:
        system = self.path.system
        states = step.at(places)
        if self.threshold:
            return system.excess(states, self.threshold)
        along = zip(system.time(states, self.path.clock), system.points(states), strict=True)
        return np.array([value_of(self.event, time, point) for time, point in along])

    def first_value(self) -> float:
        system = self.path.system
        if self.threshold:
            return system.excess(system.start[:, None], self.threshold).item()
        return value_of(self.event, 0.0, system.first_point())

    def look_at_start(self) -> None:
        """For a run that takes no step, where nothing shows which way a zero is crossed."""
        if self.first_value() == 0 and self.event.direction == 0:
            self.found.append(0.0)

    def searched(self, sources: Sequence[Event]) -> SearchedEvent:
        """What the run keeps of this watch. It may have ended before any search."""
        signs = self.signs or Signs(self.event, 0.0 if self.threshold else self.first_value())
        return signs.searched(sources)

    def search(self, step: SolverStep, end: float, is_last: bool) -> Stop | None:
        """Add the zeros from the piece's start to `end`, and stop if one is terminal."""
        function = functools.partial(self._values, step)
        nodes = zeros.nodes(step.start, end)
        values = function(nodes)
        places = zeros.with_turning_points(function, nodes, values)
        if places is not nodes:
            values = function(places)
        near = _SAME_PLACE * end

        def snapped(value: float, at: int, neighbour: int) -> float:
            """0 if the secant through the neighbouring sample has its zero that near."""
            slope = abs((values[neighbour] - value) / (places[neighbour] - places[at]))
            return 0.0 if abs(value) <= near * slope < math.inf else value

        if self.signs is None:
            self.signs = Signs(self.event, snapped(self.first_value(), 0, 1))
        if is_last:
            values[-1] = snapped(values[-1], -1, -2)
        for low, high, value in zip(places, places[1:], values[1:], strict=False):
            before = self.signs.value
            if not self.signs.crosses_to(value):
                continue
            at = _located(lambda place: function(np.array([place]))[0], low, high, before, value)
            if before == 0 and at < _TANGENT_START * end:
                at = 0.0
            if is_last and end - at <= near:
                at = end
            self.found.append(at)
            if self.signs.ends_run:
                return Stop(at, self.signs.verdict())
        return None


def _located(
    function: Callable[[float], float], low: float, high: float, before: float, after: float
) -> float:
    if before and after:
        return zeros.root(function, low, high)
    # It reaches or leaves a stretch on which it is zero, whose edge only bisection can find.
    return zeros.change(lambda place: np.sign(function(place)) == np.sign(before), low, high)
