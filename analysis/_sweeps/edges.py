"""A basin whose runs are spent on the edges between its outcomes.

Each start of a flow on a problem, or of a map on a large one, is a run of its own. So a coarse
lattice is run first, and each finer one only where neighbouring runs have ended differently, or may
yet do so. Any other start is given the outcome of the nearest run. An island that falls between the
runs is missed.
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
            put_cells(arrays, found, np.flatnonzero(wanted), shape)
            was_run |= wanted

    arrays["reasons"] = np.array(sorted(reasons)[:MOST_REASONS], str)
    return filled_in(arrays, was_run, is_a_start)


def put_cells(arrays: Arrays, found: Arrays, cells: Integers, shape: tuple[int, ...]) -> None:
    """Put the ends of the runs from some cells into the arrays of a whole basin."""
    for name, values in found.items():
        if name not in arrays:
            arrays[name] = np.zeros((*shape, *values.shape[1:]), values.dtype)
        arrays[name][np.unravel_index(cells, shape)] = values


def filled_in(arrays: Arrays, was_run: Mask, is_a_start: Mask) -> Arrays:
    """Give each start that was not run the outcome of the nearest one that was, and no numbers."""
    verdicts = np.where(is_a_start, nearest_values(arrays["verdict"], was_run), NOT_A_START)
    for name in arrays.keys() - {"reasons"}:
        arrays[name][~was_run] = np.nan if arrays[name].dtype == float else NOT_A_START
    return arrays | {"verdict": verdicts.astype(np.int8), "was_run": was_run}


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
