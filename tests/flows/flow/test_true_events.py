"""Events that users write: each crossing that happens counts once, and no other does."""

import math

import numpy as np
import pytest
from oracles import START, printed_aho
from sampling import quick_every

import flows
from flows import events, example
from flows.events import Event
from flows.testing import assert_ends, assert_event, assert_no_event

PROBLEM, PLACED = example.problem(), ([[0.25, 1], [1, 4.04]], [-0.5])
BACKENDS = ["scipy", pytest.param("diffrax", marks=pytest.mark.slow)]
ON_THE_EXAMPLE = [
    (lambda t, p: p[0] * p[1] - 1, events.primal_boundary()),
    (lambda t, p: ((p[0] + p[1]) ** 2 - (p[0] - p[1]) ** 2) / 4 - 1, events.primal_boundary()),
    (lambda t, p: p[2] - 1, events.dual_upper()),
    (lambda t, p: p[2] + 1, events.dual_lower()),
    (lambda t, p: 1 - p[2] ** 2, events.dual_boundary()),
]
ON_A_PROBLEM = [
    (lambda t, p: np.linalg.eigvalsh(p.X)[0], events.primal_boundary()),
    (lambda t, p: np.linalg.eigvalsh(p.Z)[0], events.dual_boundary()),
]


def sink(x, y, u):
    return 3 - x, 2 - y, -u


def times(run, name="<lambda>"):
    return [each.time for each in run.events if each.name == name]


def assert_agree(run_of, pairs, *arguments, **options):
    """The written events fire just where the ready-made ones do, and change nothing."""
    plain = run_of(*arguments, **options)
    written = [Event(function, str(k), terminal=True) for k, (function, _) in enumerate(pairs)]
    run = run_of(*arguments, events=written, **options)
    assert run.summary() == plain.summary()
    for event, (_, ready) in zip(written, pairs, strict=True):
        try:
            assert_event(plain, ready)
        except AssertionError:
            assert times(run, event.name) == []
        else:
            [hit] = [each for each in run.events if each.name == event.name]
            assert hit[1:2] + hit[3:] == plain.events[-1][1:2] + plain.events[-1][3:]
    return plain.outcome


@pytest.mark.slow
@pytest.mark.parametrize(
    "direction", quick_every(2, ["hkm", "mt-primal", "nt", "hkm-dual", "aho", printed_aho])
)
def test_written_boundary_events_agree_with_the_ready_made(direction):
    generator = np.random.default_rng(24)
    for start in [START, (0.1, 10, -0.5), *example.sample_starts(6, seed=24)]:
        assert_agree(flows.integrate, ON_THE_EXAMPLE, direction, start)
        fraction = generator.choice([0.6, 0.9, 0.99, 0.9999])
        options = {"step_fraction": fraction, "separate_steps": generator.random() < 0.3}
        assert_agree(flows.iterate, ON_THE_EXAMPLE, direction, start, max_iterations=400, **options)


@pytest.mark.slow
@pytest.mark.parametrize("run_of", [flows.integrate, flows.iterate])
@pytest.mark.parametrize("direction", ["aho", "nt"])
def test_written_boundary_events_agree_on_a_problem(run_of, direction):
    pairs = [*ON_A_PROBLEM, (lambda t, p: 1 - abs(p.u[0]), events.dual_boundary())]
    outcome = assert_agree(run_of, pairs, direction, PLACED, problem=PROBLEM)
    assert outcome == {"aho": "jammed", "nt": "optimal"}[direction]


@pytest.mark.slow
def test_the_least_eigenvalue_fires_with_the_jam_of_nt():
    assert assert_agree(flows.iterate, ON_A_PROBLEM, "nt", problem=example.nt_jam()) == "jammed"


@pytest.mark.parametrize("power", [0, 0.5, 0.9])
def test_written_boundary_events_agree_on_a_users_field(power):
    def rising(x, y, u):
        return 3 - x, 3 - y, abs(1 - u) ** power

    assert assert_agree(flows.integrate, ON_THE_EXAMPLE, rising, (2, 3, 0)) == "jammed"


def test_no_iterate_of_nt_is_on_the_boundary():
    event = Event(lambda t, p: p[2] - 1, terminal=True)
    ends = flows.iterate_many("nt", example.sample_starts(60, seed=1), events=event)
    assert_ends(ends, outcome="optimal")
    assert_no_event(ends, event)


