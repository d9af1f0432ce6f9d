"""Users' fields that settle, cycle, blow up or meet the boundary at a tangent."""

import math

import numpy as np
import pytest
from own_fields import (
    SINK,
    TANGENT_START,
    blow_up,
    cube_root_scaling,
    hopf,
    linear,
    spiral,
    van_der_pol,
)

import flows
from flows._core.endings import Ending
from flows._core.results import verdict_of
from flows.testing import assert_ends

START = (2.3, 2.9, -0.5)


def creeping(x, y, u):
    """x − 3 is (2t + 4)^(−½), from x = 3.5."""
    return -((x - 3) ** 3), 3 - y, -u


def ending(run):
    return verdict_of(run).ending


def test_a_sink_is_named_with_its_place():
    run = flows.integrate(spiral, START)
    assert_ends(run, outcome="undecided", limit=SINK, tol=1e-7)
    assert "equilibrium, a spiral sink at (x, y, u) = (2, 2.5, 0)" in run.reason


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_stiff_sinks_are_recognised(seed):
    generator = np.random.default_rng(seed)
    axes = np.linalg.qr(generator.normal(size=(3, 3))).Q
    rates = 10 ** generator.uniform(-1, 5, 3)
    run = flows.integrate(linear(-(axes * rates) @ axes.T), (2.2, 2.6, 0.1))
    assert verdict_of(run).details["kind"] == "sink"
    assert_ends(run, limit=SINK, tol=1e-7)


@pytest.mark.parametrize(("field", "period"), [(hopf, math.pi), (van_der_pol, 6.6632868593)])
def test_a_cycle_is_named_with_its_period(field, period):
    run = flows.integrate(field, START)
    assert run.outcome == "undecided"
    assert f"periodic orbit, of period {period:.8g}" in run.reason


def test_a_slow_spiral_is_no_cycle():
    turning = linear([[-1e-6, -1, 0], [1, -1e-6, 0], [0, 0, -1]])
    assert ending(flows.integrate(turning, START, max_steps=300)) is Ending.MAX_STEPS


@pytest.mark.parametrize("radius", [1e-3, 1e-4, 1e-5])
def test_a_spiral_that_is_slower_than_any_exponential_is_no_cycle(radius):
    def field(x, y, u):
        a, b = x - 2.5, y - 2.5
        r = a * a + b * b
        return a * r - b, a + b * r, -u

    run = flows.integrate(field, (2.5 + radius, 2.5, 0))
    assert ending(run) is Ending.WINDS
    assert verdict_of(run).details["period"] == pytest.approx(2 * math.pi, rel=1e-5)


@pytest.mark.parametrize(("rate", "expected"), [(1e-9, "WINDS"), (-1e-9, "WINDS"), (0, "CYCLES")])
def test_a_drift_just_above_the_solvers_error_is_seen(rate, expected):
    turning = linear([[rate, -1, 0], [1, rate, 0], [0, 0, -1]])
    assert ending(flows.integrate(turning, (2.3, 2.9, 0))) is Ending[expected]


def test_a_flow_that_lingers_at_a_saddle_is_followed_on():
    run = flows.integrate(linear(np.diag([0.5, -3, -3])), (2 - 1e-11, 2.9, 0.1))
    assert_ends(run, outcome="jammed", boundary="primal")


def test_t_end_is_reached_and_the_reason_still_tells():
    run = flows.integrate(hopf, START, t_end=50)
    assert run.time == 50
    assert "t_end = 50; the flow is on a periodic orbit" in run.reason


def test_a_winding_run_is_recorded_as_a_smooth_curve():
    run = flows.integrate(hopf, (3.3, 2.5, 0), t_end=60)
    chords = np.diff(run.points[:, 0] + 1j * run.points[:, 1])
    assert abs(np.angle(chords[1:] / chords[:-1])).max() < math.radians(4)


@pytest.mark.parametrize("rate", [1, 0.5])
def test_a_sink_on_a_general_problem(rate):
    def inward(X, u, Z):
        return np.array([[2, 1], [1, 2.5]]) - X, -rate * u

    direction = flows.Direction.from_function(inward)
    start = np.array([[3.0, 1], [1, 3]]), [0.5]
    run = flows.integrate(direction, start, problem=flows.example.problem())
    assert "a sink at the point with gap 4.5 and u = [0.]" in run.reason


def test_a_blow_up_is_named_with_its_time():
    run = flows.integrate(blow_up, (2, 3, 0))
    assert run.outcome == "undecided"
    assert "blows up near t = 0.5," in run.reason


def test_a_tangential_contact_of_a_scaling():
    run = flows.integrate(cube_root_scaling(), TANGENT_START)
    assert_ends(run, boundary="primal", time=0.0613802237, tol=1e-9)
    assert run.limit[1:] == pytest.approx((11.3116802, -0.48822133), abs=5e-8)
    assert run.stats["steps"] < 100


