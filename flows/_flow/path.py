"""A trajectory as its accepted steps."""

import bisect
import math
from collections.abc import Callable

import numpy as np

from flows._core.flow_system import FlowSystem, Piece, Stop
from flows._numbers import zeros
from flows._numbers.arrays import Array

_RECORDED = 200


class Path:
    """The steps taken so far, read by parameter or by time."""

    def __init__(self, system: FlowSystem, clock: str) -> None:
        self.system, self.clock = system, clock
        self.pieces: list[Piece] = []

    def _piece(self, value: float, key: Callable[[Piece], float]) -> Piece:
        return self.pieces[
            min(bisect.bisect_left(self.pieces, value, key=key), len(self.pieces) - 1)
        ]

    def state(self, place: float) -> Array:
        if place == 0:
            return self.system.start
        piece = self._piece(place, lambda piece: piece.end)
        return piece.last if place == piece.end else piece.at(place)

    def place_of(self, time: float) -> float:
        if time == 0:
            return 0.0
        clock = self.system.time
        piece = self._piece(time, lambda piece: float(clock(piece.last, self.clock)))
        return zeros.root(lambda at: clock(piece.at(at), self.clock) - time, piece.start, piece.end)

    def time_and_point(self, place: float) -> tuple[float, object]:
        if place == 0:
            return 0.0, self.system.first_point()
        state = self.state(place)
        return float(self.system.time(state, self.clock)), next(
            iter(self.system.points(state[:, None]))
        )

    def states_until(self, stop: Stop) -> Array:
        """The states to record, as columns: enough of them to draw a smooth curve, if cheap."""
        pieces = [piece for piece in self.pieces if piece.start < stop.at]
        columns = [self.system.start[:, None]]
        parts = math.ceil(_RECORDED / len(pieces)) if pieces and self.system.cheap else 1
        for piece in pieces:
            end = min(piece.end, stop.at)
            if parts > 1:
                columns.append(piece.at(np.linspace(piece.start, end, parts + 1)[1:-1]))
            columns.append(self.state(end)[:, None])
        if stop.state is not None:
            columns.append(stop.state[:, None])
        return np.hstack(columns)
