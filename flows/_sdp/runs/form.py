"""The `PointForm` of a general problem, whose points are `Point`s."""

from collections.abc import Callable, Collection, Iterator
from fractions import Fraction

import numpy as np

from flows._core.crossings import ROUNDINGS
from flows._core.records import History, Json, Record
from flows._numbers.arrays import EPS, Array, Flat, Number, Stack, symmetric
from flows._sdp.data import Data
from flows._sdp.layout import Layout, flatten, sizes_of
from flows._sdp.points import (
    InfeasiblePoint,
    Point,
    Triple,
    as_written,
    triple,
    with_gap,
    with_written,
)

# Points of a problem beside a given one, at which an event shows how well it is known.
#
# A point has too many entries to move each by itself. So X, u and Z are each moved along a few
# patterns of signs. The first pattern moves every eigenvalue the same way, and the others are
# random.

_PATTERNS = 3
_RESOLVED = 250
"""An eigenvalue that is so many times its own rounding is plain to see in the rounded matrix."""
_LARGEST_SHARE = 0.1
"""No run gives a verdict with a larger relative error, whatever its estimate says."""


def _rounding(stack: Stack) -> Array:
    """Return, for each block, how far rounding its entries may move an eigenvalue."""
    size = stack.shape[-1]
    return ROUNDINGS * EPS * size * abs(stack).max(axis=(1, 2))[:, None]


def _shifts(layout: Layout, flat: Flat, widths: Callable[[Stack, Array], Array]) -> Iterator[Flat]:
    """Yield the changes V·√W·E·√W·Vᵀ of a matrix VΛVᵀ, one for each pattern E.

    W is diagonal, and `widths` gives it for a stack of blocks and their eigenvalues.
    """
    generator = np.random.default_rng(0)
    frames = []
    for stack in layout.stacks(flat):
        values, vectors = np.linalg.eigh(stack)
        frames.append(vectors * np.sqrt(widths(stack, values))[:, None, :])
    yield layout.flat(F @ F.mT for F in frames)
    for _ in range(_PATTERNS - 1):
        patterns = (generator.normal(size=F.shape) / np.sqrt(F.shape[-1]) for F in frames)
        yield layout.flat(symmetric(F @ E @ F.mT) for F, E in zip(frames, patterns, strict=True))


def _pairs(
    point: Triple, of_X: Iterator[Flat], u_widths: Array, of_Z: Iterator[Flat]
) -> list[tuple[Triple, Triple]]:
    X, u, Z = point
    of_u = np.random.default_rng(0).normal(size=(_PATTERNS, len(u)))
    of_u[0] = 1
    pairs = [(Triple(X + shift, u, Z), Triple(X - shift, u, Z)) for shift in of_X]
    pairs += [(Triple(X, u + shift, Z), Triple(X, u - shift, Z)) for shift in of_u * u_widths]
    return pairs + [(Triple(X, u, Z + shift), Triple(X, u, Z - shift)) for shift in of_Z]


def within_error(
    problem: Data, point: Triple, start: Triple, relative: float, absolute: float
) -> list[tuple[Triple, Triple]]:
    """Return pairs of points that differ from this one as the error of a run may.

    An eigenvalue is off by at most the share `relative` of itself, and also by at most the share
    `absolute` of its matrix, now or at the start. Each uᵢ is off by as much as would move Z so far.
    """
    relative, absolute = min(relative, _LARGEST_SHARE), min(absolute, _LARGEST_SHARE)

    def shifts(flat: Flat, first: Flat) -> Iterator[Flat]:
        most = absolute * max(abs(flat).max(), abs(first).max())
        return _shifts(problem.layout, flat, lambda _, v: np.minimum(relative * abs(v), most))

    sizes_of_A = abs(problem.A).max(axis=1).toarray().ravel()
    u_scales = abs(point.Z).max() / np.where(sizes_of_A > 0, sizes_of_A, np.inf)
    u_widths = absolute * np.maximum(abs(point.u), u_scales)
    return _pairs(point, shifts(point.X, start.X), u_widths, shifts(point.Z, start.Z))


_MOST_BITS = 10**7
"""An exponent in a file may be this large. No run reaches it, and more takes long to expand."""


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

    def rounded_neighbours(self, point: Point) -> list[tuple[Point, Point]]:
        layout = point._layout
        X, u, Z = triple(point)
        of_X, of_Z = (_shifts(layout, flat, lambda stack, _: _rounding(stack)) for flat in (X, Z))
        pairs = _pairs(Triple(X, u, Z), of_X, ROUNDINGS * EPS * abs(u), of_Z)

        def neighbour(moved: Triple) -> Point:
            return with_gap(type(point)(layout, *moved), point._gap)

        return [(neighbour(one), neighbour(other)) for one, other in pairs]

    def on_faces(self, point: Point, faces: Collection[str]) -> Point:
        """Make the matrices that `faces` names singular, and the others plainly definite."""
        layout = point._layout
        X, u, Z = triple(point)

        def moved(flat: Flat, is_singular: bool) -> Flat:
            stacks = layout.stacks(flat)
            spectra = [np.linalg.eigh(stack) for stack in stacks]
            least = min(values.min() for values, _ in spectra)
            changes = []
            for stack, (values, vectors) in zip(stacks, spectra, strict=True):
                if is_singular:
                    wanted = np.where(values == least, 0, values)
                else:
                    wanted = np.maximum(values, _RESOLVED * _rounding(stack))
                changes.append(symmetric((vectors * (wanted - values)[:, None, :]) @ vectors.mT))
            return flat + layout.flat(changes)

        return type(point)(layout, moved(X, "X" in faces), u, moved(Z, "Z" in faces))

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
