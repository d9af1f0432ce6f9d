"""Taking the step that a rule chooses, once it is known to be one that can be taken."""

import copy
import math
import reprlib
from dataclasses import dataclass
from typing import cast

from flows._core.errors import FloatOnly, InputError, UsersError, is_our_fault
from flows._core.map_system import AnyMapSystem
from flows._map.error_growth import check_together, twin_of
from flows._map.step import Position, Step
from flows._numbers.arithmetic import Unresolved
from flows._numbers.arrays import TINY
from flows._rules.built_in import BuiltInRule, SolversRule
from flows._rules.choice import name_of
from flows._rules.iterate import (
    Choice,
    Iterate,
    LastStep,
    Move,
    Rule,
    RuleError,
    is_from,
    real_number,
)
from flows._sdp.runs.map import ProblemMap
from flows._sdp.steps.factored import MatrixSearch, Search

_BRISK = 0.1
"""A user's rule may go on through rounding while its steps are this long, unlike a jam's. Those
of a one-sided method are long in a jam too."""


@dataclass(frozen=True)
class ByRule:
    """A `TakeStep`."""

    rule: Rule
    has_run_in_float64: bool = False
    """If so, the run is being repeated with more digits, which nobody asked for."""

    def __call__(self, any_system: AnyMapSystem, position: Position) -> Step:
        system = cast(ProblemMap, any_system)
        is_a_solver = isinstance(self.rule, SolversRule)
        is_brisk = system.moves == "both" and self._is_brisk(position.last)
        system.is_patient = is_a_solver or is_brisk
        step, search = self._step(system, position)
        if is_a_solver:
            return step
        system.check_dual_change(search)
        if twin := twin_of(position, step, search, system):
            of_twin, _ = self._step(copy.copy(system), twin)
            check_together(step, of_twin)
            return step._replace(twin=of_twin.after(twin))
        return step

    def _step(self, system: ProblemMap, position: Position) -> tuple[Step, MatrixSearch]:
        now = Iterate(system, position.state, position.number, position.last, position.first_state)
        move, primal, dual = self.choice(now, system.xp.digits)
        search = cast(MatrixSearch, move._search)
        if system.xp.digits is None and 0 < min(primal, dual) < TINY:
            raise Unresolved("the step is too short to take")
        state = system.moved(search, primal, dual)
        motion = system.motion(search, primal, dual)
        taken = LastStep(move._centering, primal, dual, now.mu)
        return Step(state, motion, search.known_rates(), taken), search

    def _is_brisk(self, last: LastStep | None) -> bool:
        is_users = not isinstance(self.rule, BuiltInRule)
        return is_users and last is not None and min(last.primal, last.dual) > _BRISK

    def choice(self, now: Iterate, digits: int | None = None) -> Choice:
        """Return the rule's move and lengths at an iterate, once they are checked."""
        try:
            return _checked(self._call(now, digits), now)
        except RuleError as error:
            name = name_of(self.rule)
            raise InputError(f"at iteration {now.number}, the step rule {name} {error}") from None

    def _call(self, now: Iterate, digits: int | None) -> object:
        """Call the rule. An exception of its own is carried past the handlers of rounding."""
        try:
            return self.rule(now)
        except (Unresolved, UsersError, InputError):
            raise
        except Exception as error:
            if is_our_fault(error):
                raise
            name = name_of(self.rule)
            if self.has_run_in_float64 and isinstance(error, TypeError | AttributeError):
                raise FloatOnly(f"the step rule {name} takes floats only ({error})") from None
            precision = f", with {digits} digits" if digits else ""
            error.add_note(f"in the step rule {name}, at iteration {now.number}{precision}")
            raise UsersError(error) from None


def _checked(choice: object, now: Iterate) -> Choice:
    if not (isinstance(choice, tuple | list) and len(choice) == 3 and isinstance(choice[0], Move)):
        raise RuleError(
            f"returns {reprlib.repr(choice)}; it must return (move, primal step, dual step), "
            "where the move comes from now.newton()"
        )
    move, primal, dual = choice
    if not is_from(move, now):
        raise RuleError(
            f"returns a move from an earlier iterate, number {move._origin.number}; a rule keeps "
            "nothing between steps, and finds the last one in now.last"
        )
    search = move._search
    return move, _checked_length(primal, search, 0), _checked_length(dual, search, 1)


def _checked_length(given: object, search: Search, side: int) -> float:
    name, matrix = (("primal", "X"), ("dual", "Z"))[side]
    rate = search.known_rates()[side]
    if not rate < math.inf:
        raise Unresolved("the direction has overflowed")
    length = real_number(given)
    if length is None:
        raise RuleError(f"returns {reprlib.repr(given)} as its {name} step, which is not a number")
    if length != length:
        raise RuleError(f"returns a {name} step that is NaN")
    if length < 0:
        raise RuleError(f"returns a negative {name} step, {float(length):.6g}")
    if length == math.inf:
        raise RuleError(
            f"returns an infinite {name} step; alpha_{name} is infinite when {matrix} never meets "
            "the boundary, so cap the step, as with min(1, …)"
        )
    if search.meets_boundary(side, length):
        way = 1 / search.exact_rate(side)
        raise RuleError(
            f"returns a {name} step of {float(length):.6g}, which leaves the cone: {matrix} meets "
            f"the boundary at alpha_{name} = {float(way):.6g}, and a step must be shorter"
        )
    return length
