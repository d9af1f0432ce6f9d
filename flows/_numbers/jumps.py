"""Whether a field jumps, or has an infinite slope, close to a point.

An interval is halved again and again, each time keeping the half over which the field changes
more. A smooth field's change is halved too. A jump's stays as it is, and a root's falls in between.
"""

import enum

import numpy as np

from flows._numbers.arrays import Array
from flows._numbers.rest_points import VectorField

_HALVINGS = 10
_SMOOTH = 10 * 2.0**-_HALVINGS
"""Ten times what is left of a smooth field's change after the halvings."""
_JUMPS = 0.4
"""What is left of a jump. It is only half if the field has a third value at the jump itself."""


class Singularity(enum.StrEnum):
    """Each completes "the field …"."""

    JUMP = "is discontinuous"
    CUSP = "has an infinite slope"


def singularity_along(
    field: VectorField, point: Array, reach: Array, noise: float
) -> Singularity | None:
    """Examine the field from point − reach to point + reach. Changes below `noise` do not count."""
    low, high = point - reach, point + reach
    at_low, at_high = field(low), field(high)
    whole = change = np.linalg.norm(at_high - at_low)
    for _ in range(_HALVINGS):
        if not change > noise:
            return None
        middle = (low + high) / 2
        at_middle = field(middle)
        if np.linalg.norm(at_middle - at_low) > np.linalg.norm(at_high - at_middle):
            high, at_high = middle, at_middle
        else:
            low, at_low = middle, at_middle
        change = np.linalg.norm(at_high - at_low)
    if not change > _SMOOTH * whole:
        return None
    return Singularity.JUMP if change > _JUMPS * whole else Singularity.CUSP
