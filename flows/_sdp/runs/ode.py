"""A direction on a problem as y′ = f(t, y), for other people's ODE solvers."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flows._core.checks import as_array, refuse_solver_args
from flows._core.errors import InputError, users_errors
from flows._core.event import Event, EventFunction, as_event, threshold_of
from flows._numbers.arithmetic import Unresolved
from flows._numbers.arrays import EPS, TINY, Array, Flat, Number
from flows._numbers.floats import LAPACK
from flows._numbers.libraries import blas_threads, jnp, scipy
from flows._numbers.tracing.tracers import is_jax, through_callback
from flows._sdp.layout import Layout
from flows._sdp.points import InfeasiblePoint, Point, Triple, triple
from flows._sdp.problem import Problem, data_of
from flows._sdp.runs.form import MatrixForm
from flows._sdp.starting import starts
from flows._sdp.steps.factored import FactoredPoint
from flows._sdp.steps.newton import MatrixDirection, Target, checked_search


class Packing:
    def __init__(self, layout: Layout, m: int) -> None:
        self.layout = layout
        self.m = m
        upper = np.flatnonzero(layout.rows <= layout.columns)
        self._upper = upper[np.lexsort((layout.columns[upper], layout.rows[upper]))]
        """The positions of the upper triangle in a flat matrix, row by row."""
        self._source = np.zeros(layout.length, int)
        """For each position of a flat matrix, which entry of the upper triangle it holds."""
        mirrored = layout.position(layout.columns[self._upper], layout.rows[self._upper])
        self._source[self._upper] = self._source[mirrored] = np.arange(len(upper))
        self.size = 2 * len(upper) + m

    def fits(self, point: Point) -> bool:
        return point._layout.blocks == self.layout.blocks and len(point.u) == self.m

    def packed(self, point: Triple) -> Array:
        return np.concatenate([point.X[self._upper], point.u, point.Z[self._upper]])

    def unpacked(self, y: Array) -> Triple:
        count = len(self._upper)
        return Triple(y[self._source], y[count : count + self.m], y[count + self.m + self._source])

    def barrier_frame(self, point: Triple) -> Array:
        """Return a basis, as rows, whose changes of X or of Z are about as large as those."""
        of_u = np.diag(abs(point.u) + (abs(point.u).max() or 1))
        return scipy.linalg.block_diag(self._frame(point.X), of_u, self._frame(point.Z))

    def _frame(self, flat: Flat) -> Array:
        """Return the matrices L(eᵢeⱼᵀ + eⱼeᵢᵀ)Lᵀ/2, where M = LLᵀ."""
        layout = self.layout
        L = layout.dense(layout.flat(map(np.linalg.cholesky, layout.stacks(flat))))
        i, j = layout.rows[self._upper], layout.columns[self._upper]
        return (L[np.ix_(i, i)] * L[np.ix_(j, j)] + L[np.ix_(i, j)] * L[np.ix_(j, i)]).T / 2


_MOST_DIFFERENTIATED = 3000
"""The Jacobian is dense and takes two directions for each unknown, so they are limited."""
_OVERSHOOT, _JUST_INSIDE = 0.05, 1e-13
"""Eigenvalues, relative to the largest. A solver sees an event only once it has stepped past it,
and LSODA does not retry a step that is NaN. So a flow that can meet the boundary goes on so far
outside, with the velocity that it has so far inside."""
_ROOM_TO_DIFFERENCE = 1e-10
"""The least relative eigenvalue at which float64 can still displace a point within the cone."""
_WIDEST_DIFFERENCE = 0.1


class ProblemODE:
    """The flow of a direction on a problem, as `ode(t, y)`. It is made by `Direction.on`.

    `y` holds the upper triangles of the blocks of X row by row, then u, and then those of Z.
    NumPy's arrays give NumPy's, and JAX's give JAX's, also under `jit`, `vmap` and `grad`.

    Attributes:
        events: the least eigenvalues of X and of Z, as terminal events.
    """

    def __init__(self, direction: MatrixDirection, problem: Problem, centering: float | None):
        self._direction = direction
        self._problem = problem
        self._data = data_of(problem)
        self._target = Target(centering)
        self._packing = Packing(self._data.layout, problem.m)
        self.events = [
            Event(functools.partial(self._least_eigenvalue, name), name, True, direction=-1)
            for name in "XZ"
        ]

    @property
    def y0(self) -> Array:
        """The problem's central start, packed."""
        return self.pack(starts.central_start(self._problem))

    def pack(self, point: Point | tuple[ArrayLike, ...]) -> Array:
        """Return the vector y of a `Point`, of (X, u) or of (X, u, Z)."""
        if not (isinstance(point, Point) and self._packing.fits(point)):
            point = starts.check(self._problem, point)
        return self._packing.packed(triple(point))

    def unpack(self, y: Any) -> Any:
        """Return the `Point` of a vector y, or a list with one for each time of a solution.

        A solution is what `solve_ivp` or `diffeqsolve` returns, or its array `y` or `ys`. The point
        of `ode(t, y)` holds ΔX, Δu and ΔZ. That of a JAX array holds JAX's arrays, so that `jit`
        and `grad` see through its `gap`, `X`, `u` and `Z`.
        """
        states = _states_of(y)
        if states.shape == (0,):  # the `y_events` of an event that never fired
            return []
        if states.ndim == 2:
            return [self.unpack(each) for each in self._one_per_row(states)]
        parts = self._packing.unpacked(self._checked(states))
        return InfeasiblePoint(self._data.layout, *parts)  # its Z is its own

    def _one_per_row(self, states: Array) -> Array:
        """Put states in rows.

        SciPy has them in columns and Diffrax in rows, so a square goes by type.
        """
        by_columns, by_rows = (length == self._packing.size for length in states.shape)
        return states if by_rows and (is_jax(states) or not by_columns) else states.T

    def event(self, event: EventFunction) -> Event:
        """Return an event of `flows.events`, or your own `f(t, point)`, as a function of (t, y).

        `solve_ivp` reads its `terminal` and `direction`. Diffrax reads neither: it stops at the
        first zero, so write `diffrax.Event(event, root_finder, direction=False)` for a falling
        one, and `direction=True` for a rising one.
        """
        checked = as_event(event, MatrixForm())
        threshold = threshold_of(checked)

        def of_vector(t: float, y: Any) -> Number:
            if threshold and threshold.quantity != "gap":
                name = "X" if threshold.quantity == "primal" else "Z"
                return self._least_eigenvalue(name, t, y) - threshold.level
            return checked.function(t, y if isinstance(y, Point) else self.unpack(y))

        return dataclasses.replace(checked, function=of_vector)

    def __call__(self, t: object, y: Any, args: object = None, *more: object) -> Any:
        """Return the velocity.

        Outside the cone it is NaN, but for a margin in which events can fire.
        """
        refuse_solver_args(y, (args, *more), "pass `centering` to `on`")
        if is_jax(y):
            return through_callback(self._velocity, self._checked(y), jacobian=self._jacobian)
        y = as_array(y, "y")
        if y.ndim == 2:  # SciPy's `vectorized` has a column for each point
            return np.column_stack([self._velocity(self._checked(column)) for column in y.T])
        return self._velocity(self._checked(y))

    def jac(self, t: object, y: Any, args: object = None, *more: object) -> Any:
        """Return ∂f[i]/∂y[j], to about nine digits; outside the cone, at a point just inside."""
        refuse_solver_args(y, (args, *more), "pass `centering` to `on`")
        if is_jax(y):
            return through_callback(self._jacobian, self._checked(y), rank=2)
        return self._jacobian(self._checked(as_array(y, "y")))

    def __repr__(self) -> str:
        size = self._packing.size
        return f"<ODE of {self._direction.name} on {self._problem.name}, in {size} unknowns>"

    def _checked(self, y: Array) -> Array:
        if y.shape != (self._packing.size,):
            raise InputError(
                f"y must have the shape ({self._packing.size},), as from `pack`, not {y.shape}"
            )
        return y

    @contextlib.contextmanager
    def _running(self) -> Iterator[None]:
        with blas_threads(self._data.layout.blocks), users_errors(), np.errstate(all="ignore"):
            yield

    def _velocity(self, y: Array) -> Array:
        with self._running():
            point = self._packing.unpacked(y)
            velocity = self._inside(point)
            may_cross = self._direction.can_touch and np.isfinite(y).all()
            if np.isnan(velocity[0]) and may_cross and self._depth(point) < _OVERSHOOT:
                return self._inside(self._lifted(point, _JUST_INSIDE))
            return velocity

    def _inside(self, point: Triple) -> Array:
        """Return the velocity inside, where Newton's direction also removes a solver's drift.

        A user's function may either do that or ignore them.
        """
        for is_infeasible in (True,) if self._direction.has_target else (False, True):
            with contextlib.suppress(Unresolved, np.linalg.LinAlgError):
                here = FactoredPoint(self._data, point, LAPACK, is_infeasible)
                change, _ = checked_search(self._direction, here, self._target)
                return self._packing.packed(change)
        return np.full(self._packing.size, np.nan)

    def _extremes(self, flat: Array) -> tuple[float, float]:
        spectra = [np.linalg.eigvalsh(stack) for stack in self._data.layout.stacks(flat)]
        return min(each.min() for each in spectra), max(abs(each).max() for each in spectra)

    def _depth(self, point: Triple) -> float:
        """Return how far outside the cone a point is, relative to its size."""
        return max(-least / largest for least, largest in map(self._extremes, (point.X, point.Z)))

    def _lifted(self, point: Triple, floor: float) -> Triple:
        """Return the point with every eigenvalue raised to `floor` times its block's largest."""

        def lifted(flat: Array) -> Array:
            _, of_all = self._extremes(flat)
            stacks = []
            for stack in self._data.layout.stacks(flat):
                values, vectors = np.linalg.eigh(stack)
                largest = np.where(values[:, -1:] > 0, values[:, -1:], of_all + TINY)
                missing = np.maximum(floor * largest - values, 0)
                stacks.append(stack + (vectors * missing[:, None, :]) @ vectors.mT)
            return self._data.layout.flat(stacks)

        return Triple(lifted(point.X), point.u, lifted(point.Z))

    def _jacobian(self, y: Array) -> Array:
        """Differentiate by central differences, which avoid eigenvectors and their ambiguities.

        The displacements have one length in the barrier's metric, so each stays inside the cone.
        """
        size = self._packing.size
        if size > _MOST_DIFFERENTIATED:
            raise InputError(
                f"a Jacobian is limited to {_MOST_DIFFERENTIATED:,} unknowns, and this problem has "
                f"{size:,}; use an explicit solver, such as DOP853"
            )
        if not np.isfinite(y).all():
            return np.zeros((size, size))  # a rejected step must not spoil a gradient
        with self._running():
            point = self._lifted(self._packing.unpacked(y), _ROOM_TO_DIFFERENCE)
            rounding = FactoredPoint(self._data, point, LAPACK).rounding
            rounding = max(rounding, self._direction.rounding_at(self._data, point), EPS)
            width = min(np.cbrt(rounding), _WIDEST_DIFFERENCE)  # balances rounding and truncation
            centre = self._packing.packed(point)
            displacements = width * self._packing.barrier_frame(point)
            ahead, behind = centre + displacements, centre - displacements
            changes = [
                self._inside(self._packing.unpacked(one))
                - self._inside(self._packing.unpacked(two))
                for one, two in zip(ahead, behind, strict=True)
            ]
            # Row k of the changes is J times row k of ahead − behind.
            factors = scipy.linalg.lu_factor(ahead - behind, check_finite=False)
            return scipy.linalg.lu_solve(factors, np.array(changes), check_finite=False).T

    def _least_eigenvalue(self, name: str, t: object, y: Any) -> Any:
        if isinstance(y, Point):
            y = self.pack(y)
        xp = jnp if is_jax(y) else np
        flat = getattr(self._packing.unpacked(self._checked(xp.asarray(y))), name)
        if xp is np and not np.isfinite(flat).all():
            return np.nan
        stacks = self._data.layout.stacks(flat)
        return xp.min(xp.stack([xp.linalg.eigvalsh(stack).min() for stack in stacks]))


def _states_of(solution: Any) -> Array:
    if hasattr(solution, "ys"):  # Diffrax pads with infinities the times that it did not reach
        return solution.ys[jnp.isfinite(solution.ts)]
    states = getattr(solution, "y", solution)
    return states if is_jax(states) else as_array(states, "y")
