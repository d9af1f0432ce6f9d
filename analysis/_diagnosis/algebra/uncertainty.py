"""Which steps may be taken when some of the data are rounded.

An exact verdict that turns on the last digits of such data is one about the rounding, and not about
the model that its author meant.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from flint import fmpq

from analysis._diagnosis.algebra.blocks import to_rational
from analysis._diagnosis.algebra.elimination import is_unknown, without_own_variables
from analysis._diagnosis.budget import Budget, Stopped
from flows._numbers.libraries import scipy
from flows._sdp.equations.rank import is_clearly_definite
from flows._structure.checker import (
    ONE,
    Form,
    Multipliers,
    System,
    Variable,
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
    """The equations with a number that looks rounded."""
    in_coefficients: Collection[int] = ()
    """The equations in which a coefficient looks rounded, and not just the constant."""
    moved: Collection[int] = ()
    """The equations with a number that was replaced by a nearby one."""

    @classmethod
    def of_derived(cls, system: System, sources: Collection[Uncertainty]) -> Uncertainty:
        """Doubt every equation of a derived system, if any of its sources is in doubt."""
        everywhere = range(len(system.equations))
        rounded = everywhere if any(each.rounded for each in sources) else ()
        return cls(rounded, rounded, everywhere if any(each.moved for each in sources) else ())

    @property
    def room(self) -> float:
        """The room that an interior point must have, in balanced units."""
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


# Equations that only the rounding of their numbers keeps from depending on each other.
#
# In exact arithmetic the difference of two such equations is a constraint like any other, though it
# is made of nothing but rounding errors.

_CLEAR_TERM = 1e-6
"""A term that is above this share of its equation's size is no rounding error."""
_PER_PRODUCT = 1e-4
"""The work of a dense factorisation, for each of its multiplications."""


class Noise(NamedTuple):
    """Sizes, relative to an equation, of what is left of it by a combination of the others."""

    at_most: float
    """Up to this it is rounding."""
    clear: float
    """A remainder of this size is meant. Of one between the two sizes nothing can be said."""


OF_DATA = Noise(1e-14, 1e-14)
"""The noise of data that were computed by a few products of matrices: some tens of roundings."""


class Dependence(NamedTuple):
    """An equation, less a combination of others, is a constant to within rounding."""

    others: list[int]
    constant: fmpq
    """The constant that is left, or 0 if it is within rounding of 0."""


def find_dependences(
    forms: Mapping[int, Form], sizes: Sequence[float], noise: Noise, budget: Budget
) -> dict[int, Dependence]:
    """Find, by their positions, forms whose removal leaves the others clearly independent.

    `sizes` has for each position the size of the numbers from which its form was computed.
    """
    _, positions = without_own_variables(forms, sizes)
    if not positions:
        return {}
    columns: dict[Variable, int] = {}
    terms = [
        (float(c) / sizes[k], row, columns.setdefault(variable, len(columns)))
        for row, k in enumerate(positions)
        for variable, c in forms[k].items()
        if is_unknown(variable)
    ]
    values, *places = zip(*terms, strict=True)
    A = scipy.sparse.csr_array((values, places), (len(positions), len(columns)))
    budget.spend(_PER_PRODUCT * len(positions) ** 3)
    gram = (A @ A.T).toarray()
    if gram.diagonal().min() > _CLEAR_TERM and is_clearly_definite(gram):
        return {}

    # AᵀP = QR, with the pivots falling. The rows after the rank are combinations of those before.
    budget.spend(_PER_PRODUCT * len(positions) ** 2 * len(columns))
    R, order = scipy.linalg.qr(A.T.toarray(), mode="r", pivoting=True)
    pivots = abs(R.diagonal())
    rank = int((pivots > noise.at_most).sum())
    if rank and pivots[rank - 1] < noise.clear:
        raise TurnsOnRounding
    weights = scipy.linalg.solve_triangular(R[:rank, :rank], R[:rank, rank:])
    kept, dropped = (np.take(positions, part).tolist() for part in (order[:rank], order[rank:]))

    constants = {k: float(forms[k].get(ONE, 0)) / sizes[k] for k in positions}
    of_kept = np.array([constants[k] for k in kept])
    found = {}
    for k, of_row in zip(dropped, weights.T, strict=True):
        used = abs(of_row) > noise.clear
        left = constants[k] - of_row[used] @ of_kept[used]
        # The weights have errors of their own, which even a small one passes on.
        size = abs(constants[k]) + (1 + abs(of_row[used])) @ abs(of_kept[used])
        if noise.at_most * size < abs(left) < _CLEAR_TERM * size:
            raise TurnsOnRounding
        constant = to_rational(float(left)) if abs(left) > noise.at_most * size else fmpq()
        found[k] = Dependence(np.compress(used, kept).tolist(), constant)
    return found
