"""The flow on the example as a loop over lanes, with Dopri8 or Diffrax's Kvaerno5.

A lane cannot search inside a step, since all lanes do the same work. So events are found by the
step size: a step that ends beyond an event, or over which a slack may have dipped, is taken again,
shorter, until one lands on it. A lane that comes too close to call is left to `integrate`.

Nothing here branches on a number. Each `xp.where` chooses for every lane separately.
"""

import copy
import functools
import itertools
import math
import operator
from collections.abc import Sequence
from typing import NamedTuple, cast

from flows._directions.kind import Batched
from flows._ensemble import ends
from flows._ensemble.batch import HARD, RUNNING, STIFF, BatchLoop, Lane
from flows._ensemble.error_growth import Speeds
from flows._example.charts import ESCAPE, SLIDING_SIZE, SLIDING_SPEED, Chart, State, error_scales
from flows._example.slack_point import from_point, primal_entries
from flows._flow.diffrax_backend import NEWTON_ATOL, order_of, step_factor, take_step
from flows._flow.integrate import HORIZON
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Array, Number, Truth
from flows._numbers.libraries import jax, jnp

_CUBIC_ERROR = 0.8
"""The error of Hermite's cubic is s²(1 − s)² times a fourth derivative, which a step that has been
accepted keeps below the slopes at its ends. In mid-step this allows 5% of them."""


class Margin(NamedTuple):
    """A function that ends the run at its zero, at both ends of a trial step."""

    value: Number
    slope: Number
    new_value: Number
    new_slope: Number
    xp: Arithmetic

    def ahead(self) -> Number:
        """Estimate by Newton's method the distance from the end of the step to the zero."""
        return self.xp.where(self.new_slope < 0, -self.new_value / self.new_slope, math.inf)

    def zero_within(self, h: Number) -> Number:
        """Return where the zero is, in a step that ends beyond it."""
        # Near the end of the step, by Newton. Otherwise from the parabola
        # value + slope·s + bend·s², by whichever form of its root does not cancel.
        bend = (self.new_value - self.value - self.slope * h) / (h * h)
        root = self.xp.sqrt(self.slope * self.slope - 4 * bend * self.value)
        parabola = self.xp.where(
            self.slope < 0, 2 * self.value / (root - self.slope), -(root + self.slope) / (2 * bend)
        )
        return self.xp.where(self.xp.abs(self.ahead()) < 0.1 * h, h + self.ahead(), parabola)

    def dip_within(self, h: Number) -> Number:
        """Return where the cubic through both ends dips deeper than its error, or else h."""
        # Hermite's cubic is value + as + bs² + cs³, for s from 0 to 1.
        a = self.slope * h
        last_slope = self.new_slope * h
        b = 3 * (self.new_value - self.value) - 2 * a - last_slope
        c = self.new_value - self.value - a - b
        s = -a / (b + self.xp.sqrt(b * b - 3 * a * c))
        least = self.value + s * (a + s * (b + s * c))
        error = _CUBIC_ERROR * (s * (1 - s)) ** 2 * (self.xp.abs(a) + self.xp.abs(last_slope))
        deep = least - error < self.xp.minimum(self.value, self.new_value) / 2
        return self.xp.where((s > 0) & (s < 1) & deep, s * h, h)


_CLEARANCE = 1e3
"""A lane gives a verdict only if a slack's least value is so many times rtol away from zero."""
_LANDED = 1e-6
"""An event this close, relative to the step that found it, is reached by linear extrapolation."""
_FIRST_STEP = 0.2
"""Most starts accept it. The others lose one round."""
_SCALARS = 5
"""The fields of a `_Lane` that are single numbers."""


class FlowParameters(NamedTuple):
    centering: Number | None
    gap_tol: Number
    rtol: Number
    max_steps: Number
    t_end: Number | None = None