@pytest.mark.slow
@pytest.mark.parametrize("run_of", [flows.integrate, flows.iterate])
@pytest.mark.parametrize("direction", ["nt", "aho"])
@pytest.mark.parametrize(
    "function",
    [
        lambda t, p: p[0] - p[1],
        lambda t, p: p[0] + p[1] - 2 * p[2] - 4 * math.exp(-t),
        lambda t, p: math.sin(t) ** 2 + math.cos(t) ** 2 - 1,
        lambda t, p: 1 - math.tanh(3 * t),
    ],
)
def test_an_event_that_stays_at_zero_or_tends_to_it_never_fires(run_of, direction, function):
    run = run_of(direction, (2, 2, 0), events=function)
    assert [each.name for each in run.events] == ["gap"]


def test_an_event_that_is_all_rounding_is_not_searched_in_vain():
    calls = []

    def diagonal(t, p):
        calls.append(t)
        return p[0] - p[1]

    run = flows.integrate("nt", (2, 2, 0), events=diagonal)
    assert len(calls) < 200 * run.stats["steps"]  # 13 places a step, each with its neighbours


@pytest.mark.slow
@pytest.mark.parametrize("run_of", [flows.integrate, flows.iterate])
def test_an_identity_on_a_problem_never_fires(run_of):
    problem, _, _ = flows.random_problem(4, 3, seed=2)
    start = flows.central_start(problem)
    identities = [
        lambda t, p: p.gap - start.gap * math.exp(-t),
        lambda t, p: (problem.A[0] * p.X).sum() - problem.b[0],
    ]
    run = run_of("nt", start, problem=problem, events=identities)
    assert [each.name for each in run.events] == ["gap"]


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_flow_that_tends_to_a_level_does_not_cross_it(backend):
    levels = [
        lambda t, p: p[2],
        lambda t, p: p[0] - 3,
        lambda t, p: np.sign(p[1] - 2),
        events.gap_below(5),
        events.primal_boundary(5),
    ]
    run = flows.integrate(sink, (4, 4, -0.5), events=levels, t_end=60, backend=backend)
    assert (run.events, run.time) == ((), 60)


def test_what_has_tended_to_zero_is_not_reached_at_a_later_jam():
    run = flows.integrate(
        lambda x, y, u: (3 - x, 2 - y, 0.01), (4, 4, 0), events=lambda t, p: p[0] - 3
    )
    assert [each.name for each in run.events] == ["u = +1"]


@pytest.mark.parametrize("terminal", [False, True])
def test_one_crossing_is_one_event(terminal):
    kink = Event(lambda t, p: p[2] - 0.2, terminal=terminal)
    run = flows.integrate(lambda x, y, u: (0, 0, 0.1 if u > 0.2 else 1), (2, 3, 0), events=kink)
    assert_event(run, kink, time=[0.2], tol=1e-8)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("depth", [1e-3, 1e-6, 1e-8, -1e-8])
def test_a_graze_keeps_both_its_crossings(backend, depth):
    def circle(x, y, u):
        return 3 - y, x - 3, 0

    top = Event(lambda t, p: p[1] - 4 + depth)  # y = 3 + sin t
    run = flows.integrate(circle, (4, 3, 0), events=top, t_end=3, backend=backend)
    expected = [math.pi / 2 + sign * math.acos(1 - depth) for sign in (-1, 1) if depth > 0]
    assert times(run, "event") == pytest.approx(expected, abs=1e-10 / abs(depth) ** 0.5)


@pytest.mark.parametrize("power", [1, 2, 3])
def test_an_event_that_leaves_zero_at_the_start_fires_there(power):
    run = flows.integrate("hkm", (2, 3, 0), events=lambda t, p: (p[0] - 2) ** power, t_end=0.1)
    assert times(run) == [0]


def test_a_slow_crossing_is_confirmed_later_and_stops_the_run_at_its_zero():
    def drifting(x, y, u):
        return 3 - y, x - 3, 1e-9

    zero = Event(lambda t, p: p[2], terminal=True)
    run = flows.integrate(drifting, (4, 3, -1e-8), events=zero, t_end=100)
    assert_ends(run, time=10, tol=1e-6)


def test_levels_just_above_rounding_are_crossed():
    level = Event(lambda t, p: p[0] * p[1] - 1 - 1e-13, terminal=True)
    run = flows.iterate("hkm", START, events=level)
    assert (
        run.iterations
        == flows.iterate("hkm", START, events=events.primal_boundary(1e-13)).iterations
    )
    run = flows.integrate("hkm", (2, 3, 0), events=level, gap_tol=1e-20)
    ready = flows.integrate("hkm", (2, 3, 0), events=events.primal_boundary(1e-13), gap_tol=1e-20)
    assert run.time == pytest.approx(ready.time, abs=0.01)


