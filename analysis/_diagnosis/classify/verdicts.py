"""Judging the replies of the user's solvers by what we know."""

from typing import NamedTuple

from analysis._diagnosis.classify.answer import Answer
from analysis._diagnosis.classify.refutation import Evaluate
from analysis._diagnosis.solve.other_solvers import Reply
from analysis._diagnosis.structure import SideStatus, SolverRow, Violation

_SAME_VALUE, _AS_GOOD_AS_ZERO = 1e-3, 1e-4
"""The first is relative, the second absolute. SCS, the least exacting solver, stops at 1e-4."""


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
