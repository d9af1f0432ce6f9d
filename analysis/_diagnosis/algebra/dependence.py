"""Equations that only the rounding of their numbers keeps from depending on each other.

In exact arithmetic the difference of two such equations is a constraint like any other, though it
is made of nothing but rounding errors.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from flint import fmpq

from analysis._diagnosis.algebra.blocks import to_rational
from analysis._diagnosis.algebra.elimination import is_unknown, without_own_variables
from analysis._diagnosis.algebra.uncertainty import TurnsOnRounding
from analysis._diagnosis.budget import Budget
from flows._numbers.libraries import scipy
from flows._sdp.equations.rank import is_clearly_definite
from flows._structure.checker import ONE, Form, Variable

_CLEAR_TERM = 1e-6
"""Relative to its equation. A term so large is no rounding error."""
_PER_PRODUCT = 1e-4
"""The work of a dense factorisation, for each of its multiplications."""


class Noise(NamedTuple):
    """Sizes, relative to an equation, of what is left of it by a combination of the others."""

    at_most: float
    """Up to this it is rounding."""
    clear: float
    """From this on it is meant. Between the two nothing can be said."""


OF_DATA = Noise(1e-14, 1e-14)
"""Some tens of roundings, as in numbers that were computed by a few products of matrices."""


class Dependence(NamedTuple):
    """An equation, less a combination of others, is a constant to within rounding."""

    others: list[int]
    constant: fmpq
    """0 if it is within rounding of that."""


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
    for k, combination in zip(dropped, weights.T, strict=True):
        used = abs(combination) > noise.clear
        left = constants[k] - combination[used] @ of_kept[used]
        # The weights have errors of their own, which even a small one passes on.
        size = abs(constants[k]) + (1 + abs(combination[used])) @ abs(of_kept[used])
        if noise.at_most * size < abs(left) < _CLEAR_TERM * size:
            raise TurnsOnRounding
        constant = to_rational(float(left)) if abs(left) > noise.at_most * size else fmpq()
        found[k] = Dependence(np.compress(used, kept).tolist(), constant)
    return found
