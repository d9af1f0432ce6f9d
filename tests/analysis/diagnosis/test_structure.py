import itertools
import os
from pathlib import Path

import numpy as np
import pytest
from known_problems import KNOWN, SWAP, direct_sum, disguised, structure_of, unit
from sampling import quick_every

import flows


def assert_known(problem, primal, dual):
    structure = structure_of(problem)
    assert (structure.primal.known, structure.dual.known) == ((*primal, True), (*dual, True))


@pytest.mark.parametrize("name", KNOWN)
def test_problems_that_are_known_by_hand(name):
    known = KNOWN[name]
    assert_known(known.problem(), known.primal, known.dual)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(4), *(seed for seed in range(4, 28))])
def test_the_truth_survives_a_change_of_basis_of_order_and_of_units(seed):
    generator = np.random.default_rng(seed)
    pairs = list(itertools.combinations(KNOWN.values(), 2))
    known = disguised(direct_sum(*pairs[seed * 9 % len(pairs)]), generator)
    assert_known(known.problem(), known.primal, known.dual)


def test_an_irrational_value_has_only_right_digits():
    structure = structure_of(flows.Problem(np.diag([1, 2]), [SWAP], [2]))
    assert structure.primal.known == (
        "attained",
        pytest.approx(2 * np.sqrt(2), rel=1e-15),
        True,
        True,
    )


def test_attainment_at_an_irrational_value_is_left_open():
    irrational = KNOWN["regular"]._replace(C=np.diag([1, 2]))
    structure = structure_of(direct_sum(irrational, KNOWN["X runs off"]).problem())
    assert structure.primal.known == ("undecided", pytest.approx(2 * np.sqrt(2)), True, False)
    assert "no fraction" in structure.primal.stopped
    assert structure.dual.known.status == "attained"


def test_short_decimals_are_meant_exactly():
    # X₁₂ = 0.3 with the diagonal (0.1, 0.9) is singular, but not as float64 rounds those.
    A = [unit(2, 0, 0), unit(2, 1, 1), SWAP]
    structure = structure_of(flows.Problem(np.eye(2), A, [0.1, 0.9, 0.6]))
    assert structure.primal.known == ("attained", 1, False, True)


@pytest.mark.slow
@pytest.mark.parametrize("angle", quick_every(6, np.linspace(0.1, 1.4, 6)))
def test_no_verdict_turns_on_the_rounding_of_the_data(angle):
    c, s = np.cos(angle), np.sin(angle)
    A = [unit(2, 0, 0), unit(2, 1, 1), SWAP]
    structure = structure_of(flows.Problem(np.eye(2), A, [c * c, s * s, 2 * c * s]))
    assert structure.primal.known == ("attained", pytest.approx(1, rel=1e-14), False, False)
    assert structure.borderline
    # The same point, given through sums, in which no singular matrix is to be seen.
    mixed = [np.eye(2), np.diag([1, -1]), SWAP + unit(2, 0, 0)]
    hidden = structure_of(flows.Problem(np.eye(2), mixed, [1, c * c - s * s, 2 * c * s + c * c]))
    assert hidden.primal.known == ("undecided", None, None, False)
    assert "rounded" in hidden.primal.stopped
    assert hidden.nearby.primal.known == ("attained", pytest.approx(1, rel=1e-11), False, False)
    clearly = structure_of(flows.Problem(np.eye(2), A, [c * c, s * s, 3 * c * s]))
    assert clearly.primal.known == ("infeasible", None, False, True)


def test_a_diagonal_block_has_its_own_rank():
    C = [np.eye(2), np.ones(3)]
    A = [[np.zeros((2, 2)), np.array([1, 0, 2])], [np.eye(2), np.array([0, 1, 0])]]
    face = structure_of(flows.Problem(C, A, [0, 1])).primal.face
    assert face.constraints == [0]
    assert [(cone.label, cone.rank) for cone in face.confined] == [("block 2", 1)]


def test_too_little_work_gives_no_guess():
    problem = disguised(KNOWN["gap"], np.random.default_rng(0)).problem()
    for work in (1e-5, 3e-3, 3e-2):
        side = structure_of(problem, work).primal
        assert (side.known.status, side.known.exact) == ("undecided", False)
        assert side.stopped


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "primal"),
    [
        ("unboundDim1R3", ("attained", 0, False, True)),
        ("unboundDim1R7", ("attained", 0, False, True)),
        ("CompactDim2R2", ("infeasible", None, False, True)),
        ("CompactDim2R5", ("infeasible", None, False, True)),
    ],
)
def test_the_families_of_waki_nakata_and_muramatsu(name, primal):
    if "ILL_POSED_DIR" not in os.environ:
        pytest.skip("set ILL_POSED_DIR to a folder with these problems as .dat-s files")
    problem = flows.read_sdpa(Path(os.environ["ILL_POSED_DIR"], f"{name}.dat-s"))
    assert structure_of(problem).primal.known == primal


def test_whatever_a_larger_budget_would_decide_names_the_budget():
    problem = disguised(KNOWN["Z runs off"], np.random.default_rng(0)).problem()
    reasons = set()
    for seconds in np.geomspace(1e-3, 25, 12):
        structure = structure_of(problem, seconds)
        reasons |= {structure.primal.stopped, structure.dual.stopped} - {None}
    assert structure.primal.known.exact
    assert reasons
    assert all("--budget" in reason for reason in reasons)
