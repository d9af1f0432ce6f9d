"""Finding the constraints and the variables whose units trouble a solver."""

from collections.abc import Sequence
from typing import NamedTuple

from analysis._diagnosis.structure import Structure

_FAR_FROM_ONE = 1e6
"""Solvers' tolerances are about 1e-8 and partly absolute, so such sizes leave them two digits."""


class BadUnits(NamedTuple):
    size: float
    constraints: Sequence[int] = ()
    """The positions of the constraints whose largest coefficient has that size."""
    variable: str | None = None
    """The name of the variable that has that size at the optimum."""


def find_bad_units(structure: Structure) -> list[BadUnits]:
    sizes = structure.coefficients
    small = sorted(k for k, size in sizes.items() if size <= 1 / _FAR_FROM_ONE)
    large = sorted(k for k, size in sizes.items() if size >= _FAR_FROM_ONE)
    found = [BadUnits(max(sizes[k] for k in far), far) for far in (small, large) if far]
    for name, value in (structure.values or {}).items():
        if (size := abs(value).max(initial=0)) >= _FAR_FROM_ONE:
            found.append(BadUnits(size, variable=name))
    return found
