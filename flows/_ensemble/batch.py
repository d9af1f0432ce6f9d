"""Running one loop over many independent lanes, without waiting for the slowest.

A lane is a tuple of numbers whose first is its status. Lanes advance for a few rounds at a time;
finished ones are then dropped, and the rest packed together again.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Array, Number
from flows._numbers.floats import NUMPY

RUNNING = -1.0
HARD = -2.0
"""The status of a lane that needs more care. Verdicts are `ends.CODES`."""
STIFF = -3.0
"""The status of a lane that has used up its steps."""
WIDTH = 8192
"""So many lanes spread the cost of a call, and still stay in the cache."""
STATUS, LIMIT, GAP, DURATION = 0, slice(1, 4), 4, 5
"""Rows of what `BatchLoop.end` returns."""

Lane = tuple[Number, ...]


class BatchLoop(NamedTuple):
    """A loop in some arithmetic. Each function takes a tuple and the settings."""

    begin: Callable[..., Lane]
    """It makes a lane from (x, y, u)."""
    advance: Callable[..., Lane]
    end: Callable[..., Lane]
    """It gives a lane's (status, x, y, u, gap, duration), and after those a flow's suspicion."""
    rounds: Callable[[int], int]
    """How many rounds compiled lanes take in their first pass, their second, and so on."""
    plain: bool
    """Whether NumPy can run `begin` and `end`."""
    fused: bool
    """Whether `advance` is plain arithmetic as well."""


class Batch:
    """Lanes on NumPy's arrays, which need no wait for a compiler."""

    def __init__(self, make: Callable[[Arithmetic], BatchLoop]) -> None:
        self.program = make(NUMPY)

    def apply(self, part: Callable[..., Lane], rows: Array, settings: object) -> Array:
        with np.errstate(all="ignore"):
            parts = part(tuple(rows), settings)
        result = np.empty((len(parts), rows.shape[1]))
        for row, values in zip(result, parts, strict=True):
            row[:] = values
        return result

    def advance(self, lanes: Array, passes: int, settings: object) -> Array:
        return self.apply(self.program.advance, lanes, settings)

    def __call__(self, starts: Array, settings: object) -> Array:
        """Return the rows of `end`, with a column for each of at most `WIDTH` starts."""
        lanes = self.apply(self.program.begin, starts.T.copy(), settings)
        finished = np.empty_like(lanes)
        alive = np.arange(len(starts))  # the start of each lane that is still running
        passes = 0
        while len(alive):
            passes += 1
            lanes = self.advance(lanes, passes, settings)
            running = lanes[STATUS] == RUNNING
            if not running.all():
                done, going = np.flatnonzero(~running), np.flatnonzero(running)
                finished[:, alive[done]] = lanes.take(done, axis=1)
                alive = alive[going]
                lanes = lanes.take(going, axis=1)
        return self.apply(self.program.end, finished, settings)
