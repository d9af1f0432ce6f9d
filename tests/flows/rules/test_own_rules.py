"""A user's rule gets all that a built-in one does, and a bad one gets a clear error."""

import dataclasses
import functools
import math

import mpmath
import numpy as np
import pytest
from oracles import START
from own_rules import long_step, mehrotra

import flows
from flows import InputError, example
from flows.rules import LongStep, Sdpb
from flows.testing import assert_ends, assert_event

PROBLEM, OPTIMUM, INTERIOR = flows.random_problem(4, 3, seed=5)
INFEASIBLE = 10 * np.eye(4), np.zeros(3), 10 * np.eye(4)
QUARTER = flows.Direction.from_scaling(lambda X, Z: flows.matrix_power(Z, 0.25))


@pytest.mark.parametrize("start", [None, INFEASIBLE])
@pytest.mark.parametrize("direction", ["hkm", "mt", "aho", "nt", "mt-primal", "hkm-dual", QUARTER])
def test_a_rule_works_with_every_direction(direction, start):
    run = flows.iterate(direction, start, problem=PROBLEM, rule=mehrotra)
    assert run.outcome == "optimal"
    assert run.objective == pytest.approx(PROBLEM.objective(OPTIMUM), abs=1e-5)
    assert_ends(flows.iterate(direction, (2, 3, 0), rule=mehrotra), limit=(1, 1, 1))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_the_fast_route_on_the_example_takes_the_rules_steps(seed):
    generator = np.random.default_rng(seed)
    direction = generator.choice(["hkm", "aho", "nt", "hkm-dual"])
    rule = LongStep(generator.uniform(0.7, 0.99), generator.choice([0, 0, 0.2]), seed % 3 == 2)
    [start] = example.sample_starts(1, seed=seed)
    fast = flows.iterate(direction, start, rule=rule)
    plain = flows.iterate(direction, start, rule=lambda now: rule(now))
    assert (plain.outcome, plain.faces) == (fast.outcome, fast.faces)
    assert plain.limit == pytest.approx(fast.limit, rel=1e-5)
    assert plain.history.keys() == fast.history.keys()
    for name in ("gap", "primal_step", "dual_step", "log_primal_slack", "log_upper_slack"):
        assert plain.history[name][:4] == pytest.approx(fast.history[name][:4], rel=1e-7)


@pytest.mark.slow
def test_a_rule_gets_the_jam_rule_more_digits_and_events():
    primal = flows.events.Event(lambda t, p: p[0] * p[1] - 1, terminal=True)
    level = flows.events.primal_boundary(1e-20, terminal=False)
    run = flows.iterate("hkm", START, rule=long_step, events=[primal, level])
    limit = (0.28710642777676, 3.4830289511232, -0.43838391610119)
    assert_ends(run, boundary="xy = 1", limit=limit, tol=1e-11)
    assert run.digits == 60
    assert_event(run, primal, iteration=run.iterations)
    assert_event(run, level, iteration=np.argmax(run.log_slacks[:, 0] < math.log(1e-20)))
    run = flows.iterate("nt", problem=example.nt_jam(), rule=long_step)
    assert (run.outcome, run.gap[-1]) == ("jammed", pytest.approx(0.0079004345715, abs=1e-12))


