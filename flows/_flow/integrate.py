"""`integrate`: the continuous trajectory (17)–(19) of a direction."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, cast

from flows._core.checks import check_choice, check_count, check_range
from flows._core.endings import OPTIMAL, Ending, Outcome, Verdict
from flows._core.errors import InputError, Untraceable, UnusableTrace, warn
from flows._core.event import Events, Watched
from flows._core.flow_system import FlowSystem, SolverFailed, SolverStep, Stop
from flows._core.records import Progress, Record
from flows._core.results import Crossing, FlowRun, verdict_fields
from flows._directions.direction import DirectionLike
from flows._directions.reversed import Reversed
from flows._flow.error_growth import Straying
from flows._flow.events import Watch
from flows._flow.path import LOOSER, Path, Twin
from flows._flow.scipy_backend import SCIPY
from flows._flow.solvers import HANDED_OVER, Solver
from flows._flow.stopping import Recurrence, Stalling
from flows._numbers import zeros
from flows._numbers.arrays import Array, Number
from flows._problems.kind import LEAST_GAP_TOL, Setup, StartLike
from flows._problems.method import problem_kind
from flows._sdp.problem import Problem

# What the end of a reversed flow says about the flow itself.
#
# A run backward in time asks where its start came from. It is neither optimal nor jammed, which are
# verdicts on where a start goes.

_EITHER_WAY = (Ending.EVENT, Ending.MAX_STEPS, Ending.SOLVER_FAILED)
"""The endings whose messages hold whichever way the time runs."""


def tell_backward(verdict: Verdict, time: float) -> Verdict:
    """Reword the verdict of a reversed flow. `time` is that of its end, and is negative."""
    ending, details = verdict.ending, dict(verdict.details)
    for name in {"time", "t_end"} & details.keys():
        details[name] = -details[name]

    if ending is Ending.END_TIME:
        return Ending.TRACED_BACK.verdict(**details)
    if ending is Ending.END_TIME_INSIDE:
        details["cause"] = Ending.REVERSED.verdict(cause=details["cause"]).reason
        return ending.verdict(**details)
    if verdict.outcome is Outcome.JAMMED:
        place = verdict.reason or f"on the boundary ({details['faces']})"
        return Ending.CAME_IN.verdict(place=place, time=time)
    if verdict.outcome is Outcome.OPTIMAL:
        return Ending.CAME_IN.verdict(place="within gap_tol of the optimum", time=time)
    if ending in _EITHER_WAY or ending.winds or ending.runs_off:
        return ending.verdict(**details)
    return Ending.REVERSED.verdict(cause=ending.verdict(**details).cause)


_AT_T_END = 1e-12
"""A last time this near `t_end`, relatively, is the root-finder's neighbour of it."""
_LEAST_RTOL = 1e-13
_FINER = 100
"""A close call at the default tolerance is repeated at one that is so many times smaller."""


def check_rtol(rtol: float) -> float:
    """Check a flow's tolerance.

    Below the range, rounding swamps the error estimate; above it, no verdict can be trusted.
    """
    return check_range("rtol", rtol, _LEAST_RTOL, 1e-2, closed=True)


def check_t_end(t_end: float | None) -> float | None:
    return None if t_end is None else check_range("t_end", t_end, -math.inf)


def is_backward(t_end: float | None) -> bool:
    return t_end is not None and t_end < 0


