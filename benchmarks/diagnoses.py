"""`diagnose` on each problem in SDPLIB_DIR that CSDP finishes in five seconds, against CSDP."""

import os
import subprocess
import time
from pathlib import Path

import analysis

CSDP_LIMIT = 5


def timed(job, *arguments, **options):
    began = time.perf_counter()
    result = job(*arguments, **options)
    return time.perf_counter() - began, result


if __name__ == "__main__":
    print(
        "| Problem | X side | Value | Interiors | Exact | Cause | CSDP s | Ours s | Of the target |"
    )
    print("| --- " * 9 + "|")
    for path in sorted(Path(os.environ["SDPLIB_DIR"]).glob("*.dat-s")):
        try:
            peer, _ = timed(subprocess.run, ["csdp", path], capture_output=True, timeout=CSDP_LIMIT)
        except subprocess.TimeoutExpired:
            continue
        ours, found = timed(analysis.diagnose, path, solvers=())
        status, value, _, exact = found.primal
        sides = {"X": found.primal, "Z": found.dual}
        interiors = " ".join(name for name, side in sides.items() if side.interior)
        cells = [
            path.name.removesuffix(".dat-s"),
            status,
            "" if value is None else f"{value:.8g}",
            interiors,
            "yes" if exact else "no",
            found.cause,
            f"{peer:.2f}",
            f"{ours:.1f}",
            f"{ours / (5 * peer + 3):.2f}" if interiors == "X Z" else "",
        ]
        print(f"| {' | '.join(cells)} |", flush=True)