class _Lane(NamedTuple):
    status: Number
    steps: Number
    h: Number
    """The length of the next step; once the lane has landed, what is left to its event."""
    d: Number
    """y − x at the start, which the chart needs."""
    floor: Number
    state: State
    velocity: State
    atol: State
    scales: State
    """For each signed slack, what its error is relative to: see `error_scales`."""
    crossed: State
    """For each signed slack, the length of a step seen to end well outside; 0 if none has."""
    speeds: tuple[Number, ...]
    """A `Speeds` for a user's field. It is empty if the gap only falls, when no error grows."""


class _EventInStep(NamedTuple):
    """What one event makes of a trial step."""

    allowed: Number  # the length that the step may have
    ahead: Number  # the distance from its end to the event
    landed: Truth
    code: float  # the verdict, if it has landed
    unclear: Truth = False
    crossed: Number = 0.0


def _begin(direction: Batched, start: Lane, settings: FlowParameters, xp: Arithmetic) -> _Lane:
    x, y, u = start
    slacks = from_point(x, y, u, xp)
    chart = direction.lane_chart(slacks.d, settings.centering, xp)
    state = chart.initial(slacks)
    return _Lane(
        status=xp.where(
            slacks.to_go(chart.moves) <= settings.gap_tol, float(ends.OPTIMAL), RUNNING
        ),
        steps=0.0,
        h=_FIRST_STEP,
        d=slacks.d,
        floor=chart.floor(slacks),
        state=state,
        velocity=chart.velocity(state, slacks),
        atol=chart.atol(slacks, settings.rtol),
        scales=tuple(slacks.slack(face) for face in chart.signed),
        crossed=(0.0,) * len(chart.signed),
        speeds=() if chart.gap_only_falls else Speeds(),
    )


def _watch_gap(chart: Chart, lane: _Lane, trial: _Lane, settings: FlowParameters) -> _EventInStep:
    def margin(at: _Lane) -> tuple[Number, Number]:
        slacks = chart.slacks(at.state)
        return chart.gap_margin(slacks, settings.gap_tol), chart.gap_slope(slacks, at.velocity)

    xp, h = chart.xp, lane.h
    gap = Margin(*margin(lane), *margin(trial), xp)
    clear = h if chart.gap_only_falls else gap.dip_within(h)
    allowed = xp.where(gap.new_value < 0, gap.zero_within(h), clear)
    landed = xp.abs(gap.ahead()) <= _LANDED * xp.minimum(lane.state[-1] + h, 1)
    return _EventInStep(allowed, gap.ahead(), landed, float(ends.OPTIMAL))


def _watch_time(lane: _Lane, trial: _Lane, t_end: Number, xp: Arithmetic) -> _EventInStep:
    def margin(at: _Lane) -> tuple[Number, Number]:
        return t_end - at.state[-1], -at.velocity[-1]

    left = Margin(*margin(lane), *margin(trial), xp)
    allowed = xp.where(left.new_value < 0, left.zero_within(lane.h), lane.h)
    landed = xp.abs(left.ahead()) <= _LANDED * xp.minimum(t_end, lane.h)
    return _EventInStep(allowed, left.ahead(), landed, float(ends.UNDECIDED))


def _watch_face(
    chart: Chart, face: int, slack: Number, lane: _Lane, trial: _Lane, accurate: Truth, rtol: Number
) -> _EventInStep:
    """Apply `ContactWatch`'s tests with a wider margin of doubt, to the slack at a trial's end."""
    xp, h = chart.xp, lane.h
    k = 1 + face
    margin = Margin(lane.state[k], lane.velocity[k], trial.state[k], trial.velocity[k], xp)
    scale = trial.scales[face]
    doubt = xp.minimum(_CLEARANCE * rtol, 0.5) * scale + lane.floor
    had_crossed = lane.crossed[face]

    floor_in_chart = chart.atol_at(trial.state, (lane.floor,) * len(lane.state))[k]
    is_slow = xp.abs(margin.new_slope) <= SLIDING_SPEED * floor_in_chart
    slides = (scale <= SLIDING_SIZE * lane.floor) & is_slow & (slack > -doubt) & (had_crossed == 0)

    crosses_now = accurate & (had_crossed == 0) & (slack < -doubt)
    crossed = xp.where(crosses_now, xp.minimum(h, 1), had_crossed)
    began_outside = (crossed > 0) & (margin.value <= 0)
    grazes = (crossed == 0) & (slack <= doubt) & ~slides

    shortened = xp.where(slack < 0, margin.zero_within(h), margin.dip_within(h))
    ahead = xp.where(crossed > 0, margin.ahead(), math.inf)
    return _EventInStep(
        allowed=xp.where(slides, h, shortened),
        ahead=ahead,
        landed=xp.abs(ahead) <= _LANDED * crossed,
        code=float(ends.DUAL if face else ends.PRIMAL),
        unclear=cast(Truth, began_outside | grazes),
        crossed=crossed,
    )


