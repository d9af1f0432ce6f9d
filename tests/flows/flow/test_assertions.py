"""An assertion passes only on an event that the run watched, level included."""

import json
import pickle

import numpy as np
import pytest
from oracles import DATA

import flows
from flows import InputError, integrate, integrate_many, iterate
from flows import events as E
from flows.events import Event
from flows.testing import assert_event, assert_event_order, assert_no_event

S = (0.4, 2.9, -0.85)
PROBLEM = flows.example.problem()


def u_at(level):
    return lambda t, p: p[2] - level


def as_it_is(run, path):
    return run


def pickled(run, path):
    return pickle.loads(pickle.dumps(run))


def stored(run, path):
    run.save(path)
    return flows.load_run(path)


def stored_with_names_alone(run, path):
    run.save(path)
    content = json.loads(path.read_text())
    content.pop("searched", None)
    path.write_text(json.dumps(content))
    return flows.load_run(path)


@pytest.fixture(params=[as_it_is, pickled, stored, stored_with_names_alone])
def kept(request, tmp_path):
    return lambda run: request.param(run, tmp_path / "run.json")


UNWATCHED = [
    (lambda: iterate("hkm", S, events=E.gap_below(4.9)), E.gap_below(1e-3)),
    (lambda: integrate("nt", S, events=E.gap_below(4)), E.gap_below(1e-8)),
    (lambda: integrate("nt", S, gap_tol=1e-3), E.gap_below(1e-30)),
    (lambda: integrate("nt", S, gap_tol=1e-3, events=E.gap_below(1e-30)), E.gap_below(1e-30)),
    (lambda: integrate("nt", problem=PROBLEM), E.gap_below()),
    (lambda: integrate("hkm", S), E.primal_boundary(1e-11)),
    (lambda: integrate("hkm", S, boundary_tol=1e-3), E.primal_boundary()),
    (lambda: integrate("nt", S, events=lambda t, p: p[2]), lambda t, p: p[2] - 5),
    (lambda: integrate("nt", S, events=u_at(0)), u_at(7)),
    (lambda: integrate("nt", S, events=u_at(0)), u_at(1e-3)),
    (lambda: integrate("nt", S, events=u_at(7)), u_at(0)),
    (lambda: iterate("nt", S, events=u_at(0)), u_at(7)),
    (lambda: integrate("nt", S, events=Event(u_at(0), direction=-1)), Event(u_at(0))),
    (lambda: integrate("nt", S, events=Event(u_at(0), "gap")), E.gap_below(1e-3)),
]


@pytest.mark.slow
@pytest.mark.parametrize(("make", "asked"), UNWATCHED)
def test_an_event_that_was_not_watched_is_refused(make, asked, kept):
    run = kept(make())
    for assertion in (assert_event, assert_no_event):
        with pytest.raises(InputError, match=r"pass it in events=|lower \w+_tol to watch"):
            assertion(run, asked)


def test_a_watched_level_is_not_taken_for_the_boundary(kept):
    run = kept(integrate("nt", S, events=E.primal_boundary(1e-3)))
    assert_event(run, E.primal_boundary(1e-3), time=run.time)
    with pytest.raises(AssertionError, match="fired 0 times"):
        assert_event(run, E.primal_boundary())


def test_true_assertions_pass(kept):
    turn = Event(u_at(0), "turn")
    for run in (integrate("nt", S, events=turn), iterate("nt", S, events=turn)):
        time, run = run.events[0].time, kept(run)
        for asked in (turn, "turn", Event(lambda t, p: p[2], "turn")):
            assert_event(run, asked, time=time, count=1)
        assert_event_order(run, turn, E.gap_below())
        assert_no_event(run, E.primal_boundary())
        assert_no_event(run, E.dual_boundary())
    assert_event(kept(integrate("aho", S)), E.primal_boundary(), count=1)
    assert_no_event(kept(integrate("aho", S)), E.gap_below(1e-30))
    assert_no_event(kept(integrate("nt", S, events=u_at(7))), u_at(7))
    assert_event(kept(integrate("hkm", S, boundary_tol=1e-3)), E.primal_boundary(1e-3))


def test_events_of_a_problem(kept):
    late = Event(lambda t, p: p.gap - 1e-2, "late")
    for move in (integrate, iterate):
        run = kept(move("nt", problem=PROBLEM, events=late))
        assert_event(run, late, count=1)
        with pytest.raises(InputError, match="did not watch"):
            assert_event(run, Event(lambda t, p: p.gap - 1e-5, "late"))


def test_events_of_one_name_are_told_apart():
    first, second = u_at(0), u_at(0.5)
    levels = [Event(E.gap_below(level), "gap") for level in (1, 1e-3)]
    run = integrate("nt", S, events=[second, first, *levels])
    assert_event_order(run, first, second, E.gap_below())
    for event, gap in zip(levels, (1, 1e-3), strict=True):
        assert_event(run, event, time=np.log(5 / gap), count=1)
    with pytest.raises(InputError, match="several events"):
        assert_event(run, "<lambda>")


def test_a_level_that_was_not_reached_is_not_reported():
    run = integrate("nt", S, gap_tol=1e-3, events=Event(E.gap_below(1e-30), "tiny"))
    assert [each.name for each in run.events] == ["gap"]


def test_an_event_that_was_nan_may_have_fired():
    def blind(t, p):
        return np.nan if abs(p[2]) < 0.3 else p[2]

    with pytest.warns(UserWarning, match="is NaN"):
        run = integrate("nt", S, events=blind)
    with pytest.raises(AssertionError, match="unseen"):
        assert_no_event(run, blind)


def test_ends():
    ends = integrate_many("nt", [S, (2, 3, -0.5)], events=u_at(0))
    for each in (ends, pickled(ends, None)):
        assert_event(each, u_at(0), count=1)
        assert_event(each, E.gap_below())
        for asked in (u_at(0.5), E.gap_below(1e-3)):
            with pytest.raises(InputError, match="did not watch"):
                assert_event(each, asked)


def test_a_file_of_an_earlier_release():
    run = flows.load_run(DATA / "format-2/steps.json")
    assert_event(run, Event(u_at(0), "turn"))
    with pytest.raises(InputError, match="did not watch"):
        assert_event(run, Event(u_at(7), "turn"))


def test_a_limit_on_a_problem_may_be_a_point():
    problem, optimum, interior = flows.random_problem(3, 3, seed=2)
    run = integrate("nt", problem=problem)
    flows.testing.assert_ends(run, limit=optimum, tol=1e-3)
    flows.testing.assert_ends(run, limit=run.limit)
    for wrong in (interior, problem.point(optimum.X, optimum.u + 0.1)):
        with pytest.raises(AssertionError):
            flows.testing.assert_ends(run, limit=wrong)
