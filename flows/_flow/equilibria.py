"""The equilibrium near a state of a flow, sought among the states that keep to the constraints."""

import functools
import math
from typing import NamedTuple

import numpy as np

from flows._core.flow_system import FlowSystem
from flows._numbers.arrays import Array
from flows._numbers.rest_points import Stability, equilibrium_near


class Found(NamedTuple):
    system: FlowSystem
    state: Array
    distance: float
    """From the state at which the search began, relative to the size of that state."""
    kind: Stability
    growth: float
    """The rate at which it repels, or 0."""

    def place(self, uncertainty: float = 0.0) -> str:
        """Write the point for a message, with no more decimals than are certain."""
        [point] = self.system.points(self.state[:, None])
        decimals = -math.ceil(math.log10(uncertainty)) if uncertainty else None
        return self.system.text_of(point, decimals)


class Equilibria:
    def __init__(self, system: FlowSystem) -> None:
        self.system = system

    @functools.cached_property
    def _tangents(self) -> Array | None:
        return self.system.tangents()

    def near(self, state: Array) -> Found | None:
        """Find an equilibrium by Newton's method, unless the problem is too large for that."""
        if (basis := self._tangents) is None:
            return None
        moving = self.system.moving
        here, clocks = state[moving], state[moving.stop :]
        size = abs(here).max()

        # The search measures its differences and errors by the size of its coordinates.
        origin = np.full(basis.shape[1], size)

        def state_at(coordinates: Array) -> Array:
            return np.append(here + basis @ (coordinates - origin), clocks)

        def field(coordinates: Array) -> Array:
            return self.system.velocity_as_written(state_at(coordinates))[moving] @ basis

        if (found := equilibrium_near(field, origin)) is None:
            return None
        distance = abs(found.point - origin).max() / size
        return Found(self.system, state_at(found.point), distance, found.stability, found.growth)
