"""No verdict comes of a flow's own error, however much the flow magnifies it."""

import math

import numpy as np
import pytest
from own_fields import SINK, linear
from sampling import quick_every

import flows
from flows._core.endings import Ending
from flows._core.results import verdict_of
from flows.events import Event
from flows.testing import assert_ends


def saddle(x, y, u):
    return x - 3, 3 - y, -u


def slanted_saddle(x, y, u):
    """Its stable manifold is x + y = 6."""
    return y - 3, x - 3, -u


def bistable(x, y, u):
    return (x - 3) - (x - 3) ** 3, 3 - y, -u


def lorenz(x, y, u):
    a, b, c = 20 * (x - 4), 20 * (y - 4), 40 * u + 25
    return (b - a) / 2, (a * (28 - c) - b) / 20, (a * b - 8 / 3 * c) / 40


@pytest.mark.parametrize("backend", ["scipy", pytest.param("diffrax", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("field", "start", "limit"),
    [
        (saddle, (3, 4, 0.1), (3, 3, 0)),
        (lambda x, y, u: (3 - x, 3 - y, 2 * (u - 0.3)), (4, 5, 0.3), (3, 3, 0.3)),
        (slanted_saddle, (3.5, 2.5, 0.1), (3, 3, 0)),
    ],
)
def test_a_flow_on_a_stable_manifold_tends_to_the_saddle(field, start, limit, backend):
    run = flows.integrate(field, start, backend=backend)
    assert_ends(run, outcome="undecided", limit=limit, tol=1e-5)
    assert "a saddle at (x, y, u) = ({}, {}, {})".format(*limit) in run.reason


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_saddles_with_any_axes_and_rates(seed):
    generator = np.random.default_rng(seed)
    axes = np.linalg.qr(generator.normal(size=(3, 3))).Q
    rates = 10 ** generator.uniform(-1, 1, 3) * [1, -1, -1]
    field = linear((axes * rates) @ axes.T)
    on_the_manifold = SINK + axes @ [0, 0.2, 0.1]
    run = flows.integrate(field, on_the_manifold)
    assert verdict_of(run).ending in (Ending.LINGERS, Ending.STRAYS)
    assert abs((run.limit - SINK) @ axes[:, 0]) < 1e-4

    run = flows.integrate(field, on_the_manifold + 1e-8 * axes[:, 0])
    assert (run.limit - SINK) @ axes[:, 0] == pytest.approx(
        1e-8 * math.exp(rates[0] * run.time), rel=1e-3
    )
    assert run.outcome == "jammed" or verdict_of(run).ending.runs_off


def test_a_magnified_error_fires_no_event():
    off_the_manifold = Event(lambda t, p: p[0] + p[1] - 6, terminal=True)
    run = flows.integrate(slanted_saddle, (3.5, 2.5, 0.1), events=off_the_manifold, t_end=60)
    assert (run.events, verdict_of(run).ending) == ((), Ending.LINGERS)


def test_a_saddle_on_a_general_problem():
    def field(X, u, Z):
        dx, dy, du = slanted_saddle(X[0, 0], X[1, 1], u[0])
        return np.diag([dx, dy]), [du]

    start = np.array([[3.3, 1], [1, 2.7]]), [0.1]
    run = flows.integrate(field, start, problem=flows.example.problem())
    assert "a saddle at the point with gap 6 and u = [0.]" in run.reason


@pytest.mark.slow
def test_a_chaotic_run_is_kept_whole_unless_it_is_asked_about_events():
    assert flows.integrate(lorenz, (4.1, 4.1, 0), t_end=25, rtol=1e-7).time == 25
    run = flows.integrate(lorenz, (4.1, 4.1, 0), t_end=25, rtol=1e-7, events=lambda t, p: p[0] - 4)
    assert verdict_of(run).ending is Ending.STRAYS
    finer = flows.integrate(lorenz, (4.1, 4.1, 0), t_end=run.time)
    assert run.limit == pytest.approx(finer.limit, abs=1e-5)


@pytest.mark.parametrize("depth", [1e-9, 1e-10])
def test_a_shallow_graze_is_resolved_by_a_finer_run(depth):
    top = Event(lambda t, p: p[1] - 4 + depth, "top")  # y = 3 + sin t
    run = flows.integrate(lambda x, y, u: (3 - y, x - 3, 0), (4, 3, 0), events=top, t_end=3)
    expected = [math.pi / 2 + sign * math.acos(1 - depth) for sign in (-1, 1)]
    assert [each.time for each in run.events] == pytest.approx(expected, abs=1e-6)

    with pytest.warns(
        UserWarning, match="'top' passes zero near t = 1.57.* by less than the error"
    ):
        run = flows.integrate(
            lambda x, y, u: (3 - y, x - 3, 0), (4, 3, 0), events=top, t_end=3, rtol=1e-11
        )
    assert run.events == ()


@pytest.mark.slow
@pytest.mark.parametrize("rate", [1, 20])
def test_a_coordinate_that_does_not_move_stays_as_it_is(rate):
    def field(x, y, u):
        return rate * (x - 3), 3 - y, -u

    for y in np.linspace(1, 6, 6):
        run = flows.integrate(field, (3, y, 0))
        assert (
            "converges to an interior equilibrium, a saddle at (x, y, u) = (3, 3, 0)" in run.reason
        )
    run = flows.integrate(field, (3, 4, 0.1), t_end=60, events=lambda t, p: p[0] - 3)
    assert_ends(run, time=60, limit=(3, 3, 0), tol=1e-9)
    assert run.events == ()


def test_a_flow_jams_where_its_invariant_plane_meets_the_boundary():
    run = flows.integrate(lambda x, y, u: (x - 3, -0.1, -u), (3, 4, 0.1))
    assert_ends(run, boundary="primal", time=10 * (4 - 1 / 3), limit=(3, 1 / 3, 0))


@pytest.mark.slow
@pytest.mark.parametrize("t_end", [None, 45])
@pytest.mark.parametrize("field", quick_every(3, [saddle, slanted_saddle, bistable]))
def test_ensembles_draw_no_verdict_from_rounding(field, t_end):
    heights = np.linspace(2.5, 3.75, 11)
    on_the_manifold = [(6 - y if field is slanted_saddle else 3, y, 0) for y in heights]
    starts = np.vstack([on_the_manifold, np.subtract(on_the_manifold, (0.01, 0, 0))[:4]])
    ends = flows.integrate_many(field, starts, t_end=t_end)
    assert set(ends.outcome[:11]) == {"undecided"}
    assert ends.limit[:11] == pytest.approx(np.tile((3, 3, 0), (11, 1)), abs=1e-5)
    assert ends.limit[11:, 0].max() < 2.1
