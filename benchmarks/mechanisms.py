"""What each parallel mechanism is worth: the time of a job without it, over the time with it."""

import contextlib
import functools
import time
from unittest import mock

import mpmath
import numpy as np
import peers
from scipy import sparse

import flows
from flows._directions.kind import Batched
from flows._ensemble import routes
from flows._numbers.floats import NUMPY
from flows._numbers.multiprecision.precise import precise
from flows._sdp.equations import constraints, multiprecision
from flows._sdp.problem import data_of
from flows._sdp.starting.starts import scaled_start

START = (0.25, 4.04, -0.5)


def seconds(job, rounds=3):
    job()  # imports and compiles
    times = []
    for _ in range(rounds):
        began = time.perf_counter()
        job()
        times.append(time.perf_counter() - began)
    return min(times)


def without(job, *patches):
    def patched():
        with contextlib.ExitStack() as stack:
            for patch in patches:
                stack.enter_context(patch)
            job()

    return patched


def drivers():
    starts = flows.example.sample_starts(500)
    single = functools.partial(flows.integrate, "aho", START)
    yield "SciPy's steps", "one AHO flow", "Diffrax's", single, lambda: single(backend="diffrax")
    yield (
        "a batch",
        "500 AHO flows",
        "SciPy's steps",
        lambda: flows.integrate_many("aho", starts),
        lambda: [flows.integrate("aho", start) for start in starts],
    )


def number_types():
    one_map = functools.partial(flows.iterate, "hkm", START, step_fraction=0.1)
    on_numpy = mock.patch("flows._map.iterate.with_digits", return_value=NUMPY)
    yield "Python's floats", "one HKM map", "NumPy", one_map, without(one_map, on_numpy)

    few = functools.partial(flows.integrate_many, "nt", flows.example.sample_starts(1000))

    def compiled_afresh():
        import jax

        jax.clear_caches()
        with mock.patch.object(routes, "COMPILED_FLOWS", 0):
            few()

    yield "NumPy", "1,000 NT flows, the first time", "JAX", few, compiled_afresh
    many = functools.partial(flows.integrate_many, "nt", flows.example.sample_starts(50_000))
    never = mock.patch.object(routes, "COMPILED_FLOWS", 10**9)
    yield "JAX", "50,000 NT flows", "NumPy", many, without(many, never)

    field = peers.OWN["hkm as a field"]
    jams = functools.partial(flows.iterate_many, field, flows.example.sample_starts(100))
    kinds = [kind for kind in subclasses(Batched) if "doubled" in vars(kind)]
    undoubled = [mock.patch.object(kind, "doubled", return_value=None) for kind in kinds]
    yield "double-double", "100 maps of a user's HKM", "mpmath", jams, without(jams, *undoubled)
    thin = functools.partial(flows.integrate_many, thinning, flows.example.sample_starts(200))
    job = "200 flows that lose a slack in rounding"
    yield "double-double", job, "SciPy's steps", thin, without(thin, *undoubled)

    entries = np.random.default_rng(0).normal(size=(30, 30))
    in_flint = precise(120).blocks.array(entries) / 3
    context = mpmath.mp.clone()
    context.dps = 120
    in_mpmath = context.matrix(entries.tolist()) / 3
    yield (
        "FLINT",
        "a 30 × 30 product with 120 digits",
        "mpmath",
        lambda: in_flint @ in_flint,
        lambda: in_mpmath * in_mpmath,
    )


def thinning(x, y, u):
    """The slack 1 − u falls faster than the gap."""
    return 1 - x, 1 - y, 1.3 * (1 - u)


def subclasses(kind):
    return [kind, *(each for child in kind.__subclasses__() for each in subclasses(child))]


def max_cut(n):
    """Each constraint is one diagonal entry."""
    weights = np.random.default_rng(0).random((n, n))
    A = [sparse.coo_array(([1.0], ([i], [i])), (n, n)) for i in range(n)]
    return flows.Problem(-(weights + weights.T), A, np.ones(n))


