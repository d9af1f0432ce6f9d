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


class Watch:
    def __init__(self, event: Event, path: Path) -> None:
        self.event, self.path, self.threshold = event, path, threshold_of(event)
        self.signs: Signs | None = None
        self.found: list[float] = []

    def _values(self, step: SolverStep, places: Array) -> Array:
        system, states = self.path.system, step.at(places)
        if self.threshold:
            return system.excess(states, self.threshold)
        along = zip(system.time(states, self.path.clock), system.points(states), strict=True)
        return np.array([value_of(self.event, time, point) for time, point in along])

    def first_value(self) -> float:
        system = self.path.system
        if self.threshold:
            return system.excess(system.start[:, None], self.threshold).item()
        return value_of(self.event, 0.0, system.first_point())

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
        values = values if places is nodes else function(places)
        near = _SAME_PLACE * end

        def snapped(value: float, at: int, neighbour: int) -> float:
            slope = abs((values[neighbour] - value) / (places[neighbour] - places[at]))
            return 0.0 if abs(value) <= near * slope < math.inf else value

        if self.signs is None:
            self.signs = Signs(self.event, snapped(self.first_value(), 0, 1))
        if is_last:
            values[-1] = snapped(values[-1], -1, -2)
        for low, high, value in zip(places, places[1:], values[1:], strict=False):
            before = self.signs.value
            if self.signs.crosses_to(value):
                at = _located(
                    lambda place: function(np.array([place]))[0], low, high, before, value
                )
                # Leaving zero at a tangent, the values round to zero for a while.
                at = 0.0 if before == 0 and at < 1e-6 * end else at
                self.found.append(end if is_last and end - at <= near else at)
                if self.signs.ends_run:
                    return Stop(self.found[-1], self.signs.verdict())
        return None


def _located(
    function: Callable[[float], float], low: float, high: float, before: float, after: float
) -> float:
    if before and after:
        return zeros.root(function, low, high)
    return zeros.change(lambda place: np.sign(function(place)) == np.sign(before), low, high)
