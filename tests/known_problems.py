"""Small problems whose two sides are known by hand, their direct sums, and disguises for them."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

import flows
from analysis._diagnosis.budget import Budget
from analysis._diagnosis.pipeline import find_structure
from analysis._diagnosis.subject import subject_of

SWAP = [[0, 1], [1, 0]]


class Known(NamedTuple):
    C: list
    A: list
    b: list
    primal: tuple
    dual: tuple
    """Status, value and interior."""

    def problem(self):
        return flows.Problem(np.array(self.C), list(map(np.array, self.A)), self.b)


def structure_of(problem, seconds_of_work=25):
    _, structure = find_structure(subject_of(problem), Budget(seconds_of_work))
    return structure


def unit(n, i, j):
    matrix = np.zeros((n, n), int)
    matrix[i, j] = matrix[j, i] = 1
    return matrix


INFEASIBLE = ("infeasible", None, False)
KNOWN = {
    # The paper's example.
    "regular": Known(np.eye(2), [SWAP], [2], ("attained", 2, True), ("attained", 2, True)),
    # Minimise x subject to xy ≥ 1. Z = [[1, −u], [−u, 0]] needs u = 0.
    "X runs off": Known(
        unit(2, 0, 0), [SWAP], [2], ("unattained", 0, True), ("attained", 0, False)
    ),
    # X₁₁ = 0 and X₂₂ = 1. The dual maximises u₂ subject to u₁u₂ ≥ 1 with both negative.
    "Z runs off": Known(
        SWAP,
        [unit(2, 0, 0), unit(2, 1, 1)],
        [0, 1],
        ("attained", 0, False),
        ("unattained", 0, True),
    ),
    # X₁₁ = 0 makes X₃₃ = 1. Z₂₂ = 0 makes u₂ = 0.
    "gap": Known(
        unit(3, 2, 2),
        [unit(3, 0, 0), unit(3, 0, 1) + unit(3, 2, 2)],
        [0, 1],
        ("attained", 1, False),
        ("attained", 0, False),
    ),
    # X₁₁ = 0 and X₁₂ = 1. The dual has u₂ = t and u₁ = −t² for any t.
    "weakly infeasible": Known(
        np.eye(2), [unit(2, 0, 0), SWAP], [0, 2], INFEASIBLE, ("unbounded", None, True)
    ),
    "infeasible": Known(np.eye(2), [np.eye(2)], [-1], INFEASIBLE, ("unbounded", None, True)),
    # Minimise −2X₁₂ subject to X₁₁ = 1, along a parabola.
    "unbounded": Known(
        -np.array(SWAP), [unit(2, 0, 0)], [1], ("unbounded", None, True), INFEASIBLE
    ),
    # X₁₁ = 0, and then X₂₂ = −2X₁₃ = 0, and X₃₃ = 1.
    "two rounds": Known(
        np.eye(3),
        [unit(3, 0, 0), unit(3, 1, 1) + unit(3, 0, 2), unit(3, 2, 2)],
        [0, 0, 1],
        ("attained", 1, False),
        ("attained", 1, True),
    ),
}


def _side_of_sum(first, second):
    order = ["attained", "unattained", "unbounded", "infeasible"]
    status = max(first[0], second[0], key=order.index)
    value = first[1] + second[1] if order.index(status) < 2 else None
    return status, value, first[2] and second[2]


def direct_sum(first, second):
    zeros = [np.zeros_like(each.C) for each in (first, second)]
    A = [block_diag(each, zeros[1]) for each in first.A]
    A += [block_diag(zeros[0], each) for each in second.A]
    return Known(
        block_diag(first.C, second.C),
        A,
        [*first.b, *second.b],
        _side_of_sum(first.primal, second.primal),
        _side_of_sum(first.dual, second.dual),
    )


def _unimodular(n, generator):
    lower = np.tril(generator.integers(-1, 2, (n, n)), -1) + np.eye(n)
    upper = np.triu(generator.integers(-1, 2, (n, n)), 1) + np.eye(n)
    return (lower @ upper)[generator.permutation(n)]


def disguised(known, generator):
    """In another integer basis, with the constraints mixed, reordered and in other units."""
    T = _unimodular(len(known.C), generator)
    mixing = _unimodular(len(known.b), generator)
    mixing *= 10.0 ** generator.integers(0, 4, (len(known.b), 1))
    A = np.tensordot(mixing, [T.T @ each @ T for each in known.A], 1)
    return known._replace(C=T.T @ known.C @ T, A=list(A), b=mixing @ known.b)
