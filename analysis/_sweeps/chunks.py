"""A sweep as chunks, which are run and kept whole, and the folder of those that are finished."""

from __future__ import annotations

import contextlib
import itertools
import json
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from flows import Ends, InputError
from flows._core.records import Record
from flows._core.storage import (
    PathLike,
    check_path,
    load_arrays,
    read_bytes,
    replacing,
    stamped,
    to_json,
)
from flows._ensemble import ends
from flows._ensemble.ends import stored_arrays
from flows._example.starts import accepted
from flows._numbers.arrays import Integers, Points
from flows._problems.kind import StartLike

Arrays: TypeAlias = dict[str, Any]
"""Arrays of numbers and of text, by the names under which they are stored."""

NOT_A_START = -1
"""The verdict of a point of a slice that is outside the interior."""
MOST_REASONS = 20


class Series(NamedTuple):
    """The runs of one direction and one λ."""

    direction: int
    """The position of the direction among the sweep's directions."""
    run: Callable[[Sequence[StartLike] | Points], Ends]
    starts: Callable[[range], Sequence[StartLike] | Points]
    length: int


class Chunk(NamedTuple):
    series: Series
    part: range
    offset: int
    """Where its first run stands in the whole sweep."""

    def compute(self, rows: Integers | None = None) -> Arrays:
        """Return the ends of all its runs, or of those in `rows`."""
        starts = self.series.starts(self.part)
        if not isinstance(starts, np.ndarray):
            chosen = starts if rows is None else [starts[row] for row in rows]
            return stored_arrays(self.series.run(chosen), MOST_REASONS)
        points = starts if rows is None else starts[rows]
        inside = accepted(points)
        arrays = stored_arrays(self.series.run(points[inside]), MOST_REASONS)
        for name in arrays.keys() - {"reasons"}:
            values = arrays[name]
            blank = np.nan if values.dtype == float else NOT_A_START
            arrays[name] = np.full((len(points), *values.shape[1:]), blank, values.dtype)
            arrays[name][inside] = values
        return arrays


def split(all_series: Sequence[Series], sizes: Sequence[int]) -> list[Chunk]:
    """Split series into chunks, of as many starts as `sizes` has for each direction."""
    chunks = []
    offset = 0
    for series in all_series:
        size = sizes[series.direction]
        for first in range(0, series.length, size):
            part = range(first, min(first + size, series.length))
            chunks.append(Chunk(series, part, offset + first))
        offset += series.length
    return chunks


_LARGEST = 1 << 31
_NOT_SETTINGS = {"sdpflows", "chunks", "traces", "tableau", "own_names"}
_NOT_SETTINGS |= {"the definition of the direction"}  # of an earlier release
"""The keys of a manifest in which two sweeps may differ and still have the same results."""
_RELEASED_SIZES = (1 << 16, 1 << 13, 1 << 7)
"""The sizes that chunks on the example have had. Which one a direction gets depends on the release,
and on whether JAX can trace it."""
_MOST_TRIED = 10_000


class Checkpoint:
    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)
        self._manifest = self.folder / "sdpflows-checkpoint.json"
        self._unwritten: Record = {}

    def previous(self, settings: Record) -> Record | None:
        """Return the manifest of the chunks that are here, if any are.

        Other settings are refused.
        """
        if not any(self.folder.glob("chunk-*.npz")):
            return None
        found = self.manifest()
        wanted = json.loads(to_json(stamped("checkpoint", settings)))
        changes = [
            f"{key} was {found.get(key)}, not {wanted.get(key)}"
            for key in wanted | found
            if key not in _NOT_SETTINGS and found.get(key) != wanted.get(key)
        ]
        if changes:
            raise InputError(
                f"{self.folder} holds an unfinished sweep with other settings "
                f"({'; '.join(changes)}); "
                "finish that one, delete the folder, or write somewhere else"
            )
        return found

    def manifest(self) -> Record:
        try:
            return dict(json.loads(self._manifest.read_bytes()))
        except (OSError, ValueError, TypeError):
            raise self.refusal(f"{self._manifest.name} is missing or damaged") from None

    def refusal(self, cause: str) -> InputError:
        return InputError(
            f"cannot resume from {self.folder}: {cause}; delete the folder to start again"
        )

    def chunks_as_stored(
        self, all_series: Sequence[Series], sizes: Sequence[int], count: object
    ) -> list[Chunk]:
        """Return the division into `count` chunks that fits those stored, trying `sizes` first."""
        length = all_series[0].length
        choices = [
            dict.fromkeys(min(each, length) for each in (size, *_RELEASED_SIZES)) for size in sizes
        ]
        divisions = (
            split(all_series, tried)
            for tried in itertools.islice(itertools.product(*choices), _MOST_TRIED)
            if count == sum(math.ceil(each.length / tried[each.direction]) for each in all_series)
        )
        fitting = max(divisions, key=self._count_fitting, default=None)
        if fitting is None:
            raise self.refusal(f"{self._manifest.name} is damaged")
        return fitting

    def _count_fitting(self, chunks: Sequence[Chunk]) -> int:
        return sum(self.get(index, chunk) is not None for index, chunk in enumerate(chunks))

    def begin(self, manifest: Record) -> None:
        """Keep the manifest, which is written together with the first chunk."""
        self._unwritten = stamped("checkpoint", manifest)

    def _path(self, index: int) -> Path:
        return self.folder / f"chunk-{index:06}.npz"

    def get(self, index: int, chunk: Chunk) -> Arrays | None:
        """Return a chunk's results, or None if they are missing or damaged."""
        try:
            arrays = load_arrays(read_bytes(self._path(index), _LARGEST), _LARGEST)
        except InputError:
            return None
        names = arrays.keys() - {"cycle", *ends.OPTIONAL}
        if names ^ {"verdict", "gap", "limit", "reasons"} not in ({"time"}, {"iterations"}):
            return None
        lengths = {values.shape[:1] for name, values in arrays.items() if name != "reasons"}
        return arrays if lengths == {(len(chunk.part),)} else None

    def put(self, index: int, arrays: Arrays) -> None:
        if self._unwritten:
            self.folder.mkdir(parents=True, exist_ok=True)
            with replacing(self._manifest) as file:
                file.write(to_json(self._unwritten))
            self._unwritten = {}
        with replacing(self._path(index), "wb") as file:
            np.savez(file, allow_pickle=False, **arrays)

    def of_round(self, number: int) -> Path:
        """Return the folder for one round of a basin on a problem."""
        return self.folder / f"round-{number}"

    def of_panel(self, number: int) -> Checkpoint:
        """Return the checkpoint of a further basin in a row."""
        return Checkpoint(self.folder / f"panel-{number}")

    def remove(self) -> None:
        for folder in self.folder.glob("round-[0-9]*"):
            Checkpoint(folder).remove()
        drafts = self.folder.glob(".????????????.tmp")
        for path in (*self.folder.glob("chunk-*.npz"), *drafts, self._manifest):
            path.unlink(missing_ok=True)
        with contextlib.suppress(OSError):  # the user keeps something else there
            self.folder.rmdir()


