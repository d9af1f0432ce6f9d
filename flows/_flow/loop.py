"""The flow's loop: take steps until something ends the run."""

import math
from collections.abc import Callable, Iterator

from flows._core.endings import OPTIMAL, Ending, Verdict
from flows._core.flow_system import FlowSystem, SolverFailed, SolverStep, Stop
from flows._flow.path import Path
from flows._flow.watch import Watch
from flows._numbers import zeros
from flows._numbers.arrays import Array, Number

HORIZON = 1e9
"""The default end time, for a user's field that comes to rest inside."""


def stopped_at(t_end: float) -> Verdict:
    return Ending.END_TIME.verdict(t_end=t_end)


def follow(
    path: Path,
    steps: Iterator[SolverStep],
    watches: list[Watch],
    t_end: float,
    report: Callable[[float], None] | None,
) -> Stop:
    """Of several things in one step the earliest ends the run, and at a tie its own verdict."""
    system = path.system
    if verdict := system.at_start() or (stopped_at(0) if t_end == 0 else None):
        for watch in watches:
            watch.found += [0.0] * (watch.first_value() == 0 == watch.event.direction)
        return Stop(0.0, verdict)
    try:
        for step in steps:
            path.pieces.append(step)
            contact = system.watch_boundary(step)
            stops = [_gap_reached(system, step), contact]
            ran_out = system.time(step.last, path.clock) >= t_end
            timeout = Stop(path.place_of(t_end), stopped_at(t_end)) if ran_out else None
            ends = [stop.at for stop in (*stops, timeout) if stop]
            if (end := min([step.end, *ends])) > step.start:
                stops += [watch.search(step, end, bool(ends)) for watch in watches]
            if report:
                report(system.gap(step.last))
            if stop := min(filter(None, (*stops, timeout)), key=lambda stop: stop.at, default=None):
                optimum = step.at(stop.at) if stop.verdict is OPTIMAL else None
                doubt = None if stop is contact else system.doubt(stop.at, optimum)
                return Stop(stop.at, doubt) if doubt else stop
        verdict = Ending.MAX_STEPS.verdict(count=len(path.pieces))
    except SolverFailed as error:
        verdict = Ending.SOLVER_FAILED.verdict(cause=str(error))
    end = path.pieces[-1].end if path.pieces else 0.0
    return Stop(end, system.doubt(math.inf, None) or verdict)


def _gap_reached(system: FlowSystem, step: SolverStep) -> Stop | None:
    def margin(places: Number) -> Array:
        return system.gap_margin(step.at(places))

    if not system.gap_only_falls:
        at = zeros.first_fall(margin, step.start, step.end)
    else:
        at = zeros.root(margin, step.start, step.end) if system.gap_margin(step.last) <= 0 else None
    return None if at is None else Stop(at, OPTIMAL)
