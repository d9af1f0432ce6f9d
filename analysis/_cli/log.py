"""`sdpflows log`."""

from argparse import Namespace

import analysis
from analysis._cli import inputs
from analysis._cli.options import PRINTING, Command, Parser
from analysis._cli.terminal import print_result, print_written
from analysis._reports.log import LOG_EXPORTS


def log(options: Namespace) -> None:
    paths = inputs.outputs(options, LOG_EXPORTS)
    printing = inputs.printing(options, paths)
    found = analysis.read_log(options.file)
    print_result(options.json, [found.summary()], found)
    for path in paths:
        found.save(path, **printing[path]._asdict())
    print_written(paths, options.json)


def _options(sub: Parser) -> None:
    sub.add_argument(
        "file",
        metavar="FILE",
        help="what SDPB printed, its iterations.json, or - for standard input",
    )
    sub.shared("--json", *PRINTING)
    sub.writes("a picture of the steps, mu and beta (.png, .svg, .pdf), or the table (.csv, .json)")


LOG = Command(
    log,
    _options,
    "read a log of SDPB, and say whether the method, rounding or the problem stalls it",
    ["slurm-1234.out", "out/iterations.json -o steps.pdf"],
)
