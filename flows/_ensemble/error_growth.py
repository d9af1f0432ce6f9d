"""Finding the lanes that their own error may have led astray. See also `_flow/error_growth.py`.

Each lane keeps a note of whether its speeds leave room for a magnified error. Those that do are run
again from two starts on either side of their own. If these end elsewhere, a single run decides.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flows._ensemble import ends
from flows._ensemble.batch import DURATION, GAP, HARD, LIMIT, STATUS
from flows._example.charts import ESCAPE, State
from flows._example.starts import accepted
from flows._flow.error_growth import PARTED, SUSPECT_GROWTH, VISIBLE_STEP
from flows._flow.path import WELL_INSIDE
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Array, Mask, Number, Points, Truth

_NUDGE = 100 * np.cos(np.e * np.arange(3))
"""A twin starts so many times rtol away: well above a lane's error, and in no special direction."""
_LINGERS = 1e-4
"""A lane has lingered if its speed was this share of what it is later."""
_GREW, _LINGERED = 1.0, 2.0


class Speeds(NamedTuple):
    """What a lane remembers of its speeds, each relative to the size of its state."""

    last: Number = 1e300
    least: Number = 1e300
    suspicion: Number = 0.0

    def after(
        self, state: State, velocity: State, h: Number, is_accepted: Truth, xp: Arithmetic
    ) -> "Speeds":
        """Take in a step of length h. A state is (y − x, the three slacks, t)."""
        size = functools.reduce(xp.maximum, map(xp.abs, state[:-1]))
        speed = functools.reduce(xp.maximum, map(xp.abs, velocity[:-1])) / size
        counts = is_accepted & (functools.reduce(xp.minimum, state[1:-1]) > WELL_INSIDE)
        is_visible = counts & (speed * h > VISIBLE_STEP)

        # The speed grows at the rate g ≈ (speed/last − 1)/h, and may have done so since t = 0.
        grew = (speed - self.last) * state[-1] > SUSPECT_GROWTH * h * self.last
        suspicion = xp.where(self.least < _LINGERS * speed, _LINGERED, grew * _GREW)
        return Speeds(
            xp.where(counts, speed, self.last),
            xp.where(counts, xp.minimum(self.least, speed), self.least),
            xp.maximum(self.suspicion, is_visible * suspicion),
        )


def unless_astray(route: Callable[[Points], Array], rtol: float, starts: Points) -> Array:
    """Run a route whose last row is the suspicion, and hand on the lanes that a nudge changes."""
    rows = route(starts)
    rows, suspicion = rows[:-1], rows[-1]
    suspects = np.flatnonzero(suspicion >= np.where(_has_arrived(rows), _GREW, _LINGERED))
    for sign in (1, -1):
        scales = np.c_[starts[suspects, :2], np.ones(len(suspects))]
        nudged = starts[suspects] + sign * rtol * _NUDGE * scales
        agrees = accepted(nudged)
        if agrees.any():
            agrees[agrees] = _end_alike(rows[:, suspects[agrees]], route(nudged[agrees]))
        astray = suspects[~agrees]
        rows[STATUS, astray] = HARD
        rows[GAP, astray] = rows[DURATION, astray] = np.nan
        suspects = suspects[agrees]
    return rows


def _has_arrived(rows: Array) -> Mask:
    """Say which lanes have a verdict or have run off, and were not merely still under way."""
    return ((rows[STATUS] >= ends.OPTIMAL) & (rows[STATUS] != ends.UNDECIDED)) | (
        rows[GAP] > ESCAPE
    )


def _end_alike(rows: Array, others: Array) -> Mask:
    same_time = abs(rows[DURATION] - others[DURATION]) <= PARTED * rows[DURATION]
    distance = abs(rows[LIMIT] - others[LIMIT]).max(axis=0)
    same_place = distance <= PARTED * abs(rows[LIMIT]).max(axis=0)
    is_alike = (same_time | ~_has_arrived(rows)) & (same_place | (rows[GAP] > ESCAPE))
    return (rows[STATUS] == others[STATUS]) & is_alike
