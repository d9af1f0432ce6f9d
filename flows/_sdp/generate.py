"""Random problems whose optimum is known."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flows._core.checks import check_count, check_seed
from flows._core.errors import InputError
from flows._numbers.arrays import symmetric
from flows._sdp.layout import check_size
from flows._sdp.points import Point
from flows._sdp.problem import Problem


class Generated(NamedTuple):
    problem: Problem
    optimum: Point
    interior: Point
    """A strictly feasible point, not in general a central one."""


def random_problem(n: int, m: int, *, rank: int | None = None, seed: int = 0) -> Generated:
    """Generate a dense, strictly feasible problem of order n, with m constraints.

    It has a strictly complementary optimum, whose X has the rank r = `rank`.

    The optimum is unique, for almost every seed, when r(r + 1)/2 ≤ m ≤ r(r + 1)/2 + r(n − r). The
    default rank is the largest that the first inequality allows.

    Returns:
        A named tuple of the `problem`, its `optimum`, and an `interior` point that is feasible.

    Examples:
        >>> import flows
        >>> problem, optimum, interior = flows.random_problem(4, 3, seed=1)
        >>> problem.n, problem.m, abs(optimum.gap) < 1e-12
        (4, 3, True)
    """
    n = check_count("n", n, 2)
    m = check_count("m", m, 1, n * (n + 1) // 2 - 1)
    check_size(m, [n])
    if m * n * n > 2e7:
        raise InputError(f"a dense problem is limited to m·n² <= 2e7, but it is {m * n * n:,}")
    if rank is None:
        rank = min(int((np.sqrt(8 * m + 1) - 1) / 2), n - 1)
    rank = check_count("rank", rank, 1, n - 1)
    generator = np.random.default_rng(check_seed(seed))
    basis = np.linalg.qr(generator.normal(size=(n, n))).Q
    in_range = np.arange(n) < rank
    values, added = generator.uniform(1, 2, size=(2, n))
    # X + step and Z + A₁ are definite. The first is feasible: every Aᵢ is orthogonal to step.
    step = np.where(in_range, -0.5 * values, added)
    first = np.where(in_range, 1.0, 0.0)
    first += ~in_range * -(first @ step) / step[~in_range].sum()
    X, Z, step, first = (
        symmetric((basis * each) @ basis.T)
        for each in (values * in_range, values * ~in_range, step, first)
    )
    A = symmetric(generator.normal(size=(m, n, n))) / np.sqrt(n)
    A -= np.tensordot(A, step)[:, None, None] * step / np.sum(step * step)
    A[0] = first
    u = generator.normal(size=m)
    problem = Problem(
        Z + np.tensordot(u, A, 1),
        list(A),
        np.tensordot(A, X),
        name=f"random({n}, {m}, rank={rank}, seed={seed})",
    )
    return Generated(problem, problem.point(X, u), problem.point(X + step, u - np.eye(m)[0]))
