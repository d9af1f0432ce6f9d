"""The areas of a basin that have a name: starts that are proved to jam, or that share one end."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from analysis._geometry.plane import Grid
from analysis._geometry.views import Slice
from flows import example
from flows._numbers.arrays import Array, Mask, Points, Truth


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
    """List the proved regions whose edge crosses the slice, each with the cells that are in it."""
    points = cut.starts(grid.places()).reshape(*grid.shape, 3)
    crossing: list[tuple[ProvedRegion, Mask]] = []
    with np.errstate(all="ignore"):
        infeasible = np.logical_not(example.in_F(points, interior=True))
        for region in _regions_of(direction, fraction):
            mask = np.ma.masked_where(infeasible, region.contains(points))
            if mask.any() and not mask.all():
                crossing.append((region, mask))
    return crossing


_SAME_POINT = 2e-3
"""It is relative to 1 + the point's size. A run that creeps stops so far from its equilibrium."""
_LEAST_SHARE, _FEWEST = 0.02, 3
"""This is a share of the undecided runs. Fewer than these at one point may be there by chance, or
at a saddle."""
_SAMPLE = 400


def find_attractors(limits: Array, undecided: Mask, most: int) -> list[tuple[Array, Mask]]:
    """Return up to `most` points that attract many runs, with their starts, in order of place."""
    found: list[tuple[Array, Mask]] = []
    left = undecided & np.isfinite(limits).all(axis=-1) & bool(limits.shape[-1])
    fewest = max(_LEAST_SHARE * undecided.sum(), _FEWEST)
    while left.any() and len(found) < most:
        sample = limits[left][:: 1 + left.sum() // _SAMPLE]
        reach = _SAME_POINT * (1 + abs(sample).max(axis=1))
        neighbours = (abs(sample[:, None] - sample).max(axis=-1) < reach).sum(axis=0)
        best = neighbours.argmax()
        starts = left & (abs(limits - sample[best]).max(axis=-1) < reach[best])
        if starts.sum() < fewest:
            break
        found.append((np.median(limits[starts], axis=0).round(3) + 0, starts))
        left &= ~starts
    return sorted(found, key=lambda each: each[0].tolist())