def test_a_tangential_contact_of_a_scaling_that_loses_digits():
    from scipy.linalg import fractional_matrix_power

    def scaling(X, Z):
        return fractional_matrix_power(np.asarray(X, float), -1 / 3)

    run = flows.integrate(flows.Direction.from_scaling(scaling), TANGENT_START, max_steps=100)
    assert_ends(run, boundary="primal", time=0.0613802237, tol=1e-4)


@pytest.mark.parametrize("power", [0.2, 0.5, 2 / 3, 0.9])
def test_a_slack_that_falls_by_a_power_law_arrives_on_time(power):
    run = flows.integrate(lambda x, y, u: (0, 0, abs(1 - u) ** power), (2, 3, 0))
    assert run.faces == ("u = +1",)
    assert run.time == pytest.approx(1 / (1 - power), rel=1e-8)


@pytest.mark.parametrize("depth", [1e-6, 1e-10, 1e-20])
def test_a_power_law_that_gives_way_is_no_jam(depth):
    def field(x, y, u):
        return 0, 0, (1 - u) / (abs(1 - u) + depth) ** 0.5

    assert flows.integrate(field, (2, 3, 0), max_steps=300).outcome == "undecided"


def test_the_type_of_an_equilibrium_is_that_within_the_constraints():
    problem, _, centre = flows.random_problem(3, 2, seed=1)

    def turning(X, u, Z):
        return centre.X - X, np.array([[-1, 2], [-2, -1]]) @ (u - centre.u)

    run = flows.integrate(turning, (centre.X, centre.u + 1e-3), problem=problem)
    assert verdict_of(run).details["kind"] == "spiral sink"


@pytest.mark.slow
def test_a_stiff_solver_takes_long_steps_at_u_equal_to_0():
    run = flows.integrate(creeping, (3.5, 3, 0.2), t_end=1e6, solver="BDF", max_steps=2000)
    assert_ends(run, time=1e6, limit=(3 + (2e6 + 4) ** -0.5, 3, 0), tol=1e-9)


@pytest.mark.parametrize("least_speed", [1e-8, 1e-10])
@pytest.mark.slow
def test_a_jam_after_a_long_bottleneck(least_speed):
    run = flows.integrate(lambda x, y, u: (3 - x, 3 - y, least_speed + u * u), (3.5, 3, -0.5))
    root = math.sqrt(least_speed)
    time = (math.atan(1 / root) + math.atan(0.5 / root)) / root
    assert_ends(run, boundary="u = +1", time=time, limit=(3, 3, 1))


@pytest.mark.parametrize("backend", ["scipy", pytest.param("diffrax", marks=pytest.mark.slow)])
def test_a_discontinuity_that_catches_the_flow_is_named(backend):
    def relay(x, y, u):
        return 1 - 2 * (x > 3), -0.5, 0

    run = flows.integrate(relay, (4, 4, 0.1), backend=backend)
    assert_ends(run, outcome="undecided", time=1, limit=(3, 3.5, 0.1), tol=1e-5)
    assert "relay is discontinuous at x = 3," in run.reason


@pytest.mark.parametrize(
    ("field", "words"),
    [
        (lambda x, y, u: (0.1, 0.1, -np.sign(u)), "is discontinuous at u = 0,"),
        (lambda x, y, u: (-2 * np.sign(x + y - 7), 1, 0), "is discontinuous at (x, y, u) = ("),
        (lambda x, y, u: (-np.cbrt(x - 3), 3 - y, -u), "has an infinite slope at x = 3,"),
    ],
)
def test_other_singularities_that_catch_the_flow(field, words):
    run = flows.integrate(field, (4, 4, 0.1))
    assert words in run.reason
    assert run.stats["steps"] < 400


@pytest.mark.slow
def test_a_discontinuity_on_a_general_problem():
    def relay(X, u, Z):
        return np.diag([-np.sign(X[0, 0] - 3), -0.5]), [0]

    run = flows.integrate(relay, ([[4, 1], [1, 4]], [0.1]), problem=flows.example.problem())
    assert "relay is discontinuous at the point with gap 6." in run.reason


@pytest.mark.slow
def test_a_flow_that_crosses_many_jumps_goes_on():
    run = flows.integrate(lambda x, y, u: (0, 0, 1 + math.floor(20 * u + 0.5) % 2), (2, 3, 0))
    assert_ends(run, boundary="u = +1", time=0.75)


@pytest.mark.slow
@pytest.mark.parametrize(
    "field",
    [
        creeping,
        lambda x, y, u: (-((x - 3) ** 2), 3 - y, -u),
        lambda x, y, u: (3 - x, 3 - y, -(u**5)),
        lambda x, y, u: (y - x - (x - 3) ** 3, x - y, -u),
    ],
)
def test_a_flow_that_creeps_is_soon_recognised(field):
    run = flows.integrate(field, (3.5, 3, 0.2))
    assert ending(run) is Ending.CREEPS
    assert run.reason.endswith("equilibrium at (x, y, u) = (3, 3, 0)")
    assert run.stats["steps"] < 2000
