"""The built-in directions on the example.

Each direction is given by the relative rates at which it changes d = y − x, P = xy − 1 and
v = artanh u. These are the paper's formulas, rearranged so that no sum cancels near the boundary;
docs/mathematics.md derives them. A direction is linear in its target XZ = νI, so each has a second
function for the part that ν multiplies. `a` is the point, with the letters of `SlackPoint`.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from flows._core.records import Moves
from flows._example.slack_point import SlackPoint
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Number


class Rates(NamedTuple):
    """Δd = d·`d`, Δu = (1 − u²)·`v`, and xΔy + yΔx = P·`P` + `push`."""

    d: Number
    v: Number
    P: Number
    push: Number


class Formula(NamedTuple):
    affine: Callable[[SlackPoint, Arithmetic], Rates]
    centring: Callable[[SlackPoint, Arithmetic], Rates] | None = None
    moves: Moves = "both"
    scale_free: bool = True
    """Whether its collapsing slacks go on collapsing, whatever their ratio, without centring."""

    def rates(self, slacks: SlackPoint, centering: Number | None, xp: Arithmetic) -> Rates:
        """Return the rates. `centering` is None and not 0, since its part divides by slacks."""
        rates = self.affine(slacks, xp)
        if centering is None or self.centring is None:
            return rates
        target = centering * slacks.gap / 2
        return Rates(
            *(a + target * b for a, b in zip(rates, self.centring(slacks, xp), strict=True))
        )


def velocity(
    rates: Rates, slacks: SlackPoint, x: Number, y: Number
) -> tuple[Number, Number, Number]:
    """Return (Δx, Δy, Δu), solved from Δy − Δx and xΔy + yΔx."""
    dP = slacks.P * rates.P + rates.push
    dd = slacks.d * rates.d
    return (dP - x * dd) / slacks.s, (dP + y * dd) / slacks.s, slacks.w * rates.v


def of_scaling(
    P: Sequence[Number], a: SlackPoint, x: Number, y: Number, centering: Number | None
) -> tuple[Number, Number, Number]:
    """Return (Δx, Δy, Δu) of (13) for any scaling P, whose entries come row by row.

    The equation sym(P(XΔZ + ΔX Z + XZ)P⁻¹) = νI depends on P only through G = PᵀP. It is solved in
    the basis (1, ±1), where Z = diag(1 − u, 1 + u) and ΔZ are diagonal. There it is three linear
    equations for Δu, Δy − Δx and xΔy + yΔx.
    """
    plus = P[0] + P[1], P[2] + P[3]
    minus = P[0] - P[1], P[2] - P[3]
    G11 = plus[0] * plus[0] + plus[1] * plus[1]
    G12 = plus[0] * minus[0] + plus[1] * minus[1]
    G22 = minus[0] * minus[0] + minus[1] * minus[1]
    weight = 1 / (a.m * G22 + a.p * G11)
    target = 0 if centering is None else centering * a.gap / 2  # ν = σμ
    du = 2 * (a.w - a.u * target) / (a.S - 2 * a.d * G12 * weight)
    turn = du * (G22 - G11) * weight
    excess = (a.d * a.d + 4 * a.P) / (a.s + 2)  # s − 2
    dP = a.u * excess - 2 * (a.m + a.P) + a.s * (du + target) - a.d * a.d * turn / 2
    dd = a.d * (turn - 1)
    return (dP - x * dd) / a.s, (dP + y * dd) / a.s, du


def _root(slack: Number, xp: Arithmetic) -> Number:
    # Continues a field past the boundary, where an outside solver puts trial stages.
    return xp.sqrt(xp.positive_part(slack))


def _hkm(a: SlackPoint, xp: Arithmetic) -> Rates:
    """Return HKM's rates (31)–(33), which by Lemma 6 are also those of MT, (47)–(48)."""
    v = 2 / a.S
    return Rates(-a.s * v / 2, v, -a.s * v, 0)


def _hkm_centring(a: SlackPoint, xp: Arithmetic) -> Rates:
    v = -2 * a.u / (a.w * a.S)
    return Rates(a.u * v, v, 0, (a.d * a.d / a.w + 4 * (1 + a.P)) / a.S)


def _aho(a: SlackPoint, xp: Arithmetic) -> Rates:
    """Return AHO's rates (50)–(52). Only the push, the first term of (57), can take P through 0."""
    v = 2 / a.S
    return Rates(-1, v, -a.s * v, a.u * a.d * a.d * v / 2)


def _aho_centring(a: SlackPoint, xp: Arithmetic) -> Rates:
    return Rates(0, -2 * a.u / (a.w * a.S), 0, a.s * a.s / a.S)


