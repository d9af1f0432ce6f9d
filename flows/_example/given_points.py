"""Points of the example as users give them: arrays, or tables whose columns have names."""

import re
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from flows._core.errors import InputError
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Number
from flows._numbers.choice import arithmetic_of


def by_name(points: Any, wanted: Sequence[str] = "xyu") -> ArrayLike:
    """Points that come with names, as in a DataFrame or a dictionary, in the order wanted."""
    if isinstance(points, set | frozenset):
        raise InputError("a set has no order; give (x, y, u) as a tuple, or points as a list")
    if isinstance(points, list | tuple) and not _has_names(points):
        if len(points) and _has_names(points[0]):
            return [by_name(each, wanted) for each in points]  # type: ignore[return-value]
        return points
    table = points._asdict() if hasattr(points, "_asdict") else points
    labels = _labels(table)
    names = [re.sub("_?0$", "", str(label).strip().lower()) for label in labels]  # X0 is x
    if all(names.count(name) == 1 for name in wanted):
        columns = [np.asarray(table[labels[names.index(name)]]) for name in wanted]
        return np.stack(columns, axis=-1)
    if {"x", "y", "u", "r", "theta"} & set(names):
        raise InputError(
            f"points need one column each of {', '.join(wanted)}, but these have {labels}"
        )
    return points


def _has_names(point: object) -> bool:
    return hasattr(point, "keys") or hasattr(point, "_fields")


def _labels(table: Any) -> list[object]:
    if hasattr(table, "columns"):
        return list(table.columns)
    if hasattr(table, "keys"):
        return list(table.keys())
    return list(getattr(getattr(table, "dtype", None), "names", None) or ())


def split(point: ArrayLike) -> tuple[Number, Number, Number, Arithmetic]:
    """The three coordinates of points of shape (..., 3), and their arithmetic."""
    point = by_name(point)
    loose = isinstance(point, tuple | list) or getattr(point, "dtype", None) == np.dtype(object)
    xp = arithmetic_of(*cast(Sequence[object], point)) if loose else arithmetic_of(point)
    try:
        x, y, u = xp.split(point)
    except IndexError as error:
        raise InputError(f"points (x, y, u) must have shape (..., 3), not {error}") from None
    except (TypeError, ValueError):
        raise InputError(f"a point is three numbers (x, y, u), not {point!r}") from None
    return x, y, u, xp
