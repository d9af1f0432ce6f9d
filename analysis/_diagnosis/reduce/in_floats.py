"""The singular model within rounding of the data, restated so that it is singular no more.

This is facial reduction in floats, for a verdict that turns on numbers that look rounded. Equations
and free variables that depend on others to within rounding are left out, and each block is confined
to the null space of a certificate that holds to within rounding. Nothing here is exact.
"""

import contextlib
import functools
import itertools
from collections.abc import Iterable

from flint import fmpq

from analysis._diagnosis.algebra.blocks import to_rational
from analysis._diagnosis.algebra.elimination import (
    Elimination,
    eliminate,
    largest_terms,
    multipliers_of,
    without_origin,
)
from analysis._diagnosis.algebra.uncertainty import (
    OF_DATA,
    ROOM,
    Noise,
    TurnsOnRounding,
    Uncertainty,
    find_dependences,
)
from analysis._diagnosis.budget import Budget
from analysis._diagnosis.read.program import ConicProgram
from analysis._diagnosis.reduce.auxiliary import Approximation, AuxiliaryProblem, polish, sieve
from analysis._diagnosis.reduce.rounding import (
    cholesky_pivots,
    in_first_units,
    multipliers_near,
    null_vectors,
    round_point,
)
from analysis._diagnosis.solve.solver import FLOAT64
from flows._numbers.arrays import EPS, Array
from flows._structure.checker import (
    FREE,
    ONE,
    Bases,
    Form,
    System,
    exposed_face,
    restrict,
    transpose,
    value_at,
)

ON_A_FACE = Noise(ROOM, 1e-6)
"""A face that was computed in floats adds its own errors to those of the data."""
_MOST_RESIDUAL = 1e-9
"""However large its terms, a vector that leaves a larger residual is no exposing vector."""
_NULL_VECTOR_ERROR = 1e-14
_SHORT_BITS = 64
_PER_TERM = 10
"""The work of a restriction."""


