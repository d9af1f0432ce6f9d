"""What the columns of a log show: a jam, a stall of another kind, or neither.

In a jam the steps shrink by a steady factor while the point stands still. A log shows no slack, so
it cannot show one that is growing unseen, as the jam rule of `iterate` can. In its place the
shrinking must have gone on for long, and to steps far shorter than those from which runs recover.
"""

import math
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from analysis._logs.sdpb_format import Row
from flows._support import Array, Integers

_STEADY = 0.02
"""In decades. Steps are printed with three digits, so their ratios scatter by about half this."""
_SLOWEST = math.log10(0.95)
_FEWEST_STEPS = 10
_LEAST_FALL = 10
"""Decades by which the steps must have shrunk at their steady rate."""
_TINY_STEP = -15
"""The logarithm of a step that the longer of the two must be below."""
SHORT_STEP = -2
"""The logarithm of a step below which a run has stalled."""
_RUNAWAY = 3
"""Decades by which μ must have grown during short steps."""
_STILL = 0.05
"""In decades: one unit in the last of the two digits with which μ is printed."""


def log10(number: Decimal) -> float:
    """Return the logarithm of a number's size, which is a float even if the number is not."""
    if not number.is_finite() or not number:
        return math.nan if number.is_nan() else math.inf if number else -math.inf
    _, digits, _ = number.as_tuple()
    leading = digits[:17]
    return math.log10(int("".join(map(str, leading)))) - len(leading) + 1 + number.adjusted()


def logs_of(rows: Sequence[Row], column: str) -> Array:
    return np.array([log10(getattr(row, column)) for row in rows])


def iterations_since(rows: Sequence[Row]) -> Integers:
    """Count the iterations to each row from the one before it. A restart counts from 1 again."""
    counts = np.diff(np.array([row.iteration for row in rows], int), prepend=0)
    return np.where(counts > 0, counts, 1)


class Jam(NamedTuple):
    first: int
    last: int
    """The positions of the rows between which the steps shrink steadily."""
    step_ratio: float
    beta_ratio: float


def jam_in(rows: Sequence[Row]) -> Jam | None:
    """Find the stretch that shows a jam. After it, the steps must have stayed tiny.

    They need not have stayed regular, since they may pass below the program's precision, or below
    what it can print.
    """
    steps = np.array([logs_of(rows, "primal_step"), logs_of(rows, "dual_step")])
    longer = np.fmax(*steps)
    counts = iterations_since(rows)[1:]
    with np.errstate(invalid="ignore"):
        rates = np.diff(steps) / counts
    mu = logs_of(rows, "mu")

    last = len(rows) - 1
    while last > 0 and not longer[last] > _TINY_STEP:
        first = _steady_since(rates, mu, last)
        if last - first >= _FEWEST_STEPS and longer[first] - longer[last] >= _LEAST_FALL:
            iterations = counts[first:last].sum()
            beta = log10(rows[last - 1].beta) - log10(rows[last - 2].beta)
            return Jam(
                first,
                last,
                10 ** ((longer[last] - longer[first]) / iterations),
                10 ** min(beta, 300),
            )
        last -= 1
    return None


def _steady_since(rates: Array, mu: Array, last: int) -> int:
    """Go back from a row for as long as both steps shrink as they last did, and μ stands still."""
    latest = rates[:, last - 1]
    first = last
    if not np.all(np.isfinite(latest) & (latest < _SLOWEST)):
        return first
    while first > 0 and abs(rates[:, first - 1] - latest).max() < _STEADY:
        if not abs(mu[first - 1] - mu[last]) < _STILL:
            break
        first -= 1
    return first


class Stall(NamedTuple):
    length: int
    """How many of the last steps have been short."""
    longest: Decimal
    runs_away: bool
    """Whether μ has grown greatly during them."""


def stall_in(rows: Sequence[Row]) -> Stall | None:
    """Describe the short steps at the end of a log, if it ends with several."""
    longer = np.fmax(logs_of(rows, "primal_step"), logs_of(rows, "dual_step"))
    first = int(np.flatnonzero(~(longer < SHORT_STEP)).max(initial=-1)) + 1
    short = rows[first:]
    if len(short) < 3:
        return None
    steps = [step for row in short for step in (row.primal_step, row.dual_step)]
    mu = logs_of(short[len(short) // 2 :], "mu")
    longest = max(step for step in steps if not step.is_nan())
    return Stall(len(short), longest, len(short) >= _FEWEST_STEPS and mu[-1] - mu[0] > _RUNAWAY)
