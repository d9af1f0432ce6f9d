"""What commands need from their surroundings: a progress bar, printing and a cache folder."""

import contextlib
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from flows._core.records import Progress, Record
from flows._core.storage import PathLike, to_json


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Progress | None]:
    """Show progress on standard error, if that is a terminal, once the work has taken a second."""
    if not sys.stderr.isatty():
        yield None
        return
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with tqdm(total=1000, desc=label, bar_format=layout, delay=1, leave=False, miniters=0) as bar:
        yield lambda fraction: bar.update(int(1000 * fraction) - bar.n)


def print_result(as_json: bool, rows: Iterable[Record], text: object) -> None:
    """Print one JSON object for each of `rows`, or else `text`."""
    for line in map(to_json, rows) if as_json else [text]:
        print(line)


def print_written(paths: Iterable[PathLike], as_json: bool = False) -> None:
    if not as_json:
        for path in paths:
            print(f"wrote {path}")


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sdpflows"
