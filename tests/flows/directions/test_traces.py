"""A trace stands in for a user's function only while it computes what the function does."""

import contextlib
import math
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import printed_hkm

import analysis
import flows
from flows import Direction
from flows._directions.direction import kind_of
from flows._ensemble import batch, routes
from flows._numbers import libraries
from flows._numbers.floats import NUMPY
from flows._numbers.tracing import jaxpr

START = (2, 3, 0)
STARTS = flows.example.sample_starts(12)


def assert_ends_of_single_runs(ends, single, field, starts, **options):
    runs = [single(field, start, **options) for start in starts]
    assert ends.outcome.tolist() == [run.outcome for run in runs]
    assert ends.boundary.tolist() == [run.boundary or "" for run in runs]
    np.testing.assert_allclose(ends.gap, [run.gap[-1] for run in runs], rtol=1e-6, atol=1e-13)


def slowed(x, y, u):
    dx, dy, du = printed_hkm(x, y, u)
    return dx, dy, du * (1 - 0.5 * jnp.maximum(0.0, u**10))


def below_infinity(x, y, u):
    return jnp.where(x + y - 2 * u < jnp.inf, jnp.array(printed_hkm(x, y, u)), jnp.ones(3))


def with_a_constant_truth(x, y, u):
    return 1 - x, 1 - y, jnp.where((u < 0) & True, 1.0, 1 - u)


def with_fmax(x, y, u):
    return 1 - x, 1 - y, (1 - u) * (1 + jnp.fmax(jnp.sqrt(-u), 0.0))


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("field", [slowed, below_infinity, with_a_constant_truth, with_fmax])
def test_lanes_with_twice_the_digits_end_as_single_maps_do(field):
    starts = flows.example.sample_starts(40)
    ends = flows.iterate_many(field, starts)
    assert "undecided" not in ends.outcome
    assert_ends_of_single_runs(ends, flows.iterate, field, starts)


def test_a_field_that_is_hkm_wherever_it_is_finite_has_hkms_gaps():
    starts = flows.example.sample_starts(200)
    own, built_in = (flows.iterate_many(each, starts) for each in (below_infinity, "hkm"))
    assert own.outcome.tolist() == built_in.outcome.tolist()
    np.testing.assert_allclose(own.gap, built_in.gap, rtol=1e-7)


def catching(x, y, u):
    try:
        k = math.sqrt(x * y - 1)
    except Exception:
        k = 0.0
    return 1 - x, 1 - y, (1 - u) * (1 - 4 * k)


def suppressing_in_a_narrow_band(x, y, u):
    speed = -0.5
    with contextlib.suppress(TypeError):
        speed = -0.05 if -0.91 < u < -0.9 else speed
    return 0, 0, speed


def by_type(x, y, u):
    return 1 - x, 1 - y, -0.5 if isinstance(u, float) else 1 - u


def by_type_near_the_end(x, y, u):
    return 0, 0, -0.1 if isinstance(u, float) and u < -0.97 else -0.5


def masked(x, y, u):
    v = jnp.array([x, y, -0.5])
    return 0, 0, v[v < 0].sum()


def called_back(x, y, u):
    return 0, 0, jax.pure_callback(lambda: -0.5, jax.ShapeDtypeStruct((), float))


def keyed(x, y, u):
    return 0, 0, {np.float64: -0.5, float: -0.5}[type(u)]


def in_float32(x, y, u):
    return jnp.array([1 - x, 1 - y, -0.5], "float32")


@pytest.mark.parametrize(
    ("field", "cause"),
    [
        (catching, "catches a ConcretizationTypeError"),
        (suppressing_in_a_narrow_band, "catches a TracerBoolConversionError"),
        (by_type, "differs from the function"),
        (by_type_near_the_end, "differs from the function"),
        (masked, "cannot trace"),
        (keyed, "cannot trace"),
        (in_float32, "fewer digits"),
    ],
)
def test_a_trace_that_is_not_the_function_gives_way_to_it(field, cause):
    hook = sys.gettrace()
    with pytest.warns(UserWarning, match=f"{cause}.*one by one.*ms each"):
        ends = flows.iterate_many(field, STARTS, max_iterations=60)
    assert sys.gettrace() is hook
    assert_ends_of_single_runs(ends, flows.iterate, field, STARTS, max_iterations=60)


def test_a_call_back_into_python_is_never_compiled():
    with pytest.raises(flows.InputError, match="cannot trace"):
        flows.integrate(called_back, START, backend="diffrax")


@pytest.mark.parametrize("field", [catching, by_type])
def test_diffrax_hands_such_a_field_to_scipy(field):
    with pytest.warns(UserWarning, match="SciPy follows it"):
        run = flows.integrate(field, START, backend="diffrax")
    assert run.summary() == flows.integrate(field, START).summary()
    assert run.stats["backend"] == "scipy"


def test_a_caught_error_is_refused_where_the_caller_traces():
    with pytest.raises(flows.InputError, match="catches a"):
        Direction.from_field(catching).field(jnp.ones((2, 3)))
    with pytest.raises(flows.InputError, match="catches a"):
        analysis.derivative_along("hkm", lambda x, y, u: catching(x, y, u)[2], START)


