"""Sparse Gaussian elimination on affine forms, in rational arithmetic."""

import collections
import heapq
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from flint import fmpq

from analysis._diagnosis.budget import Budget
from flows._structure.checker import (
    FREE,
    ONE,
    Form,
    Multipliers,
    System,
    Variable,
    combination,
    value_at,
)

_EQUATION = -3
"""Equation k is given the term 1·(_EQUATION, k, 0), so that every form tells where it came from."""
_PER_TERM, _BITS_PER_MICROSECOND = 1.0, 150
"""The work of one multiplication and addition, and how it grows with the numbers' length."""
_LEAST_PIVOT = fmpq(1, 10**6)
"""A pivot below this share of its row's largest coefficient may be noise, and makes rows alike."""


def is_unknown(variable: Variable) -> bool:
    return variable[0] >= FREE


def multipliers_of(form: Form) -> Multipliers:
    return {k: y for (kind, k, _), y in form.items() if kind == _EQUATION}


def without_origin(form: Form) -> Form:
    return {variable: c for variable, c in form.items() if variable[0] != _EQUATION}


class Echelon:
    """Each row gives its pivot in terms of later pivots and of variables that are no pivot."""

    def __init__(self, budget: Budget, noise: fmpq | None = None) -> None:
        """Begin with no rows. A term that cancels to the share `noise` of itself will be 0."""
        self.budget = budget
        self.noise = noise
        self.rows: list[tuple[Variable, Form]] = []
        self.order: dict[Variable, int] = {}

    def reduce(self, form: Form) -> Form:
        """Subtract from a form the combination of the rows that rids it of every pivot."""
        form = dict(form)
        waiting = [self.order[variable] for variable in form if variable in self.order]
        heapq.heapify(waiting)
        while waiting:
            pivot, row = self.rows[heapq.heappop(waiting)]
            if pivot not in form:
                continue
            factor = form[pivot] / row[pivot]
            self.budget.spend(len(row) * (_PER_TERM + factor.height_bits() / _BITS_PER_MICROSECOND))
            for variable, coefficient in row.items():
                if variable not in form:
                    form[variable] = -factor * coefficient
                    if variable in self.order:
                        heapq.heappush(waiting, self.order[variable])
                    continue
                rest = form[variable] - factor * coefficient
                if rest and (self.noise is None or abs(rest) > self.noise * abs(form[variable])):
                    form[variable] = rest
                else:
                    del form[variable]
        return form

    def add(self, pivot: Variable, row: Form) -> None:
        self.order[pivot] = len(self.rows)
        self.rows.append((pivot, row))

    def solution(self, guess: Form) -> Form:
        """Return the guess, with each pivot changed so that its row is zero."""
        point = {variable: value for variable, value in guess.items() if variable not in self.order}
        for pivot, row in reversed(self.rows):
            self.budget.spend(len(row) * _PER_TERM)
            point[pivot] = -value_at(row, point) / row[pivot]
        return {variable: value for variable, value in point.items() if value}


def _pivot_rule(forms: Iterable[Form]) -> Callable[[Form, list[Variable]], Variable]:
    """Make the rule that picks a row's rarest variable, of those large enough to be stable."""
    occurrences = collections.Counter(variable for form in forms for variable in form)

    def chosen(form: Form, candidates: list[Variable]) -> Variable:
        least = _LEAST_PIVOT * max(abs(form[variable]) for variable in candidates)
        candidates = [variable for variable in candidates if abs(form[variable]) >= least]
        return min(candidates, key=lambda variable: (occurrences[variable], -abs(form[variable])))

    return chosen


def largest_terms(forms: Iterable[Form]) -> list[float]:
    return [
        max((abs(float(c)) for variable, c in form.items() if is_unknown(variable)), default=0.0)
        for form in forms
    ]