def scattered(blocks, m, density):
    """Random constraints with this share of the blocks' entries."""
    generator = np.random.default_rng(0)
    pattern = sparse.block_diag([np.ones((n, n)) if n > 0 else sparse.eye(-n) for n in blocks])
    rows, columns = pattern.nonzero()
    A = []
    for _ in range(m):
        kept = generator.random(len(rows)) < density
        half = sparse.coo_array(
            (generator.normal(size=kept.sum()), (rows[kept], columns[kept])), pattern.shape
        )
        A.append(half + half.T)
    identity = sparse.eye(pattern.shape[0])
    return flows.Problem(identity, A, [each.trace() for each in A], blocks=blocks)


def block_by_block(A, group):
    area = group.size**2
    each = [
        constraints.LargeBlock(A[:, k * area : (k + 1) * area], group.size)
        for k in range(group.number)
    ]

    def add(operator, matrix):
        for k, assembler in enumerate(each):
            assembler(operator.part(slice(k, k + 1)), matrix)

    return add


def forced(kind, **choice):
    def make(*arguments):
        assembler = kind(*arguments)
        vars(assembler).update(choice)
        return assembler

    return make


def assemblies():
    def steps(make_problem, replacement=None, digits=None):
        """Three iterations. A problem keeps its assemblers, so each way has its own."""
        problem = make_problem()
        job = functools.partial(
            flows.iterate, "hkm", problem=problem, like="sdpa", max_iterations=3, digits=digits
        )
        if replacement is None:
            return job
        if digits:
            return without(job, mock.patch.object(multiprecision, "PreciseAssembler", replacement))
        return without(job, mock.patch.object(constraints, "assembler", replacement))

    def large(by_kernel):
        return lambda A, group: forced(constraints.LargeBlock, by_kernel=by_kernel)(A, group.size)

    def long(by_pairs):
        return forced(multiprecision.PreciseAssembler, by_pairs=by_pairs)

    cases = [
        ("`Diagonal`", "an LP, 200 × 3,000", "`SmallBlocks`", constraints.SmallBlocks, None),
        ("`SmallBlocks`", "300 blocks of size 3", "`LargeBlock`", block_by_block, None),
        ("`LargeBlock`'s kernel", "max-cut, n = 200", "its rows", large(False), None),
        ("`LargeBlock`'s rows", "20 dense constraints, n = 60", "its kernel", large(True), None),
        ("precise pairs", "max-cut, n = 40", "precise dense products", long(False), 60),
        ("precise dense products", "10 dense constraints, n = 10", "precise pairs", long(True), 60),
    ]
    problems = [
        lambda: scattered([-3000], 200, 0.1),
        lambda: scattered([3] * 300, 50, 0.02),
        lambda: max_cut(200),
        lambda: scattered([60], 20, 1),
        lambda: max_cut(40),
        lambda: scattered([10], 10, 1),
    ]
    for (name, job, other, replacement, digits), make in zip(cases, problems, strict=True):
        yield name, job, other, steps(make, None, digits), steps(make, replacement, digits)


def interior_loops():
    """Each must come within 0.1% of the central path, from an infeasible start."""

    def problem():
        return flows.random_problem(30, 40).problem

    near = [flows.events.gap_below(flows.central_start(problem()).gap)]

    def by_the_map():
        posed = problem()
        start = scaled_start(data_of(posed))
        flows.iterate("nt", start, problem=posed, centering=0.9, events=near)

    yield (
        "the search for the centre",
        "a random problem, n = 30",
        "the map with σ = 0.9",
        lambda: flows.central_start(problem()),
        by_the_map,
    )


if __name__ == "__main__":
    print("| Mechanism | Job | In its place | Times as long |")
    print("| --- " * 4 + "|")
    for group in (drivers, number_types, assemblies, interior_loops):
        for name, job, other, with_it, without_it in group():
            ratio = seconds(without_it) / seconds(with_it)
            print(f"| {name} | {job} | {other} | {ratio:.1f} |", flush=True)
