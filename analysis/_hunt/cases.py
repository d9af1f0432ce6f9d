"""The cases of a hunt: small problems that have interiors, each with one of four kinds of start.

A problem is made from a strictly feasible pair (X, u, Z), as b = A(X) and C = Z + Σ uᵢAᵢ. All the
numbers are small integers or short binary fractions, so that pair is exactly feasible in float64,
and a saved case is short.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

import flows
from flows import Point, Problem
from flows._numbers.arrays import Array
from flows._sdp.starting.starts import check as checked_start

Generator: TypeAlias = np.random.Generator

_COLD_SIZE = 100.0
"""X and Z are this large at a cold start, some ten times the data, as solvers choose it."""
_MOST_HALVINGS = 16
"""An off-centre start has eigenvalues down to about 2⁻¹⁶ of the others."""
_CORNER_DEPTHS = (2, 8)
"""The two small eigenvalues at a corner are 10⁻ᵈ, for depths d in this range."""
_SOLVED_TO = 1e-9
"""The relative gap of a neighbour's solution. It is about the least that float64 resolves."""


class Shape(NamedTuple):
    n: int
    m: int
    is_linear: bool


_SHAPES = (Shape(4, 2, True), Shape(3, 3, False), Shape(8, 4, True), Shape(4, 4, False))
"""Cases take these in turn."""


class Case(NamedTuple):
    problem: Problem
    start: Point


class _Pair(NamedTuple):
    X: Array
    u: Array
    Z: Array


def _constraints(shape: Shape, generator: Generator) -> Array:
    """Draw m independent symmetric matrices, which are diagonal for a linear program."""
    n, m, is_linear = shape
    while True:
        drawn = generator.integers(-2, 3, (m, n, n))
        A = drawn * np.eye(n) if is_linear else np.triu(drawn) + np.triu(drawn, 1).mT
        uses_every_variable = abs(A).sum(axis=(0, 1)).all()
        if uses_every_variable and np.linalg.matrix_rank(A.reshape(m, -1)) == m:
            return A.astype(float)


def _definite(shape: Shape, generator: Generator, halvings: int = 0) -> Array:
    """Draw LDLᵀ, for a unit lower triangle L and a positive diagonal D."""
    n = shape.n
    diagonal = generator.integers(1, 6, n) / 2.0 ** generator.integers(0, halvings + 1, n)
    L = np.eye(n) + np.tril(generator.integers(-1, 2, (n, n)), -1) * (not shape.is_linear)
    return L * diagonal @ L.T


def _pair(shape: Shape, generator: Generator, halvings: int = 0) -> _Pair:
    X, Z = (_definite(shape, generator, halvings) for _ in range(2))
    return _Pair(X, generator.integers(-1, 2, shape.m).astype(float), Z)


def _problem(shape: Shape, A: Array, feasible: _Pair) -> Problem:
    X, u, Z = feasible
    blocks = [-shape.n if shape.is_linear else shape.n]
    return Problem(Z + np.tensordot(u, A, 1), list(A), np.tensordot(A, X), blocks=blocks)


def _cold(shape: Shape, A: Array, generator: Generator) -> tuple[Problem, _Pair]:
    """Start from large multiples of I, which are infeasible."""
    large = _COLD_SIZE * np.eye(shape.n)
    return _problem(shape, A, _pair(shape, generator)), _Pair(large, np.zeros(shape.m), large)


def _off_centre(shape: Shape, A: Array, generator: Generator) -> tuple[Problem, _Pair]:
    """Start from a feasible point whose eigenvalues are spread over several decades."""
    start = _pair(shape, generator, _MOST_HALVINGS)
    return _problem(shape, A, start), start


def _corner(shape: Shape, A: Array, generator: Generator) -> tuple[Problem, _Pair]:
    """Start where X and Z are both nearly singular along one axis, which makes them infeasible."""
    X, u, Z = feasible = _pair(shape, generator)
    scales = np.ones((2, shape.n))
    scales[:, generator.integers(shape.n)] = 10 ** -(generator.uniform(*_CORNER_DEPTHS, 2) / 2)
    of_X, of_Z = (np.outer(each, each) for each in scales)
    return _problem(shape, A, feasible), _Pair(X * of_X, u, Z * of_Z)


def _hot(shape: Shape, A: Array, generator: Generator) -> tuple[Problem, _Pair]:
    """Start from the solution of a neighbouring problem, which has another C."""
    feasible = _pair(shape, generator)
    neighbour = _problem(shape, A, feasible._replace(Z=_definite(shape, generator)))
    solved = flows.iterate("hkm", problem=neighbour, rule="sdpa", gap_tol=_SOLVED_TO).limit
    return _problem(shape, A, feasible), _Pair(solved.X, solved.u, solved.Z)


KINDS: dict[str, Callable[[Shape, Array, Generator], tuple[Problem, _Pair]]] = {
    "cold": _cold,
    "off-centre": _off_centre,
    "corner": _corner,
    "hot": _hot,
}


def shape_of(index: int) -> Shape:
    return _SHAPES[index % len(_SHAPES)]


def alike_numbers(count: int, most: int) -> list[range]:
    """Divide the numbers of so many cases into groups of at most `most` that have one shape."""
    step = len(_SHAPES)
    firsts = [first for first in range(count) if first % (most * step) < step]
    return [range(first, count, step)[:most] for first in firsts]


def case(kind: str, index: int, seed: int) -> Case:
    """Make one case. Each has its own stream of random numbers, so any can be made alone."""
    generator = np.random.default_rng([seed, list(KINDS).index(kind), index])
    shape = shape_of(index)
    problem, start = KINDS[kind](shape, _constraints(shape, generator), generator)
    problem.name = f"{kind} case {index} of seed {seed}"
    return Case(problem, checked_start(problem, tuple(start)))
