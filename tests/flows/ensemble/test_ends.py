"""Indexing, saving and loading `Ends`."""

import functools
import json

import numpy as np
import pandas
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


@pytest.mark.parametrize("suffix", [".csv", ".json", ".npz"])
@pytest.mark.parametrize("kind", ["flows", "maps", "undefined", "problem"])
def test_the_rows_and_the_starts_come_back(kind, suffix, tmp_path):
    ends, path = ensemble(kind), tmp_path / f"ends{suffix}"
    ends.save(path)
    np.testing.assert_equal(flows.load_ends(path).rows(), ends.rows())
    if kind != "problem":
        np.testing.assert_array_equal(flows.load_ends(path).starts, ends.starts)
        np.testing.assert_array_equal(flows.example.read_starts(path), ends.starts)


def test_the_rows_make_a_data_frame():
    ends = ensemble("flows")
    table = pandas.DataFrame(ends.rows())
    np.testing.assert_array_equal(table[["x", "y", "u"]], STARTS)
    np.testing.assert_array_equal(table[["limit_x", "limit_y", "limit_u"]], ends.limit)
    np.testing.assert_array_equal(table.outcome, ends.outcome)
    np.testing.assert_array_equal(
        ends[ends.outcome == "jammed"].starts, STARTS[table.outcome == "jammed"]
    )


def test_the_starts_do_not_change_with_the_callers_array():
    starts = STARTS[:2].copy()
    ends = flows.iterate_many("nt", starts)
    starts[:] = 0
    np.testing.assert_array_equal(ends.starts, STARTS[:2])


def test_a_table_without_starts_opens_and_a_damaged_one_names_its_line(tmp_path):
    path = tmp_path / "ends.csv"
    header = (
        "outcome,boundary,reason,gap,objective,iterations,limit_x,limit_y,limit_u,format_version"
    )
    path.write_text(f"{header}\nundecided,,'-f is NaN,,,0,,,,1\n")
    ends = flows.load_ends(path)
    assert (ends.starts, ends.reason[0]) == (None, "-f is NaN")
    path.write_text(f"{header}\noptimal,,,small,2,9,1,1,1,1\n")
    with pytest.raises(InputError, match="line 2: gap is 'small'"):
        flows.load_ends(path)


@pytest.mark.parametrize("suffix", [".json", ".csv"])
def test_the_commands_file_opens(suffix, tmp_path):
    path = tmp_path / f"ends{suffix}"
    assert not main(["steps", "hkm", "--start", "2,3,0", "--start", "1,4,0.5", "-o", str(path)])
    assert (
        flows.load_ends(path).rows() == flows.iterate_many("hkm", [(2, 3, 0), (1, 4, 0.5)]).rows()
    )


@pytest.mark.parametrize("damage", [{"outcome": "fine"}, {"limit": [1, 2]}, {"gap": "small"}])
def test_a_damaged_file_is_refused(damage, tmp_path):
    path = tmp_path / "ends.json"
    ensemble("flows").save(path)
    stored = json.loads(path.read_text())
    stored["rows"][1] |= damage
    path.write_text(json.dumps(stored))
    with pytest.raises(InputError, match="damaged"):
        flows.load_ends(path)


def test_a_table_opens_as_a_spreadsheet_saves_it(tmp_path):
    header = "Outcome; Boundary; Reason; Gap; Objective; Iterations; Limit X; Limit Y; Limit U"
    text = f"{header}\r\n \r\njammed;primal;;4,5;4;12.0;2;0,5;−0,25\r\n"
    (tmp_path / "ends.csv").write_text(text, encoding="utf-8-sig", newline="")
    ends = flows.load_ends(tmp_path / "ends.csv")
    assert (ends.gap[0], ends.iterations[0], ends.limit.tolist()) == (4.5, 12, [[2, 0.5, -0.25]])


@pytest.mark.parametrize("top", ["My ends\n\n", "sep=;\n", "Ends; gap, reason;;\n;;;\n"])
def test_a_table_of_ends_may_have_titles(top, tmp_path):
    ends = flows.iterate_many("hkm", [(2, 3, 0), (1, 4, 0.5)])
    path = tmp_path / "ends.csv"
    ends.save(path)
    path.write_text(top + path.read_text().replace(",", ";"))
    assert flows.load_ends(path).rows() == ends.rows()
