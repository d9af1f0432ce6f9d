"""A sweep as chunks: ranges of starts that are run, and kept, as a whole."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from flows import Ends
from flows._ensemble.ends import stored_arrays
from flows._example.starts import accepted
from flows._numbers.arrays import Integers, Points
from flows._problems.kind import StartLike

Arrays: TypeAlias = dict[str, Any]
"""These are arrays of numbers and of text, by the names under which they are stored."""

NOT_A_START = -1
"""The verdict of a point of a slice that is outside the interior."""
MOST_REASONS = 20


class Series(NamedTuple):
    """The runs of one direction and one λ."""

    direction: int
    """This is its position among the sweep's directions."""
    run: Callable[[Sequence[StartLike] | Points], Ends]
    starts: Callable[[range], Sequence[StartLike] | Points]
    length: int


class Chunk(NamedTuple):
    series: Series
    part: range
    offset: int
    """Where its first run stands in the whole sweep."""

    def compute(self, rows: Integers | None = None) -> Arrays:
        """Return the ends of all its runs, or of those in `rows`."""
        starts = self.series.starts(self.part)
        if not isinstance(starts, np.ndarray):
            chosen = starts if rows is None else [starts[row] for row in rows]
            return stored_arrays(self.series.run(chosen), MOST_REASONS)
        points = starts if rows is None else starts[rows]
        inside = accepted(points)
        arrays = stored_arrays(self.series.run(points[inside]), MOST_REASONS)
        for name in arrays.keys() - {"reasons"}:
            values = arrays[name]
            blank = np.nan if values.dtype == float else NOT_A_START
            arrays[name] = np.full((len(points), *values.shape[1:]), blank, values.dtype)
            arrays[name][inside] = values
        return arrays


def split(all_series: Sequence[Series], sizes: Sequence[int]) -> list[Chunk]:
    """Split series into chunks, of as many starts as `sizes` has for each direction."""
    chunks = []
    offset = 0
    for series in all_series:
        size = sizes[series.direction]
        for first in range(0, series.length, size):
            part = range(first, min(first + size, series.length))
            chunks.append(Chunk(series, part, offset + first))
        offset += series.length
    return chunks
