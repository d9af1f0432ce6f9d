"""A system in float64, which settles a well-posed problem without any exact elimination.

Floats suggest a strictly feasible point of each side, for the checker to judge, and give the value.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from flint import fmpq

from analysis._diagnosis.algebra.blocks import Blocks, to_rational, variables_of
from analysis._diagnosis.algebra.completion import complete, correct, dense
from analysis._diagnosis.algebra.elimination import eliminate, nearby_solution
from analysis._diagnosis.budget import Budget, Stopped
from analysis._diagnosis.solve.solver import FLOAT64, work_of_a_step
from analysis._diagnosis.solve.value import Value, find_optimum, solve_for_value, value_of_data
from flows import InputError
from flows._solving import Data, Flat, Triple, data_of_entries, feasible_sides, without_equalities
from flows._structure.checker import FREE, ONE, Form, System, Variable
from flows._support import Array

_ERROR_OF_FORM = 1e-11
_PER_ENTRY, _PER_PRODUCT = 0.02, 2e-4
"""The work on a dense matrix: for each entry, and for each product in its factorisation."""


class FloatForm(ABC):
    data: Data
    is_best_for_the_value = True
    """It is false if an exact standard form is at hand, which gives more digits."""

    @abstractmethod
    def find_interiors(self, budget: Budget) -> list[Form | None]:
        """Return, for the primal and the dual, part of a point that seems strictly feasible."""

    @abstractmethod
    def make_exact(self, system: System, near: Form, budget: Budget) -> Form:
        """Return an exact solution of a side's equations, near such a point."""

    @abstractmethod
    def find_optimum(self, system: System, budget: Budget) -> tuple[Value, Form | None]:
        """Return the value, and if it is of use a point near an optimal one."""


def _feasible_sides(data: Data, budget: Budget) -> tuple[Flat | None, Array | None]:
    per_step = work_of_a_step(data)
    return feasible_sides(data, lambda: budget.spend(per_step))


def _entries(data: Data, flat: Flat) -> Form:
    entries = zip(variables_of(data), flat.tolist(), strict=True)
    return {(k, i, j): to_rational(value) for (k, i, j), value in entries if i <= j}


class GivenForm(FloatForm):
    """A `Problem` as it was given, whose system has the same constraints."""

    def __init__(self, data: Data) -> None:
        self.data = data

    def find_interiors(self, budget: Budget) -> list[Form | None]:
        X, u = _feasible_sides(self.data, budget)
        primal = None if X is None else _entries(self.data, X)
        dual = None if u is None else {(FREE, k, 0): to_rational(y) for k, y in enumerate(u)}
        return [primal, dual]

    def make_exact(self, system: System, near: Form, budget: Budget) -> Form:
        return nearby_solution(system.equations, near | {ONE: fmpq(1)}, budget)

    def find_optimum(self, system: System, budget: Budget) -> tuple[Value, Form | None]:
        kept = len(self.data.kept)
        if kept < self.data.m and len(eliminate(system, budget).independent) > kept:
            return find_optimum(system, budget)  # float64 has left out a constraint that counts
        return value_of_data(self.data, budget), None


class RoundedForm(FloatForm):
    """A model's standard form. The model's cones are its X, or its Z if its `sign` is −1."""

    def __init__(self, system: System, budget: Budget) -> None:
        """Each entry that an equation defines is a function of the other variables."""
        if not system.sizes:
            raise Stopped("it has no cone")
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
            self.data = data_of_entries(
                blocks.layout, np.array(upper), np.array(of_entries), cost, "the model"
            )
        except InputError as error:
            raise Stopped(f"float64 finds that {error}") from None
        self.is_of_dual = self.data.sign < 0
        self._balanced, self._back = self.data.balanced()

    def as_given(self, name: str, sign: float) -> Data:
        """`sign` is that of the user's objective."""
        data = self.data.with_matrices(self.data.layout, self.data.C, self.data.A, self.data.b)
        data.name, data.sign, data.offset = name, sign * self.data.sign, sign * self.data.offset
        return data

    def find_interiors(self, budget: Budget) -> list[Form | None]:
        balanced = self._balanced
        X, u = _feasible_sides(balanced, budget)
        nothing = 0 * balanced.C
        Z = nothing if u is None else balanced.C - balanced.constraints.adjoint(u)
        point = self._back(Triple(nothing if X is None else X, 0 * balanced.b, Z))
        of_X = None if X is None else _entries(self.data, point.X)
        of_Z = None if u is None else _entries(self.data, point.Z)
        return [of_Z, of_X] if self.is_of_dual else [of_X, of_Z]

    def make_exact(self, system: System, near: Form, budget: Budget) -> Form:
        return correct(system.equations, complete(system.equations, near, budget), budget)

    def find_optimum(self, system: System, budget: Budget) -> tuple[Value, Form | None]:
        value, solution = solve_for_value(self._balanced, FLOAT64, budget)
        point = self._back(Triple(solution.X, solution.u, solution.Z))
        unit = to_rational(float((point.X @ point.Z) / (solution.X @ solution.Z)))
        number = to_rational(self.data.sign) * unit * value.number + to_rational(self.data.offset)
        cones = _entries(self.data, point.Z if self.is_of_dual else point.X)
        # The constant was computed in floats too, and may cancel much of the rest.
        error = unit * value.error + to_rational(_ERROR_OF_FORM * abs(self.data.offset))
        return Value(number, error), complete(system.equations, cones, budget)
