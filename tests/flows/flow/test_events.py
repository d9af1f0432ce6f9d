import dataclasses
import math
import pickle

import numpy as np
import pytest
from oracles import DATA, START, printed_aho
from scipy.integrate import solve_ivp

import flows
from flows import InputError, events, example
from flows.events import Event
from flows.testing import assert_ends, assert_event, assert_event_order, assert_no_event

READY = [
    events.primal_boundary(),
    events.dual_boundary(),
    events.dual_upper(),
    events.dual_lower(),
    events.gap_below(),
]
PROBLEM, PLACED = example.problem(), ([[0.25, 1], [1, 4.04]], [-0.5])


@pytest.mark.parametrize("run", [flows.integrate, flows.iterate])
@pytest.mark.parametrize("direction", ["hkm", "aho", "nt", printed_aho])
def test_ready_made_events_never_change_a_verdict(run, direction):
    for start in (START, (0.1, 10.001, -0.9), *example.sample_starts(5, seed=8)):
        plain, watched = (
            run(direction, start),
            run(direction, start, events=pickle.loads(pickle.dumps(READY))),
        )
        assert watched.summary() == plain.summary()
        assert [each.name for each in watched.events] == list(plain.faces or ["gap"])


def test_ready_made_events_see_slacks_far_below_rounding():
    start = (0.1, 10.001, -0.9)
    run = flows.integrate(
        "hkm", start, events=events.primal_boundary(1e-18), clock="tau", gap_tol=1e-20
    )
    shrunk = 1 / (math.cosh(2 * run.time) + 10.101 / 2 * math.sinh(2 * run.time))
    assert example.slacks(start)[0] * shrunk**2 == pytest.approx(1e-18, rel=1e-8, abs=0)
    run = flows.iterate("nt", START, step_fraction=0.99, events=events.dual_upper(1e-40))
    assert run.log_slacks[-1, 1] < math.log(1e-40) < run.log_slacks[:-1, 1].min()


def test_ready_made_events_on_a_general_problem():
    run = flows.integrate("aho", PLACED, problem=PROBLEM, events=READY[:2])
    assert (run.outcome, [each.name for each in run.events]) == ("jammed", ["X"])
    assert_event(run, READY[0], time=0.0045730763375631)
    assert_no_event(run, READY[1])
    run = flows.integrate("nt", PLACED, problem=PROBLEM, events=events.gap_below(1e-3))
    assert_event(run, "gap", time=math.log(5.29e3), tol=1e-6)
    run = flows.integrate("nt", PLACED, problem=PROBLEM, events=events.dual_boundary(0.01))
    assert run.limit.u == pytest.approx([0.99])
    assert events.dual_boundary(0.01)(0, run.limit) == pytest.approx(0, abs=1e-12)
    for event in (events.dual_upper(), events.leaves_H()):
        with pytest.raises(InputError, match="belongs to the 2×2 example"):
            flows.integrate("nt", PLACED, problem=PROBLEM, events=event)


@pytest.mark.parametrize(("terminal", "direction"), [(3, 0), (2, -1), (2, 0.5), (True, 7), (0, 0)])
def test_scipys_conventions(terminal, direction):
    def wave(t, point):
        return np.cos(t)

    wave.terminal, wave.direction = terminal, direction
    expected = solve_ivp(flows.hkm, (0, 15), (2, 3, 0), events=wave, max_step=0.5).t_events[0]
    for event in (wave, Event(wave, "wave", terminal, direction)):
        run = flows.integrate("hkm", (2, 3, 0), events=event, t_end=15)
        assert_event(run, "wave", time=expected)
        assert run.time == pytest.approx(expected[-1] if terminal else 15)
    assert flows.integrate("hkm", (2, 3, 0), events=None).outcome == "optimal"


@pytest.mark.parametrize("run", [flows.integrate, flows.iterate])
@pytest.mark.parametrize(
    ("event", "message"),
    [
        (lambda t, p: p[2] > 0, "True or False"),
        (lambda t, p: None, "one real number"),
        (lambda t, p: p, "one real number"),
        (lambda x, y, u: u, "two arguments"),
        (events.primal_boundary, r"write primal_boundary\(\)"),
        ([events.leaves_H], r"write leaves_H\(\)"),
        ("gap", "functions"),
        (3, "functions"),
    ],
)
def test_slips_are_refused(run, event, message):
    with pytest.raises(InputError, match=message):
        run("hkm", START, events=event)


@pytest.mark.parametrize(
    "function",
    [
        lambda t, p: int(p[2] > 0),
        lambda t, p: max(p[2], 0),
        lambda t, p: max(-p[2], 0),
        lambda t, p: np.sign(p[2]),
    ],
)
def test_steps_and_plateaus_are_located(function):
    run = flows.integrate("hkm", START, events=function, clock="tau")
    assert_event(run, function, time=[np.arctanh(0.5) / 2], tol=1e-9)


