"""A CVXPY model as a system. Its variables are free, and each cone's entries equal their rows."""

import itertools
import math
from collections.abc import Iterator

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from flint import fmpq
from scipy import sparse

from analysis._diagnosis.budget import Budget, TooLarge
from analysis._diagnosis.read.copying import measure_errors, variables_by_name, with_plain_constants
from analysis._diagnosis.read.fidelity import check_fidelity, check_transparent
from analysis._diagnosis.read.numbers import NumberReader, constant_part
from analysis._diagnosis.read.program import OBJECTIVE, Cone, ConicProgram, Owner, UserVariable
from analysis._diagnosis.structure import ConeKind
from flows import InputError
from flows._files.conic_form import (
    ConicForm,
    Origin,
    RowCone,
    Rows,
    check_model,
    conic_form,
    constant_entries,
)
from flows._numbers.arrays import EPS
from flows._sdp.layout import check_size
from flows._structure.checker import FREE, ONE, Form, Variable, combination

_PER_TERM = 15
"""The work of reading one number."""
_USUAL_GROUPS, _LARGEST_GROUP = 100, 8
"""Each group of a norm's entries adds a variable, but its block grows with the group's square."""
_NOISE = 4 * EPS
_UNUSED = -2
"""Numbers that belong to no equation have this in place of an equation's position."""


def as_read(given: cp.Problem) -> tuple[cp.Problem, ConicForm]:
    """Return a model without parameters, and its conic form; or refuse it, and say why."""
    try:
        check_transparent(given)
        check_model(given)
        model = with_plain_constants(given)
        form = conic_form(model)
        check_fidelity(model)
    except RecursionError:
        raise InputError(
            "the model's expressions are nested too deeply; give a long chain of operations "
            "variables of its own, or write it with matrices"
        ) from None
    return model, form


def read_model(model: cp.Problem, form: ConicForm, budget: Budget) -> ConicProgram:
    """Read each number of a model's conic form as the rational number that was meant."""
    sign = -1.0 if isinstance(model.objective, cp.Maximize) else 1.0
    parts = [_constant_part(rows) for rows in form.rows if rows.cone is RowCone.SEMIDEFINITE]
    reader = NumberReader(
        [*_square_constants(model), *parts], [each * 1.0 for each in constant_entries(model)]
    )
    builder = _Builder(ConicProgram(reader, sign), model, budget)

    budget.require(0)  # before the model is compiled again, which cannot be cut short
    of_cost, *of_rows = measure_errors(model, form) or [None] * (len(form.rows) + 1)
    builder.errors = of_cost
    cost = sparse.csr_array(form.cost[None])
    builder.program.system.objective.update(builder.form(cost, 0, OBJECTIVE))
    for rows, errors in zip(_without_imaginary_noise(form.rows), of_rows, strict=True):
        builder.errors = errors
        builder.add(rows)
    return builder.program


def _without_imaginary_noise(constraints: list[Rows]) -> Iterator[Rows]:
    """Empty the rows that CVXPY has made out of rounding errors.

    An equation such as trace(A @ X) == 1, for Hermitian matrices, has no imaginary part, and yet
    gets a row for it. Such a row is negligible beside the row for the other part of the same entry,
    in its coefficients and in its constant.
    """

    def sizes(matrix: sparse.csr_array) -> np.ndarray:
        """Return each row's largest coefficient, and its largest number."""
        return np.c_[abs(matrix[:, :-1]).max(axis=1).toarray(), abs(matrix).max(axis=1).toarray()]

    own = {
        k: sizes(matrix)
        for k, (cone, origin, matrix, _) in enumerate(constraints)
        if origin.is_complex and cone is RowCone.ZERO
    }
    # The two parts of an equation have the same origin, and as many rows.
    of_entries: dict[tuple[Origin, int], np.ndarray] = {}
    for k, of_part in own.items():
        equation = constraints[k].origin, len(of_part)
        of_entries[equation] = np.maximum(of_entries.get(equation, 0), of_part)

    for k, rows in enumerate(constraints):
        if k in own:
            noise = _NOISE * of_entries[rows.origin, len(own[k])]
            is_meant = (own[k] > noise).any(axis=1, keepdims=True)
            rows = rows._replace(matrix=sparse.csr_array(rows.matrix.multiply(is_meant)))
        yield rows


def _square_constants(model: cp.Problem) -> Iterator[np.ndarray]:
    for leaf in model.constants():
        if leaf.ndim == 2 and leaf.shape[0] == leaf.shape[1]:
            value = leaf.value
            if not sparse.issparse(value):
                yield np.asarray(value) * 1.0


def _constant_part(rows: Rows) -> np.ndarray:
    n = rows.order
    is_constant = (abs(rows.matrix[:, :-1]).sum(axis=1) == 0).reshape(n, n).T
    values = rows.matrix[:, [-1]].toarray().reshape(n, n).T
    return constant_part({(i, j): values[i, j] for i, j in np.argwhere(np.triu(is_constant))})


def _variable_in_cone(constraint: cp.Constraint) -> int | None:
    """Return the id of the variable X if a constraint is X >> 0, which CVXPY keeps as X + (−0)."""
    expression = constraint.args[0]
    first, *others = expression.args if isinstance(expression, AddExpression) else [expression]
    is_plain = all(each.is_constant() and each.is_zero() for each in others)
    return first.id if isinstance(first, cp.Variable) and is_plain else None


