"""The search for all that `checker.check` needs to decide both sides of a problem.

Once a side is reduced to a face with an interior, its dual has minus its value. Reducing that dual
too leaves a pair that is well posed, which gives the value. If the dual needed reducing, then
whether the value is attained is one more question of feasibility (Lourenço, Muramatsu and
Tsuchiya, 2021).
"""

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass

from flint import fmpq

from analysis._diagnosis.algebra.elimination import is_unknown, nearby_solution
from analysis._diagnosis.algebra.uncertainty import TurnsOnRounding, Uncertainty
from analysis._diagnosis.budget import SECOND, Attempt, Budget, Stopped
from analysis._diagnosis.read.numbers import ReadNumber
from analysis._diagnosis.read.program import ConicProgram
from analysis._diagnosis.reduce.facial import Reduced, reduce_facially
from analysis._diagnosis.reduce.rounding import simplest_between
from analysis._diagnosis.solve.forms import Forms
from analysis._diagnosis.solve.value import Value, find_optimum
from flows._structure.checker import (
    FREE,
    ONE,
    Form,
    Level,
    Multipliers,
    SideProof,
    System,
    at_most,
    dual,
)

_SHARE_OF_PRIMAL, _SHARE_OF_DUAL = 2 / 3, 1 / 2
"""The reduction of each side may take this share of the budget that is left."""
_FOR_AN_ASIDE = 2 * SECOND
"""The work that is still spent on a model's dual once the model itself has its answer."""
_CONVINCING = 1e-6
"""A fraction p/q is taken for a value's exact form if the error is below this over q²."""


@dataclass
class SideFound:
    """What has been found of one side so far. Its value is that of its system."""

    system: System
    uncertainty: Uncertainty
    exposing_vectors: list[Multipliers] = dataclasses.field(default_factory=list)
    """The exposing vectors found so far, which remain if the reduction stops."""
    reduced: Reduced | None = None
    proof: SideProof = SideProof()  # noqa: RUF009
    value: Value | None = None
    optimum: Form | None = None
    """A point that is optimal or very near to it, in which only the free variables are of use."""
    stopped: str | None = None
    turns_on_rounding: bool = False

    @property
    def has_interior(self) -> bool:
        return self.reduced is not None and not self.reduced.reduction.steps

    @property
    def equations_used(self) -> set[int]:
        """The positions of the equations that its exposing vectors combine."""
        return set().union(*self.exposing_vectors) if self.reduced else set()

    @property
    def moved_equations(self) -> set[int]:
        """The positions of the equations used that have a number moved within its rounding."""
        return self.equations_used.intersection(self.uncertainty.moved)

    @contextlib.contextmanager
    def noting_why_it_stops(self) -> Iterator[None]:
        with Attempt() as attempt:
            yield
        if attempt.stopped:
            self.stopped = attempt.reason
            self.turns_on_rounding = isinstance(attempt.stopped, TurnsOnRounding)


def search_for_certificates(
    program: ConicProgram, forms: Forms, budget: Budget
) -> tuple[SideFound, SideFound]:
    """Find as much as the budget allows of the primal's and the dual's certificates and values."""
    search = _Search(program, budget)
    with budget.limit(_FOR_AN_ASIDE if forms.is_too_large and forms.estimate else math.inf):
        search.run(forms)
    return search.primal, search.dual