def without_own_variables(
    forms: Mapping[int, Form], sizes: Sequence[float] | None = None
) -> tuple[list[tuple[int, Variable]], list[int]]:
    """Remove each form that alone has some variable, and so is independent of the rest.

    This gives each that was removed, with that variable, and the positions of those that are left.
    The variable's coefficient must be no mere noise beside the form's size.
    """
    size_of = (
        dict(zip(forms, largest_terms(forms.values()), strict=True)) if sizes is None else sizes
    )
    holders: dict[Variable, set[int]] = collections.defaultdict(set)
    for k, form in forms.items():
        for variable in filter(is_unknown, form):
            holders[variable].add(k)
    left = set().union(*holders.values())
    removed = []
    waiting = collections.deque(variable for variable, among in holders.items() if len(among) == 1)
    while waiting:
        variable = waiting.popleft()
        if not holders[variable]:
            continue
        [k] = holders[variable]
        coefficient = abs(forms[k][variable])
        if coefficient == 1 or float(coefficient / _LEAST_PIVOT) > size_of[k]:
            left.remove(k)
            removed.append((k, variable))
            for other in filter(is_unknown, forms[k]):
                holders[other].remove(k)
                if len(holders[other]) == 1:
                    waiting.append(other)
    return removed, sorted(left)


def nearby_solution(equations: list[Form], guess: Form, budget: Budget) -> Form:
    """Return a solution that keeps most values of the guess, if the equations have any."""
    echelon = Echelon(budget)
    choose = _pivot_rule(equations)
    for equation in sorted(equations, key=len):
        row = echelon.reduce(equation)
        if unknowns := list(filter(is_unknown, row)):
            not_guessed = [variable for variable in unknowns if variable not in guess]
            echelon.add(choose(row, not_guessed or unknowns), row)
    return echelon.solution(guess)


class Elimination(NamedTuple):
    """A system's equations, solved for its free variables. All the forms tell their origin."""

    rows: list[Form]
    """Independent equations in the entries alone, as sparse as they came."""
    implied: list[Form]
    """Further equations for the sieve: the reduced rows, and those that depend on the others."""
    of_free: Echelon
    echelon: Echelon
    """The echelon form of all the equations, with the free variables first."""
    independent: list[int]
    """The positions of a largest set of equations whose terms in the unknowns are independent."""

    @property
    def has_contradiction(self) -> bool:
        """Whether some combination of the equations says that a nonzero constant is 0."""
        return any(ONE in row and not any(map(is_unknown, row)) for row in self.implied)


def eliminate(system: System, budget: Budget, noise: fmpq | None = None) -> Elimination:
    """Solve a system's equations for its free variables, and then for some of its entries.

    With `noise`, a term that cancels to that share of itself is taken for 0.
    """
    equations = {
        k: equation | {(_EQUATION, k, 0): fmpq(1)}
        for k, equation in enumerate(system.equations)
        if equation
    }
    budget.spend(_PER_TERM * sum(map(len, equations.values())))

    def spread(k: int) -> tuple[int, int]:
        """Rank an equation by its entries, since pivoting spreads those about."""
        return sum(block >= 0 for block, _, _ in equations[k]), len(equations[k])

    of_free = Echelon(budget, noise)
    choose = _pivot_rule(equations.values())
    independent = []
    in_entries = {}
    for k in sorted(equations, key=spread):
        row = of_free.reduce(equations[k])
        if free := [variable for variable in row if variable[0] == FREE]:
            of_free.add(choose(row, free), row)
            independent.append(k)
        else:
            in_entries[k] = row

    echelon = Echelon(budget, noise)
    for pivot, row in of_free.rows:
        echelon.add(pivot, row)
    choose = _pivot_rule(in_entries.values())
    rows, implied = [], []
    for k, form in sorted(in_entries.items(), key=lambda item: len(item[1])):
        row = echelon.reduce(form)
        implied.append(row)
        if unknowns := list(filter(is_unknown, row)):
            echelon.add(choose(row, unknowns), row)
            rows.append(form)
            independent.append(k)
        else:
            implied.append(form)
    return Elimination(rows, implied, of_free, echelon, independent)


def spanning_points(system: System, equations: Elimination) -> list[Form]:
    """Return a basis of the solutions in the entries, where ONE is a variable like the others."""
    echelon = equations.echelon
    parameters = [each for each in (*system.entries(), ONE) if each not in echelon.order]
    in_parameters: dict[Variable, Form] = {each: {each: fmpq(1)} for each in parameters}
    for pivot, row in reversed(echelon.rows[len(equations.of_free.rows) :]):
        terms = [(-c / row[pivot], in_parameters[v]) for v, c in row.items() if v in in_parameters]
        echelon.budget.spend(_PER_TERM * sum(len(form) for _, form in terms))
        in_parameters[pivot] = combination(terms)
    points: dict[Variable, Form] = {each: {} for each in parameters}
    for variable, form in in_parameters.items():
        for parameter, coefficient in form.items():
            points[parameter][variable] = coefficient
    return list(points.values())
