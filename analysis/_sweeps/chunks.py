"""Running a sweep chunk by chunk: here or on an executor, keeping each chunk as it finishes."""

from __future__ import annotations

import concurrent.futures
import contextlib
import itertools
import json
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from flows import InputError
from flows._internal import (
    PathLike,
    Progress,
    Record,
    check_path,
    check_progress,
    load_arrays,
    read_bytes,
    replacing,
    stamped,
    to_json,
)

Arrays: TypeAlias = dict[str, Any]
"""Arrays of numbers and of text, by the names under which they are stored."""
Task: TypeAlias = Callable[[], Arrays]
_IN_FLIGHT = 512
_LARGEST = 1 << 31


def read_arrays(path: PathLike) -> Arrays:
    data = read_bytes(path, _LARGEST)
    try:
        return load_arrays(data, _LARGEST)
    except InputError as error:
        raise InputError(f"cannot read {path}: {error}") from None


class Checkpoint:
    """A folder of the finished chunks of one sweep."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)
        self._manifest = self.folder / "sdpflows-checkpoint.json"
        self._settings: Record = {}

    def claim(self, settings: Record) -> None:
        """Refuse a folder that holds another sweep. Nothing is written until a chunk is."""
        wanted = self._settings = json.loads(to_json(stamped("checkpoint", settings)))
        if not any(self.folder.glob("chunk-*.npz")):
            return
        try:
            found = dict(json.loads(self._manifest.read_bytes()))
        except (OSError, ValueError, TypeError):
            raise InputError(
                f"{self._manifest} is missing or damaged; delete {self.folder} to start again"
            ) from None
        changes = [
            f"{key} was {found.get(key)}, not {wanted.get(key)}"
            for key in wanted | found
            if found.get(key) != wanted.get(key) and key != "sdpflows"
        ]
        if any("unverifiable" in change for change in changes):
            raise InputError(
                f"cannot resume from {self.folder}: the direction may read files or other state, "
                "so it may have changed since; delete the folder to start again"
            )
        if changes:
            raise InputError(
                f"{self.folder} holds an unfinished sweep with other "
                f"settings ({'; '.join(changes)}); "
                "finish that one, delete the folder, or write somewhere else"
            )

    def _path(self, index: int) -> Path:
        return self.folder / f"chunk-{index:06}.npz"

    def get(self, index: int) -> Arrays | None:
        try:
            arrays = read_arrays(self._path(index))
            return arrays if len(arrays) == 5 and "verdict" in arrays else None
        except InputError:
            return None  # missing or damaged: it is computed again

    def put(self, index: int, arrays: Arrays) -> None:
        if self._settings:
            self.folder.mkdir(parents=True, exist_ok=True)
            with replacing(self._manifest) as file:
                json.dump(self._settings, file)
            self._settings = {}
        with replacing(self._path(index), "wb") as file:
            np.savez(file, allow_pickle=False, **arrays)

    def remove(self) -> None:
        for path in (
            *self.folder.glob("chunk-*.npz"),
            *self.folder.glob(".????????????.tmp"),
            self._manifest,
        ):
            path.unlink(missing_ok=True)
        with contextlib.suppress(OSError):  # the user keeps something else there
            self.folder.rmdir()


def run_chunks(
    tasks: Sequence[Task],
    settings: Record,
    checkpoint: PathLike | None,
    executor: concurrent.futures.Executor | None,
    progress: Progress | None,
) -> Iterator[tuple[int, Arrays]]:
    """Each task's index and result, in the order in which they become available."""
    store = None if checkpoint is None else Checkpoint(check_path(checkpoint))
    check_progress(progress)
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
    if store:
        store.claim(settings | {"chunks": len(tasks)})

    def results() -> Iterator[tuple[int, Arrays]]:
        missing = []
        for index in range(len(tasks)):
            if store and (kept := store.get(index)):
                yield index, kept
            else:
                missing.append(index)
        for index, arrays in _computed(tasks, missing, executor):
            if store:
                store.put(index, arrays)
            yield index, arrays

    for done, result in enumerate(results(), 1):
        yield result
        if progress:
            progress(done / len(tasks))


def _computed(
    tasks: Sequence[Task], indices: list[int], executor: concurrent.futures.Executor | None
) -> Iterator[tuple[int, Arrays]]:
    if executor is None:
        yield from ((index, tasks[index]()) for index in indices)
        return
    waiting, running = iter(indices), dict[concurrent.futures.Future[Arrays], int]()
    try:
        while True:
            for index in itertools.islice(waiting, _IN_FLIGHT - len(running)):
                running[executor.submit(tasks[index])] = index
            if not running:
                return
            finished, _ = concurrent.futures.wait(running, 1, "FIRST_COMPLETED")
            if not finished and hasattr(executor, "check_alive"):
                executor.check_alive()
            # Failures last, so that whatever finished with them is kept.
            for future in sorted(
                finished, key=lambda each: each.cancelled() or bool(each.exception())
            ):
                yield running.pop(future), future.result()
    except Exception as error:
        lost = isinstance(
            error, concurrent.futures.CancelledError | concurrent.futures.BrokenExecutor
        )
        if lost or type(error).__module__.startswith(("distributed", "tornado")):
            raise ConnectionError(
                f"a scheduler or worker was lost ({type(error).__name__})"
            ) from None
        raise
    finally:
        for future in running:
            future.cancel()