def _error(chart: Chart, lane: _Lane, state: State, errors: State, rtol: Number) -> Number:
    """Return max |eᵢ|/(atolᵢ + rtol·|yᵢ|), so that a step is accurate up to 1."""
    xp = chart.xp
    parts = zip(errors, chart.atol_at(state, lane.atol), lane.state, state, strict=True)
    ratios = [
        xp.abs(error) / (atol + rtol * xp.maximum(xp.abs(old), xp.abs(new)))
        for error, atol, old, new in parts
    ]
    return functools.reduce(xp.maximum, ratios)


def _advance(
    direction: Batched, solver: str, lane: _Lane, settings: FlowParameters, xp: Arithmetic
) -> _Lane:
    h, rtol = lane.h, settings.rtol
    is_running = lane.status == RUNNING
    chart = direction.lane_chart(lane.d, settings.centering, xp)

    # A trial step, and its accuracy.
    state, velocity, errors = METHODS[solver](chart, lane.state, lane.velocity, h, lane.steps, rtol)
    error = _error(chart, lane, state, errors, rtol)
    accurate = (error <= 1) & is_running
    controlled = xp.minimum(h * step_factor(error, order_of(solver), xp), chart.longest_step)

    # The events: it is accepted if none of them asks for a shorter one.
    before = chart.slacks(lane.state)
    after = chart.slacks(state)
    scales = error_scales(lane.scales, before, after, chart)
    trial = lane._replace(state=state, velocity=velocity, scales=scales)
    faces = [
        _watch_face(chart, face, after.slack(face), lane, trial, accurate, rtol)
        for face in chart.signed
    ]
    events = [_watch_gap(chart, lane, trial, settings), *faces]
    if settings.t_end is not None:
        events.append(_watch_time(lane, trial, settings.t_end, xp))
    allowed = functools.reduce(xp.minimum, [xp.where(e.landed, h, e.allowed) for e in events])
    ahead = functools.reduce(xp.minimum, [e.ahead for e in events])
    accepted = accurate & (allowed == h)
    arrivals = accepted * sum(e.landed * 1.0 for e in events)

    # The status. Each line overrides those before it.
    is_nan = allowed != allowed
    unclear = functools.reduce(operator.or_, [e.unclear for e in faces], is_nan)
    astray = (lane.state[-1] > HORIZON) | (before.gap > ESCAPE)
    status = xp.where(lane.steps >= settings.max_steps, STIFF, RUNNING)
    status = xp.where(arrivals > 0, sum(e.landed * e.code for e in events), status)
    status = xp.where((accurate & unclear) | (arrivals > 1) | astray, HARD, status)

    def kept(new: State, old: State) -> State:
        return tuple(xp.where(accepted, a, b) for a, b in zip(new, old, strict=True))

    retry = xp.where(accurate, allowed, controlled)
    next_h = xp.where(accepted, xp.minimum(controlled, ahead), retry)
    return lane._replace(
        status=xp.where(is_running, status, lane.status),
        steps=lane.steps + 1,
        h=xp.where(is_running, next_h, h),
        state=kept(state, lane.state),
        velocity=kept(velocity, lane.velocity),
        scales=kept(scales, lane.scales),
        crossed=tuple(e.crossed for e in faces),
        speeds=lane.speeds and Speeds(*lane.speeds).after(state, velocity, h, accepted, xp),
    )