class _Search:
    def __init__(self, program: ConicProgram, budget: Budget) -> None:
        self.budget = budget
        self.is_model = bool(program.variables)
        # A `Problem` is its floats, but a model's numbers were computed from those that it has.
        self.is_rounded = self.is_model and bool(program.readings[ReadNumber.ROUNDED])
        of_primal, of_dual = program.uncertainties()
        self.primal = SideFound(program.system, of_primal)
        self.dual = SideFound(program.dual, of_dual)

    def run(self, forms: Forms) -> None:
        """Reduce both sides, and then find the value of each and whether it is attained."""
        primal, dual = self.primal, self.dual
        self._reduce_side(primal, forms.guesses[0], _SHARE_OF_PRIMAL)
        face = primal.reduced and primal.reduced.face
        if primal.reduced and face and not any(map(is_unknown, face.objective)):
            primal.value = Value(face.objective.get(ONE, fmpq()), fmpq())
            primal.optimum = primal.reduced.reduction.point

        # The author of a model has asked about its dual only as far as that decides the model.
        is_answered = (
            not face or primal.value is not None or (primal.has_interior and forms.estimate)
        )
        most_work = _FOR_AN_ASIDE if self.is_model and is_answered else math.inf
        with self.budget.limit(most_work):
            self._reduce_side(dual, forms.guesses[1], 1 if most_work < math.inf else _SHARE_OF_DUAL)
            if not (primal.has_interior and dual.has_interior):
                for side, other in ((primal, dual), (dual, primal)):
                    with side.noting_why_it_stops():
                        self._classify(side, other)
                return
        with primal.noting_why_it_stops():
            self._find_common_value(forms)

    def _reduce_side(self, side: SideFound, guess: Form | None, share: float) -> None:
        with side.noting_why_it_stops(), self.budget.share(share):
            side.reduced = reduce_facially(
                side.system, self.budget, side.uncertainty, guess, side.exposing_vectors
            )
            side.proof = SideProof(side.reduced.reduction)

    def _find_common_value(self, forms: Forms) -> None:
        """Solve a well-posed pair. Floats are believed if they were right about both interiors."""
        primal = self.primal
        points = tuple(
            side.reduced and side.reduced.reduction.point for side in (primal, self.dual)
        )
        if primal.value is None and forms.floats is not None and points == forms.guesses:
            primal.value, optimum = forms.floats.find_optimum(self.budget, self.is_rounded)
            primal.optimum = optimum or points[0]
        value = primal.value or self._solve(primal, primal.system)

        # Exact elimination may leave terms of noise, which spoil the units of the precise solve.
        if forms.floats is not None and forms.estimate is not None:
            in_floats, cones, _ = forms.floats.solve(self.budget)
            if in_floats.error < value.error:
                primal.value = value = in_floats
                primal.optimum = forms.floats.complete(forms.floats.system, cones, self.budget)
        self.dual.value = -value

    def _solve(self, side: SideFound, face: System) -> Value:
        """Solve a face that has an interior, as its dual does."""
        side.value, point = find_optimum(face, self.budget, self.is_rounded)
        side.optimum = point or (side.reduced.reduction.point if side.reduced else None)
        return side.value

    def _reduce(self, system: System, guess: Form | None = None) -> Reduced:
        uncertainty = Uncertainty.of_derived(
            system, [self.primal.uncertainty, self.dual.uncertainty]
        )
        return reduce_facially(system, self.budget, uncertainty, guess)

    def _classify(self, side: SideFound, other: SideFound) -> None:
        """Find a reduced side's value, and the certificates of whether it is attained."""
        if side.reduced is None or side.reduced.face is None:
            return
        face = side.reduced.face
        if not any(map(is_unknown, face.objective)):  # every feasible point is optimal
            side.value = Value(face.objective.get(ONE, fmpq()), fmpq())
            if side.has_interior:
                other.value = -side.value
            return
        if not side.has_interior:
            dual_of_face = dual(face)
            of_dual = self._reduce(dual_of_face, self._inherited_guess(other, dual_of_face))
            side.proof = side.proof._replace(dual=of_dual.reduction)
        elif other.reduced is not None:
            of_dual = other.reduced
        else:
            raise Stopped(other.stopped)
        if of_dual.face is None:
            return

        if other.value is not None and (side.has_interior or other.has_interior):
            side.value = -other.value
        elif of_dual.reduction.steps:
            side.value = -find_optimum(of_dual.face, self.budget, self.is_rounded)[0]
        else:
            side.value = self._solve(side, face)
        if side.has_interior or other.has_interior:
            other.value = -side.value
        if of_dual.reduction.steps:
            level = self._level(face, of_dual.face, side.value)
            side.proof = side.proof._replace(level=level)
            side.value = Value(level.value, fmpq())
            side.optimum = level.reaching.point
            if side.has_interior:
                other.value = -side.value

    def _inherited_guess(self, other: SideFound, system: System) -> Form | None:
        """Reuse multipliers that make Z ≻ 0, which also serve for the dual of any primal face."""
        if other is not self.dual or other.reduced is None or not other.has_interior:
            return None
        point = other.reduced.reduction.point or {}
        multipliers = [(FREE, k, 0) for k in range(len(self.primal.system.equations))]
        guess = {each: point.get(each, fmpq()) for each in (*multipliers, ONE)}
        return nearby_solution(system.equations, guess, self.budget)

    def _level(self, face: System, dual_face: System, value: Value) -> Level:
        """Recognise a value as a fraction, and decide exactly whether a point reaches it."""
        number = simplest_between(value.number - value.error, value.number + value.error)
        if float(value.error * number.q**2) > _CONVINCING:
            raise Stopped(
                "its value is no fraction that could be recognised, and without one attainment "
                "cannot be checked"
            )
        reaching = self._reduce(at_most(face, number))
        if reaching.face is None:
            bounding = self._reduce(at_most(dual(dual_face), number))
        else:
            bounding = self._reduce(at_most(dual_face, -number))
        if bounding.face is None:
            raise Stopped("its value is only near to a simple fraction")
        return Level(number, reaching.reduction, bounding.reduction)
