"""Whether stored chunks are what the sweep would compute now, found by recomputing some runs.

Nothing else can tell: a function may read globals, files or the environment.
"""

import math
from collections.abc import Sequence

import numpy as np

from analysis._sweeps.chunks import NOT_A_START, Arrays, Chunk
from flows._ensemble import ends
from flows._numbers.arrays import Integers

_GOLDEN = (math.sqrt(5) - 1) / 2
_TOLERANCES = {"gap": (1e-7, 1e-13), "limit": (1e-7, 1e-7), "time": (1e-6, 1e-3)}
"""Relative and absolute, above what two routes differ by. A user's field sees rounded points, so
the time at which its gap passes 1e-10 has only a few digits."""


def _how_many(stored: int) -> int:
    """Half of a few runs, and 2% of a great many."""
    return math.ceil(min(stored / 2, 3 * math.sqrt(stored) + stored / 64))


def _chosen(verdicts: Integers) -> Integers:
    """Runs that are spread over all those stored, with one at least of each verdict."""
    runs = np.flatnonzero(verdicts != NOT_A_START)
    # Multiples of the golden ratio are evenly spread, and never fall into step with a grid's rows.
    shares = np.arange(1, _how_many(len(runs)) + 1) * _GOLDEN % 1
    _, one_of_each = np.unique(verdicts[runs], return_index=True)
    return runs[np.union1d((shares * len(runs)).astype(int), one_of_each)]


def _agree(stored: Arrays, fresh: Arrays, rows: Integers | slice) -> bool:
    verdicts = stored["verdict"][rows]
    if (stored.keys() ^ fresh.keys()) - {"cycle"} or not np.array_equal(verdicts, fresh["verdict"]):
        return False
    for name in _TOLERANCES.keys() & stored.keys():
        if not np.allclose(stored[name][rows], fresh[name], *_TOLERANCES[name], equal_nan=True):
            return False
    if "iterations" not in stored:
        return True
    # Routes declare the same jam after different numbers of iterations.
    optimal = verdicts == ends.OPTIMAL
    return np.array_equal(stored["iterations"][rows][optimal], fresh["iterations"][optimal])


def still_holds(kept: Sequence[tuple[Chunk, Arrays]], wholly: bool) -> bool:
    """For the stored chunks of one series. With `wholly`, every run is recomputed."""
    chosen = _chosen(np.concatenate([stored["verdict"] for _, stored in kept]))
    first = 0
    for chunk, stored in kept:
        rows = chosen[(first <= chosen) & (chosen < first + len(chunk.part))] - first
        first += len(chunk.part)
        if not wholly and (not len(rows) or _agree(stored, chunk.compute(rows), rows)):
            continue
        # A few starts take another route than a whole chunk, and a sensitive run may show it.
        if not _agree(stored, chunk.compute(), slice(None)):
            return False
    return True
