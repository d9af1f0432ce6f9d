"""What a face means in the user's own terms."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np
from flint import fmpq

from analysis._diagnosis.algebra.blocks import to_rational
from analysis._diagnosis.algebra.elimination import Echelon, is_unknown
from analysis._diagnosis.budget import SECOND, Attempt, Budget
from analysis._diagnosis.read.program import ConicProgram, Owner
from analysis._diagnosis.reduce.facial import reduce_facially
from analysis._diagnosis.reduce.search import SideFound
from analysis._diagnosis.structure import ConeKind, Confined, Face
from flows._numbers.arrays import Array
from flows._numbers.libraries import scipy
from flows._structure.checker import ONE, Bases, Form, System, Variable

_MOST_VECTORS, _MOST_ENTRIES = 3, 16
"""More or longer vectors than these tell a reader nothing."""
_SIMPLE_DENOMINATOR, _NOISE = 100, 1e-10
"""Entries that are so near to such fractions are written as whole numbers."""


def write_null_vectors(rounds: Sequence[list[dict[int, fmpq]]], is_hermitian: bool) -> list[str]:
    """Write a basis of the null space of Vᵀ, for the product V of a block's bases in each round.

    Return nothing if that would be too long. The real block of a Hermitian matrix has the null
    vector (a, b) for each complex one a + ib.
    """
    null = scipy.linalg.null_space(functools.reduce(np.matmul, map(_as_array, rounds)).T)
    if is_hermitian:
        real, imaginary = np.split(null, 2)
        null = scipy.linalg.orth(real + 1j * imaginary, rcond=math.sqrt(_NOISE))
    if null.shape[1] > _MOST_VECTORS:
        return []

    # The echelon form has a 1 in each of some rows, and as many zeros as possible.
    _, order = scipy.linalg.qr(null.T.round(9), mode="r", pivoting=True)
    vectors = np.linalg.solve(null[np.sort(order[: null.shape[1]])].T, null.T)
    if len(null) <= _MOST_ENTRIES:
        return list(map(_write, vectors))
    return [f"ones({len(null)})"] if len(vectors) == 1 and np.allclose(vectors, 1) else []


def _as_array(rows: list[dict[int, fmpq]]) -> Array:
    V = np.zeros((len(rows), len(set().union(*rows))))
    for i, row in enumerate(rows):
        V[i, list(row)] = list(map(float, row.values()))
    return V


def _write(vector: Array) -> str:
    """Write a multiple of a vector in whole numbers, or else the vector itself to ten digits."""
    parts = np.append(vector.real, vector.imag)
    fractions = [Fraction(each).limit_denominator(_SIMPLE_DENOMINATOR) for each in parts.tolist()]
    if np.allclose(np.array(fractions, float), parts, rtol=0, atol=_NOISE):
        vector = np.round(vector * math.lcm(*(each.denominator for each in fractions)))
    vector = vector.round(10) + 0  # which turns −0 into 0
    return f"({', '.join(map(_write_entry, vector))})"


def _write_entry(entry: complex) -> str:
    if entry.real and entry.imag:
        return f"{entry:.10g}"
    return f"{entry.imag:.10g}j" if entry.imag else f"{entry.real:.10g}"


_FOR_PRUNING = 4 * SECOND
"""The work that is spent on making a conflict smaller. It is enough for some dozens of parts."""

_MOST_TERMS, _MOST_EQUALITIES = 4, 6
"""Longer or more equalities than these tell a reader nothing."""
_SIMPLE_FRACTION = 1000
"""The largest numerator or denominator of a fraction that reads better than its digits."""


def describe_face(side: SideFound, program: ConicProgram, budget: Budget) -> Face | None:
    """Say which constraints expose a side's face, and what that face means for the user."""
    if side.reduced is None:
        return None
    rounds, face = len(side.reduced.reduction.steps), side.reduced.face
    is_primal = side.system is program.system
    owners = {program.owners[k] for k in side.equations_used} if is_primal else set()
    if face is None and len(owners) > 1:
        owners = _prune_conflict(side, program, owners, budget)
    described = face_exposed_by(owners, rounds, face is None)
    if face is None or not rounds:
        return described
    if is_primal and program.variables:
        with Attempt(), budget.limit(SECOND):
            described = described._replace(equalities=forced_equalities(program, face, budget))
    return described._replace(confined=confined_cones(program, face, side.reduced.bases))


def face_exposed_by(owners: set[Owner], rounds: int, is_empty: bool) -> Face:
    constraints = sorted(each for each in owners if isinstance(each, int))
    return Face(
        rounds, is_empty, constraints, sorted(each for each in owners if isinstance(each, str))
    )


def _prune_conflict(
    side: SideFound, program: ConicProgram, owners: set[Owner], budget: Budget
) -> set[Owner]:
    """Drop parts from a conflict for as long as it remains one, and the budget lasts.

    A certificate of the greatest rank uses every part that it can. So halves of them are left out
    in turn, then quarters, and so on down to single parts.
    """

    def conflict_among(parts: set[Owner]) -> set[Owner] | None:
        rows = zip(program.system.equations, program.owners, strict=True)
        equations = [equation if owner in parts else {} for equation, owner in rows]
        with Attempt():
            smaller = program.system._replace(equations=equations)
            reduced = reduce_facially(smaller, budget, side.uncertainty)
            if reduced.face is None:
                return parts & {program.owners[k] for step in reduced.reduction.steps for k in step}
        return None

    with budget.limit(min(_FOR_PRUNING, budget.left / 2)):
        size = len(owners)
        while size > 1:
            size = math.ceil(size / 2)
            ordered = sorted(owners, key=lambda owner: (isinstance(owner, str), owner))
            for first in range(0, len(ordered), size):
                others = owners.difference(ordered[first : first + size])
                if budget.left > 0 and others and others != owners:
                    owners = conflict_among(others) or owners
    return owners


