"""The points at which many undecided runs of a basin have come to rest."""

import numpy as np

from flows._numbers.arrays import Array, Mask

_SAME_POINT = 2e-3
"""It is relative to 1 + the point's size. A run that creeps stops so far from its equilibrium."""
_LEAST_SHARE, _FEWEST = 0.02, 3
"""Of the undecided runs. Fewer than these at one point may be there by chance, or at a saddle."""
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
