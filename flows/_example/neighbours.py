"""Points of the example beside a given one, at which an event shows how well it is known."""

import math
from collections.abc import Collection

import numpy as np

from flows._core.crossings import ROUNDINGS
from flows._example.slack_point import FACES
from flows._numbers.arrays import EPS, Points

_RESOLVED = 1001 * EPS
"""A slack of this size is plain to see in the rounded x, y and u."""


def rounded_neighbours(point: Points) -> list[tuple[Points, Points]]:
    """Return the point with each coordinate in turn rounded up, and rounded down."""
    return [(point + shift, point - shift) for shift in np.diag(ROUNDINGS * EPS * point)]


def on_faces(point: Points, faces: Collection[str]) -> Points:
    """Move a point onto the given faces, and off any other from which rounding cannot tell it."""
    primal, upper, lower = FACES
    x, y, u = point
    product = 1 if primal in faces else max(x * y, 1 + _RESOLVED)
    stretch = math.sqrt(product / (x * y))
    if upper in faces or lower in faces:
        u = 1.0 if upper in faces else -1.0
    else:
        u = min(max(u, _RESOLVED - 1), 1 - _RESOLVED)
    return np.array([x * stretch, y * stretch, u])
