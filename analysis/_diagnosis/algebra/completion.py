"""Making a point that floats have found into an exact solution of the equations."""

import collections

import numpy as np
from flint import fmpq, fmpq_mat

from analysis._diagnosis.algebra.blocks import to_rational
from analysis._diagnosis.algebra.elimination import is_unknown, without_own_variables
from analysis._diagnosis.budget import Budget
from flows._numbers.arrays import TINY, Array
from flows._sdp.building.affine import independent_columns
from flows._structure.checker import ONE, Form, Variable, value_at

_PER_TERM, _PER_PRODUCT, _PER_EXACT_CUBE = 3.0, 2e-4, 0.2
"""The work of a term, of a product in a dense factorisation, and of an exact solve by size³."""


def dense(forms: list[Form], variables: list[Variable]) -> Array:
    """Return a matrix with a row for each form, and a column for each of these variables."""
    column = {variable: k for k, variable in enumerate(variables)}
    matrix = np.zeros((len(forms), len(variables)))
    for row, form in zip(matrix, forms, strict=True):
        for variable, c in form.items():
            if variable in column:
                row[column[variable]] = float(c)
    return matrix


def complete(equations: list[Form], known: Form, budget: Budget) -> Form:
    """Give values to the other variables too, so that the equations hold within rounding."""
    budget.spend(_PER_TERM * sum(map(len, equations)))
    point = known | {ONE: fmpq(1)}
    waiting = []
    for equation in sorted(equations, key=len):
        not_given = [each for each in equation if each not in known and each != ONE]
        missing = [each for each in not_given if each not in point]
        if len(missing) == len(not_given) == 1:
            [variable] = missing
            point[variable] = to_rational(float(-value_at(equation, point) / equation[variable]))
        elif missing:
            waiting.append(equation)
    if unknowns := sorted(set().union(*waiting) - point.keys()):
        budget.spend(_PER_PRODUCT * len(waiting) * len(unknowns) ** 2)
        matrix = dense(waiting, unknowns)
        right = np.array([-float(value_at(equation, point)) for equation in waiting])
        of_rows = abs(matrix).max(axis=1) + TINY
        of_columns = abs(matrix / of_rows[:, None]).max(axis=0)
        scaled = np.linalg.lstsq(matrix / of_rows[:, None] / of_columns, right / of_rows)[0]
        point.update(zip(unknowns, map(to_rational, (scaled / of_columns).tolist()), strict=True))
    return point


def correct(equations: list[Form], near: Form, budget: Budget) -> Form:
    """Change one value for each equation, so that it holds exactly.

    An equation that depends on the others may stay unmet.
    """
    point: Form = collections.defaultdict(fmpq, near)
    with_own, coupled = without_own_variables(dict(enumerate(equations)))
    if forms := [equations[k] for k in coupled]:
        unknowns = sorted(filter(is_unknown, set().union(*forms)))
        budget.spend(2 * _PER_PRODUCT * len(forms) ** 2 * len(unknowns))
        matrix = dense(forms, unknowns)
        rows, _, _ = independent_columns(matrix.T)
        columns, _, _ = independent_columns(matrix[rows])
        budget.spend(_PER_EXACT_CUBE * len(rows) ** 3)
        pivots = [unknowns[j] for j in columns]
        kept = [forms[i] for i in rows[: len(pivots)]]
        square = fmpq_mat([[form.get(pivot, 0) for pivot in pivots] for form in kept])
        residuals = fmpq_mat([[value_at(form, point)] for form in kept])
        for pivot, change in zip(pivots, square.solve(residuals).entries(), strict=True):
            point[pivot] -= change
    for k, variable in reversed(with_own):
        budget.spend(_PER_TERM * len(equations[k]))
        point[variable] -= value_at(equations[k], point) / equations[k][variable]
    return {variable: value for variable, value in point.items() if value}
