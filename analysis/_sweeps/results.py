"""The results of sweeps, and their stored form (docs/reference.md describes it)."""

from __future__ import annotations

import json
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis._geometry.plane import Grid, check_window, checked_shape
from analysis._geometry.views import Slice, slice_and_grid
from analysis._sweeps.chunks import NOT_A_START, Arrays
from analysis._table import Table, number
from analysis._words import conditions, fraction_text
from flows import InputError
from flows._core.records import Record
from flows._core.storage import (
    FORMAT_VERSION,
    PathLike,
    check_output,
    check_stamp,
    load_arrays,
    read_bytes,
    replacing,
    stamped,
    to_json,
)
from flows._ensemble import ends
from flows._ensemble.by_tableau import DEPTH
from flows._numbers.arrays import Array, Integers, Mask
from flows._rules.choice import is_long_step, label_of

_MOST_BYTES = 1 << 31
"""A stored sweep may be this large, which is twice the largest that can be made."""
_QUANTILES = {"gap_05": 0.05, "gap_median": 0.5, "gap_95": 0.95}
# The verdict NOT_A_START is −1, which picks the empty string at the end of each.
_OUTCOMES = np.append(ends.OUTCOME_NAMES, "")
_BOUNDARIES = np.append(ends.BOUNDARY_NAMES, "")


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    settings: Record
    _arrays: Arrays

    @property
    def outcome(self) -> NDArray[np.str_]:
        return _OUTCOMES[self._arrays["verdict"]]

    @property
    def boundary(self) -> NDArray[np.str_]:
        return _BOUNDARIES[self._arrays["verdict"]]

    @property
    def gap(self) -> Array:
        return self._arrays["gap"]

    @property
    def objective_error(self) -> Array:
        """For a one-sided method, the distance of each objective from the optimal value."""
        if "objective_error" not in self._arrays:
            raise AttributeError("only a one-sided method has objective_error; see gap")
        return self._arrays["objective_error"]

    @property
    def limit(self) -> Array:
        return self._arrays["limit"]

    @property
    def _duration(self) -> str:
        return "time" if "time" in self._arrays else "iterations"

    def _length(self, name: str) -> Array:
        if name != self._duration:
            raise AttributeError(f"this sweep has {self._duration}, not {name}")
        return self._arrays[name]

    @property
    def time(self) -> Array:
        return self._length("time")

    @property
    def iterations(self) -> Array:
        return self._length("iterations")

    def _rule(self) -> Record:
        return {} if is_long_step(self.settings) else {"rule": label_of(self.settings)}

    def _notes(self) -> list[str]:
        reasons = self._arrays["reasons"].tolist()
        undecided = [f"Undecided, for example because {reason}." for reason in reasons[:2]]
        return [conditions(self.settings), *undecided]

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def save(self, path: PathLike) -> None:
        """Write an .npz file, which `load_sweep` and `numpy.load` open."""
        check_output(path, (".npz",))
        # Releases that read only version 1 know no axis for σ and no plane of a problem, and take
        # any map for the long step.
        is_plain = not {"centerings", "held"} & self.settings.keys() and is_long_step(self.settings)
        version = {"format_version": FORMAT_VERSION if is_plain else 2}
        described: Record = version | {
            "settings": to_json(stamped("sweep", version | {"settings": self.settings})),
            "outcome_names": _OUTCOMES,
            "boundary_names": _BOUNDARIES,
        }
        with replacing(path, "wb") as file:
            np.savez_compressed(file, allow_pickle=False, **described, **self._arrays)


def _counts(verdicts: Integers) -> dict[str, int]:
    counts = np.bincount(verdicts[verdicts != NOT_A_START], minlength=len(ends.CODES)).tolist()
    return {
        "starts": sum(counts),
        "optimal": counts[ends.OPTIMAL],
        "jammed": sum(counts[ends.PRIMAL : ends.BOTH + 1]),
        "undecided": counts[ends.UNDECIDED],
    }


