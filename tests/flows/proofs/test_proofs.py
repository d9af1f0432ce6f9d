import copy
import json
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import flint
import mpmath
import numpy as np
import pytest
from oracles import DATA, START, floats, general_rows, table

import flows
from flows import InputError, example
from flows._proofs import checker

SHIPPED = json.loads((Path(flows.__file__).parent / "_files/nt-jam.json").read_text())


def encloses(proof, gap):
    assert proof.proved, proof.reason
    assert 0 < proof.gap_low < proof.gap_high < 1.001 * proof.gap_low
    return proof.gap_low * (1 - 1e-9) <= gap <= proof.gap_high * (1 + 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fraction", "gap"),
    [
        (0.8, 0.00200124964572657),
        (0.9, 0.00790043457118733),
        (0.95, 0.011458777210562),
        (0.99, 0.0154242340635539),
    ],
)
def test_nt_jams(fraction, gap):
    proof = flows.prove("nt", problem=example.nt_jam(), step_fraction=fraction)
    assert encloses(proof, gap)
    assert flows.check(proof).summary() == proof.summary()


def test_the_commands(cli):
    jam = DATA / "nt-jam"
    [row] = cli(
        "prove nt --json -o jam.json --problem", jam / "problem.dat-s", "--start", jam / "start.sol"
    ).rows()
    assert json.loads(Path("jam.json").read_text()) == SHIPPED
    assert cli("check jam.json --json").rows() == cli("check nt-jam --json").rows() == [row]
    Path("jam.json").write_text(json.dumps(SHIPPED | {"step_fraction": "0.5"}))
    assert cli("check jam.json").status == 1
    printed = cli("prove nt --start 2,3,0 -o no.json")
    assert (printed.status, printed.out[:10], Path("no.json").exists()) == (0, "not proved", False)
    assert cli("check", jam / "start.sol").status == 2


@pytest.mark.parametrize("stride", [12, pytest.param(1, marks=pytest.mark.slow)])
def test_reference_jams_on_the_example(stride):
    for row in [row for row in table("long_steps") if row["direction"] == "hkm"][::stride]:
        proof = flows.prove(
            "hkm" if stride == 1 else "mt", floats(row), step_fraction=row["step_fraction"]
        )
        assert (
            encloses(proof, float(row["gap"])) if row["outcome"] == "jammed" else not proof.proved
        )


def test_the_aho_flow_and_typed_decimals():
    for row in table("aho_flow")[::20]:
        proof = flows.prove("aho", floats(row))
        assert (
            encloses(proof, floats(row) @ [1, 1, -2] * np.exp(-float(row["time"])))
            if row["time"]
            else not proof.proved
        )
    # 4(xy − 1) = u²((x + y)² − 4) exactly: it touches and goes on. The floats are off to one side.
    assert not flows.prove("aho", (1, 3.25, -0.8)).proved
    assert flows.prove("aho", (1, 3.25, "-0.8000000000000000000000001")).proved
    assert (
        flows.prove("hkm", START, step_fraction=Fraction(2, 3)).certificate["step_fraction"]
        == "2/3"
    )


@pytest.mark.slow
@pytest.mark.parametrize("index", [0, 3, 4, 5, 6, 7, 8, 11, 13, 14])
@pytest.mark.slow
def test_reference_jams_on_other_problems(index, posed):
    row = general_rows()[index]
    assert encloses(flows.prove(row["direction"], **posed(row), budget=600), row["gap"])


@pytest.mark.slow
@pytest.mark.slow
def test_truss1(sdplib):
    assert encloses(flows.prove("nt", problem=sdplib("truss1"), budget=600), 4.11602248277e-05)


