"""The data of a problem, in the form that the numerical code uses."""

from __future__ import annotations

import copy
import functools
import hashlib
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from flows._numbers.arrays import Array, Flat, Integers
from flows._numbers.libraries import scipy
from flows._sdp.constraints import Constraints, combine_precisely, independent_rows
from flows._sdp.layout import Layout
from flows._sdp.points import Point, Triple
from flows._sdp.units import balancing

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Data:
    """Made from the entries of both triangles; matrix 0 is C. Row i of `A` is the flat Aᵢ."""

    def __init__(
        self,
        layout: Layout,
        which: Integers,
        positions: Integers,
        values: Array,
        b: Array,
        name: str,
        sign: float = 1.0,
    ) -> None:
        stacked = scipy.sparse.csr_array((values, (which, positions)), (len(b) + 1, layout.length))
        stacked.eliminate_zeros()
        self.layout, self.C, self.A, self.b = layout, stacked[[0]].toarray()[0], stacked[1:], b
        self.name, self.sign, self.m, self.n = name, sign, len(b), layout.n
        self.b.flags.writeable = False
        self.centre: Point | None = None
        """The central start, once it has been found."""
        self.kept = independent_rows(layout, self.A, b)
        if redundant := [str(i + 1) for i in np.setdiff1d(np.arange(self.m), self.kept)]:
            named = (
                "constraint {} is redundant: it is"
                if len(redundant) == 1
                else "constraints {} are redundant: each is"
            )
            warnings.warn(
                f"{name}: {named.format(', '.join(redundant))} a combination of earlier ones, "
                "and is left out (counting from 1)",
                stacklevel=3,
            )

    @functools.cached_property
    def constraints(self) -> Constraints:
        return Constraints(self.layout, self.A, self.b, self.kept)

    def balanced(self) -> tuple[Data, Callable[[Triple], Triple]]:
        """The same problem in good units, and the way back for its points."""
        stacked = scipy.sparse.vstack([scipy.sparse.csr_array(self.C[None]), self.A], format="csr")
        of_matrix, of_entry = balancing(self.layout, stacked)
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
        """An equivalent problem, which has the same redundant constraints."""
        other = copy.copy(self)
        vars(other).pop("constraints", None)
        other.layout, other.C, other.A, other.b, other.centre = layout, C, A, b, None
        return other

    def adjoint(self, u: Array) -> Flat:
        """Σ uᵢAᵢ over all the constraints, redundant ones too."""
        return combine_precisely(self.A, u) if u.dtype == object else self.A.T @ u

    def digest(self) -> str:
        arrays = self.C, self.b, self.A.data, self.A.indices, self.A.indptr
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:12]
