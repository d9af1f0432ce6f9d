"""Which lanes serve an ensemble: on NumPy or compiled, and then others for what they leave.

The choice depends on the direction and the number of starts alone, so that a call repeats exactly.
"""

import functools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from flows._directions.batched import Batched
from flows._ensemble import ends, flow_lanes, map_lanes
from flows._ensemble.compiled import compiled_pool
from flows._ensemble.lanes import HARD, STIFF, Pool, Program
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Array

Route: TypeAlias = Callable[[Array], Array]
"""From a chunk of starts to the rows of their ends. A negative status asks for a single run."""

FEWEST = 12
"""Fewer starts than this are quicker one by one."""
COMPILED_FLOWS, COMPILED_MAPS = 25_000, 50_000
"""From so many starts, a few calls repay the compilation."""
_WORTH_DOUBLING, _NEARLY_THERE = 48, 1e-3
"""How many flows must have lost their slack in rounding, and at how small a gap."""
_STIFF_STEPS = 3000
_WORTH_A_STIFF_BATCH = 32
"""Fewer stiff starts than this in a chunk do not repay compiling the implicit solver."""


def _is_lean(direction: Batched) -> bool:
    return direction.runs_on_numpy and direction.is_traced


def _pool(
    program: Callable[..., Program],
    centred: bool,
    direction: Batched,
    variant: object,
    compiles: bool,
) -> Pool:
    def make(xp: Arithmetic) -> Program:
        return program(direction, variant, xp)

    if compiles or not direction.runs_on_numpy:
        lean = variant == "Dopri8" and _is_lean(direction)
        return compiled_pool((program, centred, direction.fingerprint, variant), make, lean)
    return Pool(make)


def flow_route(direction: Batched, count: int, settings: flow_lanes.Settings) -> Route:
    pool = functools.partial(_pool, flow_lanes.program, settings.centering is not None)
    compiles, sharper = count >= COMPILED_FLOWS, direction.doubled()
    first = pool(direction, "Dopri8", compiles)

    def route(chunk: Array) -> Array:
        rows = first(chunk, settings)
        stuck = np.flatnonzero(rows[0] == STIFF)
        if compiles and _is_lean(direction) and len(stuck) >= FEWEST:
            rows[:, stuck] = pool(direction, "Dopri8", False)(chunk[stuck], settings)
        left = np.flatnonzero((rows[0] == HARD) & (rows[4] < _NEARLY_THERE))
        if sharper and len(left) >= _WORTH_DOUBLING:
            again = pool(sharper, "Dopri8", False)(chunk[left], settings)
            # So near the boundary, a contact may come of the rounding of the field's constants.
            clear = again[0] == ends.OPTIMAL
            rows[:, left[clear]] = again[:, clear]
        stiff = np.flatnonzero(rows[0] == STIFF)
        if len(stiff) >= _WORTH_A_STIFF_BATCH:
            patient = settings._replace(max_steps=float(_STIFF_STEPS))
            rows[:, stiff] = pool(direction, "Kvaerno5", True)(chunk[stiff], patient)
        return rows

    return route


def hard_flows(direction: Batched, starts: Array, centering: float | None) -> int:
    """About how many of these flows would have to run singly, which is slow."""
    pool = _pool(flow_lanes.program, centering is not None, direction, "Dopri8", False)
    return int((pool(starts, flow_lanes.Settings(centering, 1e-4, 1e-7, 200.0))[0] < 0).sum())


def map_route(
    direction: Batched, count: int, separate: bool, settings: map_lanes.Settings
) -> Route:
    pool = functools.partial(_pool, map_lanes.program, settings.centering is not None)
    sharper = direction.doubled()
    first = pool(direction, separate, count >= COMPILED_MAPS)

    def route(chunk: Array) -> Array:
        rows = first(chunk, settings)
        hard = np.flatnonzero(rows[0] == HARD)
        if sharper and len(hard) >= FEWEST:
            rows[:, hard] = pool(sharper, separate, False)(chunk[hard], settings)
        return rows

    return route
