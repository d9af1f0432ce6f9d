import gzip

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import DATA

import flows
from flows import InputError, Problem

CASES = DATA / "sdpa-cases"
CLEAN = (CASES / "clean.dat-s").read_text()


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("sdpa") / "problem.dat-s"


@pytest.mark.parametrize("name", ["clean", "decorated", "lower-triangle", "windows-fortran"])
def test_spellings_of_the_example(name):
    problem = flows.read_sdpa(CASES / f"{name}.dat-s")
    assert problem == flows.example.problem()
    assert flows.integrate("nt", problem=problem).objective == pytest.approx(-2, abs=1e-6)


def test_diagonal_block_and_redundant_constraint():
    problem = flows.read_sdpa(CASES / "diagonal-block.dat-s")
    assert problem.blocks == (-2, 2)
    assert flows.integrate("aho", problem=problem).objective == pytest.approx(-5, abs=1e-6)
    with pytest.warns(UserWarning, match="constraint 2 is redundant"):
        problem = flows.read_sdpa(CASES / "dependent-constraints.dat-s")
    assert flows.integrate("hkm", problem=problem).objective == pytest.approx(-2, abs=1e-6)
    assert flows.iterate("hkm", ([[2, 1], [1, 3]], [-0.5, 0.25]), problem=problem).gap[
        -1
    ] == pytest.approx(0.0117519, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ((CASES / "conflicting-entry.dat-s").read_text(), "lines 7 and 8"),
        ((CASES / "index-outside-block.dat-s").read_text(), "line 7: .* size is 2"),
        (CLEAN + "1 1 1 2 1\n", "lines 7 and 8"),
        (CLEAN + "2 1 1 1 1\n", "line 8: there is no matrix 2"),
        (CLEAN + "1 2 1 1 1\n", "line 8: there is no block 2"),
        (CLEAN + "1 1 1 1 nan\n", "line 8: the value"),
        (CLEAN + "1 1 1 1 0,5\n", "line 8: .* 6 fields"),
        (CLEAN + "1 1 1\n", "line 8: .* 3 fields"),
        ("1\n1\n-2\n2\n1 1 1 2 1\n", "line 5: .* off the diagonal"),
        ("2\n1\n2\n2\n0 1 1 1 -1\n", "line 5: expected 2 entries of c"),
        ("1\n1\n2\n", "ends before"),
        ("", "ends before"),
        ("999999999\n1\n2\n", "line 1: .* limit is 5,000"),
        ("1\n999999999\n", "line 2: .* limit is 5,000"),
        ("1\n1\n4000\n", "line 3: .* limit is 1,000,000"),
        ("2\n1\n2\n2 5\n1 1 1 2 1\n2 1 1 2 2\n", "infeasible: .* constraint 2"),
    ],
)
def test_malformed_files_name_the_line_and_the_cause(scratch, text, message):
    scratch.write_text(text)
    with pytest.raises(InputError, match=message):
        flows.read_sdpa(scratch)


def test_both_triangles_gzip_and_a_truncated_gzip(scratch):
    packed = gzip.compress((CLEAN + "1 1 2 1 1\n").encode("utf-16"))
    scratch.write_bytes(packed)
    assert flows.read_sdpa(scratch) == flows.example.problem()
    scratch.write_bytes(packed[:-9])
    with pytest.raises(InputError, match="damaged gzip"):
        flows.read_sdpa(scratch)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*redundant")
