"""What the columns of a log show: a jam, rounding, an infeasible side, or none of these.

Each test rests on something that holds in exact arithmetic, and takes time linear in the rows.
"""

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from analysis._logs.sdpb_format import Row
from flows._numbers.arrays import Array, Integers, Mask

SHORT_STEP = -2
"""The logarithm of a step below which a run has stalled."""

_THRESHOLDS = {
    "gap": "dualityGapThreshold",
    "primal_error": "primalErrorThreshold",
    "dual_error": "dualErrorThreshold",
}
_USUAL_THRESHOLD = Decimal("1e-30")

_FEWEST_STEPS = 10
"""A trend over fewer iterations may be chance."""

_STILL = 0.05
"""μ stands still within so many decades: one unit in the last of its two printed digits."""


def log10(number: Decimal) -> float:
    """Return the logarithm of a number's size, which is a float even if the number is not."""
    if not number.is_finite() or not number:
        return math.nan if number.is_nan() else math.inf if number else -math.inf
    _, digits, _ = number.as_tuple()
    leading = digits[:17]
    return math.log10(int("".join(map(str, leading)))) - len(leading) + 1 + number.adjusted()


class Columns:
    """The rows of a run, with the logarithms of their sizes by column, and the run's parameters."""

    def __init__(self, rows: Sequence[Row], parameters: Mapping[str, Decimal]) -> None:
        self.rows = rows
        self.parameters = parameters
        self.logs = {
            name: np.array([log10(getattr(row, name)) for row in rows]) for name in Row._fields[1:]
        }
        self.longer_step = np.fmax(self.logs["primal_step"], self.logs["dual_step"])
        counts = np.diff(np.array([row.iteration for row in rows], int), prepend=0)
        self.counts: Integers = np.where(counts > 0, counts, 1)
        """The iterations to each row from the one before it. A restart counts from 1 again."""
        self.thresholds = {
            column: log10(parameters.get(name, _USUAL_THRESHOLD))
            for column, name in _THRESHOLDS.items()
        }
        """The logarithms of the thresholds, by column: the log's own, or else SDPB's defaults."""
        self.has_own_thresholds = parameters.keys() >= set(_THRESHOLDS.values())

    def excess(self, column: str) -> Array:
        """Return the decades by which the gap or an error is above its threshold, in each row."""
        return self.logs[column] - self.thresholds[column]

    def shortfall(self) -> Array:
        """Return each row's largest excess, which is negative where the run is optimal."""
        return np.max([self.excess(column) for column in _THRESHOLDS], axis=0)


# A jam. A log shows no slack, so it cannot show one that is growing unseen, as the jam rule of
# `iterate` can. In its place the steps must have shrunk for long, and very far.

_STEADY = 0.02
"""Ratios of steps are steady within so many decades. Three printed digits scatter by half that."""

_SLOWEST = math.log10(0.95)
_LEAST_FALL = 10
"""The steps must have shrunk by so many decades at their steady rate."""

_TINY_STEP = -15
"""The logarithm of a step that the longer of the two must be below."""


class Jam(NamedTuple):
    first: int
    last: int
    """The positions of the rows between which the steps shrink steadily."""
    step_ratio: float
    beta_ratio: float
    left_at: int | None
    """The position of the first row after it whose steps are no longer tiny."""


def last_jam(table: Columns, before: int) -> Jam | None:
    """Find the last stretch, up to a row, in which both steps shrink steadily while μ stands still.

    After it the steps may stay tiny without staying regular, since they may pass below the
    program's precision, or below what it can print.
    """
    longer, mu, beta = table.longer_step, table.logs["mu"], table.logs["beta"]
    counts = table.counts[1:]
    rates = np.diff([table.logs["primal_step"], table.logs["dual_step"]]) / counts
    is_shrinking = (np.isfinite(rates) & (rates < _SLOWEST)).all(axis=0)

    def steady_since(last: int) -> int:
        first = last
        while first > 0 and abs(rates[:, first - 1] - rates[:, last - 1]).max() < _STEADY:
            if not abs(mu[first - 1] - mu[last]) < _STILL:
                break
            first -= 1
        return first

    last = before - 1
    while last > 0:
        is_tiny = longer[last] <= _TINY_STEP
        first = steady_since(last) if is_tiny and is_shrinking[last - 1] else last
        if last - first >= _FEWEST_STEPS and longer[first] - longer[last] >= _LEAST_FALL:
            step_ratio = 10 ** max((longer[last] - longer[first]) / counts[first:last].sum(), -300)
            beta_ratio = 10 ** min(beta[last - 1] - beta[last - 2], 300)
            grown = last + np.flatnonzero(longer[last:] > _TINY_STEP)
            return Jam(first, last, step_ratio, beta_ratio, int(grown[0]) if len(grown) else None)
        last = min(first, last - 1)
    return None


