"""Testing our answer against the model as written, and the solvers' replies against our answer."""

import enum
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from analysis._diagnosis.classify.answer import Answer
from analysis._diagnosis.solve.other_solvers import Reply
from analysis._diagnosis.structure import (
    Evaluation,
    SideStatus,
    SolverRow,
    Structure,
    Values,
    Violation,
    largest_entry,
)
from flows._numbers.arrays import EPS

Evaluate: TypeAlias = Callable[[Values, float], Evaluation | None]

_MISMATCH = 1e-4
"""Our points leave far less than this share of the terms as a residual, unless we misread."""
_ROUNDING = 16 * EPS
"""A solver's point that misses by no more than this share of the terms meets the model."""
_CLEARLY_BETTER = 1e-3
_ALONG_THE_RAY = (1e2, 1e7, 1e12)
"""A ray is tested at these multiples of the size of the point that it starts from."""


class ClaimedAnswer(enum.Enum):
    FEASIBLE_POINT = enum.auto()
    OPTIMUM = enum.auto()
    RAY = enum.auto()
    NO_BETTER_POINT = enum.auto()


class Refutation(NamedTuple):
    """A claim of ours that fails in the user's own expressions."""

    claim: ClaimedAnswer
    violation: Violation | None = None
    """The constraint that fails, or None if all hold and the objective is not as we claim."""
    solver: str | None = None


def refute(
    answer: Answer, structure: Structure, replies: Mapping[str, Reply], evaluate: Evaluate
) -> Refutation | None:
    """Return the first claim of an answer that fails in the model, if any does."""
    own = _test_own_points(answer, structure, evaluate)
    return next(own, None) or next(_test_solvers_points(answer, structure, replies, evaluate), None)


def _is_violated(found: Evaluation | None, allowed: float) -> bool:
    return found is not None and found.worst is not None and found.worst.relative > allowed


def _test_own_points(
    answer: Answer, structure: Structure, evaluate: Evaluate
) -> Iterator[Refutation]:
    """Yield each failure of our feasible point, our optimum and our ray."""
    feasible, ray = structure.feasible_point, structure.ray
    # An optimum at the origin is only noise, whose own size says nothing of the model's.
    size = (largest_entry(feasible) if feasible else 0) or 1.0
    if feasible and (found := evaluate(feasible, size)) and _is_violated(found, _MISMATCH):
        yield Refutation(ClaimedAnswer.FEASIBLE_POINT, found.worst)

    if answer.values and (found := evaluate(answer.values, size)):
        if _is_violated(found, _MISMATCH):
            yield Refutation(ClaimedAnswer.OPTIMUM, found.worst)
        value = answer.objective
        if value is not None and abs(found.objective - value) > _MISMATCH * found.size_of_terms:
            yield Refutation(ClaimedAnswer.OPTIMUM)

    if feasible and ray and structure.is_true_ray:
        gains = []
        for multiple in _ALONG_THE_RAY:
            step = multiple * size / largest_entry(ray)
            if found := evaluate({k: feasible[k] + step * ray[k] for k in ray}, 0):
                gains.append(-structure.sign * found.objective)
                if _is_violated(found, _MISMATCH):
                    yield Refutation(ClaimedAnswer.RAY, found.worst)
        if (np.diff(gains) <= 0).any():
            yield Refutation(ClaimedAnswer.RAY)


def _test_solvers_points(
    answer: Answer, structure: Structure, replies: Mapping[str, Reply], evaluate: Evaluate
) -> Iterator[Refutation]:
    """Look for a solver's point that meets the model, and is better than we think possible.

    Where there is no interior, or infeasibility takes several rounds to show, such a point may
    exist within rounding and still prove nothing.
    """
    is_plainly_infeasible = answer.primal.status == "infeasible" and structure.primal.rounds == 1
    value = answer.primal.value if answer.primal.interior else None
    for name, reply in replies.items():
        found = evaluate(reply.values, 0) if reply.values else None
        if found is None or _is_violated(found, _ROUNDING):
            continue
        gain = 0 if value is None else structure.sign * (value - found.objective)
        if is_plainly_infeasible or gain > _CLEARLY_BETTER * found.size_of_terms:
            yield Refutation(ClaimedAnswer.NO_BETTER_POINT, solver=name)


_SAME_VALUE, _AS_GOOD_AS_ZERO = 1e-3, 1e-4
"""A solver's value may have this relative error, or at 0 this absolute one: SCS stops at 1e-4."""


class Judgement(NamedTuple):
    row: SolverRow
    violation: Violation | None = None
    """The constraint that a wrong solver's point misses most, in the user's own expressions."""


def judge(reply: Reply, answer: Answer, evaluate: Evaluate) -> Judgement:
    row = SolverRow(reply.status, reply.objective, is_right(reply, answer.primal, answer.dual))
    found = evaluate(reply.values, 0) if row.right is False and reply.values else None
    return Judgement(row, found.worst if found else None)


def is_right(reply: Reply, primal: SideStatus, dual: SideStatus) -> bool | None:
    """Say whether a reply is right, or return None if we do not know the truth."""
    claim = reply.status.removesuffix("_inaccurate")
    if claim == "not_run":
        return None
    if claim == "dual_infeasible":
        is_open = dual.status == "undecided" and dual.value is None
        return None if is_open else dual.status == "infeasible"
    if primal.value is not None:
        if claim != "optimal" or reply.objective is None:
            return False
        allowed = _SAME_VALUE * abs(primal.value) or _AS_GOOD_AS_ZERO
        return abs(reply.objective - primal.value) <= allowed
    if primal.status not in ("infeasible", "unbounded"):
        return None
    return claim in (primal.status, "infeasible_or_unbounded")
