"""`sdpflows basin`, on this machine or on a Dask cluster."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import logging
import time
from argparse import SUPPRESS, Namespace
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from typing import TYPE_CHECKING, cast

import analysis
from analysis import Basin, FractionSweep
from analysis._cli import inputs
from analysis._cli.inputs import modules_beside
from analysis._cli.options import DIRECTION, FLAG, OF_MAPS, PRINTING, Command, Parser
from analysis._cli.terminal import cache_folder, print_result, print_written, progress_bar
from analysis._geometry.views import PLANES
from analysis._plots import saving
from analysis._plots.basins import basins_figure
from analysis._plots.saving import Printing
from analysis._sweeps.chunks import Checkpoint, allows_tableau
from flows import InputError
from flows._core.records import Record
from flows._directions.direction import DirectionLike
from flows._ensemble.by_tableau import serves
from flows._problems.method import Method, listed
from flows._sdp.starting.plane import SIDES

if TYPE_CHECKING:
    from distributed import Client

PATIENCE = 30.0
"""Workers count as lost for good after so many seconds without one."""


class _Watched(Executor):
    """Dask itself waits for ever for a worker to return."""

    def __init__(self, client: Client) -> None:
        self.client, self.executor = client, client.get_executor(pure=False)
        self.last_seen = time.monotonic()

    def submit(self, task: Callable[..., object], /, *args: object, **options: object) -> Future:
        return self.executor.submit(task, *args, **options)

    def check_alive(self) -> None:
        if self.client.status != "running":
            raise ConnectionError("the Dask scheduler was lost")
        if self.client.nthreads():
            self.last_seen = time.monotonic()
        elif time.monotonic() - self.last_seen > PATIENCE:
            raise ConnectionError(f"the Dask cluster has had no worker for {PATIENCE:g} s")


@contextlib.contextmanager
def cluster(address: str | None, known_path: list[str]) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    try:
        import cloudpickle
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: install sdpflows with its [dask] extra") from None
    with contextlib.ExitStack() as stack:
        for module in modules_beside(known_path):  # the workers do not have the user's folder
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        stack.callback(logging.disable, logging.root.manager.disable)
        logging.disable()  # Dask logs a traceback for each lost connection
        try:
            client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        try:
            yield _Watched(client)
        finally:
            with contextlib.suppress(Exception):  # closing fails if the scheduler has gone
                client.close(timeout=2)


_SLICE = ("plane", "fixed", "u", "log_slack", "window", "size", "t_end", "side")
_SAMPLE = ("samples", "seed", "distance")
_RUNS = ("rule", "centering", "separate_steps", "gap_tol", "max_iterations", "digits")
_QUICK_SIZE = 301
"""The starts along each side of a quick basin: some tens of seconds for a small problem's map."""


def basin(options: Namespace) -> None:
    directions = inputs.directions(options.directions)
    fractions = inputs.fractions(options.step_fraction)
    sigmas = [
        each for text in options.centering or () for each in inputs.numbers(text, "--centering")
    ]
    options.centering = sigmas if len(sigmas) > 1 else next(iter(sigmas), None)
    is_a_row = bool(options.problem and options.side)
    several = max(len(fractions), 1 if is_a_row else len(directions), len(sigmas)) > 1
    is_of_a_sample = options.problem and not options.side
    sampled = options.sweep or is_of_a_sample or options.samples is not None or several
    paths = inputs.outputs(options, (*saving.PICTURES, ".npz"), None if sampled else "basin.png")
    printing = inputs.printing(options, paths)

    checkpoints = []
    if options.load:
        results = _loaded(options)
    elif sampled:
        checkpoints = [_checkpoint_for(options, paths)]
        arguments = _sample(options, directions, fractions)
        results = [_run(analysis.fraction_sweep, arguments, options, checkpoints[0])]
    else:
        first = _checkpoint_for(options, paths)
        checkpoints = [first, *map(first.of_panel, range(1, len(directions)))]
        arguments = _slice(options, directions, fractions, first)
        results = [
            _run(analysis.basin, arguments | {"direction": direction}, options, checkpoint)
            for direction, checkpoint in zip(directions, checkpoints, strict=True)
        ]

    written = _write(results, printing, options)
    for checkpoint in reversed(checkpoints):
        checkpoint.remove()
    rows = [row for result in results for row in result.rows()]
    print_result(options.json, rows, "\n\n".join(map(str, results)))
    print_written(written, options.json)


