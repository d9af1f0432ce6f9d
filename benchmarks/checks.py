"""The cost of comparing a user's trace with the function: ensembles with and without it."""

import time
from statistics import median
from unittest import mock

import jax.numpy as jnp
import peers

import flows
from flows._directions.traced import TracedDirection

DIRECTIONS = peers.OWN | {
    "hkm in jax.numpy": lambda x, y, u: jnp.array(peers.printed_field("hkm", x, y, u, jnp.sqrt))
}


def seconds(many, direction, count):
    starts = flows.example.sample_starts(count)
    began = time.perf_counter()
    many(direction, starts, gap_tol=peers.GAP_TOL)
    return time.perf_counter() - began


def ratio(*job):
    with mock.patch.object(TracedDirection, "confirm"):
        unchecked = seconds(*job)
    return seconds(*job) / unchecked


if __name__ == "__main__":
    print("| Direction | 100 flows | 100,000 flows | 100 maps | 100,000 maps |")
    print("| --- " * 5 + "|")
    for name, direction in DIRECTIONS.items():
        cells = []
        for many in (flows.integrate_many, flows.iterate_many):
            for count in (100, 100_000):
                seconds(many, direction, count)  # compiles
                cells.append(f"{median(ratio(many, direction, count) for _ in range(3)):.2f}")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