# Rounding. In exact arithmetic a step of length α multiplies its side's error by 1 − α. So an error
# that is larger than the steps so far can have left is rounding, and nothing else.

_PRINTED_STEP = 1e-3
"""A step is printed with three digits, and may have been shorter by this much."""

_BEYOND_DOUBT = 2
"""An error must exceed what exact arithmetic would have left by so many decades."""

_CONVERGED = 6
"""μ must have fallen by so many decades, since a hot start may begin with μ below its errors."""

_SETTLED = -10
"""The logarithm of a relative gap below which the iterate hardly changes its size."""


def _is_rounding(table: Columns, side: str) -> Mask:
    errors = table.logs[f"{side}_error"]
    steps = np.nan_to_num(10 ** np.minimum(table.logs[f"{side}_step"], 0))
    shrinkage = np.r_[0, np.log10(1 - steps[:-1] + _PRINTED_STEP).cumsum()]
    exact_at_most = shrinkage + np.fmin.accumulate(errors - shrinkage)
    return errors > exact_at_most + _BEYOND_DOUBT


class Spoilt(NamedTuple):
    """The first row in which rounding stands in a converging run's way."""

    position: int
    side: str
    has_harmed: bool
    """Whether the run has since failed to come any nearer to its thresholds, for many steps."""


def first_spoilt(table: Columns) -> Spoilt | None:
    """Find where an error that is only rounding first matters, after μ has fallen a long way.

    It does if it exceeds μ, which the steps are trying to reduce; or if it exceeds its threshold
    once the iterate has settled, since its floor falls only while the iterate shrinks.
    """
    mu = table.logs["mu"]
    has_converged = mu < np.fmax.accumulate(mu) - _CONVERGED
    has_settled = (table.logs["gap"] < _SETTLED) & table.has_own_thresholds
    firsts = []
    for side in ("primal", "dual"):
        column = f"{side}_error"
        matters = (table.logs[column] > mu) | (has_settled & (table.excess(column) > 0))
        rows = np.flatnonzero(has_converged & matters & _is_rounding(table, side))
        firsts += [(int(position), side) for position in rows[:1]]
    if not firsts:
        return None
    position, side = min(firsts)
    shortfall = np.nan_to_num(table.shortfall()[position:], nan=np.inf)
    earlier, recent = shortfall[:-_FEWEST_STEPS], shortfall[-_FEWEST_STEPS:]
    return Spoilt(position, side, len(earlier) > 0 and bool(recent.min() > earlier.min() - 1))


# An infeasible side. Any feasible dual point has an objective below the primal one, but for the
# primal error times its own size. So a primal objective that falls far below that error shows that
# no dual point of a sensible size is feasible; and likewise with the sides interchanged.

_RUNS_OFF = 40
"""An objective of so many decades, the square of SDPB's usual start, is on no way to an optimum of
an ordinary size."""


class Infeasible(NamedTuple):
    side: str
    """The one that seems to have no feasible point, in SDPB's terms."""
    position: int
    """The position of the row that shows the infeasibility best."""


def infeasible_side(table: Columns) -> Infeasible | None:
    """Find a side whose error has never gone, while the other side's objective has run off."""
    for side, other, is_minimised in (("dual", "primal", True), ("primal", "dual", False)):
        objectives = [getattr(row, f"{other}_objective") for row in table.rows]
        improves = np.array([each.is_signed() == is_minimised for each in objectives])
        size = table.logs[f"{other}_objective"] - np.maximum(table.logs[f"{other}_error"], 0)
        shown = np.where(improves & np.isfinite(size), size, -np.inf)
        stays = (table.excess(f"{side}_error") > 0).all()
        if stays and shown.max() > _RUNS_OFF:
            return Infeasible(side, int(shown.argmax()))
    return None


_RUNAWAY = 3
"""μ must have grown by so many decades during short steps."""


class Stall(NamedTuple):
    length: int
    """How many of the last steps have been short."""
    runs_away: bool
    """Whether μ has grown greatly during them."""


def stall_in(table: Columns) -> Stall | None:
    """Describe the short steps at the end of a log, if it ends with several."""
    first = int(np.flatnonzero(~(table.longer_step < SHORT_STEP)).max(initial=-1)) + 1
    length = len(table.rows) - first
    if length < 3:
        return None
    mu = table.logs["mu"][first + length // 2 :]
    return Stall(length, length >= _FEWEST_STEPS and bool(mu[-1] - mu[0] > _RUNAWAY))
