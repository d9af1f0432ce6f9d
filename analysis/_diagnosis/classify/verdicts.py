"""Judging the replies of the user's solvers by what we know."""

from analysis._diagnosis.solve.other_solvers import Reply
from analysis._diagnosis.structure import SideStatus, SolverRow

_SAME_VALUE, _AS_GOOD_AS_ZERO = 1e-3, 1e-4
"""The first is relative, the second absolute. SCS, the least exacting solver, stops at 1e-4."""


def judge(reply: Reply, primal: SideStatus, dual: SideStatus) -> SolverRow:
    return SolverRow(reply.status, reply.objective, _is_right(reply, primal, dual))


def _is_right(reply: Reply, primal: SideStatus, dual: SideStatus) -> bool | None:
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
