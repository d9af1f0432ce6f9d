"""`integrate`: the continuous trajectory (17)–(19) of a direction."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterator, Sequence
from typing import cast

from flows._core.checks import check_choice, check_count, check_range
from flows._core.errors import InputError, Untraceable, UnusableTrace
from flows._core.event import Events, Watched
from flows._core.flow_system import FlowSystem, SolverStep, Stop
from flows._core.records import Progress, Record
from flows._core.results import Crossing, FlowRun, verdict_fields
from flows._directions.direction import DirectionLike
from flows._flow.backend import Backend
from flows._flow.diffrax_backend import DIFFRAX
from flows._flow.loop import HORIZON, follow
from flows._flow.path import Path
from flows._flow.scipy_backend import SCIPY
from flows._flow.watch import Watch
from flows._problems.choice import problem_kind
from flows._problems.kind import StartLike
from flows._sdp.problem import Problem

BACKENDS = {each.name: each for each in (SCIPY, DIFFRAX)}
EXPLICIT_STEPS = 400
"""A built-in flow needs a few dozen steps. One that takes this many is treated as stiff."""


def check_rtol(rtol: float) -> float:
    return check_range("rtol", rtol, 1e-13, 1e-2, closed=True)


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
        t_end: stop at this time. A run that you stop is `undecided`.
        clock: "t", or on the example "tau" of (53)–(55). Every time given or returned is on it.
        backend: "scipy" (the default) or, on the example, "diffrax".
        solver: DOP853, LSODA, Radau or BDF; Dopri8, Tsit5 or Kvaerno5. By default an explicit
            solver hands over to a stiff one if it needs many steps.
        rtol: the relative error allowed in a step: 1e-11 on the example, otherwise 1e-9.
        max_steps: the budget of solver steps.
        progress: called after each step with the fraction of the way to `gap_tol`.
    """
    domain = problem_kind(problem)
    clock = check_choice("clock", clock, domain.clocks)
    library, solver = _choose_solver(backend, solver)
    asked, rtol = rtol, check_rtol(domain.rtol if rtol is None else rtol)
    boundary_tol = check_range("boundary_tol", boundary_tol, 0, closed=True)
    t_end = None if t_end is None else check_range("t_end", t_end, 0, closed=True)
    max_steps = check_count("max_steps", max_steps)
    setup = domain.setup(direction, start, centering, gap_tol)
    watched = Watched(events, domain.form, setup.gap_tol, boundary_tol)

    with setup.running():
        rtol = setup.attainable(rtol)
        if asked is not None and rtol > float(asked):
            low = (
                f"{setup.direction.name} computes in low precision, so rtol is raised to {rtol:.2g}"
            )
            warnings.warn(low, stacklevel=2)

        def followed(library: Backend, solver: str | None) -> tuple[Path, list[Watch], Stop]:
            path = Path(setup.flow(rtol, boundary_tol), clock)
            stats.update(backend=library.name, solver=solver or library.solvers[0])
            stats.update(steps=0, evaluations=0)
            steps = itertools.islice(_steps(path.system, library, solver, stats), max_steps)
            watches = [Watch(event, path) for event in watched.searched]
            horizon = HORIZON if t_end is None else t_end
            return path, watches, follow(path, steps, watches, horizon, setup.reporter(progress))

        stats: Record = {}
        try:
            path, watches, stop = followed(library, solver)
        except Untraceable as error:
            raise InputError(f"{error}; use the scipy backend") from None
        except UnusableTrace as error:
            warnings.warn(
                f"{error}; so SciPy follows it in place of Diffrax, which for one run is no slower",
                stacklevel=2,
            )
            path, watches, stop = followed(SCIPY, None)
        stats["steps"] = len(path.pieces)
        history, points = path.system.record(path.states_until(stop))
        if t_end is not None and abs(history[clock][-1] - t_end) <= 1e-12 * t_end:
            history[clock][-1] = t_end  # and not the root-finder's neighbour of it
        last = float(history[clock][-1]), cast(Sequence[object], points)[-1]
        found = [(at, watch.event) for watch in watches for at in watch.found if at <= stop.at]
        found.sort(key=lambda hit: hit[0])
        crossings = [
            Crossing(event.name, *(last if at == stop.at else path.time_and_point(at)))
            for at, event in found
        ]
        searched = tuple(watch.searched([event for _, event in found]) for watch in watches)

    def dense(time: float) -> object:
        with setup.running():
            return path.time_and_point(path.place_of(time))[1]

    settings = {"clock": clock, "rtol": rtol, "boundary_tol": boundary_tol, "t_end": t_end}
    return FlowRun(
        direction=setup.direction.name,
        **verdict_fields(stop.verdict),
        points=points,
        history=history,
        settings=setup.settings() | settings | watched.settings(),
        events=(
            *crossings,
            *(
                Crossing(name, *last)
                for name in watched.names_at_end(stop.verdict, history["gap"][-1])
            ),
        ),
        stats=stats,
        _form=domain.form,
        _searched=searched,
        _dense=dense,
    )


def _choose_solver(backend: str | None, solver: str | None) -> tuple[Backend, str | None]:
    if backend is None and solver is not None:
        owner = {name: each for each in BACKENDS.values() for name in each.solvers}
        solver = check_choice("solver", solver, owner)
        return owner[solver], solver
    chosen = BACKENDS[check_choice("backend", backend or "scipy", BACKENDS)]
    return chosen, solver and check_choice(f"{chosen.name} solver", solver, chosen.solvers)


def _steps(
    system: FlowSystem, backend: Backend, solver: str | None, stats: Record
) -> Iterator[SolverStep]:
    """The accepted steps of the chosen solver, or of the explicit and then the stiff one."""
    first = backend.pieces(system, stats["solver"], 0.0, system.start, stats)

    def with_handover() -> Iterator[SolverStep]:
        for step in itertools.islice(first, EXPLICIT_STEPS):
            yield step
        stats["solver"] += f", then {backend.stiff}"
        yield from backend.pieces(system, backend.stiff, step.end, step.last, stats)

    return with_handover() if solver is None and system.cheap else first
