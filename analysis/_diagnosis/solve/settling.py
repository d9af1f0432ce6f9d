"""Where a problem's objective settles as the tolerance tightens, and whether it is attained.

The settling rule shrinks the residuals only as fast as the gap, so its iterates stay bounded just
when both sides attain a common optimum. All of this is numerical evidence, and no proof.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from analysis._diagnosis.budget import Budget, Stopped
from analysis._diagnosis.solve.solver import Accuracy, Solution, errors_along, run_plan, solve
from flows import MapRun, Point, Problem, hkm
from flows._core.endings import Ending
from flows._core.results import verdict_of
from flows._map.iterate import plan_map
from flows._numbers.arrays import Array
from flows._problems.method import Method
from flows._sdp.points import PRIMAL_SIDE
from flows._sdp.problem import data_of

_STAGES = (Accuracy(1e-24, 130), Accuracy(1e-48, 260), Accuracy(1e-96, 520))
"""Each tolerance has digits enough for a problem without an interior."""
_STAGE_WITH_INTERIOR = Accuracy(1e-18, 60)
_WINDOW = 1e8
"""The last iterate is compared with that at a tolerance so much looser."""
_FLOAT64_WINDOW, _AT_REST = 1e4, 3
"""float64 has a shorter window. An entry that runs off like μ^(−1/4) grows tenfold over it."""
_NEGLIGIBLE = 1e-3
"""An entry with a smaller share of its matrix's largest one may still be finding its level."""
_SETTLED = 1e-8
"""The objective has settled if its relative change over the window is below this."""
_BOUNDED, _UNBOUNDED = 1.5, 8
"""The growth of the largest entry over the window. Between the two, a tighter stage decides."""
_SHORT_TRY, _SHORT_TRY_ITERATIONS = Accuracy(1e-20, 60), 16
"""A short try ends by its iterations, and never by its tolerance."""


class Growth(NamedTuple):
    """The largest entry of each block of X or of Z, at the two ends of the window."""

    matrix: str
    before: Array
    after: Array

    @classmethod
    def between(cls, before: Point, after: Point, matrix: str) -> Growth:
        def sizes(point: Point) -> Array:
            blocks = point.X_blocks if matrix == "X" else point.Z_blocks
            return np.array([abs(block).max() for block in blocks])

        return cls(matrix, sizes(before), sizes(after))

    def factor(self) -> float:
        return self.after.max() / max(self.before.max(), 1)

    def growing_blocks(self) -> list[int]:
        """Return the numbers of the blocks that grow, counting from 1."""
        growing = self.after > _UNBOUNDED * np.maximum(self.before, 1)
        return (np.flatnonzero(growing) + 1).tolist()


class Limit(NamedTuple):
    """Where the iterates of a run are going."""

    run: MapRun
    objective: float | None
    """The limit of the objective, or None if the problem seems infeasible."""
    failing: str | None = None
    """The side, "primal" or "dual", that seems infeasible or whose optimum runs off."""
    growth: Growth | None = None
    movement: float = 0.0
    """How far the objective has moved over the window, which bounds what is left to go."""


def diverges(run: MapRun) -> bool:
    return verdict_of(run).ending is Ending.SEEMS_INFEASIBLE


def converges(solution: Solution) -> bool:
    """Say whether the iterates of a solve in float64 have come to rest.

    On a plateau some diagonal entry is still growing, or a whole side is still shrinking.
    """
    errors = errors_along(solution.run)
    is_looser = errors[: solution.iteration] > _FLOAT64_WINDOW * solution.error
    first = int(np.flatnonzero(is_looser).max(initial=0))
    before, after = (solution.run.points[k] for k in (first, solution.iteration))
    for blocks in zip(
        (before.X_blocks, before.Z_blocks), (after.X_blocks, after.Z_blocks), strict=True
    ):
        old, new = map(_diagonal, blocks)
        grows = (new > _AT_REST * np.maximum(old, _NEGLIGIBLE * old.max())).any()
        if grows or old.max() > _AT_REST * max(new.max(), 1):
            return False
    return True


def _diagonal(blocks: Sequence[Array]) -> Array:
    return np.concatenate([each.diagonal() if each.ndim == 2 else each for each in blocks])


def confirm_infeasibility(problem: Problem, budget: Budget) -> Limit | None:
    """Make a short try with CSDP's rule, whose iterates often run off much faster than ours."""
    tolerance, digits = _SHORT_TRY
    method = Method(hkm, "csdp", gap_tol=tolerance, max_iterations=_SHORT_TRY_ITERATIONS)
    plan = plan_map(method, problem)
    run = run_plan(plan, digits, budget, "confirm that the problem is infeasible")
    return _infeasible(run) if diverges(run) else None


def settle(problem: Problem, budget: Budget, *, has_interiors: bool = False) -> Limit:
    """Tighten the tolerance until the objective has settled, or raise `Stopped`.

    With an interior on both sides no plateau can mislead, so a looser tolerance is tried first.
    """
    for stage in (_STAGE_WITH_INTERIOR, *_STAGES) if has_interiors else _STAGES:
        run = solve(data_of(problem), stage, budget, is_patient=True).run
        if diverges(run):
            return _infeasible(run)
        if run.outcome == "optimal" and (limit := _limit_of(run)):
            return limit
    raise Stopped(f"the objective has not settled by the tolerance {stage.tolerance:.0e}")


def _infeasible(run: MapRun) -> Limit:
    is_primal = verdict_of(run).details["side"] == PRIMAL_SIDE
    return Limit(run, None, "primal" if is_primal else "dual")


def _limit_of(run: MapRun) -> Limit | None:
    """Return None if the objective still moves, or the growth of the iterates is unclear."""
    errors = errors_along(run)
    first = int(np.flatnonzero(errors > _WINDOW * errors[-1]).max(initial=0))
    moved = float(np.ptp(run.history["objective"][first:]))
    if moved > _SETTLED * (1 + abs(run.objective)):
        return None
    value = 0.0 if abs(run.objective) <= moved else run.objective

    both = [Growth.between(run.points[first], run.points[-1], matrix) for matrix in "XZ"]
    growth = max(both, key=Growth.factor)
    if growth.factor() < _BOUNDED:
        return Limit(run, value, None, max(both, key=lambda each: each.after.max()), moved)
    if growth.factor() < _UNBOUNDED:
        return None
    return Limit(run, value, "primal" if growth.matrix == "X" else "dual", growth, moved)