@pytest.mark.parametrize("run_of", [flows.integrate, flows.iterate])
@pytest.mark.parametrize("direction", ["aho", "nt"])
def test_a_stored_run_answers_about_written_events(run_of, direction, tmp_path):
    primal = Event(lambda t, p: p[0] * p[1] - 1, "primal")
    upper = Event(lambda t, p: p[2] - 1, "upper")
    run_of(direction, START, events=[primal, upper]).save(tmp_path / "run.json")
    stored = flows.load_run(tmp_path / "run.json")
    assert_no_event(stored, upper)
    if direction == "aho":
        assert_event(stored, primal, count=1, time=stored.t[-1])
    else:
        assert_no_event(stored, primal)


def drift_along_x(x, y, u):
    return 0.01, 0, 0


@pytest.mark.slow
@pytest.mark.parametrize(("frequency", "phase"), [(300, 0.3), (41, 1.0), (1234, 2.0)])
def test_every_zero_of_a_fast_oscillation_is_found(frequency, phase):
    def wave(t, point):
        return math.sin(frequency * t + phase)

    t_end = 10 if frequency < 1000 else 2
    run = flows.integrate(drift_along_x, (2, 3, 0), events=wave, t_end=t_end)
    zeros = (np.pi * np.arange(1, (frequency * t_end + phase) / np.pi) - phase) / frequency
    np.testing.assert_allclose([each.time for each in run.events], zeros, rtol=1e-9)


@pytest.mark.slow
def test_an_oscillation_that_cannot_be_resolved_is_warned_of():
    def wave(t, point):
        return math.sin(1e8 * t)

    with pytest.warns(UserWarning, match="max_step"):
        flows.integrate(drift_along_x, (2, 3, 0), events=wave, t_end=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("direction", "options"),
    [
        (drift_along_x, {"start": (2, 3, 0)}),
        (drift_along_x, {"start": (2, 3, 0), "solver": "LSODA"}),
        ("nt", {"start": (2, 3, 0)}),
        ("aho", {"start": (2, 3, 0)}),
        ("aho", {"problem": flows.example.nt_jam()}),
    ],
)
def test_a_narrow_bump_is_found_with_max_step(direction, options):
    def bump(t, point):
        return math.exp(-(((t - 1.7) / 0.004) ** 2)) - 0.5

    run = flows.integrate(direction, events=bump, t_end=2, max_step=0.02, **options)
    half_width = 0.004 * math.sqrt(math.log(2))
    flows.testing.assert_event(run, bump, time=[1.7 - half_width, 1.7 + half_width])
    assert np.diff(run.t).max() <= 0.02 * (1 + 1e-9)


def test_an_event_on_the_gap_has_the_runs_own_precision():
    def tiny_gap(t, point):
        return point.gap - 1e-20

    run = flows.iterate("hkm", problem=flows.example.nt_jam(), rule="sdpb", events=tiny_gap)
    flows.testing.assert_event(run, tiny_gap, iteration=np.argmax(run.gap < 1e-20), count=1)
    assert [point.gap for point in run.points] == pytest.approx(run.gap, rel=1e-12, abs=0)


@pytest.mark.slow
def test_so_has_any_event_that_keeps_its_digits():
    def product(t, point):
        return (point.X * point.Z).sum() - 1e-20

    def in_floats(t, point):
        return np.linalg.eigvalsh(point.X)[0]

    events = [product, in_floats]
    with pytest.warns(UserWarning, match="'in_floats'"):
        run = flows.iterate("hkm", problem=flows.example.nt_jam(), rule="sdpb", events=events)
    flows.testing.assert_event(run, product, iteration=np.argmax(run.gap < 1e-20), count=1)
    flows.testing.assert_no_event(run, in_floats)


@pytest.mark.parametrize("rule", [flows.rules.LongStep(centering=0.3), "sdpb"])
def test_and_so_on_the_example(rule):
    def slack(t, point):
        return point[0] * point[1] - 1 - 1e-22

    def half_rounded(t, point):
        return point[0] * float(point[1]) - 1

    options = {"rule": rule, "digits": 100, "gap_tol": 1e-30, "events": [slack, half_rounded]}
    with pytest.warns(UserWarning, match="'half_rounded'"):
        run = flows.iterate("nt", (2, 3, 0), **options)
    first = np.argmax(run.log_slacks[:, 0] < math.log(1e-22))
    flows.testing.assert_event(run, slack, iteration=first, count=1)
    flows.testing.assert_no_event(run, half_rounded)
