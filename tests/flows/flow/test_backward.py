"""Flows followed backward in time."""

import math

import numpy as np
import pytest
from oracles import printed_aho
from scipy.integrate import solve_ivp

import flows
from flows.testing import assert_event, assert_event_order, assert_no_event

START = (2, 3, 0.25)


@pytest.mark.parametrize("name", ["hkm", "aho", "nt", "mt-primal"])
def test_going_back_and_forth_returns_to_the_start(name):
    for start in flows.example.sample_starts(3, seed=5):
        forward = flows.integrate(name, start, t_end=0.5)
        middle = forward.time / 2
        back = flows.integrate(name, forward(middle), t_end=-middle)
        assert back.time == -middle
        np.testing.assert_allclose(back.limit, start, rtol=1e-7)


def test_the_gap_grows_exactly_and_dense_output_takes_negative_times():
    run = flows.integrate("hkm", START, t_end=-3)
    assert (run.outcome, run.reason) == ("undecided", "followed back to t_end = -3")
    np.testing.assert_allclose(run.gap, 4.5 * np.exp(-run.t), rtol=1e-9)
    x, y, u = run(-1)
    assert x + y - 2 * u == pytest.approx(4.5 * math.e)
    with pytest.raises(flows.InputError, match="covers times"):
        run(0.5)


def test_a_flow_that_came_in_through_the_boundary_has_not_jammed():
    def slack(t, p):
        return p[0] * p[1] - 1

    slack.terminal = True
    start = (0.3, 3.4, 0.6)
    peer = solve_ivp(
        lambda t, p: printed_aho(*p), (0, -1), start, events=slack, rtol=1e-12, atol=1e-14
    )
    run = flows.integrate("aho", start, t_end=-1, events=flows.events.primal_boundary())
    assert (run.outcome, run.boundary) == ("undecided", None)
    assert "comes from a point on the boundary (xy = 1), at t = -0." in run.reason
    assert run.time == pytest.approx(peer.t[-1], rel=1e-8)
    assert_event(run, flows.events.primal_boundary())


@pytest.mark.slow
@pytest.mark.parametrize("problem", [None, flows.example.problem()])
def test_with_centring_the_flow_comes_from_where_the_closed_form_says(problem):
    # The eigenvalues of XZ are μ₀e^(−(1 − σ)t) ± δe^(−t), so one is 0 at t = log(δ/μ₀)/σ.
    X, Z = np.array([[2, 1], [1, 3]]), np.array([[1, -0.25], [-0.25, 1]])
    low, high = sorted(np.linalg.eigvals(X @ Z).real)
    start = START if problem is None else (X, [0.25])
    run = flows.integrate("nt", start, problem=problem, centering=0.5, t_end=-9)
    assert "comes from a point on the boundary" in run.reason
    assert run.time == pytest.approx(math.log((high - low) / (high + low)) / 0.5, rel=1e-6)


def test_events_see_negative_times_in_the_order_of_the_run(tmp_path):
    first = flows.events.Event(lambda t, p: t + 0.5, "first", direction=-1)
    second = flows.events.Event(lambda t, p: p[0] + p[1] - 2 * p[2] - 9, "second", terminal=True)
    never = flows.events.Event(lambda t, p: t - 0.2, "never")
    flows.integrate("nt", START, t_end=-5, events=[first, second, never]).save(tmp_path / "r.json")
    run = flows.load_run(tmp_path / "r.json")
    assert [event.time for event in run.events] == pytest.approx([-0.5, -math.log(2)])
    assert_event_order(run, first, second)
    assert_no_event(run, never)


def test_a_start_near_the_optimum_is_followed_back_too():
    near = flows.integrate("nt", START, gap_tol=1e-11).limit
    assert flows.integrate("nt", near, t_end=-5).gap[-1] == pytest.approx(
        1e-11 * math.e**5, rel=1e-3
    )


def test_a_source_is_not_called_a_sink():
    run = flows.integrate(lambda x, y, u: (x - 3, y - 3, u), (3.5, 3.2, 0.1), t_end=-60)
    assert "with time reversed, the flow converges" in run.reason
    np.testing.assert_allclose(run.limit, (3, 3, 0), atol=1e-9)


def test_many_starts_go_back_as_single_runs_do():
    starts = flows.example.sample_starts(14, seed=1)
    ends = flows.integrate_many("hkm", starts, t_end=-0.25)
    np.testing.assert_allclose(ends.gap, (starts @ [1, 1, -2]) * math.exp(0.25), rtol=1e-8)
