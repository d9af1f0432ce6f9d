"""`iterate`: the long-step map, in float64 and then in as many digits as it needs."""

from __future__ import annotations

from flows._core.event import Events
from flows._core.records import Progress
from flows._core.results import MapRun
from flows._directions.direction import DirectionLike
from flows._map.digits import check_digits
from flows._map.plan import plan_map
from flows._problems.kind import StartLike
from flows._sdp.problem import Problem


def iterate(
    direction: DirectionLike,
    start: StartLike | None = None,
    *,
    problem: Problem | None = None,
    like: str | None = None,
    step_fraction: float | None = None,
    centering: float = 0.0,
    separate_steps: bool = False,
    gap_tol: float | None = None,
    max_iterations: int | None = None,
    digits: int | None = None,
    events: Events = (),
    progress: Progress | None = None,
) -> MapRun:
    """Run the long-step map (16): go the fraction λ of the way to the boundary, again and again.

    Args:
        direction: a `Direction`, its name, or your own function.
        start: (x, y, u) on the example. With `problem`, a `Point`, (X, u), or (X, u, Z), which
            may be infeasible. By default a point on the central path, if there is one.
        problem: any SDP; by default the paper's 2×2 example.
        like: "csdp" or "sdpa", for that solver's steps, start and tolerance in place of (16).
        step_fraction: λ, in (0, 1); by default 0.9, or with `like` the solver's own.
        centering: σ in [0, 1), for the target XZ = σμI. With `like`, the least σ.
        separate_steps: let X and Z each take their own step, as most solvers do. With this or
            `centering`, no step is longer than 1.
        gap_tol: 1e-10 on the example; otherwise 1e-7, relative to 1 + |objective|.
        max_iterations: 200,000 on the example; otherwise 2,000.
        digits: work with this many decimal digits. By default a run starts in float64 and, if
            that cannot resolve a slack, is repeated with more digits within a budget.
        events: as for `integrate`, with `run.t` as the time. Each is reported at the first
            iterate on or past its zero.
        progress: called after each step with the fraction of the way to `gap_tol`.
    """
    plan = plan_map(
        direction,
        start,
        problem,
        like,
        step_fraction=step_fraction,
        centering=centering,
        separate_steps=separate_steps,
        gap_tol=gap_tol,
        max_iterations=max_iterations,
        events=events,
    )
    return plan.run(check_digits(digits), progress, escalates=digits is None)
