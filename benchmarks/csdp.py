"""The HKM direction and flow beside CSDP, on files in the folder that SDPLIB_DIR names."""

import os
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import flows
from flows._directions.direction import kind_of
from flows._numbers.floats import LAPACK
from flows._numbers.libraries import blas_threads
from flows._sdp.points import triple
from flows._sdp.problem import data_of
from flows._sdp.steps.factored import FactoredPoint
from flows._sdp.steps.newton import Target


def best_of(count: int, work: Callable[[], object]) -> float:
    times = []
    for _ in range(count):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def time_csdp(path: Path) -> tuple[float, float]:
    """Seconds for a solve, and for an iteration without the start-up that a run of one also has."""
    with tempfile.TemporaryDirectory() as folder:

        def solve() -> int:
            log = subprocess.run(["csdp", path], cwd=folder, capture_output=True, text=True).stdout
            return int(re.findall(r"Iter:\s*(\d+)", log)[-1])

        whole, iterations = best_of(9, solve), solve()
        Path(folder, "param.csdp").write_text("maxiter=1\n")
        return whole, (whole - best_of(9, solve)) / (iterations - solve())


def compare(path: Path) -> None:
    solve, iteration = time_csdp(path)
    problem = flows.read_sdpa(path)
    run = flows.integrate(flows.hkm, problem=problem)
    flow = best_of(3, lambda: flows.integrate(flows.hkm, problem=flows.read_sdpa(path)))

    def time_direction(point: flows.Point) -> float:
        return best_of(
            9,
            lambda: kind_of(flows.hkm).search(
                FactoredPoint(data_of(problem), triple(point), LAPACK), Target()
            ),
        )

    with blas_threads(problem.blocks):
        direction = np.mean([time_direction(point) for point in run.points])
    print(
        f"| {problem.name} | {1e3 * direction:.2f} | {1e3 * iteration:.2f} | "
        f"{direction / iteration:.2f} | {flow:.2f} | {solve:.3f} | {flow / solve:.1f} | "
        f"{run.stats['evaluations']} | {run.outcome} |"
    )


if __name__ == "__main__":
    if "SDPLIB_DIR" not in os.environ or not shutil.which("csdp"):
        raise SystemExit("this needs csdp (Debian: coinor-csdp), and SDPLIB's folder in SDPLIB_DIR")
    print(
        "| Problem | Direction ms | CSDP iteration ms | Ratio | Flow s | CSDP solve s | Ratio | "
        "Directions | Outcome |"
    )
    print("| --- " * 9 + "|")
    for name in ("theta1", "mcp100"):
        compare(Path(os.environ["SDPLIB_DIR"], f"{name}.dat-s").resolve())
