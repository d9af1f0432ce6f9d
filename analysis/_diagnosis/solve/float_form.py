"""A problem's standard form in float64, which settles a well-posed one without an exact search.

Floats suggest a strictly feasible point of each side, for the checker to judge, and give the value.
"""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from flint import fmpq

from analysis._diagnosis.algebra.blocks import (
    Blocks,
    complete,
    correct,
    dense,
    to_rational,
    variables_of,
)
from analysis._diagnosis.algebra.elimination import eliminate, nearby_solution
from analysis._diagnosis.budget import Budget, Stopped
from analysis._diagnosis.solve.settling import converges
from analysis._diagnosis.solve.solver import FLOAT64, work_of_a_step
from analysis._diagnosis.solve.value import Value, find_optimum, solve_for_value, value_of_data
from flows import InputError
from flows._files.modelling import data_of_entries, without_equalities
from flows._numbers.arrays import Flat
from flows._sdp.data import Data
from flows._sdp.points import Triple
from flows._sdp.starting.interior import feasible_sides
from flows._structure.checker import FREE, ONE, Form, System, Variable

_ERROR_OF_FORM = 1e-11
"""The relative error of a standard form's constant, which may cancel much of the objective."""
_PER_ENTRY, _PER_PRODUCT = 0.02, 2e-4
"""The work on a dense matrix: for each entry, and for each product in its factorisation."""


class Optimum(NamedTuple):
    """The result of a solve in float64."""

    value: Value
    cones: Form
    """The entries of the primal's blocks."""
    converges: bool
    """Whether the iterates of both sides came to rest, as they do if both attain their optimum."""


class FloatForm(ABC):
    """A system, with a standard form whose objective sign·(C • X) + offset is the system's own.

    The system's blocks are the X of that form, or its Z if the sign is −1.
    """

    def __init__(self, system: System, data: Data) -> None:
        self.system = system
        self.data = data
        self.is_of_dual = data.sign < 0
        self._optimum: Optimum | None = None

    @functools.cached_property
    def _balanced(self) -> tuple[Data, Callable[[Triple], Triple]]:
        balanced, back = self.data.balanced()
        balanced.sign, balanced.offset, balanced.decimals = 1.0, 0.0, {}
        return balanced, back

    def work_of_a_step(self) -> float:
        return work_of_a_step(self._balanced[0])

    def find_interiors(self, budget: Budget) -> list[Form | None]:
        """Return, for the primal and the dual, part of a point that seems strictly feasible."""
        balanced, back = self._balanced
        per_step = self.work_of_a_step()
        X, u = feasible_sides(balanced, lambda: budget.spend(per_step))
        nothing = 0 * balanced.C
        Z = nothing if u is None else balanced.C - balanced.constraints.adjoint(u)
        point = back(Triple(nothing if X is None else X, 0 * balanced.b, Z))
        of_X = None if X is None else self._entries(point.X)
        of_Z = None if u is None else self._entries(point.Z)
        return [of_Z, of_X] if self.is_of_dual else [of_X, of_Z]

    def solve(self, budget: Budget) -> Optimum:
        """Solve the form in float64, or recall the result of having done so."""
        if self._optimum is None:
            balanced, back = self._balanced
            value, solution = solve_for_value(balanced, FLOAT64, budget)
            with np.errstate(over="raise", invalid="raise"):
                point = back(Triple(solution.X, solution.u, solution.Z))
                unit = to_rational(float((point.X @ point.Z) / (solution.X @ solution.Z)))
            offset = to_rational(self.data.offset)
            number = to_rational(self.data.sign) * unit * value.number + offset
            error = unit * value.error + to_rational(_ERROR_OF_FORM) * abs(offset)
            cones = self._entries(point.Z if self.is_of_dual else point.X)
            self._optimum = Optimum(Value(number, error), cones, converges(solution))
        return self._optimum

    def complete(self, system: System, part: Form, budget: Budget) -> Form:
        """Give values to a side's other variables, so that its equations hold within rounding."""
        return self.make_exact(system, part, budget)

    def make_exact(self, system: System, part: Form, budget: Budget) -> Form:
        """Return an exact solution of a side's equations that nearly has these values."""
        return nearby_solution(system.equations, part | {ONE: fmpq(1)}, budget)

    @abstractmethod
    def find_optimum(self, budget: Budget, is_rounded: bool) -> tuple[Value, Form | None]:
        """Return the value of a well-posed system, and if it is of use an optimal point."""

    def _entries(self, flat: Flat) -> Form:
        entries = zip(variables_of(self.data), flat.tolist(), strict=True)
        return {(k, i, j): to_rational(value) for (k, i, j), value in entries if i <= j}


