"""An HKM iteration at 120 digits beside one of SDPA-GMP at 400 bits, on one core.

It reads the folder that SDPLIB_DIR names, and needs Linux.
"""

import os
import time
import warnings
from pathlib import Path
from statistics import median

import sdpap

import flows

ITERATIONS = {"truss4": 12, "hinf9": 12, "control1": 12, "theta1": 5, "mcp100": 5}


def peer(path: Path, count: int) -> float:
    """Milliseconds an iteration, without the set-up that a run of one iteration also has."""
    data, seconds = sdpap.importsdpa(str(path)), []
    for limit in (1, count + 1):
        options = {"mpfPrecision": 400, "maxIteration": limit, "numThreads": 1, "print": "no"}
        began = time.perf_counter()
        *_, info = sdpap.sdpacall.solve_sdpa(
            *data[:4], sdpap.param(options | {"epsilonStar": 1e-30})
        )
        seconds.append(time.perf_counter() - began)
        assert info["iteration"] == limit
    return 1e3 * (seconds[1] - seconds[0]) / count


def ours(problem: flows.Problem, count: int, like: str | None) -> float:
    """The same, with the jam rule and the history that each of our iterations includes."""
    ticks: list[float] = []
    flows.iterate(
        "hkm",
        problem=problem,
        like=like,
        digits=120,
        max_iterations=count + 1,
        progress=lambda _: ticks.append(time.perf_counter()),
    )
    return 1e3 * (ticks[-1] - ticks[0]) / (len(ticks) - 1)


if __name__ == "__main__":
    if "SDPLIB_DIR" not in os.environ:
        raise SystemExit("this needs SDPLIB's folder in SDPLIB_DIR")
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    warnings.simplefilter("ignore")
    print("| Problem | SDPA-GMP ms | Long step ms | Ratio | Like SDPA ms | Ratio |")
    print("| --- " * 6 + "|")
    for name, count in ITERATIONS.items():
        path = Path(os.environ["SDPLIB_DIR"], f"{name}.dat-s")
        problem = flows.read_sdpa(path)
        rounds = [
            (peer(path, count), ours(problem, count, None), ours(problem, count, "sdpa"))
            for _ in range(9 if count > 5 else 3)
        ]
        theirs, *mine = (median(column) for column in zip(*rounds, strict=True))
        cells = " | ".join(f"{each:.3g} | {each / theirs:.2f}" for each in mine)
        print(f"| {name} | {theirs:.3g} | {cells} |", flush=True)
