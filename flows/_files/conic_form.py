"""A CVXPY model as Ax + b in cones, where each row still knows its constraint.

CVXPY's own reductions are applied one by one, stopping before any solver's format, which would
scale entries by √2. They keep the constraints in order. So a marker is put after each of the user's
constraints, and whatever then stands between two markers has come from that one.
"""

from __future__ import annotations

import enum
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import cvxpy as cp
import numpy as np
from cvxpy.constraints import PSD, SOC, Equality, Inequality, NonNeg, NonPos, Zero
from cvxpy.reductions import CvxAttr2Constr, Dcp2Cone, EvalParams
from cvxpy.reductions.complex2real import complex2real
from cvxpy.reductions.dcp2cone.cone_matrix_stuffing import ConeMatrixStuffing
from scipy import sparse

from flows._core.errors import InputError
from flows._numbers.arrays import Array

if TYPE_CHECKING:
    from cvxpy.utilities.canonical import Canonical

# What a CVXPY model must be, before anything is made of it.


def parts_of(problem: cp.Problem) -> dict[str, Canonical]:
    """Return a model's objective and its constraints, by the names that messages give them."""
    constraints = {f"constraints[{k}]": each for k, each in enumerate(problem.constraints)}
    return {"the objective": problem.objective} | constraints


def value_of(leaf: cp.Expression) -> Any:
    """Return a constant's or a parameter's value, which is sparse if it was declared so."""
    return leaf.value_sparse if leaf.attributes.get("sparsity") else leaf.value


def constant_entries(part: Canonical) -> list[np.ndarray]:
    """Return the values of the constants and parameters; of a sparse one, only its nonzeros."""
    values = [value_of(leaf) for leaf in (*part.constants(), *part.parameters())]
    return [np.asarray(each.data if sparse.issparse(each) else each) for each in values]


def check_model(problem: cp.Problem) -> None:
    if problem.is_mixed_integer():
        raise InputError("integer and boolean variables are not supported; relax them first")
    if not problem.variables():
        raise InputError("the problem has no variables")
    for parameter in problem.parameters():
        if value_of(parameter) is None:
            raise InputError(f"the parameter {parameter.name()} has no value; set its .value first")
    for name, part in parts_of(problem).items():
        if not all(np.isfinite(each).all() for each in constant_entries(part)):
            raise InputError(
                f"{name} has a NaN or infinite number, in {part!s:.80}; where there is no bound, "
                "leave that entry out of the constraint"
            )


Constraint: TypeAlias = cp.Constraint
Node: TypeAlias = cp.Expression | cp.Constraint | cp.Minimize | cp.Maximize
"""A part of a model's tree, whose children are its `args`."""
_SUPPORTED = (Zero, Equality, NonNeg, Inequality, SOC, PSD)
_OTHER_CONES = {"ExpCone": "exponential", "PowCone3D": "power", "PowConeND": "power"}


class RowCone(enum.Enum):
    ZERO = enum.auto()
    NONNEGATIVE = enum.auto()
    SECOND_ORDER = enum.auto()
    SEMIDEFINITE = enum.auto()


_CONES = {
    Zero: RowCone.ZERO,
    NonNeg: RowCone.NONNEGATIVE,
    SOC: RowCone.SECOND_ORDER,
    PSD: RowCone.SEMIDEFINITE,
}


class Origin(NamedTuple):
    """The part of a model from which some rows came."""

    label: str
    position: int | None = None
    """The position in `model.constraints`, if the rows came from a constraint."""
    is_complex: bool = False
    variable: int | None = None
    """The id of the variable whose attribute this is."""
    probe: tuple[int, str] | None = None
    """For rows that only read off a variable: its position, and "real" or "imaginary"."""


class Rows(NamedTuple):
    """The rows of one conic constraint: its arguments, each by columns. The last column is b."""

    cone: RowCone | None
    """The cone, or None for rows that only read off a variable."""
    origin: Origin
    matrix: sparse.csr_array
    order: int
    """The order of a semidefinite matrix, or the number of second-order cones."""

    def second_order_cones(self) -> Iterator[list[int]]:
        """Yield the positions of the rows (t, x) of each constraint ‖x‖ ≤ t."""
        length = self.matrix.shape[0] // self.order - 1
        for k in range(self.order):
            first = self.order + k * length
            yield [k, *range(first, first + length)]


class ConicForm(NamedTuple):
    cost: Array
    """The coefficients of the objective that is minimised, with its constant last."""
    rows: list[Rows]


