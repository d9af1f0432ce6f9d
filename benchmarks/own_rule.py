"""What a user's copy of SDPA's rule costs, beside the built-in rule of an earlier release.

That release had no public interface for rules, so the ratio is the price of having one.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import flows

RELEASE = "0acceab"
ROUNDS = 15


def users_sdpa(now):
    feasible = now.primal_residual <= 1e-7, now.dual_residual <= 1e-7
    predictor = now.newton(0 if all(feasible) else 0.2)
    ratio = predictor.gap_after(0.9, 0.9) / now.gap
    beta = ratio * ratio if ratio < 1 else ratio
    beta = min(max(beta, 0.1), 1) if all(feasible) else max(beta, 0.2)
    move = now.newton(beta, corrects=predictor)

    lengths = [0.9 * min(way, 100) for way in (move.alpha_primal, move.alpha_dual)]
    of_primal, of_dual = move.objective_changes
    for side, improves in enumerate((of_primal <= 0, of_dual >= 0)):
        if not feasible[side]:
            lengths[side] = min(lengths[side], 1)
        elif not improves:
            lengths[side] = min(*lengths, 1)

    def outruns_the_residuals(primal, dual):
        theta = max(
            (1 - primal) * now.primal_residual / now.start.primal_residual,
            (1 - dual) * now.dual_residual / now.start.dual_residual,
        )
        return theta * theta * now.start.gap > 3 * move.gap_after(primal, dual)

    while not all(feasible) and max(lengths) > 1e-6 and outruns_the_residuals(*lengths):
        lengths = [min(each, 0.95 * max(lengths)) for each in lengths]
    return move, *lengths


def measure(path: str, whose: str) -> None:
    """Print the iterations, and the least time of several runs."""
    problem = flows.read_sdpa(path)
    large = [np.full(-size, 100.0) if size < 0 else 100 * np.eye(size) for size in problem.blocks]
    start = large, np.zeros(problem.m), large
    options = {"rule": users_sdpa} if whose == "user" else {"like": "sdpa"}
    times = []
    for _ in range(ROUNDS):
        began = time.perf_counter()
        run = flows.iterate("hkm", start, problem=problem, **options)
        times.append(time.perf_counter() - began)
    print(run.iterations, min(times))


def measured(path: Path, whose: str, tree: Path) -> tuple[int, float]:
    command = [sys.executable, __file__, str(path), whose]
    environment = os.environ | {"PYTHONPATH": str(tree)}
    iterations, seconds = subprocess.check_output(command, env=environment, text=True).split()
    return int(iterations), float(seconds)


def main() -> None:
    if "SDPLIB_DIR" not in os.environ:
        sys.exit("set SDPLIB_DIR to a folder of SDPLIB's .dat-s files")
    root = Path(__file__).resolve().parents[1]
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "flows"], cwd=root)
        subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
        print(f"| Problem | Iterations | Built in at {RELEASE} | A user's copy | Ratio |")
        for name in ("truss1", "theta1"):
            path = Path(os.environ["SDPLIB_DIR"], f"{name}.dat-s")
            count, before = measured(path, "built-in", Path(folder))
            own_count, own = measured(path, "user", root)
            print(
                f"| {name} | {count} and {own_count} | {1e3 * before:.1f} ms | {1e3 * own:.1f} ms "
                f"| {own / before:.2f} |"
            )


if __name__ == "__main__":
    measure(*sys.argv[1:]) if sys.argv[1:] else main()
