"""The flow on the example, and the watch on its boundary."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from flows._core.flow_system import Piece, Stop
from flows._core.results import OPTIMAL, Outcome, Verdict, boundary_of, undecided
from flows._example import invariants
from flows._example import site as sites
from flows._example.charts import ESCAPE, RIDING_SIZE, RIDING_SPEED, chart_for, error_scales
from flows._example.site import FACES, Site
from flows._numbers import zeros
from flows._numbers.arrays import Array
from flows._numbers.floats import FLOAT, NUMPY
from flows._numbers.precise import precise
from flows._numbers.traces import PreciseField, precise_field
from flows._problems.posed import Setup


@dataclass
class _Approach:
    """A slack that is within its error of zero, or past zero by less than its error."""

    doubted_from: float | None = None
    contact: float | None = None


class ExampleFlow:
    """For a verdict, a slack must pass zero, or stay clear of it, by more than its error."""

    error_norm: Any = None
    cheap = True

    def __init__(self, setup: Setup, rtol: float, boundary_tol: float) -> None:
        self.setup, self.rtol, self.level = setup, rtol, boundary_tol
        x, y, u = setup.start
        self.first = sites.site_of_point(x, y, u, FLOAT)
        self.chart = chart_for(setup.direction, self.first.d, setup.centering, FLOAT)
        self.arrays = chart_for(setup.direction, self.first.d, setup.centering, NUMPY)
        self.start = np.array([*self.chart.initial(self.first), 0.0])
        self.atol = np.array([*self.chart.atol(self.first, rtol), rtol])
        self.longest_step = self.chart.longest_step
        self.floor = self.chart.floor(self.first)
        self.scales: tuple[float, ...] = (self.first.P, self.first.m, self.first.p)
        self.watched = {
            face: _Approach() for face in (range(3) if boundary_tol else self.chart.signed)
        }
        self.gap_only_falls = setup.direction._formula is not None
        self.jacobian: Any = None if setup.direction._formula else self._differences
        self.steps = 0
        self._precise_field: PreciseField | None = None

    def velocity(self, state: Array) -> Array:
        try:
            if self._precise_field and state[1:4].min() > 0:
                return self._precise_velocity(self._precise_field, state)
            return np.array(self.chart.velocity_with_tau(tuple(state.tolist())))
        except (ArithmeticError, ValueError):
            return np.full(
                len(state), math.nan
            )  # a wild trial stage: the solver will shorten the step

    def prepare_for_stiffness(self) -> None:
        """Keep a user's field's rounding below the tolerance, or Newton's iteration cannot settle.

        The field is evaluated with more digits if it allows; otherwise the tolerance gives way.
        """
        if self.setup.direction._formula is None:
            self._precise_field = precise_field(self.setup.direction, self.setup.centering)
            if self._precise_field:
                self.atol[1:4] = 1e-24
            else:
                self.atol[1:4] *= 300
                self.floor *= 300

    def _precise_velocity(self, field: PreciseField, state: Array) -> Array:
        xp = precise(50)
        d, P, m, p = map(xp.number, state[:4].tolist())
        site = sites.site_of_slacks(d, P, m, p, 1 - m if m < p else p - 1, xp)
        x, y = sites.primal_entries(site, xp)
        dx, dy, du = field(x, y, site.u, xp)
        return np.array([dy - dx, y * dx + x * dy, -du, du, 1, 1 / site.S], dtype=float)

    def _differences(self, state: Array) -> Array:
        """The Jacobian. SciPy's own moves a tiny slack by less than the rounding of x, y and u."""
        widths = 1e-7 * np.maximum(abs(state), 1e-3 if self._precise_field is None else 1e-12)
        here = self.velocity(state)
        return (
            np.array([self.velocity(state + shift) - here for shift in np.diag(widths)]).T / widths
        )

    def time(self, states: Array, clock: str) -> Any:
        return states[-1 if clock == "tau" else -2]

    def _sites(self, states: Array) -> Site:
        return self.arrays.site(tuple(states))

    def points(self, states: Array) -> Array:
        site = self._sites(states)
        return np.stack([*sites.primal_entries(site, NUMPY), site.u], axis=-1)

    def record(self, states: Array) -> dict[str, Array]:
        site = self._sites(states)
        log_P, log_m, log_p = self.arrays.log_slacks(tuple(states), site)
        history = {"t": states[-2], "tau": states[-1]} | sites.columns(site, (log_P, log_m, log_p))
        if kind := self.setup.direction._invariant:
            history["drift"] = invariants.drift(kind, site, states[-2], self.setup.centering)
        return history

    def gap(self, state: Array) -> float:
        return float(self._sites(state).gap)

    def gap_margin(self, states: Array) -> Any:
        return self.arrays.gap_margin(self._sites(states), self.setup.gap_tol)

    def at_start(self) -> Verdict | None:
        if self.first.gap <= self.setup.gap_tol:
            return OPTIMAL
        within = [face for face in range(3) if self.first[1 + face] <= self.level]
        return self._jam(within) if within else None

    def _jam(self, faces: list[int]) -> Verdict:
        names = tuple(FACES[face] for face in faces)
        reason = (
            f"within boundary_tol = {self.level:g} of {' and '.join(names)}" if self.level else None
        )
        return Verdict(Outcome.JAMMED, reason, boundary_of(0 in faces, faces != [0]), names)

    def _margin(self, piece: Piece, face: int, places: Any) -> Any:
        return self._sites(piece.at(places))[1 + face] - self.level

    def judge(self, piece: Piece) -> Stop | None:
        if not self.watched:
            return None
        if self.gap(piece.first) > ESCAPE:
            return Stop(
                piece.start, undecided(f"the flow runs off to infinity: its gap is past {ESCAPE:g}")
            )
        self.steps += 1
        places = first = zeros.nodes(piece.start, piece.end)
        states = piece.at(places)
        site = self._sites(states)
        for face in self.watched:
            margin = functools.partial(self._margin, piece, face)
            found = zeros.survey(margin, first, site[1 + face] - self.level)
            if found is not first:
                places = np.union1d(places, found)
        if places is not first:
            states = piece.at(places)
            site = self._sites(states)
        along = [Site(*row) for row in np.array(site).T.tolist()]
        times = self.time(states, "t").tolist()
        for i in range(1, len(places)):
            if not math.isfinite(along[i].gap) or not along[i - 1].gap:
                break
            self.scales = error_scales(self.scales, along[i - 1], along[i], FLOAT)
            span, elapsed = (places[i - 1], places[i]), times[i] - times[i - 1]
            stops = [
                self._follow(piece, face, span, elapsed, *along[i - 1 : i + 1])
                for face in self.watched
            ]
            if any(stops):
                return self._earliest([stop for stop in stops if stop])
        return None

    def _follow(
        self, piece: Piece, face: int, span: tuple[float, float], elapsed: float, *ends: Site
    ) -> Stop | None:
        """Follow one slack from one node to the next."""
        approach, scale = self.watched[face], self.scales[face]
        before, after = (site[1 + face] - self.level for site in ends)
        error = min(self.rtol * (30 + 2 * self.steps), 0.5) * scale + self.floor
        if before > 0 >= after:
            approach.contact = zeros.root(functools.partial(self._margin, piece, face), *span)
        if after < -error and approach.contact is not None:
            real = self.level or self.chart.crosses(
                tuple(piece.at(span[0]).tolist()), face, self.floor
            )
            return Stop(
                approach.contact, self._jam([face]) if real else undecided(self._close_call(face))
            )
        if after > error:
            approach.contact = None
            return (
                None
                if approach.doubted_from is None
                else Stop(span[0], undecided(self._close_call(face)))
            )
        # A user's field may follow the boundary until its slack is below rounding, as HKM does.
        rides = scale <= RIDING_SIZE * self.floor and (
            after > 0 or before - after <= RIDING_SPEED * self.floor * elapsed
        )
        if not rides and approach.doubted_from is None:
            approach.doubted_from = span[0]
        return None

    def _earliest(self, stops: list[Stop]) -> Stop:
        stop = min(stops, key=lambda stop: stop.at)
        if stop.verdict.outcome is not Outcome.JAMMED:
            return stop
        # Another face met at the same instant, as far as can be told, makes it a corner.
        faces = [
            face
            for face, approach in self.watched.items()
            if approach.contact is not None and approach.contact <= stop.at * (1 + 100 * self.rtol)
        ]
        return Stop(stop.at, self._jam(faces))

    def _close_call(self, face: int) -> str:
        return (
            f"the flow comes within its own error of {FACES[face]}, too close to tell "
            "contact from a miss; lower rtol, or set boundary_tol"
        )

    def doubt(self, before: float, state: Array | None) -> str | None:
        for face, approach in self.watched.items():
            if approach.doubted_from is not None and approach.doubted_from < before:
                return self._close_call(face)
        return None