def conic_form(model: cp.Problem) -> ConicForm:
    """Compile a model. Raise `InputError` if it needs a cone that is not supported."""
    check_model(model)
    parts = [
        (_origin_of(k, each), _in_usual_form(each)) for k, each in enumerate(model.constraints)
    ]
    for k, variable in enumerate(model.variables()):
        entries = _as_vector(variable)
        real = cp.real(entries) if variable.is_complex() else entries
        parts.append((Origin("", probe=(k, "real")), real == 0))
        if variable.is_complex():
            parts.append((Origin("", probe=(k, "imaginary")), cp.imag(entries) == 0))
    objective, labelled = _canonical(model.objective, parts)
    for origin, constraint in labelled:
        _check_supported(model, origin, constraint)

    # Fresh copies, since a constraint may be there twice and the rows are matched by its id.
    copies = [_with_own_id(constraint) for _, constraint in labelled]
    origins = {copy.id: origin for copy, (origin, _) in zip(copies, labelled, strict=True)}
    problem = cp.Problem(objective, copies)
    # Only CVXPY's slower backend takes arrays with more axes than a matrix.
    has_tensors = any(leaf.ndim > 2 for leaf in (*problem.variables(), *problem.constants()))
    stuffing = ConeMatrixStuffing(canon_backend=cp.SCIPY_CANON_BACKEND if has_tensors else None)
    program, _ = stuffing.apply(problem)
    c, constant, A, b = program.apply_parameters()
    stacked = sparse.hstack([A, np.reshape(b, (-1, 1))], format="csr")
    if not np.isfinite(stacked.data).all() or not np.isfinite(c).all():
        raise InputError("the problem has a NaN or infinite coefficient")

    rows, first = [], 0
    for constraint in program.constraints:
        count = sum(argument.size for argument in constraint.args)
        matrix = sparse.csr_array(stacked[first : first + count])
        origin = origins[constraint.id]
        cone = None if origin.probe else _CONES[type(constraint)]
        leading = constraint.args[0]
        order = leading.shape[0] if cone is RowCone.SEMIDEFINITE else leading.size
        rows.append(Rows(cone, origin, matrix, order))
        first += count
    return ConicForm(np.append(c, constant), rows)


def _check_supported(model: cp.Problem, origin: Origin, constraint: Constraint) -> None:
    if isinstance(constraint, PSD | SOC) and max(each.ndim for each in constraint.args) > 2:
        raise InputError(f"{origin.label} is a batch of cones; give each as its own constraint")
    if not isinstance(constraint, _SUPPORTED):
        part = model.objective if origin.position is None else model.constraints[origin.position]
        name = type(constraint).__name__
        raise InputError(
            f"{origin.label} uses {_unsupported_atom(part) or name}, which needs the "
            f"{_OTHER_CONES.get(name, name)} cone; only semidefinite, second-order and linear "
            "cones are supported"
        )


def _as_vector(expression: cp.Expression) -> cp.Expression:
    """Flatten an expression by columns if it has more axes than a matrix."""
    return cp.reshape(expression, expression.size, order="F") if expression.ndim > 2 else expression


def _in_usual_form(constraint: Constraint) -> Constraint:
    return NonNeg(-constraint.args[0]) if isinstance(constraint, NonPos) else constraint


def _origin_of(position: int, constraint: Constraint) -> Origin:
    return Origin(f"constraints[{position}]", position, constraint.is_complex())


def _with_own_id(constraint: Constraint) -> Constraint:
    if isinstance(constraint, SOC):
        t, X = constraint.args
        return SOC(t, X.T if constraint.axis == 1 else X)
    return type(constraint)(*constraint.args)


def _canonical(
    objective: cp.Minimize | cp.Maximize, parts: list[tuple[Origin, Constraint]]
) -> tuple[cp.Minimize | cp.Maximize, list[tuple[Origin, Constraint]]]:
    """Return an affine objective to minimise, and constraints on plain real variables."""
    if isinstance(objective, cp.Maximize):
        objective = cp.Minimize(-objective.args[0])
    marker = cp.Variable()
    marked = [marker == 0]
    for _, constraint in parts:
        marked += [constraint, marker == 0]
    problem, _ = EvalParams().apply(cp.Problem(objective, marked))
    if not problem.is_dcp():
        raise InputError("the problem does not follow CVXPY's rules for convexity (DCP)")
    if complex2real.accepts(problem):
        problem, _ = complex2real.Complex2Real().apply(problem)
    problem, _ = Dcp2Cone(quad_obj=False).apply(problem)
    written = len(problem.constraints)
    problem, _ = CvxAttr2Constr(reduce_bounds=True).apply(problem)

    # Attributes such as PSD=True come first, or last if their variable is complex.
    added = len(problem.constraints) - written
    labelled = [(_of_attribute(each), each) for each in problem.constraints[:added]]
    last = Origin("the attribute of a complex variable", is_complex=True)
    origins = iter([Origin("the objective"), *(origin for origin, _ in parts), last])
    origin = next(origins)
    for constraint in problem.constraints[added:]:
        if any(variable.id == marker.id for variable in constraint.variables()):
            origin = next(origins)
        else:
            labelled.append((origin, constraint))
    return problem.objective, labelled


def _of_attribute(constraint: Constraint) -> Origin:
    [variable, *_] = constraint.variables()
    return Origin(variable.name(), variable=variable.id)


def _unsupported_atom(part: Node) -> str | None:
    """Return the name of the innermost atom that needs another cone."""
    for atom in _atoms(part):
        goal = cp.Minimize if atom.is_convex() else cp.Maximize
        _, labelled = _canonical(goal(cp.sum(atom)), [])
        if not all(isinstance(constraint, _SUPPORTED) for _, constraint in labelled):
            return type(atom).__name__
    return None


def _atoms(part: Node) -> Iterator[Node]:
    for argument in part.args:
        yield from _atoms(argument)
    if isinstance(part, cp.Expression) and not part.is_affine():
        yield part
