"""Checks a certificate that a run never reaches the optimum. docs/proofs.md has the lemmas.

    python checker.py < certificate.json

It needs only python-flint. Every number is an exact rational or a ball that contains the true
value, and a comparison of balls is true only if it holds for all their points. It prints one JSON
object, and exits with 0 if the claim holds, 1 if it does not, and 2 if the input is malformed.
"""

import json
import math
import re
import sys
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

from flint import acb_mat, arb, arb_mat, ctx, fmpq, fmpq_mat

MAX_BYTES, MAX_BITS, MAX_STEPS = 1 << 20, 1 << 17, 200_000
MAX_BLOCK, MAX_ROWS, MAX_CONSTRAINTS = 10, 40, 40
MAX_WORK = 4 * 10**9
"""The checker takes on at most this work, as `check_work` counts it, which is some minutes."""

Certificate = dict[str, Any]
Blocks = list[arb_mat]


class Malformed(Exception):
    """The input is no certificate, or is past a limit."""


class Unproved(Exception):
    """A condition of the proof fails, or the balls are too wide to show that it holds."""


class TooWide(Unproved):
    """More bits may be all that the proof lacks."""

    def __str__(self) -> str:
        return "the balls are narrow enough"


def require_precision(holds: bool) -> None:
    if not holds:
        raise TooWide


def require(holds: bool, condition: str) -> None:
    if not holds:
        raise Unproved(condition)


# Reading. Nothing here is trusted.


def rational(text: object) -> fmpq:
    pattern = r"-?\d{1,2000}(/[1-9]\d{0,2000}|(\.\d{1,2000})?(e[+-]?\d{1,3})?)"
    if not isinstance(text, str) or not re.fullmatch(pattern, text, re.ASCII):
        raise Malformed(f"a number is text such as '0.9' or '1/3', not {text!r:.40}")
    return fmpq(*Fraction(text).as_integer_ratio())


def whole(value: object, name: str, low: int, high: int) -> int:
    if type(value) is not int or not low <= value <= high:
        raise Malformed(f"{name} must be a whole number from {low} to {high}")
    return value


def fields(record: object, names: str) -> list[Any]:
    if not isinstance(record, dict):
        raise Malformed(f"expected an object with the keys {names}, not {record!r:.40}")
    if missing := [name for name in names.split() if name not in record]:
        raise Malformed(f"the key {missing[0]!r} is missing")
    if unknown := record.keys() - names.split():
        raise Malformed(f"the key {min(unknown)!r:.40} does not belong beside {names}")
    return [record[name] for name in names.split()]


def listed(values: object, count: int) -> list[Any]:
    if not isinstance(values, list) or len(values) != count:
        raise Malformed(f"expected a list of {count}, not {values!r:.40}")
    return values


def matrix(blocks: object, sizes: list[int]) -> list[fmpq_mat]:
    read = [
        fmpq_mat([[rational(entry) for entry in listed(row, n)] for row in listed(block, n)])
        for block, n in zip(listed(blocks, len(sizes)), sizes, strict=True)
    ]
    require(all(block == block.transpose() for block in read), "every matrix is symmetric")
    return read