def test_what_a_rule_sees_is_what_the_matrices_say():
    A = np.array([each.toarray() for each in PROBLEM.A])
    C, seen = PROBLEM.C.toarray(), []

    def probe(now):
        X, u, Z = now.point.X, now.point.u, now.point.Z
        primal_residual = PROBLEM.b - np.tensordot(A, X)
        dual_residual = C - Z - np.tensordot(u, A, 1)
        assert (now.gap, now.mu) == pytest.approx((np.vdot(X, Z), np.vdot(X, Z) / 4))
        assert now.centrality == pytest.approx(min(np.linalg.eigvals(X @ Z).real) / now.mu)
        assert now.primal_residual == pytest.approx(abs(primal_residual).max())
        assert now.dual_residual == pytest.approx(abs(dual_residual).max())
        assert (now.start.gap, now.number) == (400, len(seen))
        assert now.last == (seen[-1] if seen else None)

        predictor = now.newton()
        move = now.newton(0.3, predictor, weight=0.5, residual_share=0.8)
        dX, du, dZ = move.dX, move.du, move.dZ
        target = 0.3 * now.mu * np.eye(4) - X @ Z - X @ dZ - 0.5 * predictor.dX @ predictor.dZ
        hkm = target @ np.linalg.inv(Z)
        assert dX == pytest.approx((hkm + hkm.T) / 2)
        assert np.tensordot(A, dX) == pytest.approx(0.8 * primal_residual)
        assert dZ + np.tensordot(du, A, 1) == pytest.approx(0.8 * dual_residual)
        assert move.objective_changes == pytest.approx((np.vdot(C, dX), PROBLEM.b @ du))
        assert np.linalg.eigvalsh(X + move.alpha_primal * dX)[0] == pytest.approx(0, abs=1e-12)
        assert np.linalg.eigvalsh(Z + move.alpha_dual * dZ)[0] == pytest.approx(0, abs=1e-12)

        primal, dual = 0.5 * move.alpha, 0.3 * move.alpha
        product = (X + primal * dX) @ (Z + dual * dZ)
        assert move.gap_after(primal, dual) == pytest.approx(np.trace(product))
        least = min(np.linalg.eigvals(product).real)
        assert move.centrality_after(primal, dual) == pytest.approx(4 * least / np.trace(product))
        assert move.centrality_after(move.alpha_primal, 0) == 0
        seen.append((0.3, primal, dual, now.mu))
        return move, primal, dual

    run = flows.iterate("hkm", INFEASIBLE, problem=PROBLEM, rule=probe, max_iterations=3)
    assert run.history["dual_step"][:3].tolist() == [dual for _, _, dual, _ in seen]


def test_steps_far_below_float64_shrink_a_slack_exactly():
    problem = flows.Problem([np.array([1.0, 2])], [[np.ones(2)]], [1])
    start = [np.array([1e-120, 1])], [0], [np.array([1e-120, 2])]
    steps = []

    def watched(now):
        move, primal, dual = Sdpb()(now)
        steps.append(primal)
        return move, primal, dual

    run = flows.iterate("hkm", start, problem=problem, rule=watched, digits=600)
    assert run.outcome == "jammed"
    assert 0 < steps[-1] < mpmath.mpf("1e-400")
    assert np.diff(run.log_slacks, axis=0) == pytest.approx(math.log(0.3), rel=1e-12)


def test_options_are_passed_to_a_function_and_recorded(tmp_path):
    run = flows.iterate("hkm", START, rule=long_step, step_fraction=0.5, centering=0.2)
    built_in = flows.iterate("hkm", START, step_fraction=0.5, centering=0.2)
    assert run.gap == pytest.approx(built_in.gap, rel=1e-5)
    run.save(tmp_path / "run.json")
    settings = flows.load_run(tmp_path / "run.json").settings
    assert settings["rule"] == "long_step"
    assert settings["rule_parameters"] == {"step_fraction": 0.5, "centering": 0.2}

    @dataclasses.dataclass(frozen=True)
    class Timid:
        step_fraction: float = 0.1

        def __call__(self, now):
            return long_step(now, self.step_fraction)

    for rule in (Timid(0.25), functools.partial(long_step, step_fraction=0.25)):
        run = flows.iterate("nt", START, like=rule, max_iterations=1)
        assert run.settings["rule_parameters"]["step_fraction"] == 0.25


def with_lengths(lengths):
    def bad(now):
        move, primal, dual = long_step(now, 0.5)
        return move, *(lengths(move) if now.number == 2 else (primal, dual))

    return bad


