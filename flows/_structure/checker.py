"""The exact check of what is claimed about the two sides of a problem. It trusts no search.

It imports nothing from the package, and all its decisions are made in rational arithmetic.

Each side is a `System`: minimise an affine form subject to affine equations, in free variables and
the entries of positive semidefinite blocks. Three facts are used.

1. Let a combination of the equations read W • X + c = 0, with no free variable and with W ⪰ 0.
   If c > 0 there is no solution. If c = 0 every solution has WX = 0, so X = VX′Vᵀ for a basis V of
   W's null space, and X′ ⪰ 0 can take the place of X (Borwein and Wolkowicz, 1981).
2. If a system has a solution with X ≻ 0, then its dual is infeasible if it is unbounded, and
   otherwise attains minus its value (Slater).
3. The objectives of a solution and of a solution of the dual have a sum of at least 0.
"""

from __future__ import annotations

import collections
from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from flint import fmpq, fmpq_mat, fmpz_mat

Variable: TypeAlias = tuple[int, int, int]
"""(block, i, j) with i ≤ j for an entry, (FREE, i, 0) for a free variable, or ONE."""
FREE = -1
ONE: Variable = (-2, 0, 0)
Form: TypeAlias = dict[Variable, fmpq]
"""The nonzero coefficients of an affine form; or the values of the variables, at a point."""
Multipliers: TypeAlias = dict[int, fmpq]
"""The weights of a combination of equations, by the equations' positions."""
Bases: TypeAlias = dict[int, list[dict[int, fmpq]]]
"""For some blocks, the rows of a matrix V whose columns span a face."""

_LARGEST_BY_ELIMINATION = 12
"""Exact elimination on a larger matrix makes long numbers, so a congruence is tried first."""
_SCALE_OF_CONGRUENCE = 2.0**30
"""A congruence is scaled so and rounded to integers, which multiply quickly, with nine digits."""


class Refuted(Exception):
    """The certificate does not show what it claims."""


class System(NamedTuple):
    sizes: list[int]
    equations: list[Form]
    """Each is equal to 0."""
    objective: Form

    def entries(self) -> list[Variable]:
        return [(k, i, j) for k, n in enumerate(self.sizes) for j in range(n) for i in range(j + 1)]

    def unknowns(self) -> list[Variable]:
        """List the variables, in the order in which the dual has an equation for each."""
        return sorted(set(self.entries()).union(self.objective, *self.equations) - {ONE})


class Reduction(NamedTuple):
    """Steps as in fact 1. They end in a contradiction, or at a solution with X′ ≻ 0."""

    steps: list[Multipliers]
    point: Form | None


class Level(NamedTuple):
    """The value v, shown by reducing the two systems that `check` makes from it."""

    value: fmpq
    reaching: Reduction
    bounding: Reduction


class SideProof(NamedTuple):
    """As much of a side's proof as was found. Each part needs those before it."""

    reduction: Reduction | None = None
    dual: Reduction | None = None
    """The reduction of the reduced system's dual, which without steps is the other side."""
    level: Level | None = None


class CheckedSides(NamedTuple):
    status: str = "undecided"
    interior: bool | None = None


def combination(terms: Iterable[tuple[fmpq, Form]]) -> Form:
    total: Form = collections.defaultdict(fmpq)
    for factor, form in terms:
        for variable, coefficient in form.items():
            total[variable] += factor * coefficient
    return {variable: coefficient for variable, coefficient in total.items() if coefficient}


def value_at(form: Form, point: Form) -> fmpq:
    return sum((c * point[variable] for variable, c in form.items() if variable in point), fmpq())


def matrices(form: Form, off_diagonal: fmpq) -> dict[int, tuple[list[int], fmpq_mat]]:
    """Return for each block that occurs the rows that it has entries in, and its matrix on them.

    The coefficient of Xᵢⱼ in W • X is 2Wᵢⱼ, so `off_diagonal` is ½ for a form and 1 for a point.
    """
    by_block = collections.defaultdict(list)
    for (block, i, j), value in form.items():
        if block >= 0:
            by_block[block].append((i, j, value if i == j else value * off_diagonal))
    found = {}
    for block, entries in by_block.items():
        rows = sorted({index for i, j, _ in entries for index in (i, j)})
        place = {row: k for k, row in enumerate(rows)}
        matrix = fmpq_mat(len(rows), len(rows))
        for i, j, value in entries:
            matrix[place[i], place[j]] = matrix[place[j], place[i]] = value
        found[block] = rows, matrix
    return found


