"""The cost of one command, beside that of importing scipy.integrate."""

import subprocess
import sys
import time
from pathlib import Path
from statistics import median

SDPFLOWS = str(Path(sys.executable).with_name("sdpflows"))
COMMANDS = {
    "import scipy.integrate": [sys.executable, "-c", "import scipy.integrate"],
    "sdpflows flow nt": [SDPFLOWS, "flow", "nt", "--start", "0.25,4.04,-0.5"],
    "sdpflows steps nt": [SDPFLOWS, "steps", "nt", "--start", "0.25,4.04,-0.5"],
}


def seconds(command: list[str]) -> float:
    began = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - began


if __name__ == "__main__":
    rounds = [[seconds(command) for command in COMMANDS.values()] for _ in range(15)]
    medians = [median(column) for column in zip(*rounds, strict=True)]
    for name, value in zip(COMMANDS, medians, strict=True):
        print(f"{name:24} {1e3 * value:4.0f} ms  ratio {value / medians[0]:.2f}")