def integrate(
    direction: DirectionLike,
    start: StartLike | None = None,
    *,
    problem: Problem | None = None,
    centering: float = 0.0,
    gap_tol: float | None = None,
    boundary_tol: float = 0.0,
    events: Events = (),
    t_end: float | None = None,
    clock: str = "t",
    backend: str | None = None,
    solver: str | None = None,
    rtol: float | None = None,
    max_steps: int = 10_000,
    progress: Progress | None = None,
    max_step: float | None = None,
) -> FlowRun:
    """Follow a direction's flow until it is optimal, meets the boundary or is stopped.

    Args:
        direction: a `Direction`, its name, or your own function.
        start: (x, y, u) on the example. With `problem`, a `Point`, (X, u), or (X, u, Z), which
            may be infeasible. By default a point on the central path, if there is one.
        problem: any SDP; by default the paper's 2×2 example.
        centering: σ in [0, 1), for the target XZ = σμI.
        gap_tol: 1e-10 on the example; otherwise 1e-7, relative to 1 + |objective|.
        boundary_tol: count a slack that falls to this value as contact.
        events: `flows.events.Event`s, or functions `f(t, point)` as for `solve_ivp`.
        t_end: stop at this time. A run that you stop is `undecided`. Without it or `events`, a flow
            that settles on an equilibrium or a cycle stops there, and `reason` says so. A negative
            time follows the flow backward, and `reason` says if it came in through the boundary.
        clock: "t", or on the example the paper's "tau", for which dt = (x + y + 2u) dτ. Every time
            that is given or returned is on this clock.
        backend: "scipy" (the default) or, on the example, "diffrax".
        solver: DOP853, LSODA, Radau or BDF; Dopri8, Tsit5 or Kvaerno5. By default an explicit
            solver hands over to a stiff one if it needs many steps.
        rtol: the relative error allowed in a step: 1e-11 on the example, otherwise 1e-9. If
            you leave it, a run that is too close to call is repeated at a hundredth of that.
        max_steps: the budget of solver steps.
        progress: called after each step with the fraction of the way to `gap_tol`.
        max_step: the longest step, in t on either clock. A feature of an event or of a field that
            is much narrower than a step can be missed, so give its width here.

    Returns:
        A `FlowRun`. It has the `outcome` with its `reason`, the last point as `limit`, and the
        `points` at the times `t`. Called with a time, it gives the point there.

    Examples:
        >>> import flows
        >>> run = flows.integrate("aho", (0.25, 4.04, -0.5))
        >>> run.outcome, run.faces, round(run.time, 6)
        ('jammed', ('xy = 1',), 0.004573)
    """
    domain = problem_kind(problem)
    clock = check_choice("clock", clock, domain.clocks)
    chosen = Solver.chosen(backend, solver)
    wanted_rtol = check_rtol(domain.rtol if rtol is None else rtol)
    boundary_tol = check_range("boundary_tol", boundary_tol, 0, closed=True)
    t_end = check_t_end(t_end)
    if gap_tol is None and is_backward(t_end):
        gap_tol = LEAST_GAP_TOL  # so that a start near the optimum is not taken for an end
    max_steps = check_count("max_steps", max_steps)
    longest = math.inf if max_step in (None, math.inf) else check_range("max_step", max_step, 0)
    setup = domain.setup(domain.direction(direction), start, centering, gap_tol)
    watched = Watched(events, domain.form, setup.gap_tol, boundary_tol)

    with setup.running():
        attainable = setup.attainable(wanted_rtol)
        if rtol is not None and attainable > wanted_rtol:
            warn(
                f"{setup.direction.name} computes in low precision, so rtol is raised to "
                f"{attainable:.2g}"
            )
        finer = max(wanted_rtol / _FINER, _LEAST_RTOL) if rtol is None else wanted_rtol
        finest = setup.attainable(finer)
        plan = _FlowPlan(
            setup, watched, clock, attainable, finest, boundary_tol, t_end, max_steps, longest
        )
        try:
            return plan.run(chosen, progress)
        except Untraceable as error:
            raise InputError(f"{error}; use the scipy backend") from None
        except UnusableTrace as error:
            warn(
                f"{error}; so SciPy follows it in place of Diffrax, which for one run is no slower"
            )
            return plan.run(Solver(SCIPY, None), progress)


class _Attempt(NamedTuple):
    """A flow that has been followed at one tolerance."""

    path: Path
    stop: Stop
    watches: list[Watch]
    stats: Record
    is_close_call: bool
    """Whether a smaller error might change how the run ends, or show a crossing."""


