"""Ensembles beside their peers, on the standard sample. Each runs in a process of its own.

It needs Linux.
"""

import importlib.util
import multiprocessing
import os
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import peers

import flows
from flows import example

MILLION = 1_000_000
FLOW_PEERS = [  # label, runner, starts, whether to pin it to one core
    ("integrate_many", "sdpflows", MILLION, False),
    ("integrate_many, one core", "sdpflows", MILLION // 4, True),
    ("heyoka, batch", "heyoka_batch", 64_000, True),
    ("heyoka, scalar", "heyoka_scalar", 64_000, True),
    ("Diffrax Tsit5, one vmap", "diffrax_vmap", 4_000, False),
    ("solve_ivp DOP853, loop", "solve_ivp", 200, True),
]


class Measured(NamedTuple):
    microseconds: float
    compile_seconds: float
    megabytes: float
    cores: float
    jammed: np.ndarray
    times: np.ndarray


def _measure(runner: str, name: str, count: int, pinned: bool) -> Measured:
    if pinned:
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    starts, rounds = example.sample_starts(count), []
    began = time.perf_counter()
    run = getattr(peers, runner)(name)
    for _ in range(3):
        cpu = time.process_time()
        jammed, times = run(starts)
        rounds.append((time.perf_counter() - began, time.process_time() - cpu))
        began = time.perf_counter()
    wall, cpu = min(rounds[1:])
    # Linux's own mark: getrusage would report the parent's peak too.
    peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    return Measured(
        1e6 * wall / count, max(rounds[0][0] - wall, 0), peak, cpu / wall, jammed, times
    )


def measure(runner: str, name: str, count: int, pinned: bool = False) -> Measured:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_measure, runner, name, count, pinned).result()


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def costs(found: Measured, ours: Measured) -> list[str]:
    ratio = found.microseconds / ours.microseconds
    return [
        f"{len(found.times):,}",
        f"{found.microseconds:,.1f}",
        f"{ratio:,.1f}",
        f"{found.cores:.1f}",
        f"{found.compile_seconds:.1f}",
        f"{found.megabytes:.0f}",
    ]


def header(*last: str) -> None:
    names = [
        "Direction",
        "Peer",
        "Starts",
        "µs a start",
        "Ratio",
        "Cores",
        "Set-up s",
        "Peak MB",
        *last,
    ]
    print()
    row(*names)
    row(*["---"] * len(names))


def time_flows() -> None:
    header("Wrong", "Contact error")
    for name in ("aho", "hkm", "nt"):
        ours = None
        for label, runner, count, pinned in FLOW_PEERS:
            if runner.startswith("heyoka") and not importlib.util.find_spec("heyoka"):
                continue
            found = measure(runner, name, count, pinned)
            ours = ours or found
            exact = example.aho_contact_time(example.sample_starts(count))
            jams = np.isfinite(exact) & (name == "aho")
            wrong = (found.jammed != jams) | ~np.isfinite(found.times)
            error = f"{abs(found.times - exact)[jams & ~wrong].max():.0e}" if jams.any() else ""
            row(name, label, *costs(found, ours), wrong.sum(), error)


def time_against_heyoka() -> None:
    """Turn about on one core, since the machine's speed drifts by more than the difference."""
    print()
    for name in ("aho", "hkm", "nt") if importlib.util.find_spec("heyoka") else ():
        ratios = [
            measure("heyoka_batch", name, 64_000, True).microseconds
            / measure("sdpflows", name, MILLION // 4, True).microseconds
            for _ in range(3)
        ]
        print(f"{name}: heyoka's batch mode takes {np.median(ratios):.2f} times as long")


def time_maps() -> None:
    header("Undecided", "Verdicts that differ")
    for name in ("aho", "hkm", "nt"):
        ours, loop = measure("map_many", name, MILLION), measure("map_loop", name, 2000, True)
        for label, found in (("iterate_many", ours), ("iterate, loop", loop)):
            differ = np.sum(found.jammed[:2000] != ours.jammed[:2000]) if found is loop else ""
            row(name, label, *costs(found, ours), np.isnan(found.times).sum(), differ)


def time_own_directions() -> None:
    """A user's copy of HKM, as a scaling and as a field, beside the built-in one."""
    header()
    for runner, count in (("sdpflows", MILLION // 4), ("map_many", MILLION // 10)):
        ours = measure(runner, "hkm", count)
        for name in ("hkm", *peers.OWN):
            found = ours if name == "hkm" else measure(runner, name, count)
            row(name, "flow" if runner == "sdpflows" else "map", *costs(found, ours))


def check_scale() -> None:
    """Ten small calls against one large one, turn about, so that the machine's moods cancel."""
    print()
    starts = example.sample_starts(2 * MILLION)
    for many in (flows.integrate_many, flows.iterate_many):

        def seconds(parts: int, many: Callable[..., object] = many) -> float:
            began = time.perf_counter()
            for part in np.split(starts, parts):
                many("aho", part)
            return (time.perf_counter() - began) / parts

        many("aho", starts[:100_000])
        ratio = np.median([seconds(1) / seconds(10) for _ in range(5)])
        print(f"{many.__name__}: ten times the starts takes {ratio:.1f} times as long")
    for fraction in (0.5, 0.9, 0.99, 0.9999):
        print(
            f"NT map, λ = {fraction}:",
            flows.iterate_many("nt", example.sample_starts(MILLION), step_fraction=fraction),
        )


if __name__ == "__main__":
    time_flows()
    time_against_heyoka()
    time_maps()
    time_own_directions()
    check_scale()
