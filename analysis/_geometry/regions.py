"""The starts of a slice that are proved to jam."""

import functools
from collections.abc import Callable

import numpy as np

from analysis._geometry.planes import Plane
from flows import example
from flows._internal import Mask, Points, Truth


def proved_regions(plane: Plane, name: str, fraction: float | None) -> list[tuple[str, bool, Mask]]:
    """For each region whose edge crosses the slice: its name, whether it is exact, and its mask."""
    regions: dict[str, Callable[[Points], Truth]] = {}
    if name == "aho":
        theorem = "Theorem 9" if fraction is None else "Theorem 9 (AHO flow)"
        regions = {"exact (AHO flow)": example.aho_jams, theorem: example.meets_theorem_9}
    elif name in ("hkm", "mt") and fraction is not None:
        label = f"Theorem {1 if name == 'hkm' else 7}"
        regions = {label: functools.partial(example.meets_theorem_1, step_fraction=fraction)}
    points = plane.points().reshape(*plane.shape, 3)
    with np.errstate(all="ignore"):
        outside = np.logical_not(example.in_F(points, interior=True))
        masks = {label: np.ma.masked_where(outside, has(points)) for label, has in regions.items()}
    return [
        (label, "exact" in label, mask)
        for label, mask in masks.items()
        if mask.any() and not mask.all()
    ]
