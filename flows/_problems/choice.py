"""The one place where `problem=None` comes to mean the example."""

from collections.abc import Sequence

import numpy as np

from flows._core.checks import as_list, check_fraction
from flows._core.errors import InputError
from flows._directions.direction import Direction, DirectionLike
from flows._problems.example import Example
from flows._problems.general import General
from flows._problems.kind import ProblemKind
from flows._rules.choice import RuleLike, chosen_rule, own_fraction
from flows._sdp.problem import Problem


def problem_kind(problem: Problem | None) -> ProblemKind:
    return Example() if problem is None else General(problem)


def listed(
    directions: DirectionLike | Sequence[DirectionLike], problem: Problem | None
) -> list[Direction]:
    """Return one direction or several as a list of `Direction`s with different names."""
    if isinstance(directions, str) or callable(directions):
        given = [directions]
    else:
        given = as_list(directions, "directions")
    chosen = [problem_kind(problem).direction(each) for each in given]
    names = [each.name for each in chosen]
    if not names:
        raise InputError("give one or more directions")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"directions need different names, but {repeated[0]!r} comes twice; name your own, as "
            "in Direction.from_field(f, name='mine')"
        )
    return chosen


def fractions_for(
    rule: RuleLike | None, given: float | Sequence[float] | None, usual: Sequence[float]
) -> list[float | None]:
    """List the step fractions to run. Unless some are given, a rule keeps its own, or has none."""
    if given is None and rule is not None:
        return [own_fraction(chosen_rule(rule))]
    fractions = listed_fractions(usual if given is None else given)
    for fraction in fractions:
        chosen_rule(rule, fraction)  # refuses a rule that takes no fraction
    return list(fractions)


def listed_fractions(fractions: float | Sequence[float]) -> list[float]:
    return list(dict.fromkeys(check_fraction(each) for each in np.atleast_1d(fractions).tolist()))
