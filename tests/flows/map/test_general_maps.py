import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from oracles import DATA, DIRECTIONS, general_rows
from sampling import quick_every

import flows
from flows import InputError, Problem

CASES = DATA / "sdpa-cases"
PARAMETERS = (
    "axtol=1e-8 atytol=1e-8 objtol=1e-8 pinftol=1e8 dinftol=1e8 maxiter={} minstepfrac=0.9 "
    "maxstepfrac=0.97 minstepp=1e-8 minstepd=1e-8 usexzgap=1 tweakgap=0 affine=0 "
    "printlevel=1 perturbobj=0 fastmode=0"
)


def solve(command, *arguments, folder, iterations=100):
    if not shutil.which(command):
        pytest.skip(f"needs the command {command}")
    (folder / "param.csdp").write_text(PARAMETERS.format(iterations).replace(" ", "\n"))
    return subprocess.run([command, *arguments], cwd=folder, capture_output=True, text=True).stdout


@pytest.mark.parametrize("index", quick_every(4, range(22)))
def test_reference_rows(index, posed):
    row = general_rows()[index]
    run = flows.iterate(row["direction"], **posed(row))
    assert run.outcome == row["outcome"]
    if "gap" in row:
        assert run.gap[-1] == pytest.approx(row["gap"], rel=1e-11)
    if "shortest_step" in row:
        assert np.nanmin(run.history["primal_step"]) == pytest.approx(
            float(row["shortest_step"]), rel=0.01, abs=0
        )


@pytest.mark.parametrize("index", [16, 18, 21])
@pytest.mark.slow
def test_a_slow_recovery_is_no_jam_in_any_basis(index, posed):
    row, Q = general_rows()[index], np.eye(6)
    Q[:4, :4] = np.kron([[1, 1], [1, -1]], [[1, 1], [1, -1]]) / 2  # exact in float64
    turned = {key: Q @ np.array(row[key]) @ Q.T for key in "CAX"}
    assert flows.iterate("nt", **posed(row | turned), digits=400).outcome == "optimal"


@pytest.mark.parametrize("name", ["truss1", "truss4", "control1"])
@pytest.mark.parametrize("like", ["csdp", "sdpa"])
def test_solvers_rules_follow_the_real_logs(sdplib, name, like, tmp_path):
    run = flows.iterate("hkm", problem=sdplib(name), like=like)
    log = solve(
        like, Path(os.environ["SDPLIB_DIR"], f"{name}.dat-s").resolve(), "out", folder=tmp_path
    )
    pattern = r"Pobj:\s*(\S+)" if like == "csdp" else r"(?m)^ *\d+ \S+ \S+ \S+ [+-]\S+ ([+-]\S+)"
    logged = np.array(re.findall(pattern, log), float)
    np.testing.assert_allclose(
        run.history["objective"][:9], logged[:9], rtol=1e-5 if like == "csdp" else 5e-3
    )
    assert (run.outcome, run.iterations) == ("optimal", len(logged) - 1)


@pytest.mark.slow
@pytest.mark.parametrize("like", ["csdp", "sdpa"])
@pytest.mark.parametrize(
    "direction",
    [*DIRECTIONS, flows.Direction.from_scaling(lambda X, Z: flows.matrix_power(Z, 0.25))],
)
def test_solvers_rules_take_any_direction(like, direction):
    problem, optimum, _ = flows.random_problem(5, 6, seed=2)
    run = flows.iterate(direction, problem=problem, like=like)
    assert (run.outcome, run.objective) == (
        "optimal",
        pytest.approx(problem.objective(optimum), abs=1e-5),
    )
    assert run.iterations < 20
    precise = flows.iterate(direction, problem=problem, like=like, digits=40, max_iterations=4)
    np.testing.assert_allclose(precise.gap, run.gap[:5], rtol=1e-6)


def test_every_corrector_agrees_with_that_of_its_scaling():
    def nt_scaling(X, Z):
        root = flows.matrix_power(X, 0.5)
        return flows.matrix_power(root @ flows.matrix_power(root @ Z @ root, -0.5) @ root, -0.5)

    problem = flows.random_problem(4, 4).problem
    scalings = {
        "nt": nt_scaling,
        "hkm": lambda X, Z: flows.matrix_power(Z, 0.5),
        "hkm-dual": lambda X, Z: flows.matrix_power(X, -0.5),
    }
    for name, scaling in scalings.items():
        own, built_in = (
            flows.iterate(each, problem=problem, like="sdpa", max_iterations=6)
            for each in (flows.Direction.from_scaling(scaling), name)
        )
        np.testing.assert_allclose(own.gap, built_in.gap, rtol=1e-8)


def test_what_a_solvers_rule_cannot_take_is_refused():
    with pytest.raises(InputError, match="no target"):
        flows.iterate(lambda x, y, u: (0, 0, 1), (2, 3, 0), like="csdp")
    with pytest.raises(InputError, match="no target"):
        flows.iterate(lambda X, u, Z: (X, u), problem=flows.example.problem(), like="csdp")
    with pytest.raises(InputError, match="csdp, sdpa, long-step"):
        flows.iterate("hkm", problem=flows.example.problem(), like="mosek")


