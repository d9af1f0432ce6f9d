"""The flow on the example as a compiled loop, with Diffrax's Dopri8 or Kvaerno5.

Events are found by the step size. A step that ends beyond an event, or over which a slack may have
dipped, is taken again, shorter. A lane that comes too close to call is left to `integrate`.
"""

import functools
import operator
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp

from flows._arithmetic import Number, traced
from flows._directions import Direction
from flows._ensemble import ends
from flows._ensemble.lanes import HARD, RUNNING, STIFF, Lane, Pool
from flows._example.charts import ESCAPE, LogChart, State, chart_for, error_scales
from flows._example.site import primal_entries, site_of_point
from flows._integrate import HORIZON
from flows._ode.diffrax_backend import order_of, step_factor, take_step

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


class _Margin(NamedTuple):
    """A function that ends the run at its zero, at both ends of a trial step."""

    value: Number
    slope: Number
    new_value: Number
    new_slope: Number

    def ahead(self) -> Number:
        """Newton's estimate of the distance from the end of the step to the zero."""
        return jnp.where(self.new_slope < 0, -self.new_value / self.new_slope, jnp.inf)

    def zero_within(self, h: Number) -> Number:
        """Where the zero is, in a step that ends beyond it."""
        bend = (self.new_value - self.value - self.slope * h) / (h * h)
        root = jnp.sqrt(self.slope * self.slope - 4 * bend * self.value)
        parabola = jnp.where(
            self.slope < 0, 2 * self.value / (root - self.slope), -(root + self.slope) / (2 * bend)
        )
        return jnp.where(abs(self.ahead()) < 0.1 * h, h + self.ahead(), parabola)

    def dip_within(self, h: Number) -> Number:
        """Where the cubic through both ends has a deep minimum, allowing for its error; else h."""
        a, end = self.slope * h, self.new_slope * h
        b = 3 * (self.new_value - self.value) - 2 * a - end
        c = self.new_value - self.value - a - b
        at = -a / (b + jnp.sqrt(b * b - 3 * a * c))
        error = 0.8 * (at * (1 - at)) ** 2 * (abs(a) + abs(end))
        deep = (
            self.value + at * (a + at * (b + at * c)) - error
            < jnp.minimum(self.value, self.new_value) / 2
        )
        return jnp.where((at > 0) & (at < 1) & deep, at * h, h)


def _dopri8(chart: LogChart, lane: _Lane, h: Number, rtol: Number) -> tuple[State, State, State]:
    """Diffrax's tableau, unrolled over whole tiles. Its own stage loop is several times slower."""
    tableau = diffrax.Dopri8.tableau
    stages = [lane.velocity]

    def combined(weights: Any) -> State:
        terms = [
            [float(w) * k for k in stage] for w, stage in zip(weights, stages, strict=True) if w
        ]
        return tuple(
            h * functools.reduce(operator.add, column) for column in zip(*terms, strict=True)
        )

    for weights in tableau.a_lower:
        state = tuple(map(operator.add, lane.state, combined(weights)))
        stages.append(chart.velocity(state, chart.site(state)))
    return state, stages[-1], combined(tableau.b_error)  # the last stage is at the new state


def _kvaerno5(chart: LogChart, lane: _Lane, h: Number, rtol: Number) -> tuple[State, State, State]:
    def one(state: Number, h: Number, d: Number) -> tuple[Number, Number]:
        own = chart_for(chart.direction, d, chart.centering, chart.xp)

        def velocity(y: Number) -> Number:
            return jnp.stack(own.velocity(tuple(y), own.site(tuple(y))))

        return take_step("Kvaerno5", velocity, state, h, rtol, rtol * 1e-2)

    state, error = map(tuple, jax.vmap(one, (1, 0, 0), 1)(jnp.stack(lane.state), h, lane.d))
    return state, chart.velocity(state, chart.site(state)), error


def _begin(direction: Direction, x: Number, y: Number, u: Number, settings: Settings) -> _Lane:
    site = site_of_point(x, y, u, traced())
    chart = chart_for(direction, site.d, settings.centering, traced())
    state = chart.initial(site)
    return _Lane(
        status=jnp.where(site.gap <= settings.gap_tol, float(ends.OPTIMAL), RUNNING),
        steps=0.0,
        h=0.2,
        d=site.d,
        floor=chart.floor(site),
        state=state,
        velocity=chart.velocity(state, site),
        atol=chart.atol(site, settings.rtol),
        scales=tuple(site[1 + face] for face in chart.signed),
        crossed=(0.0,) * len(chart.signed),
    )


