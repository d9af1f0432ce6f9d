"""Points of a problem, as solvers write them."""

import numpy as np

from flows._core.errors import InputError
from flows._core.storage import PathLike, check_path
from flows._files.sdpa import MAX_BYTES, unpacked
from flows._files.sdpa_reader import Reader
from flows._files.text import load_arrays, read_bytes
from flows._sdp.matrices import flatten
from flows._sdp.points import FreePoint, Point, triple
from flows._sdp.problem import Problem, data_of


def read_point(path: PathLike, problem: Problem) -> Point:
    """A CSDP solution file, an SDPA initial point, or an .npz file with X, u and perhaps Z.

    As a start, the point keeps the file's own Z, and so need not be feasible. The solvers' vector
    (y for CSDP, x for SDPA) is −u.
    """
    data, content = data_of(problem), read_bytes(path, MAX_BYTES)
    layout = data.layout
    if content.startswith(b"PK"):
        try:
            arrays = load_arrays(content, MAX_BYTES)
            point = problem.point(arrays["X"], arrays["u"])
            if "Z" not in arrays:
                return point
            return FreePoint(layout, triple(point).X, point.u, flatten(arrays["Z"], layout, "Z"))
        except KeyError:
            raise InputError(f"{path} must hold the arrays X and u") from None
        except InputError as error:
            raise InputError(f"cannot read {path}: {error}") from None
    reader = Reader(unpacked(content, path))
    filled = np.diff(data.A.indptr) > 0
    try:
        # A solver never sees the all-zero constraints that `write_sdpa` leaves out.
        short = len(next(Reader(reader.text).lines, ())) == filled.sum()
        u = np.zeros(data.m)
        u[filled | (not short)] = -reader.vector(
            int(filled.sum()) if short else data.m, "the vector y"
        )
        if reader.is_dense(layout, 1, check_path(path).lower().endswith(".ini")):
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
    Z, X = both = np.zeros((2, layout.length))
    both[which, layout.position(rows, columns)] = both[which, layout.position(columns, rows)] = (
        values
    )
    return FreePoint(layout, X, u + 0.0, Z)
