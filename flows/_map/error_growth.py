"""A second run beside a map, which shows whether rounding has changed its steps.

Newton's equations multiply ΔZ by Z⁻¹ and by X, and the step length then divides by X. So where both
matrices are nearly singular, as at a hot start, a step can be all rounding although each matrix is
well resolved. From the first such step on, the run has a twin that began a rounding away.
"""

from flows._map.step import Position, Step
from flows._numbers.arithmetic import Unresolved
from flows._numbers.arrays import irregular
from flows._sdp.points import Triple
from flows._sdp.runs.map import MapPoint, ProblemMap
from flows._sdp.steps.factored import MatrixSearch

PARTED = 1e-4
"""A run has parted from its twin at this relative distance. That is a tenth of what rounding may
change, since two errors may be alike by chance."""

_SUSPECT = 1e-7
"""An estimated error of one step, which the steps after it may magnify until the runs part."""

_END_GAME = 1e3
"""Within so many times `gap_tol` of the optimum no twin is needed. Every run that converges has
nearly singular X and Z there, and the tests of the gap and the residuals judge it."""


def twin_of(
    position: Position, step: Step, search: MatrixSearch, system: ProblemMap
) -> Position | None:
    """Return the twin's position, if the step along this search needs one."""
    state = search.here
    if not (position.twin or _is_suspect(step, search)):
        return None
    if position.number and position.state.optimality.error() < _END_GAME * system.gap_tol:
        return None
    if position.twin:
        return position.twin
    layout = state.problem.layout
    nudge = state.algebra.array(irregular(layout.rows, layout.columns)) * (2 * state.algebra.eps)
    X, u, Z = state.point
    nudged = Triple(X + X * nudge, u, Z - Z * nudge)
    return position._replace(
        state=MapPoint(state.problem, nudged, state.algebra, state.is_infeasible)
    )


def _is_suspect(step: Step, search: MatrixSearch) -> bool:
    """Estimate a step's error: the rounding of one side times the relative change of the other."""
    here, stacks = search.here, search.here.problem.layout.stacks
    if not here.rounding**2 > _SUSPECT * here.algebra.eps:
        return False  # it would take a change far larger than the matrices
    changes = (*stacks(search.change.X), *stacks(search.change.Z))
    relative_change = max(
        (M.inverse_diagonal * abs(change.diagonal(axis1=1, axis2=2))).max()
        for M, change in zip((*here.X, *here.Z), changes, strict=True)
    )
    length = max(step.taken.primal, step.taken.dual)
    return bool(here.rounding * relative_change * length > _SUSPECT)


def check_together(step: Step, of_twin: Step) -> None:
    """Raise `Unresolved` unless two steps have the same lengths, and leave the same gap."""
    own, other = ((each.taken.primal, each.taken.dual, each.state.gap) for each in (step, of_twin))
    if not all(abs(a - b) <= PARTED * abs(a) for a, b in zip(own, other, strict=True)):
        raise Unresolved("the rounding of X and Z changes the step")
