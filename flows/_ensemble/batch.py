"""Running one loop over many independent lanes, without waiting for the slowest.

A lane is a tuple of numbers whose first is its status. Lanes advance for a few rounds at a time;
finished ones are then dropped, and the rest packed together again.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from flows._core.errors import warn
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Array, Number, Truth
from flows._numbers.floats import NUMPY
from flows._numbers.libraries import jax, jnp
from flows._numbers.tracing.tracers import Tracers, keyed_cache

RUNNING = -1.0
HARD = -2.0
"""The status of a lane that needs more care. Verdicts are `ends.CODES`."""
STIFF = -3.0
"""The status of a lane that has used up its steps."""
WIDTH = 8192
"""A batch has so many lanes, which spread the cost of a call and still stay in the cache."""
STATUS, LIMIT, GAP, DURATION = 0, slice(1, 4), 4, 5
"""Rows of what `BatchLoop.end` returns."""

Lane = tuple[Number, ...]


class BatchLoop(NamedTuple):
    """A loop in some arithmetic. Each function takes a tuple and the settings."""

    begin: Callable[..., Lane]
    """The function that makes a lane from (x, y, u)."""
    advance: Callable[..., Lane]
    end: Callable[..., Lane]
    """The function that gives a lane's (status, x, y, u, gap, duration), and for a flow whether its
    error may have grown."""
    rounds: Callable[[int], int]
    """How many rounds compiled lanes take in their first pass, their second, and so on."""
    plain: bool
    """Whether NumPy can run `begin` and `end`."""
    fused: bool
    """Whether `advance` is plain arithmetic as well."""


class Batch:
    """Lanes on NumPy's arrays, which need no wait for a compiler."""

    def __init__(self, make: Callable[[Arithmetic], BatchLoop]) -> None:
        self.program = make(NUMPY)

    def apply(self, part: Callable[..., Lane], rows: Array, settings: object) -> Array:
        with np.errstate(all="ignore"):
            parts = part(tuple(rows), settings)
        result = np.empty((len(parts), rows.shape[1]))
        for row, values in zip(result, parts, strict=True):
            row[:] = values
        return result

    def advance(self, lanes: Array, passes: int, settings: object) -> Array:
        return self.apply(self.program.advance, lanes, settings)

    def __call__(self, starts: Array, settings: object) -> Array:
        """Return the rows of `end`, with a column for each of at most `WIDTH` starts."""
        lanes = self.apply(self.program.begin, starts.T.copy(), settings)
        finished = np.empty_like(lanes)
        alive = np.arange(len(starts))  # the start of each lane that is still running
        passes = 0
        while len(alive):
            passes += 1
            lanes = self.advance(lanes, passes, settings)
            running = lanes[STATUS] == RUNNING
            if not running.all():
                done, going = np.flatnonzero(~running), np.flatnonzero(running)
                finished[:, alive[done]] = lanes.take(done, axis=1)
                alive = alive[going]
                lanes = lanes.take(going, axis=1)
        return self.apply(self.program.end, finished, settings)


# Lanes compiled by JAX.
#
# They advance in tiles that fit the cache. All shapes are fixed, so one compilation serves any
# number of starts.

TILE = 128
"""The thirteen stages of so many lanes fit the first-level cache together."""
_SMALL_SQUARE = 4e-4
"""Below this v², 1 − e^(−2v) cancels, and four terms of the series of tanh are exact instead."""
_WIDE_VECTORS = {"xla_cpu_prefer_vector_width": 512}
"""Some versions of XLA then miscompile arctan. So it is only for code that NumPy can check."""
_COMPARED = 16
_MOST_APART = 4
"""Compiled code may differ from NumPy in so many lanes, as close calls do; a fault spoils most."""
_ALIKE_RTOL, _ALIKE_ATOL = 1e-3, 1e-6


class _Tiles(Tracers):
    def __init__(self) -> None:
        super().__init__()
        self.tanh = _tanh


def _tanh(v: Number) -> Number:
    """Compute tanh from the exponential that the slacks 1 ∓ u need, so that it is shared."""
    upper = v >= 0
    square = v * v
    ratio = jnp.exp(jnp.where(upper, -2 * v, 2 * v))
    size = (1 - ratio) * (2 / (1 + ratio)) / 2
    series = v * (1 - square * (1 / 3 - square * (2 / 15 - square * (17 / 315))))
    return jnp.where(square < _SMALL_SQUARE, series, jnp.where(upper, size, -size))


