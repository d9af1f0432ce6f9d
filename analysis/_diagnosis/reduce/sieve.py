"""Finding equations that expose a face as they stand (Zhu, Pataki and Tran-Dinh, 2019)."""

from collections.abc import Callable, Iterable

from flint import fmpq

from analysis._diagnosis.algebra.elimination import multipliers_of, without_origin
from flows._structure.checker import (
    ONE,
    Form,
    Multipliers,
    Refuted,
    combination,
    matrices,
    null_space,
)


def sieve(rows: Iterable[Form], is_allowed: Callable[[Multipliers], bool]) -> Multipliers | None:
    """Return one equation that is a contradiction, or else the sum of all that expose a face."""
    confining = []
    for row in rows:
        sign = _semidefinite_sign(without_origin(row))
        if sign is None:
            continue
        step = multipliers_of(combination([(sign, row)]))
        if not is_allowed(step):
            continue
        if ONE in row:
            return step
        confining.append((sign, row))
    return multipliers_of(combination(confining)) or None


def _semidefinite_sign(form: Form) -> fmpq | None:
    """Return the sign with which a form is W • X + c for W ⪰ 0 and c ≥ 0, if there is one."""
    signs = {c > 0 for (_, i, j), c in form.items() if i == j}
    if len(signs) != 1:
        return None
    sign = fmpq(1 if signs.pop() else -1)
    for (k, i, j), c in form.items():
        # Each 2 × 2 minor must be nonnegative, which rules out most forms at once.
        if i != j and c * c > 4 * form.get((k, i, i), 0) * form.get((k, j, j), 0):
            return None
    try:
        for rows, W in matrices(form, fmpq(1, 2)).values():
            null_space(sign * W, rows, max(rows) + 1)
    except Refuted:
        return None
    return sign