@given(
    blocks=st.lists(st.sampled_from([-3, -1, 1, 2, 3, 18]), min_size=1, max_size=4),
    m=st.integers(1, 4),
    seed=st.integers(0, 999),
    packed=st.booleans(),
)
def test_what_is_written_reads_back_equal(scratch, blocks, m, seed, packed):
    generator = np.random.default_rng(seed)

    def matrix():
        parts = [
            generator.normal(size=[abs(size)] * (1 + (size > 0)))
            * 10.0 ** generator.integers(-9, 9)
            for size in blocks
        ]
        parts = [
            part * (generator.random(part.shape) < 0.6) if index else part
            for index, part in enumerate(parts)
        ]
        return [part + part.T for part in parts]

    problem = Problem(matrix(), [matrix() for _ in range(m)], np.zeros(m))
    path = scratch.with_suffix(".gz") if packed else scratch
    flows.write_sdpa(problem, path)
    assert flows.read_sdpa(path) == problem
    assert path.read_bytes().startswith(b"\x1f\x8b") == packed


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*redundant")
@settings(max_examples=400)
@given(st.data())
def test_damaged_text_is_read_or_gives_the_readers_own_error(scratch, data):
    text = bytearray(
        (
            CASES / data.draw(st.sampled_from(["decorated.dat-s", "diagonal-block.dat-s"]))
        ).read_bytes()
    )
    scraps = st.sampled_from(
        [b"", b"-", b"0", b"\n", b" ", b"9" * 30, b"e149", b"e-320", b"e999", b".", b"*"]
    ) | st.binary(max_size=3)
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(text)))
        text[at : at + data.draw(st.integers(0, 4))] = data.draw(scraps)
    scratch.write_bytes(text)
    try:
        outcome = flows.read_sdpa(scratch).name
    except InputError as error:
        outcome = str(error)
    assert outcome == "problem" or outcome.startswith(str(scratch))


def test_dense_sparse_and_block_forms_agree():
    C, A = (
        [np.array([3, 5]), np.eye(2)],
        [[np.ones(2), np.zeros((2, 2))], [np.zeros(2), [[0, 1], [1, 0]]]],
    )
    problem = Problem(C, A, [1, 2])
    assert problem == flows.read_sdpa(CASES / "diagonal-block.dat-s")
    assert problem == Problem(problem.C, problem.A, problem.b, blocks=[-2, 2])
    assert problem == Problem(
        problem.C.toarray(),
        [scipy.sparse.coo_matrix(a) for a in problem.A],
        problem.b,
        blocks=[-2, 2],
    )
    assert problem != Problem(C, A, [1, 3])
    np.testing.assert_array_equal(problem.C.toarray(), np.diag([3, 5, 1, 1]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"C": [[1, 2], [0, 1]]}, "C is not symmetric"),
        ({"C": [[1, 2], [2]]}, "unequal"),
        ({"C": np.eye(3)}, r"A\[0\] has 2 rows"),
        ({"C": np.full((2, 2), np.nan)}, "NaN"),
        ({"C": 1j * np.eye(2)}, "real numbers"),
        ({"b": [1, 2]}, "b has shape"),
        ({"blocks": [1, 1]}, "outside the blocks"),
    ],
)
def test_bad_problems_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Problem(**{"C": np.eye(2), "A": [[[0, 1], [1, 0]]], "b": [2]} | arguments)


@pytest.mark.parametrize(("n", "m", "rank"), [(2, 1, 1), (6, 8, 2), (6, 8, 3), (7, 20, 5)])
def test_generated_problem_has_its_optimum_and_an_interior(n, m, rank):
    problem, optimum, interior = flows.random_problem(n, m, rank=rank, seed=1)
    assert problem == flows.random_problem(n, m, rank=rank, seed=1).problem
    assert [np.linalg.matrix_rank(each, 1e-9) for each in (optimum.X, optimum.Z)] == [
        rank,
        n - rank,
    ]
    assert abs(optimum.X @ optimum.Z).max() < 1e-13
    for point, least in ((optimum, -1e-13), (interior, 1e-2)):
        np.testing.assert_allclose([(A * point.X).sum() for A in problem.A], problem.b, atol=1e-13)
        assert min(np.linalg.eigvalsh(each).min() for each in (point.X, point.Z)) > least
    np.testing.assert_allclose(
        flows.integrate("aho", problem=problem, gap_tol=1e-10).limit.X, optimum.X, atol=1e-6
    )