class _Builder:
    def __init__(self, program: ConicProgram, model: cp.Problem, budget: Budget) -> None:
        self.budget = budget
        self.program = program
        self.errors: sparse.csr_array | None = None
        """Bounds on the errors in the matrix that is being read, if they are known."""
        by_name = variables_by_name(model)
        self.names, self.variables = list(by_name), list(by_name.values())
        self.names_by_id: dict[int | None, str] = {each.id: k for k, each in by_name.items()}
        self.constraints = model.constraints

    def form(self, matrix: sparse.csr_array, row: int, equation: int | None = None) -> Form:
        """Read one row, as part of the given equation, or by default of the next one."""
        if equation is None:
            equation = len(self.program.system.equations)
        span = slice(*matrix.indptr[row : row + 2])
        self.budget.spend(_PER_TERM * (1 + span.stop - span.start))
        errors = {}
        if self.errors is not None:
            known = slice(*self.errors.indptr[row : row + 2])
            columns, sizes = self.errors.indices[known], self.errors.data[known]
            errors = dict(zip(columns.tolist(), sizes.tolist(), strict=True))
        found = {}
        for column, value in zip(
            matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True
        ):
            variable = ONE if column == matrix.shape[1] - 1 else (FREE, column, 0)
            if value:
                found[variable] = self.program.number(
                    equation, variable, value, error=errors.get(column, 0.0)
                )
        return {variable: number for variable, number in found.items() if number}

    def add(self, rows: Rows) -> None:
        """Add one conic constraint to the program."""
        cone, origin, matrix, _ = rows
        if origin.probe is not None:
            self._add_variable(*origin.probe, matrix)
        elif cone is RowCone.ZERO:
            for row in range(matrix.shape[0]):
                self.program.add_equation(self.form(matrix, row), self._owner(origin))
        elif cone is RowCone.SEMIDEFINITE:
            self._add_semidefinite(rows)
        elif cone is RowCone.SECOND_ORDER:
            self._add_second_order(rows)
        else:
            blocks = self._add_cone(origin, ConeKind.INEQUALITIES, [1] * matrix.shape[0])
            for row, block in enumerate(blocks):
                self._equate((block, 0, 0), self.form(matrix, row), origin)

    def _add_variable(self, position: int, part: str, matrix: sparse.csr_array) -> None:
        blank = UserVariable(self.variables[position].shape, [], [])
        variable = self.program.variables.setdefault(self.names[position], blank)
        getattr(variable, part).extend(
            self.form(matrix, k, _UNUSED) for k in range(matrix.shape[0])
        )

    def _add_cone(self, origin: Origin, kind: ConeKind, sizes: list[int]) -> range:
        """Add blocks of these sizes for one of the user's cones, and return their positions."""
        try:
            check_size(1, [*self.program.system.sizes, *sizes])
        except InputError as error:
            raise TooLarge(f"in conic form {error}") from None
        blocks = self.program.add_blocks(sizes)
        variable = self.names_by_id.get(origin.variable)
        label = variable or origin.label
        if origin.position is not None:
            variable = self.names_by_id.get(_variable_in_cone(self.constraints[origin.position]))
        self.program.cones.append(Cone(label, kind, blocks, origin.is_complex, variable))
        return blocks

    def _owner(self, origin: Origin) -> Owner:
        if origin.position is not None:
            return origin.position
        if origin.variable is not None:
            return f"the declaration of {self.names_by_id.get(origin.variable, origin.label)}"
        return origin.label if origin.is_complex else "the domain of the objective"

    def _equate(self, entry: Variable, form: Form, origin: Origin) -> None:
        self.program.add_equation(form | {entry: fmpq(-1)}, self._owner(origin))

    def _add_semidefinite(self, rows: Rows) -> None:
        """Add a matrix inequality. As in CVXPY, it constrains the matrix's symmetric part."""
        n = rows.order
        [block] = self._add_cone(rows.origin, ConeKind.SEMIDEFINITE, [n])
        for i, j in itertools.combinations_with_replacement(range(n), 2):
            upper, lower = self.form(rows.matrix, i + n * j), self.form(rows.matrix, j + n * i)
            mean = combination([(fmpq(1, 2), upper), (fmpq(1, 2), lower)])
            self._equate((block, i, j), mean, rows.origin)

    def _add_second_order(self, rows: Rows) -> None:
        """Write each ‖x‖ ≤ t with small blocks, one for each group xᵢ of a few entries of x.

        It holds just if there are sᵢ with Σ sᵢ = t and each [[tI, xᵢ], [xᵢᵀ, sᵢ]] ⪰ 0.
        """
        matrix = rows.matrix
        for first, *others in rows.second_order_cones():
            size = min(math.ceil(len(others) / _USUAL_GROUPS), _LARGEST_GROUP)
            groups = [others[k : k + size] for k in range(0, len(others), size)]
            orders = [len(group) + 1 for group in groups]
            blocks = self._add_cone(rows.origin, ConeKind.SECOND_ORDER, orders)
            shares = {}
            for block, group in zip(blocks, groups, strict=True):
                last = len(group)
                for i, row in enumerate(group):
                    self._equate((block, i, i), self.form(matrix, first), rows.origin)
                    self._equate((block, i, last), self.form(matrix, row), rows.origin)
                    for j in range(i):
                        self._equate((block, j, i), {}, rows.origin)
                shares[block, last, last] = fmpq(-1)
            self.program.add_equation(self.form(matrix, first) | shares, self._owner(rows.origin))
