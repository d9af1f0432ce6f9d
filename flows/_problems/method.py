"""A method: a direction and a step rule with their tolerances, made from what a caller gives."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from flows._core.checks import as_list, check_count, check_fraction
from flows._core.errors import InputError
from flows._core.map_system import MAX_DIGITS
from flows._core.records import Record
from flows._directions.direction import Direction, DirectionLike, kind_of
from flows._problems.example import Example
from flows._problems.general import General
from flows._problems.kind import ProblemKind, check_gap_tol
from flows._rules.built_in import LongStep, SolversRule
from flows._rules.choice import RuleLike, chosen_rule, label_of, own_fraction, settings_of
from flows._rules.iterate import Rule
from flows._sdp.problem import Problem


@dataclass(frozen=True)
class Method:
    """A direction and a step rule, with the options of `iterate`, which explains each of them.

    It is checked when it is made, and again by `dataclasses.replace`. It belongs to no one problem,
    so an option that is None is left to the rule, or else to the problem. Its flow has only the
    direction, the centring and the tolerance.
    """

    direction: Direction
    rule: RuleLike | None = None
    step_fraction: float | None = None
    centering: float = 0.0
    separate_steps: bool = False
    gap_tol: float | None = None
    max_iterations: int | None = None
    digits: int | None = None
    step_rule: Rule = field(init=False, repr=False, compare=False)
    """The rule as a function, with the step fraction, the centring and the separate steps set."""

    def __post_init__(self) -> None:
        checked: dict[str, object] = {
            "step_rule": chosen_rule(
                self.rule, self.step_fraction, self.centering, self.separate_steps
            ),
            "centering": kind_of(self.direction).centering(self.centering) or 0.0,
            "separate_steps": bool(self.separate_steps),
        }
        if self.step_fraction is not None:
            checked["step_fraction"] = check_fraction(self.step_fraction)
        if self.gap_tol is not None:
            checked["gap_tol"] = check_gap_tol(self.gap_tol)
        if self.max_iterations is not None:
            checked["max_iterations"] = check_count("max_iterations", self.max_iterations)
        if self.digits is not None:
            checked["digits"] = check_count("digits", self.digits, 16, MAX_DIGITS)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def long_step(self) -> LongStep | None:
        """The rule, if it is the paper's long step as it stands, which has fast routes."""
        return self.step_rule if type(self.step_rule) is LongStep else None

    @property
    def solver(self) -> SolversRule | None:
        """The rule, if it is a solver's, which brings its own start, tolerance and digits."""
        return self.step_rule if isinstance(self.step_rule, SolversRule) else None

    @property
    def own_centering(self) -> float:
        """The σ of the method's own move, which a long step may bring as its parameter."""
        return self.step_rule.centering if isinstance(self.step_rule, LongStep) else self.centering

    @property
    def rule_label(self) -> str:
        """The rule's name, with those of its parameters that are not the usual ones."""
        return label_of(self.rule_settings())

    def gap_tol_on(self, domain: ProblemKind) -> float:
        """Return the tolerance that was given, or else the rule's, or else the problem's."""
        return self.gap_tol or (self.solver._gap_tol if self.solver else domain.gap_tol)

    def max_iterations_on(self, domain: ProblemKind) -> int:
        return self.max_iterations or domain.max_iterations

    def rule_settings(self, swept: Collection[str] = ()) -> Record:
        """Return what results record of the rule, but for parameters that differ between runs."""
        return settings_of(self.step_rule, swept)

    def run_settings(self, domain: ProblemKind) -> Record:
        """Return what a run records. Its `step_fraction` is the long step's λ, or the one given."""
        settings: Record = {"step_fraction": self.step_fraction}
        if self.long_step:
            settings["step_fraction"] = self.long_step.step_fraction
            settings["separate_steps"] = self.long_step.separate_steps
        elif self.solver:
            settings["separate_steps"] = True
        return settings | self.rule_settings() | {"max_iterations": self.max_iterations_on(domain)}

    def sweep_settings(self, domain: ProblemKind) -> Record:
        """Return what a sweep records of the options that all of its runs share."""
        settings: Record = {
            "separate_steps": self.separate_steps,
            "gap_tol": self.gap_tol_on(domain),
            "max_iterations": self.max_iterations_on(domain),
        }
        return settings | ({} if self.digits is None else {"digits": self.digits})


# The one place where `problem=None` comes to mean the example.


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
