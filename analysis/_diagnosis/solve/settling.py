"""Where a problem's answer settles as the tolerance tightens, and whether it is attained.

All of this is evidence from iterates, and no proof.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from analysis._diagnosis.solve.trials import OutOfTime, Trials
from flows import MapRun, Point
from flows._internal import Ending, verdict_of
from flows._solving import PRIMAL_SIDE
from flows._support import Array

_STAGES = ((1e-24, 130), (1e-48, 260), (1e-96, 520))
"""Tolerances, and digits enough for them when there is no interior."""
_STAGE_WITH_INTERIOR = (1e-18, 60)
_WINDOW = 1e8
"""The answer is compared with that at a tolerance so much looser."""
_SETTLED = 1e-8
"""The relative change of the objective over the window, below which it has settled."""
SETTLED_DIGITS = 7
"""Those of a settled objective that such a change leaves alone."""
_BOUNDED, _UNBOUNDED = 1.5, 8
"""The growth of the largest entry over the window. Between the two, a tighter stage decides."""
_SAME_OBJECTIVE = 3e-6
"""Relative. Solvers stop at a gap of 1e-7, and their residuals move the objective by more."""
_SHORT_TRY_ITERATIONS, _SHORT_TRY_DIGITS = 16, 60
_NEVER_REACHED = 1e-20
"""A tolerance that does not end a short try."""
_MOST_BLOCKS_NAMED = 8


class Answer(NamedTuple):
    objective: float | None
    """None for a problem that seems infeasible."""
    attained: bool
    run: MapRun | None = None
    evidence: str = ""
    failing: str | None = None
    """The side, "primal" or "dual", that seems infeasible or whose optimum runs off."""

    def agrees_with(self, run: MapRun) -> bool:
        return run.outcome == "optimal" and self.is_near(run.objective)

    def is_near(self, objective: float) -> bool:
        if self.objective is None:
            return False
        return abs(objective - self.objective) <= _SAME_OBJECTIVE * (1 + abs(self.objective))


def errors(run: MapRun) -> Array:
    """At each iterate, the tightest tolerance that its gap and its residuals meet."""
    history = run.history
    relative_gap = history["gap"] / (1 + abs(history["objective"]))
    return np.max([relative_gap, history["primal_residual"], history["dual_residual"]], axis=0)


def diverges(run: MapRun) -> bool:
    return verdict_of(run).ending is Ending.SEEMS_INFEASIBLE


def infeasibility(trials: Trials) -> Answer | None:
    """A short try with CSDP's rule, whose iterates often run off much faster than `settled`'s."""
    plan = trials.plan(
        "hkm", None, "csdp", gap_tol=_NEVER_REACHED, max_iterations=_SHORT_TRY_ITERATIONS
    )
    run = trials.run(plan, _SHORT_TRY_DIGITS, "confirm that the problem is infeasible")
    return _infeasible(run) if diverges(run) else None


def _infeasible(run: MapRun) -> Answer:
    details = verdict_of(run).details
    evidence = (
        f"The {details['side']} is infeasible: with {run.digits} digits the iterates run off along "
        f"a certificate that any feasible point would be larger than {details['bound']:.0e}."
    )
    failing = "primal" if details["side"] == PRIMAL_SIDE else "dual"
    return Answer(None, False, run, evidence, failing)


def settled(trials: Trials, has_interior: bool) -> Answer:
    """With an interior on both sides the optimum is attained, so no plateau can mislead."""
    stages = (_STAGE_WITH_INTERIOR, *_STAGES) if has_interior else _STAGES
    for tolerance, digits in stages:
        purpose = f"find where the answer settles (tolerance {tolerance:.0e}, {digits} digits)"
        run = trials.run(trials.settling_plan(tolerance), digits, purpose)
        if diverges(run):
            return _infeasible(run)
        if run.outcome == "optimal" and (answer := _if_settled(run, tolerance)):
            return answer
    raise OutOfTime(f"see the answer settle, which it has not by the tolerance {tolerance:.0e}")


class _Growth(NamedTuple):
    """The largest entry of each block of X or of Z, at the two ends of the window."""

    matrix: str
    before: Array
    after: Array

    @classmethod
    def of(cls, matrix: str, before: Point, after: Point) -> "_Growth":
        def sizes(point: Point) -> Array:
            blocks = point.X_blocks if matrix == "X" else point.Z_blocks
            return np.array([abs(block).max() for block in blocks])

        return cls(matrix, sizes(before), sizes(after))

    def factor(self) -> float:
        return self.after.max() / max(self.before.max(), 1)

    def growing_blocks(self) -> list[int]:
        """Counting from 1."""
        growing = self.after > _UNBOUNDED * np.maximum(self.before, 1)
        return (np.flatnonzero(growing) + 1).tolist()


def _if_settled(run: MapRun, tolerance: float) -> Answer | None:
    error = errors(run)
    window_start = int(np.flatnonzero(error > _WINDOW * error[-1]).max(initial=0))
    moved = np.ptp(run.history["objective"][window_start:])
    if moved > _SETTLED * (1 + abs(run.objective)):
        return None
    value = 0.0 if abs(run.objective) <= moved else run.objective
    settles = (
        f"With {run.digits} digits and the tolerance {tolerance:.0e}, the objective settles "
        f"at {value:.10g}"
    )

    both = [_Growth.of(matrix, run.points[window_start], run.points[-1]) for matrix in "XZ"]
    growth = max(both, key=_Growth.factor)
    if growth.factor() < _BOUNDED:
        largest = max(each.after.max() for each in both)
        evidence = f"{settles}, and the iterates stay bounded (largest entry {largest:.0e})."
        return Answer(value, True, run, evidence)
    if growth.factor() < _UNBOUNDED:
        return None
    evidence = (
        f"{settles}, but that value is not attained: over the last eight digits of the tolerance "
        f"{growth.matrix} grows from {growth.before.max():.0e} to {growth.after.max():.0e}, "
        f"{in_blocks(growth.growing_blocks())}."
    )
    return Answer(value, False, run, evidence, "primal" if growth.matrix == "X" else "dual")


def in_blocks(numbers: Collection[int]) -> str:
    named = [str(number) for number in numbers][:_MOST_BLOCKS_NAMED]
    if len(numbers) > _MOST_BLOCKS_NAMED:
        named.append("…")
    noun = "blocks" if len(numbers) > 1 else "block"
    return f"in {noun} {', '.join(named)}"
