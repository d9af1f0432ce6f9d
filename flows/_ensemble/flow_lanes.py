"""The flow on the example as a loop over lanes, with Dopri8 or Diffrax's Kvaerno5.

Events are found by the step size. A step that ends beyond an event, or over which a slack may have
dipped, is taken again, shorter. A lane that comes too close to call is left to `integrate`.
"""

import copy
import functools
import itertools
import math
import operator
from collections.abc import Sequence
from typing import NamedTuple, cast

from flows._directions.batched import Batched
from flows._ensemble import dopri8, ends
from flows._ensemble.lanes import HARD, RUNNING, STIFF, Lane, Program
from flows._ensemble.margins import Margin
from flows._example.charts import ESCAPE, SLIDING_SIZE, SLIDING_SPEED, Chart, State, error_scales
from flows._example.slack_point import from_point, primal_entries
from flows._flow.diffrax_backend import order_of, step_factor, take_step
from flows._flow.loop import HORIZON
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Array, Number, Truth
from flows._numbers.libraries import jax, jnp

_CLEARANCE = 1e3
"""In units of rtol, how far from zero a slack's least value must be for a verdict here."""
_LANDED = 1e-6
"""An event this close, relative to the step that found it, is reached by linear extrapolation."""


class Settings(NamedTuple):
    centering: Number | None
    gap_tol: Number
    rtol: Number
    max_steps: Number


class _Lane(NamedTuple):
    status: Number
    steps: Number
    h: Number
    d: Number
    floor: Number
    state: State
    velocity: State
    atol: State
    scales: State
    crossed: State
    """For each signed slack, the length of a step seen to end well outside; 0 if none has."""


class _Watch(NamedTuple):
    """What one event makes of a trial step."""

    allowed: Number  # the length that the step may have
    ahead: Number  # the distance from its end to the event
    landed: Truth
    code: float
    unclear: Truth = False
    crossed: Number = 0.0


def _dopri8(chart: Chart, lane: _Lane, h: Number, rtol: Number) -> tuple[State, State, State]:
    """Unrolled over whole tiles. Diffrax's loop over the stages is several times slower."""
    stages = [lane.velocity]

    def combined(weights: Sequence[float]) -> State:
        terms = [[w * k for k in stage] for w, stage in zip(weights, stages, strict=True) if w]
        return tuple(
            h * functools.reduce(operator.add, column) for column in zip(*terms, strict=True)
        )

    for weights in dopri8.STAGES:
        moved = map(operator.add, lane.state, combined(weights))
        state = tuple(chart.xp.once(part, lane.steps) for part in moved)
        stages.append(chart.velocity(state, chart.slacks(state)))
    return state, stages[-1], combined(dopri8.ERROR)  # the last stage is at the new state


def _kvaerno5(chart: Chart, lane: _Lane, h: Number, rtol: Number) -> tuple[State, State, State]:
    def one(state: Array, h: Number, d: Number) -> tuple[Number, Number]:
        own = copy.copy(chart)
        own.d = d

        def velocity(y: Array) -> Number:
            return jnp.stack(own.velocity(tuple(y), own.slacks(tuple(y))))

        return take_step("Kvaerno5", velocity, state, h, rtol, rtol * 1e-2)

    state, error = map(tuple, jax.vmap(one, (1, 0, 0), 1)(jnp.stack(lane.state), h, lane.d))
    return state, chart.velocity(state, chart.slacks(state)), error


def _begin(direction: Batched, start: Lane, settings: Settings, xp: Arithmetic) -> _Lane:
    x, y, u = start
    slacks = from_point(x, y, u, xp)
    chart = direction.lane_chart(slacks.d, settings.centering, xp)
    state = chart.initial(slacks)
    return _Lane(
        status=xp.where(slacks.gap <= settings.gap_tol, float(ends.OPTIMAL), RUNNING),
        steps=0.0,
        h=0.2,
        d=slacks.d,
        floor=chart.floor(slacks),
        state=state,
        velocity=chart.velocity(state, slacks),
        atol=chart.atol(slacks, settings.rtol),
        scales=tuple(slacks[1 + face] for face in chart.signed),
        crossed=(0.0,) * len(chart.signed),
    )


def _watch_gap(chart: Chart, lane: _Lane, trial: _Lane, settings: Settings) -> _Watch:
    def margin(at: _Lane) -> tuple[Number, Number]:
        slacks = chart.slacks(at.state)
        return chart.gap_margin(slacks, settings.gap_tol), chart.gap_slope(slacks, at.velocity)

    xp, h = chart.xp, lane.h
    gap = Margin(*margin(lane), *margin(trial), xp)
    clear = h if chart.gap_only_falls else gap.dip_within(h)
    allowed = xp.where(gap.new_value < 0, gap.zero_within(h), clear)
    landed = xp.abs(gap.ahead()) <= _LANDED * xp.minimum(lane.state[-1] + h, 1)
    return _Watch(allowed, gap.ahead(), landed, float(ends.OPTIMAL))