def allows_tableau(checkpoint: PathLike | None) -> bool:
    """Say whether a sweep may take the tableau. One that was begun by single runs goes on so."""
    if checkpoint is None:
        return True
    outer = Checkpoint(check_path(checkpoint))
    for store in (outer, Checkpoint(outer.of_round(0))):
        if any(store.folder.glob("chunk-*.npz")):
            return bool(store.manifest().get("tableau"))
    return True


# Whether stored chunks are what the sweep would compute now, found by recomputing some runs.
#
# Nothing else can tell: a function may read globals, files or the environment.

_GOLDEN = (math.sqrt(5) - 1) / 2
_TOLERANCES = {"gap": (1e-7, 1e-13), "limit": (1e-7, 1e-7), "time": (1e-6, 1e-3)}
_TOLERANCES["jam_gap"] = _TOLERANCES["objective_error"] = _TOLERANCES["gap"]
"""A stored result agrees with a fresh one within these relative and absolute tolerances, which are
above what two routes differ by. A user's field sees rounded points, so the time at which its gap
passes 1e-10 has only a few digits."""


def _how_many(stored: int) -> int:
    """Half of a few runs, and 2% of a great many."""
    return math.ceil(min(stored / 2, 3 * math.sqrt(stored) + stored / 64))


def _chosen(verdicts: Integers) -> Integers:
    """Choose runs that are spread over all those stored, with at least one of each verdict."""
    runs = np.flatnonzero(verdicts != NOT_A_START)
    # Multiples of the golden ratio are evenly spread, and never fall into step with a grid's rows.
    shares = np.arange(1, _how_many(len(runs)) + 1) * _GOLDEN % 1
    _, one_of_each = np.unique(verdicts[runs], return_index=True)
    return runs[np.union1d((shares * len(runs)).astype(int), one_of_each)]


def _agree(stored: Arrays, fresh: Arrays, rows: Integers | slice) -> bool:
    verdicts = stored["verdict"][rows]
    if (stored.keys() ^ fresh.keys()) - {"cycle"} or not np.array_equal(verdicts, fresh["verdict"]):
        return False
    for name in _TOLERANCES.keys() & stored.keys():
        if not np.allclose(stored[name][rows], fresh[name], *_TOLERANCES[name], equal_nan=True):
            return False
    if "iterations" not in stored:
        return True
    # Routes declare the same jam after different numbers of iterations.
    optimal = verdicts == ends.OPTIMAL
    return np.array_equal(stored["iterations"][rows][optimal], fresh["iterations"][optimal])


def still_holds(kept: Sequence[tuple[Chunk, Arrays]], wholly: bool) -> bool:
    """Say whether a series' stored chunks are reproduced. With `wholly`, every run is repeated."""
    chosen = _chosen(np.concatenate([stored["verdict"] for _, stored in kept]))
    first = 0
    for chunk, stored in kept:
        rows = chosen[(first <= chosen) & (chosen < first + len(chunk.part))] - first
        first += len(chunk.part)
        if not wholly and (not len(rows) or _agree(stored, chunk.compute(rows), rows)):
            continue
        # A few starts take another route than a whole chunk, and a sensitive run may show it.
        if not _agree(stored, chunk.compute(), slice(None)):
            return False
    return True