def test_more_digits_are_not_taken_from_a_trace_that_differs():
    def field(x, y, u):
        dx, dy, du = jnp.array(printed_hkm(x, y, u))
        return dx, dy, du * (1 if isinstance(u, float) else 2)

    run = flows.iterate(field, START, digits=60)
    assert run.outcome == "undecided"
    assert "float64 only" in run.reason


def test_a_change_in_jax_is_not_blamed_on_the_user(monkeypatch):
    monkeypatch.setitem(jaxpr._CALLS, "jit", "a parameter that has been renamed")
    with pytest.warns(UserWarning, match="through no fault of with_fmax, sdpflows fails"):
        ends = flows.iterate_many(with_fmax, STARTS, max_iterations=3)
    assert_ends_of_single_runs(ends, flows.iterate, with_fmax, STARTS, max_iterations=3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("power", [-0.5, 0.25, 1])
def test_rounding_near_the_boundary_is_not_taken_for_a_difference(power):
    direction = Direction.from_scaling(
        lambda X, Z: flows.matrix_power(X, power) @ flows.matrix_power(Z, 0.3)
    )
    logs = np.random.default_rng(0).uniform((-13, -4, -13), (1, 4, 0), (200, 3))
    r = np.sqrt(1 + 10 ** logs[:, 0])
    points = flows.example.from_polar(np.c_[r, logs[:, 1], 1 - 10 ** logs[:, 2]])
    traced = kind_of(direction).batched()
    traced.confirm(points)
    np.testing.assert_allclose(
        traced.velocity(*np.transpose([START]) * 1.0, None, NUMPY),
        direction.field([START]).T,
        rtol=1e-12,
    )


@pytest.mark.parametrize("function", [jnp.sqrt, jnp.arctan])
def test_a_fingerprint_follows_every_constant_and_nothing_else(function):
    def fingerprint(middle):
        weights = np.r_[np.zeros(2000), middle, np.zeros(2000)]
        field = Direction.from_field(lambda x, y, u: (0, 0, function(x) * jnp.min(weights)))
        return kind_of(field).batched().fingerprint

    first = fingerprint(-0.9)
    assert first == fingerprint(-0.9) != fingerprint(-0.99)


@pytest.mark.slow
def test_a_change_that_few_points_would_show_is_compiled_again(monkeypatch):
    def field(x, y, u):
        return 0, 0, jnp.where(u > wall, -0.5, 0.5)

    monkeypatch.setattr(routes, "COMPILED_MAPS", 1)
    for wall, last in ((-0.89, 0.81), (-0.91, -0.99)):  # noqa: B007
        ends = flows.iterate_many(field, [START] * 12, max_iterations=2)
        assert ends.limit[:, 2] == pytest.approx(last)


@pytest.mark.parametrize(
    ("many", "single"),
    [(flows.iterate_many, flows.iterate), (flows.integrate_many, flows.integrate)],
)
@pytest.mark.slow
def test_a_trace_that_only_jax_can_run(many, single):
    def field(x, y, u):
        filled = jnp.take(jnp.array([x, y]), 5, fill_value=0.0)
        return 1 - x, 1 - y, filled - jnp.arctan(x)

    assert_ends_of_single_runs(many(field, STARTS), single, field, STARTS)


@pytest.mark.slow
@pytest.mark.parametrize("many", [flows.iterate_many, flows.integrate_many])
def test_lanes_that_are_miscompiled_give_way_to_numpy(many, monkeypatch):
    def field(x, y, u):
        return 1 - x, 1 - y, -0.5 - jax.lax.sin(x) ** 2

    expected = many(field, STARTS)
    monkeypatch.setattr(routes, "COMPILED_FLOWS", 0)
    monkeypatch.setattr(routes, "COMPILED_MAPS", 0)
    monkeypatch.setattr(routes, "compiled_batch", lambda key, *rest: batch.CompiledBatch(*rest))
    monkeypatch.setattr(libraries.jnp, "sin", jnp.zeros_like)
    with pytest.warns(UserWarning, match="differs from NumPy"):
        ends = many(field, STARTS)
    np.testing.assert_array_equal(ends.gap, expected.gap)


FACTORS = [
    lambda v: 1 + jnp.abs(v) ** 1.5,
    lambda v: 1 + v**6 / (1 + v**6),
    lambda v: jnp.fmax(jnp.sqrt(v), 0.5),
    lambda v: jnp.where(jnp.log(v) < jnp.inf, 1.0, 2.0),
    lambda v: jnp.clip(jnp.exp(v), 0.5, 2),
    lambda v: 1.5 + jnp.sign(v) * jnp.tanh(v**3) / 2,
]


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", [2, *(seed for seed in (0, 1))])
def test_random_fields_end_alike_in_lanes_and_singly(seed):
    generator = np.random.default_rng(seed)
    first, second = generator.choice(FACTORS, 2, replace=False)
    a, b, c = generator.normal(size=3)

    def field(x, y, u):
        dx, dy, du = printed_hkm(x, y, u)
        return dx * first(a * u), dy * first(a * u), du * second(b * u + c / y)

    starts = flows.example.sample_starts(12, seed)
    assert_ends_of_single_runs(flows.iterate_many(field, starts), flows.iterate, field, starts)
