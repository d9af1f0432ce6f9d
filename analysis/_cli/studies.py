"""`sdpflows compare`, `hunt`, `verify` and `reproduce`."""

import dataclasses
import os
from argparse import Namespace

import analysis
from analysis._cli import inputs
from analysis._cli.options import DIRECTION, PRINTING, RULE, STARTS, Command, Parser
from analysis._cli.terminal import print_result, print_written, progress_bar
from analysis._comparison.compare import PAPER_DIRECTIONS
from analysis._hunt.result import command_of
from analysis._plots.saving import Printing
from analysis._reports.comparison import EXPORTS
from flows import InputError


def compare(options: Namespace) -> None:
    paths, problem = inputs.outputs(options, EXPORTS), inputs.problem(options)
    printing = inputs.printing(options, paths)
    starts = inputs.starts(options, problem)
    if len(starts) > 1:
        inputs.refuse(options, ["output"], "takes one comparison; give one --start")
    given = inputs.given(
        options, "rule", "centering", "separate_steps", "gap_tol", "digits", "t_end"
    )
    if fractions := inputs.fractions(options.step_fraction):
        given["step_fractions"] = fractions
    for name, start in zip(options.start or [None], starts, strict=True):
        with progress_bar("compare") as progress:
            comparison = analysis.compare(
                inputs.directions(options.directions) or PAPER_DIRECTIONS,
                start,
                problem=problem,
                progress=progress,
                **given,
            )
        rows, text = comparison.rows, f"{comparison.title}\n\n{comparison}"
        if len(starts) > 1:
            rows = [{"start": name if problem else start} | row for row in rows]
            text += "\n"
        print_result(options.json, rows, text)
    for path in paths:
        comparison.save(path, **printing[path]._asdict())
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
        paths = analysis.reproduce(
            options.output,
            format=options.format,
            **inputs.given(options, *Printing._fields),
            progress=progress,
        )
    print_written(paths)


def _compare_options(sub: Parser) -> None:
    sub.add_argument(
        "directions",
        nargs="*",
        metavar="direction",
        help=f"{DIRECTION} (default: the first four, from 0.25,4.04,-0.5)",
    )
    sub.shared(*STARTS, "--rule", "--step-fraction", "--centering", "--separate-steps")
    sub.shared("--gap-tol", "--digits", "--t-end", "--json", *PRINTING)
    sub.writes("the table (.csv, .json, .tex), the figure (.png, .svg, .pdf) or both (.html)")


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
    sub.count("--samples", "cases for each claim (default 100)")
    sub.shared("--seed", "--json")


def _reproduce_options(sub: Parser) -> None:
    output = sub.add_argument(
        "-o",
        "--output",
        metavar="DIR",
        default="figures",
        help="the folder to write (default figures)",
    )
    sub.also_named(output, "--folder", {})
    sub.add_argument(
        "--format",
        choices=("png", "svg", "pdf"),
        default="png",
        type=str.lower,
        help="of the pictures (default png)",
    )
    sub.shared("--width", "--dpi")
    sub.value("--title", "TEXT", "of the report")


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


def hunt(options: Namespace) -> None:
    if os.path.exists(options.output) and not os.path.isdir(options.output):
        raise InputError(f"cannot write into {options.output}: it is not a folder")
    rules = [inputs.definition(word) for word in options.rules]
    direction = inputs.definition(options.direction)
    given = inputs.given(options, "samples", "seed", "max_iterations")
    with progress_bar("hunt") as progress:
        found = analysis.hunt(rules, direction, progress=progress, **given)
    words = zip([*rules, direction], [*options.rules, options.direction], strict=True)
    found = dataclasses.replace(found, _words={id(own): word for own, word in words})

    print_result(options.json, found.rows, found)
    if found.problem is not None:
        print_written(found.save(options.output), options.json)
        if not options.json:
            print(f"To repeat it: {command_of(found, options.output)}")


def _hunt_options(sub: Parser) -> None:
    sub.add_argument("rules", nargs="+", metavar="rule", help=RULE)
    sub.add_argument("--direction", default="hkm", metavar="D", help=f"{DIRECTION} (default hkm)")
    sub.count("--samples", "cases for each kind of start (default 200)")
    sub.count("--seed", "of the cases (default 0)")
    sub.count("--max-iterations", "default 300")
    sub.add_argument(
        "-o",
        "--output",
        default="failure",
        metavar="FOLDER",
        help="where to save the smallest failure (default: failure)",
    )
    sub.shared("--json")


HUNT = Command(
    hunt,
    _hunt_options,
    "try step rules on seeded small problems, and save the smallest failure",
    ["sdpb", "mine.py:mehrotra --direction nt", "sdpb 'sdpb(predictor_centering=0)' --samples 50"],
)
