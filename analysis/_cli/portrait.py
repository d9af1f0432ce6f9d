"""`sdpflows portrait` and `sdpflows explore`."""

import argparse
import contextlib
from argparse import Namespace
from collections.abc import Sequence

import analysis
from analysis._cli import inputs
from analysis._cli.options import DIRECTION, FLAG, STARTS, Command, Parser
from analysis._cli.terminal import print_written
from analysis._plots.saving import Printing
from analysis._portraits.portrait import COORDINATES, PORTRAIT_FILES
from flows._core.records import Record
from flows._files.tables import read_points
from flows._problems.kind import StartLike
from flows._sdp.starting.plane import SIDES

_OF_RUNS = ("side", "show", "rule", "centering", "t_end")
_OF_THE_FIELD = ("field", "density", "contours", "nullclines")
_OF_THE_EXAMPLE = ("bundle", "separatrix", "sets", "central_path")


def portrait(options: Namespace) -> None:
    paths = inputs.outputs(options, PORTRAIT_FILES, "portrait.png")
    problem = inputs.problem(options)
    starts: Sequence[StartLike]
    if problem:
        inputs.refuse(options, ["starts"], "holds starts of the example, not of a problem")
        starts = [start for start in inputs.starts(options, problem) if start is not None]
    else:
        inputs.refuse(options, ["seed"], "needs --problem and --distance")
        starts = inputs.points(options, read_points)
    lists: Record = {
        name: inputs.numbers(text, f"--{name}")
        for name, text in inputs.given(options, "u", "fixed", "plane", "window").items()
    }
    analysis.portrait(
        inputs.directions(options.directions),
        starts=starts,
        problem=problem,
        step_fractions=inputs.fractions(options.step_fraction) or None,
        coordinates=options.view,
        legend=not options.no_legend,
        colors=_colours(options.colors),
        save=paths,
        **lists,
        **inputs.given(
            options, *_OF_RUNS, *_OF_THE_FIELD, *_OF_THE_EXAMPLE, *Printing._fields, "math"
        ),
    )
    print_written(paths)


def _colours(text: str | None) -> dict[str, str] | list[str] | None:
    if text is None:
        return None
    words = [word.strip() for word in text.split(",")]
    return dict(word.rpartition("=")[::2] for word in words) if "=" in text else words


def _options(sub: Parser) -> None:
    add = sub.add_argument
    add("directions", nargs="+", metavar="direction", help=DIRECTION)
    add(
        "--view",
        choices=COORDINATES,
        type=str.lower,
        help="default xy; polar is (theta, r); with --problem, default dual and centrality",
    )
    sub.value("--u", "U[,U...]", "the slices to draw (default: the first start's u, or -0.5)")
    sub.value("--fixed", "V[,V...]", "the slices of the xu view (y) or the ru view (theta)")
    add("--side", choices=SIDES, help="with --problem, a plane of u (dual, the default) or of X")
    sub.value("--plane", "I,J", "with --problem, two entries of u or of the diagonal of X")
    add(
        "--show",
        choices=("flow", "steps", "both"),
        help="which runs to draw (default: both, if the flow arrives)",
    )
    sub.shared(
        *STARTS, "--starts", "--rule", "--step-fraction", "--centering", "--t-end", "--window"
    )
    add("--field", choices=("streamlines", "arrows", "none"), help="default streamlines")
    add("--arrows", dest="field", action="store_const", const="arrows", help="--field arrows")
    sub.value("--density", "D", "of the streamlines or arrows (default 1)", float)
    add("--nullclines", **FLAG, help="draw where each coordinate is at rest")
    sub.value("--contours", "gap,r,theta", "draw the contours of any of these")
    add("--sets", **FLAG, help="outline the paper's sets G and H")
    add("--central-path", **FLAG, help="draw the central path")
    add(
        "--bundle",
        action=argparse.BooleanOptionalAction,
        help="runs from all over the slice (default: if no start is given)",
    )
    add(
        "--separatrix",
        action=argparse.BooleanOptionalAction,
        help="the edge of the starts that jam (default: with the bundle, and for aho)",
    )
    sub.value("--width", "INCHES", "default 4.8, or 7 for several panels", float)
    sub.value("--dpi", "N", "default 200; for a .gif 110", float)
    sub.value("--title", "TEXT", "'' removes the panels' titles too")
    add("--no-legend", action="store_true", help="leave out the legend")
    sub.value("--colors", "C[,C...]", "one for each direction, or NAME=C, as in jammed=red")
    add("--math", **FLAG, help="read $...$ in names and the title as mathematics")
    sub.writes("a .png, .svg or .pdf, or an animated .gif (default portrait.png)")


PORTRAIT = Command(
    portrait,
    _options,
    "draw a direction's field and runs, on the example or on any problem",
    [
        "aho --u -0.5,0,0.5 --nullclines --width 3.4 --dpi 600 -o aho.pdf",
        "hkm nt --start 0.5,3.2,-0.7 --view polar",
        "nt --start 0.5,3.2,-0.7 -o nt.gif",
        "nt --problem nt-jam",
    ],
)


def explore(options: Namespace) -> None:
    words = [part for word in options.directions for part in word.split(",") if part]
    directions = {word: inputs.definition(word) for word in words}
    given = inputs.given(options, "port", "origin")
    with analysis.explore(directions, browser=not options.no_browser, **given) as page:
        print(f"The explorer is at {page.url}\nPress Ctrl-C to stop it.", flush=True)
        with contextlib.suppress(KeyboardInterrupt):
            page.wait()


def _explore_options(sub: Parser) -> None:
    sub.add_argument(
        "directions", nargs="*", metavar="direction", help=f"to begin with: {DIRECTION}"
    )
    sub.count("--port", "default: any that is free")
    sub.value("--origin", "HOST", "allow the page also from this host, behind a proxy")
    sub.add_argument("--no-browser", action="store_true", help="only print the address")


EXPLORE = Command(
    explore,
    _explore_options,
    "open a page on which to click starts and slide settings",
    ["", "hkm mine.py:between --port 8050 --no-browser"],
)