def is_definite(matrix: fmpq_mat) -> bool:
    """Say whether every pivot of Gaussian elimination is positive."""
    if matrix.nrows() > _LARGEST_BY_ELIMINATION and _is_congruent_to_dominant(matrix):
        return True
    rest = np.array(matrix.tolist(), object)
    while len(rest):
        if rest[0, 0] <= 0:
            return False
        rest = rest[1:, 1:] - np.outer(rest[1:, 0] / rest[0, 0], rest[0, 1:])
    return True


def _is_congruent_to_dominant(matrix: fmpq_mat) -> bool:
    """Look for a T that makes TMTᵀ strictly diagonally dominant, which shows M ≻ 0.

    Floats only suggest T, and any T would do.
    """
    try:
        rounded = np.array(matrix.tolist(), float)
        guess = np.linalg.inv(np.linalg.cholesky(rounded))
        whole = np.rint(guess * np.sqrt(rounded.max()) * _SCALE_OF_CONGRUENCE)
        T = fmpz_mat([list(map(int, row)) for row in whole.tolist()])
    except (np.linalg.LinAlgError, OverflowError, ValueError):
        return False
    numerators, _ = matrix.numer_denom()
    rows = (T * numerators * T.transpose()).tolist()
    return all(2 * row[i] > sum(map(abs, row)) for i, row in enumerate(rows))


def null_space(W: fmpq_mat, rows: list[int], size: int) -> list[dict[int, fmpq]]:
    """Return the rows of V, for a W ⪰ 0 that is zero outside `rows`. Refute any other W."""
    echelon, rank = W.rref()
    pivots = [next(j for j in range(len(rows)) if echelon[i, j]) for i in range(rank)]
    # W ⪰ 0 just if it is definite on a largest independent set of its rows.
    if not is_definite(fmpq_mat([[W[i, j] for j in pivots] for i in pivots])):
        raise Refuted("a combination of the equations is not semidefinite")
    bound = {rows[pivot]: i for i, pivot in enumerate(pivots)}
    column = {row: k for k, row in enumerate(r for r in range(size) if r not in bound)}
    V = []
    for row in range(size):
        if row in column:
            V.append({column[row]: fmpq(1)})
        else:
            others = ((other, echelon[bound[row], j]) for j, other in enumerate(rows))
            V.append({column[other]: -c for other, c in others if c and other in column})
    return V


def exposed_face(system: System, multipliers: Multipliers) -> Bases | None:
    """Return the face that a combination of the equations exposes, or None for a contradiction."""
    if not all(0 <= k < len(system.equations) for k in multipliers):
        raise Refuted("a multiplier has no equation")
    form = combination((y, system.equations[k]) for k, y in multipliers.items())
    constant = form.pop(ONE, fmpq())
    if constant < 0 or any(block == FREE for block, _, _ in form):
        raise Refuted("a combination of the equations has a free variable or a negative constant")
    bases = {
        block: null_space(W, rows, system.sizes[block])
        for block, (rows, W) in matrices(form, fmpq(1, 2)).items()
    }
    if constant > 0:
        return None
    if not bases:
        raise Refuted("a combination of the equations is zero")
    return bases


def restrict(system: System, bases: Bases) -> System:
    """Put VX′Vᵀ in place of X, in each block for which a V is given."""

    def substituted(variable: Variable) -> Form:
        """Return the form Σ Vᵢₐ X′ₐᵦ Vⱼᵦ that takes the place of Xᵢⱼ."""
        block, i, j = variable
        if block not in bases:
            return {variable: fmpq(1)}
        V = bases[block]
        return combination(
            (left * right, {(block, min(a, b), max(a, b)): fmpq(1)})
            for a, left in V[i].items()
            for b, right in V[j].items()
        )

    forms = [system.objective, *system.equations]
    images = {variable: substituted(variable) for variable in set().union(*forms)}
    objective, *equations = (combination((c, images[v]) for v, c in f.items()) for f in forms)
    sizes = list(system.sizes)
    for block, V in bases.items():
        sizes[block] = len(set().union(*V))
    return System(sizes, equations, objective)


