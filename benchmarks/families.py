"""Seeded problems built as SDPLIB's families are, at the sizes of its larger quick members."""

import itertools

import numpy as np
from scipy import sparse

import flows


def entries(n, *triples):
    """The symmetric matrix with these entries (i, j, value) in its upper triangle."""
    rows, columns, values = zip(*triples, strict=True)
    upper = sparse.coo_array((values, (rows, columns)), (n, n), dtype=float)
    return upper + sparse.triu(upper, 1).T


def graph(n, degree):
    generator = np.random.default_rng([n, int(10 * degree)])
    upper = np.triu(generator.random((n, n)) < degree / n, 1)
    return (upper + upper.T).astype(float)


def laplacian(n, degree):
    edges = graph(n, degree)
    return np.diag(edges.sum(axis=1)) - edges


def max_cut(n, degree):
    units = [entries(n, (i, i, 1)) for i in range(n)]
    return -laplacian(n, degree) / 4, units, [1] * n


def partition(n, degree):
    """The two halves are equal, so that X annihilates the vector of ones."""
    units = [entries(n, (i, i, 1)) for i in range(n)]
    return laplacian(n, degree) / 4, [np.ones((n, n)), *units], [0] + [1] * n


def theta(n, degree):
    edges = [entries(n, (i, j, 0.5)) for i, j in np.argwhere(np.triu(graph(n, degree)))]
    return -np.ones((n, n)), [np.eye(n), *edges], [1] + [0] * len(edges)


def assignment(k):
    """X stands for (1, p)(1, p)ᵀ, where p is a k × k permutation matrix."""
    generator = np.random.default_rng(k)
    flow, distance = (np.triu(generator.integers(0, 6, (k, k)), 1) for _ in range(2))
    n = k * k + 1

    def bordered(matrix, corner=0):
        return sparse.block_diag([[[corner]], matrix])

    rows, columns = np.divmod(np.arange(k * k), k)
    lines = [rows == i for i in range(k)] + [columns == j for j in range(k - 1)]
    ones = np.ones((k * k, k * k))
    pairs = [(bordered(ones), k * k), (bordered(ones, 1), k * k + 1)]
    pairs += [(bordered(np.diag(1.0 + line)), k + 1) for line in lines]
    pairs += [(entries(n, (0, i, 1), (i, i, -2)), 0) for i in range(1, n)]
    pairs += [
        (entries(n, (i + 1, j + 1, 1)), 0)
        for i, j in itertools.combinations(range(k * k), 2)
        if rows[i] == rows[j] or columns[i] == columns[j]
    ]
    return bordered(np.kron(flow + flow.T, distance + distance.T)), *zip(*pairs, strict=True)


def sum_of_squares(order):
    """The bound on −x − y over 2x ≥ 1, 2y ≥ 1 and 2xy ≤ 1 by sums of squares (Waki, 2012).

    It is infeasible at every order, but only after many rounds of facial reduction.
    """

    def monomials(degree):
        return [(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)]

    weights = [
        {(0, 0): 1},
        {(1, 0): 2, (0, 0): -1},
        {(0, 1): 2, (0, 0): -1},
        {(0, 0): 1, (1, 1): -2},
    ]
    bases = [monomials(order), *[monomials(order - 1)] * 3]
    n, first = sum(map(len, bases)), 0
    matrices = {powers: sparse.dok_array((n, n)) for powers in monomials(2 * order)}
    for weight, basis in zip(weights, bases, strict=True):
        for (i, p), (j, q) in itertools.product(enumerate(basis, first), repeat=2):
            for (a, b), coefficient in weight.items():
                matrices[p[0] + q[0] + a, p[1] + q[1] + b][i, j] += coefficient
        first += len(basis)
    C = matrices.pop((0, 0)).tocsr()
    return C, [each.tocsr() for each in matrices.values()], [-(sum(p) == 1) for p in matrices]


FAMILIES = {
    "like-CompactDim2R10": (sum_of_squares, 10),
    **{f"like-qap{k}": (assignment, k) for k in (6, 8, 9, 10)},
    "like-gpp124-1": (partition, 124, 2.5),
    "like-gpp124-4": (partition, 124, 20),
    "like-gpp250-1": (partition, 250, 2.5),
    "like-gpp250-4": (partition, 250, 20),
    "like-mcp250-1": (max_cut, 250, 2.5),
    "like-mcp500-1": (max_cut, 500, 2.5),
    "like-theta3": (theta, 150, 15),
}


def write_all(folder):
    for name, (family, *size) in FAMILIES.items():
        C, A, b = family(*size)
        flows.write_sdpa(flows.Problem(C, list(A), list(b)), folder / f"{name}.dat-s")
