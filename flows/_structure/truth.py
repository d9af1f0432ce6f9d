"""What is true of a problem, in its user's terms. Only what the checker accepts is reported."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from flows._core.records import Record
from flows._sdp.problem import Problem, data_of
from flows._structure.effort import Effort, Stopped

if TYPE_CHECKING:
    from flows._sdp.data import Data
    from flows._structure.search import Side
    from flows._structure.value import Value

_SIDES = ("primal", "dual")
_LAST_DIGIT = 10
"""The last digit of a value is worth at least this many times its estimated error."""


class Standing(NamedTuple):
    """How one side of a problem stands."""

    status: str = "undecided"
    """One of "attained", "unattained", "infeasible", "unbounded" and "undecided"."""
    value: float | None = None
    """In the convention of `Problem.objective`, to the digits that are known."""
    interior: bool | None = None
    """Whether it has a strictly feasible point."""
    exact: bool = False
    """Whether the status and the interior rest on certificates that were checked exactly."""


class Face(NamedTuple):
    """The outcome of a side's facial reduction."""

    rounds: int
    equations: list[int]
    """Those that its certificates use. On the X side they are the positions of constraints."""
    ranks: list[int] | None
    """The greatest rank of each of the user's blocks; None if the side is infeasible."""


class SideTruth(NamedTuple):
    standing: Standing = Standing()
    face: Face | None = None
    stopped: str | None = None
    """Completes "undecided, because …"."""


class Truth(NamedTuple):
    primal: SideTruth
    dual: SideTruth
    looks_rounded: bool = False
    values_differ: bool = False
    certificate: Callable[[], Record] | None = None
    """Writes the certificates out, which takes a while for a large problem."""


def find_truth(problem: Problem, work: float, is_out_of_time: Callable[[], bool]) -> Truth:
    """`work` is in estimated microseconds."""
    # FLINT is imported only now, which keeps the other commands quick to start.
    from flows._structure import checker, stored
    from flows._structure.search import Search

    def tick() -> None:
        if is_out_of_time():
            raise Stopped("the budget ran out (--budget)")

    data = data_of(problem)
    try:
        search = Search(data, Effort(work, tick))
    except Stopped as why:
        return Truth(SideTruth(stopped=str(why)), SideTruth(stopped=str(why)))
    search.run()
    system = search.primal.system
    sides = dict(zip(_SIDES, (search.primal, search.dual), strict=True))
    proofs = {name: side.proof for name, side in sides.items()}
    checked = checker.check(system, proofs)

    # The dual system minimises −bᵀu.
    primal, dual = search.primal.value, search.dual.value
    values = {"primal": primal, "dual": None if dual is None else -dual}
    found = []
    for name, side in sides.items():
        status, interior = checked[name]
        value = values[name]
        objective = None if value is None else _as_objective(value, data)
        standing = Standing(status, objective, interior, exact=status != "undecided")
        found.append(SideTruth(standing, _face(side, data), side.stopped))
    differ = primal is not None and dual is not None and primal.is_above(-dual)
    certificate = functools.partial(stored.written, system, proofs)
    return Truth(found[0], found[1], search.looks_rounded, differ, certificate)


def _as_objective(value: Value, data: Data) -> float:
    number = data.sign * float(value.number) + data.offset
    if error := float(value.error):
        number = round(number, math.floor(-math.log10(_LAST_DIGIT * error)))
    return number + 0.0  # turns −0 into 0


def _face(side: Side, data: Data) -> Face | None:
    if side.reduced is None:
        return None
    steps = side.reduced.reduction.steps
    equations = sorted(set().union(*steps))
    if side.reduced.face is None:
        return Face(len(steps), equations, None)
    # A diagonal block is as many blocks of the system as it has entries.
    sizes = iter(side.reduced.face.sizes)
    ranks = [sum(next(sizes) for _ in range(max(-size, 1))) for size in data.layout.blocks]
    return Face(len(steps), equations, ranks)