class FloatReduction:
    """Facial reduction of a system in floats. Its equations keep their positions."""

    def __init__(self, system: System, uncertainty: Uncertainty, budget: Budget) -> None:
        self.system = system
        self.uncertainty = uncertainty
        self.budget = budget
        self.noise = OF_DATA
        self.sizes = largest_terms(system.equations)
        self.rounds = 0
        self.bases: list[Bases] = []
        self.is_empty = False
        self.is_plainly_empty = False
        """Whether one exposing vector shows a conflict by a margin that rounding cannot close."""
        self.in_certificates: set[int] = set()
        """The equations that confine a block, or that conflict."""
        self.in_doubt: set[int] = set()
        """The equations whose numbers must move within their rounding."""
        self._sources: dict[int, set[int]] = {}
        """For an equation that has been rewritten, those from which it came."""

    def reduce(self) -> None:
        """Apply rounds of reduction until the system has an interior or is empty."""
        self.drop_dependent_equations()
        while not self.is_empty and self._reduce_once():
            self.rounds += 1
            if not self.is_empty:
                self.drop_dependent_equations()
            if not self.is_empty and self.noise is ON_A_FACE:
                self._solve_for_pivots()
        if not self.is_empty:
            self.drop_dependent_variables()
        elif self.noise is ON_A_FACE:
            raise TurnsOnRounding  # the error of a face that floats have found can make a conflict

    def drop_dependent_equations(self) -> None:
        """Empty each equation that follows from others within rounding, or note a conflict."""
        equations = list(self.system.equations)
        found = find_dependences(dict(enumerate(equations)), self.sizes, self.noise, self.budget)
        conflicts = [[k, *others] for k, (others, constant) in found.items() if constant]
        conflicts += [[k] for k, each in enumerate(equations) if each.keys() == {ONE}]
        if conflicts:
            shortest = min(conflicts, key=len)
            fewest = self._first_equations(shortest)
            self.is_empty = True
            self.rounds += 1
            self.in_certificates.update(fewest)
            self.in_doubt.update(fewest)
            return
        for k, (others, _) in found.items():
            equations[k] = {}
            if not self.rounds and self.uncertainty.touches([k, *others]):
                self.in_doubt.update([k, *others])
        self.system = self.system._replace(equations=equations)

    def drop_dependent_variables(self) -> None:
        """Take out of the equations each free variable that others can stand in for.

        It stays in the objective only if it has a cost of its own.
        """
        objective = dict(self.system.objective)
        columns = transpose(self.system.equations)
        free = [variable for variable in columns if variable[0] == FREE]
        forms = [columns[variable] | {ONE: objective.get(variable, fmpq())} for variable in free]
        found = find_dependences(dict(enumerate(forms)), largest_terms(forms), OF_DATA, self.budget)
        for position, (_, cost) in found.items():
            objective[free[position]] = cost
            self.in_doubt.update(
                k for _, k, _ in columns[free[position]] if self.uncertainty.touches([k])
            )
        dropped = {free[position] for position in found}
        equations = [
            {variable: c for variable, c in equation.items() if variable not in dropped}
            for equation in self.system.equations
        ]
        objective = {variable: c for variable, c in objective.items() if c}
        self.system = System(self.system.sizes, equations, objective)

    def _solve_for_pivots(self) -> None:
        """Solve each equation for its pivot, so that no later elimination has anything to cancel.

        Exact elimination would leave terms of noise, which a change of units makes as large as any.
        """
        equations = eliminate(self.system, self.budget, to_rational(ON_A_FACE.at_most))
        echelon = equations.echelon
        solved: list[Form] = [{} for _ in self.system.equations]
        sources = {}
        for k, (pivot, row) in zip(equations.independent, echelon.rows, strict=True):
            others = {variable: c / row[pivot] for variable, c in row.items() if variable != pivot}
            others = echelon.reduce(others)
            solved[k] = {pivot: fmpq(1)} | _shorten(without_origin(others))
            sources[k] = self._first_equations(multipliers_of(others))
        objective = _shorten(without_origin(echelon.reduce(self.system.objective)))
        self.system = System(self.system.sizes, solved, objective)
        self.sizes = largest_terms(solved)
        self._sources = sources

    def _first_equations(self, positions: Iterable[int]) -> set[int]:
        return set().union(*(self._sources.get(k, {k}) for k in positions))

    def _reduce_once(self) -> bool:
        """Apply one round of facial reduction. Return False if the system has an interior."""
        system = self.system
        equations = eliminate(system, self.budget)
        is_allowed = functools.partial(self.uncertainty.allows, system)
        if step := sieve([*equations.rows, *equations.implied], is_allowed):
            self.in_certificates |= self._first_equations(step)
            bases = exposed_face(system, step)
            self.is_empty = bases is None
            if bases is not None:
                self.bases.append(bases)
                self.system = restrict(system, bases)
            return True
        if not equations.rows:
            return False
        found = AuxiliaryProblem(system, equations).solve(FLOAT64, self.budget)
        if round_point(found, equations, ROOM):
            return False
        self._step_in_floats(found, equations)
        return True

    def _step_in_floats(self, found: Approximation, equations: Elimination) -> None:
        """Polish an exposing vector and restrict the system to its face, if it holds."""
        found = polish(found, equations.rows, self.budget)
        W = found.exposing
        multipliers = multipliers_near(W, found.units, equations)

        # W • X = Σ yₖaₖ(X), and rounding the data changes each of its terms in the last place.
        point = _unsigned(equations.of_free.solution(in_first_units(found)))
        terms = sum(
            abs(y) * value_at(_unsigned(self.system.equations[k]), point)
            for k, y in multipliers.items()
        )
        pivots = {k: cholesky_pivots(block, ON_A_FACE.at_most) for k, block in W.items()}
        least_pivot = min((pivot.size for pivot in itertools.chain(*pivots.values())), default=0)
        allowed = min(self.noise.at_most + EPS * float(terms), _MOST_RESIDUAL)
        if found.error > allowed or least_pivot < ON_A_FACE.clear:
            raise TurnsOnRounding

        shares = {k: abs(float(y)) * self.sizes[k] for k, y in multipliers.items()}
        used = {k for k, share in shares.items() if share > ON_A_FACE.clear * max(shares.values())}
        self.in_certificates |= self._first_equations(used)
        self.in_doubt |= self._first_equations(used)
        if pivots.pop(ONE[0]):
            self.is_empty = True
            self.is_plainly_empty = not self.rounds
            return

        bases = {
            k: _basis(W[k], [pivot.row for pivot in each], found.units[k])
            for k, each in pivots.items()
            if each
        }
        self.bases.append(bases)
        self._restrict(bases)

    def _restrict(self, bases: Bases) -> None:
        """Restrict the system to a face, and drop the terms that cancel to noise.

        The same sums with every sign positive tell how large each term was before it cancelled.
        """
        system = self.system
        terms = sum(map(len, system.equations))
        self.budget.spend(_PER_TERM * terms * max(system.sizes))
        face = restrict(system, bases)
        objective, *forms = map(_unsigned, (system.objective, *system.equations))
        unsigned_bases = {k: list(map(_unsigned, V)) for k, V in bases.items()}
        unsigned = restrict(System(system.sizes, forms, objective), unsigned_bases)
        equations = list(map(_without_noise, face.equations, unsigned.equations))
        self.system = System(
            face.sizes, equations, _without_noise(face.objective, unsigned.objective)
        )
        self.sizes = list(map(max, self.sizes, largest_terms(unsigned.equations)))
        everywhere = range(len(equations))
        self.uncertainty = Uncertainty(everywhere, everywhere)
        self.noise = ON_A_FACE


def without_near_dependence(program: ConicProgram, budget: Budget) -> System:
    """Return the system as a solver in float64 sees it, without constraints made of rounding."""
    uncertainty, _ = program.uncertainties()
    nearby = FloatReduction(program.system, uncertainty, budget)
    if uncertainty.room:
        with contextlib.suppress(TurnsOnRounding):
            nearby.drop_dependent_equations()
            nearby.drop_dependent_variables()
    return nearby.system if nearby.in_doubt else program.system


def _basis(W: Array, pivots: list[int], units: Array) -> list[dict[int, fmpq]]:
    """Return the rows of a V whose columns span the null space of W."""
    vectors = null_vectors(W, pivots, units, _NULL_VECTOR_ERROR)
    return [
        {column: vector[row] for column, vector in enumerate(vectors) if row in vector}
        for row in range(len(W))
    ]


def _unsigned(form: dict) -> dict:
    return {key: abs(value) for key, value in form.items()}


def _without_noise(form: Form, sizes: Form) -> Form:
    return _shorten({v: c for v, c in form.items() if abs(float(c / sizes[v])) > ROOM})


def _shorten(form: Form) -> Form:
    """Round a form's long fractions, which would only slow what follows."""
    return {
        v: c if c.height_bits() < _SHORT_BITS else to_rational(float(c)) for v, c in form.items()
    }
