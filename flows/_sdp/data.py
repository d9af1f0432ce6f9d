"""The data of a problem, in the form that the numerical code uses."""

from __future__ import annotations

import functools
import hashlib
import warnings

import numpy as np

from flows._numbers.arrays import Array, Flat, Integers
from flows._numbers.libraries import scipy
from flows._sdp.constraints import Constraints, combine_precisely, independent_rows
from flows._sdp.layout import Layout
from flows._sdp.points import Point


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
        self.kept = independent_rows(self.A, b)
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

    def adjoint(self, u: Array) -> Flat:
        """Σ uᵢAᵢ over all the constraints, redundant ones too."""
        return combine_precisely(self.A, u) if u.dtype == object else self.A.T @ u

    def digest(self) -> str:
        arrays = self.C, self.b, self.A.data, self.A.indices, self.A.indptr
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:12]
