"""Which lanes serve an ensemble: on NumPy or compiled, and then others for what they leave.

The choice depends on the direction and the number of starts alone, so that a call repeats exactly.
"""

import contextlib
import enum
import functools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from flows._core.endings import Ending
from flows._core.errors import UndefinedAtStart, UnusableTrace
from flows._core.results import FlowRun, verdict_of, went_stiff
from flows._directions.direction import Direction, kind_of
from flows._directions.kind import Batched
from flows._ensemble import batched_flow, batched_map, ends
from flows._ensemble.batch import GAP, HARD, STATUS, STIFF, Batch, BatchLoop, compiled_batch
from flows._ensemble.error_growth import unless_astray
from flows._flow.solvers import EXPLICIT_STEPS
from flows._numbers.arrays import Array, Points

Route: TypeAlias = Callable[[Points], Array]
"""A route takes a chunk of starts to the rows of their ends. A negative status asks for a single
run."""
Pilot: TypeAlias = Callable[[Points], FlowRun]

FEWEST = 12
"""Fewer starts than this are quicker one by one."""
COMPILED_FLOWS, COMPILED_MAPS = 25_000, 50_000
"""From so many starts, a few calls repay the compilation."""
_WORTH_DOUBLING = 48
"""So many flows must have lost their slack in rounding for double-double to beat single runs."""
_NEARLY_OPTIMAL = 1e-3
"""A flow that is left at a larger gap is a close call of another kind, which digits do not mend."""
_STIFF_STEPS = 3000
_WORTH_A_STIFF_BATCH = 32
"""Fewer stiff starts than this in a chunk do not repay compiling the implicit solver."""
_PILOTS = 3
_SPARE_STEPS = 2
"""A lane may take so many times a pilot's steps: it counts rejected ones, and may start farther."""


def _is_taped(direction: Batched) -> bool:
    return direction.is_traced and direction.runs_on_numpy


def _batch(
    program: Callable[..., BatchLoop],
    centred: bool,
    direction: Batched,
    variant: object,
    compiles: bool,
) -> Batch:
    """Make a batch. `variant` is a flow's solver, or for a map whether its steps are separate."""
    make = functools.partial(program, direction, variant)
    if direction.runs_on_numpy and not compiles:
        return Batch(make)
    key = program, centred, direction.fingerprint, variant
    return compiled_batch(key, make, variant == "Dopri8" and _is_taped(direction))


def flow_route(
    direction: Batched, count: int, settings: batched_flow.FlowParameters, pilot: Pilot
) -> Route:
    """Return the route of flows.

    `pilot` makes a single run, to show why a lane ran out of steps.
    """
    make_batch = functools.partial(_batch, batched_flow.program, settings.centering is not None)
    compiles = count >= COMPILED_FLOWS
    doubled = direction.doubled()
    first = make_batch(direction, "Dopri8", compiles)

    def route(chunk: Points) -> Array:
        rows = first(chunk, settings)

        # A compiled tape does not continue a field past the boundary. NumPy's lanes do.
        stuck = np.flatnonzero(rows[STATUS] == STIFF)
        if compiles and _is_taped(direction) and len(stuck) >= FEWEST:
            rows[:, stuck] = make_batch(direction, "Dopri8", False)(chunk[stuck], settings)

        lost = np.flatnonzero((rows[STATUS] == HARD) & (rows[GAP] < _NEARLY_OPTIMAL))
        if doubled and len(lost) >= _WORTH_DOUBLING:
            again = make_batch(doubled, "Dopri8", False)(chunk[lost], settings)
            # So near the boundary, a contact may come of the rounding of the field's constants.
            optimal = again[STATUS] == ends.OPTIMAL
            rows[:, lost[optimal]] = again[:, optimal]

        stiff = np.flatnonzero(rows[STATUS] == STIFF)
        if len(stiff) >= _WORTH_A_STIFF_BATCH and (more := _more_steps(pilot, chunk[stiff])):
            solver, steps = more
            patient = settings._replace(max_steps=float(steps))
            rows[:, stiff] = make_batch(direction, solver, solver != "Dopri8")(
                chunk[stiff], patient
            )
        return rows

    return functools.partial(unless_astray, route, float(settings.rtol))


def _more_steps(pilot: Pilot, starts: Points) -> tuple[str, int] | None:
    """Return a solver and a budget for lanes that have used up their steps, if any would help.

    None helps at a tangential contact, nor a flow that has settled already.
    """
    steps = 0
    for start in starts[np.linspace(0, len(starts) - 1, _PILOTS).astype(int)]:
        with contextlib.suppress(UndefinedAtStart):
            run = pilot(start)
            if went_stiff(run):
                return "Kvaerno5", _STIFF_STEPS
            if verdict_of(run).ending is not Ending.MAX_STEPS:
                steps = max(steps, _SPARE_STEPS * run.stats["steps"])
    return ("Dopri8", steps) if steps > EXPLICIT_STEPS else None


def map_route(
    direction: Batched, count: int, separate: bool, settings: batched_map.MapParameters
) -> Route:
    make_batch = functools.partial(_batch, batched_map.program, settings.centering is not None)
    doubled = direction.doubled()
    first = make_batch(direction, separate, count >= COMPILED_MAPS)

    def route(chunk: Points) -> Array:
        rows = first(chunk, settings)
        unresolved = np.flatnonzero(rows[STATUS] == HARD)
        if doubled and len(unresolved) >= FEWEST:
            rows[:, unresolved] = make_batch(doubled, separate, False)(chunk[unresolved], settings)
        return rows

    return route


_TRIAL_STEPS = 200.0
_MOST_HARD = 3
"""At most so many of some hundred trial starts may need a single run, of a second or more each."""


class Pace(enum.Enum):
    BATCHED = enum.auto()
    ONE_BY_ONE = enum.auto()
    MANY_HARD = enum.auto()
    """The lanes leave many flows to single runs, and those are slow ones."""


def pace_of(
    direction: Direction,
    trial: Points | None = None,
    centering: float = 0.0,
    t_end: float | None = None,
    **tolerances: float,
) -> Pace:
    """Find the pace of an ensemble: of flows by running the `trial` starts, or else of maps."""
    try:
        batched = kind_of(direction).batched()
    except UnusableTrace:
        return Pace.ONE_BY_ONE
    if trial is None or not len(trial):
        return Pace.BATCHED
    settings = batched_flow.FlowParameters(
        centering or None, max_steps=_TRIAL_STEPS, t_end=t_end, **tolerances
    )
    rows = _batch(batched_flow.program, bool(centering), batched, "Dopri8", False)(trial, settings)
    return Pace.MANY_HARD if (rows[STATUS] < 0).sum() > _MOST_HARD else Pace.BATCHED