class GivenForm(FloatForm):
    """A `Problem` as it was given, whose system has the same constraints."""

    def work_of_a_step(self) -> float:
        return work_of_a_step(self.data)

    def find_interiors(self, budget: Budget) -> list[Form | None]:
        per_step = self.work_of_a_step()
        X, u = feasible_sides(self.data, lambda: budget.spend(per_step))
        primal = None if X is None else self._entries(X)
        dual = None if u is None else {(FREE, k, 0): to_rational(y) for k, y in enumerate(u)}
        return [primal, dual]

    def find_optimum(self, budget: Budget, is_rounded: bool) -> tuple[Value, Form | None]:
        kept = len(self.data.kept)
        if kept < self.data.m and len(eliminate(self.system, budget).independent) > kept:
            return find_optimum(self.system, budget)  # float64 left out a constraint that counts
        return value_of_data(self.data, budget), None


class EliminatedForm(FloatForm):
    """A model whose free variables were eliminated exactly, so that its value has many digits."""

    def find_optimum(self, budget: Budget, is_rounded: bool) -> tuple[Value, Form | None]:
        return find_optimum(self.system, budget, is_rounded)


class RoundedForm(FloatForm):
    """A model whose free variables are eliminated in float64, as they must be from dense data."""

    def __init__(self, system: System, budget: Budget) -> None:
        if not system.sizes:
            raise Stopped("it has no cone")
        # Each entry that an equation defines is an affine function of the other variables.
        definitions: dict[Variable, Form] = {}
        equalities = []
        for equation in system.equations:
            own = [variable for variable in equation if variable[0] >= 0]
            if own:
                entry = own[0]
                definitions[entry] = {v: -c / equation[entry] for v, c in equation.items()}
                del definitions[entry][entry]
            elif equation:
                equalities.append(equation)
        entries = system.entries()
        parameters = [each for each in system.unknowns() if each not in definitions]
        forms = [definitions.get(entry, {entry: fmpq(1)}) for entry in entries]
        count = len(forms) + len(equalities)
        budget.spend(count * len(parameters) * (_PER_ENTRY + _PER_PRODUCT * len(parameters)))

        columns = [*parameters, ONE]
        blocks = Blocks(dict(enumerate(system.sizes)))
        upper, _ = blocks.positions(entries)
        try:
            functions = dense([*forms, system.objective], columns)
            *of_entries, cost = without_equalities(functions, dense(equalities, columns))
            data = data_of_entries(
                blocks.layout, np.array(upper), np.array(of_entries), cost, "the model"
            )
        except InputError as error:
            raise Stopped(f"float64 finds that {error}") from None
        super().__init__(system, data)

    def complete(self, system: System, part: Form, budget: Budget) -> Form:
        return complete(system.equations, part, budget)

    def make_exact(self, system: System, part: Form, budget: Budget) -> Form:
        return correct(system.equations, self.complete(system, part, budget), budget)

    def find_optimum(self, budget: Budget, is_rounded: bool) -> tuple[Value, Form | None]:
        value, cones, _ = self.solve(budget)
        return value, self.complete(self.system, cones, budget)
