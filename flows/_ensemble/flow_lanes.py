"""The flow on the example as a compiled loop, with Diffrax's Dopri8 or Kvaerno5.

Events are found by the step size. A step that ends beyond an event, or over which a slack may have
dipped, is taken again, shorter. A lane that comes too close to call is left to `integrate`.
"""

import copy
import functools
import operator
from typing import NamedTuple

from flows._directions.built_in import BuiltIn
from flows._directions.kind import Kind
from flows._ensemble import ends
from flows._ensemble.lanes import HARD, RUNNING, STIFF, Lane, Pool
from flows._ensemble.margins import Margin
from flows._example.charts import ESCAPE, RIDING_SIZE, RIDING_SPEED, Chart, State, error_scales
from flows._example.site import primal_entries, site_of_point
from flows._flow.diffrax_backend import order_of, step_factor, take_step
from flows._flow.loop import HORIZON
from flows._numbers.arrays import Array, Number, Truth
from flows._numbers.libraries import diffrax, jax, jnp
from flows._numbers.traced import keyed_cache, traced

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
    """Diffrax's tableau, unrolled over whole tiles. Its own stage loop is several times slower."""
    tableau = diffrax.Dopri8.tableau
    stages = [lane.velocity]

    def combined(weights: Array) -> State:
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


def _kvaerno5(chart: Chart, lane: _Lane, h: Number, rtol: Number) -> tuple[State, State, State]:
    def one(state: Array, h: Number, d: Number) -> tuple[Number, Number]:
        own = copy.copy(chart)
        own.d = d

        def velocity(y: Array) -> Number:
            return jnp.stack(own.velocity(tuple(y), own.site(tuple(y))))

        return take_step("Kvaerno5", velocity, state, h, rtol, rtol * 1e-2)

    state, error = map(tuple, jax.vmap(one, (1, 0, 0), 1)(jnp.stack(lane.state), h, lane.d))
    return state, chart.velocity(state, chart.site(state)), error


def _begin(direction: Kind, x: Number, y: Number, u: Number, settings: Settings) -> _Lane:
    site = site_of_point(x, y, u, traced())
    chart = direction.chart(site.d, settings.centering, traced())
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


def _watch_gap(chart: Chart, lane: _Lane, trial: _Lane, settings: Settings) -> _Watch:
    def margin(state: State) -> Number:
        return chart.gap_margin(chart.site(state), settings.gap_tol)

    old, new = (jax.jvp(margin, (each.state,), (each.velocity,)) for each in (lane, trial))
    gap, h = Margin(*old, *new), lane.h
    clear = h if chart.gap_only_falls else gap.dip_within(h)
    allowed = jnp.where(gap.new_value < 0, gap.zero_within(h), clear)
    landed = jnp.abs(gap.ahead()) <= _LANDED * jnp.minimum(lane.state[-1] + h, 1)
    return _Watch(allowed, gap.ahead(), landed, float(ends.OPTIMAL))


def _watch_face(
    face: int, slack: Number, lane: _Lane, trial: _Lane, accurate: Truth, rtol: Number
) -> _Watch:
    """The tests of `ExampleFlow`, with a wider margin of doubt."""
    ends_of_step = lane.state, lane.velocity, trial.state, trial.velocity
    margin, h = Margin(*(each[1 + face] for each in ends_of_step)), lane.h
    scale, crossed = trial.scales[face], lane.crossed[face]
    band = jnp.minimum(_CLEARANCE * rtol, 0.5) * scale + lane.floor
    rides = (scale <= RIDING_SIZE * lane.floor) & (
        jnp.abs(margin.new_slope) <= RIDING_SPEED * lane.floor
    )
    rides &= (slack > -band) & (crossed == 0)
    crossed = jnp.where(accurate & (crossed == 0) & (slack < -band), jnp.minimum(h, 1), crossed)
    unclear = jnp.where(crossed > 0, margin.value <= 0, (slack <= band) & ~rides)
    allowed = jnp.where(rides, h, jnp.where(slack < 0, margin.zero_within(h), margin.dip_within(h)))
    ahead = jnp.where(crossed > 0, margin.ahead(), jnp.inf)
    code = float(ends.DUAL if face else ends.PRIMAL)
    return _Watch(allowed, ahead, jnp.abs(ahead) <= _LANDED * crossed, code, unclear, crossed)


def _advance(direction: Kind, solver: str, lane: _Lane, settings: Settings) -> _Lane:
    xp, h, rtol = traced(), lane.h, settings.rtol
    chart = direction.chart(lane.d, settings.centering, xp)
    state, velocity, errors = (_dopri8 if solver == "Dopri8" else _kvaerno5)(chart, lane, h, rtol)
    parts = zip(errors, lane.atol, lane.state, state, strict=True)
    ratios = [
        jnp.abs(e) / (atol + rtol * jnp.maximum(jnp.abs(a), jnp.abs(b))) for e, atol, a, b in parts
    ]
    error = functools.reduce(jnp.maximum, ratios)
    accurate = (error <= 1) & (lane.status == RUNNING)
    controlled = jnp.minimum(h * step_factor(error, order_of(solver), xp), chart.longest_step)

    before, after = chart.site(lane.state), chart.site(state)
    scales = error_scales(lane.scales, before, after, xp)
    trial = lane._replace(state=state, velocity=velocity, scales=scales)
    faces = [
        _watch_face(face, after[1 + face], lane, trial, accurate, rtol) for face in chart.signed
    ]
    watches = [_watch_gap(chart, lane, trial, settings), *faces]
    allowed = functools.reduce(jnp.minimum, [jnp.where(w.landed, h, w.allowed) for w in watches])
    ahead = functools.reduce(jnp.minimum, [w.ahead for w in watches])
    accepted = accurate & (allowed == h)
    arrivals = accepted * sum(w.landed * 1.0 for w in watches)

    unclear = functools.reduce(operator.or_, [w.unclear for w in faces], jnp.isnan(allowed))
    astray = (lane.state[-1] > HORIZON) | (before.gap > ESCAPE)
    verdict = jnp.where(lane.steps >= settings.max_steps, STIFF, RUNNING)
    verdict = jnp.where(arrivals > 0, sum(w.landed * w.code for w in watches), verdict)
    verdict = jnp.where((accurate & unclear) | (arrivals > 1) | astray, HARD, verdict)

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
        crossed=tuple(w.crossed for w in faces),
    )


def _end(direction: Kind, lane: _Lane, settings: Settings) -> Lane:
    chart = direction.chart(lane.d, settings.centering, traced())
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


@keyed_cache
def pool(direction: Kind, solver: str) -> Pool:
    with jax.enable_x64(True):
        example = jax.eval_shape(
            functools.partial(_begin, direction), 2.0, 3.0, 0.0, Settings(None, 1.0, 1.0, 1.0)
        )
    shape = jax.tree.structure(example)

    def begin(x: Number, y: Number, u: Number, settings: Settings) -> Lane:
        return tuple(jax.tree.leaves(_begin(direction, x, y, u, settings)))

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
        fused=explicit and isinstance(direction, BuiltIn),
    )