class _UsersTiles(Tracers):
    """The arithmetic of tiles for a user's field, which is unrolled over the stages of a step."""

    def unless(
        self, condition: Truth, values: Sequence[Number], other: Callable[[], Sequence[Number]]
    ) -> Sequence[Number]:
        return values  # a lane that needs `other` runs out of steps, and is left to NumPy

    def once(self, value: Number, count: Number) -> Number:
        # XLA repeats sums and products, eightfold here, but not a division: so divide by 1.
        return value / jnp.minimum(count + 1, 1)


def _as_one_native_call(result: Number) -> Number:
    """Have XLA compute a result in one call: hundreds of tiny kernels would cost twice as much."""
    try:
        from jax.experimental.xla_metadata import set_xla_metadata
    except ImportError:  # it is experimental, and only a matter of speed
        return result
    return set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")


def _agree(compiled: Array, plain: Array) -> bool:
    """Say whether two results agree. A lane without a verdict is run again, and so does no harm."""
    decided = (compiled[STATUS] >= 0) & (plain[STATUS] >= 0)
    alike = np.isclose(compiled, plain, _ALIKE_RTOL, _ALIKE_ATOL)[: GAP + 1].all(axis=0)
    return bool((decided & ~alike).sum() <= _MOST_APART)


class CompiledBatch(Batch):
    def __init__(self, make: Callable[[Arithmetic], BatchLoop], of_a_tape: bool) -> None:
        program = self.program = make(_UsersTiles() if of_a_tape else _Tiles())

        @jax.jit
        def run_tile(block: Array, rounds: Number, settings: object) -> Number:
            def goes_on(carry: tuple[Number, Lane]) -> Number:
                done, lane = carry
                return (done < rounds) & jnp.any(lane[STATUS] == RUNNING)

            def one_round(carry: tuple[Number, Lane]) -> tuple[Number, Lane]:
                done, lane = carry
                return done + 1, program.advance(lane, settings)

            _, lane = jax.lax.while_loop(goes_on, one_round, (0, tuple(block)))
            return jnp.stack(lane)

        def run(lanes: Number, count: Number, rounds: Number, settings: object) -> Number:
            def one_tile(index: Number, lanes: Number) -> Number:
                block = jax.lax.dynamic_slice_in_dim(lanes, index * TILE, TILE, axis=1)
                block = run_tile(block, rounds, settings)
                if program.fused:
                    block = _as_one_native_call(block)
                return jax.lax.dynamic_update_slice_in_dim(lanes, block, index * TILE, axis=1)

            return jax.lax.fori_loop(0, (count + TILE - 1) // TILE, one_tile, lanes)

        def apply(part: Callable[..., Lane], rows: Array, settings: object) -> Number:
            return jnp.stack(jnp.broadcast_arrays(*part(tuple(rows), settings)))

        self._on_numpy = Batch(make) if program.plain else None
        self._is_sound: bool | None = None
        options = _WIDE_VECTORS if self._on_numpy and program.fused else {}
        self._run = jax.jit(run, compiler_options=options)
        self._apply = jax.jit(apply, static_argnums=0)
        if self._on_numpy:
            self.program = self._on_numpy.program  # the first and last steps do not repay compiling

    def __call__(self, starts: Array, settings: object) -> Array:
        """Run a batch. The first time, NumPy repeats some lanes, and takes over if they differ."""
        if self._on_numpy is None or not self.program.fused:
            return super().__call__(starts, settings)
        if self._is_sound is None:
            some = starts[np.linspace(0, len(starts) - 1, _COMPARED).astype(int)]
            self._is_sound = _agree(
                super().__call__(some, settings), self._on_numpy(some, settings)
            )
        if self._is_sound:
            return super().__call__(starts, settings)
        warn(
            "JAX's compiled code differs from NumPy's here, so NumPy runs these starts, some ten "
            "times slower. Another version of JAX may mend that"
        )
        return self._on_numpy(starts, settings)

    def apply(self, part: Callable[..., Lane], rows: Array, settings: object) -> Array:
        if self.program.plain:
            return super().apply(part, rows, settings)
        padded = np.pad(rows, ((0, 0), (0, WIDTH - rows.shape[1])), "edge")
        with jax.enable_x64(True):
            return np.array(self._apply(part, padded, settings))[:, : rows.shape[1]]

    def advance(self, lanes: Array, passes: int, settings: object) -> Array:
        count = lanes.shape[1]
        padded = np.empty((len(lanes), WIDTH))
        padded[:, :count] = lanes
        # The last tile is filled up with finished copies of a real lane.
        padded[:, count : count + TILE] = lanes[:, :1]
        padded[STATUS, count : count + TILE] = HARD
        rounds = self.program.rounds(passes)
        with jax.enable_x64(True):
            return np.asarray(self._run(padded, count, rounds, settings))[:, :count]


compiled_batch = keyed_cache(CompiledBatch)
