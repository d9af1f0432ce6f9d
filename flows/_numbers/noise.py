"""Measuring the digits that a function delivers, whatever the type of its results.

Over a short enough stretch a smooth function is a polynomial, and its sixth differences vanish like
the sixth power of their spacing. Rounding inside it does not: that leaves differences of its own
size, at any spacing above it.
"""

from collections.abc import Callable, Sequence

from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Number

_SIXTH_DIFFERENCE = (1, -6, 15, -20, 15, -6, 1)
_ABOVE_ROUNDING = 1e4
"""The weights sum to 64 in size, and a formula has some hundred roundings of its own."""
_LARGEST_DERIVATIVE = 1e6
"""A sixth derivative up to this, relative to the function, is ordinary curvature."""
_FINER, _STAYS_ABOVE = 20, 1e-4
"""At a spacing so much finer, even the curvature near a singularity falls by 20⁶. Noise stays."""


def is_noisy(along: Callable[[Number], Sequence[Number]], xp: Arithmetic, floor: Number) -> bool:
    """Say whether `along(s)`, for small s ≥ 0, has relative errors well above `floor`."""

    def roughness(spacing: Number) -> Number:
        rows = [along(k * spacing) for k in range(1, 8)]
        size = sum(map(xp.abs, rows[0])) or 1
        differences = [
            sum(weight * value for weight, value in zip(_SIXTH_DIFFERENCE, column, strict=True))
            for column in zip(*rows, strict=True)
        ]
        return sum(map(xp.abs, differences)) / size

    spacing = xp.sqrt(xp.number(2)) / 10**6  # no whole number of anyone's units in the last place
    while True:
        rough = roughness(spacing)
        explained = _ABOVE_ROUNDING * floor + _LARGEST_DERIVATIVE * spacing**6
        is_noise = rough > explained and roughness(spacing / _FINER) > _STAYS_ABOVE * rough
        # A formula that cancels has more than `floor`. But that shows within a few roundings too,
        # where one that rounds to float64 is constant.
        if is_noise and rough > _ABOVE_ROUNDING * roughness(_FINER * floor):
            return True
        if spacing**6 < floor:
            return False
        spacing **= 4  # the next one sees noise down to the 24th power of this one
