"""What a reduction means in the user's own terms."""

import itertools
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from flint import fmpq

from analysis._diagnosis.algebra.elimination import Echelon, is_unknown
from analysis._diagnosis.effort import Effort
from analysis._diagnosis.read.numbers import rational
from analysis._diagnosis.read.program import ConicProgram
from analysis._diagnosis.structure import Confined
from flows._structure.checker import ONE, Form, Multipliers, System, Variable, value_at

_MOST_TERMS, _MOST_EQUALITIES = 4, 6
"""Longer or more equalities than these tell a reader nothing."""
_SIMPLE_FRACTION = 1000
"""The largest numerator or denominator of a fraction that reads better than its digits."""


def confined_cones(program: ConicProgram, face: System) -> list[Confined]:
    found = []
    for label, kind, blocks, is_doubled in program.cones:
        size = sum(program.system.sizes[k] for k in blocks)
        rank = sum(face.sizes[k] for k in blocks)
        if rank < size:
            if is_doubled and len(blocks) == 1 and size > 1:
                rank, size = rank // 2, size // 2
            found.append(Confined(label, kind, rank, size))
    return found


def forced_equalities(program: ConicProgram, face: System, effort: Effort) -> list[str]:
    """Short equalities between the user's variables that hold on the face, but were not written."""
    names = _scalar_names(program)
    written = Echelon(effort)
    for row in _between(names, program.system, effort):
        if unknowns := list(filter(is_unknown, row := written.reduce(row))):
            written.add(max(unknowns), row)
    forced = [written.reduce(row) for row in _between(names, face, effort)]
    short = [row for row in forced if any(map(is_unknown, row)) and len(row) <= _MOST_TERMS]
    said = itertools.islice(_independent(short, effort), _MOST_EQUALITIES)
    return [_as_text(row, names) for row in said]


def _independent(rows: list[Form], effort: Effort) -> Iterator[Form]:
    """The shortest first, each simplified by those before it, unless it follows from them."""

    def unknowns_in(row: Form) -> list[Variable]:
        return list(filter(is_unknown, row))

    before = Echelon(effort)
    for row in sorted(rows, key=lambda row: len(unknowns_in(row))):
        rest = before.reduce(row)
        if unknowns := unknowns_in(rest):
            before.add(max(unknowns), rest)
            yield rest if len(unknowns) < len(unknowns_in(row)) else row


def _scalar_names(program: ConicProgram) -> dict[Variable, str]:
    names: dict[Variable, str] = {}
    for name, (shape, real, imaginary) in program.variables.items():
        patterns = ("real({})", "imag({})") if imaginary else ("{}", "")
        for pattern, forms in zip(patterns, (real, imaginary), strict=True):
            for k, form in enumerate(forms):
                index = ", ".join(map(str, np.unravel_index(k, shape, order="F"))) if shape else ""
                if list(form.values()) == [1] and ONE not in form:
                    names[next(iter(form))] = pattern.format(f"{name}[{index}]" if shape else name)
    return names


def _between(names: dict[Variable, str], system: System, effort: Effort) -> Iterator[Form]:
    """The equations that are left when every other variable is eliminated."""
    echelon = Echelon(effort)
    for equation in sorted(system.equations, key=len):
        row = echelon.reduce(equation)
        if others := [each for each in row if is_unknown(each) and each not in names]:
            echelon.add(max(others), row)
        elif row:
            yield row


def _as_text(row: Form, names: dict[Variable, str]) -> str:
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
    if rational(Fraction(decimal)) == number:
        return decimal
    return str(number) if max(number.p, number.q) <= _SIMPLE_FRACTION else None


def values_at(program: ConicProgram, point: Form) -> dict[str, np.ndarray]:
    """The user's variables, as CVXPY would give them."""
    found = {}
    for name, (shape, real, imaginary) in program.variables.items():
        entries = np.array([float(value_at(form, point)) for form in real])
        if imaginary:
            entries = entries + 1j * np.array([float(value_at(form, point)) for form in imaginary])
        found[name] = entries.reshape(shape, order="F")
    return found


def running_off(program: ConicProgram, last_step: Multipliers) -> list[str]:
    """The user's variables that move along a ray.

    The dual has an equation for each unknown, so the multipliers of its contradiction are that ray.
    """
    unknowns = program.system.unknowns()
    ray = {unknowns[k]: y for k, y in last_step.items()}
    return [
        name
        for name, (_, real, imaginary) in program.variables.items()
        if any(value_at(form, ray) for form in (*real, *imaginary))
    ]


def largest_coefficients(program: ConicProgram) -> dict[int, float]:
    """For each of the user's constraints, over its terms in the user's variables."""
    largest: dict[int, fmpq] = {}
    has_entries = not program.variables  # or else an entry is only our name for a row
    for equation, owner in zip(program.system.equations, program.owners, strict=True):
        for variable, c in equation.items():
            if owner is not None and is_unknown(variable) and (variable[0] >= 0) == has_entries:
                largest[owner] = max(largest.get(owner, fmpq()), abs(c))
    return {owner: float(c) for owner, c in largest.items()}
