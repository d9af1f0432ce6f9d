"""`read_log` on fresh logs of the real SDPB: true against reported causes, and its advice tried.

It also measures how long the jam of docs/hot-starts.md lasts. It needs Debian's `sdpb`.
"""

import collections
import contextlib
import math
import re
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import analysis
from flows import InputError

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import real_sdpb
import sdpb_trials
from sdpb_trials import LONG, is_optimal

SEEDS = range(2000, 2480)
CAUSES = ("method", "rounding", "problem", "none", "undecided")
THRESHOLDS = ("dualityGapThreshold", "primalErrorThreshold", "dualErrorThreshold")


def read(log):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sdpb.log").write_text(log)
        return analysis.read_log(Path(folder, "sdpb.log"))


def stalled(log):
    return int((real_sdpb.steps_and_beta(log)[:, :2].max(axis=1) < 1e-15).sum())


def advice_tried(trial, found):
    """Do what the reason says, with its own numbers, and yield whether each piece worked."""
    reason, bits = found.reason, trial.options["precision"]

    def cures(**changes):
        return is_optimal(trial.log(maxIterations=LONG, **changes))

    def avoids_the_jam(**changes):
        """Say whether it ends well without a stall, given bits enough for its thresholds."""
        log = trial.log(maxIterations=LONG, precision=max(bits, 1024), **changes)
        return is_optimal(log) and stalled(log) < 10

    if found.cause == "method" and "--infeasibleCenteringParameter=0" in reason:
        yield "a jam: no centring", avoids_the_jam(infeasibleCenteringParameter=0)
        yield "a jam: a cold start", avoids_the_jam(checkpoint=None)
    if waiting := re.search(r"or ([\d,]+) in all", reason):
        log = trial.log(maxIterations=LONG)
        ratio = stalled(log) / int(waiting[1].replace(",", ""))
        yield "a jam: it is optimal within 1,500 iterations", is_optimal(log)
        yield "a jam: it lasts the time given, within a third", 2 / 3 < ratio < 4 / 3
        yield "a jam: it lasts from a third to five times that", 1 / 3 < ratio < 5
        longer = trial.log(maxIterations=2 * LONG, precision=bits + 256)
        yield "a jam: 256 more bits make it longer", stalled(longer) > stalled(log)
    if more := re.search(r"raise --precision to (\d+)", reason):
        yield "rounding: the bits given", cures(precision=more[1], checkpoint=None)
    if looser := re.search(r"errors to (1e-\d+)", reason):
        log = trial.log(**dict.fromkeys(THRESHOLDS, looser[1]))
        yield "rounding: the thresholds given", is_optimal(log)
    if found.cause == "problem":
        yield "problem: four times the bits do not help", not cures(precision=4 * bits)
    if "Try a cold start" in reason:
        yield "μ runs away: a cold start", cures(checkpoint=None)


def one(seed):
    trial = sdpb_trials.trial(seed)
    log = trial.log()
    found = read(log)
    return seed, trial.true_causes(log), found.cause, list(advice_tried(trial, found))


def print_causes(results):
    counts = collections.Counter((" and ".join(sorted(true)), said) for _, true, said, _ in results)
    print(f"| True | {' | '.join(CAUSES)} |\n{'| --- ' * 6}|")
    for true in sorted({true for true, _ in counts}):
        cells = " | ".join(str(counts[true, said]) for said in CAUSES)
        print(f"| {true or 'stopped early'} | {cells} |")
    print("Wrong:", [seed for seed, true, said, _ in results if said not in {*true, "undecided"}])


def print_advice(results):
    tried = collections.defaultdict(list)
    for seed, _, _, pieces in results:
        for name, worked in pieces:
            tried[name].append((seed, worked))
    print("| Advice | Held | Failed at the seeds |\n| --- | --- | --- |")
    for name, cases in sorted(tried.items()):
        failed = [seed for seed, worked in cases if not worked]
        print(f"| {name} | {len(cases) - len(failed)} of {len(cases)} | {failed} |")


def iterations_of_the_example(bits, fraction=0.7):
    """Count them to the optimum. Another γ takes over after ten, once the run is in the jam."""
    A, b = np.array([[2, 0, -1, 0], [0, 2, 1, 1]]), [3, 10]
    with tempfile.TemporaryDirectory() as folder:

        def solve(c, *options):
            return real_sdpb.solve(A, b, c, Path(folder), f"--precision={bits}", *options)

        solve([3, 2, 1, 1])
        if fraction != 0.7:
            solve([3, 3, 3, 1], "--maxIterations=10")
        log = solve([3, 3, 3, 1], "--maxIterations=9999", f"--stepLengthReduction={fraction}")
    return len(real_sdpb.steps_and_beta(log)) if is_optimal(log) else None


def print_waiting():
    print({bits: iterations_of_the_example(bits) for bits in (256, 400, 768, 1024, 2048)})
    for fraction in (0.3, 0.5, 0.7, 0.9):
        bits = (512, 1024, 1536, 2048)
        counts = [iterations_of_the_example(each, fraction) for each in bits]
        measured = statistics.linear_regression(bits, counts).slope
        predicted = math.log(2) / -math.log(1 - fraction)
        print(f"γ = {fraction}: {measured:.2f} iterations a bit, against {predicted:.2f}")


def print_growth():
    """Time files of repeated pieces at two sizes. A ratio of 1 is time in proportion to size."""
    generator = np.random.default_rng(0)
    worst, slowest = 0, 0

    def seconds(text):
        began = time.process_time()
        with contextlib.suppress(InputError):
            read(text)
        return time.process_time() - began

    lines = [line + "\n" for line in sdpb_trials.trial(1).log().splitlines()]
    pieces = [*sdpb_trials.PIECES, *lines[25:45]]
    for _ in range(300):
        unit = "".join(generator.choice(pieces, generator.integers(1, 6)))
        unit = (unit * generator.choice([1, 24, 100]))[:999] + generator.choice(["", "\n"])
        small, large = (seconds(unit * (size // len(unit))) for size in (50_000, 400_000))
        worst = max(worst, large / (8 * max(small, 0.01)))
        slowest = max(slowest, large / 0.4)
    print(f"Eight times the file: at most {worst:.1f} times in proportion; {slowest:.1f} s a MB")


if __name__ == "__main__":
    print_growth()
    print_waiting()
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(one, SEEDS))
    print_causes(results)
    print_advice(results)
