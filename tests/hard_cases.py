"""Seeded cases on which a verdict is easily wrong: safeguards, hot starts and bad scales."""

from typing import NamedTuple

import numpy as np
from own_rules import careful, mehrotra, safeguarded

import flows


class Case(NamedTuple):
    C: np.ndarray
    A: np.ndarray
    b: np.ndarray
    start: tuple
    rule: object

    def run(self, **options):
        problem = flows.Problem(self.C, list(self.A), self.b)
        start = self.start
        return flows.iterate("hkm", start, problem=problem, **{"rule": self.rule} | options)


def _definite(generator, n, is_linear):
    L = np.eye(n) + np.tril(generator.integers(-1, 2, (n, n)), -1) * (not is_linear)
    return L * generator.integers(1, 6, n) @ L.T


def _well_posed(generator, n, m, is_linear):
    """Draw C, A and b, with a strictly feasible X, u and Z."""
    A = np.zeros((m, n, n))
    while np.linalg.matrix_rank(A.reshape(m, -1)) < m or not abs(A).sum(axis=(0, 1)).all():
        drawn = generator.integers(-2, 3, (m, n, n)).astype(float)
        A = drawn * np.eye(n) if is_linear else np.triu(drawn) + np.triu(drawn, 1).mT
    X, Z = (_definite(generator, n, is_linear) for _ in range(2))
    u = generator.integers(-1, 2, m).astype(float)
    return Z + np.tensordot(u, A, 1), A, np.tensordot(A, X), (X, u, Z)


def with_safeguard(seed):
    """Start in a corner, where `careful` jams, with a safeguard that may or may not set in."""
    generator = np.random.default_rng([1, seed])
    C, A, b, (X, u, Z) = _well_posed(generator, 3, 2, is_linear=seed % 2)
    of_X, of_Z = ([10 ** -generator.uniform(1, 3), 1, 1] for _ in range(2))
    start = X * np.outer(of_X, of_X), u, Z * np.outer(of_Z, of_Z)
    count, depth = generator.integers(8, 100), 10 ** -generator.uniform(15, 100)
    tests = [
        lambda now: now.number >= count,
        lambda now: now.number % count == count - 1,
        lambda now: now.last and now.last.primal < depth,
        lambda now: now.last and now.last.dual < depth,
        lambda now: False,
    ]
    return Case(C, A, b, start, safeguarded(tests[seed % 5]))


def hot(seed):
    """Start from a nearly complementary pair, as the solution of another problem is."""
    generator = np.random.default_rng([2, seed])
    n = 3 + seed % 2
    C, A, b, (X, u, Z) = _well_posed(generator, n, n, is_linear=False)
    if seed % 4 < 2:  # a neighbour with the same constraints, so that X is nearly feasible
        other = _definite(generator, n, False) + np.tensordot(u, A, 1)
        tolerance = 10 ** -generator.uniform(5, 10)
        options = {"problem": flows.Problem(other, list(A), b), "gap_tol": tolerance}
        solved = flows.iterate("hkm", rule="sdpa", **options).limit
        X, u, Z = solved.X, solved.u, solved.Z
    else:
        Q, _ = np.linalg.qr(generator.normal(size=(n, n)))
        mu, values = 10 ** -generator.uniform(4, 11), generator.uniform(0.5, 5, n)
        values = np.where(np.arange(n) < generator.integers(1, n), values, mu / values)
        X, Z = Q * values @ Q.T, Q * (mu / values) @ Q.T
    start = (X + X.T) / 2, u, (Z + Z.T) / 2
    uncorrected = safeguarded(lambda now: True)
    return Case(C, A, b, start, [careful, mehrotra, careful, uncorrected, mehrotra][seed % 5])


def badly_scaled(seed, fault=None):
    """Join two problems in very different units. `fault` makes a side of the first infeasible."""
    generator = np.random.default_rng([3, seed])
    C, A, b, _ = _well_posed(generator, 3, 2, is_linear=seed % 2)
    if fault == "primal":  # a definite matrix cannot have a negative product with X
        A[0], b[0] = _definite(generator, 3, seed % 2), -1
    if fault == "dual":  # X may run off along I, which lowers the objective
        A[:, 2, 2] -= np.trace(A, axis1=1, axis2=2)
        b = np.tensordot(A, _definite(generator, 3, seed % 2))
        C[2, 2] -= np.trace(C) + 1
    primal, dual, other_primal, other_dual = 10.0 ** generator.integers(
        [-9, -9, 0, 0], [1, 1, 10, 10]
    )
    rows = 10.0 ** generator.integers(-3, 4, 3)
    C, A = np.pad(C * dual, (0, 1)), np.pad(A, (0, 1))
    C[3, 3], A[2, 3, 3] = other_dual, 1
    b = np.append(b * primal, other_primal)
    start = 10 * other_primal * np.eye(4), np.zeros(3), 10 * other_dual * np.eye(4)
    return Case(C, A * rows[:, None, None], b * rows, start, mehrotra)
