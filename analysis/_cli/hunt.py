"""`sdpflows hunt`."""

import dataclasses
import os
from argparse import Namespace

import analysis
from analysis._cli import inputs
from analysis._cli.options import DIRECTION, RULE, Command, Parser
from analysis._cli.terminal import print_result, print_written, progress_bar
from analysis._hunt.result import command_of
from flows import InputError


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


def _options(sub: Parser) -> None:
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
    _options,
    "try step rules on seeded small problems, and save the smallest failure",
    ["sdpb", "mine.py:mehrotra --direction nt", "sdpb 'sdpb(predictor_centering=0)' --samples 50"],
)
