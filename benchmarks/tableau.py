"""Maps on small problems: the tableau against single runs, in speed and in what they find.

With the argument `agreement` it compares the two on seeded cases, which takes ten minutes.
"""

import collections
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
from loky import get_reusable_executor

import analysis
import flows
from flows._ensemble import by_tableau

os.environ["PYTHONPATH"] = str(Path(__file__).parents[1] / "tests")  # for the workers too
sys.path.insert(0, os.environ["PYTHONPATH"])
import own_rules
import small_cases

NT_JAM = flows.example.nt_jam()
CASES = 100


def seconds(function, *arguments, **options):
    began = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - began


def per_start(direction, starts, few, **options):
    """Return the milliseconds a start among all of them, and among a few, which run singly."""
    flows.iterate_many(direction, starts[:100], **options)
    spread = starts[:: len(starts) // few]
    return [
        1e3 * seconds(flows.iterate_many, direction, each, **options) / len(each)
        for each in (starts, spread)
    ]


def row(label, fast, plain):
    print(f"| {label} | {fast:,.3g} | {plain:,.4g} | {plain / fast:,.1f} |", flush=True)


def on_nt_jam():
    places = np.random.default_rng(0).uniform((-1, -1), (0.5, 1), (200_000, 2))
    u1, u2 = places.T
    inside = (1 - u1) * (1 - u2) > 4 * u1**2  # so the starts are uniform over the dual region
    starts = [NT_JAM.point(np.eye(3), u) for u in places[inside][:100_000]]
    print("| Job on nt-jam | Tableau, ms a start | Single runs | Ratio |")
    print("| --- | --- | --- | --- |")
    for label, direction, count, rule in (
        ("NT's long step", "nt", 100_000, None),
        ("a user's copy of it", "nt", 500, own_rules.long_step),
        ("a user's Mehrotra with HKM, which converges", "hkm", 5000, own_rules.mehrotra),
        ("SDPA's rule with HKM", "hkm", 2000, "sdpa"),
        ("SDPB's rule with HKM", "hkm", 500, "sdpb"),
    ):
        times = per_start(direction, starts[:count], 20, problem=NT_JAM, rule=rule)
        row(f"{label}, {count:,} starts", *times)


def hunts():
    print("\n| Hunt of 400 cases | Tableau, s | Single runs | Ratio |\n| --- | --- | --- | --- |")
    for label, rule in (("`sdpb`", "sdpb"), ("a user's Mehrotra", own_rules.mehrotra)):
        fast = seconds(analysis.hunt, rule, samples=100)
        with mock.patch.object(by_tableau, "_FEWEST", np.inf):
            row(label, fast, seconds(analysis.hunt, rule, samples=100))


def growth():
    """A centred map converges in float64, where a single run is at its quickest."""
    print("\n| Problem | Tableau, ms a start | Single runs | Ratio |\n| --- | --- | --- | --- |")
    generator = np.random.default_rng(0)
    for n, is_linear in [(3, 0), (6, 0), (10, 0), (15, 0), (20, 0), (25, 0), (10, 1), (100, 1)]:
        m, drawn = n // (1 + is_linear), generator.normal(size=(n, n, n))
        A = (drawn * np.eye(n) if is_linear else drawn + drawn.mT)[:m]
        blocks = [-n if is_linear else n]
        problem = flows.Problem(np.eye(n), list(A), A.trace(0, 1, 2), blocks=blocks)
        starts = flows.sample_starts(problem, 100) * (40 if n < 15 else 5)
        with mock.patch.object(by_tableau, "_MOST_WORK", np.inf):
            times = per_start("nt", starts, 10, problem=problem, centering=0.3)
        row(f"{'linear' if is_linear else 'dense'}, n = {n}, m = {m}", *times)


def first_calls():
    script = (
        "import flows, time; p = flows.example.nt_jam(); s = flows.sample_starts(p, 100)\n"
        "t = time.time(); flows.iterate_many('nt', s, problem=p); print(f'{time.time() - t:.1f} s')"
    )
    with tempfile.TemporaryDirectory() as cache:
        for label in ("compiling", "from the cache"):
            print(f"The first call of a process, {label}: ", end="", flush=True)
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-c", script], env=environment, check=True)


def judged(family, seed):
    case = small_cases.case(family, seed)
    if (fast := case.by_tableau()) is None:
        return "fell back"
    for digits in (None, 300, 2000):  # a single run may itself be off, or out of digits
        if not (difference := small_cases.differs_in(fast, case.plain(digits=digits).summary())):
            return "agree with more digits" if digits else "agree"
    print(f"{family} {seed} differs in its {difference}: {fast}", file=sys.stderr)
    return "differ"


def agreement():
    columns = "agree", "agree with more digits", "fell back", "differ"
    print(f"| Family | {' | '.join(columns)} |\n{'| --- ' * 5}|")
    for family in small_cases.FAMILIES:
        seeds = range(3000, 3000 + CASES)
        counts = collections.Counter(get_reusable_executor().map(judged, [family] * CASES, seeds))
        print(f"| {family} | {' | '.join(str(counts[key]) for key in columns)} |", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("on_nt_jam", "hunts", "growth", "first_calls"):
        globals()[name]()
