"""The long-step map on the example, carried as (y − x, log(xy − 1), artanh u)."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np

from flows._core.errors import NoDirection
from flows._core.map_system import Reading
from flows._directions.direction import Direction
from flows._example import formulas
from flows._example import site as sites
from flows._example.site import Site
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Array, Number
from flows._numbers.floats import FLOAT, NUMPY
from flows._numbers.traces import PreciseField, precise_field

_DEEPEST = -640.0
"""Below this log P, float64 cannot hold 1/P, and a move is taken as at this depth. That is exact
for the built-in directions while √P is negligible beside 1 − u², which may itself underflow."""
_TINY = 1e-300


class State(NamedTuple):
    d: Number
    log_P: Number
    v: Number


class Move(NamedTuple):
    primal_rate: Number
    dual_rate: Number
    resolved: Number
    spectrum: tuple[Number, ...]  # the eigenvalues of X⁻¹ΔX, then those of Z⁻¹ΔZ
    dd: Number
    primal_speed: Number
    dual_speed: Number


def state_of(x: Number, y: Number, u: Number, xp: Arithmetic) -> State:
    return State(y - x, xp.log(sites.primal_slack(x, y, xp)), sites.artanh(u, xp))


def site_of(state: State, xp: Arithmetic) -> Site:
    return sites.site_of_slacks(state.d, xp.exp(state.log_P), *sites.dual_slacks(state.v, xp), xp)


def _primal_spectrum(
    x: Number, y: Number, P: Number, dx: Number, dy: Number, trace: Number, xp: Arithmetic
) -> tuple[Number, Number]:
    """The eigenvalues of X⁻¹ΔX: the roots of μ² − trace·μ + ΔxΔy/P."""
    root = xp.sqrt(P)
    size = abs(trace) + (abs(dx) + abs(dy)) / root + _TINY  # scaled out: its square may overflow
    a, bx, by = trace / size, dx / root / size, dy / root / size
    product = bx * by
    # Of the two forms of the discriminant, take the one that adds positive terms.
    skew = xp.where(product > 0, (y * bx - x * by) / root, a)
    spread = xp.sqrt(skew * skew + 4 * xp.where(product > 0, product / P, -product))
    large = (a + xp.where(a >= 0, spread, -spread)) / 2
    return large * size, product / xp.where(large == 0, 1, large) * size


class ExampleMap:
    faces: tuple[str, ...] = sites.FACES

    def __init__(
        self, direction: Direction, centering: Number | None, gap_tol: Number, xp: Arithmetic
    ) -> None:
        self.direction, self.centering, self.gap_tol, self.xp = direction, centering, gap_tol, xp
        exact = direction._formula is not None
        self.scale_free = exact and centering is None
        # A user's field sees rounded points, so float64 cannot follow it as far into a jam.
        self.tolerance = 1e-13 if exact or xp.digits is not None else 1e-10
        self.unresolved = (
            "xy - 1 is too small for its exponent range"
            if exact
            else f"rounding x, y and u changes the step of {direction.name}, or makes it NaN"
        )

    def initial(self, start: Any) -> State:
        x, y, u = map(self.xp.number, start)
        return state_of(x, y, u, self.xp)

    def read(self, state: State) -> Reading:
        gap = site_of(state, self.xp).gap
        dual = sites.log_dual_slacks(state.v, self.xp)
        return Reading(gap, gap <= self.gap_tol, (state.log_P,), dual)

    def move(self, state: State) -> Move:
        xp, formula = self.xp, self.direction._formula
        floats = xp.digits is None
        site = site_of(
            state._replace(log_P=xp.maximum(state.log_P, _DEEPEST)) if floats else state, xp
        )
        x, y = sites.primal_entries(site, xp)
        if formula is None:
            move = self._users_move(site, x, y)
        else:
            rates = formula.rates(site, self.centering, xp)
            dx, dy, _ = formulas.velocity(rates, site, x, y)
            trace = rates.P + rates.push / site.P
            move = self._move(site, x, y, dx, dy, site.d * rates.d, trace, rates.v)
        if not floats:
            return move
        in_range = (state.log_P > _DEEPEST) | ((site.w > 1e-110) & (formula is not None))
        finite = move.primal_rate + move.dual_rate < np.inf
        return move._replace(resolved=move.resolved & finite & in_range)

    def _move(
        self,
        site: Site,
        x: Number,
        y: Number,
        dx: Number,
        dy: Number,
        dd: Number,
        trace: Number,
        v_rate: Number,
    ) -> Move:
        xp = self.xp
        first, second = _primal_spectrum(x, y, site.P, dx, dy, trace, xp)
        upper, lower = -site.p * v_rate, site.m * v_rate
        return Move(
            xp.maximum(xp.maximum(-first, -second), 0),
            xp.maximum(-upper, -lower),
            first == first,
            (first, second, upper, lower),
            dd,
            abs(dx + dy) / site.gap + abs(dd) / (abs(site.d) + xp.sqrt(site.gap)),
            2 * abs(site.w * v_rate) / site.gap,
        )

    def _users_move(self, site: Site, x: Number, y: Number) -> Move:
        """The move of a field that only sees x, y and u, checked against a point nudged inward."""
        xp = self.xp

        def seen_from(nudge: Number) -> tuple[Move, Number]:
            dx, dy, du = self._field(x * (1 + nudge), y * (1 + nudge), site.u * (1 - nudge))
            trace = (y * dx + x * dy) / site.P
            rounding = xp.eps * (abs(y * dx) + abs(x * dy)) / site.P
            return self._move(site, x, y, dx, dy, dy - dx, trace, du / site.w), rounding

        (move, noise), (other, _) = seen_from(0), seen_from(4 * xp.eps)
        for rate, nudged in zip(_invariants(move), _invariants(other), strict=True):
            noise = noise + abs(rate - nudged)
        allowed = 1e-3 if xp.digits is None else 1e-15
        size = move.primal_rate + move.dual_rate
        return move._replace(resolved=(noise <= allowed * size) | (size == 0))

    def _field(self, x: Number, y: Number, u: Number) -> tuple[Number, ...]:
        xp = self.xp
        if xp.digits is None:
            return self.direction._velocity(x, y, u, self.centering, NUMPY if xp is FLOAT else xp)
        if self._precise_field is None:
            raise NoDirection(f"{self.direction.name} computes in float64 only")
        return self._precise_field(x, y, u, xp)

    @functools.cached_property
    def _precise_field(self) -> PreciseField | None:
        return precise_field(self.direction, self.centering)

    def advance(
        self, state: State, move: Move, fraction: Number, primal_rate: Number, dual_rate: Number
    ) -> tuple[State, Number]:
        xp = self.xp
        first, second = (fraction * (mu / primal_rate) for mu in move.spectrum[:2])
        upper, lower = (fraction * (mu / dual_rate) for mu in move.spectrum[2:])
        # Each slack is multiplied by 1 + αμ. Taking the dual pair's ratio as the larger over the
        # smaller keeps the relative accuracy of a u near 0, and of a slack that leaps.
        shift = xp.log1p(abs(lower - upper) / (1 - xp.maximum(-lower, -upper))) / 2
        moved = State(
            state.d + fraction * (move.dd / primal_rate),
            state.log_P + xp.log((1 + first) * (1 + second)),
            state.v + xp.where(lower > upper, shift, -shift),
        )
        return moved, fraction * (move.primal_speed / primal_rate + move.dual_speed / dual_rate)

    def record(self, states: list[State]) -> tuple[dict[str, Array], Array]:
        state = State(*np.array(states, dtype=float).T)
        log_slacks = (state.log_P, *sites.log_dual_slacks(state.v, NUMPY))
        history = sites.columns(site_of(state, NUMPY), log_slacks)
        return history, np.column_stack([history[name] for name in "xyu"])


def _invariants(move: Move) -> tuple[Number, ...]:
    """The spectrum in a form that does not depend on the order of the primal pair."""
    first, second, upper, lower = move.spectrum
    return first + second, abs(first - second), upper, lower