@pytest.mark.parametrize("digits", [None, 40])
@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (
            with_lengths(lambda move: (1.01 * move.alpha_primal, 0)),
            "primal step .* leaves the cone",
        ),
        (with_lengths(lambda move: (0, move.alpha_dual)), "dual step .* leaves the cone"),
        (with_lengths(lambda move: (-0.1, 0.1)), "negative primal step"),
        (with_lengths(lambda move: (0.1, math.nan)), "dual step that is NaN"),
        (with_lengths(lambda move: (math.inf, 0.1)), "infinite primal step"),
        (with_lengths(lambda move: ("long", 0.1)), "'long' as its primal step"),
        (with_lengths(lambda move: (0.1,)), r"must return \(move, primal step, dual step\)"),
    ],
)
def test_a_bad_step_is_refused_with_its_iteration(rule, message, digits):
    with pytest.raises(InputError, match=f"at iteration 2, the step rule bad returns .*{message}"):
        flows.iterate("nt", problem=PROBLEM, rule=rule, digits=digits)


def test_other_slips_are_refused():
    kept = []

    def stale(now):
        kept.append(now.newton())
        return kept[0], 0.01, 0.01

    for options, message in [
        ({"rule": stale}, "at iteration 1, .* returns a move from an earlier iterate, number 0"),
        ({"rule": lambda now: now.newton(corrects=kept[0])}, "correct a move from an earlier"),
        ({"rule": lambda now: None}, "at iteration 0, .* returns None"),
        ({"rule": lambda now: now.newton(math.nan)}, "centering nan"),
        ({"rule": lambda now: now.newton(weight=2)}, "no move to correct"),
        ({"rule": Sdpb}, r"write Sdpb\(\)"),
        ({"rule": lambda x, y, u: x}, "function of the present iterate"),
        ({"rule": mehrotra, "step_fraction": 0.5}, "mehrotra has no step_fraction"),
        ({"rule": mehrotra, "centering": 0.5}, "mehrotra has no centering"),
        ({"rule": mehrotra, "like": "csdp"}, "only one of them"),
    ]:
        with pytest.raises(InputError, match=message):
            flows.iterate("nt", START, **options)
    with pytest.raises(InputError, match="Sdpb's step_fraction"):
        Sdpb(step_fraction=1.5)


@pytest.mark.parametrize("kind", [ZeroDivisionError, ValueError, KeyError, np.linalg.LinAlgError])
def test_an_exception_of_the_rules_own_reaches_the_user(kind):
    def failing(now):
        raise kind("mine")

    with pytest.raises(kind, match="mine") as caught:
        flows.iterate("nt", START, rule=failing)
    assert caught.value.__notes__ == ["in the step rule failing, at iteration 0"]


def test_a_rule_that_takes_only_floats_is_undecided_where_they_give_out():
    def in_floats(now):
        np.linalg.eigvalsh(now.newton().dX)
        return long_step(now)

    run = flows.iterate("hkm", START, rule=in_floats)
    assert (run.outcome, run.digits) == ("undecided", None)
    assert "the step rule in_floats takes floats only" in run.reason


@pytest.mark.slow
@pytest.mark.parametrize("start", [START, (1, 1 + 1e-12, -0.5)])
@pytest.mark.parametrize(
    "share",
    [lambda k: 0.5 ** (k + 1), lambda k: 0.2 * 0.9**k, lambda k: 0, lambda k: (k + 2) ** -2],
)
def test_steps_that_merely_shrink_stop_inside(start, share):
    run = flows.iterate("hkm", start, rule=lambda now: long_step(now, share(now.number)))
    assert run.outcome == "undecided"
    assert "stopped inside" in run.reason


def test_ensembles_take_a_rule():
    starts = example.sample_starts(14, seed=2)
    for rule in (mehrotra, LongStep(0.6, 0.1)):
        ends = flows.iterate_many("hkm", starts, rule=rule)
        singles = [flows.iterate("hkm", start, rule=rule).iterations for start in starts]
        assert_ends(ends, outcome="optimal", iterations=singles)
