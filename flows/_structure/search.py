"""The search for all that `checker.check` needs to decide both sides of a problem.

Once a side is reduced to a face with an interior, its dual has minus its value. Reducing that dual
too leaves a pair that is well posed, which gives the value. If the dual needed reducing, then
whether the value is attained is one more question of feasibility (Lourenço, Muramatsu and Tsuchiya,
2021).
"""

import contextlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from flint import fmpq

from flows._core.errors import InputError
from flows._sdp.data import Data
from flows._sdp.interior import centre_of
from flows._sdp.points import triple
from flows._structure.checker import FREE, Form, Level, SideProof, System, at_most, dual
from flows._structure.effort import Effort, Stopped
from flows._structure.posing import Posed, dual_guess, posed, primal_guess
from flows._structure.reduction import Reduced, reduce
from flows._structure.rounding import simplest_between
from flows._structure.value import Value, value_of, value_of_data

_PER_ENTRY = 20
"""The work of posing a problem and checking an interior point."""
_CONVINCING = 1e-6
"""A fraction p/q is taken for a value's exact form if the error is below this over q²."""


@dataclass
class Side:
    """What has been found of one side so far. Its value is that of its system."""

    system: System
    rounded: Collection[int]
    """Its equations that have numbers which look rounded."""
    reduced: Reduced | None = None
    proof: SideProof = SideProof()  # noqa: RUF009
    value: Value | None = None
    stopped: str | None = None

    @property
    def has_interior(self) -> bool:
        return self.reduced is not None and not self.reduced.reduction.steps

    @contextlib.contextmanager
    def noting_why_it_stops(self) -> Iterator[None]:
        try:
            yield
        except Stopped as why:
            self.stopped = str(why)


class Search:
    def __init__(self, data: Data, effort: Effort) -> None:
        effort.spend(_PER_ENTRY * (data.layout.length + data.A.nnz) / 2)
        self.data = data
        self.effort = effort
        problem = posed(data)
        self.looks_rounded = bool(problem.rounded)
        self.primal = Side(problem.system, {k for k, _ in problem.rounded if k >= 0})
        self.dual = Side(dual(problem.system), _rounded_in_dual(problem))

    def run(self) -> None:
        sides = self.primal, self.dual
        guesses = self._guesses()
        if all(guesses):  # both sides have an interior, as far as float64 can tell
            self._find_common_value()
        for side, guess in zip(sides, guesses, strict=True):
            with side.noting_why_it_stops(), self.effort.share(1 / 2):
                side.reduced = reduce(side.system, self.effort, side.rounded, guess)
                side.proof = SideProof(side.reduced.reduction)
        if self.primal.has_interior and self.dual.has_interior:
            self._find_common_value()
            return
        if any(side.reduced and not side.has_interior for side in sides):
            self.primal.value = self.dual.value = None  # float64 was misled
        for side, other in (sides, sides[::-1]):
            with side.noting_why_it_stops():
                self._classify(side, other)

    def _find_common_value(self) -> None:
        if self.primal.value is None:
            with self.primal.noting_why_it_stops():
                self.primal.value = value_of_data(self.data, self.effort)
                self.dual.value = -self.primal.value

    def _guesses(self) -> tuple[Form | None, Form | None]:
        try:
            X, u, _ = triple(centre_of(self.data))
        except InputError:
            return None, None
        return primal_guess(self.data, X), dual_guess(u)

    def _reduce(self, system: System, guess: Form | None = None) -> Reduced:
        """Any equation of a derived system may have come from a rounded number."""
        rounded = range(len(system.equations) if self.looks_rounded else 0)
        return reduce(system, self.effort, rounded, guess)

    def _classify(self, side: Side, other: Side) -> None:
        if side.reduced is None or side.reduced.face is None:
            return
        face = side.reduced.face
        if not side.has_interior:
            of_dual = self._reduce(dual(face), self._inherited_guess(other))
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
            side.value = -value_of(of_dual.face, self.effort)
        else:
            side.value = value_of(face, self.effort)
        if of_dual.reduction.steps:
            level = self._level(face, of_dual.face, side.value)
            side.proof = side.proof._replace(level=level)
            side.value = Value(level.value, fmpq())
            if side.has_interior:
                other.value = -side.value

    def _inherited_guess(self, other: Side) -> Form | None:
        """A u with Z ≻ 0 also serves for the dual of any face of X."""
        if other is not self.dual or other.reduced is None or not other.has_interior:
            return None
        point = other.reduced.reduction.point or {}
        return {(FREE, k, 0): point.get((FREE, k, 0), fmpq()) for k in range(self.data.m)}

    def _level(self, face: System, dual_face: System, value: Value) -> Level:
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


def _rounded_in_dual(problem: Posed) -> set[int]:
    """The dual has an equation for each entry, in their sorted order."""
    variables = {variable for _, variable in problem.rounded}
    return {k for k, entry in enumerate(sorted(problem.system.entries())) if entry in variables}
