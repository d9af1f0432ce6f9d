"""`iterate`: the long-step map, in float64 and then in as many digits as it needs."""

from __future__ import annotations

from flows._core.event import Events
from flows._core.records import Progress
from flows._core.results import MapRun
from flows._directions.direction import DirectionLike
from flows._map.plan import map_run
from flows._problems.kind import StartLike
from flows._problems.method import Method, problem_kind
from flows._rules.choice import RuleLike, either
from flows._sdp.problem import Problem


def iterate(
    direction: DirectionLike,
    start: StartLike | None = None,
    *,
    problem: Problem | None = None,
    rule: RuleLike | None = None,
    step_fraction: float | None = None,
    centering: float = 0.0,
    separate_steps: bool = False,
    gap_tol: float | None = None,
    max_iterations: int | None = None,
    digits: int | None = None,
    events: Events = (),
    progress: Progress | None = None,
    like: RuleLike | None = None,
) -> MapRun:
    """Take a method's steps until it is optimal, jams or is stopped.

    A method is a direction and a step rule. The default rule is the paper's long step, which goes
    the fraction λ of the way to the boundary.

    Args:
        direction: a `Direction`, its name, or your own function.
        start: (x, y, u) on the example. With `problem`, a `Point`, (X, u), or (X, u, Z), which
            may be infeasible. By default a point on the central path, if there is one.
        problem: any SDP; by default the paper's 2×2 example.
        rule: a function, a rule of `flows.rules`, or the name of one: "long-step", "csdp", "sdpa"
            or "sdpb". A solver's rule brings its own start, tolerance and digits.
        step_fraction: λ, in (0, 1); by default 0.9, or the rule's own. This option and the next
            two replace the rule's parameter of that name, or are passed to your function.
        centering: σ in [0, 1), for the target XZ = σμI. With a solver's rule, the least σ.
        separate_steps: let X and Z each take their own step, as most solvers do. With this or
            `centering`, no long step is longer than 1.
        gap_tol: 1e-10 on the example; otherwise 1e-7, relative to 1 + |objective|.
        max_iterations: 200,000 on the example; otherwise 2,000.
        digits: work with this many decimal digits. By default a run starts in float64 and, if
            that cannot resolve a slack, is repeated with more digits within a budget.
        events: as for `integrate`, with `run.t` as the time. Each is reported at the first
            iterate on or past its zero.
        progress: called after each step with the fraction of the way to `gap_tol`.
        like: another name for `rule`.

    Returns:
        A `MapRun`. It has the `outcome` with its `reason`, the number of `iterations`, the iterates
        as `points`, and the last of them as `limit`.

    Examples:
        >>> import flows
        >>> run = flows.iterate("hkm", (0.25, 4.04, -0.5), step_fraction=0.9)
        >>> run.outcome, round(float(run.gap[-1]), 3)
        ('jammed', 4.647)
    """
    method = Method(
        problem_kind(problem).direction(direction),
        either(rule, like),
        step_fraction,
        centering,
        separate_steps,
        gap_tol,
        max_iterations,
        digits,
    )
    return map_run(method, problem, start, events, progress)
