"""Runs of one problem, within a budget."""

from typing import Any

from analysis._diagnosis.budget import Meter
from flows import MapRun, Point, Problem
from flows._internal import DirectionLike, RuleLike, StartLike
from flows._solving import (
    MapPlan,
    NoInterior,
    Obstacle,
    Settling,
    central_start,
    data_of,
    on_a_budget,
    plan_map,
    scaled_start,
)

# A step cannot be interrupted, so one that would overrun the budget is not begun. These rough
# costs decide only how far a diagnosis gets.
_SECONDS_PER_UNIT = 1e-6
"""Of `MapPlan.step_work`."""
_SAFETY = 3
_CENTRING_SECONDS_PER_CUBE = 1e-8
_BLOCK_OPERATIONS = 30
"""Products and factorisations of each block, for one factorisation of the Schur complement."""
_QUICK_STEP = 0.02
"""Seconds."""


class OutOfTime(Exception):
    """The budget cannot pay for what is needed next, which is its argument."""


class Trials:
    def __init__(self, problem: Problem, meter: Meter) -> None:
        self.problem = problem
        self.meter = meter
        self.budget = meter.budget

    def plan(
        self, direction: DirectionLike, start: StartLike | None, rule: RuleLike, **options: Any
    ) -> MapPlan:
        """The arguments are those of `iterate`."""
        return plan_map(direction, start, self.problem, rule, **options)

    def settling_plan(self, tolerance: float) -> MapPlan:
        """With the step rule that is made for finding the answer, and copies no solver."""
        return plan_map("hkm", None, self.problem, Settling(), gap_tol=tolerance)

    def infeasible_start(self) -> Point:
        return scaled_start(data_of(self.problem))

    def run(self, plan: MapPlan, digits: int | None, purpose: str) -> MapRun:
        """At exactly these digits. `purpose` completes "The budget is too small to …"."""
        one_step = plan.step_work(digits) * _SECONDS_PER_UNIT
        if self.budget.left() < one_step * (1 if digits is None else _SAFETY):
            raise OutOfTime(purpose)

        def tick(_: float) -> None:
            if self.meter.is_over_after(one_step) or self.budget.left() < one_step:
                raise OutOfTime(purpose)

        def pay(work: float) -> None:
            seconds = work * _SECONDS_PER_UNIT
            if self.budget.left() < seconds or self.meter.is_over_after(seconds):
                raise OutOfTime(purpose)

        with on_a_budget(pay):
            return plan.run(digits, tick, escalates=False)

    def is_slow(self, plan: MapPlan, digits: int) -> bool:
        """Whether a run with these digits would take more than a few seconds."""
        return plan.step_work(digits) * _SECONDS_PER_UNIT > _QUICK_STEP

    def obstacles(self) -> list[Obstacle] | None:
        """What keeps either side from having an interior; None if both have one."""
        data = data_of(self.problem)
        block_cubes = sum(count * size**3 for _, count, size in data.layout.groups)
        cubes = data.m**3 + _BLOCK_OPERATIONS * block_cubes
        if cubes * _CENTRING_SECONDS_PER_CUBE > self.budget.left():
            raise OutOfTime("look for a strictly feasible point")
        try:
            central_start(self.problem)
        except NoInterior as error:
            return error.obstacles
        return None
