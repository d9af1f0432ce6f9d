"""How often each direction's long step jams on seeded small problems, against the step fraction."""

import itertools
from collections.abc import Iterator

import numpy as np

import flows
from analysis._sweeps.results import jammed_share
from flows import Point, Problem
from flows._core.records import Record
from flows._directions.direction import BUILT_IN
from flows._ensemble.by_tableau import ends_of_cases, serves
from flows._problems.method import Method
from flows._sdp.problem import data_of

FRACTIONS = (0.5, 0.67, 0.8, 0.9, 0.95, 0.99)
DISTANCES = (0, 0.9)
"""The starts are on the central path, and where λ_min(XZ) is a tenth of μ."""
PROBLEMS = 200
_SIZE = 3
"""X has so many rows, and there are as many constraints."""
_ITERATIONS = 500
"""Nearly every run ends by then. The others would take most of the time, and are undecided."""


def seeded_case(index: int, distance: float) -> tuple[Problem, Point]:
    """Draw a problem with C = I and Gaussian Aᵢ, whose central path passes through X = Z = I."""
    drawn = np.random.default_rng([index, 1]).normal(size=(_SIZE, _SIZE, _SIZE))
    A = drawn + drawn.mT
    problem = Problem(np.eye(_SIZE), list(A), A.trace(axis1=1, axis2=2))
    data_of(problem).centre = centre = problem.point(np.eye(_SIZE), np.zeros(_SIZE))
    if not distance:
        return problem, centre
    return problem, flows.sample_starts(problem, 1, distance=distance, seed=index)[0]


def robustness(count: int = PROBLEMS) -> Iterator[Record]:
    """Yield the share of the problems that jam, for each start, direction and λ.

    Only the tableau runs. What it leaves in doubt is undecided, and widens the interval.
    """
    for distance in DISTANCES:
        cases = [seeded_case(index, distance) for index in range(count)]
        for direction, fraction in itertools.product(BUILT_IN.values(), FRACTIONS):
            method = Method(direction, step_fraction=fraction, max_iterations=_ITERATIONS)
            if serves(method, cases[0][0]):
                verdicts = ends_of_cases(method, cases, None)._codes
                run = {"distance": distance, "direction": direction.name, "step_fraction": fraction}
                yield run | jammed_share(verdicts)