def test_no_run_that_converges_is_proved(posed):
    runs = [
        ("nt", {"start": START}),
        ("hkm", {"start": (2, 2, 0)}),
        ("nt", {"problem": example.nt_jam(), "step_fraction": 0.5}),
    ]
    for direction, options in [*runs, *(("nt", posed(row)) for row in general_rows()[16:18])]:
        assert "passes below gap_tol" in flows.prove(direction, **options).reason
    for direction, options in (
        ("aho", {"step_fraction": 0.9}),
        (flows.Direction.from_field(lambda x, y, u: (0, 0, -1), "hkm"), {}),
    ):
        assert "no lemma" in flows.prove(direction, START, **options).reason


def refuted(certificate):
    with pytest.raises(checker.Unproved):
        checker.limiting_gap(certificate)
    return True


@pytest.mark.slow
def test_the_checker_itself_rejects_runs_that_converge_whatever_the_constants():
    row, loose = general_rows()[16], {"gap_low": "1e-999", "gap_high": "1e9", "bits": 12000}

    def blocks(matrix):
        return [[[str(Fraction(entry))]] for entry in np.diag(matrix).tolist()]

    b = [str(Fraction(each)) for each in np.tensordot(row["A"], row["X"]).tolist()]
    resting = {
        "problem": {
            "blocks": [1] * 6,
            "C": blocks(row["C"]),
            "A": list(map(blocks, row["A"])),
            "b": b,
        },
        "start": {"X": blocks(row["X"]), "u": ["0"] * len(b)},
        "step_fraction": str(row["step_fraction"]),
    }
    for steps in (5, 20, 40):
        for radius, bound in (("1e-3", "10"), ("1e-12", "1e4"), ("1e-30", "1e20")):
            box = loose | {"steps": steps, "radius": radius, "bound": bound}
            assert refuted(SHIPPED | box | {"step_fraction": "0.5"})
            assert all(refuted(SHIPPED | resting | box | {"block": k}) for k in (1, 2, 3))
    example_map = flows.prove("hkm", START).certificate
    assert refuted(example_map | loose | {"start": ["2", "2", "0"]})
    assert refuted(example_map | {"direction": "nt"})


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (["step_fraction"], "0.91"),
        (["step_fraction"], "1.5"),
        (["direction"], "hkm"),
        (["direction"], "aho"),
        (["gap_low"], "0.00790044"),
        (["gap_low"], "0"),
        (["gap_high"], "0.0079"),
        (["steps"], 10),
        (["bits"], 64),
        (["block"], 2),
        (["radius"], "0.4"),
        (["radius"], "-1e-12"),
        (["radius"], "1e-99"),
        (["bound"], "1e99"),
        (["problem", "b", 0], "2"),
        (["problem", "C", 1, 0, 0], "1.001"),
        (["problem", "A", 0, 0, 0, 1], "3"),
        (["start", "u", 0], "0.7"),
    ],
)
def test_a_changed_certificate_does_not_hold(path, value):
    changed = part = copy.deepcopy(SHIPPED)
    for key in path[:-1]:
        part = part[key]
    part[path[-1]] = value
    assert refuted(changed)


@pytest.mark.parametrize(
    "change",
    [
        {"steps": 10**9},
        {"steps": 199_999, "bits": 100_000},
        {"bits": True},
        {"step_fraction": 0.9},
        {"radius": "1e-99999999"},
        {"format_version": 2},
        {"centering": "0.1"},
        {"start": []},
        {"problem": {"blocks": [500], "C": [], "A": [], "b": ["1"]}},
    ],
)
def test_malformed_or_oversized_certificates_are_refused(change):
    with pytest.raises(InputError, match="cannot check"):
        flows.check(SHIPPED | change)


def test_the_checker_stands_alone_and_has_no_floats(tmp_path):
    import ast

    source = Path(checker.__file__).read_text(encoding="utf-8")
    nodes = list(ast.walk(ast.parse(source)))
    assert not [
        node
        for node in nodes
        if isinstance(getattr(node, "value", None), float) or getattr(node, "id", None) == "float"
    ]
    (tmp_path / "alone.py").write_text(source + "\n", encoding="utf-8")
    script = (
        "import runpy, sys; sys.modules['flows'] = sys.modules['numpy'] = None; "
        "runpy.run_path('alone.py', run_name='__main__')"
    )
    subprocess.run(
        [sys.executable, "-c", script], input=json.dumps(SHIPPED).encode(), cwd=tmp_path, check=True
    )


