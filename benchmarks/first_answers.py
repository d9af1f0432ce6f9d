"""The wait for a first answer: whole processes with an empty cache, beside importing SciPy."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

SDPFLOWS = str(Path(sys.executable).with_name("sdpflows"))
MINE = """
import flows
between = flows.Direction.from_scaling(lambda X, Z: flows.matrix_power(Z, 0.25), name="between")
"""


def python(code: str) -> list[str]:
    return [sys.executable, "-c", code]


def ensemble(direction: str, count: int) -> list[str]:
    return python(
        f"import flows; flows.integrate_many({direction}, flows.example.sample_starts({count}))"
    )


def command(words: str) -> list[str]:
    return [SDPFLOWS, *words.split()]


UNIT = python("import scipy.integrate")
JOBS = [  # label, command, rounds
    ('`integrate_many("aho", …)`, 10 starts', ensemble("'aho'", 10), 5),
    ("the same, 1,000 starts", ensemble("'aho'", 1000), 5),
    (
        "a user's linear field, 1,000 starts",
        ensemble("lambda x, y, u: (1 - x, 1 - y, 1 - u)", 1000),
        5,
    ),
    ("`basin aho`", command("basin aho"), 3),
    ("`basin mine.py:between --size 100`", command("basin mine.py:between --size 100"), 3),
    (
        "`basin nt --problem nt-jam --samples 1000 --step-fraction 0.9`",
        command("basin nt --problem nt-jam --samples 1000 --step-fraction 0.9"),
        1,
    ),
    (
        "`basin nt --problem nt-jam --side dual --step-fraction 0.9`",
        command("basin nt --problem nt-jam --side dual --step-fraction 0.9"),
        1,
    ),
]


def seconds(words: list[str]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "mine.py").write_text(MINE)
        fonts = os.environ.get("MPLCONFIGDIR", str(Path.home() / ".cache/matplotlib"))
        settings = os.environ | {"XDG_CACHE_HOME": folder, "MPLCONFIGDIR": fonts}
        began = time.perf_counter()
        subprocess.run(words, check=True, capture_output=True, cwd=folder, env=settings)
        return time.perf_counter() - began


if __name__ == "__main__":
    print("| Job | Seconds | Units |\n| --- | --- | --- |")
    for label, words, rounds in JOBS:
        pairs = [(seconds(words), seconds(UNIT)) for _ in range(rounds)]
        job, unit = map(median, zip(*pairs, strict=True))
        print(f"| {label} | {job:.2f} | {job / unit:.1f} |", flush=True)
