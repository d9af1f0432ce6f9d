"""The starts of a slice that are proved to jam."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from analysis._geometry.plane import Grid
from analysis._geometry.views import Slice
from flows import example
from flows._numbers.arrays import Mask, Points, Truth


class ProvedRegion(NamedTuple):
    label: str
    contains: Callable[[Points], Truth]
    is_exact: bool = False
    """Whether the starts outside it do not jam."""


def _regions_of(direction: str, fraction: float | None) -> list[ProvedRegion]:
    if direction == "aho":
        theorem = "Theorem 9" if fraction is None else "Theorem 9 (AHO flow)"
        return [
            ProvedRegion("exact (AHO flow)", example.aho_jams, is_exact=True),
            ProvedRegion(theorem, example.meets_theorem_9),
        ]
    if direction in ("hkm", "mt") and fraction is not None:
        theorem = "Theorem 1" if direction == "hkm" else "Theorem 7"
        contains = functools.partial(example.meets_theorem_1, step_fraction=fraction)
        return [ProvedRegion(theorem, contains)]
    return []


def proved_regions(
    cut: Slice, grid: Grid, direction: str, fraction: float | None
) -> list[tuple[ProvedRegion, Mask]]:
    """Each region whose edge crosses the slice, with the points of the slice that are in it."""
    points = cut.starts(grid.places()).reshape(*grid.shape, 3)
    crossing: list[tuple[ProvedRegion, Mask]] = []
    with np.errstate(all="ignore"):
        infeasible = np.logical_not(example.in_F(points, interior=True))
        for region in _regions_of(direction, fraction):
            mask = np.ma.masked_where(infeasible, region.contains(points))
            if mask.any() and not mask.all():
                crossing.append((region, mask))
    return crossing