def check_work(steps: int, bits: int, sizes: list[int], m: int) -> None:
    """Refuse too much work, in units of about 0.1 microseconds. The example has no `sizes`."""
    products = 20 + sum(100 + (400 * (n > 2) + 2 * m) * n**3 + (m * n) ** 2 for n in sizes) + m**3
    work = (steps + 2) * products * (10 + math.isqrt((bits // 200) ** 3)) // 5
    if work > MAX_WORK:
        raise Malformed(
            f"{steps:,} steps with {bits:,} bits are {work / MAX_WORK:.2g} times the work that "
            "the checker takes on"
        )


# The example.


def example_start(start: object) -> tuple[fmpq, fmpq, fmpq]:
    x, y, u = map(rational, listed(start, 3))
    require(x > 0 and x * y > 1 and -1 < u < 1, "the start is in the interior")
    return x, y, u


def aho_flow(certificate: Certificate, bits: int) -> arb:
    """Lemma 3: the gap at which the AHO flow meets xy = 1."""
    x, y, u = example_start(*fields(certificate, "start"))
    s = x + y
    d = y - x
    P = x * y - 1
    require(u < 0 and u * u * (s * s - 4) > 4 * P, "u < 0 and 4(xy − 1) < u²((x + y)² − 4)")
    K = u * u - 4 * P * (1 - u * u) / (d * d)  # u² at the contact
    gap = s - 2 * u
    return gap * 2 * (1 - K) / (2 - u * s - arb(K).sqrt() * gap)


def example_map(certificate: Certificate, bits: int) -> arb:
    """Lemma 4: the limiting gap of the HKM map, which on the example is also the MT map."""
    start, fraction, steps, radius = fields(certificate, "start step_fraction steps radius")
    x, y, u = example_start(start)
    lam = arb(rational(fraction))
    delta = arb(rational(radius))
    require(0 < lam < 1 and 0 < delta < 1, "λ and the radius lie between 0 and 1")
    check_work(whole(steps, "steps", 0, MAX_STEPS), bits, [], 0)
    d = arb(abs(y - x))
    P = arb(x * y - 1)
    gap = arb(x + y - 2 * u)
    for _ in range(steps):
        s = (d * d + 4 * P + 4).sqrt()
        R = (4 + d * d / P).sqrt()
        alpha = lam / (s + R)  # λ times the positive root of (39)
        d *= 1 - alpha * s
        gap *= 1 - alpha * (2 * s - gap)
        P *= (1 - lam) * (1 + alpha * (R - s))
    s = (d * d + 4 * P + 4).sqrt()
    require_precision(gap.rel_accuracy_bits() > 40)
    total = lam * P.sqrt() / (d * (1 - delta) * (1 - (1 - lam * lam).sqrt()))
    require(s * total <= delta, "the steps still to come fit in the box")
    return gap.union(gap * (1 - (s + 2) * total))


# Linear algebra in balls.


def identity(n: int) -> arb_mat:
    return arb_mat(n, n, 1)


def largest(values: list[arb]) -> arb:
    """Return an upper bound of the absolute values of all the balls."""
    require_precision(all(value.is_finite() for value in values))
    return max(abs(value).upper() for value in values)


def row_norm(M: arb_mat) -> arb:
    """Return the largest sum of the sizes of a row's entries, which bounds every eigenvalue."""
    return largest([sum(abs(entry) for entry in row) for row in M.tolist()])


def spectrum(M: arb_mat) -> list[arb]:
    """Enclose the eigenvalues, rising, of any matrix in M that is known to have only real ones.

    Gershgorin's discs of T⁻¹MT, for any T, form intervals at most 2n radii long, each with as many
    eigenvalues as centres. So it does not matter that T is found without bounds.
    """
    n = M.nrows()
    largest(M.entries())
    if n == 1:
        return M.entries()
    if n == 2:
        discriminant = (M[0, 0] - M[1, 1]) * (M[0, 0] - M[1, 1]) + 4 * M[0, 1] * M[1, 0]
        spread = discriminant.nonnegative_part().sqrt()
        return [(M.trace() - spread) / 2, (M.trace() + spread) / 2]
    T = acb_mat(M.mid()).eig(right=True, algorithm="approx")[1].mid()
    D = T.solve(acb_mat(M) * T)
    centres = [D[i, i].real.mid() for i in range(n)]
    radius = largest(
        [sum(abs(D[i, j] - centres[i] * (i == j)) for j in range(n)) for i in range(n)]
    )
    return [centre + arb(0, 2 * n * radius) for centre in sorted(centres)]


def expansion(M: arb_mat, change: arb_mat) -> list[arb]:
    """Interpolate the coefficients of det(M + α·change) in α, and append two zeros."""
    nodes = range(M.nrows() + 1)
    inverse = arb_mat(fmpq_mat([[k**j for j in nodes] for k in nodes]).inv())
    return [
        *(inverse * arb_mat([[(M + k * change).det()] for k in nodes])).entries(),
        arb(0),
        arb(0),
    ]


def nt_scaling(X: arb_mat, Z: arb_mat, kappa: arb) -> arb_mat:
    """Lemma 1: W with WZW = X, where κ² = det X/det Z. It stays finite as both become singular."""
    n = X.nrows()
    M = X * Z
    roots = [value.sqrt() for value in spectrum(M)[1:]]
    e = [arb(1)]  # the elementary symmetric functions of the roots of M's eigenvalues
    for root in [*roots, kappa * Z.det() / math.prod(roots)]:
        e = [a + root * b for a, b in zip([*e, 0], [0, *e], strict=True)]
    adjugate = identity(n)  # of Z, up to its sign, by Cayley and Hamilton
    for coefficient in Z.charpoly().coeffs()[-2:0:-1]:
        adjugate = Z * adjugate + coefficient * identity(n)
    odd = sum((e[n - k] * M ** (k // 2) for k in range(1, n + 1, 2)), 0 * M)
    even = sum((e[n - k] * M ** (k // 2 - 1) for k in range(2, n + 1, 2)), 0 * M)
    return odd.solve((-1) ** (n - 1) * kappa * adjugate + even * X)


# Any problem.


class Newton(NamedTuple):
    X: Blocks
    Z: Blocks
    dX: Blocks
    du: list[arb]
    dZ: Blocks


class Sdp(NamedTuple):
    direction: str
    C: Blocks
    A: list[Blocks]
    b: list[arb]

    def combined(self, u: list[arb]) -> Blocks:
        return [
            sum((w * A[k] for w, A in zip(u, self.A, strict=True)), 0 * C)
            for k, C in enumerate(self.C)
        ]

    def move(self, X: Blocks, u: list[arb], kappas: dict[int, arb]) -> Newton:
        """Solve (7), (8) and ΔX = −X − sym(F ΔZ G). `kappas` has κ for a singular block."""
        Z = [C - sum_ for C, sum_ in zip(self.C, self.combined(u), strict=True)]
        if self.direction == "hkm":
            F = X
            G = [z.inv() for z in Z]
        else:
            F = G = [
                nt_scaling(x, z, kappas[k] if k in kappas else (x.det() / z.det()).sqrt())
                for k, (x, z) in enumerate(zip(X, Z, strict=True))
            ]
        flat = arb_mat([[entry for block in A for entry in block.entries()] for A in self.A])
        images = arb_mat(
            [
                [entry for f, a, g in zip(F, A, G, strict=True) for entry in (f * a * g).entries()]
                for A in self.A
            ]
        )
        # The Schur complement: Σⱼ (Aᵢ • FAⱼG)·Δuⱼ = Aᵢ • X = bᵢ.
        du = (flat * images.transpose()).solve(arb_mat([[each] for each in self.b])).entries()
        dZ = [-block for block in self.combined(du)]
        halves = [f * dz * g / 2 for f, dz, g in zip(F, dZ, G, strict=True)]
        dX = [-x - h - h.transpose() for x, h in zip(X, halves, strict=True)]
        return Newton(X, Z, dX, du, dZ)


def longest_step(move: Newton) -> arb:
    """Return the longest step, min(α_P, α_D) of (16)."""
    rate = arb(0)
    for M, change in zip(move.X + move.Z, move.dX + move.dZ, strict=True):
        rate = rate.max(-spectrum(M.solve(change))[0])
    require_precision(rate > 0)
    return 1 / rate


def bounds_hold(move: Newton, B: arb, singular: int, with_its_Z: bool) -> bool:
    """Say whether B bounds the eigenvalues of X⁻¹ΔX and Z⁻¹ΔZ in blocks that do not collapse."""
    skipped = {singular, singular + len(move.X)} if with_its_Z else {singular}
    pairs = enumerate(zip(move.X + move.Z, move.dX + move.dZ, strict=True))
    return all(row_norm(M.solve(change)) <= B for k, (M, change) in pairs if k not in skipped)


def hkm_trap(
    box: Callable[[dict[int, arb]], Newton], now: Newton, k: int, lam: arb, delta: arb, B: arb
) -> tuple[arb, list[Newton]]:
    """Lemma 5: a bound on the sum of the steps that stay in the box, and the moves there."""
    move = box({})
    n = now.X[k].nrows()
    alpha = arb(0).union(delta)  # any step that fits in the box
    require(bounds_hold(move, B, k, False) and n * (B + 1) * delta < 1, "the constant B is a bound")
    h: arb = sum(a * alpha**j for j, a in enumerate(expansion(move.X[k], move.dX[k])[2:]))
    require(h < 0, "the direction runs along a curved boundary")
    drift = arb(0, n * (B + 1) * delta)
    q = (1 + drift - lam * lam * (1 + drift) * h / h).upper()  # the two values of h may differ
    require(0 < q < 1, "the slack shrinks")
    return (2 * now.X[k].det() / abs(h).lower()).sqrt() / (1 - q.sqrt()), [move]


def nt_trap(
    box: Callable[[dict[int, arb]], Newton], now: Newton, k: int, lam: arb, delta: arb, B: arb
) -> tuple[arb, list[Newton]]:
    """Lemma 2: the same bounds as `hkm_trap` gives, for two slacks that collapse by turns."""
    x = now.X[k].det()
    n = now.X[k].nrows()
    moves = []
    slopes = []
    kappa = (x / now.Z[k].det()).sqrt()
    for _ in range(2):  # this step and the next, after which κ is back where it was
        moves.append(box({k: kappa * arb(0, delta).exp()}))
        require(bounds_hold(moves[-1], B, k, True), "the constant B is a bound")
        _, slope, *rest = expansion(moves[-1].X[k], moves[-1].dX[k])
        others = 4 * x + sum(abs(a) / B**j for j, a in enumerate(rest, 2))
        require(abs(slope) / B > others, "one eigenvalue alone limits the step")
        kappa *= ((1 - lam) / (1 + lam) if slope < 0 else (1 + lam) / (1 - lam)).sqrt()
        slopes.append(slope)
    require(slopes[0] * slopes[1] < 0, "the primal and the dual bind by turns")
    total = 12 * x / (lam * lam * min(abs(slope).lower() for slope in slopes))
    require(2 * n * (B + 1) * total <= delta, "the steps still to come fit in the box")
    return total, moves


def exact_start(
    data: object, start: object
) -> tuple[list[fmpq_mat], list[list[fmpq_mat]], list[fmpq], list[fmpq_mat], list[fmpq], fmpq]:
    """Return C, A, b, X, u and the gap, once the start is shown to be strictly feasible."""
    sizes, C, A, b = fields(data, "blocks C A b")
    X, u = fields(start, "X u")
    if not isinstance(sizes, list) or not isinstance(b, list):
        raise Malformed("blocks and b are lists")
    whole(sum(whole(n, "a block's size", 1, MAX_BLOCK) for n in sizes), "the rows", 1, MAX_ROWS)
    m = whole(len(b), "the number of constraints", 1, MAX_CONSTRAINTS)
    C = matrix(C, sizes)
    X = matrix(X, sizes)
    A = [matrix(each, sizes) for each in listed(A, m)]
    b = list(map(rational, b))
    u = list(map(rational, listed(u, m)))

    def dot(left: list[fmpq_mat], right: list[fmpq_mat]) -> fmpq:
        pairs = (
            zip(P.entries(), Q.entries(), strict=True) for P, Q in zip(left, right, strict=True)
        )
        return sum(p * q for block in pairs for p, q in block)

    require([dot(each, X) for each in A] == b, "the start satisfies Aᵢ • X = bᵢ")
    Z = [sum((-w * each[k] for w, each in zip(u, A, strict=True)), C[k]) for k in range(len(C))]
    for rows in (block.tolist() for block in X + Z):
        minors = (fmpq_mat([row[:j] for row in rows[:j]]).det() for j in range(1, len(rows) + 1))
        require(all(minor > 0 for minor in minors), "X and Z are positive definite at the start")
    return C, A, b, X, u, dot(X, Z)


def general_map(direction: str, certificate: Certificate, bits: int) -> arb:
    """Get there in balls, then stay there by Lemma 2 or 5."""
    data, start, fraction, steps, radius, block, bound = fields(
        certificate, "problem start step_fraction steps radius block bound"
    )
    C, A, b, X, u, gap = exact_start(data, start)
    k = whole(block, "the block", 1, len(C)) - 1
    steps = whole(steps, "steps", 0, MAX_STEPS)
    check_work(steps, bits, data["blocks"], len(b))
    lam, delta, B = (arb(rational(each)) for each in (fraction, radius, bound))
    require(0 < lam < 1 and 0 < 2 * delta < 1 and B > 1, "λ, the radius and B are in range")
    problem = Sdp(
        direction,
        list(map(arb_mat, C)),
        [list(map(arb_mat, each)) for each in A],
        list(map(arb, b)),
    )
    X = list(map(arb_mat, X))
    u = list(map(arb, u))
    gap = arb(gap)
    try:
        for _ in range(steps):
            move = problem.move(X, u, {})
            alpha = lam * longest_step(move)
            X = [x + alpha * dx for x, dx in zip(X, move.dX, strict=True)]
            u = [a + alpha * da for a, da in zip(u, move.du, strict=True)]
            gap *= 1 - alpha
            ctx.prec = min(ctx.prec, max(gap.rel_accuracy_bits(), 0) + 200)  # more is wasted
        now = problem.move(X, u, {})
    except ZeroDivisionError:
        raise TooWide from None
    require_precision(largest([entry.rad() for x in X for entry in x.entries()]) < delta**4)
    spread = arb(0, delta)

    def box(kappas: dict[int, arb]) -> Newton:
        wide = [arb_mat([[entry + spread for entry in row] for row in x.tolist()]) for x in X]
        return problem.move(wide, [each + spread for each in u], kappas)

    total, moves = (hkm_trap if direction == "hkm" else nt_trap)(box, now, k, lam, delta, B)
    speeds = [entry for move in moves for dx in move.dX for entry in dx.entries()]
    speed = largest([arb(1), *speeds, *(each for move in moves for each in move.du)])
    require(total * speed <= delta, "the steps still to come fit in the box")
    return gap.union(gap * (1 - total))


def limiting_gap(certificate: object) -> arb:
    """Return a ball around the limiting gap, if the certificate's claim holds."""
    if not isinstance(certificate, dict) or certificate.get("format") != "sdpflows-certificate":
        raise Malformed("it is not an sdpflows certificate")
    common = "format format_version direction bits gap_low gap_high"
    rest = {key: value for key, value in certificate.items() if key not in common.split()}
    _, version, direction, bits, low, high = fields(
        {k: v for k, v in certificate.items() if k not in rest}, common
    )
    whole(version, "the format version", 1, 1)
    low, high = rational(low), rational(high)
    with ctx.workprec(whole(bits, "bits", 64, MAX_BITS)):
        try:
            if "problem" in rest:
                require(direction in ("hkm", "nt"), "the direction is one that has a lemma")
                gap = general_map(direction, rest, bits)
            else:
                require(direction in ("hkm", "mt", "aho"), "the direction is one that has a lemma")
                gap = (aho_flow if direction == "aho" else example_map)(rest, bits)
        except ZeroDivisionError:
            raise Unproved("the matrices that must be inverted are regular on the box") from None
        require(0 < low <= gap <= high, "the limiting gap lies between gap_low > 0 and gap_high")
    return gap


def main() -> int:
    def no_float(text: str) -> None:
        raise Malformed(f"write the number {text:.40} as text, so that it is exact")

    def no_repeats(pairs: list[tuple[str, object]]) -> Certificate:
        if len(dict(pairs)) < len(pairs):
            raise Malformed("a key is repeated")
        return dict(pairs)

    text = sys.stdin.buffer.read(MAX_BYTES + 1)
    try:
        whole(len(text), "its size in bytes", 1, MAX_BYTES)
        try:
            read = json.loads(
                text, parse_float=no_float, parse_constant=no_float, object_pairs_hook=no_repeats
            )
        except (ValueError, RecursionError):
            raise Malformed("it is not JSON") from None
        gap = limiting_gap(read)
    except (Malformed, Unproved) as error:
        too_wide = isinstance(error, TooWide)
        print(json.dumps({"holds": False, "reason": str(error), "too_wide": too_wide}))
        return 2 if isinstance(error, Malformed) else 1
    ends = [[str(part) for part in end.man_exp()] for end in (gap.lower(), gap.upper())]
    print(json.dumps({"holds": True, "gap": ends}))
    return 0


if __name__ == "__main__":
    sys.exit(main())