class Basin(Sweep):
    """The ends of the runs from a slice. Arrays have a row for each value of `vertical`.

    `outcome` is the empty string where the slice leaves the interior.
    """

    @property
    def horizontal(self) -> Array:
        return self._arrays["horizontal"]

    @property
    def vertical(self) -> Array:
        return self._arrays["vertical"]

    @property
    def starts(self) -> Array:
        """Each start's (x, y, u), or on a problem its two coordinates on the plane."""
        grid, cut = grid_of(self), slice_of(self)
        return (cut.starts(grid.places()) if cut else grid.places()).reshape(*grid.shape, -1)

    @property
    def was_run(self) -> Mask:
        """Which starts were run. On a problem, the others have the nearest run's outcome only."""
        return self._arrays.get("was_run", self._arrays["verdict"] != NOT_A_START)

    @property
    def jam_gap(self) -> Array:
        """For a map on a problem, the gap at which each run jams when it goes on past `gap_tol`.

        It is 0 where the run converges, and NaN where that is not known.
        """
        if slice_of(self) or is_of_flows(self):
            raise AttributeError("only the basin of a map on a problem has jam_gap; see gap")
        if "jam_gap" in self._arrays:
            return self._arrays["jam_gap"]
        has_jammed = ends.is_jammed(self._arrays["verdict"]) & self.was_run
        return np.where(has_jammed, to_go_in(self), np.nan)

    def _notes(self) -> list[str]:
        notes = super()._notes()
        if is_filled_in(self).any():
            notes.append(f"{self.was_run.sum():,} starts were run, and the others filled in.")
        if depths_of(self) is not None:
            gaps = self.jam_gap[self._arrays["verdict"] == ends.OPTIMAL]
            notes.append(
                f"Followed on towards a relative gap of {DEPTH:g}, {(gaps == 0).sum():,} of the "
                f"optimal runs converge, {(gaps > 0).sum():,} jam, and {np.isnan(gaps).sum():,} "
                "are unresolved."
            )
        return notes

    def rows(self) -> list[Record]:
        """Return the counts of the outcomes, in a list of one dictionary."""
        return [
            {key: self.settings[key] for key in ("direction", "step_fraction")}
            | self._rule()
            | _counts(self._arrays["verdict"])
        ]

    def _repr_html_(self) -> str:
        from analysis._plots.basins import picture_html  # only a notebook asks a result to draw

        return super()._repr_html_() + picture_html(self)

    def _table(self) -> Table:
        way = "flow" if is_of_flows(self) else fraction_text(self.settings["step_fraction"])
        counts = _counts(self._arrays["verdict"]).values()
        row = [self.settings["direction"], way, *map(number, counts)]
        return Table(
            ["direction", "run", "starts", "optimal", "jammed", "undecided"], [row], self._notes()
        )


class FractionSweep(Sweep):
    """The ends of maps from a sample.

    Arrays are indexed by direction, λ and start; in a sweep over σ, by direction, λ, σ and start.
    """

    @property
    def sample(self) -> str:
        """The sample, in words."""
        settings = self.settings
        drawn = f"{settings['samples']:,} starts (seed {settings['seed']})"
        if settings["problem"] is None:
            return f"{drawn}, uniform in |θ| ≤ 2.5, −3 ≤ log₁₀(xy − 1) ≤ 0.5 and |u| ≤ 0.95"
        return (
            f"{drawn} of {settings['problem']}, at distance "
            f"{settings['distance']:g} from the central path"
        )

    def rows(self) -> list[Record]:
        """Return, for each direction, λ and σ, the jammed fraction and quantiles of its gaps.

        `low` and `high` are Wilson's 95% interval, widened to count undecided runs either way.
        """
        return [self._row(cell) for cell in np.ndindex(self.gap.shape[:-1])]

    def _row(self, cell: tuple[int, ...]) -> Record:
        direction, fraction, *sigma = cell
        verdicts = self._arrays["verdict"][cell]
        row = {
            "direction": self.settings["directions"][direction],
            "step_fraction": self.settings["step_fractions"][fraction],
            **({"centering": self.settings["centerings"][sigma[0]]} if sigma else {}),
            **self._rule(),
            **jammed_share(verdicts),
        }
        gaps = to_go_in(self, cell)[ends.is_jammed(verdicts)]
        for key, share in _QUANTILES.items():
            row[key] = float(np.quantile(gaps, share)) if len(gaps) else None
        return row

    def _table(self) -> Table:
        swept = {"λ": "step_fraction"} | ({"σ": "centering"} if self.gap.ndim == 4 else {})
        header = ["direction", *swept, "jammed", "95% interval", "undecided"]
        header += ["gap: 5%", "median", "95%"]
        cells = [
            [
                row["direction"],
                *(number(row[key]) for key in swept.values()),
                f"{row['jammed_fraction']:.2%}",
                f"{row['low']:.2%} to {row['high']:.2%}",
                number(row["undecided"]),
                *(number(row[key], 3) for key in _QUANTILES),
            ]
            for row in self.rows()
        ]
        notes = [f"{self.sample}.", "Gaps are those of the jammed runs.", *self._notes()]
        return Table(header, cells, notes)


def jammed_share(verdicts: Integers) -> Record:
    """Return the counts of some runs, and the share that jam with its 95% interval."""
    counts = _counts(verdicts)
    low, _ = _wilson_interval(counts["jammed"], len(verdicts))
    _, high = _wilson_interval(counts["jammed"] + counts["undecided"], len(verdicts))
    return counts | {"jammed_fraction": counts["jammed"] / len(verdicts), "low": low, "high": high}


