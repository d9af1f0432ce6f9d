"""Checks the hypotheses (H1) to (H3) of docs/linear.md: a jam of the map on a linear program.

    python saddle_checker.py < certificate.json

It needs only python-flint. Every number is a ball that contains the true value, and a comparison
of balls is true only if it holds for all their points. It prints one JSON object, and exits with 0
if the hypotheses hold, 1 if they do not, and 2 if the input is malformed.
"""

import json
import re
import sys
from fractions import Fraction
from typing import Any, NamedTuple

from flint import arb, arb_mat, arb_series, ctx, fmpq

ROWS, COLUMNS = 3, 6
BITS = 256
RADIUS = 1e-18
"""The limit point is sought in a box of this radius, around the certificate's approximation."""
FRACTION_RADIUS = 1e-16
"""The ball for λ has this radius, so that it also holds the float64 number nearest to λ."""
ORDER = 4
"""A Taylor series has so many terms, since the highest derivative needed is the third."""
KEYS = {"c", "A", "b", "step_fraction", "x", "u", "ratio", "gap_low", "gap_high"}

Vector = list[Any]
"""A vector holds balls, or Taylor series in one variable whose coefficients are balls."""


class Malformed(Exception):
    """The input is no certificate."""


class Unproved(Exception):
    """A hypothesis fails, or the balls are too wide to show that it holds."""


def require(holds: bool, condition: str) -> None:
    if not holds:
        raise Unproved(condition)


def dot(left: Vector, right: Vector) -> Any:
    return sum(a * b for a, b in zip(left, right, strict=True))


def straight_line(point: Vector, direction: Vector) -> Vector:
    return [arb_series([p, d], prec=ORDER) for p, d in zip(point, direction, strict=True)]


def solved(matrix: list[Vector], right: Vector) -> Vector:
    """Solve by elimination. The matrix is positive definite, and so needs no pivoting."""
    rows = [[*row, entry] for row, entry in zip(matrix, right, strict=True)]
    for k in range(ROWS):
        require(rows[k][k][0] > 0, "B is positive definite")
        pivot = [entry / rows[k][k] for entry in rows[k]]
        rows = [[a - row[k] * b for a, b in zip(row, pivot, strict=True)] for row in rows]
        rows[k] = pivot
    return [row[-1] for row in rows]


class Reduced(NamedTuple):
    """The field F without the first column, and q with two of its derivatives along that flow."""

    field: Vector
    q: arb_series
    q1: arb_series
    q2: arb_series


class Program(NamedTuple):
    """A point is the list (x₁, …, x₆, u₁, u₂, u₃)."""

    c: list[int]
    A: list[list[int]]
    b: list[int]

    def column(self, j: int) -> list[int]:
        return [row[j] for row in self.A]

    def slacks(self, point: Vector) -> Vector:
        """Return the dual slacks z = c − Aᵀu."""
        return [self.c[j] - dot(self.column(j), point[COLUMNS:]) for j in range(COLUMNS)]

    def along(self, point: Vector, direction: Vector) -> Reduced:
        """Evaluate the formulas of Lemma 1 at point + α·direction, as series in α."""
        line = straight_line(point, direction)
        x, z = line[1:COLUMNS], self.slacks(line)[1:]
        columns = [self.column(j) for j in range(1, COLUMNS)]
        rows = [row[1:] for row in self.A]
        require(all(each[0] > 0 for each in x + z), "the other entries of x and z are positive")
        d = [xj / zj for xj, zj in zip(x, z, strict=True)]
        scaled = [[a * dj for a, dj in zip(row, d, strict=True)] for row in rows]
        B = [[dot(one, other) for other in rows] for one in scaled]

        def mean(f: Vector) -> Vector:
            """Return the weighted mean ⟨f⟩ = B⁻¹ Σ aⱼxⱼfⱼ."""
            weights = [xj * fj for xj, fj in zip(x, f, strict=True)]
            return solved(B, [dot(row, weights) for row in rows])

        def relative(v: Vector) -> Vector:
            return [dot(a, v) / zj for a, zj in zip(columns, z, strict=True)]

        # v = B⁻¹b,  v₁ = v − 2⟨s²⟩,  v₂ = v − 6⟨sr + s³⟩.
        v = solved(B, self.b)
        s = relative(v)
        v1 = [a - 2 * b for a, b in zip(v, mean([sj * sj for sj in s]), strict=True)]
        r = relative(v1)
        cubic = mean([sj * (rj + sj * sj) for sj, rj in zip(s, r, strict=True)])
        v2 = [a - 6 * b for a, b in zip(v, cubic, strict=True)]

        dx = [xj * (sj - 1) for xj, sj in zip(x, s, strict=True)]
        field = [arb(0), *(each[0] for each in dx + v)]
        return Reduced(field, *(-dot(self.column(0), each) for each in (v, v1, v2)))

    def equations(self, point: Vector, direction: Vector, last: arb) -> list[arb_series]:
        """Ax − b, x₁, z₁, q, q₁, q₂ and x₆ − last, at point + α·direction."""
        line = straight_line(point, direction)
        residuals = [dot(row, line[:COLUMNS]) - b for row, b in zip(self.A, self.b, strict=True)]
        _, q, q1, q2 = self.along(point, direction)
        return [*residuals, line[0], self.slacks(line)[0], q, q1, q2, line[COLUMNS - 1] - last]


