"""A folder of the finished chunks of one sweep."""

from __future__ import annotations

import contextlib
import itertools
import json
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from analysis._sweeps.chunks import Arrays, Chunk, Series, split
from flows import InputError
from flows._core.records import Record
from flows._core.storage import PathLike, replacing, stamped, to_json
from flows._files.text import load_arrays, read_bytes

_LARGEST = 1 << 31
_NOT_SETTINGS = {"sdpflows", "chunks", "traces", "the definition of the direction", "own_names"}
"""Keys of a manifest in which two sweeps may differ and still have the same results."""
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
        """The manifest of the chunks that are here, if any are. Other settings are refused."""
        if not any(self.folder.glob("chunk-*.npz")):
            return None
        try:
            found = dict(json.loads(self._manifest.read_bytes()))
        except (OSError, ValueError, TypeError):
            raise self.refusal(f"{self._manifest.name} is missing or damaged") from None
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

    def refusal(self, cause: str) -> InputError:
        return InputError(
            f"cannot resume from {self.folder}: {cause}; delete the folder to start again"
        )

    def chunks_as_stored(
        self, all_series: Sequence[Series], sizes: Sequence[int], count: object
    ) -> list[Chunk]:
        """The division into `count` chunks that fits those which are here; `sizes` if it does."""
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
        """Nothing is written until a chunk is."""
        self._unwritten = stamped("checkpoint", manifest)

    def _path(self, index: int) -> Path:
        return self.folder / f"chunk-{index:06}.npz"

    def get(self, index: int, chunk: Chunk) -> Arrays | None:
        """None if it is missing or damaged, so that it is computed again."""
        try:
            arrays = load_arrays(read_bytes(self._path(index), _LARGEST), _LARGEST)
        except InputError:
            return None
        names = arrays.keys() - {"time", "iterations", "cycle"}
        if names != {"verdict", "gap", "limit", "reasons"} or len(arrays.keys() - {"cycle"}) != 5:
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
        """Return the folder for one round of a basin that is refined along its edges."""
        return self.folder / f"round-{number}"

    def remove(self) -> None:
        for folder in self.folder.glob("round-[0-9]*"):
            Checkpoint(folder).remove()
        drafts = self.folder.glob(".????????????.tmp")
        for path in (*self.folder.glob("chunk-*.npz"), *drafts, self._manifest):
            path.unlink(missing_ok=True)
        with contextlib.suppress(OSError):  # the user keeps something else there
            self.folder.rmdir()