def confined_cones(program: ConicProgram, face: System, bases: Sequence[Bases]) -> list[Confined]:
    """List the user's cones that a face makes smaller. `bases` are those of each of its rounds."""
    found = []
    for label, kind, blocks, is_doubled, variable in program.cones:
        size = sum(program.system.sizes[k] for k in blocks)
        rank = sum(face.sizes[k] for k in blocks)
        if rank == size:
            continue
        null_vectors = []
        is_hermitian = is_doubled and len(blocks) == 1 and size > 1
        if kind is ConeKind.SEMIDEFINITE and rank:
            of_block = [each[blocks[0]] for each in bases if blocks[0] in each]
            null_vectors = write_null_vectors(of_block, is_hermitian)
        if is_hermitian:
            rank, size = rank // 2, size // 2
        found.append(Confined(label, kind, rank, size, null_vectors, variable))
    return found


def forced_equalities(program: ConicProgram, face: System, budget: Budget) -> list[str]:
    """Write the short equalities that the face forces on the user's variables, if they are new."""
    names = _scalar_names(program)
    written = Echelon(budget)
    for row in _between(names, program.system, budget):
        if unknowns := list(filter(is_unknown, row := written.reduce(row))):
            written.add(max(unknowns), row)
    forced = [written.reduce(row) for row in _between(names, face, budget)]
    short = [row for row in forced if any(map(is_unknown, row)) and len(row) <= _MOST_TERMS]
    said = itertools.islice(_independent(short, budget), _MOST_EQUALITIES)
    return [_as_text(row, names) for row in said]


def _independent(rows: list[Form], budget: Budget) -> Iterator[Form]:
    """Yield the rows that do not follow from shorter ones, each simplified by those."""

    def unknowns_in(row: Form) -> list[Variable]:
        return list(filter(is_unknown, row))

    before = Echelon(budget)
    for row in sorted(rows, key=lambda row: len(unknowns_in(row))):
        rest = before.reduce(row)
        if unknowns := unknowns_in(rest):
            before.add(max(unknowns), rest)
            yield rest if len(unknowns) < len(unknowns_in(row)) else row


def _scalar_names(program: ConicProgram) -> dict[Variable, str]:
    """Name each free variable that is one entry of a variable of the user's."""
    names: dict[Variable, str] = {}
    for name, (shape, real, imaginary) in program.variables.items():
        patterns = ("real({})", "imag({})") if imaginary else ("{}", "")
        for pattern, forms in zip(patterns, (real, imaginary), strict=True):
            for k, form in enumerate(forms):
                index = ", ".join(map(str, np.unravel_index(k, shape, order="F"))) if shape else ""
                if list(form.values()) == [1] and ONE not in form:
                    names[next(iter(form))] = pattern.format(f"{name}[{index}]" if shape else name)
    return names


def _between(names: dict[Variable, str], system: System, budget: Budget) -> Iterator[Form]:
    """Yield the equations that are left when every variable without a name is eliminated."""
    echelon = Echelon(budget)
    for equation in sorted(system.equations, key=len):
        row = echelon.reduce(equation)
        if others := [each for each in row if is_unknown(each) and each not in names]:
            echelon.add(max(others), row)
        elif row:
            yield row


def _as_text(row: Form, names: dict[Variable, str]) -> str:
    """Write an equation with its first variable on the left."""
    subject, *others = sorted(filter(is_unknown, row), key=names.__getitem__)
    terms = []
    relation = "=="
    for variable in (*others, *[ONE] * (ONE in row)):
        factor = -row[variable] / row[subject]
        number = _exactly_written(abs(factor))
        if number is None:
            number, relation = f"{float(abs(factor)):.6g}", "≈"
        if variable != ONE:
            number = names[variable] if abs(factor) == 1 else f"{number} {names[variable]}"
        terms.append(f"{'-' if factor < 0 else '+'} {number}")
    right = " ".join(terms).removeprefix("+ ") or "0"
    return f"{names[subject]} {relation} {'-' + right[2:] if right.startswith('- ') else right}"


def _exactly_written(number: fmpq) -> str | None:
    """Write a number as a short decimal or a simple fraction, if it is either."""
    decimal = f"{float(number):.12g}"
    if to_rational(Fraction(decimal)) == number:
        return decimal
    return str(number) if max(number.p, number.q) <= _SIMPLE_FRACTION else None


def largest_coefficients(program: ConicProgram) -> dict[int, float]:
    """Return the largest coefficient that each constraint has on the user's variables."""
    largest: dict[int, fmpq] = {}
    has_entries = not program.variables  # or else an entry is only our name for a row
    for equation, owner in zip(program.system.equations, program.owners, strict=True):
        for variable, c in equation.items():
            if (
                isinstance(owner, int)
                and is_unknown(variable)
                and (variable[0] >= 0) == has_entries
            ):
                largest[owner] = max(largest.get(owner, fmpq()), abs(c))
    return {owner: float(c) for owner, c in largest.items()}
