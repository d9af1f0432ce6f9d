"""Indexing, saving and loading `Ends`."""

import csv
import functools
import json

import numpy as np
import pytest

import flows
from analysis._cli.command import main
from flows import InputError
from flows.testing import assert_event

STARTS = flows.example.sample_starts(13, seed=2)
SMALL_GAP = flows.events.gap_below(0.5, terminal=False)


def undefined_far_out(x, y, u):
    return 1 - x, 1 - y, np.sqrt(3 - x)


@functools.cache
def ensemble(kind):
    if kind == "flows":
        return flows.integrate_many("aho", STARTS, t_end=4)
    if kind == "maps":
        return flows.iterate_many("nt", STARTS[:3], events=SMALL_GAP)
    if kind == "undefined":
        return flows.integrate_many(undefined_far_out, [(2, 2, 0), (4, 2, 0)], events=SMALL_GAP)
    problem = flows.example.problem()
    return flows.integrate_many("nt", [None], problem=problem, events=SMALL_GAP)


def rows(ends):
    return [ends.summary(k) for k in range(len(ends))]


@pytest.mark.parametrize(
    "which", [3, -1, np.int64(2), slice(None, None, -2), [4, 4, -2], [], STARTS[:, 2] < 0]
)
def test_indexing_selects_as_numpy_does(which):
    ends = ensemble("flows")
    chosen = np.atleast_1d(np.arange(len(ends))[which])
    assert rows(ends[which]) == [ends.summary(k) for k in chosen]


@pytest.mark.parametrize("which", [13, -14, "gap", 1.5, [True], (0, 1), True, None])
def test_a_bad_index_is_refused(which):
    with pytest.raises(IndexError):
        ensemble("flows")[which]


def test_a_selection_keeps_its_events():
    ends = ensemble("maps")
    assert ends[::-1].events[0] is ends.events[2]
    assert_event(ends[1], SMALL_GAP)


@pytest.mark.parametrize("suffix", [".json", ".npz"])
@pytest.mark.parametrize("kind", ["flows", "maps", "undefined", "problem"])
def test_saved_ends_come_back_whole(kind, suffix, tmp_path):
    ends, path = ensemble(kind), tmp_path / f"ends{suffix}"
    ends.save(path)
    loaded = flows.load_ends(path)
    np.testing.assert_equal(rows(loaded), rows(ends))
    if kind in ("maps", "problem"):
        assert_event(loaded, SMALL_GAP)
        assert [each[:2] for each in loaded.events[0]] == [each[:2] for each in ends.events[0]]
    ends[:0].save(path)
    assert flows.load_ends(path).limit.shape == (0, ends.limit.shape[1])


def test_the_table_has_a_row_for_each_end(tmp_path):
    ends = ensemble("flows")
    ends.save(tmp_path / "ends.csv")
    table = list(csv.DictReader((tmp_path / "ends.csv").read_text().splitlines()))
    assert [float(row["limit_u"]) for row in table] == ends.limit[:, 2].tolist()
    with pytest.raises(InputError, match=r"saved as \.npz or \.json"):
        flows.load_ends(tmp_path / "ends.csv")


def test_the_commands_file_opens(tmp_path):
    path = tmp_path / "ends.json"
    assert not main(["steps", "hkm", "--start", "2,3,0", "--start", "1,4,0.5", "-o", str(path)])
    assert rows(flows.load_ends(path)) == rows(flows.iterate_many("hkm", [(2, 3, 0), (1, 4, 0.5)]))


@pytest.mark.parametrize("damage", [{"outcome": "fine"}, {"limit": [1, 2]}, {"gap": "small"}])
def test_a_damaged_file_is_refused(damage, tmp_path):
    path = tmp_path / "ends.json"
    ensemble("flows").save(path)
    stored = json.loads(path.read_text())
    stored["rows"][1] |= damage
    path.write_text(json.dumps(stored))
    with pytest.raises(InputError, match="damaged"):
        flows.load_ends(path)
