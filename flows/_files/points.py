"""Points of a problem, as solvers write them."""

from __future__ import annotations

import os
import re
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np

from flows._core.errors import InputError, warn
from flows._core.storage import PathLike, check_path, load_arrays, read_bytes, replacing
from flows._files.saved import run_from_text
from flows._files.sdpa import MAX_BYTES, SdpaReader, unpacked
from flows._numbers.arrays import Array
from flows._sdp.data import Data
from flows._sdp.layout import flatten
from flows._sdp.points import InfeasiblePoint, Point, Triple, triple, with_written
from flows._sdp.problem import Problem, data_of

_RESULT_SECTION = re.compile(r"^(xVec|xMat|yMat) *=", re.M)
_SAVED_BY_US = re.compile(r'\s*\{\s*"')
"""Our JSON begins so. SDPA's dense format opens with a brace too, but has no quotation mark."""
_MORE_DIGITS = "set xPrint, XPrint and YPrint to %+.16e in SDPA's parameter file, and run it again"
_SHIPPED = {name: Path(__file__).with_name(f"{name}.sol") for name in ("hot-start", "lp-jam")}
_ENOUGH_DECIMALS = 10
"""With fewer, the small eigenvalues of a point near the optimum are lost. SDPA's default is 3."""


def read_point(path: PathLike, problem: Problem) -> Point:
    """Read a point of a problem from a file.

    The file is a CSDP solution, an SDPA initial point or result, an .npz file with X, u and maybe
    Z, or a run that was saved as JSON, of which the last point is taken.

    As a start, the point keeps the file's own Z, and so need not be feasible. The solvers' vector
    (y for CSDP, x for SDPA) is −u. A map with more digits starts from all the file's decimals.

    "hot-start" and "lp-jam", if no file has that name, are the starts that come with
    `example.hot_start` and `example.lp_jam`.

    Returns:
        The `Point`.

    Examples:
        >>> import flows
        >>> problem = flows.example.nt_jam()
        >>> flows.iterate("nt", problem=problem, max_iterations=2).save("run.json")
        >>> round(flows.read_point("run.json", problem).gap, 3)
        0.299
    """
    data = data_of(problem)
    name = check_path(path)
    content = read_bytes(name if os.path.isfile(name) else _SHIPPED.get(name, name), MAX_BYTES)
    if content.startswith(b"PK"):
        return _from_arrays(content, problem, path)
    text = unpacked(content, path)
    if _SAVED_BY_US.match(text):
        return _from_a_run(text, data, path)
    if re.search(r"^phase\.value *=", text, re.M):
        return _from_sdpa_result(text, data, path)
    return _from_text(text, data, path, named_dense=name.lower().endswith(".ini"))


def _from_arrays(content: bytes, problem: Problem, path: PathLike) -> Point:
    layout = data_of(problem).layout
    try:
        arrays = load_arrays(content, MAX_BYTES)
        point = problem.point(arrays["X"], arrays["u"])
        if "Z" not in arrays:
            return point
        return InfeasiblePoint(layout, triple(point).X, point.u, flatten(arrays["Z"], layout, "Z"))
    except KeyError:
        raise InputError(f"{path} must hold the arrays X and u") from None
    except InputError as error:
        raise InputError(f"cannot read {path}: {error}") from None


def _from_a_run(text: str, data: Data, path: PathLike) -> Point:
    limit = run_from_text(text, path).limit
    if not isinstance(limit, Point):
        raise InputError(f"{path} is a run on the 2×2 example, and has no point of {data.name}")
    if (len(limit.X), len(limit.u)) != (data.n, data.m):
        raise InputError(
            f"{path} is a run with n = {len(limit.X)} and m = {len(limit.u)}, but {data.name} has "
            f"n = {data.n} and m = {data.m}"
        )
    return limit


def _from_sdpa_result(text: str, data: Data, path: PathLike) -> Point:
    """Read the x, X and Y that follow SDPA's log, laid out as in a dense initial point."""
    log, *sections = _RESULT_SECTION.split(text)
    if sections[::2] != ["xVec", "xMat", "yMat"] or "NOPRINT" in "".join(sections):
        raise InputError(f"{path} is a result of SDPA that lacks the point; {_MORE_DIGITS}")
    numbers = "".join(sections[1::2]).rpartition("}")[0]  # timings follow the last matrix
    point = _from_text("\n" * log.count("\n") + numbers, data, path, named_dense=True)
    decimals = max(map(len, re.findall(r"\.(\d+)", sections[-1].partition("}")[0])), default=0)
    if decimals < _ENOUGH_DECIMALS:
        rounded = f"SDPA wrote the point in {path} with only {decimals + 1} digits"
        if min(np.linalg.eigvalsh(point.X)[0], np.linalg.eigvalsh(point.Z)[0]) <= 0:
            raise InputError(f"{rounded}, which put it outside the cone; {_MORE_DIGITS}")
        warn(f"{rounded}; for SDPA's own point, {_MORE_DIGITS}")
    return point


def _from_text(text: str, data: Data, path: PathLike, named_dense: bool) -> Point:
    """Read the vector −u, and then the matrices Z and X."""
    layout = data.layout
    reader = SdpaReader(text)
    try:
        # A solver never sees the all-zero constraints that `write_sdpa` leaves out.
        seen = np.diff(data.A.indptr) > 0
        if len(next(SdpaReader(text).lines, ())) != seen.sum():
            seen[:] = True
        u = np.zeros(data.m)
        u[seen] -= reader.vector(int(seen.sum()), "the vector y")
        if reader.is_dense(layout, 1, named_dense):
            which, rows, columns, values = reader.matrices(layout, 1)
        else:
            which, rows, columns, values = reader.entries(layout, 2)
            which = which - 1
        if set(which.tolist()) != {0, 1}:
            raise InputError("a point has entries of matrix 1 (Z) and matrix 2 (X), and no others")
    except InputError as error:
        raise InputError(
            f"{path} is not a point of {data.name}: line {reader.line}: {error}"
        ) from None
    exact_u = np.zeros(data.m, object)
    exact_u[seen] -= _fractions(reader.written_b, u[seen])

    def matrices(entries: Array) -> Array:
        both = np.zeros((2, layout.length), entries.dtype)
        both[which, layout.position(rows, columns)] = entries
        both[which, layout.position(columns, rows)] = entries
        return both

    Z, X = matrices(values)
    exact_Z, exact_X = matrices(_fractions(reader.written, values))
    return with_written(InfeasiblePoint(layout, X, u, Z), Triple(exact_X, exact_u, exact_Z))


def _fractions(decimals: list[str], floats: Array) -> Array:
    """Read decimals as fractions.

    What is below the range of floats is 0, as in a problem's file.
    """
    pairs = zip(decimals, floats, strict=True)
    return np.array([Fraction(Decimal(text)) if value else 0 for text, value in pairs], object)


def write_point(point: Point, path: PathLike) -> None:
    """Write a point as CSDP writes a solution, with the exact decimal value of each float."""
    layout = point._layout
    X, u, Z = triple(point)
    block = np.searchsorted(layout.offsets, layout.rows, side="right")
    rows, columns = (each - layout.offsets[block - 1] + 1 for each in (layout.rows, layout.columns))
    lines = [" ".join(str(Decimal(0.0 - each)) for each in u.tolist())]
    for number, flat in ((1, Z), (2, X)):
        for k in np.flatnonzero((rows <= columns) & (flat != 0)):
            lines.append(f"{number} {block[k]} {rows[k]} {columns[k]} {Decimal(flat.item(k))}")
    with replacing(path) as file:
        file.write("\n".join(lines) + "\n")
