"""Running a compiled loop over many independent lanes, without waiting for the slowest.

A lane is a tuple of numbers whose first is its status. Lanes advance in tiles that fit the cache,
for a few rounds at a time; finished lanes are then dropped and the rest packed together again. All
shapes are fixed, so one compilation serves any number of starts.
"""

from collections.abc import Callable

import numpy as np

from flows._numbers.arrays import Array, Number
from flows._numbers.libraries import jax, jnp

RUNNING = -1.0
HARD = -2.0
"""The status of a lane that needs the single-run path. Verdicts are `ends.CODES`."""
STIFF = -3.0
"""The status of a lane that has used up its steps."""

TILE, WIDTH = 64, 8192
_OPTIONS = {"xla_cpu_prefer_vector_width": 512}

Lane = tuple[Number, ...]


class Pool:
    """`begin(x, y, u, settings)` makes a lane, `advance(lane, settings)` takes it one round further
    and `end(lane, settings)` gives (status, x, y, u, gap, duration).

    `fused` is for loops of plain arithmetic: a user's field may hold anything.
    """

    def __init__(
        self,
        begin: Callable[..., Lane],
        advance: Callable[..., Lane],
        end: Callable[..., Lane],
        *,
        rounds: int,
        fused: bool,
    ) -> None:
        from jax.experimental.xla_metadata import set_xla_metadata

        self.rounds = rounds

        @jax.jit
        def run_tile(block: Array, rounds: Number, settings: object) -> Number:
            def goes_on(carry: tuple[Number, Lane]) -> Number:
                return (carry[0] < rounds) & jnp.any(carry[1][0] == RUNNING)

            def one_round(carry: tuple[Number, Lane]) -> tuple[Number, Lane]:
                return carry[0] + 1, advance(carry[1], settings)

            return jnp.stack(jax.lax.while_loop(goes_on, one_round, (0, tuple(block)))[1])

        def run(lanes: Number, count: Number, rounds: Number, settings: object) -> Number:
            def one_tile(index: Number, lanes: Number) -> Number:
                block = jax.lax.dynamic_slice_in_dim(lanes, index * TILE, TILE, axis=1)
                block = run_tile(block, rounds, settings)
                if fused:
                    # Asks XLA for one native function. Otherwise it hands hundreds of tiny kernels
                    # a round to its thread pool, which takes two to three times as long.
                    block = set_xla_metadata(block, xla_cpu_small_call="true", inlineable="false")
                return jax.lax.dynamic_update_slice_in_dim(lanes, block, index * TILE, axis=1)

            return jax.lax.fori_loop(0, (count + TILE - 1) // TILE, one_tile, lanes)

        def rows(parts: Lane) -> Number:
            return jnp.stack(jnp.broadcast_arrays(*parts))

        self._begin = jax.jit(
            lambda starts, settings: rows(begin(*starts, settings)), compiler_options=_OPTIONS
        )
        self._run = jax.jit(run, compiler_options=_OPTIONS)
        self._end = jax.jit(
            lambda lanes, settings: rows(end(tuple(lanes), settings)), compiler_options=_OPTIONS
        )

    def __call__(self, starts: Array, settings: object) -> Array:
        """The six rows of `end`, with a column for each of at most `WIDTH` starts."""
        with jax.enable_x64(True):
            return self._finish(starts, settings)

    def _finish(self, starts: Array, settings: object) -> Array:
        count = len(starts)
        lanes = np.array(
            self._begin(np.pad(starts.T, ((0, 0), (0, WIDTH - count)), "edge"), settings)
        )
        finished, alive, passes = lanes.copy(), np.arange(count), 0
        while len(alive):
            lanes[0, len(alive) :] = HARD  # the padding of the last tile
            passes += 1
            rounds = self.rounds * (1 + passes // 4)
            moved = np.asarray(self._run(lanes, len(alive), rounds, settings))
            running = moved[0, : len(alive)] == RUNNING
            done, going = np.flatnonzero(~running), np.flatnonzero(running)
            finished[:, alive[done]] = moved.take(done, axis=1)
            alive = alive[going]
            lanes[:, : len(alive)] = moved.take(going, axis=1)
        return np.array(self._end(finished, settings))[:, :count]
