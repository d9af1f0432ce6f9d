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


def strides_for(shape: tuple[int, ...]) -> list[int]:
    """Return the spacing of each lattice, in cells, from the coarsest to 1."""
    halvings = max(int(np.log2(min(shape) / _COARSEST)), 0)
    return [2**k for k in range(halvings, -1, -1)]


class Cells:
    """The arrays of a basin whose cells are run in rounds."""

    def __init__(self, is_a_start: Mask) -> None:
        self.is_a_start = is_a_start
        self.was_run = np.zeros(is_a_start.shape, bool)
        self.arrays: Arrays = {}
        self.reasons: set[str] = set()

    def put(self, cells: Integers, found: Arrays) -> None:
        """Put in the ends of the runs from some cells."""
        shape = self.is_a_start.shape
        self.reasons.update(found.pop("reasons").tolist())
        for name, values in found.items():
            if name not in self.arrays:
                self.arrays[name] = np.zeros((*shape, *values.shape[1:]), values.dtype)
            self.arrays[name][np.unravel_index(cells, shape)] = values
        self.was_run.flat[cells] = True

    def filled_in(self) -> Arrays:
        """Give each start that was not run the nearest run's outcome, and no numbers."""
        nearest = nearest_values(self.arrays["verdict"], self.was_run)
        verdicts = np.where(self.is_a_start, nearest, NOT_A_START).astype(np.int8)
        for values in self.arrays.values():
            values[~self.was_run] = np.nan if values.dtype == float else NOT_A_START
        reasons = np.array(sorted(self.reasons)[:MOST_REASONS], str)
        return self.arrays | {"reasons": reasons, "verdict": verdicts, "was_run": self.was_run}


def run_along_edges(is_a_start: Mask, run: Callable[[int, Integers], Arrays]) -> Arrays:
    """Fill in a basin. `run(level, cells)` gives the ends of the runs from some cells."""
    basin = Cells(is_a_start)

    def next_cells(level: int, stride: int) -> Integers:
        wanted = np.zeros_like(is_a_start)
        wanted[::stride, ::stride] = True
        wanted &= is_a_start & ~basin.was_run
        if basin.was_run.any():
            wanted &= _is_near_an_edge(basin, stride, seeks_edges=level == 1)
        return np.flatnonzero(wanted)

    for level, stride in enumerate(strides_for(is_a_start.shape)):
        # New runs may move an edge, which is then followed on the same lattice.
        while len(cells := next_cells(level, stride)):
            basin.put(cells, run(level, cells))
    return basin.filled_in()


def _is_near_an_edge(basin: Cells, stride: int, seeks_edges: bool) -> Mask:
    """Say which cells have different outcomes within a stride of them.

    With `seeks_edges`, add those where an edge may be hiding: along the boundary, and where the
    limiting gap changes steeply, as it does beside a thin strip that converges.
    """

    def spread(values: np.ndarray) -> np.ndarray:
        highest = scipy.ndimage.maximum_filter(values, 2 * stride + 1)
        return highest - scipy.ndimage.minimum_filter(values, 2 * stride + 1)

    verdicts, gaps = (nearest_values(basin.arrays[k], basin.was_run) for k in ("verdict", "gap"))
    is_near = spread(verdicts) > 0
    if seeks_edges:
        gaps = np.where(ends.is_jammed(verdicts), gaps, 1)
        is_near |= (spread(np.log10(gaps)) > _STEEP) | (spread(basin.is_a_start.astype(int)) > 0)
    return is_near


def nearest_values(values: np.ndarray, was_run: Mask) -> np.ndarray:
    """Give each cell the value of the nearest one that was run."""
    _, (rows, columns) = scipy.ndimage.distance_transform_edt(~was_run, return_indices=True)
    return values[rows, columns]
