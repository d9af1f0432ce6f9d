"""The arguments that every way of moving shares, checked once."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from flows._core.errors import InputError, check_range
from flows._directions.direction import Direction, DirectionLike, resolve
from flows._example.starts import check_start
from flows._numbers.floats import double_precision
from flows._numbers.threads import blas_threads
from flows._sdp.problem import Problem

Progress: TypeAlias = Callable[[float], object]
"""Called now and then with the fraction of the work that is done."""


def check_gap_tol(gap_tol: float | None, problem: Problem | None) -> float:
    if gap_tol is None:
        return 1e-10 if problem is None else 1e-7
    return check_range("gap_tol", gap_tol, 1e-100, closed=True)


@dataclass(frozen=True)
class Setup:
    direction: Direction
    start: Any
    problem: Problem | None
    centering: float | None
    gap_tol: float

    @classmethod
    def of(
        cls,
        direction: DirectionLike,
        start: Any,
        problem: Problem | None,
        centering: float,
        gap_tol: float | None,
    ) -> Setup:
        chosen = resolve(direction, general=problem is not None)
        sigma, tolerance = chosen._centering(centering), check_gap_tol(gap_tol, problem)
        if problem is None:
            start = check_start(start)
            chosen._check_at(start, sigma)
        elif isinstance(problem, Problem):
            from flows._sdp import starts

            start = starts.central_start(problem) if start is None else starts.check(problem, start)
        else:
            raise InputError(f"problem must be a Problem, as from read_sdpa, not {problem!r}")
        return cls(chosen, start, problem, sigma, tolerance)

    def settings(self) -> dict[str, Any]:
        where = (
            {"start": list(self.start)} if self.problem is None else {"problem": self.problem.name}
        )
        return where | {"centering": self.centering or 0.0, "gap_tol": self.gap_tol}

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """The numerical environment of a run. NaN is handled where it arises, so not warned of."""
        threads = (
            contextlib.nullcontext() if self.problem is None else blas_threads(self.problem.blocks)
        )
        with threads, double_precision(), np.errstate(all="ignore"):
            yield

    def restore_start(self, history: dict[str, Any], points: Any) -> None:
        """Show the start as it was given, not as it comes back from the run's coordinates."""
        if self.problem is None:
            points[0] = history["x"][0], history["y"][0], history["u"][0] = self.start

    def reporter(self, progress: Progress | None) -> Callable[[float], None] | None:
        """Turns the gaps of a run into fractions of the way, in digits, from the first one."""
        if progress is None:
            return None
        scale = 1.0 if self.problem is None else 1 + abs(self.problem.objective(self.start))
        heights: list[float] = []

        def report(gap: float) -> None:
            height = math.log(max(float(gap) / (self.gap_tol * scale), 1))
            heights[:] = heights or [height]
            progress(1 - min(height / heights[0], 1) if heights[0] else 1.0)

        return report
