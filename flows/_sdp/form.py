"""The `PointForm` of a general problem, whose points are `Point`s."""

from fractions import Fraction

import numpy as np

from flows._core.records import History, Json, Record
from flows._numbers.arrays import Array, Number
from flows._sdp import neighbours
from flows._sdp.layout import Layout
from flows._sdp.matrices import flatten, sizes_of
from flows._sdp.points import InfeasiblePoint, Point, Triple, as_written, with_written

_MOST_BITS = 10**7
"""Of an exponent in a file. No run reaches it, and a larger one would take long to expand."""


class MatrixForm:
    outline: tuple[str, ...] = ("t", "gap", "objective", "centrality")
    slack_names: tuple[str, ...] = ("least eigenvalue of X", "least eigenvalue of Z")
    face_text = "{} singular"
    event_names: dict[str, str] = {"gap": "gap", "primal": "X", "dual": "Z"}  # noqa: RUF012
    ending_names: tuple[str, ...] = ("gap", "X", "Z")

    def summary(self, limit: Point) -> dict[str, Json]:
        return {}

    def primal(self, point: Point) -> Array:
        return point.X

    def coordinates(self, point: Point) -> Array:
        return np.append(point._X, point.u)

    def centrality(self, history: History) -> Array:
        return history["centrality"]

    def arguments(self, point: Point) -> tuple[Number, ...]:
        return point.X, point.u, point.Z

    rounded_neighbours = staticmethod(neighbours.rounded_neighbours)
    on_faces = staticmethod(neighbours.on_faces)

    def gathered(self, points: list[Point], shape: tuple[int, ...]) -> Point | list[Point]:
        return points if shape else points[0]

    def stored(self, point: Point) -> Json:
        return {"X": point.X_blocks, "u": point.u, "Z": point.Z_blocks}

    def stored_path(self, points: list[Point]) -> dict[str, Json]:
        stored: dict[str, Json] = {"ends": [self.stored(points[0]), self.stored(points[-1])]}
        if exact := as_written(points[-1]):
            X, u, Z = (np.array([_as_text(each) for each in part], object) for part in exact)
            split = points[-1]._layout.split
            stored["last_in_full"] = {"X": split(X), "u": u, "Z": split(Z)}
        return stored

    def restored(self, stored: Record) -> Point:
        X, Z = ([np.array(block, dtype=float) for block in stored[name]] for name in "XZ")
        layout = Layout(sizes_of(X))
        return InfeasiblePoint(
            layout, flatten(X, layout, "X"), np.array(stored["u"]), flatten(Z, layout, "Z")
        )

    def restored_path(self, stored: Record) -> list[Point]:
        first, last = (self.restored(end) for end in stored["ends"])
        if texts := stored.get("last_in_full"):
            layout = last._layout
            X, Z = (_flat_fractions(texts[name], layout) for name in "XZ")
            last = with_written(last, Triple(X, _fractions(texts["u"]), Z))
        return [first, last]


def _as_text(number: Fraction) -> str:
    """Write a binary fraction exactly, as hexadecimal digits and a power of two."""
    return f"{number.numerator:#x}p{1 - number.denominator.bit_length()}"


def _fractions(texts: Json) -> Array:
    def fraction(text: str) -> Fraction:
        digits, _, power = text.partition("p")
        if abs(int(power)) > _MOST_BITS:
            raise ValueError(f"the power of two {power} is out of range")
        return int(digits, 16) * Fraction(2) ** int(power)

    return np.frompyfunc(fraction, 1, 1)(np.array(texts, object))


def _flat_fractions(blocks: list[Json], layout: Layout) -> Array:
    flat = np.zeros(layout.length, object)
    for positions, block in zip(layout.split(np.arange(1.0 * layout.length)), blocks, strict=True):
        flat[positions.astype(int)] = _fractions(block)
    return flat
