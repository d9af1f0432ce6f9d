"""A user's method may free itself from a jam, long after the jam rule has fired."""

import numpy as np
import pytest
from oracles import START, printed_hkm
from own_rules import careful, safeguarded

import flows

PROBLEM = flows.Problem(np.diag([1.0, 2]), [np.eye(2)], [1])
CORNER = np.diag([0.1, 1]), [0], np.diag([0.1, 2])


def from_the_corner(rule, **options):
    return flows.iterate("hkm", CORNER, problem=PROBLEM, rule=rule, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "sets_in",
    [
        lambda now: now.number >= 20,
        lambda now: now.number >= 100,
        lambda now: now.number % 20 == 19,
        lambda now: now.last and now.last.primal < 1e-60,
        lambda now: now.last and now.last.dual < 1e-100,
    ],
)
def test_a_rule_whose_safeguard_frees_it_converges(sets_in):
    run = from_the_corner(safeguarded(sets_in))
    assert (run.outcome, run.objective) == ("optimal", pytest.approx(1, abs=1e-6))


def test_a_jam_that_lasts_ends_where_it_was_seen_and_says_how_far_it_was_followed(tmp_path):
    run = from_the_corner(careful)
    assert (run.outcome, run.iterations, run.digits) == ("jammed", 10, 200)
    assert "iteration 101" in run.reason
    run.save(tmp_path / "run.json")
    assert flows.load_run(tmp_path / "run.json").summary() == run.summary()


def test_a_jam_is_followed_only_as_far_as_the_limits_allow():
    late = safeguarded(lambda now: now.number >= 90)
    run = from_the_corner(late, max_iterations=50)
    assert (run.outcome, run.iterations) == ("jammed", 10)
    assert "iteration 50" in run.reason
    assert from_the_corner(late, max_iterations=92).outcome == "undecided"


def test_a_mistake_in_a_safeguard_reaches_its_author():
    with pytest.raises(KeyError, match="threshold"):
        from_the_corner(safeguarded(lambda now: now.number >= 20 and {}["threshold"]))


def test_a_subclass_of_a_built_in_rule_is_followed_too():
    class Guarded(flows.rules.Sdpb):
        def __call__(self, now):
            rule = flows.rules.Sdpb(corrector=now.number < 60)
            return rule(now)

    assert from_the_corner("sdpb").outcome == "jammed"
    assert from_the_corner(Guarded()).outcome == "optimal"


def guarded_hkm(x, y, u):
    """HKM, until a slack below 1e-15 turns it straight towards the optimum."""
    share = 1 * (x * y - 1 < 1e-15)
    changes = zip(printed_hkm(x, y, u), (x, y, u), strict=True)
    return tuple((1 - share) * change + share * (1 - z) for change, z in changes)


@pytest.mark.slow
def test_a_directions_safeguard_is_seen_by_single_runs_and_by_ensembles():
    starts = np.array(START) + np.outer(np.arange(12), [0, 1e-3, 0])
    assert set(flows.iterate_many(printed_hkm, starts).outcome) == {"jammed"}
    singles = [flows.iterate(guarded_hkm, start, max_iterations=100) for start in starts[:3]]
    assert max(run.gap[-1] for run in singles) < 0.1  # the jam is at the gap 4.6
    ends = flows.iterate_many(guarded_hkm, starts, max_iterations=100)
    assert ends.gap[:3].tolist() == [run.gap[-1] for run in singles]
