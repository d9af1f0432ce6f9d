"""`iterate`: the long-step map, in float64 and then in as many digits as it needs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

from flows._core.errors import check_fraction
from flows._core.event import Events, Watched
from flows._core.records import Progress
from flows._core.results import MapCrossing, MapRun
from flows._directions.direction import DirectionLike
from flows._map.digits import check_digits, escalate, final_verdict
from flows._map.long_step import LongStep
from flows._map.loop import Attempt, run_map
from flows._numbers.choice import with_digits
from flows._problems.choice import pose
from flows._problems.posed import StartLike
from flows._sdp.problem import Problem


def iterate(
    direction: DirectionLike,
    start: StartLike | None = None,
    *,
    problem: Problem | None = None,
    step_fraction: float = 0.9,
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
        start: (x, y, u) on the example. With `problem`, a `Point` or (X, u); by default a point
            on the central path.
        problem: any SDP; by default the paper's 2×2 example.
        step_fraction: λ, in (0, 1).
        centering: σ in [0, 1), for the target XZ = σμI.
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
    fraction = check_fraction(step_fraction)
    digits = check_digits(digits)
    posed = pose(problem)
    limit = posed.checked_iterations(max_iterations)
    setup = posed.setup(direction, start, centering, gap_tol)
    watched = Watched(events, posed.form, setup.gap_tol)
    rule = LongStep(fraction, bool(separate_steps), bool(separate_steps or setup.centering))

    def attempt(digits: int | None, limit: int) -> Attempt:
        return run_map(
            setup.map(with_digits(digits)), rule, limit, watched.searched, setup.reporter(progress)
        )

    with setup.running():
        result = attempt(digits, limit)
        if digits is None and result.wants_digits:
            result, digits = escalate(attempt, result, limit, setup.step_cost())
        history, points = result.record()
    digits = None if result.float_only else digits

    verdict = final_verdict(result, digits)
    found = result.found + [(result.iterations, name) for name in watched.names_at_end(verdict)]
    along = cast(Sequence[object], points)
    settings = {"step_fraction": fraction, "separate_steps": rule.separate, "max_iterations": limit}
    return MapRun(
        direction=setup.direction.name,
        **verdict._asdict(),
        points=points,
        history=history,
        settings=setup.settings() | settings | watched.settings(),
        events=tuple(MapCrossing(name, float(history["t"][k]), along[k], k) for k, name in found),
        digits=digits,
        _form=posed.form,
    )
