"""A basin whose runs are spent on the edges between its outcomes.

Each start on a problem is a run of its own. So a coarse lattice is run first, and each finer one
only where neighbouring runs have ended differently, or may yet do so. Any other start is given the
outcome of the nearest run. An island that falls between the runs is missed.
"""

from collections.abc import Callable

import numpy as np

from analysis._sweeps.chunks import MOST_REASONS, NOT_A_START, Arrays
from flows._ensemble import ends
from flows._numbers.arrays import Integers, Mask
from flows._numbers.libraries import scipy

_COARSEST = 10
"""The first lattice has at least so many starts along its shorter side."""
_STEEP = 0.7
"""Neighbours of the first lattice may hide an edge if their gaps differ by so many decades."""


def strides_for(shape: tuple[int, int]) -> list[int]:
    """Return the spacing of each lattice, in cells, from the coarsest to 1."""
    halvings = max(int(np.log2(min(shape) / _COARSEST)), 0)
    return [2**k for k in range(halvings, -1, -1)]


def run_along_edges(is_a_start: Mask, run: Callable[[int, Integers], Arrays]) -> Arrays:
    """Fill in a basin. `run(level, cells)` gives the ends of the runs from some cells."""
    shape = is_a_start.shape
    was_run = np.zeros(shape, bool)
    arrays: Arrays = {}
    reasons: set[str] = set()

    def next_cells(level: int, stride: int) -> Mask:
        wanted = np.zeros(shape, bool)
        wanted[::stride, ::stride] = True
        wanted &= is_a_start & ~was_run
        if was_run.any():
            wanted &= _is_near_an_edge(arrays, was_run, is_a_start, stride, level == 1)
        return wanted

    for level, stride in enumerate(strides_for((shape[0], shape[1]))):
        # New runs may move an edge, which is then followed on the same lattice.
        while (wanted := next_cells(level, stride)).any():
            found = run(level, np.flatnonzero(wanted))
            reasons.update(found.pop("reasons").tolist())
            for name, values in found.items():
                if name not in arrays:
                    arrays[name] = np.zeros((*shape, *values.shape[1:]), values.dtype)
                arrays[name][wanted] = values
            was_run |= wanted

    whole = {name: nearest_values(values, was_run) for name, values in arrays.items()}
    _interpolate_gaps(whole, was_run)
    for values in whole.values():
        values[~is_a_start] = np.nan if values.dtype == float else NOT_A_START
    return whole | {"was_run": was_run, "reasons": np.array(sorted(reasons)[:MOST_REASONS], str)}


def _is_near_an_edge(
    arrays: Arrays, was_run: Mask, is_a_start: Mask, stride: int, seeks_edges: bool
) -> Mask:
    """Say which cells have different outcomes within a stride of them.

    With `seeks_edges`, add those where an edge may be hiding: along the boundary, and where the
    limiting gap changes steeply, as it does beside a thin strip that converges.
    """

    def spread(values: np.ndarray) -> np.ndarray:
        highest = scipy.ndimage.maximum_filter(values, 2 * stride + 1)
        return highest - scipy.ndimage.minimum_filter(values, 2 * stride + 1)

    verdicts = nearest_values(arrays["verdict"], was_run)
    is_near = spread(verdicts) > 0
    if seeks_edges:
        gaps = np.where(ends.is_jammed(verdicts), nearest_values(arrays["gap"], was_run), 1)
        is_near |= (spread(np.log10(gaps)) > _STEEP) | (spread(is_a_start.astype(int)) > 0)
    return is_near


def nearest_values(values: np.ndarray, was_run: Mask) -> np.ndarray:
    """Give each cell the value of the nearest one that was run."""
    _, (rows, columns) = scipy.ndimage.distance_transform_edt(~was_run, return_indices=True)
    return values[rows, columns]


def _interpolate_gaps(arrays: Arrays, was_run: Mask) -> None:
    """Interpolate the logarithm of the limiting gap between jammed runs."""
    is_jammed = ends.is_jammed(arrays["verdict"])
    known, wanted = np.argwhere(is_jammed & was_run), is_jammed & ~was_run
    if wanted.any() and np.linalg.matrix_rank(known - known[0]) == 2:
        logs = np.log(arrays["gap"][is_jammed & was_run])
        between = scipy.interpolate.griddata(known, logs, np.argwhere(wanted))
        arrays["gap"][wanted] = np.where(np.isnan(between), arrays["gap"][wanted], np.exp(between))
