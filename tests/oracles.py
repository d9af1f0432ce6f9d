"""References that share no code with the package."""

import csv
import json
from pathlib import Path

import mpmath
import numpy as np
import scipy.linalg

DATA = Path(__file__).parent / "data"
DIRECTIONS = ["hkm", "mt", "aho", "nt", "mt-primal", "hkm-dual"]
START = (0.25, 4.04, -0.5)
LIMIT = ("limit_x", "limit_y", "limit_u")


def table(name):
    with open(DATA / f"{name}.csv") as file:
        return list(csv.DictReader(file))


def floats(row, keys="xyu"):
    return np.array([float(row[key]) for key in keys])


def start_at(theta, slack, u):
    return np.sqrt(1 + slack) * np.exp(-theta), np.sqrt(1 + slack) * np.exp(theta), u


def printed_hkm(x, y, u):
    total = x + y + 2 * u
    return (2 - x * y - x * x) / total, (2 - x * y - y * y) / total, 2 * (1 - u * u) / total


def printed_aho(x, y, u):
    dx, dy, du = printed_hkm(x, y, u)
    tilt = u * (x - y) / (x + y + 2 * u)
    return dx - tilt, dy + tilt, du


def printed_nt(x, y, u, sqrt=np.sqrt):
    rho = sqrt((1 - u * u) / (x * y - 1))
    phi = (rho * y + 1) * (rho * x + 1) + (rho + u) ** 2
    dx, dy = (((rho + u) ** 2 - (rho * z + 1) ** 2) / (rho * phi) for z in (x, y))
    return dx, dy, (rho * rho * (x + y - 2 * u) + 2 * rho * (1 - u * u)) / phi


PRINTED = {"hkm": printed_hkm, "aho": printed_aho, "nt": printed_nt}


def long_steps(name, start, fraction, count, digits=1500):
    """The iterates of (16) by the printed formulas, in brute-force precision."""
    with mpmath.workdps(digits):
        points = [tuple(map(mpmath.mpf, start))]
        for _ in range(count):
            x, y, u = points[-1]
            dx, dy, du = PRINTED[name](x, y, u)
            a, b, c = dx * dy, x * dy + y * dx, x * y - 1
            roots = [(-b + sign * mpmath.sqrt(b * b - 4 * a * c)) / (2 * a) for sign in (1, -1)]
            step = fraction * min(root for root in (*roots, (1 - u) / du) if root > 0)
            points.append((x + step * dx, y + step * dy, u + step * du))
        logs = [[mpmath.log(each) for each in (x * y - 1, 1 - u, 1 + u)] for x, y, u in points]
    return np.array(points, dtype=float), np.array(logs, dtype=float)


def power(matrix, exponent):
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values**exponent) @ vectors.T


def equation(name, X, Z, dX, dZ, target):
    """The residual of a direction's defining equation, with the target XZ = target·I."""
    if name in ("hkm-dual", "mt"):
        return equation({"hkm-dual": "hkm", "mt": "mt-primal"}[name], Z, X, dZ, dX, target)
    identity = np.eye(len(X))
    if name == "hkm":
        skewed = (target * identity - X @ Z - X @ dZ) @ np.linalg.inv(Z)
        return dX - (skewed + skewed.T) / 2
    if name == "aho":
        half = X @ dZ + dX @ Z + X @ Z
        return half + half.T - 2 * target * identity
    root = power(X, 0.5)
    if name == "nt":
        D = root @ power(root @ Z @ root, -0.5) @ root
        return dX + D @ dZ @ D + X - target * np.linalg.inv(Z)
    V = scipy.linalg.solve_sylvester(root, root, dX)
    return V @ Z @ root + root @ Z @ V + root @ (dZ + Z) @ root - target * identity


def field_from_matrices(name, point, centering=0.0):
    """(Δx, Δy, Δu) from (26) and the matrix equation, which is affine in them."""
    x, y, u = point
    X, Z = np.array([[x, 1], [1, y]]), np.array([[1, -u], [-u, 1]])

    def residual(dx, dy, du):
        dZ = np.array([[0, -du], [-du, 0]])
        return equation(name, X, Z, np.diag([dx, dy]), dZ, centering * np.trace(X @ Z) / 2).ravel()

    offset = residual(0.0, 0.0, 0.0)
    matrix = np.array([residual(*unit) - offset for unit in np.eye(3)]).T
    return np.linalg.lstsq(matrix, -offset)[0]


def conserved(name, X, Z):
    if name in ("hkm", "nt", "hkm-dual"):
        return np.sort(np.linalg.eigvals(X @ Z).real)
    if name == "aho":
        return X @ Z + Z @ X
    outer, inner = (X, Z) if name == "mt-primal" else (Z, X)
    return power(outer, 0.5) @ inner @ power(outer, 0.5)


def general_rows():
    with open(DATA / "general_steps.jsonl") as file:
        return [json.loads(line) for line in file]
