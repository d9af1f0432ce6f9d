"""A flow that meets the boundary at a tangent.

If a slack s obeys s′ ≈ −c·sᵃ with 0 < a < 1, it vanishes like (t* − t)^(1/(1 − a)). No solver in t
gets there, since the slack never changes sign. But with log s as the independent variable,

    dq/d(log s) = s·q′/s′    for each coordinate q, and t among them,

every other coordinate tends smoothly to its limit, with what is left of it falling like s^(1 − a).
"""

import functools
import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from flows._core.flow_system import SolverStep
from flows._numbers.arrays import Array, Number
from flows._numbers.libraries import scipy

Velocity: TypeAlias = Callable[[Array], Array]

_TANGENT_EXPONENTS = (0.05, 0.95)
"""Below them an ordinary solver steps across. Above, s′ is too like −c·s, which never arrives."""
_PROBES = 4
_SAME_LAW = 0.1
"""The most by which the exponent may differ between the two deepest pairs of probes."""
_MOST_STEPS = 100
_TIME = -2
_NEIGHBOURS = 1 + 1e-3 * np.arange(6)
"""Over these multiples of a slack, a smooth speed has third differences of some 1e-9 of itself."""
_MOST_NOISE = 1e-3
"""Relative. A noisier speed would leave the exponent too uncertain to sum what is left."""


def resolved_depth(
    velocity: Velocity, state: Array, entry: int, least: float
) -> tuple[float, float]:
    """The least slack at which a field in float64 has a sound speed, and its relative noise there.

    A user's function may lose digits long before the slack itself is lost in rounding.
    """
    depth, noise = float(state[entry]), 0.0
    decades = math.ceil(math.log10(depth / least))
    for slack in np.geomspace(depth, least, decades + 1):
        speeds = [velocity(_with(state, entry, each))[entry] for each in slack * _NEIGHBOURS]
        scatter = abs(np.diff(speeds, 3)).max()
        if not scatter < _MOST_NOISE * abs(speeds[0]):
            break
        depth, noise = slack, scatter / abs(speeds[0])
    return depth, noise


def exponent_of(velocity: Velocity, state: Array, entry: int, deepest: float) -> float | None:
    """The a of the slack at this entry of the state, if it falls so down to `deepest`."""
    slacks = np.geomspace(state[entry], deepest, _PROBES)
    speeds = [-velocity(_with(state, entry, slack))[entry] for slack in slacks]
    if not all(speed > 0 for speed in speeds):
        return None
    *_, earlier, last = np.diff(np.log(speeds)) / np.diff(np.log(slacks))
    least, most = _TANGENT_EXPONENTS
    return float(last) if least < last < most and abs(last - earlier) < _SAME_LAW else None


def _with(state: Array, entry: int, slack: Number) -> Array:
    changed = state.copy()
    changed[entry] = slack
    return changed


def steps_to_contact(
    velocity: Velocity, step: SolverStep, entry: int, deepest: float, rtol: float, noise: float
) -> list[SolverStep]:
    """From the end of `step` to a slack of 0; none if the slack stops falling on the way.

    Their parameter goes on from the step's by the fall in log s. `noise` is the field's relative
    error at the deepest slack, where it is greatest.
    """
    first = step.last
    origin = step.end + math.log(first[entry])

    def slack_at(place: Number) -> Number:
        return np.exp(origin - place)

    def slope(place: float, state: Array) -> Array:
        state = _with(state, entry, slack_at(place))
        change = velocity(state)
        pace = state[entry] / -change[entry] if change[entry] < 0 else math.nan
        return _with(change * pace, entry, 0)

    def dense(inner: Callable[[Number], Array], places: Number) -> Array:
        return _with(inner(places), entry, slack_at(places))

    end = origin - math.log(deepest)
    atol = rtol * np.maximum(abs(first), rtol) + noise * abs(slope(end, first))
    if not np.isfinite(atol).all():
        return []
    solver = scipy.integrate.DOP853(slope, step.end, first, end, rtol=rtol, atol=atol, first_step=1)
    steps = [step]
    while solver.status == "running" and len(steps) <= _MOST_STEPS:
        solver.step()
        if solver.status == "failed" or not np.isfinite(solver.y).all():
            return []
        at = functools.partial(dense, solver.dense_output())
        steps.append(SolverStep(steps[-1].end, solver.t, steps[-1].last, at(solver.t), at))
    if solver.status != "finished":
        return []

    # What is left is the sum of a geometric series, whose ratio the last stretch shows.
    last = steps[-1].last
    now, before = slope(end, last), slope(end - 1, last)
    decay = math.log(before[_TIME] / now[_TIME])  # 1 − a
    if not decay > 1 - _TANGENT_EXPONENTS[1]:
        return []
    contact = _with(last + now / decay, entry, 0)

    def straight(places: Number) -> Array:
        return np.add(last, np.multiply.outer(np.subtract(places, end), contact - last)).T

    return [*steps[1:], SolverStep(end, end + 1, last, contact, straight)]
