"""The results of sweeps, and their stored form (docs/reference.md describes it)."""

from __future__ import annotations

import json
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis._geometry.planes import Plane
from analysis._sweeps.chunks import NOT_A_START, Arrays
from analysis._table import Table, number
from analysis._words import conditions
from flows import InputError
from flows._internal import (
    FORMAT_VERSION,
    Array,
    Integers,
    PathLike,
    Record,
    check_output,
    check_stamp,
    ends,
    load_arrays,
    read_bytes,
    replacing,
    stamped,
    to_json,
)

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
        described: Record = {
            "format_version": FORMAT_VERSION,
            "settings": to_json(stamped("sweep", {"settings": self.settings})),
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
        return plane_of(self).points().reshape(*self.gap.shape, 3)

    def rows(self) -> list[Record]:
        """The counts of the outcomes, in one row."""
        return [
            {key: self.settings[key] for key in ("direction", "step_fraction")}
            | _counts(self._arrays["verdict"])
        ]

    def _table(self) -> Table:
        direction, fraction, *counts = self.rows()[0].values()
        row = [direction, "flow" if fraction is None else f"λ = {fraction:g}", *map(number, counts)]
        return Table(
            ["direction", "run", "starts", "optimal", "jammed", "undecided"], [row], self._notes()
        )


class FractionSweep(Sweep):
    """The ends of maps from a sample. Arrays are indexed by direction, λ and start."""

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
        """For each direction and λ: the jammed fraction, and quantiles of the jammed runs' gaps.

        `low` and `high` are Wilson's 95% interval, widened to count undecided runs either way.
        """
        from scipy.stats import binomtest

        rows = []
        for i, j in np.ndindex(self.gap.shape[:2]):
            verdicts = self._arrays["verdict"][i, j]
            counts, gaps = (_counts(verdicts), self.gap[i, j][ends.is_jammed(verdicts)])
            fewest, most = (
                binomtest(counts["jammed"] + extra, len(verdicts)).proportion_ci(method="wilson")
                for extra in (0, counts["undecided"])
            )
            quantiles = np.quantile(gaps, (0.05, 0.5, 0.95)).tolist() if len(gaps) else [None] * 3
            rows.append(
                {
                    "direction": self.settings["directions"][i],
                    "step_fraction": self.settings["step_fractions"][j],
                }
                | counts
                | {
                    "jammed_fraction": counts["jammed"] / len(verdicts),
                    "low": float(fewest.low),
                    "high": float(most.high),
                }
                | dict(zip(("gap_05", "gap_median", "gap_95"), quantiles, strict=True))
            )
        return rows

    def _table(self) -> Table:
        cells = [
            [
                row["direction"],
                f"{row['step_fraction']:g}",
                f"{row['jammed_fraction']:.2%}",
                f"{row['low']:.2%} to {row['high']:.2%}",
                number(row["undecided"]),
                *(number(row[key], 3) for key in ("gap_05", "gap_median", "gap_95")),
            ]
            for row in self.rows()
        ]
        header = [
            "direction",
            "λ",
            "jammed",
            "95% interval",
            "undecided",
            "gap: 5%",
            "median",
            "95%",
        ]
        return Table(
            header, cells, [f"{self.sample}.", "Gaps are those of the jammed runs.", *self._notes()]
        )


def plane_of(basin: Basin) -> Plane:
    return Plane.of(*(basin.settings[key] for key in ("plane", "fixed", "window", "size")))


def verdicts_of(sweep: Sweep) -> Integers:
    return sweep._arrays["verdict"]


def load_sweep(path: PathLike) -> Basin | FractionSweep:
    """Open a sweep that was saved, to read or draw it again."""
    data = read_bytes(path, 1 << 31)
    try:
        arrays: Arrays = load_arrays(data, 1 << 31)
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
        sweep = (Basin if "plane" in stored["settings"] else FractionSweep)(
            stored["settings"], arrays
        )
        _check_whole(sweep)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: {error!r}") from None
    return sweep


def _check_whole(sweep: Basin | FractionSweep) -> None:
    settings = sweep.settings
    shape: tuple[int, ...]
    sides: tuple[int, ...]
    if isinstance(sweep, Basin):
        shape, length = plane_of(sweep).shape, "iterations" if settings["step_fraction"] else "time"
        sides = len(sweep.vertical), len(sweep.horizontal)
    else:
        shape = sides = (
            len(settings["directions"]),
            len(settings["step_fractions"]),
            settings["samples"],
        )
        length = "iterations"
    shapes = {
        sides,
        sweep.outcome.shape,
        sweep.gap.shape,
        sweep.limit.shape[:-1],
        getattr(sweep, length, sweep.limit).shape,
    }
    if shapes != {shape} or sweep.gap.dtype != float:
        raise ValueError("its arrays do not fit its settings")