def _end(direction: Batched, lane: _Lane, settings: FlowParameters, xp: Arithmetic) -> Lane:
    chart = direction.lane_chart(lane.d, settings.centering, xp)
    # A lane that is optimal at once has not moved, and one without a verdict has no event ahead.
    left = xp.where((lane.state[-1] > 0) & (lane.status >= ends.OPTIMAL), lane.h, 0)
    state = tuple(y + left * f for y, f in zip(lane.state, lane.velocity, strict=True))
    slacks = chart.slacks(state)

    def unless_by_rounding() -> list[Number]:
        """Keep a jam only if the field itself, and not its rounding, leads out through the face."""
        real = [
            (seen == 0) | chart.crosses(state, face, lane.floor)
            for face, seen in zip(chart.signed, lane.crossed, strict=True)
        ]
        return [xp.where(functools.reduce(operator.and_, real, True), lane.status, HARD)]

    [status] = xp.unless(lane.status > ends.OPTIMAL, [lane.status], unless_by_rounding)
    to_go = slacks.to_go(chart.moves)
    suspicion = Speeds(*lane.speeds).suspicion
    return status, *primal_entries(slacks, xp), slacks.u, to_go, state[-1], suspicion


def _flat(lane: _Lane) -> Lane:
    scalars = lane.status, lane.steps, lane.h, lane.d, lane.floor
    groups = lane.state, lane.velocity, lane.atol, lane.scales, lane.crossed, lane.speeds
    return *scalars, *itertools.chain(*groups)


def _unflattened(flat: Lane, chart: Chart) -> _Lane:
    signed = len(chart.signed)
    speeds = 0 if chart.gap_only_falls else len(Speeds._fields)
    size = (len(flat) - _SCALARS - 2 * signed - speeds) // 3
    rest = iter(flat[_SCALARS:])
    groups = [tuple(itertools.islice(rest, n)) for n in (size, size, size, signed, signed, speeds)]
    return _Lane._make([*flat[:_SCALARS], *groups])


