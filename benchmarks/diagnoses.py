"""`diagnose` against CSDP on problems, and against Clarabel on everyday CVXPY models.

The problems are those in SDPLIB_DIR that CSDP finishes in five seconds, and generated ones of the
same families. Last, some diagnoses are repeated beside a busy process, and on a short budget.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import families

import analysis

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import everyday_models

CSDP_LIMIT = 6  # a little over, so that noise does not change which problems are in the table
SHORT_BUDGET = 5


def timed(job, *arguments, **options):
    began = time.perf_counter()
    result = job(*arguments, **options)
    return time.perf_counter() - began, result


def diagnosed(problem, **options):
    return timed(analysis.diagnose, problem, solvers=(), **options)


def print_row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def print_head(*cells):
    print()
    print_row(*cells)
    print_row(*["---"] * len(cells))


def answer_of(found):
    status, value, _, exact = found.primal
    return status, "" if value is None else f"{value:.8g}", "yes" if exact else "no"


def print_models():
    print_head("Model", "Status", "Value", "Exact", "Clarabel s", "Ours s")
    for build in everyday_models.MODELS:
        ours, found = diagnosed(build()[0])
        peer, _ = timed(build()[0].solve, "CLARABEL")
        print_row(f"`{build.__name__}`", *answer_of(found), f"{peer:.2f}", f"{ours:.1f}")


def print_problems(paths):
    print_head("Problem", "X side", "Value", "Exact", "Interiors", "Cause", "CSDP s", "Ours s")
    shares = {}
    for path in paths:
        try:
            peer, _ = timed(subprocess.run, ["csdp", path], capture_output=True, timeout=CSDP_LIMIT)
        except subprocess.TimeoutExpired:
            continue
        ours, found = diagnosed(path)
        sides = {"X": found.primal, "Z": found.dual}
        interiors = " ".join(name for name, side in sides.items() if side.interior)
        if interiors == "X Z":
            shares[path.stem] = ours / (3 * peer + 2)
        times = f"{peer:.2f}", f"{ours:.1f}"
        print_row(path.stem, *answer_of(found), interiors, found.cause, *times)
    worst = max(shares, key=shares.get)
    print(
        f"\nWith both interiors, ours over 3·CSDP + 2 s is at most {shares[worst]:.2f} ({worst})."
    )


def print_under_strain(paths):
    print_head(
        "Problem", "Alone s", "Beside two busy processes s", f"With --budget {SHORT_BUDGET} s"
    )
    for path in paths:
        alone, _ = diagnosed(path)
        busy = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(2)]
        try:
            beside, _ = diagnosed(path)
        finally:
            for process in busy:
                process.kill()
        short, _ = diagnosed(path, budget=SHORT_BUDGET)
        print_row(path.stem, *(f"{seconds:.1f}" for seconds in (alone, beside, short)))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_models()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        families.write_all(folder)
        sdplib = sorted(Path(os.environ["SDPLIB_DIR"]).glob("*.dat-s"))
        print_problems([*sdplib, *sorted(folder.glob("*.dat-s"))])
        hardest = "like-mcp500-1", "like-qap9", "like-CompactDim2R10"
        print_under_strain([folder / f"{each}.dat-s" for each in hardest])
