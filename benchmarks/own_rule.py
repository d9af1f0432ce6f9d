"""What a user's copy of SDPA's rule costs, beside the built-in rule."""

import os
import sys
import time
from pathlib import Path

import numpy as np

import flows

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


def measured(problem, rule):
    """Return the iterations, and the least time of several runs."""
    large = [np.full(-size, 100.0) if size < 0 else 100 * np.eye(size) for size in problem.blocks]
    start = large, np.zeros(problem.m), large
    times = []
    for _ in range(ROUNDS):
        began = time.perf_counter()
        run = flows.iterate("hkm", start, problem=problem, rule=rule)
        times.append(time.perf_counter() - began)
    return run.iterations, min(times)


if __name__ == "__main__":
    if "SDPLIB_DIR" not in os.environ:
        sys.exit("set SDPLIB_DIR to a folder of SDPLIB's .dat-s files")
    print("| Problem | Iterations | Built in, ms | A user's copy, ms | Ratio |")
    for name in ("truss1", "theta1"):
        problem = flows.read_sdpa(Path(os.environ["SDPLIB_DIR"], f"{name}.dat-s"))
        (count, ours), (own_count, own) = (measured(problem, rule) for rule in ("sdpa", users_sdpa))
        cells = f"{count} and {own_count} | {1e3 * ours:.1f} | {1e3 * own:.1f} | {own / ours:.2f}"
        print(f"| {name} | {cells} |")