def _explicit_rounds(passes: int) -> int:
    """Return the steps before the next packing.

    It is most frequent at 16 to 40, when most lanes end.
    """
    return 8 if passes < 3 else 4 * (1 + passes // 10)


def _stiff_rounds(passes: int) -> int:
    return 50 * (1 + passes // 4)


def program(direction: Batched, solver: str, xp: Arithmetic) -> BatchLoop:
    chart = direction.lane_chart(0.0, None, xp)
    explicit = solver == "Dopri8"

    def begin(start: Lane, settings: FlowParameters) -> Lane:
        return _flat(_begin(direction, start, settings, xp))

    def advance(lane: Lane, settings: FlowParameters) -> Lane:
        return _flat(_advance(direction, solver, _unflattened(lane, chart), settings, xp))

    def end(lane: Lane, settings: FlowParameters) -> Lane:
        return _end(direction, _unflattened(lane, chart), settings, xp)

    return BatchLoop(
        begin,
        advance,
        end,
        rounds=_explicit_rounds if explicit else _stiff_rounds,
        plain=direction.runs_on_numpy,
        fused=explicit and direction.runs_on_numpy,
    )


# One Runge–Kutta step for every lane: the new state, its velocity and the error estimate.

# The coefficients of Prince and Dormand's Runge–Kutta pair of orders 8 and 7.
#
# P. J. Prince and J. R. Dormand, High order embedded Runge–Kutta formulae, J. Comput. Appl. Math. 7
# (1981). Diffrax has them too, but importing it takes longer than ten thousand starts do.

# fmt: off
STAGES: tuple[tuple[float, ...], ...] = (
    (0.05555555555555555,),
    (0.020833333333333332, 0.0625,),
    (0.03125, 0, 0.09375,),
    (0.3125, 0, -1.171875, 1.171875,),
    (0.0375, 0, 0, 0.1875, 0.15,),
    (0.04791013711111111, 0, 0, 0.11224871277777777, -0.02550567377777778, 0.012846823888888888,),
    (0.01691798978729228, 0, 0, 0.3878482784860432, 0.03597736985150033, 0.19697021421566607,
     -0.17271385234050185,),
    (0.0690957533591923, 0, 0, -0.6342479767288541, -0.16119757522460407, 0.13865030945882525,
     0.9409286140357562, 0.21163632648194397,),
    (0.1835569968390454, 0, 0, -2.4687680843155926, -0.29128688781630047, -0.026473020233117376,
     2.8478387641928005, 0.2813873314698498, 0.12374489986331466,),
    (-1.2154248173958881, 0, 0, 16.672608665945774, 0.915741828416818, -6.056605804357471,
     -16.00357359415618, 14.849303086297663, -13.371575735289849, 5.134182648179638,),
    (0.25886091643826425, 0, 0, -4.774485785489205, -0.4350930137770325, -3.0494833320722416,
     5.5779200399360995, 6.15583158986104, -5.062104586736939, 2.193926173180679,
     0.13462799865933495,),
    (0.8224275996265075, 0, 0, -11.658673257277664, -0.7576221166909362, 0.7139735881595816,
     12.075774986890057, -2.127659113920403, 1.9901662070489554, -0.23428647154404028,
     0.17589857770794226, 0,),
    (0.041747491141530244, 0, 0, 0, 0, -0.05545232861123931, 0.2393128072011801, 0.703510669403443,
     -0.7597596138144609, 0.6605630309222863, 0.15818748251012332, -0.2381095387528628, 0.25,),
)
"""The last row gives the new state."""
ERROR: tuple[float, ...] = (
    0.012194277465176744, 0, 0, 0, 0, 0.7731539478765578, -0.07192809284993823,
    -1.763834521196444, 1.787182038027448, -0.7829855527544889, 0.07877188662899604,
    -0.28255398319730723, 0.25, 0,
)
# fmt: on


def _dopri8(
    chart: Chart, state: State, velocity: State, h: Number, count: Number, rtol: Number
) -> tuple[State, State, State]:
    """Take a step with kᵢ = f(y + hΣⱼaᵢⱼkⱼ) unrolled, which is far quicker than Diffrax's loop."""
    stages = [velocity]

    def combined(weights: Sequence[float]) -> State:
        terms = [[w * k for k in stage] for w, stage in zip(weights, stages, strict=True) if w]
        columns = zip(*terms, strict=True)
        return tuple(h * functools.reduce(operator.add, column) for column in columns)

    for weights in STAGES:
        moved = map(operator.add, state, combined(weights))
        new_state = tuple(chart.xp.once(part, count) for part in moved)
        stages.append(chart.velocity(new_state, chart.slacks(new_state)))
    return new_state, stages[-1], combined(ERROR)  # the last stage is at the new state


def _kvaerno5(
    chart: Chart, state: State, velocity: State, h: Number, count: Number, rtol: Number
) -> tuple[State, State, State]:
    """Take Diffrax's implicit step in every lane."""

    def in_one_lane(state: Array, h: Number, d: Number) -> tuple[Number, Number]:
        own = copy.copy(chart)
        own.d = d

        def own_velocity(y: Array) -> Number:
            return jnp.stack(own.velocity(tuple(y), own.slacks(tuple(y))))

        return take_step("Kvaerno5", own_velocity, state, h, rtol, rtol * NEWTON_ATOL)

    states, errors = jax.vmap(in_one_lane, (1, 0, 0), 1)(jnp.stack(state), h, chart.d)
    new_state = tuple(states)
    return new_state, chart.velocity(new_state, chart.slacks(new_state)), tuple(errors)


METHODS = {"Dopri8": _dopri8, "Kvaerno5": _kvaerno5}
