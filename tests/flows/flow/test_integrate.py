import math

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import (
    DIRECTIONS,
    LIMIT,
    START,
    floats,
    printed_aho,
    printed_hkm,
    printed_nt,
    start_at,
    table,
)

import flows
from flows import events, example
from flows.testing import assert_ends

BACKENDS = ["scipy", "diffrax"]


def check_row(run, row):
    assert run.outcome == row["outcome"], row
    if row["outcome"] == "jammed":
        tol = 1e-5 if row["kind"] == "grazing" else 1e-7
        assert_ends(
            run, boundary="primal", time=float(row["time"]), limit=floats(row, LIMIT), tol=tol
        )


SCIPY_THEN_DIFFRAX = ["scipy", pytest.param("diffrax", marks=pytest.mark.slow)]


@pytest.mark.parametrize("backend", SCIPY_THEN_DIFFRAX)
def test_reference_aho_flows(backend):
    for row in table("aho_flow"):
        check_row(flows.integrate("aho", floats(row), backend=backend), row)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["LSODA", "Radau", "BDF", "Tsit5", "Kvaerno5"])
def test_every_solver_catches_grazing_contact(solver):
    for row in table("aho_flow")[5::25]:
        run = flows.integrate("aho", floats(row), solver=solver)
        check_row(run, row)
        assert run.stats["solver"] == solver


@pytest.mark.slow
def test_users_copy_of_aho_has_its_verdicts():
    for row in table("aho_flow")[::3]:
        check_row(flows.integrate(printed_aho, floats(row)), row)


@pytest.mark.parametrize("stride", [17, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", ["hkm", "mt", "nt"])
def test_other_flows_converge_from_the_reference_starts(name, stride):
    for row in (table("aho_flow") + table("long_steps"))[::stride]:
        x, y, u = start = floats(row)
        run = flows.integrate(name, start)
        assert_ends(run, outcome="optimal", time=math.log((x + y - 2 * u) / 1e-10), tol=1e-9)
        assert run.drift < 1e-9


@given(
    name=st.sampled_from([*DIRECTIONS, "aho", "aho"]),
    theta=st.floats(-10, 10),
    log_slack=st.floats(-14, 6),
    log_dual=st.floats(-12, 0),
    sign=st.sampled_from([-1, 1]),
)
def test_no_wrong_verdict_over_the_whole_range(name, theta, log_slack, log_dual, sign):
    start = start_at(theta, 10**log_slack, sign * (1 - 10**log_dual))
    run = flows.integrate(name, start)
    assert np.isfinite(run.points).all()
    if name == "aho" and example.aho_jams(start) and run.gap[0] > 1e-10:
        assert_ends(run, boundary="primal", time=example.aho_contact_time(start))
    else:
        assert_ends(run, outcome="optimal", time=max(math.log(run.gap[0] / 1e-10), 0))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "rtol"),
    [
        (None, None),
        ("DOP853", 1e-3),
        ("LSODA", 1e-6),
        ("BDF", 1e-4),
        ("Radau", 1e-3),
        ("Tsit5", 1e-6),
    ],
)
def test_a_graze_within_the_error_is_undecided_and_never_wrong(solver, rtol):
    generator, outcomes = np.random.default_rng(3), set()
    for power in np.linspace(-15, -0.5, 30):
        d, u = 10 ** generator.uniform(-1, 2), -generator.uniform(0.01, 0.99)
        slack = (u * d) ** 2 / (4 - 4 * u * u) * (1 + generator.choice([-1, 1]) * 10**power)
        s = math.sqrt(d * d + 4 + 4 * slack)
        start = ((s - d) / 2, (s + d) / 2, u)
        run = flows.integrate("aho", start, solver=solver, rtol=rtol)
        assert run.outcome in ("undecided", "jammed" if example.aho_jams(start) else "optimal")
        assert (run.outcome == "undecided") == ("too close" in str(run.reason))
        outcomes.add(run.outcome)
    assert "undecided" in outcomes
    assert len(outcomes) > 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hkm", "aho", "nt"])
def test_loose_tolerance_fires_no_false_event_at_the_optimum(name):
    starts = example.sample_starts(60, seed=2)
    for start in starts[starts[:, 2] > 0]:
        assert flows.integrate(name, start, solver="Radau", rtol=1e-3).outcome == "optimal"


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS)
def test_dense_output_and_end_time_on_both_clocks(backend):
    start, times = (0.5, 6, 0.1), np.linspace(0, 1.5, 7)
    run = flows.integrate("aho", start, t_end=1.5, backend=backend)
    np.testing.assert_allclose(run(times), example.aho_solution(start, times), atol=1e-9)
    assert_ends(run, outcome="undecided", time=1.5, tol=1e-13)
    assert "t_end" in run.reason
    run = flows.integrate("hkm", start, clock="tau", t_end=1.5, backend=backend)
    np.testing.assert_allclose(run.points, example.hkm_solution(start, run.t), atol=1e-9)
    np.testing.assert_allclose(run(0.7), example.hkm_solution(start, 0.7), atol=1e-9)
    with pytest.raises(flows.InputError, match="covers times"):
        run(2)


def test_drift_follows_the_true_error():
    loose, tight = (flows.integrate("aho", (0.5, 6, 0.1), rtol=rtol) for rtol in (1e-4, 1e-11))
    error = abs(loose.points - example.aho_solution((0.5, 6, 0.1), loose.t)).max()
    assert error / 100 < loose.drift < 10 * error
    assert tight.drift < 1e-10


