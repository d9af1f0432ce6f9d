"""A user's problem as a system with rational data, and the user's names for its parts."""

import dataclasses
import functools
import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np
from flint import fmpq

from analysis._diagnosis.algebra.blocks import to_rational
from analysis._diagnosis.algebra.uncertainty import Uncertainty
from analysis._diagnosis.budget import Attempt
from analysis._diagnosis.read.numbers import NumberReader, ReadNumber
from analysis._diagnosis.structure import ConeKind, Values
from flows._structure.checker import ONE, Form, System, Variable, dual, value_at

Owner: TypeAlias = int | str
"""The position of a constraint, or the name of another part of a model."""
OBJECTIVE = -1
"""The objective has this in place of an equation's position."""


class Cone(NamedTuple):
    """One of the user's blocks or constraints, and the blocks of the system that it became."""

    label: str
    kind: ConeKind
    blocks: range
    is_doubled: bool = False
    """Whether a real block stands for a Hermitian matrix of half its size."""
    variable: str | None = None
    """The name of the user's variable that is the cone's matrix, if one is."""


class UserVariable(NamedTuple):
    """A variable of the user's model, with its entries by columns as forms in the free
    variables."""

    shape: tuple[int, ...]
    real: list[Form]
    imaginary: list[Form]

    def at(self, point: Form) -> np.ndarray:
        entries = np.array([float(value_at(form, point)) for form in self.real])
        if self.imaginary:
            entries = entries + 1j * np.array([float(value_at(f, point)) for f in self.imaginary])
        return entries.reshape(self.shape, order="F")


@dataclass
class ConicProgram:
    """A system that is filled in equation by equation, with the user's names for its parts.

    The user's objective is `sign` times the system's, plus `offset`.
    """

    read: NumberReader
    sign: float = 1.0
    offset: float = 0.0
    system: System = dataclasses.field(default_factory=lambda: System([], [], {}))
    owners: list[Owner] = dataclasses.field(default_factory=list)
    """For each equation, the part of the user's problem that it came from."""
    cones: list[Cone] = dataclasses.field(default_factory=list)
    variables: dict[str, UserVariable] = dataclasses.field(default_factory=dict)
    readings: dict[ReadNumber, set[tuple[int, Variable]]] = dataclasses.field(
        default_factory=lambda: {ReadNumber.MOVED: set(), ReadNumber.ROUNDED: set()}
    )
    """The equation and the variable of each number that was not read as exact."""
    moves: dict[tuple[int, Variable], fmpq] = dataclasses.field(default_factory=dict)
    """For each number that was moved, the factor that takes it back to the float that was given."""

    @functools.cached_property
    def dual(self) -> System:
        """The dual system. It must not be asked for until every equation has been added."""
        return dual(self.system)

    @property
    def looks_rounded(self) -> bool:
        return any(self.readings.values())

    def owners_of(self, equations: Iterable[int]) -> list[int]:
        """Return the positions of the user's constraints from which some equations came."""
        return sorted({owner for k in equations if isinstance(owner := self.owners[k], int)})

    def values_at(self, point: Form) -> Values | None:
        """Return a model's variables at a point, as CVXPY would, if floats can hold them."""
        with Attempt():
            return {name: each.at(point) for name, each in self.variables.items()} or None
        return None

    def number(
        self,
        equation: int,
        variable: Variable,
        value: float,
        written: str | Fraction | None = None,
        error: float = 0.0,
    ) -> fmpq:
        """Read a number. If it was computed from others, `error` bounds what that has lost."""
        number, reading = self.read.computed(value, error) if error else self.read(value, written)
        if reading is not ReadNumber.EXACT:
            self.readings[reading].add((equation, variable))
        if reading is ReadNumber.MOVED and number:
            self.moves[equation, variable] = to_rational(value) / number
        return number

    def unmoved(self) -> System:
        """Return the system with each moved number of its equations back where it was given."""
        equations = [
            {variable: c * self.moves.get((k, variable), 1) for variable, c in equation.items()}
            for k, equation in enumerate(self.system.equations)
        ]
        return self.system._replace(equations=equations)

    def add_equation(self, form: Form, owner: Owner) -> None:
        self.system.equations.append({variable: c for variable, c in form.items() if c})
        self.owners.append(owner)

    def add_blocks(self, sizes: list[int]) -> range:
        first = len(self.system.sizes)
        self.system.sizes.extend(sizes)
        return range(first, first + len(sizes))

    def restate(self, system: System) -> "ConicProgram":
        """Replace the system by one with the same positions, whose new numbers look rounded."""
        doubted = set().union(*self.readings.values())
        forms = [(OBJECTIVE, self.system.objective, system.objective)]
        forms += zip(itertools.count(), self.system.equations, system.equations)
        rounded = {
            (k, variable)
            for k, old, new in forms
            for variable, c in new.items()
            if c != old.get(variable) or (k, variable) in doubted
        }
        readings = {ReadNumber.MOVED: set(), ReadNumber.ROUNDED: rounded}
        return dataclasses.replace(self, system=system, readings=readings, moves={})

    def uncertainties(self) -> tuple[Uncertainty, Uncertainty]:
        """Return the uncertainty of the system, and that of its dual."""
        rounded, moved = self.readings[ReadNumber.ROUNDED], self.readings[ReadNumber.MOVED]
        unknowns = self.system.unknowns()

        def equations(places: Iterable[tuple[int, Variable]]) -> set[int]:
            return {k for k, _ in places if k >= 0}

        def in_dual(places: Iterable[tuple[int, Variable]]) -> set[int]:
            variables = {variable for _, variable in places}
            return {k for k, each in enumerate(unknowns) if each in variables}

        coefficients = [(k, variable) for k, variable in rounded if variable != ONE and k >= 0]
        return (
            Uncertainty(equations(rounded), equations(coefficients), equations(moved)),
            Uncertainty(in_dual(rounded), in_dual(coefficients), in_dual(moved)),
        )
