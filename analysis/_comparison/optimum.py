"""The optimum from which a comparison measures its distances."""

from collections.abc import Sequence

import numpy as np

import flows
from flows import InputError, Point, Problem
from flows._core.results import AnyRun
from flows._numbers.arrays import Array
from flows._problems.choice import problem_kind

_SHARPER = 1e-6
"""The reference is sought at this share of the runs' least gap. Distances go with the gap or its
root, so it then leaves them three digits or more."""
_SHARP_ENOUGH = 1e-4
"""A reference that stops short is still used at this share, which leaves two digits."""
_USUAL_GAP, _LEAST_GAP = 1e-7, 1e-100
_CENTERING = 0.25
"""With this σ the map takes full steps, and stays on the central path."""


def reference_optimum(
    problem: Problem | None, given: Point | None, runs: Sequence[AnyRun]
) -> tuple[Array | None, str]:
    """Its coordinates, and words that complete "Distance is ..."."""
    if problem is None:
        if given is not None:
            raise InputError("optimum belongs with problem; that of the example is (1, 1, 1)")
        return np.ones(3), "Euclidean, from the optimum (1, 1, 1)"
    coordinates = problem_kind(problem).form.coordinates
    if given is not None:
        return coordinates(given), "Euclidean in (X, u), from the given optimum"
    try:
        start = flows.central_start(problem)
    except InputError:
        return None, "not shown, since there is no central path to follow to an optimum"
    least = min([_relative_gap(run) for run in runs], default=_USUAL_GAP)
    gap_tol = max(_SHARPER * least, _LEAST_GAP)
    run = flows.iterate("hkm", start, problem=problem, centering=_CENTERING, gap_tol=gap_tol)
    if _relative_gap(run) > _SHARP_ENOUGH * least:
        return None, "not shown, since no optimum could be computed more accurately than the runs"
    return coordinates(run.limit), (
        f"Euclidean in (X, u), from the end of the central path, followed to the gap "
        f"{run.gap[-1]:.0e}; other optima may exist"
    )


def _relative_gap(run: AnyRun) -> float:
    return float(run.gap[-1] / (1 + abs(run.objective)))
