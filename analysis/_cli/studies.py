"""`sdpflows portrait`, `compare`, `verify` and `reproduce`."""

from argparse import Namespace

import analysis
import flows
from analysis._cli import inputs
from analysis._cli.options import DIRECTION, STARTS, Command, Parser, whole_number
from analysis._cli.terminal import print_result, print_written, progress_bar
from analysis._comparison.compare import PAPER_DIRECTIONS
from analysis._plots import style
from analysis._reports.comparison import EXPORTS
from flows import InputError
from flows._internal import AnyRun, Record, listed


def portrait(options: Namespace) -> None:
    paths = inputs.outputs(options, style.PICTURES, "portrait.png")
    directions = listed(inputs.directions(options.directions), None)
    starts = inputs.points(options)
    if options.view in ("3d", "slack"):
        inputs.refuse(options, ["u", "window"], f"has no meaning in the {options.view} view")
    fractions, centering = (
        inputs.fractions(options.step_fraction) or [0.9],
        inputs.given(options, "centering"),
    )
    if len(starts) > 500:
        raise InputError(
            f"a portrait shows at most 500 starts, not {len(starts):,}; try `sdpflows basin`"
        )
    if not starts and options.view in ("3d", "slack"):
        raise InputError(f"the {options.view} view shows runs: give --start x,y,u")
    runs: list[AnyRun] = []
    for direction in directions:
        for start in starts:
            runs += (
                [flows.integrate(direction, start, **centering)] if options.show != "steps" else []
            )
            runs += [
                flows.iterate(direction, start, step_fraction=each, **centering)
                for each in fractions
                if options.show != "flow"
            ]

    if options.view in ("3d", "slack"):
        figure = style.new_figure(7, 5.2)
        if options.view == "3d":
            analysis.portrait_3d(runs, ax=figure.add_subplot(projection="3d"))
        else:
            analysis.plot_slacks(runs, ax=figure.subplots())
    else:
        columns = len(directions) if len(directions) < 4 else -(-len(directions) // 2)
        rows = -(-len(directions) // columns)
        figure = style.new_figure(5.4 * columns, 5.6 * rows)
        drawing: Record = centering | {
            "coordinates": options.view,
            "window": options.window and inputs.numbers(options.window, "--window"),
        }
        u = options.u if options.u is not None else starts[0][2] if starts else -0.5
        for index, direction in enumerate(directions, 1):
            own = [run for run in runs if run.direction == direction.name]
            analysis.portrait(
                direction, u=u, runs=own, ax=figure.add_subplot(rows, columns, index), **drawing
            )
    for path in paths:
        style.save_figure(figure, path)
    print_written(paths)


def compare(options: Namespace) -> None:
    paths, problem = inputs.outputs(options, EXPORTS), inputs.problem(options)
    starts = inputs.starts(options, problem)
    if len(starts) > 1:
        inputs.refuse(options, ["output"], "takes one comparison; give one --start")
    for name, start in zip(options.start or [None], starts, strict=True):
        with progress_bar("compare") as progress:
            comparison = analysis.compare(
                inputs.directions(options.directions) or PAPER_DIRECTIONS,
                inputs.DEFAULT_START if start is None and not problem else start,
                problem=problem,
                step_fractions=inputs.fractions(options.step_fraction) or [0.9],
                progress=progress,
                **inputs.given(options, "centering", "separate_steps", "gap_tol", "digits"),
            )
        which = {"start": name if problem else start} if len(starts) > 1 else {}
        print_result(
            options.json,
            [which | row for row in comparison.rows],
            f"{comparison.title}\n\n{comparison}" + "\n" * bool(which),
        )
    for path in paths:
        comparison.save(path)
    print_written(paths, options.json)


def verify(options: Namespace) -> int:
    with progress_bar("verify") as progress:
        verification = analysis.verify(
            progress=progress, **inputs.given(options, "samples", "seed")
        )
    print_result(options.json, (claim._asdict() for claim in verification.claims), verification)
    return 1 if verification.failures else 0


def reproduce(options: Namespace) -> None:
    with progress_bar("reproduce") as progress:
        paths = analysis.reproduce(options.output, format=options.format, progress=progress)
    print_written(paths)


def _portrait_options(sub: Parser) -> None:
    sub.add_argument("directions", nargs="+", metavar="direction", help=DIRECTION)
    sub.add_argument(
        "--u", type=float, help="where to draw the field (default: the first start's u, or -0.5)"
    )
    sub.add_argument(
        "--start", action="append", metavar="X,Y,U", help="draw the runs from here; may be repeated"
    )
    sub.add_argument(
        "--view",
        choices=("xy", "polar", "3d", "slack"),
        default="xy",
        type=str.lower,
        help="polar is (r, theta); slack is log(xy - 1) against time",
    )
    sub.add_argument(
        "--show",
        choices=("flow", "steps", "both"),
        default="both",
        help="which runs to draw (default both)",
    )
    sub.shared("--starts", "--step-fraction", "--centering", "--window")
    sub.writes("a .png, .svg or .pdf (default portrait.png)")


def _compare_options(sub: Parser) -> None:
    sub.add_argument(
        "directions",
        nargs="*",
        metavar="direction",
        help=f"{DIRECTION} (default: the first four, from 0.25,4.04,-0.5)",
    )
    sub.shared(
        *STARTS,
        "--step-fraction",
        "--centering",
        "--separate-steps",
        "--gap-tol",
        "--digits",
        "--json",
    )
    sub.writes("the table (.csv, .json, .tex), the figure (.png, .svg, .pdf) or both (.html)")


PORTRAIT = Command(
    portrait,
    _portrait_options,
    "draw a field on the example, with runs over it",
    [
        "aho --u -0.5 -o aho.pdf",
        "hkm nt --start 0.5,3.2,-0.7 --view polar",
        "hkm aho nt --start 0.5,3.2,-0.7 --view slack",
    ],
)
COMPARE = Command(
    compare,
    _compare_options,
    "run several directions from one start, as flows and maps",
    [
        "--start 2,3,0 --step-fraction 0.5,0.9",
        "hkm nt --problem truss1.dat-s -o report.html -o table.tex",
    ],
)


def _verify_options(sub: Parser) -> None:
    sub.add_argument(
        "--samples", type=whole_number, metavar="N", help="cases for each claim (default 100)"
    )
    sub.shared("--seed", "--json")


def _reproduce_options(sub: Parser) -> None:
    sub.add_argument(
        "-o",
        "--output",
        metavar="DIR",
        default="figures",
        help="the folder to write (default figures)",
    )
    sub.add_argument(
        "--format",
        choices=("png", "svg", "pdf"),
        default="png",
        type=str.lower,
        help="of the pictures (default png)",
    )


VERIFY = Command(
    verify,
    _verify_options,
    "check the paper claim by claim (exit 1 if a check fails)",
    ["", "--json --samples 500"],
)
REPRODUCE = Command(
    reproduce,
    _reproduce_options,
    "draw the gallery and write report.html",
    ["-o gallery", "-o gallery --format pdf"],
)
