"""A system in float64, which settles a well-posed problem without any exact elimination.

Floats suggest a strictly feasible point of each side, for the checker to judge, and give the value.
"""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod

import numpy as np
from flint import fmpq

from analysis._diagnosis.algebra.completion import complete, correct, dense
from analysis._diagnosis.algebra.elimination import eliminate, nearby_solution
from analysis._diagnosis.effort import Effort, Stopped
from analysis._diagnosis.read.numbers import rational
from analysis._diagnosis.solve.solver import Blocks, work_of_a_step
from analysis._diagnosis.solve.value import Value, find_optimum, float64_solution, value_of_data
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
    """False if an exact standard form is at hand, which gives more digits."""

    @abstractmethod
    def guesses(self, primal: System, dual: System, effort: Effort) -> list[Form | None]:
        """For each side, a solution that may be in the interior."""

    @abstractmethod
    def optimum(self, system: System, effort: Effort) -> tuple[Value, Form | None]:
        """The value, and if it is of use a point near an optimal one."""


def _feasible_sides(data: Data, effort: Effort) -> tuple[Flat | None, Array | None]:
    per_step = work_of_a_step(data)
    return feasible_sides(data, lambda: effort.spend(per_step))


def variables_of(data: Data) -> list[Variable]:
    """For each position of a flat vector. Each entry of a diagonal block is a block of its own."""
    layout = data.layout
    first_row = np.searchsorted(layout.cone, layout.cone)
    blocks = layout.cone[layout.rows].tolist()
    rows = (layout.rows - first_row[layout.rows]).tolist()
    columns = (layout.columns - first_row[layout.rows]).tolist()
    return list(zip(blocks, rows, columns, strict=True))


def _entries(data: Data, flat: Flat) -> Form:
    entries = zip(variables_of(data), flat.tolist(), strict=True)
    return {(k, i, j): rational(value) for (k, i, j), value in entries if i <= j}


class GivenForm(FloatForm):
    """A `Problem`, whose system has the same constraints."""

    def __init__(self, data: Data) -> None:
        self.data = data

    def guesses(self, primal: System, dual: System, effort: Effort) -> list[Form | None]:
        X, u = _feasible_sides(self.data, effort)
        one = {ONE: fmpq(1)}
        found: list[Form | None] = [None, None]
        if X is not None:
            found[0] = nearby_solution(primal.equations, _entries(self.data, X) | one, effort)
        if u is not None:
            multipliers = {(FREE, k, 0): rational(value) for k, value in enumerate(u.tolist())}
            found[1] = nearby_solution(dual.equations, multipliers | one, effort)
        return found

    def optimum(self, system: System, effort: Effort) -> tuple[Value, Form | None]:
        kept = len(self.data.kept)
        if kept < self.data.m and len(eliminate(system, effort).independent) > kept:
            return find_optimum(system, effort)  # float64 has left out a constraint that counts
        return value_of_data(self.data, effort), None


class RoundedForm(FloatForm):
    """A model's standard form. The model's cones are its X, or its Z if its `sign` is −1."""

    def __init__(self, system: System, effort: Effort) -> None:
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
        effort.spend(count * len(parameters) * (_PER_ENTRY + _PER_PRODUCT * len(parameters)))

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

    def guesses(self, primal: System, dual: System, effort: Effort) -> list[Form | None]:
        balanced = self._balanced
        X, u = _feasible_sides(balanced, effort)
        nothing = 0 * balanced.C
        Z = nothing if u is None else balanced.C - balanced.constraints.adjoint(u)
        point = self._back(Triple(nothing if X is None else X, 0 * balanced.b, Z))
        sides = [None if X is None else point.X, None if u is None else point.Z]
        found: list[Form | None] = [None, None]
        for k, system in enumerate((primal, dual)):
            if (flat := sides[k ^ self.is_of_dual]) is not None:
                near = complete(system.equations, _entries(self.data, flat), effort)
                with contextlib.suppress(ZeroDivisionError):
                    found[k] = correct(system.equations, near, effort)
        return found

    def optimum(self, system: System, effort: Effort) -> tuple[Value, Form | None]:
        value, solution = float64_solution(self._balanced, effort)
        point = self._back(Triple(solution.X, solution.u, solution.Z))
        unit = rational(float((point.X @ point.Z) / (solution.X @ solution.Z)))
        number = rational(self.data.sign) * unit * value.number + rational(self.data.offset)
        cones = _entries(self.data, point.Z if self.is_of_dual else point.X)
        # The constant was computed in floats too, and may cancel much of the rest.
        error = unit * value.error + rational(_ERROR_OF_FORM * abs(self.data.offset))
        return Value(number, error), complete(system.equations, cones, effort)