def test_an_event_is_not_read_past_the_end_of_the_run_and_nan_is_told():
    run = flows.integrate("aho", START, events=lambda t, p: 1 + math.sqrt(p[0] * p[1] - 1 + 1e-9))
    assert run.outcome == "jammed"
    with pytest.warns(UserWarning, match="is NaN"):
        flows.integrate("hkm", START, events=lambda t, p: np.sqrt(p[2]) + 1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hkm", "aho", "nt"])
def test_events_at_the_ends_do_not_depend_on_rounding(name):
    generator = np.random.default_rng(0)
    for start in [(2, 3, 0), *example.sample_starts(8, seed=1) * [2, 2, 0.5]]:
        for i in range(3):
            run = flows.integrate(
                name, start, events=Event(lambda t, p, i=i, at=start: p[i] - at[i], terminal=True)
            )
            assert (run.time, run.events[0].time, run.limit.tolist()) == (0, 0, list(start))
        end = generator.uniform(0.001, 0.05)
        for clock, terminal in (("t", False), ("tau", True)):
            timer = Event(lambda t, p, end=end: t - end, terminal=terminal)
            run = flows.integrate(name, start, events=timer, t_end=end, clock=clock)
            assert [each.time for each in run.events] == [run.time] == [end]


def test_events_of_a_map(tmp_path):
    turn, plain = Event(lambda t, p: p[2], "turn"), flows.iterate("nt", START)
    run = flows.iterate("nt", START, events=[turn, Event(lambda t, p: t - 3, "late")])
    first = np.argmax(plain.points[:, 2] > 0)
    assert_event(run, turn, iteration=first, time=plain.t[first], count=1)
    assert_event(run, "late", iteration=np.argmax(plain.t > 3))
    assert_event_order(run, turn, "late", "gap")
    run.save(tmp_path / "run.json")
    for stored in (
        flows.load_run(tmp_path / "run.json"),
        flows.load_run(DATA / "format-2/steps.json"),
    ):
        assert_event(stored, turn, iteration=first)
    assert_event(flows.load_run(DATA / "format-1/steps.json"), "xy = 1")
    stopped = flows.iterate("nt", START, events=dataclasses.replace(turn, terminal=True))
    assert (stopped.iterations, stopped.reason) == (first, "stopped by the event 'turn'")
    assert (
        flows.iterate("nt", START, events=Event(lambda t, p: p[0] - 0.25, terminal=True)).iterations
        == 0
    )
    general = flows.iterate(
        "nt", PLACED, problem=PROBLEM, events=Event(lambda t, p: p.u[0], terminal=True)
    )
    assert general.iterations == first


def test_events_of_ensembles():
    starts, turn = [START, (2, 3, -0.5), (2, 3, 0.5)], Event(lambda t, p: p[2], "turn")
    ends = flows.integrate_many("aho", starts, events=iter([turn]))
    assert [[each.name for each in run] for run in ends.events] == [
        ["xy = 1"],
        ["turn", "gap"],
        ["gap"],
    ]
    assert_ends(ends, outcome=["jammed", "optimal", "optimal"], boundary=["primal", "", ""])
    with pytest.raises(AssertionError, match=r"starts\[1\]: 'turn' fired"):
        assert_no_event(ends, turn)
    maps = flows.iterate_many("nt", starts[:2], events=turn)
    assert_event(maps, turn, count=1)
    assert_ends(maps, outcome="optimal", limit=(1, 1, 1))


def test_assertions_can_fail():
    turn = Event(lambda t, p: p[2], "turn")
    run = flows.integrate("hkm", START, events=turn)
    assert_ends(run, limit=(1, 1, 1))
    for assertion in (
        lambda: assert_ends(run, limit=(1, 1.001, 1)),
        lambda: assert_ends(run, limit=(1, 1, 1), tol=1e-7),
        lambda: assert_ends(flows.iterate_many("hkm", [START]), outcome="optimal"),
        lambda: assert_event(run, turn, time=0.1),
        lambda: assert_event(run, turn, count=2),
        lambda: assert_event(run, "xy = 1"),
        lambda: assert_event_order(run, "gap", turn),
        lambda: assert_no_event(run, turn),
        lambda: assert_no_event(flows.integrate("hkm", START, events=turn, max_steps=1), turn),
    ):
        with pytest.raises(AssertionError):
            assertion()
    for assertion in (
        lambda: assert_no_event(run, "trun"),
        lambda: assert_no_event(run, events.primal_boundary(0.1)),
        lambda: assert_no_event(flows.iterate_many("hkm", [START]), "gap"),
        lambda: assert_event_order(run, turn),
        lambda: assert_ends(START, outcome="optimal"),
    ):
        with pytest.raises(InputError):
            assertion()


@pytest.mark.parametrize("run_of", [flows.integrate, flows.iterate])
def test_a_ready_made_event_need_not_stop_the_run(run_of):
    passing = [flows.events.gap_below(0.1, terminal=False)]
    passing += [flows.events.dual_upper(0.01, terminal=False)]
    run = run_of("nt", (2, 3, 0), events=passing)
    stopped = run_of("nt", (2, 3, 0), events=flows.events.gap_below(0.1))
    assert (run.outcome, stopped.outcome) == ("optimal", "undecided")
    assert [each.name for each in run.events] == ["gap", "u = +1", "gap"]
    assert run.events[0].time == pytest.approx(stopped.t[-1])