def _watch_face(
    chart: Chart, face: int, slack: Number, lane: _Lane, trial: _Lane, accurate: Truth, rtol: Number
) -> _Watch:
    """The tests of `ExampleFlow`, with a wider margin of doubt."""
    xp, floors = chart.xp, chart.atol_at(trial.state, (lane.floor,) * len(lane.state))
    ends_of_step = lane.state, lane.velocity, trial.state, trial.velocity
    value, slope, new_value, new_slope = (each[1 + face] for each in ends_of_step)
    margin, h = Margin(value, slope, new_value, new_slope, xp), lane.h
    scale, crossed = trial.scales[face], lane.crossed[face]
    band = xp.minimum(_CLEARANCE * rtol, 0.5) * scale + lane.floor
    slides = (scale <= SLIDING_SIZE * lane.floor) & (
        xp.abs(margin.new_slope) <= SLIDING_SPEED * floors[1 + face]
    )
    slides &= (slack > -band) & (crossed == 0)
    crossed = xp.where(accurate & (crossed == 0) & (slack < -band), xp.minimum(h, 1), crossed)
    unclear: Truth = cast(
        Truth, ((crossed > 0) & (margin.value <= 0)) | ((crossed == 0) & (slack <= band) & ~slides)
    )
    allowed = xp.where(slides, h, xp.where(slack < 0, margin.zero_within(h), margin.dip_within(h)))
    ahead = xp.where(crossed > 0, margin.ahead(), math.inf)
    code = float(ends.DUAL if face else ends.PRIMAL)
    return _Watch(allowed, ahead, xp.abs(ahead) <= _LANDED * crossed, code, unclear, crossed)


def _advance(
    direction: Batched, solver: str, lane: _Lane, settings: Settings, xp: Arithmetic
) -> _Lane:
    h, rtol = lane.h, settings.rtol
    chart = direction.lane_chart(lane.d, settings.centering, xp)
    state, velocity, errors = (_dopri8 if solver == "Dopri8" else _kvaerno5)(chart, lane, h, rtol)
    parts = zip(errors, chart.atol_at(state, lane.atol), lane.state, state, strict=True)
    ratios = [
        xp.abs(e) / (atol + rtol * xp.maximum(xp.abs(a), xp.abs(b))) for e, atol, a, b in parts
    ]
    error = functools.reduce(xp.maximum, ratios)
    accurate = (error <= 1) & (lane.status == RUNNING)
    controlled = xp.minimum(h * step_factor(error, order_of(solver), xp), chart.longest_step)

    before, after = chart.slacks(lane.state), chart.slacks(state)
    scales = error_scales(lane.scales, before, after, xp)
    trial = lane._replace(state=state, velocity=velocity, scales=scales)
    faces = [
        _watch_face(chart, face, after[1 + face], lane, trial, accurate, rtol)
        for face in chart.signed
    ]
    watches = [_watch_gap(chart, lane, trial, settings), *faces]
    allowed = functools.reduce(xp.minimum, [xp.where(w.landed, h, w.allowed) for w in watches])
    ahead = functools.reduce(xp.minimum, [w.ahead for w in watches])
    accepted = accurate & (allowed == h)
    arrivals = accepted * sum(w.landed * 1.0 for w in watches)

    unclear = functools.reduce(operator.or_, [w.unclear for w in faces], allowed != allowed)
    astray = (lane.state[-1] > HORIZON) | (before.gap > ESCAPE)
    verdict = xp.where(lane.steps >= settings.max_steps, STIFF, RUNNING)
    verdict = xp.where(arrivals > 0, sum(w.landed * w.code for w in watches), verdict)
    verdict = xp.where((accurate & unclear) | (arrivals > 1) | astray, HARD, verdict)

    def kept(new: State, old: State) -> State:
        return tuple(xp.where(accepted, a, b) for a, b in zip(new, old, strict=True))

    next_h = xp.where(
        accepted, xp.minimum(controlled, ahead), xp.where(accurate, allowed, controlled)
    )
    return lane._replace(
        status=xp.where(lane.status == RUNNING, verdict, lane.status),
        steps=lane.steps + 1,
        h=xp.where(lane.status == RUNNING, next_h, h),
        state=kept(state, lane.state),
        velocity=kept(velocity, lane.velocity),
        scales=kept(scales, lane.scales),
        crossed=tuple(w.crossed for w in faces),
    )


def _end(direction: Batched, lane: _Lane, settings: Settings, xp: Arithmetic) -> Lane:
    chart = direction.lane_chart(lane.d, settings.centering, xp)
    left = xp.where(lane.state[-1] > 0, lane.h, 0)  # a lane that has landed keeps the last bit in h
    state = tuple(y + left * f for y, f in zip(lane.state, lane.velocity, strict=True))
    slacks = chart.slacks(state)

    def confirmed() -> list[Number]:
        real = [
            (seen == 0) | chart.crosses(state, face, lane.floor)
            for face, seen in zip(chart.signed, lane.crossed, strict=True)
        ]
        return [xp.where(functools.reduce(operator.and_, real, True), lane.status, HARD)]

    [status] = xp.unless(lane.status > ends.OPTIMAL, [lane.status], confirmed)
    return status, *primal_entries(slacks, xp), slacks.u, slacks.gap, state[-1]


def _flat(lane: _Lane) -> Lane:
    return *lane[:5], *itertools.chain(*lane[5:])


def _explicit_rounds(passes: int) -> int:
    """Most lanes end after 16 to 40 steps, so that is when they are packed most often."""
    return 8 if passes < 3 else 4 * (1 + passes // 10)


def program(direction: Batched, solver: str, xp: Arithmetic) -> Program:
    signed = len(direction.lane_chart(0.0, None, xp).signed)

    def named(flat: Lane) -> _Lane:
        size, rest = (len(flat) - 5 - 2 * signed) // 3, iter(flat[5:])
        groups = [tuple(itertools.islice(rest, n)) for n in (size, size, size, signed, signed)]
        return _Lane._make([*flat[:5], *groups])

    explicit = solver == "Dopri8"
    return Program(
        lambda start, settings: _flat(_begin(direction, start, settings, xp)),
        lambda lane, settings: _flat(_advance(direction, solver, named(lane), settings, xp)),
        lambda lane, settings: _end(direction, named(lane), settings, xp),
        rounds=_explicit_rounds if explicit else lambda passes: 50 * (1 + passes // 4),
        plain=direction.runs_on_numpy,
        fused=explicit and direction.runs_on_numpy,
    )