def _advance(direction: Direction, solver: str, lane: _Lane, settings: Settings) -> _Lane:
    xp, h, rtol = traced(), lane.h, settings.rtol
    chart = chart_for(direction, lane.d, settings.centering, xp)
    state, velocity, errors = (_dopri8 if solver == "Dopri8" else _kvaerno5)(chart, lane, h, rtol)
    parts = zip(errors, lane.atol, lane.state, state, strict=True)
    error = functools.reduce(
        jnp.maximum,
        [abs(e) / (atol + rtol * jnp.maximum(abs(a), abs(b))) for e, atol, a, b in parts],
    )
    accurate = (error <= 1) & (lane.status == RUNNING)

    def gap_margin(state: State, velocity: State) -> tuple[Number, Number]:
        return jax.jvp(
            lambda y: chart.gap_margin(chart.site(y), settings.gap_tol), (state,), (velocity,)
        )

    gap = _Margin(*gap_margin(lane.state, lane.velocity), *gap_margin(state, velocity))
    before, after = chart.site(lane.state), chart.site(state)
    scales = error_scales(lane.scales, before, after, xp)

    # What each event allows: the length of this step, and the distance still to go after it.
    allowed = jnp.where(
        gap.new_value < 0, gap.zero_within(h), h if direction._formula else gap.dip_within(h)
    )
    ahead, code, unit = gap.ahead(), float(ends.OPTIMAL), jnp.minimum(h, 1)
    landed, unclear, crossed = abs(ahead) <= _LANDED * jnp.minimum(lane.state[-1] + h, 1), False, []
    limits = [(allowed, ahead, landed, code)]
    for face, scale, seen in zip(chart.signed, scales, lane.crossed, strict=True):
        margin = _Margin(*(each[1 + face] for each in (lane.state, lane.velocity, state, velocity)))
        slack, band = after[1 + face], jnp.minimum(_CLEARANCE * rtol, 0.5) * scale + lane.floor
        rides = (
            (scale <= 100 * lane.floor)
            & (abs(margin.new_slope) <= 1e3 * lane.floor)
            & (slack > -band)
            & (seen == 0)
        )
        seen = jnp.where(accurate & (seen == 0) & (slack < -band), unit, seen)
        unclear |= (seen == 0) & (slack <= band) & ~rides | (margin.value <= 0) & (seen > 0)
        allowed = jnp.where(
            rides, h, jnp.where(slack < 0, margin.zero_within(h), margin.dip_within(h))
        )
        ahead = jnp.where(seen > 0, margin.ahead(), jnp.inf)
        limits.append(
            (
                allowed,
                ahead,
                abs(ahead) <= _LANDED * seen,
                float(ends.DUAL if face else ends.PRIMAL),
            )
        )
        crossed.append(seen)

    allowed = functools.reduce(
        jnp.minimum, [jnp.where(landed, h, allowed) for allowed, _, landed, _ in limits]
    )
    accepted = accurate & (allowed == h)
    ahead = functools.reduce(jnp.minimum, [ahead for _, ahead, _, _ in limits])
    arrivals = sum(landed * 1.0 for _, _, landed, _ in limits)
    arrived = accepted & (arrivals > 0)
    verdict = jnp.where(lane.steps >= settings.max_steps, STIFF, RUNNING)
    verdict = jnp.where(arrived, sum(landed * code for _, _, landed, code in limits), verdict)
    verdict = jnp.where(
        accurate & (unclear | (allowed != allowed)) | arrived & (arrivals > 1), HARD, verdict
    )
    verdict = jnp.where((lane.state[-1] > HORIZON) | (before.gap > ESCAPE), HARD, verdict)
    controlled = jnp.minimum(h * step_factor(error, order_of(solver), xp), chart.longest_step)

    def kept(new: State, old: State) -> State:
        return tuple(jnp.where(accepted, a, b) for a, b in zip(new, old, strict=True))

    next_h = jnp.where(
        accepted, jnp.minimum(controlled, ahead), jnp.where(accurate, allowed, controlled)
    )
    return lane._replace(
        status=jnp.where(lane.status == RUNNING, verdict, lane.status),
        steps=lane.steps + 1,
        h=jnp.where(lane.status == RUNNING, next_h, h),
        state=kept(state, lane.state),
        velocity=kept(velocity, lane.velocity),
        scales=kept(scales, lane.scales),
        crossed=tuple(crossed),
    )


def _end(direction: Direction, lane: _Lane, settings: Settings) -> Lane:
    chart = chart_for(direction, lane.d, settings.centering, traced())
    left = jnp.where(
        lane.state[-1] > 0, lane.h, 0
    )  # a lane that has landed keeps the last bit in h
    state = tuple(y + left * f for y, f in zip(lane.state, lane.velocity, strict=True))
    site = chart.site(state)
    real = [
        (seen == 0) | chart.crosses(state, face, lane.floor)
        for face, seen in zip(chart.signed, lane.crossed, strict=True)
    ]
    status = jnp.where(
        (lane.status > ends.OPTIMAL) & ~jnp.array(functools.reduce(operator.and_, real, True)),
        HARD,
        lane.status,
    )
    return status, *primal_entries(site, traced()), site.u, site.gap, state[-1]


@functools.lru_cache(maxsize=64)
def pool(direction: Direction, fingerprint: str, solver: str) -> Pool:
    with jax.enable_x64(True):
        example = jax.eval_shape(
            functools.partial(_begin, direction), 2.0, 3.0, 0.0, Settings(None, 1.0, 1.0, 1.0)
        )
    shape: Any = jax.tree.structure(example)

    def begin(*arguments: Any) -> Lane:
        return tuple(jax.tree.leaves(_begin(direction, *arguments)))

    def advance(lane: Lane, settings: Settings) -> Lane:
        return tuple(jax.tree.leaves(_advance(direction, solver, shape.unflatten(lane), settings)))

    def end(lane: Lane, settings: Settings) -> Lane:
        return _end(direction, shape.unflatten(lane), settings)

    explicit = solver == "Dopri8"
    return Pool(
        begin,
        advance,
        end,
        rounds=8 if explicit else 50,
        fused=explicit and direction._formula is not None,
    )
