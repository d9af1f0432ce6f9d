"""Measuring the digits that a function delivers, whatever the type of its results.

Over a short enough stretch a smooth function is a polynomial, and its sixth differences vanish.
Rounding inside it does not: that leaves differences of its own size, at any spacing above it.
"""

from collections.abc import Callable, Sequence

from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Number

_SIXTH = (1, -6, 15, -20, 15, -6, 1)


def is_noisy(along: Callable[[Number], Sequence[Number]], xp: Arithmetic, floor: Number) -> bool:
    """Whether `along(s)`, for small s ≥ 0, has relative errors well above `floor`."""

    def roughness(spacing: Number) -> Number:
        rows = [along(k * spacing) for k in range(1, 8)]
        size = sum(map(xp.abs, rows[0])) or 1
        sixth = (
            sum(w * v for w, v in zip(_SIXTH, column, strict=True))
            for column in zip(*rows, strict=True)
        )
        return sum(map(xp.abs, sixth)) / size

    spacing = xp.sqrt(xp.number(2)) / 10**6  # no whole number of anyone's units in the last place
    while True:
        rough = roughness(spacing)
        # Curvature near a singularity falls with the sixth power of the spacing; noise stays.
        if rough > 1e4 * floor + 1e6 * spacing**6 and roughness(spacing / 20) > rough / 1e4:
            return True
        if spacing**6 < floor:
            return False
        spacing **= 4
