"""Where a close-up and its label go, so that they hide least."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from analysis._geometry.scene import Curve, Frame, Panel

# Lengths are shares of the panel's side.
_SIDES = (0.42, 0.34, 0.26)
_FROM_EDGE = 0.03
_CLEARANCE = 0.04
_LABEL_CORNERS = tuple(itertools.product((0.04, 0.96), repeat=2))
_POINTS_PER_SEGMENT = 30
"""A map's path is a few long segments, which must be kept clear along their length."""


class Square(NamedTuple):
    left: float
    bottom: float
    side: float

    def hidden(self, points: Curve, clearance: float = 0.0) -> int:
        middle = np.array([self.left, self.bottom]) + self.side / 2
        return int((abs(points - middle).max(axis=1) < self.side / 2 + clearance).sum())


def _filled_in(path: Curve) -> Curve:
    shares = np.linspace(0, 1, _POINTS_PER_SEGMENT)[:, None, None]
    between = path[:-1] + shares * np.diff(path, axis=0)
    return np.vstack([path, *between])


def place_of_inset(panel: Panel) -> Square:
    """Choose the corner that hides least of the runs, then of the boundary, then the largest."""
    drawn = np.vstack([_filled_in(panel.frame.unit(track.path)) for track in panel.tracks])
    edge = drawn[:0] if panel.feasible is None else _filled_in(panel.frame.unit(panel.feasible))
    places = []
    for side in _SIDES:
        ends = (1 - _FROM_EDGE - side, _FROM_EDGE)
        places += [Square(left, bottom, side) for bottom in ends for left in ends]
    return min(places, key=lambda place: (place.hidden(drawn, _CLEARANCE), place.hidden(edge)))


def place_of_label(panel: Panel, close_up: Frame) -> tuple[float, ...]:
    """The corner of the inset that is farthest from all that is drawn in it."""
    drawn = [_filled_in(track.path) for track in panel.tracks]
    if panel.optimum is not None:
        drawn.append(panel.optimum)
    points = close_up.unit(np.vstack(drawn))
    return max(_LABEL_CORNERS, key=lambda corner: np.nanmin(np.hypot(*(points - corner).T)))


def magnification(factor: float) -> str:
    return f"×{factor:.0f}" if factor < 1000 else f"×$10^{{{math.log10(factor):.0f}}}$"