def _nt_terms(a: SlackPoint, xp: Arithmetic) -> tuple[Number, Number]:
    root = _root(a.w, xp) * _root(a.P, xp)  # Pρ of (71); the product wP itself may underflow
    return root, 2 * (a.w + a.P) + a.S * root  # and Pφ of (78)


def _nt(a: SlackPoint, xp: Arithmetic) -> Rates:
    """Return NT's rates (72)–(78), multiplied through by P."""
    root, phi = _nt_terms(a, xp)
    v = (a.gap + 2 * root) / phi
    return Rates(-(a.s * root + 2 * a.P) / phi, v, 2 * (a.u * v - 1), 0)


def _nt_centring(a: SlackPoint, xp: Arithmetic) -> Rates:
    root, phi = _nt_terms(a, xp)
    factor = -a.u / (a.w * phi)
    push = (2 * a.gap * (1 + a.P) + root * (a.d * a.d / a.w + 4 * (1 + a.P))) / phi
    return Rates(2 * (a.w + a.u * root) * factor, (a.gap + 2 * root) * factor, 0, push)


def _hkm_dual(a: SlackPoint, xp: Arithmetic) -> Rates:
    """Return the rates of (9) with X and Z interchanged, symmetrised."""
    v = a.gap / (2 * (a.P + a.w))
    return Rates(-a.P / (a.P + a.w), v, 2 * (a.u * v - 1), 0)


def _hkm_dual_centring(a: SlackPoint, xp: Arithmetic) -> Rates:
    total = a.P + a.w
    return Rates(-a.u / total, -a.u * a.gap / (2 * a.w * total), 0, a.gap * (1 + a.P) / total)


def _mt_primal_terms(a: SlackPoint, xp: Arithmetic) -> tuple[Number, Number]:
    root = _root(a.P, xp)  # det X^½
    return root, root * (a.S + 2 * root) + 2 * a.w


def _mt_primal(a: SlackPoint, xp: Arithmetic) -> Rates:
    """Return the rates of Monteiro and Tsuchiya's direction (10)–(11)."""
    root, scale = _mt_primal_terms(a, xp)
    v = (a.gap + 2 * root) / scale
    return Rates(-root * (a.s + 2 * root) / scale, v, 2 * (a.u * v - 1), 0)


def _mt_primal_centring(a: SlackPoint, xp: Arithmetic) -> Rates:
    root, scale = _mt_primal_terms(a, xp)
    widened = a.gap + 2 * root
    spread = a.d * a.d + 2 * root * widened
    factor = -a.u / (root * scale)
    push = (2 * widened + root * spread) / scale
    return Rates((a.s + 2 * root) * factor, spread * factor / (2 * a.w), 0, push)


def _dikin(a: SlackPoint, xp: Arithmetic) -> Rates:
    """Return NT's rates for the target ω − ω²/‖ω‖.

    Each of the two ω has ω² = gap·ω − Pw. So this is the affine direction times gap/‖ω‖, and the
    centring one with ν = Pw/‖ω‖.
    """
    norm = xp.sqrt(a.gap * a.gap - 2 * a.P * a.w)
    affine, centring = _nt(a, xp), _nt_centring(a, xp)
    return Rates(
        d=(a.gap * affine.d + a.P * a.w * centring.d) / norm,
        v=(a.gap * affine.v + a.P * a.w * centring.v) / norm,
        P=(a.gap * affine.P + a.w * centring.push) / norm,
        push=0,
    )


def _primal_affine(a: SlackPoint, xp: Arithmetic) -> Rates:
    """Return the rates of (Δx, Δy) = −c·(x² − 1, y² − 1), with the c that gives it length 1."""
    P = xp.positive_part(a.P)
    rate = -a.s * xp.sqrt(P) / xp.sqrt((P + 2) * (a.d * a.d + 2 * P))
    return Rates(rate, 0 * rate, rate, 0)


def _dual_affine(a: SlackPoint, xp: Arithmetic) -> Rates:
    """Return the rates of Δu = 1/√M, where M = 1/(1 − u)² + 1/(1 + u)²."""
    v = 1 / xp.sqrt(a.m * a.m + a.p * a.p)
    return Rates(0 * v, v, 0 * v, 0)


HKM = Formula(_hkm, _hkm_centring)
AHO = Formula(_aho, _aho_centring)
NT = Formula(_nt, _nt_centring)
HKM_DUAL = Formula(_hkm_dual, _hkm_dual_centring)
MT_PRIMAL = Formula(_mt_primal, _mt_primal_centring)
DIKIN = Formula(_dikin, scale_free=False)
PRIMAL_AFFINE = Formula(_primal_affine, moves="primal")
DUAL_AFFINE = Formula(_dual_affine, moves="dual")
