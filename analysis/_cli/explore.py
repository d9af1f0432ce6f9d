"""`sdpflows explore`."""

import contextlib
from argparse import Namespace

import analysis
from analysis._cli import inputs
from analysis._cli.options import DIRECTION, Command, Parser


def explore(options: Namespace) -> None:
    words = [part for word in options.directions for part in word.split(",") if part]
    directions = {word: inputs.definition(word) for word in words}
    given = inputs.given(options, "port", "origin")
    with analysis.explore(directions, browser=not options.no_browser, **given) as page:
        print(f"The explorer is at {page.url}\nPress Ctrl-C to stop it.", flush=True)
        with contextlib.suppress(KeyboardInterrupt):
            page.wait()


def _options(sub: Parser) -> None:
    sub.add_argument(
        "directions", nargs="*", metavar="direction", help=f"to begin with: {DIRECTION}"
    )
    sub.count("--port", "default: any that is free")
    sub.value("--origin", "HOST", "allow the page also from this host, behind a proxy")
    sub.add_argument("--no-browser", action="store_true", help="only print the address")


EXPLORE = Command(
    explore,
    _options,
    "open a page on which to click starts and slide settings",
    ["", "hkm mine.py:between --port 8050 --no-browser"],
)