class _FlowPlan(NamedTuple):
    """A flow with all its arguments checked."""

    setup: Setup
    watched: Watched
    clock: str
    rtol: float
    finest_rtol: float
    """What a close call may be repeated with."""
    boundary_tol: float
    t_end: float | None
    max_steps: int
    max_step: float

    def run(self, solver: Solver, progress: Progress | None) -> FlowRun:
        attempt = self._attempt(self.rtol, solver, progress)
        if attempt.is_close_call and self.finest_rtol < self.rtol:
            finer = self._attempt(self.finest_rtol, solver, progress)
            if finer.stop.verdict.ending not in (Ending.SOLVER_FAILED, Ending.MAX_STEPS):
                attempt = finer
        for watch in attempt.watches:
            watch.warn_of_a_close_call(before=attempt.stop.at)
        return self._result(attempt)

    def _attempt(self, rtol: float, solver: Solver, progress: Progress | None) -> _Attempt:
        setup, backward = self.setup, is_backward(self.t_end)
        if backward:
            setup = dataclasses.replace(setup, direction=Reversed(setup.direction))
        twin = Twin(
            functools.partial(setup.flow, LOOSER * rtol, self.boundary_tol, self.max_step),
            lambda system: solver.steps(system, {}),
        )
        system = setup.flow(rtol, self.boundary_tol, self.max_step)
        path = Path(system, self.clock, None if setup.direction.only_descends else twin, backward)
        watches = [Watch(event, path, self.watched.form) for event in self.watched.searched]
        stats: Record = {}
        steps = itertools.islice(solver.steps(system, stats), self.max_steps)
        straying = Straying(path, has_events=bool(watches))
        duration = None if self.t_end is None else abs(self.t_end)
        stop = follow(path, steps, watches, straying, duration, setup.reporter(progress))
        stop = straying.before(stop.verdict.ending) or stop
        stats["steps"] = len(path.steps)

        ending = stop.verdict.ending
        is_in_doubt = straying.was_magnified and not (ending.merely_goes_on or ending.runs_off)
        is_close_call = is_in_doubt or any(watch.crossings.close_call for watch in watches)
        return _Attempt(path, stop, watches, stats, is_close_call)

    def _result(self, attempt: _Attempt) -> FlowRun:
        setup, t_end = self.setup, self.t_end
        path, stop, watches, stats, _ = attempt
        history, points = path.system.record(path.states_until(stop))
        if path.is_backward:
            history |= {clock: 0 - history[clock] for clock in ("t", "tau") if clock in history}
        times = history[self.clock]
        if t_end is not None and abs(times[-1] - t_end) <= _AT_T_END * abs(t_end):
            times[-1] = t_end
        last = float(times[-1]), cast(Sequence[object], points)[-1]

        found = [(at, watch.event) for watch in watches for at in watch.found if at <= stop.at]
        found.sort(key=lambda hit: hit[0])
        crossings = [
            Crossing(event.name, *(last if at == stop.at else path.time_and_point(at)))
            for at, event in found
        ]
        at_end = self.watched.names_at_end(stop.verdict, history)
        crossings += [Crossing(name, *last) for name in at_end]

        def dense(time: float) -> object:
            with setup.running():
                _, point = path.time_and_point(path.place_of(abs(time)))
            return point

        verdict = tell_backward(stop.verdict, last[0]) if path.is_backward else stop.verdict
        settings = {
            "clock": self.clock,
            "rtol": path.system.rtol,
            "boundary_tol": self.boundary_tol,
            "t_end": t_end,
        }
        if self.max_step < math.inf:
            settings["max_step"] = self.max_step
        return FlowRun(
            direction=setup.direction.name,
            **verdict_fields(verdict),
            points=points,
            history=history,
            settings=setup.settings() | settings | self.watched.settings(),
            events=tuple(crossings),
            _went_stiff=stats.pop(HANDED_OVER, False),
            stats=stats,
            _form=self.watched.form,
            _searched=tuple(watch.searched([event for _, event in found]) for watch in watches),
            _dense=dense,
        )


# The flow's loop: take steps until something ends the run.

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
