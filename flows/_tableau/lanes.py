"""The iterates of many runs as arrays, with a lane for each run and another for its twin."""

from __future__ import annotations

import copy
import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from flows._core.map_system import Measurement
from flows._directions.kind import Kind
from flows._numbers.arrays import EPS, TINY, Array, Integers, Mask, irregular
from flows._numbers.choice import with_digits
from flows._sdp.data import Data
from flows._sdp.points import InfeasiblePoint, Point, Triple, as_written, triple
from flows._sdp.runs import record
from flows._sdp.runs.record import Optimality
from flows._tableau import kernel
from flows._tableau.kernel import X_SIDE, Z_SIDE, Tableau

_NUDGE = 1e-14
"""A twin's tableau differs by this share. It must be well above rounding, which may happen to take
two runs off an unstable invariant set in the same way."""
_RESIDUAL_DIGITS = 120
"""A start's residuals are computed with so many digits, since a rule may ask if they are 1e-30."""
_LEAST, _LARGEST = 1e-150, 1e70
"""Within these bounds on the slacks' roots and on the λᵢ, no square underflows or overflows. An
underflow would spoil a run and its twin alike."""
_LEAST_OF_NT = 1e-220
"""NT's equation squares neither, except in singular values, which are magnified for it."""

# One slack may fall for hundreds of steps that it has long ceased to shorten, and so leave the
# range of floats. It is then lifted, and the factor is kept beside it. The twin's is lifted sooner
# and stays far larger, so the two part if the size of that slack matters after all.
_FLOORS, _LIFT = (1e-140, 1e-128), 1e10
"""The root of a slack is lifted by the factor once it is below its floor: a run's, or a twin's."""
_SHALLOW = 1e-30
"""While one root is lifted, the other roots and the steps must stay above this, so that no power
of them can come between the true slack and the lifted one."""


class Steps(NamedTuple):
    """A step for each lane. Arrays of pairs have a row for each side."""

    changes: Array
    rates: Array
    lengths: Array
    """The step lengths, which are NaN in a lane that has no step."""
    centering: Array
    residual_share: Array


class Case(NamedTuple):
    """A start on its problem. The cases of one call have the same layout, and as many equations."""

    problem: Data
    start: Point