@pytest.mark.parametrize("name", DIRECTIONS)
def test_centring_slows_the_gap_and_cures_aho(name):
    run = flows.integrate(name, START, centering=0.5)
    assert_ends(run, outcome="optimal", time=2 * math.log(5.29e10))
    assert run.drift < 1e-9


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("velocity", "face", "time"),
    [
        ((0, 0, -1), "u = -1", 1),
        ((0, 0, 2), "u = +1", 0.5),
        ((-1, 0, 0), "xy = 1", 5 / 3),
        ((-1, 0, 0.6001), "u = +1", 1 / 0.6001),
        ((-1, 0, 0.5999), "xy = 1", 5 / 3),
        ((-1, 0, 0.6), "both", 5 / 3),
    ],
)
def test_the_earliest_face_wins(backend, velocity, face, time):
    assert_ends(
        flows.integrate(lambda x, y, u: velocity, (2, 3, 0), backend=backend),
        boundary=face,
        time=time,
        tol=1e-11,
    )


def test_boundary_tolerance():
    run = flows.integrate("hkm", (2, 3, 0), boundary_tol=1e-3, clock="tau")
    assert run.outcome == "jammed"
    assert "boundary_tol" in run.reason
    assert example.slacks(example.hkm_solution((2, 3, 0), run.time)).min() == pytest.approx(
        1e-3, rel=1e-7
    )
    assert_ends(
        flows.integrate("hkm", (2, 3, -0.9999), boundary_tol=1e-3), boundary="u = -1", time=0
    )


@pytest.mark.parametrize("backend", BACKENDS)
def test_users_events(backend):
    start = (0.5, 30, -0.6)
    brief = events.Event(lambda t, point: (t - 0.1) ** 2 - 1e-10, "brief")
    run = flows.integrate(
        "hkm", start, events=[brief, events.leaves_H()], clock="tau", backend=backend
    )
    assert [event.name for event in run.events] == ["leaves H", "brief", "brief", "gap"]
    leaving = (np.arctanh(-0.5) - np.arctanh(-0.6)) / 2
    assert [event.time for event in run.events[:3]] == pytest.approx(
        [leaving, 0.1 - 1e-5, 0.1 + 1e-5], abs=1e-9
    )

    def late(t, point):
        return point[2] - 1e-9

    late.terminal = True
    early = events.Event(lambda t, point: point[2], "early", terminal=True, direction=1)
    run = flows.integrate("hkm", start, events=[late, early], backend=backend)
    assert [event.name for event in run.events] == ["early"]
    assert (run.outcome, run.reason) == ("undecided", "stopped by the event 'early'")


def test_an_event_that_oscillates_within_a_step():
    run = flows.integrate(
        "nt", (2, 3, 0), events=events.Event(lambda t, point: math.cos(10 * t), direction=-1)
    )
    expected = np.arange(math.pi / 20, run.time, math.pi / 5)
    assert [event.time for event in run.events[:-1]] == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("backend", SCIPY_THEN_DIFFRAX)
def test_default_solver_copes_with_stiffness(backend):
    run = flows.integrate(
        lambda x, y, u: (-1e6 * (x - y) + 1 - x, 1 - y, 1 - u), (2, 3, 0), backend=backend
    )
    assert_ends(run, outcome="optimal", time=math.log(6e10), tol=1e-5)
    assert "then" in run.stats["solver"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "field",
    [
        printed_hkm,
        lambda x, y, u: jnp.array(printed_hkm(x, y, u)),
        lambda x, y, u: printed_nt(x, y, u, math.sqrt),
    ],
)
def test_users_field_that_hugs_the_boundary_does_not_jam(field):
    for start in (START, start_at(2, 1e-5, 0.3)):
        assert_ends(
            flows.integrate(field, start),
            outcome="optimal",
            time=math.log(np.dot(start, [1, 1, -2]) / 1e-10),
            tol=1e-4,
        )


@pytest.mark.parametrize(
    ("field", "options", "reason"),
    [
        (lambda x, y, u: (0, 0, 1 - u), {}, "too close"),
        (lambda x, y, u: (0, 0, 1e4 * math.sqrt(1 - u) ** 2), {}, "too close"),
        (lambda x, y, u: (0, 0, 0), {}, "equilibrium"),
        (lambda x, y, u: (x, y, 0), {}, "infinity"),
        (
            lambda x, y, u: (0, 0, 1 if u < 0.5 else math.nan),
            {},
            "NaN or infinite at (x, y, u) = (2, 3, 0.5",
        ),
        (flows.nt, {"max_steps": 3}, "raise max_steps"),
    ],
)
def test_undecided_says_why(field, options, reason):
    run = flows.integrate(field, (2, 3, 0), **{"max_steps": 1000} | options)
    assert run.outcome == "undecided"
    assert reason in run.reason


@pytest.mark.parametrize(
    ("direction", "options", "message"),
    [
        ("nt", {"solver": "RK4"}, "DOP853, LSODA"),
        ("nt", {"solver": "Radau", "backend": "diffrax"}, "Kvaerno5"),
        ("nt", {"gap_tol": math.nan}, "gap_tol"),
        ("nt", {"centering": 1}, "centering"),
        (printed_hkm, {"centering": 0.5}, "no target"),
        (lambda t, y: y, {}, r"\(x, y, u\)"),
        (lambda x, y, u: (x, y), {}, "must return"),
        (lambda x, y, u: (x, y, math.nan), {}, "at the start"),
        (lambda x, y, u: (math.sqrt(x), 0, 0), {"backend": "diffrax"}, "cannot trace"),
    ],
)
def test_bad_settings_are_refused(direction, options, message):
    with pytest.raises(flows.InputError, match=message):
        flows.integrate(direction, (2, 3, 0), **options)
