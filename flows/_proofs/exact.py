"""A user's problem and start, as exact rationals."""

import contextlib
import numbers
import re
from fractions import Fraction

import numpy as np

from flows._core.errors import InputError
from flows._core.records import Record
from flows._numbers.arrays import Array, Flat, Integers
from flows._numbers.libraries import flint
from flows._sdp.data import Data
from flows._sdp.layout import Layout
from flows._sdp.points import Triple

_SHORT = 24
"""Bits. A decimal that is no binary fraction has some fifty, barring a chance in a billion."""


def as_rational(value: object) -> Fraction:
    """What was typed: 0.9 is 9/10. A float with a short binary expansion, like 2⁻⁴⁰, is itself."""
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if isinstance(value, float | np.floating):
        exact = Fraction(float(value))
        lowest_bit = exact.numerator & -exact.numerator or 1
        significant_bits = (abs(exact.numerator) // lowest_bit).bit_length()
        return exact if significant_bits <= _SHORT else Fraction(repr(float(value)))
    text = str(value).strip().replace("−", "-")
    if len(text) < 1000 and not re.search(r"[eE][+-]?\d{4}", text):
        with contextlib.suppress(ValueError, ZeroDivisionError):
            return Fraction(text)
    raise InputError(f"expected a number such as 0.9 or 9/10, not {value!r:.60}")


def as_text(value: Fraction) -> str:
    """A decimal, where that is exact and short."""
    places = next((k for k in range(40) if 10**k % value.denominator == 0), None)
    if not places:
        return str(value)
    digits = str(abs(value.numerator) * 10**places // value.denominator).rjust(places + 1, "0")
    return f"{'-' * (value < 0)}{digits[:-places]}.{digits[-places:]}"


def exact_problem(problem: Data, start: Triple) -> tuple[Record, bool]:
    """A certificate's `problem` and `start`, and whether X had to move to be exactly feasible."""
    layout = problem.layout
    kept = problem.kept
    places = np.arange(layout.length)

    def entries(matrix: int, positions: Integers, floats: Array) -> list[Fraction]:
        if problem.decimals:
            return list(
                map(Fraction, problem.rationals(np.full(len(floats), matrix), positions, floats))
            )
        return list(map(as_rational, floats))

    C = entries(0, places, problem.C)
    A = [entries(i + 1, places, problem.A[[i]].toarray()[0]) for i in kept.tolist()]
    b = [entries(i + 1, np.array([-1]), problem.b[[i]])[0] for i in kept.tolist()]
    X = list(map(as_rational, start.X[problem.origin]))
    u = start.u
    if len(kept) < problem.m:  # the weights of redundant constraints pass to the others
        u = np.linalg.lstsq(problem.A[kept].toarray().T, problem.A.T @ u.astype(float))[0]
    # The nearest X that meets (3) exactly is X + Aᵀ(AAᵀ)⁻¹(b − AX).
    rows = _rational_matrix(A)
    vector = _rational_matrix([X]).transpose()
    missing = _rational_matrix([b]).transpose() - rows * vector
    moved = any(missing.entries())
    if moved:
        vector += rows.transpose() * (rows * rows.transpose()).solve(missing)
        X = [Fraction(int(each.p), int(each.q)) for each in vector.entries()]

    def blocks(flat: list[Fraction]) -> list[list[list[str]]]:
        return [block.tolist() for block in cones(layout, np.array(list(map(as_text, flat))))]

    data = {
        "blocks": cone_sizes(layout),
        "C": blocks(C),
        "A": list(map(blocks, A)),
        "b": list(map(as_text, b)),
    }
    point = {"X": blocks(X), "u": [as_text(as_rational(each)) for each in u]}
    return {"problem": data, "start": point}, moved


def cone_sizes(layout: Layout) -> list[int]:
    return np.bincount(layout.cone).tolist()


def cones(layout: Layout, flat: Flat) -> list[Array]:
    """The blocks in the user's order, with each entry of a diagonal block as one of its own."""
    return [
        block
        for part in layout.split(flat)
        for block in (part[None] if part.ndim == 2 else part[:, None, None])
    ]


def _rational_matrix(rows: list[list[Fraction]]) -> "flint.fmpq_mat":
    return flint.fmpq_mat([[flint.fmpq(*each.as_integer_ratio()) for each in row] for row in rows])
