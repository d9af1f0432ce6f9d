"""The kinds of array that the package passes around, named by their shapes."""

import sys
from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.floating]
"""An array of real numbers. Other arithmetics keep theirs in arrays that act the same."""
Number: TypeAlias = float | Array
"""What a formula works on: one number, or one for each of many points."""
Mask: TypeAlias = NDArray[np.bool_]
Truth: TypeAlias = bool | Mask
Integers: TypeAlias = NDArray[np.integer]

Points: TypeAlias = Annotated[Array, "... 3"]
Stack: TypeAlias = Annotated[Array, "blocks size size"]
Flat: TypeAlias = Annotated[Array, "entries of a block-diagonal matrix"]

EPS = sys.float_info.epsilon
FLOAT_DIGITS = 15
"""The decimal digits that a short computation in float64 keeps."""
TINY = 1e-300
"""Adding this number, near the least float, keeps a quotient finite and changes nothing else."""


def irregular(rows: Integers, columns: Integers) -> Array:
    """Return these entries of a fixed symmetric matrix in [−1, 1] that has no other pattern.

    A nudge in its direction breaks whatever symmetry a point or a problem has.
    """
    return np.cos(np.e * (rows + 1) * (columns + 1))


def symmetric(stack: Stack) -> Stack:
    """Return sym(M) = (M + Mᵀ)/2."""
    return (stack + stack.mT) / 2
