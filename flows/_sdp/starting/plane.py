"""A plane of feasible X with u held fixed, or a plane of u with X held fixed."""

from __future__ import annotations

import functools

import numpy as np

from flows._numbers.arrays import Array, Integers
from flows._numbers.libraries import scipy
from flows._sdp.equations.rank import balancing
from flows._sdp.points import Point, triple
from flows._sdp.problem import Problem, data_of

SIDES = ("primal", "dual")
_BADLY_SCALED = 1e4
"""A ratio of units that is past the ratio of a picture's width to a pixel."""

_MOST_ENTRIES_AT_ONCE = 4_000_000
"""The matrices whose eigenvalues are found in one call have so many entries, which is 32 MB."""


class Side:
    """One side of a problem as a space of vectors: the flat X, or u.

    The other side is held at that of a feasible point. X moves only within the blocks that the
    data and that point have, so the X of a linear program stays diagonal.
    """

    def __init__(self, problem: Problem, name: str, held: Point) -> None:
        self.name = name
        self.problem = problem
        self.held = held
        self._data = data_of(problem)

    def vector(self, point: Point) -> Array:
        """Return this side of a point, or of a direction."""
        return triple(point).X if self.name == "primal" else point.u

    def point(self, vector: Array) -> Point:
        """Return the point that has this vector on this side, and what is held on the other."""
        return self.points(vector[None])[0]

    def points(self, vectors: Array) -> list[Point]:
        """Return the `point` for each row."""
        X, u, _ = (np.broadcast_to(part, (len(vectors), len(part))) for part in triple(self.held))
        X, u = (vectors, u) if self.name == "primal" else (X, vectors)
        Z = self._data.C - u @ self._data.A
        return [Point(self._data.layout, *parts) for parts in zip(X, u, Z, strict=True)]

    @functools.cached_property
    def units(self) -> Array:
        """The natural size of each entry of this side. Right angles and windows are taken in them.

        They are all 1, unless the data are so badly scaled that a plane would look like a line.
        """
        data = self._data
        of_matrix, of_entry = balancing(
            data.layout, data.A, None if self.name == "dual" else data.b
        )
        units = of_matrix if self.name == "dual" else of_entry
        is_badly_scaled = units.max() > _BADLY_SCALED * units.min()
        return units / np.median(units) if is_badly_scaled else np.ones_like(units)

    @functools.cached_property
    def _moving(self) -> Integers:
        """The positions of the entries of X that can move."""
        X, _, Z = triple(self.held)
        refined = self._data.refined(X, Z)
        return np.arange(len(X)) if refined is self._data else refined.origin

    @property
    def dimension(self) -> int:
        """The dimension of this side's feasible region."""
        if self.name == "dual":
            return self._data.m
        layout = self._data.layout
        is_upper = layout.rows[self._moving] <= layout.columns[self._moving]
        return int(is_upper.sum()) - len(self._data.kept)

    def entry(self, i: int, j: int) -> Array:
        """Return the vector whose product with this side is Xᵢⱼ, or uᵢ. They count from 0."""
        if self.name == "dual":
            return np.eye(1, self._data.m, i)[0]
        rows, columns = self._data.layout.rows, self._data.layout.columns
        return ((rows == i) & (columns == j)) / 2 + ((rows == j) & (columns == i)) / 2

    def some_vectors(self, count: int) -> Array:
        """Return fixed vectors of this side that lie in no special direction."""
        generator = np.random.default_rng(0)
        if self.name == "dual":
            return generator.normal(size=(count, self._data.m))
        layout = self._data.layout
        vectors = generator.normal(size=(count, layout.length))
        return vectors + vectors[:, layout.position(layout.columns, layout.rows)]

    def along_the_region(self, vectors: Array) -> Array:
        """Project each row at right angles onto the directions that keep the equations (3)."""
        if self.name == "dual":
            return vectors
        moving = np.zeros_like(vectors)
        moving[:, self._moving] = (vectors / self.units)[:, self._moving]
        A = self._data.A[self._data.kept].multiply(self.units)
        A = A.multiply(1 / abs(A).max(axis=1).toarray().reshape(-1, 1)).tocsr()
        across = (A.T @ scipy.linalg.solve((A @ A.T).toarray(), A @ moving.T)).T
        return (moving - across) * self.units

    def slack(self, vector: Array) -> list[Array]:
        """Return the blocks of X or of Z, in stacks, at a vector of this side."""
        X, _, Z = triple(self.point(vector))
        return self._data.layout.stacks(X if self.name == "primal" else Z)


class SidePlane:
    """The vectors origin + (a, b) @ axes of one side, around an interior point `inside` = (a, b).

    With the slack LLᵀ there, the slack at `inside` + t·d is L(I + t·L⁻¹DL⁻ᵀ)Lᵀ, where D is its
    change along d. So that ray leaves the cone at t = 1/λmax(−L⁻¹DL⁻ᵀ), and never if that
    eigenvalue is not positive.

    Raises:
        numpy.linalg.LinAlgError: if `inside` is not in the interior.
    """

    def __init__(self, side: Side, origin: Array, axes: Array, inside: Array) -> None:
        self.side = side
        self.origin = origin
        self.axes = axes
        self.inside = inside
        self.units = np.ones(2)
        """The natural size of each of the plane's two coordinates."""
        if axes.any(axis=1).all() and np.ptp(side.units):
            self.units = 1 / np.linalg.norm(axes / side.units, axis=1)
        slack = side.slack(origin + inside @ axes)
        at_zero = side.slack(0 * origin)
        inverses = [np.linalg.inv(np.linalg.cholesky(stack)) for stack in slack]
        self.entries = sum(stack.size for stack in slack)
        """The number of entries of the slack, with which the cost of each ray grows."""

        def scaled(axis: Array) -> list[Array]:
            blocks = zip(inverses, side.slack(axis), at_zero, strict=True)
            return [
                inverse @ (constant - moved) @ inverse.mT for inverse, moved, constant in blocks
            ]

        self._scaled_axes = [np.stack(pair) for pair in zip(*map(scaled, axes), strict=True)]

    def exit_rates(self, rays: Array) -> Array:
        """Return 1/t for each ray (a, b) from `inside`, where t is when it leaves the region."""
        flat = np.nan_to_num(rays).reshape(-1, 2)
        parts = np.array_split(flat, 1 + len(flat) * self.entries // _MOST_ENTRIES_AT_ONCE)
        rates = [
            np.max(
                [
                    np.linalg.eigvalsh(np.tensordot(part, pair, 1)).max(axis=(1, 2))
                    for pair in self._scaled_axes
                ],
                axis=0,
            )
            for part in parts
        ]
        return np.concatenate(rates).reshape(rays.shape[:-1])

    def points(self, places: Array) -> list[Point]:
        """Return the whole point at each place (a, b) of the plane."""
        return self.side.points(self.origin + np.vecmat(places, self.axes))