def limit_point(program: Program, near: Vector) -> Vector:
    """Show (H1) by Krawczyk's test: a box has a zero of the equations, and no singular Jacobian.

    With the Jacobian J on the box and any matrix Y, the box around m has both if it holds
    K = m − Y f(m) + (I − YJ)(box − m) in its interior.
    """
    size = len(near)
    middle = [each.mid() for each in near]
    offsets = [arb(0, RADIUS)] * size
    box = [m + offset for m, offset in zip(middle, offsets, strict=True)]
    last = middle[COLUMNS - 1]
    units = [[int(i == j) for j in range(size)] for i in range(size)]

    values = arb_mat([[each[0]] for each in program.equations(middle, units[0], last)])
    columns = [[each[1] for each in program.equations(box, unit, last)] for unit in units]
    jacobian = arb_mat(columns).transpose()
    try:
        Y = jacobian.mid().inv().mid()
    except ZeroDivisionError:
        raise Unproved("(x₁, z₁, q, q₁, q₂, x₆) are coordinates at the point") from None
    shift = -Y * values + (arb_mat(units) - Y * jacobian) * arb_mat(size, 1, offsets)
    require(
        all(abs(each) < RADIUS for each in shift.entries()),
        f"one regular zero of (Ax − b, x₁, z₁, q, q₁, q₂) is within {RADIUS:g} of the point",
    )
    return [m + each for m, each in zip(middle, shift.entries(), strict=True)]


def check_cycle(program: Program, point: Vector, fraction: arb, ratio: arb) -> None:
    """Check the hypotheses (H2) and (H3), in units of q₃."""
    field = program.along(point, [0] * len(point)).field
    _, q, q1, q2 = program.along(point, field)
    q3 = q2[1]
    require(abs(q3) > 0, "q₃ is not 0")
    theta, kappa = q[3] / q3, q1[2] / q3

    def step(Q: Vector, a: arb) -> Vector:
        """Take the limiting step of Lemma 2."""
        return [
            Q[0] + a * Q[1] + a * a * Q[2] / 3 + theta * a * a * a,
            Q[1] + a * Q[2] + kappa * a * a,
            Q[2] + a,
        ]

    # Two steps add to each Qₖ a term that depends only on the later ones. It must be (ρ³⁻ᵏ − 1)Qₖ.
    rho = (1 - fraction * fraction).sqrt().sqrt()
    Q = [arb(0)] * 3
    for k in (2, 1, 0):
        Q[k] = step(step(Q, arb(1)), ratio)[k] / (rho ** (3 - k) - 1)

    first, second = Q[0], step(Q, arb(1))[0]
    require(first * second < 0, "q changes sign at each step of the cycle")
    growth = -ratio * second / first
    require(
        1 - fraction < growth < 1 + fraction,
        "the first step of the cycle multiplies S by a factor between 1 − λ and 1 + λ",
    )


def number(text: object) -> arb:
    if not isinstance(text, str) or not re.fullmatch(r"-?\d{1,99}(\.\d{1,200})?", text, re.A):
        raise Malformed(f"{text!r:.40} is not a decimal number in quotes")
    exact = Fraction(text)
    return arb(fmpq(exact.numerator, exact.denominator))


def listed(items: object, length: int, name: str) -> list[Any]:
    if not isinstance(items, list) or len(items) != length:
        raise Malformed(f"{name} must be a list of {length}")
    return items


def integers(items: object, length: int, name: str) -> list[int]:
    if any(type(each) is not int for each in listed(items, length, name)):
        raise Malformed(f"{name} must hold integers")
    return listed(items, length, name)


def limiting_gap(certificate: dict[str, Any]) -> arb:
    if certificate.keys() != KEYS | {"format", "format_version"}:
        raise Malformed(f"its keys must be format, format_version, {', '.join(sorted(KEYS))}")
    if certificate["format_version"] != 1:
        raise Malformed("its format version is not 1")
    program = Program(
        integers(certificate["c"], COLUMNS, "c"),
        [integers(row, COLUMNS, "a row of A") for row in listed(certificate["A"], ROWS, "A")],
        integers(certificate["b"], ROWS, "b"),
    )
    near = listed(certificate["x"], COLUMNS, "x") + listed(certificate["u"], ROWS, "u")
    fraction, ratio, low, high = (
        number(certificate[key]) for key in ("step_fraction", "ratio", "gap_low", "gap_high")
    )
    fraction += arb(0, FRACTION_RADIUS)
    require(0 < fraction < 1 and ratio > 0, "0 < λ < 1, and the ratio of the steps is positive")
    require(any(program.column(0)), "the first column of A is not 0")

    point = limit_point(program, [number(each) for each in near])
    check_cycle(program, point, fraction, ratio)
    gap = dot(point[:COLUMNS], program.slacks(point))
    require(0 < low <= gap <= high, "the limiting gap lies between gap_low > 0 and gap_high")
    return gap


def main() -> int:
    try:
        with ctx.workprec(BITS):
            limiting_gap(json.loads(sys.stdin.buffer.read()))
    except (Malformed, Unproved) as error:
        print(json.dumps({"holds": False, "reason": str(error)}))
        return 2 if isinstance(error, Malformed) else 1
    print(json.dumps({"holds": True}))
    return 0


if __name__ == "__main__":
    sys.exit(main())