@pytest.mark.parametrize(("name", "value"), [("equality-pair", 2.5), ("split-free-variable", -2)])
@pytest.mark.slow
def test_problems_without_an_interior_reach_their_values(name, value, cli):
    problem = flows.read_sdpa(CASES / f"{name}.dat-s")
    with pytest.warns(UserWarning, match="Starting from an infeasible point"):
        flow, steps = (run("nt", problem=problem) for run in (flows.integrate, flows.iterate))
    for run in (
        flow,
        steps,
        *(flows.iterate(each, problem=problem, like="csdp") for each in DIRECTIONS),
    ):
        assert (run.outcome, run.objective) == ("optimal", pytest.approx(value, abs=1e-6))
        assert max(run.history["primal_residual"][-1], run.history["dual_residual"][-1]) < 1.01e-7
    for side in ("primal_residual", "dual_residual"):
        np.testing.assert_allclose(
            flow.history[side], flow.history[side][0] * np.exp(-flow.t), atol=1e-6
        )
    printed = cli("compare nt aho --json --problem", CASES / f"{name}.dat-s")
    assert printed.err.count("infeasible point") == 1
    assert [row["objective"] for row in printed.rows()] == pytest.approx([value] * 4, abs=1e-6)


@pytest.mark.filterwarnings("ignore:.*Starting from an infeasible")
@pytest.mark.parametrize("run", [flows.integrate, flows.iterate])
@pytest.mark.parametrize(
    ("C", "A", "b"), [(np.eye(2), np.eye(2), -1), (-np.eye(2), [[0, 1], [1, 0]], 2)]
)
def test_an_infeasible_problem_is_never_optimal(run, C, A, b):
    ending = run("nt", problem=Problem(C, [A], [b]))
    assert ending.outcome == "undecided"
    assert f"the {'primal (X)' if b < 0 else 'dual (Z)'} seems infeasible" in ending.reason


def test_a_files_decimals_are_read_exactly(tmp_path):
    # 1 + 1e-20 is 1 in float64, which would make the optimum 0 in place of 2e-10.
    lines = [
        "1",
        "1",
        "2",
        "2",
        "0 1 1 1 -1",
        "0 1 1 2 -1",
        "0 1 2 2 -1.00000000000000000001",
        "1 1 1 2 1",
        "1 1 2 2 2",
    ]
    (tmp_path / "p.dat-s").write_text("\n".join(lines))
    run = flows.iterate(
        "hkm", problem=flows.read_sdpa(tmp_path / "p.dat-s"), like="csdp", digits=100, gap_tol=1e-25
    )
    assert run.objective == pytest.approx(-2e-10, rel=1e-12, abs=0)


def test_going_on_from_where_csdp_stopped(tmp_path, cli):
    flows.write_sdpa(flows.random_problem(5, 6, seed=3).problem, "p.dat-s")
    problem, log = (
        flows.read_sdpa("p.dat-s"),
        solve("csdp", "p.dat-s", "p.sol", folder=tmp_path, iterations=3),
    )
    point, ours = (
        flows.read_point("p.sol", problem),
        flows.iterate("hkm", problem=problem, like="csdp"),
    )
    logged = np.array(re.findall(r"Pobj:\s*(\S+)", log), float)
    assert abs(logged / problem.objective(point) - 1).min() < 1e-7
    for command in ("steps hkm --like csdp", "flow nt"):
        [row] = cli(f"{command} --problem p.dat-s --start p.sol --json").rows()
        assert (row["outcome"], row["objective"]) == (
            "optimal",
            pytest.approx(ours.objective, abs=1e-5),
        )
    solve("csdp", "p.dat-s", "p.sol", folder=tmp_path)
    end = flows.read_point("p.sol", problem)
    np.testing.assert_allclose(end.Z, problem.point(end.X, end.u).Z, atol=1e-6)
    assert (
        "is not a point of nt-jam"
        in cli(
            "flow nt --start p.sol --problem",
            shutil.copy(DATA / "nt-jam/problem.dat-s", "nt-jam.dat-s"),
        ).err
    )


def test_sdpas_initial_points(tmp_path):
    problem = flows.example.problem()
    for name, text in (
        ("a.ini-s", "{0.5}\n1 1 1 1 1\n1 1 2 2 4\n2 1 1 1 2\n2 1 1 2 1\n2 1 2 2 3"),
        ("a.ini", "{0.5}\n{{1,0},{0,4}}\n{{2,1},{1,3}}"),
    ):
        (tmp_path / name).write_text(text)
        point = flows.read_point(tmp_path / name, problem)
        assert (point.X.tolist(), point.u.tolist(), point.Z.tolist()) == (
            [[2, 1], [1, 3]],
            [-0.5],
            [[1, 0], [0, 4]],
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["truss1", "truss4", "control1"])
def test_maps_on_sdplib_reach_a_verdict(sdplib, name):
    for direction in ("hkm", "nt"):
        run = flows.iterate(direction, problem=sdplib(name))
        assert run.outcome == ("optimal" if name == "truss4" else "jammed")