def _wilson_interval(successes: int, trials: int) -> tuple[float, float]:
    from scipy.stats import binomtest

    interval = binomtest(successes, trials).proportion_ci(method="wilson")
    return float(interval.low), float(interval.high)


def is_of_flows(sweep: Sweep) -> bool:
    return sweep._duration == "time"


def grid_of(basin: Basin) -> Grid:
    """Return the grid on whose cells a basin's runs started."""
    return Grid(check_window(basin.settings["window"]), checked_shape(basin.settings["size"]))


def slice_of(basin: Basin) -> Slice | None:
    """Return a basin's slice of the example. A basin on a problem does not keep its plane."""
    if basin.settings.get("problem") is not None:
        return None
    return slice_and_grid(*(basin.settings[key] for key in ("plane", "fixed", "window", "size")))[0]


def edge_of_region(basin: Basin) -> Array | None:
    """Return the feasible region of a problem's plane as a polygon."""
    return basin._arrays.get("edge")


def optimum_of(basin: Basin) -> Array | None:
    """Return the optimum's place on a basin's plane. In log(xy − 1) it has none."""
    on_the_example = {"x-y": np.ones(2), "theta-u": np.array([0.0, 1.0])}
    return basin._arrays.get("optimum", on_the_example.get(basin.settings["plane"]))


def cycles_of(basin: Basin) -> Array:
    """Return the period and the greatest x, y and u of each flow's cycle, or NaN if it has none."""
    return basin._arrays.get("cycle", np.broadcast_to(np.nan, (*basin.gap.shape, 4)))


def depths_of(basin: Basin) -> Array | None:
    """Return the relative gap that each run has surely reached, if the runs were followed on."""
    return basin._arrays.get("depth")


def to_go_in(sweep: Sweep, part: tuple[int, ...] = ()) -> Array:
    """Return the runs' last gaps, with the objective error in place of a one-sided method's."""
    errors = sweep._arrays.get("objective_error", sweep.gap)[part]
    return np.where(np.isnan(errors), sweep.gap[part], errors)


def is_filled_in(basin: Basin) -> Mask:
    return (verdicts_of(basin) != NOT_A_START) & ~basin.was_run


def verdicts_of(sweep: Sweep) -> Integers:
    return sweep._arrays["verdict"]


def load_sweep(path: PathLike) -> Basin | FractionSweep:
    """Open a sweep that was saved, to read or draw it again.

    Returns:
        The `Basin` or `FractionSweep`.

    Examples:
        >>> import analysis
        >>> analysis.basin("nt", size=8).save("basin.npz")
        >>> analysis.load_sweep("basin.npz").outcome.shape
        (8, 8)
    """
    data = read_bytes(path, _MOST_BYTES)
    try:
        arrays: Arrays = load_arrays(data, _MOST_BYTES)
        stored = json.loads(str(arrays["settings"]))
    except (ValueError, KeyError):
        raise InputError(
            f"cannot read {path}: it is not a stored sdpflows sweep, or is damaged"
        ) from None
    check_stamp(stored, "sweep", path)
    for key in ("format_version", "settings", "outcome_names", "boundary_names"):
        arrays.pop(key, None)
    if missing := {"verdict", "gap", "limit", "reasons"} - arrays.keys():
        raise InputError(f"{path} is damaged: it lacks {', '.join(sorted(missing))}")
    try:
        settings = stored["settings"]
        sweep = Basin(settings, arrays) if "plane" in settings else FractionSweep(settings, arrays)
        _check_whole(sweep)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: {error!r}") from None
    return sweep


def _check_whole(sweep: Basin | FractionSweep) -> None:
    settings = sweep.settings
    shape: tuple[int, ...]
    shapes = [sweep.outcome.shape, sweep.gap.shape, sweep.limit.shape[:-1]]
    if isinstance(sweep, Basin):
        shape = grid_of(sweep).shape
        slice_of(sweep)  # refuses a slice that the example does not have
        length = "iterations" if settings["step_fraction"] or "rule" in settings else "time"
        shapes += [(len(sweep.vertical), len(sweep.horizontal)), sweep.was_run.shape]
        shapes.append(cycles_of(sweep)[..., 3].shape)
        shapes += [sweep._arrays[name].shape for name in ends.OPTIONAL if name in sweep._arrays]
    else:
        axes = [key for key in ("directions", "step_fractions", "centerings") if key in settings]
        shape = *(len(settings[key]) for key in axes), settings["samples"]
        length = "iterations"
    shapes.append(getattr(sweep, length, np.empty(0)).shape)
    if set(shapes) != {shape} or sweep.gap.dtype != float:
        raise ValueError("its arrays do not fit its settings")