def is_interior(system: System, point: Form) -> bool:
    """Say whether a point meets every equation, and has every block positive definite."""
    if point.get(ONE) != 1 or any(value_at(equation, point) for equation in system.equations):
        return False
    if any(block >= 0 and i > j for block, i, j in point):  # no equation would see such an entry
        return False
    blocks = matrices(point, fmpq(1))
    return all(
        k in blocks and blocks[k][0] == list(range(size)) and is_definite(blocks[k][1])
        for k, size in enumerate(system.sizes)
        if size
    )


def follow(system: System, reduction: Reduction) -> System | None:
    """Return the equivalent system that has an interior, or None if there is no solution."""
    for step in reduction.steps:
        bases = exposed_face(system, step)
        if bases is None:
            return None
        system = restrict(system, bases)
    if reduction.point is None or not is_interior(system, reduction.point):
        raise Refuted("a reduction ends neither in a contradiction nor at an interior point")
    return system


def transpose(equations: list[Form]) -> dict[Variable, Form]:
    """Return each variable's coefficient in Σ yₖaₖ, as a form in the multipliers y."""
    columns: dict[Variable, Form] = collections.defaultdict(dict)
    for k, equation in enumerate(equations):
        for variable, coefficient in equation.items():
            columns[variable][FREE, k, 0] = coefficient
    return columns


def dual(system: System) -> System:
    """Return the dual, which minimises −t subject to c − Σ yₖaₖ = Z • X + t.

    Here c is the system's objective, and the aₖ are its equations.
    """
    columns = transpose(system.equations)
    for variable in system.entries():
        _, i, j = variable
        columns[variable] = {variable: fmpq(1 if i == j else 2)} | columns[variable]
    for variable, coefficient in system.objective.items():
        columns[variable][ONE] = -coefficient
    return System(system.sizes, [columns[variable] for variable in system.unknowns()], columns[ONE])


def at_most(system: System, value: fmpq) -> System:
    """Add the constraint objective + s = value, for s ≥ 0."""
    slack: Form = {(len(system.sizes), 0, 0): fmpq(1), ONE: -value}
    equation = combination([(fmpq(1), system.objective), (fmpq(1), slack)])
    return System([*system.sizes, 1], [*system.equations, equation], {})


def check(primal: System, proofs: Mapping[str, SideProof]) -> dict[str, CheckedSides]:
    """Return what the proofs show of the sides "primal" and "dual", or raise `Refuted`."""
    systems = {"primal": primal, "dual": dual(primal)}
    faces = {
        name: follow(systems[name], proof.reduction)
        for name, proof in proofs.items()
        if proof.reduction
    }
    found = {}
    for name, other in (("primal", "dual"), ("dual", "primal")):
        proof = proofs[name]
        if proof.reduction is None:
            found[name] = CheckedSides()
        elif (face := faces[name]) is None:
            found[name] = CheckedSides("infeasible", interior=False)
        else:
            interior = not proof.reduction.steps
            of_dual = proofs[other].reduction if interior else proof.dual
            status = "undecided"
            if face.objective.keys() <= {ONE}:
                status = "attained"  # every solution is optimal
            elif of_dual is not None:
                dual_face = faces[other] if interior else follow(dual(face), of_dual)
                status = _status(face, dual_face, not of_dual.steps, proof.level)
            found[name] = CheckedSides(status, interior)
    return found


def _status(
    face: System, dual_face: System | None, dual_interior: bool, level: Level | None
) -> str:
    """Decide the status of a system that has an interior, from what is known of its dual."""
    if dual_face is None:
        return "unbounded"  # fact 2
    if dual_interior:
        return "attained"  # fact 2, for the dual
    if level is None:
        return "undecided"
    if follow(at_most(face, level.value), level.reaching) is not None:
        # A solution has an objective of at most v. By fact 3 none has less.
        status, bounded = "attained", at_most(dual_face, -level.value)
    else:
        # Every solution has an objective above v. The value is minus that of the reduced dual by
        # fact 2, and so at most v by fact 3.
        status, bounded = "unattained", at_most(dual(dual_face), level.value)
    if follow(bounded, level.bounding) is None:
        raise Refuted("the value is not the one that is claimed")
    return status