class Lanes:
    """Runs in the same blocks, all from feasible starts or none. Lane k + count is the twin of k.

    Outside the tableau a matrix is flat, in the layout of its problem. From an infeasible start,
    each residual is always a share of the first one, which is kept in `left`.
    """

    def __init__(self, direction: Kind, cases: Sequence[Case], cones: Integers) -> None:
        """Begin the runs. `cones` has a label for each row, which is the same within a block."""
        problems = list(dict.fromkeys(case.problem for case in cases))
        numbers = {problem: number for number, problem in enumerate(problems)}
        self.direction = direction
        self.problems = problems
        self.layout = layout = problems[0].layout
        self.is_infeasible = isinstance(cases[0].start, InfeasiblePoint)
        self.number = 0
        """How many steps have been taken."""
        self.first: Lanes | None = None
        """The lanes at their starts, if they have been kept."""

        # The tableau has its rows in an order that makes each block contiguous.
        order = np.argsort(cones, kind="stable")
        self._places = np.argsort(order)[layout.rows], np.argsort(order)[layout.columns]
        self._A = np.array([each.constraints.A.toarray() for each in problems])

        # These have a first axis for the lanes, as the arrays of the tableau do.
        self.which = np.tile([numbers[case.problem] for case in cases], 2)
        """The number of each lane's problem."""
        self.C = np.array([each.C for each in problems])[self.which]
        self.left = np.full((len(self.which), 2), float(self.is_infeasible))
        self.last = np.full((len(self.which), 4), np.nan)
        """The fields of the `LastStep` that led here."""
        self.floor = np.repeat(_FLOORS, len(cases))
        self.lifts = np.zeros((len(self.which), 2, layout.n))
        """How often each slack has been lifted."""
        self.first_primal = self.first_dual = np.empty((len(self.which), 0))
        self.start_size = np.ones(len(self.which))
        if self.is_infeasible:
            residuals = zip(*map(_residuals_at_start, cases), strict=True)
            self.first_primal, self.first_dual = (np.tile(side, (2, 1)) for side in residuals)
            self.start_size = np.tile([record.size_of(triple(case.start)) for case in cases], 2)
        self.tableau = self._at_identity(cones[order], order)

        nudges = np.ones((len(self.which), *self.tableau.rows.shape[1:]))
        nudges = np.concatenate([nudges[:, :1], nudges], axis=1)  # the first row is for the λᵢ
        nudges[len(cases) :] += _NUDGE * irregular(*np.indices(nudges.shape[1:]))
        kernel.begin(self.tableau, self._starts_and_twins(cases), nudges)

        self._errors = []
        if direction.moves != "both":
            self._errors = [record.ObjectiveError(each, direction.moves) for each in problems]
        self._partners = np.array([each.partner for each in self._errors])
        self._update(np.ones(len(self), bool))

    def _update(self, moved: Mask) -> None:
        """Find what depends on the iterate and is not the kernel's to find."""
        values = self.tableau.values
        self.gap = self.to_go = np.einsum("ki,ki->k", values, values)
        if self._errors:
            side = X_SIDE if self.direction.moves == "primal" else Z_SIDE
            self.to_go = np.vecdot(self._partners[self.which], self.flat(slice(None), side))
        if self.direction.has_own_target:
            order = np.flatnonzero(moved)[:, None], np.argsort(values[moved])
            products = values[order] ** 2
            in_range = products[:, :1] > TINY
            self.tableau.aims[order] = np.where(in_range, self.direction.aims(products), np.nan)

    def _at_identity(self, cones: Integers, order: Integers) -> Tableau:
        """Return the tableau of the point X = Z = I, in which a relative matrix is itself."""
        count, n = len(self.which), self.layout.n
        blocks = np.stack([np.searchsorted(cones, cones, side) for side in ("left", "right")], 1)
        entries = np.argwhere(np.tril(cones[:, None] == cones))
        positions = self.layout.position(*order[entries].T)
        rows = self._A[:, :, positions][self.which]
        m = rows.shape[1]
        if self.is_infeasible:
            b = np.array([each.constraints.b for each in self.problems])[self.which]
            rows = np.pad(rows, ((0, 0), (0, 2), (0, 2)))
            rows[:, :m, -2], rows[:, :m, -1] = b, self.first_primal
            rows[:, m:, :-2] = np.stack([self.C, self.first_dual], axis=1)[..., positions]
        identities = np.tile(np.eye(n), (count, 2, 1, 1))
        return Tableau(
            kernel.EQUATIONS.index(self.direction.equation),
            blocks.astype(np.uint32),  # a signed index would be tested for being negative
            entries.astype(np.uint32, order="C"),
            values=np.ones((count, n)),
            aims=np.zeros((count, n)),
            rows=np.ascontiguousarray(rows),
            basic=np.zeros((count, m), np.int64),
            scales=np.ones((count, 2, len(entries))),
            schur_inverse=np.zeros((count, m, m)),
            roots=identities,
            singular_values=np.ones((count, 2, n)),
            frames=identities.copy(),
            axes=identities.copy(),
        )

    def _starts_and_twins(self, cases: Sequence[Case]) -> Array:
        """Return X and Z for each lane, dense. A twin's differ by their own rounding."""
        X, u, Z = map(np.array, zip(*(triple(case.start) for case in cases), strict=True))
        terms = abs(Z)
        if not self.is_infeasible:  # then Z is defined by u
            for number, problem in enumerate(self.problems):
                own = self.which[: len(cases)] == number
                Z[own] = problem.C - u[own] @ problem.A
                terms[own] = abs(problem.C) + abs(u[own]) @ abs(problem.A)
        nudge = 2 * EPS * irregular(self.layout.rows, self.layout.columns)
        flat = np.stack([np.vstack([X, X + X * nudge]), np.vstack([Z, Z - terms * nudge])], axis=1)
        dense = np.zeros((len(flat), 2, self.layout.n, self.layout.n))
        dense[..., *self._places] = flat
        return dense

    def __len__(self) -> int:
        return len(self.which)

    def take(self, lanes: Integers) -> Lanes:
        """Return a copy of some lanes."""
        other = copy.copy(self)
        of_residuals = "left", "first_primal", "first_dual", "start_size"
        for name in ("which", "C", "gap", "to_go", "last", "floor", "lifts", *of_residuals):
            setattr(other, name, getattr(self, name)[lanes])
        other.tableau = Tableau._make([*self.tableau[:3], *(a[lanes] for a in self.tableau[3:])])
        other.first = self.first and self.first.take(lanes)
        return other

    def newton(self, live: Mask, centering: float) -> tuple[Array, Array]:
        """Return the changes and the rates of Newton's direction with the centring σ."""
        changes = np.empty_like(self.tableau.roots)
        rates = np.full((2, len(self)), np.nan)
        kernel.search_all(self.tableau, live, centering, changes, rates)
        return changes, rates

    def advance(self, live: Mask, changes: Array, lengths: Array, share: Array | float) -> Array:
        """Move the live lanes, and return each one's motion. That of any other is 1."""
        kept = np.where(live, 1 - lengths * share, 1)
        motions = np.ones(len(self))
        kernel.advance(self.tableau, live, changes, lengths, kept, self.to_go, motions)
        self.left *= kept.T
        self._update(live)
        return motions

    def take_step(self, live: Mask, steps: Steps) -> Array:
        self.last = np.column_stack([steps.centering, *steps.lengths, self.gap / self.layout.n])
        self.number += 1
        motions = self.advance(live, steps.changes, steps.lengths, steps.residual_share)
        roots = self.tableau.singular_values
        if (roots < max(_FLOORS)).any():
            is_alone = (roots < _SHALLOW).sum(axis=(1, 2)) == 1
            self._lift(live & is_alone & (steps.lengths.min(axis=0) > _SHALLOW**2))
        return motions

    def _lift(self, lanes: Mask) -> None:
        """Lift the slacks that are below their floors. Each goes with its block's least λ."""
        is_low = self.tableau.singular_values < np.where(lanes, self.floor, 0)[:, None, None]
        if is_low.any():
            changes = np.eye(self.layout.n) * (_LIFT**2 * is_low[..., None])
            self.advance(np.asarray(is_low.any(axis=(1, 2))), changes, np.ones((2, len(self))), 0.0)
            self.lifts += is_low

    def measure(self) -> Measurement:
        """Return the gaps and the slacks. It is `certain` where they are within float64's range."""
        roots = self.tableau.singular_values.transpose(1, 2, 0).copy()
        values = self.tableau.values.T.copy()
        least = _LEAST_OF_NT if self.tableau.equation == kernel.NT else _LEAST
        in_range = (roots.min(axis=(0, 1)) > least) & (roots.max(axis=(0, 1)) < _LARGEST)
        in_range &= (values.min(axis=0) > least) & (values.max(axis=0) < _LARGEST)
        logs = 2 * np.log(roots)
        if self.lifts.any():
            logs -= 2 * np.log(_LIFT) * self.lifts.transpose(1, 2, 0)
            in_range &= ~self.lifts.any(axis=(1, 2)) | ((roots < _SHALLOW).sum(axis=(0, 1)) == 1)
        primal, dual = logs
        return Measurement(self.gap, False, primal, dual, in_range)

    def flat(
        self, lanes: Integers | int | slice, side: int, relative: Array | None = None
    ) -> Array:
        """Return X or Z of some lanes; or with a `relative` change, ΔX or ΔZ."""
        root = self.tableau.roots[lanes, side]
        dense = root @ root.mT if relative is None else root @ relative @ root.mT
        return dense[..., *self._places]

    def objective(self, lanes: Integers) -> Array:
        """Return C • X."""
        return np.einsum("kl,kl->k", self.C[lanes], self.flat(lanes, X_SIDE))

    def residuals(self, lanes: Integers | int) -> tuple[Array, Array]:
        primal, dual = np.moveaxis(self.left[lanes, :, None], -2, 0)
        return primal * self.first_primal[lanes], dual * self.first_dual[lanes]

    @functools.cached_property
    def _pseudo_inverses(self) -> Array:
        sizes = abs(self._A).max(axis=2, keepdims=True)
        return np.linalg.pinv(self._A / sizes, rcond=0).mT / sizes

    def weights(self, lanes: Integers | int, combination: Array) -> Array:
        """Return the u, on the independent constraints, whose Σ uᵢAᵢ is this combination."""
        return np.matvec(self._pseudo_inverses[self.which[lanes]], combination)

    @functools.cached_property
    def _norms(self) -> Array:
        """For each problem, ‖b‖ and ‖C‖."""
        constraints = (each.constraints for each in self.problems)
        return np.array([(each.norm_of_b, each.norm_of_C) for each in constraints])

    def relative_residuals(self, lanes: Integers) -> Array:
        """Return the norms of the two residuals, over 1 + ‖b‖ and over 1 + ‖C‖, as two rows."""
        norms = [np.hypot.reduce(each, axis=1, initial=0) for each in self.residuals(lanes)]
        return norms / (1 + self._norms[self.which[lanes]].T)

    def optimality(self, lanes: Integers) -> Optimality:
        """Return how near some lanes are to optimal, with an array in each field."""
        gap, objective = self.gap[lanes], self.objective(lanes)
        if not self.is_infeasible:
            return Optimality._make([gap, objective, objective - gap, 0.0, 0.0, gap])
        # C • X − bᵀu = X • Z + r_D • X − r_Pᵀu, in which nothing cancels near the optimum.
        primal, dual = self.residuals(lanes)
        u = self.weights(lanes, self.C[lanes] - self.flat(lanes, Z_SIDE) - dual)
        apart = gap + np.vecdot(dual, self.flat(lanes, X_SIDE)) - np.vecdot(primal, u)
        relative = self.relative_residuals(lanes)
        return Optimality._make([gap, objective, objective - apart, *relative, apart])

    def may_be_optimal(self, gap_tol: float) -> Mask:
        """Say which lanes are worth testing, by the bound |C • X| ≤ ‖C‖·tr X."""
        roots = self.tableau.singular_values[:, X_SIDE]
        bound = self._norms[self.which, 1] * np.einsum("ki,ki->k", roots, roots)
        return (self.gap <= 2 * gap_tol * (1 + bound)) | bool(self._errors)

    def are_optimal(self, lanes: Integers, now: Optimality, gap_tol: float) -> Mask:
        """Say which of some lanes pass the test of a single run."""
        if self._errors:
            return self.to_go[lanes] <= now.allowed(gap_tol, self.direction.moves)
        passes = np.array(now.error() <= gap_tol)
        for k in np.flatnonzero(passes & self.is_infeasible):
            problem = self.problems[self.which[lanes[k]]]
            residuals = self.residuals(lanes[k])
            passes[k] = record.meets_each_row(problem, residuals, problem.origin, gap_tol)
        return passes

    def cannot_go_on(self, lanes: Integers, now: Optimality, gap_tol: float) -> Mask:
        """Say which of some lanes a single run would leave undecided here."""
        if self._errors:
            bounds = np.array([each.bound for each in self._errors])[self.which[lanes]]
            allowed = now.allowed(gap_tol, self.direction.moves)
            return np.asarray(record.is_in_doubt(self.to_go[lanes], allowed, bounds))
        if self.is_infeasible:
            return self._seem_infeasible(lanes, now, gap_tol)
        return np.zeros(len(lanes), bool)

    def _seem_infeasible(self, lanes: Integers, now: Optimality, gap_tol: float) -> Mask:
        """Say in which of some lanes a single run would take a side for infeasible."""
        bounds = record.size_bound(self.start_size[lanes], gap_tol)
        of_b, of_C = bounds * self._norms[self.which[lanes]].T
        seem = (now.dual_objective > of_C) | (-now.primal_objective > of_b)
        for k in np.flatnonzero(seem):  # that test has left out the residuals
            problem, own = self.problems[self.which[lanes[k]]], Optimality(*np.array(now)[:, k])
            seem[k] = bool(record.infeasibility(problem, own, bounds[k]))
        return seem