def _loaded(options: Namespace) -> list[Basin | FractionSweep]:
    if options.directions:
        raise InputError("--load draws the directions that were saved; give none")
    of_running = [*_SLICE, *_SAMPLE, *_RUNS, "step_fraction", "problem", "scheduler", "sweep"]
    inputs.refuse(options, of_running, "cannot change a sweep that is loaded")
    return [analysis.load_sweep(options.load)]


def _checkpoint_for(options: Namespace, paths: list[str]) -> Checkpoint:
    """Beside the first output; without one, in the cache, where the same command finds it."""
    if paths:
        return Checkpoint(f"{paths[0]}.partial")
    command = dict(vars(options))
    for key in ("command", "given", "known_path"):
        command.pop(key, None)
    for key in ("fixed", "t_end", "rule", "side", "digits", *Printing._fields):
        if command[key] is None:
            del command[key]  # stored checkpoints were named without it
    digest = hashlib.sha256(repr(sorted(command.items())).encode()).hexdigest()
    return Checkpoint(cache_folder() / f"sweep-{digest[:16]}")


def _run(
    sweep: Callable[..., Basin | FractionSweep],
    arguments: Record,
    options: Namespace,
    checkpoint: Checkpoint,
) -> Basin | FractionSweep:
    try:
        with cluster(options.scheduler, options.known_path) as dask, progress_bar("basin") as bar:
            return sweep(
                **arguments,
                **inputs.given(options, *_RUNS),
                checkpoint=checkpoint.folder,
                executor=dask or "auto",
                progress=bar,
            )
    except (KeyboardInterrupt, ConnectionError) as interruption:
        interruption.add_note(
            f"the finished chunks are in {checkpoint.folder}, and the same command resumes"
        )
        raise


def _write(
    results: list[Basin | FractionSweep], paths: dict[str, Printing], options: Namespace
) -> list[str]:
    """Write the files, with the results first so that they are kept even if drawing fails.

    Each basin of a row gets an .npz file of its own, with its number in the name.
    """
    basins = [each for each in results if isinstance(each, Basin)]
    if not basins:
        inputs.refuse(options, ["color", "no_overlays"], "belongs to the picture of a slice")
    pictures = [path for path in paths if not path.lower().endswith(".npz")]
    written = []
    for path in (path for path in paths if path not in pictures):
        for number, result in enumerate(results, 1):
            written.append(path if len(results) == 1 else f"{path[:-4]}-{number}{path[-4:]}")
            result.save(written[-1])
    for path in pictures:
        if basins:
            figure = basins_figure(basins, options.color, overlays=not options.no_overlays)
        else:
            sweep = cast(FractionSweep, results[0])
            figure = paths[path].flowed(functools.partial(analysis.plot_fraction_sweep, sweep))
        paths[path].save(figure, path)
    return list(paths) if len(results) == 1 else [*written, *pictures]


