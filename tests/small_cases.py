"""Seeded small problems with a start and a method, on which two routes can be compared."""

import itertools
from typing import NamedTuple

import hard_cases
import numpy as np
import own_rules

import flows
from analysis._hunt import cases as hunt_cases
from flows._ensemble import by_tableau
from flows._problems.method import Method
from flows._sdp.starting.starts import check

DIRECTIONS = (flows.nt, flows.hkm, flows.hkm_dual, flows.aho, flows.mt)


class Case(NamedTuple):
    problem: flows.Problem
    start: object
    method: Method

    def plain(self, **options):
        keys = "rule", "step_fraction", "centering", "separate_steps", "gap_tol", "max_iterations"
        options = {key: getattr(self.method, key) for key in keys} | options
        return flows.iterate(self.method.direction, self.start, problem=self.problem, **options)

    def by_tableau(self):
        """Return the summary of the end, or None if the tableau leaves it to a single run."""
        builder = by_tableau._builder(self.method, 1)
        cases = [(self.problem, check(self.problem, self.start))]
        settled = by_tableau._put_cases(builder, np.arange(1), self.method, cases, np.inf)
        return builder.ends(None).summary(0) if len(settled) else None


def _symmetric(generator, *shape):
    drawn = generator.normal(size=shape)
    return drawn + drawn.mT


def _definite(generator, n, mask=1):
    root = generator.normal(size=(n, n)) * mask
    return root @ root.T + 10 ** -generator.uniform(0, 2) * np.eye(n)


def _through(A, X, Z, **options):
    return flows.Problem(Z, list(A), np.tensordot(A, X), **options), (X, np.zeros(len(A)))


def random(generator):
    n = generator.integers(2, 6)
    A = _symmetric(generator, generator.integers(1, n + 1), n, n)
    return _through(A, _definite(generator, n), _definite(generator, n))


def blocks(generator):
    """Mix blocks of sizes 1 to 3, with their rows shuffled. A third are linear programs."""
    sizes = generator.integers(1, generator.integers(2, 5), generator.integers(3, 5))
    cones = generator.permutation(np.repeat(np.arange(len(sizes)), sizes))
    mask, n = cones[:, None] == cones, len(cones)
    A = _symmetric(generator, generator.integers(1, n), n, n) * mask
    return _through(A, _definite(generator, n, mask), _definite(generator, n, mask))


def _graph(generator):
    n = generator.integers(3, 6)
    edges = [pair for pair in itertools.combinations(range(n), 2) if generator.random() < 0.6]
    units = np.eye(n)
    edges = [np.outer(units[i], units[j]) + np.outer(units[j], units[i]) for i, j in edges]
    return n, edges or [np.pad([[0.0, 1], [1, 0]], (0, n - 2))]


def max_cut(generator):
    """The start has the symmetries of the graph, or some of them."""
    n, edges = _graph(generator)
    problem = flows.Problem(sum(edges), [np.diag(row) for row in np.eye(n)], np.ones(n))
    return problem, (np.eye(n), -n - generator.integers(0, 2, n) * generator.integers(2))


def theta(generator):
    n, edges = _graph(generator)
    problem = flows.Problem(-np.ones((n, n)), [np.eye(n), *edges], [n, *[0] * len(edges)])
    return problem, (np.eye(n), [-n - generator.integers(1, 4), *[0] * len(edges)])


def degenerate(generator):
    """Build a problem around an optimum whose ranks are too low to add up to n."""
    n, m = 4, generator.integers(2, 6)
    is_linear = generator.random() < 0.5 and m < n
    while True:
        A = np.round(_symmetric(generator, m, n, n)) * (np.eye(n) if is_linear else 1)
        X, Z = np.diag([n, 0, 0, 0]), np.diag([0, 0, generator.integers(2), 1])
        A[:, 0, 0] += np.tensordot(A, np.eye(n) - X) / (n - 1)  # so that I is feasible too
        A[0] = np.eye(n)
        if np.linalg.matrix_rank(A.reshape(m, -1)) == m:
            A = 3 * np.round(3 * A)
            problem = flows.Problem(Z, list(A), A.trace(0, 1, 2))
            return problem, (np.eye(n), -np.eye(m)[0] / 8)


def badly_scaled(generator):
    n = generator.integers(3, 5)
    A = _symmetric(generator, generator.integers(1, n + 1), n, n)
    units = 10 ** generator.uniform(-4, 4, n)
    units, rows = np.outer(units, units), 10 ** generator.uniform(-4, 4, (len(A), 1, 1))
    primal, dual = 10 ** generator.uniform(-3, 6, 2)
    X, Z = primal * _definite(generator, n) / units, dual * _definite(generator, n) * units
    return _through(A * units * rows, X, Z)


def _of_hunt(kind):
    return lambda generator: hunt_cases.case(kind, int(generator.integers(10**6)), 99)


def _hard(make):
    def draw(generator):
        C, A, b, start, _ = make(int(generator.integers(10**6)))
        return flows.Problem(C, list(A), b), start

    return draw


FAMILIES = {
    each.__name__: each for each in (random, blocks, max_cut, theta, degenerate, badly_scaled)
}
FAMILIES |= {kind: _of_hunt(kind) for kind in hunt_cases.KINDS}
FAMILIES |= {"far_apart": _hard(hard_cases.badly_scaled)}


def _rule(generator):
    count = generator.integers(8, 100)
    rules = [
        *("sdpa", "csdp", "sdpb"),
        *(own_rules.mehrotra, own_rules.careful),
        own_rules.safeguarded(lambda now: now.number >= count),
    ]
    return rules[generator.integers(len(rules))]


def case(family, seed):
    """Draw a case. Two in three have the long step, with or without its options."""
    generator = np.random.default_rng([list(FAMILIES).index(family), seed])
    problem, start = FAMILIES[family](generator)
    direction = DIRECTIONS[seed % len(DIRECTIONS)]
    if seed % 3 == 2:
        return Case(problem, start, Method(direction, _rule(generator), max_iterations=400))
    options = {
        "step_fraction": generator.choice([0.6, 0.75, 0.9, 0.9, 0.95, 0.99]),
        "centering": generator.choice([0, 0, 0, 0.01, 0.1]),
        "separate_steps": bool(generator.random() < 0.25),
    }
    return Case(problem, start, Method(direction, **options))


def difference(case, fast):
    """Say in what a tableau's end differs from the single run's, or return None.

    A single run in float64 may itself be off, so one with many digits has the last word.
    """
    return differs_in(fast, case.plain().summary()) and differs_in(
        fast, case.plain(digits=300).summary()
    )


def differs_in(fast, plain):
    for key in ("outcome", "boundary", *["iterations"] * (plain["outcome"] == "optimal")):
        if fast[key] != plain[key]:
            return key
    if abs(fast["objective"] - plain["objective"]) > 1e-6 * (1 + abs(plain["objective"])):
        return "objective"
    return "gap" if abs(fast["gap"] - plain["gap"]) > 1e-4 * plain["gap"] else None
