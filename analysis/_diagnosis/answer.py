"""Where a problem's answer settles as the tolerance tightens, and whether it is attained."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from analysis._diagnosis.trials import OutOfTime, Trials, errors
from flows import MapRun
from flows._internal import Ending, Settling, plan_map

_STAGES = ((1e-18, 60), (1e-24, 130), (1e-48, 260), (1e-96, 520))
"""Tolerances, and digits enough for them."""
_WINDOW = 1e8
"""The answer is compared with that at a tolerance so much looser."""


class Answer(NamedTuple):
    objective: float | None
    attained: bool
    run: MapRun
    evidence: str

    def agrees_with(self, run: MapRun) -> bool:
        if self.objective is None or run.outcome != "optimal":
            return False
        return abs(run.objective - self.objective) <= 3e-6 * (1 + abs(self.objective))


def infeasibility(trials: Trials) -> Answer | None:
    """A short try with CSDP's rule, whose iterates often run off much faster than `settled`'s."""
    plan = plan_map("hkm", None, trials.problem, "csdp", gap_tol=1e-20, max_iterations=16)
    return _if_infeasible(trials.run(plan, 60, "confirm that the problem is infeasible"))


def _if_infeasible(run: MapRun) -> Answer | None:
    if run._verdict.ending is not Ending.SEEMS_INFEASIBLE:
        return None
    side, size = run._verdict.details["side"], run._verdict.details["bound"]
    evidence = (
        f"The {side} is infeasible: with {run.digits} digits the iterates run off along a "
        f"certificate that any feasible point would be larger than {size:.0e}."
    )
    return Answer(None, False, run, evidence)


def settled(trials: Trials, has_interior: bool) -> Answer:
    """With an interior on both sides the optimum is attained, so no plateau can mislead."""
    for tolerance, digits in _STAGES[not has_interior :]:
        plan = plan_map("hkm", None, trials.problem, Settling, gap_tol=tolerance)
        purpose = f"find where the answer settles (tolerance {tolerance:.0e}, {digits} digits)"
        run = trials.run(plan, digits, purpose)
        if answer := _if_infeasible(run) or (run.outcome == "optimal" and _judged(run, tolerance)):
            return answer
    raise OutOfTime(f"see the answer settle, which it has not by the tolerance {tolerance:.0e}")


def _judged(run: MapRun, tolerance: float) -> Answer | None:
    error, objective = errors(run), run.history["objective"]
    earlier = int(np.flatnonzero(error > _WINDOW * error[-1]).max(initial=0))
    moved = np.ptp(objective[earlier:])
    if moved > 1e-8 * (1 + abs(run.objective)):
        return None
    value = 0.0 if abs(run.objective) <= moved else run.objective
    sizes = {
        side: np.array(
            [
                [abs(block).max() for block in getattr(run.points[k], f"{side}_blocks")]
                for k in (earlier, -1)
            ]
        )
        for side in "XZ"
    }
    growth = {side: each[1].max() / max(each[0].max(), 1) for side, each in sizes.items()}
    side = max(growth, key=growth.__getitem__)
    before, after = sizes[side].max(axis=1)
    settles = (
        f"With {run.digits} digits and the tolerance {tolerance:.0e}, the objective settles "
        f"at {value:.10g}"
    )
    if growth[side] < 1.5:
        largest = max(each[1].max() for each in sizes.values())
        return Answer(
            value,
            True,
            run,
            f"{settles}, and the iterates stay bounded (largest entry {largest:.0e}).",
        )
    if growth[side] < 8:
        return None
    blocks = in_blocks(np.flatnonzero(sizes[side][1] > 8 * np.maximum(sizes[side][0], 1)) + 1)
    evidence = (
        f"{settles}, but that value is not attained: over the last eight digits of the tolerance "
        f"{side} grows from {before:.0e} to {after:.0e}, {blocks}."
    )
    return Answer(value, False, run, evidence)


def in_blocks(numbers: Collection[int]) -> str:
    listed = ", ".join(map(str, list(numbers)[:8])) + ", …" * (len(numbers) > 8)
    return f"in block{'s' * (len(numbers) > 1)} {listed}"