def _residuals_at_start(case: Case) -> tuple[Array, Array]:
    algebra = with_digits(_RESIDUAL_DIGITS).blocks
    point = Triple(*map(algebra.array, as_written(case.start) or triple(case.start)))
    primal, dual = case.problem.constraints_in(algebra, exact=True).residuals(point)
    return primal.astype(float), dual.astype(float)


def alike_cases(cases: Sequence[Case]) -> Iterator[tuple[Integers, Integers]]:
    """Yield the positions of cases that can share lanes, with the label of each row's block.

    The blocks are the smallest that the data and the start allow, as in a single run.
    """
    layout = cases[0].problem.layout
    used = {problem: problem.used() for problem in {case.problem for case in cases}}
    X, _, Z = zip(*(triple(case.start) for case in cases), strict=True)
    is_used = np.array([used[case.problem] for case in cases]) | (np.array([X, Z]) != 0).any(axis=0)
    is_infeasible = [isinstance(case.start, InfeasiblePoint) for case in cases]
    patterns = np.packbits(np.column_stack([is_used, is_infeasible]), axis=1)
    _, firsts, pattern_of = np.unique(patterns, axis=0, return_index=True, return_inverse=True)

    kinds = [(is_infeasible[k], *layout.components(is_used[k])) for k in firsts]
    distinct, kind_of = np.unique(kinds, axis=0, return_inverse=True)
    for number, (_, *cones) in enumerate(distinct):
        yield np.flatnonzero(kind_of[pattern_of] == number), np.array(cones)
