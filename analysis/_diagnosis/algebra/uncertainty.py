"""Which steps may be taken when some of the data are rounded.

An exact verdict that turns on the last digits of such data is one about the rounding, and not about
the model that its author meant.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from flint import fmpq

from analysis._diagnosis.budget import Stopped
from flows._structure.checker import (
    ONE,
    Form,
    Multipliers,
    System,
    combination,
    is_definite,
    matrices,
)

ROOM = 1e-11
"""A relative margin that the rounding of the data cannot close."""


class TurnsOnRounding(Stopped):
    def __init__(self) -> None:
        super().__init__(
            "it turns on numbers that look rounded, and a model within their rounding may have "
            "another answer"
        )


class Uncertainty(NamedTuple):
    """The positions of the equations whose numbers may not be quite those that were meant."""

    rounded: Collection[int] = ()
    """Those with a number that looks rounded."""
    in_coefficients: Collection[int] = ()
    """Those of them in which it is not just the constant."""
    moved: Collection[int] = ()
    """Those with a number that was replaced by a nearby one."""

    @classmethod
    def of_derived(cls, system: System, sources: Collection[Uncertainty]) -> Uncertainty:
        """Doubt every equation of a derived system, if any of its sources is in doubt."""
        everywhere = range(len(system.equations))
        rounded = everywhere if any(each.rounded for each in sources) else ()
        return cls(rounded, rounded, everywhere if any(each.moved for each in sources) else ())

    @property
    def room(self) -> float:
        """That which an interior point must have, in balanced units."""
        return ROOM if self.rounded or self.moved else 0.0

    def touches(self, equations: Collection[int]) -> bool:
        return any(k in self.rounded or k in self.moved for k in equations)

    def allows(self, system: System, step: Multipliers, from_float64: bool = False) -> bool:
        """Say whether an exposing vector would remain one, whatever the rounding of the data."""

        def uses(doubted: Collection[int]) -> bool:
            return any(k in doubted for k in step)

        if not self.touches(step):
            return True
        terms = [y * system.equations[k].get(ONE, 0) for k, y in step.items()]
        constant = sum(terms, fmpq())
        if not constant:
            return not uses(self.rounded)
        if float(constant / sum(map(abs, terms))) < ROOM:
            return False
        # A contradiction with room in its constant. Rounded coefficients need room in W as well.
        return not uses(self.in_coefficients) or (from_float64 and _is_definite(system, step))


def has_room(sizes: list[int], point: Form) -> bool:
    """Say whether each block of a point is definite by `ROOM`, once its diagonal is scaled to 1."""
    blocks = [np.zeros((size, size)) for size in sizes]
    for (k, i, j), value in point.items():
        if k >= 0:
            blocks[k][i, j] = blocks[k][j, i] = float(value)
    for X in blocks:
        if not (X.diagonal() > 0).all():
            return False
        roots = np.sqrt(X.diagonal())
        if len(X) > 1 and np.linalg.eigvalsh(X / np.outer(roots, roots))[0] < ROOM:
            return False
    return True


def _is_definite(system: System, step: Multipliers) -> bool:
    """Say whether an exposing vector is definite on all the rows that its equations mention."""
    equations = [system.equations[k] for k in step]
    mentioned = {(k, row) for form in equations for k, i, j in form if k >= 0 for row in (i, j)}
    exposing = combination(zip(step.values(), equations, strict=True))
    blocks = matrices(exposing, fmpq(1, 2)).values()
    is_full = 0 < sum(len(rows) for rows, _ in blocks) == len(mentioned)
    return is_full and all(is_definite(W) for _, W in blocks)