def nt_step(X, u, fraction):
    """On nt-jam, from (14) and (15) as they stand."""
    mp = mpmath.mp
    A = [mp.matrix([[0, 2, 0], [2, 1, 0], [0, 0, 0]]), mp.diag([1, 0, -1])]

    def power(M, exponent):
        values, vectors = mp.eigsy((M + M.T) / 2)
        return vectors * mp.diag([value**exponent for value in values]) * vectors.T

    Z, root = mp.eye(3) - u[0] * A[0] - u[1] * A[1], power(X, 0.5)
    D = root * power(root * Z * root, -0.5) * root
    du = mp.lu_solve(mp.matrix([[mp.fdot(P, D * Q * D) for Q in A] for P in A]), [1, 0])
    dZ = -du[0] * A[0] - du[1] * A[1]
    dX = -X - D * dZ * D
    rate = max(
        -min(mp.eigsy(power(M, -0.5) * change * power(M, -0.5), eigvals_only=True))
        for M, change in ((X, dX), (Z, dZ))
    )
    return (
        X + dX * fraction / rate,
        u + du * fraction / rate,
        [dX[0, 0], dX[0, 1], dX[1, 1], *du],
        mp.fdot(X, Z),
    )


def test_enclosures_contain_independent_runs_from_inside_the_box(monkeypatch):
    seen, real = [], checker.nt_trap
    monkeypatch.setattr(
        checker, "nt_trap", lambda *arguments: seen.append(real(*arguments)) or seen[0]
    )
    checker.limiting_gap(SHIPPED)
    [(_, moves)], generator, radius = seen, np.random.default_rng(0), float(SHIPPED["radius"])
    with mpmath.workdps(150), flint.ctx.workprec(500):
        X, u, fraction = mpmath.eye(3), mpmath.matrix(2, 1), mpmath.mpf("0.9")
        for _ in range(SHIPPED["steps"]):
            X, u, _, _ = nt_step(X, u, fraction)
        for shift, other, scale, tilt in generator.uniform(-0.03, 0.03, (6, 4)):
            # Slide along both boundaries, with smaller slacks in nearly the same ratio.
            size = mpmath.mpf(0.5 + 10 * scale)
            x = (X[0, 0] * X[1, 1] - X[0, 1] ** 2) * size * (1 + mpmath.mpf(tilt * radius))
            z = ((1 - u[1]) * (1 - u[0]) - 4 * u[0] ** 2) * size
            c, v = X[0, 1] + shift * radius, u[0] + other * radius
            a = (x + c * c) / (1 - 4 * c)
            Y, w = (
                mpmath.matrix([[a, c, 0], [c, 1 - 4 * c, 0], [0, 0, a]]),
                mpmath.matrix([v, 1 - (z + 4 * v * v) / (1 - v)]),
            )
            for step in range(12):
                move = moves[step % 2]
                assert all(
                    move.X[0][i, j].contains(flint.arb(Y[i, j])) for i, j in np.ndindex(2, 2)
                )
                Y, w, direction, gap = nt_step(Y, w, fraction)
                balls = [move.dX[0][0, 0], move.dX[0][0, 1], move.dX[0][1, 1], *move.du]
                assert all(
                    ball.contains(flint.arb(value)) and ball.rad() < 1e-3
                    for ball, value in zip(balls, direction, strict=True)
                )
            assert float(SHIPPED["gap_low"]) < gap < float(SHIPPED["gap_high"])


def test_an_empty_file_is_called_so(tmp_path):
    (tmp_path / "jam.json").touch()
    with pytest.raises(flows.InputError, match="is empty"):
        flows.check(tmp_path / "jam.json")
