"""Runs of one problem, within a budget of time."""

import time

import numpy as np

from flows import MapRun, Problem
from flows._internal import Array, Ending, MapPlan, Progress, at_digits


class OutOfTime(Exception):
    """The budget cannot pay for what the diagnosis needs next, which is its argument."""


class Trials:
    def __init__(self, problem: Problem, seconds: float, progress: Progress | None) -> None:
        self.problem, self.seconds, self.progress = problem, seconds, progress
        self.deadline = time.monotonic() + seconds

    def left(self) -> float:
        return self.deadline - time.monotonic()

    def run(self, plan: MapPlan, digits: int | None, purpose: str) -> MapRun:
        def tick(_: float) -> None:
            if self.progress:
                self.progress(min(1 - self.left() / self.seconds, 1))
            if self.left() < 0:
                raise OutOfTime(purpose)

        # A step cannot be interrupted, so one that would overrun the budget is not begun.
        step = plan.setup.step_cost() * 1e-6
        if self.left() < (step / 2000 if digits is None else 3 * at_digits(step, digits)):
            raise OutOfTime(purpose)
        return plan.run(digits, tick, escalates=False)


def wants_digits(run: MapRun) -> bool:
    return run._verdict.ending is Ending.MAP_NEEDS_DIGITS


def errors(run: MapRun) -> Array:
    """At each iterate, the tightest tolerance that its gap and its residuals meet."""
    history = run.history
    relative = history["gap"] / (1 + abs(history["objective"]))
    return np.max([relative, history["primal_residual"], history["dual_residual"]], axis=0)
