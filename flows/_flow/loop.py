"""The flow's loop: take steps until something ends the run."""

import math
from collections.abc import Callable, Iterator

from flows._core.endings import OPTIMAL, Ending, Verdict
from flows._core.flow_system import FlowSystem, SolverFailed, SolverStep, Stop
from flows._flow.error_growth import Straying
from flows._flow.events import Watch
from flows._flow.path import Path
from flows._flow.stopping import Recurrence, Stalling
from flows._numbers import zeros
from flows._numbers.arrays import Array, Number

HORIZON = 1e9
"""The default end time, for a user's field that only creeps."""


def follow(
    path: Path,
    steps: Iterator[SolverStep],
    watches: list[Watch],
    straying: Straying,
    t_end: float | None,
    report: Callable[[float], None] | None,
) -> Stop:
    """Add `steps` to `path`, and say where and why the run ends.

    A flow that stays inside ends once that is clear, unless its caller awaits a time or an event.
    """
    system = path.system
    recurrence = Recurrence(path)
    stalling = Stalling(path)
    horizon = HORIZON if t_end is None else t_end
    verdict = system.at_start()
    if verdict is None and t_end == 0:
        verdict = Ending.END_TIME.verdict(t_end=0)
    if verdict:
        for watch in watches:
            watch.look_at_start()
        return Stop(0.0, verdict)
    try:
        for step in steps:
            path.steps.append(step)
            stop = straying.after_step() or _stop_in(step, path, watches, horizon)
            if report:
                report(system.to_go(step.last))
            if stop:
                return stop._replace(verdict=_told(stop.verdict, recurrence.verdict, t_end))
            if not system.gap_only_falls:
                recurrence.watch(step)
            if caught := stalling.after_step():
                return Stop(step.end, system.doubt(math.inf, None) or caught)
            if recurrence.verdict and t_end is None and not watches:
                return Stop(step.end, system.doubt(step.end, None) or recurrence.verdict)
        verdict = Ending.MAX_STEPS.verdict(count=len(path.steps))
        verdict = _told(verdict, recurrence.verdict, t_end)
    except SolverFailed as error:
        verdict = stalling.singularity() or Ending.SOLVER_FAILED.verdict(cause=str(error))
    end = path.steps[-1].end if path.steps else 0.0
    return Stop(end, system.doubt(math.inf, None) or verdict)


def _told(verdict: Verdict, recurs: Verdict | None, t_end: float | None) -> Verdict:
    """Prefer the news that a flow stays inside to that of its time or its steps running out."""
    if recurs is None or verdict.ending not in (Ending.END_TIME, Ending.MAX_STEPS):
        return verdict
    if t_end is None:
        return recurs
    if verdict.ending is Ending.MAX_STEPS:
        return verdict
    return Ending.END_TIME_INSIDE.verdict(t_end=t_end, cause=recurs.reason, **recurs.details)


def _stop_in(step: SolverStep, path: Path, watches: list[Watch], t_end: float) -> Stop | None:
    """Return the earliest of the things that end a run.

    At a tie: its verdict, an event, then `t_end`.
    """
    system = path.system
    contact = system.watch_boundary(step)
    verdicts = [_gap_reached(system, step), contact]
    timeout = None
    if system.time(step.last, path.clock) >= t_end:
        timeout = Stop(path.place_of(t_end), Ending.END_TIME.verdict(t_end=t_end))

    # Events are not read past the end of the run, where they may be undefined.
    own = _earliest(*verdicts, timeout)
    end = min(step.end, own.at) if own else step.end
    events = [watch.search(step, end) for watch in watches] if end > step.start else []
    if own:
        events = [watch.finish(own) for watch in watches]

    stop = _earliest(*verdicts, *events, timeout)
    if stop is None or stop is contact:
        return stop
    optimum = step.at(stop.at) if stop.verdict is OPTIMAL else None
    doubt = system.doubt(stop.at, optimum)
    return Stop(stop.at, doubt) if doubt else stop


def _earliest(*stops: Stop | None) -> Stop | None:
    return min(filter(None, stops), key=lambda stop: stop.at, default=None)


def _gap_reached(system: FlowSystem, step: SolverStep) -> Stop | None:
    def margin(places: Number) -> Array:
        return system.gap_margin(step.at(places))

    at = None
    if not system.gap_only_falls:
        at = zeros.first_fall(margin, step.start, step.end)
    elif system.gap_margin(step.last) <= 0:
        at = zeros.root(margin, step.start, step.end)
    return None if at is None else Stop(at, OPTIMAL)
