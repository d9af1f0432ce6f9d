"""The data of a problem, in the form that the numerical code uses."""

from __future__ import annotations

import copy
import functools
import hashlib
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from flows._core.errors import warn
from flows._core.records import Record
from flows._numbers.arithmetic import Algebra
from flows._numbers.arrays import Array, Flat, Integers, Mask
from flows._numbers.libraries import scipy
from flows._sdp.equations.constraints import Constraints
from flows._sdp.equations.multiprecision import PreciseConstraints
from flows._sdp.equations.rank import balancing, independent_rows
from flows._sdp.layout import Layout
from flows._sdp.points import Point, Triple

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Data:
    """Made from the entries of both triangles; matrix 0 is C. Row i of `A` is the flat Aᵢ.

    `independent` says that the Aᵢ are known to be so, however alike they may look in float64.
    """

    def __init__(
        self,
        layout: Layout,
        which: Integers,
        positions: Integers,
        values: Array,
        b: Array,
        name: str,
        sign: float = 1.0,
        *,
        independent: bool = False,
    ) -> None:
        stacked = scipy.sparse.csr_array((values, (which, positions)), (len(b) + 1, layout.length))
        stacked.eliminate_zeros()
        self.layout = layout
        self.name = name
        self.m = len(b)
        self.n = layout.n
        self.C = stacked[[0]].toarray()[0]
        self.A = stacked[1:]
        self.b = b
        self.b.flags.writeable = False
        self.sign = sign
        self.offset = 0.0
        """The objective that users see is sign·(C • X) + offset."""
        self.decimals: dict[tuple[int, int], str | Fraction] = {}
        """What a file wrote for each matrix and position."""
        self.origin: Integers = np.arange(layout.length)
        """Where each position is in the layout that the user gave."""
        self._precise: dict[tuple[int, bool], Constraints] = {}
        self.centre: Point | Sequence[object] | None = None
        """The central start, or the obstacles to one, once it has been sought."""
        self.optimum: Triple | None = None
        """A feasible point with as small a gap as float64 allows, once it has been sought."""
        self.kept = np.arange(self.m) if independent else independent_rows(layout, self.A, b)
        self._warn_of_redundancy()

    def _warn_of_redundancy(self) -> None:
        if redundant := [str(i + 1) for i in np.setdiff1d(np.arange(self.m), self.kept)]:
            named = (
                "constraint {} is redundant: it is"
                if len(redundant) == 1
                else "constraints {} are redundant: each is"
            )
            warn(
                f"{self.name}: {named.format(', '.join(redundant))} a combination of earlier ones, "
                "and is left out (counting from 1)"
            )

    @functools.cached_property
    def constraints(self) -> Constraints:
        return Constraints(self.layout, self.C, self.A, self.b, self.kept)

    def _stacked(self) -> csr_array:
        return scipy.sparse.vstack([scipy.sparse.csr_array(self.C[None]), self.A], format="csr")

    @functools.cached_property
    def natural_sizes(self) -> tuple[Array, Flat]:
        """The sizes that the data suggest for each equation of (3), and for each entry of (4).

        They change with the units of a row or a variable, as that equation's residual does.
        """
        _, of_X = balancing(self.layout, self.A, self.b)
        of_matrix, of_entry = balancing(self.layout, self._stacked())
        return abs(self.b) + abs(self.A) @ of_X, abs(self.C) + 1 / (of_matrix[0] * of_entry)

    def balanced(self) -> tuple[Data, Callable[[Triple], Triple]]:
        """Return the same problem in good units, and the way back for its points.

        With the factors d for the matrices and the entrywise D for their entries, it has the data
        d₀·D∘C, dᵢ·D∘Aᵢ and dᵢbᵢ/s, where the power of two s brings the largest of those near 1.
        """
        of_matrix, of_entry = balancing(self.layout, self._stacked())
        b = of_matrix[1:] * self.b
        size = np.exp2(np.round(np.log2(abs(b).max() or 1)))
        other = self.with_matrices(
            self.layout,
            of_matrix[0] * of_entry * self.C,
            self.A.multiply(of_matrix[1:, None]).multiply(of_entry).tocsr(),
            b / size,
        )

        def back(point: Triple) -> Triple:
            X, u, Z = point
            return Triple(
                X * of_entry * size, u * of_matrix[1:] / of_matrix[0], Z / of_entry / of_matrix[0]
            )

        return other, back

    def with_matrices(self, layout: Layout, C: Flat, A: csr_array, b: Array) -> Data:
        """Return an equivalent problem, which has the same redundant constraints."""
        other = copy.copy(self)
        vars(other).pop("constraints", None)
        vars(other).pop("natural_sizes", None)
        other.layout, other.C, other.A, other.b = layout, C, A, b
        other.centre = other.optimum = None
        other._precise = {}
        return other

    def constraints_in(self, algebra: Algebra, exact: bool) -> Constraints:
        """Return the constraints in an algebra's numbers.

        With `exact`, a file's decimals are kept.
        """
        if algebra.digits is None:
            return self.constraints

        def numbers(matrices: Integers, positions: Integers, floats: Array) -> Array:
            as_written = exact and self.decimals
            return algebra.array(
                self.rationals(matrices, positions, floats) if as_written else floats
            )

        key = algebra.digits, exact
        constraints = self._precise.get(key)
        if constraints is None:
            constraints = PreciseConstraints(self.constraints, self.A, algebra, numbers)
            self._precise = {key: constraints}  # only the latest, since they are large
        return constraints

    def rationals(self, matrices: Integers, positions: Integers, floats: Array) -> Array:
        """Return entries as fractions, as a file wrote them if one did.

        Position −1 stands for bᵢ.
        """
        places = np.where(positions < 0, -1, self.origin[positions]).tolist()
        keys = zip(matrices.tolist(), places, floats.tolist(), strict=True)
        return np.array(
            [
                Fraction(self.decimals.get((k, place), value)) if value else 0
                for k, place, value in keys
            ],
            object,
        )

    def used(self, *points: Flat) -> Mask:
        """Say which entries are not zero in the data, or in one of these matrices."""
        used = np.logical_or.reduce([each != 0 for each in (self.C, *points)])
        used[self.A.indices] = True
        return used

    def refined(self, *points: Flat) -> Data:
        """Return the same problem in the smallest blocks that its data and these matrices allow."""
        layout, origin = self.layout.refined(self.used(*points))
        if layout.length == self.layout.length:
            return self
        other = self.with_matrices(layout, self.C[origin], self.A[:, origin], self.b)
        other.origin = origin
        return other

    def __getstate__(self) -> Record:
        return vars(self) | {"_precise": {}}

    def digest(self) -> str:
        arrays = self.C, self.b, self.A.data, self.A.indices, self.A.indptr
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:12]


def data_of_triangles(
    layout: Layout, entries: Sequence[np.ndarray], b: Array, name: str, sign: float
) -> Data:
    """Make a problem's data from the matrices, rows, columns and values of one triangle."""
    which, rows, columns, values = entries
    mirrored = rows != columns
    positions = np.append(layout.position(rows, columns), layout.position(columns, rows)[mirrored])
    return Data(
        layout,
        np.append(which, which[mirrored]),
        positions,
        np.append(values, values[mirrored]),
        b,
        name,
        sign,
    )
