"""`diagnose` against CSDP, on each problem that CSDP finishes in five seconds.

The problems are those in SDPLIB_DIR, and generated ones of SDPLIB's families.
"""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import families

import analysis

CSDP_LIMIT = 6  # a little over, so that noise does not change which problems are in the table


def timed(job, *arguments, **options):
    began = time.perf_counter()
    result = job(*arguments, **options)
    return time.perf_counter() - began, result


def print_rows(folder):
    for path in sorted(Path(folder).glob("*.dat-s")):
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


if __name__ == "__main__":
    print(
        "| Problem | X side | Value | Interiors | Exact | Cause | CSDP s | Ours s | Of the target |"
    )
    print("| --- " * 9 + "|")
    print_rows(os.environ["SDPLIB_DIR"])
    with tempfile.TemporaryDirectory() as generated:
        families.write_all(Path(generated))
        print_rows(generated)
