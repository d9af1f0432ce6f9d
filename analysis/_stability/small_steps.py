"""A small fixed step approaches the flow. A small step fraction is another matter."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

import flows
from analysis._table import Table, number
from flows import Direction, InputError, MapRun, example
from flows._core.checks import as_array, check_range
from flows._directions.direction import DirectionLike, resolve
from flows._numbers.arrays import Array
from flows._problems.method import listed_fractions

_MOST_STEPS = 200_000
"""Each is a call of the field from Python, and so many take some seconds."""
_SAME_TIME = 1e-9
"""A flow has reached its end within this relative error, which allows for rounding in its time."""


@dataclass(frozen=True, repr=False)
class SmallSteps:
    steps: Array
    """The fixed steps α, each adjusted so that a whole number of them reaches `t_end`."""
    errors: Array
    """The distance from the flow at `t_end`; NaN if the steps left the feasible region."""
    t_end: float
    maps: list[MapRun]
    """The long-step map for each λ. Its steps are λ times the way to the boundary, so they shrink
    as it nears: `run.t[-1]`, all the flow time that it ever covers, is finite at a jam."""

    @property
    def order(self) -> float:
        """The observed power of α in the error."""
        known = self.errors > 0
        if known.sum() < 2:
            return math.nan
        slope, _ = np.polyfit(np.log(self.steps[known]), np.log(self.errors[known]), 1)
        return float(slope)

    def __repr__(self) -> str:
        return f"{self._fixed_steps().text()}\n\n{self._long_steps().text()}"

    def _fixed_steps(self) -> Table:
        rows = [
            [number(step, 3), number(error, 3) or "left the region"]
            for step, error in zip(self.steps, self.errors, strict=True)
        ]
        headings = ["fixed step", f"error at t = {self.t_end:.3g}"]
        return Table(headings, rows, [f"Observed order: {self.order:.2f}."])

    def _long_steps(self) -> Table:
        rows = []
        for run in self.maps:
            if not run.iterations:
                continue
            first, last = run.history["primal_step"][[0, -2]]  # the last row has no step
            figures = [number(value, 3) for value in (first, last, run.t[-1], run.gap[-1])]
            rows.append([f"{run.settings['step_fraction']:g}", *figures, run.outcome.value])
        return Table(["λ", "first step", "last step", "flow time", "gap", "outcome"], rows)


def small_steps(
    direction: DirectionLike,
    start: ArrayLike,
    *,
    steps: Sequence[float] = (0.03, 0.01, 0.003, 0.001),
    step_fractions: Sequence[float] = (0.9, 0.5, 0.2, 0.1),
    t_end: float = 1.0,
) -> SmallSteps:
    """Compare fixed steps z + αΔz, and long steps, with the flow.

    A step α takes −log(1 − α) of flow time. Of a flow that ends before `t_end`, half is used.

    Returns:
        A result with the `errors` of the fixed `steps` at `t_end`, their fitted `order`, and the
        long-step `maps`. It prints as a table.

    Examples:
        >>> import analysis
        >>> round(analysis.small_steps("hkm", (2, 3, 0), step_fractions=()).order, 1)
        1.0
    """
    chosen, t_end = resolve(direction), check_range("t_end", t_end, 0)
    flow = flows.integrate(chosen, start, t_end=t_end)
    if flow.time < t_end * (1 - _SAME_TIME):
        t_end = flow.time / 2
    wanted = [check_range("a step", step, 0, 1) for step in np.ravel(as_array(steps, "steps"))]
    counts = sorted({math.ceil(t_end / -math.log1p(-step)) for step in wanted})
    if not counts or not 0 < counts[-1] <= _MOST_STEPS:
        raise InputError(
            f"each fixed step must reach t = {t_end:.3g} in 1 to {_MOST_STEPS:,} steps"
        )
    lengths = -np.expm1(-t_end / np.array(counts))
    ends = [
        _euler(chosen, flow.points[0], length, count)
        for length, count in zip(lengths, counts, strict=True)
    ]
    maps = [
        flows.iterate(chosen, start, step_fraction=each)
        for each in listed_fractions(step_fractions)
    ]
    errors = np.linalg.norm(np.array(ends) - flow(t_end), axis=1)
    return SmallSteps(lengths, errors, t_end, maps)


def _euler(direction: Direction, point: Array, length: float, count: int) -> Array:
    for _ in range(count):
        point = point + length * direction.field(point)
        if not example.in_F(point, interior=True):
            return np.full(3, math.nan)
    return point