def _slice(
    options: Namespace,
    directions: list[DirectionLike],
    fractions: list[float],
    checkpoint: Checkpoint,
) -> Record:
    """Return the arguments of `analysis.basin`, but for the direction."""
    if not directions:
        raise InputError("give a direction, such as: sdpflows basin aho")
    inputs.refuse(options, _SAMPLE, "belongs to a sweep over a sample; add --sweep")
    problem = inputs.problem(options)
    sweep: Record = {"step_fraction": fractions[0] if fractions else None, "problem": problem}
    if problem:
        sweep["plane_of"] = directions[0]
        methods = [Method(each, digits=options.digits) for each in listed(directions, problem)]
        is_quick = (fractions or options.rule) and all(serves(each, problem) for each in methods)
        if is_quick and allows_tableau(checkpoint.folder):
            sweep["size"] = _QUICK_SIZE
    if options.window is not None:
        sweep["window"] = inputs.numbers(options.window, "--window")
    if options.size is not None:
        sizes = inputs.numbers(options.size.lower().replace("x", ","), "--size")
        sweep["size"] = [int(size) if size.is_integer() else size for size in sizes]
    return sweep | inputs.given(options, "plane", "fixed", "u", "log_slack", "t_end", "side")


def _sample(options: Namespace, directions: list[DirectionLike], fractions: list[float]) -> Record:
    inputs.refuse(
        options,
        [*_SLICE, "color", "no_overlays"],
        "belongs to a slice, which takes one step fraction, and on the example one direction",
    )
    chosen = {
        name: values
        for name, values in (("directions", directions), ("step_fractions", fractions))
        if values
    }
    return chosen | inputs.given(options, *_SAMPLE) | {"problem": inputs.problem(options)}


def _basin_options(sub: Parser) -> None:
    sub.add_argument("directions", nargs="*", metavar="direction", help=DIRECTION)
    sub.add_argument(
        "--step-fraction",
        action="append",
        metavar="L[,L...]",
        help="run the map with this lambda; without it or --rule, a slice runs the flow",
    )
    sub.add_argument(
        "--centering",
        action="append",
        metavar="SIGMA[,SIGMA...]",
        help="aim at XZ = sigma mu I (default 0); several make a sweep over lambda and sigma",
    )
    sub.add_argument("--plane", choices=PLANES, help="the slice (default theta-slack)")
    sub.add_argument(
        "--side",
        choices=SIDES,
        help="with --problem, colour a plane of u (dual) or of X (primal) for each direction",
    )
    sub.add_argument("--fixed", type=float, help=SUPPRESS)  # the library's name for the next two
    sub.add_argument("--u", type=float, help="the fixed u of a slice (default -0.75)")
    sub.value("--log-slack", "E", "the fixed log10(xy - 1) of theta-u (default -1)", float)
    sub.value(
        "--size",
        "N[,M]",
        "starts along each side (default 400; with --side 81, or 301 for a quick map)",
    )
    sub.add_argument(
        "--color",
        choices=("outcome", "gap", "iterations"),
        help="default: the gap if nearly all jam or maps were followed on, else the outcome",
    )
    sub.add_argument("--no-overlays", **FLAG, help="leave out the regions of the theorems")
    sub.add_argument(
        "--sweep",
        **FLAG,
        help=(
            "a sample for each lambda (default 0.5,0.9,0.99); implied by --problem without --side, "
            "--samples, or several directions, lambdas or sigmas"
        ),
    )
    sub.count("--samples", "starts in the sample (default 20000; with --problem 8)")
    sub.shared("--window", "--problem", "--distance", "--seed", "--rule", *OF_MAPS)
    sub.shared("--t-end", "--json", *PRINTING)
    sub.value("--scheduler", "ADDRESS", "run on this Dask scheduler")
    sub.value("--load", "FILE", "draw a saved .npz again")
    sub.writes("a picture (.png, .svg, .pdf; for a slice, default basin.png) or the results (.npz)")


BASIN = Command(
    basin,
    _basin_options,
    "sweep many starts: a slice or a plane, or a sample for each step fraction",
    [
        "aho --u -0.5 --size 1000 -o aho.png -o aho.npz",
        "--load aho.npz --color gap -o gap.png",
        "hkm aho nt --sweep --step-fraction 0.5,0.9,0.99",
        "hkm aho --step-fraction 0.7,0.9,0.99 --centering 0,0.01,0.1 -o shares.png",
        "hkm nt --problem nt-jam --side dual --step-fraction 0.9",
        "hkm --problem truss1.dat-s --samples 20",
    ],
)
