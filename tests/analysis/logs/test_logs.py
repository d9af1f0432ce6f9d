"""Logs of SDPB, as users have them."""

import contextlib
import gzip
import json
import os
import re
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
import real_sdpb
import sdpb_trials
from oracles import DATA
from sampling import quick_every

import analysis
from analysis._plots.histories import plot_log
from flows import InputError

LOGS = {path.stem: path.read_text() for path in (DATA / "sdpb").glob("*.log")}
HEADER = "          time    mu     P-obj       D-obj      gap         P-err       p-err       D-err      P-step   D-step   beta\n"  # noqa: E501


@pytest.fixture
def read(tmp_path):
    def of(content):
        path = tmp_path / "sdpb.log"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return analysis.read_log(path)

    return of


def rows_of(text):
    return [line.split() for line in text.splitlines() if re.match(r" *\d+ +\d\d:", line)]


def as_version_2(text, header=HEADER, first=None):
    """With the time in seconds, a second primal error, and every number rounded to a double."""
    lines = [header]
    for k, (count, _, *numbers, _) in enumerate(rows_of(text)):
        mu, P, D, gap, primal, dual, *last = map(float, numbers)
        lines.append(
            f"{count if first is None else first + k:<4}  {k:8} {mu:<#8.2g} {P:<+#11.3g} "
            f"{D:<+#11.3g} {gap:<#10.3g} {primal:<+#11.3g} {0:<+#11.3g} {dual:<+#11.3g} "
            + " ".join(f"{each:#.3g}" for each in last)
            + "\n"
        )
    return "".join(lines)


def as_json(text, scale="1"):
    names = "mu", "P-obj", "D-obj", "gap", "P-err", "D-err", "P-step", "D-step", "beta"
    objects = [
        {"iteration": int(row[0])}
        | {
            name: str(Decimal(word) * Decimal(scale if "step" in name else 1))
            for name, word in zip(names, row[2:], strict=False)
        }
        for row in rows_of(text)
    ]
    return "[\n" + ",\n".join(map(json.dumps, objects)) + "\n]"


FORMS = {
    "as it is": lambda text: text,
    "Windows": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "gzipped": lambda text: gzip.compress(text.encode()),
    "labelled by rank": lambda text: "".join(f" 0: {line}" for line in text.splitlines(True)),
    "among other output": lambda text: text.replace("\n", "\nslurmstepd: 3 4 of 12 tasks\n"),
    "version 2": as_version_2,
    "version 2 without a header": lambda text: as_version_2(text, header=""),
    "iterations.json": as_json,
    "iterations.json, still open": lambda text: as_json(text)[:-2] + ',\n{ "iteration":999, "mu',
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("name", "ratio"), [("jam", 0.3**4), ("jam-negative-r", 0.3**4), ("jam-slow", 0.3)]
)
def test_a_jam_in_any_form(name, ratio, form, read):
    found = read(FORMS[form](LOGS[name]))
    assert found.summary() == {
        "outcome": "jammed",
        "reason": found.reason,
        "iterations": len(rows_of(LOGS[name])),
        "step_ratio": pytest.approx(ratio, rel=1e-3),
        "cause": "method",
    }
    assert ("Do not raise --precision" in found.reason) == (name != "jam-slow")
    assert ("infeasibleCenteringParameter=0" in found.reason) == (name != "jam-slow")


def test_a_log_that_recovers_is_no_jam_wherever_it_is_cut(read):
    text = LOGS["recovers"]
    assert "recovered from steps as short as 5.4e-15" in read(text).reason
    assert read(text).outcome == "optimal"
    for end in range(20, text.index("-----found"), 97):
        found = read(text[:end])
        assert (found.outcome, found.cause) == ("undecided", "undecided")


@pytest.mark.parametrize("form", ["as it is", "version 2"])
def test_a_line_that_is_cut_off_is_never_misread(form, read):
    text = FORMS[form](LOGS["jam"])
    whole = read(text).history
    first = re.search(r"(?m)^ *40 ", text).start()
    for end in range(first, text.index("\n", first) + 2):
        found = read(text[:end])
        assert (found.outcome, found.iterations in (39, 40)) == ("jammed", True)
        for name, column in found.history.items():
            known = ~np.isnan(column)
            assert np.array_equal(column[known], whole[name][: len(column)][known])


def test_of_several_runs_the_last_is_judged(read):
    found = read(LOGS["jam"] + LOGS["recovers"])
    assert (found.outcome, found.iterations) == ("optimal", 91)
    assert "last of 2 runs in the file; 1 before it jammed" in found.reason
    assert read(LOGS["recovers"] + LOGS["jam"] + "SDPB started at noon\n").iterations == 70


def test_a_restart_from_a_jams_checkpoint_continues_it(read):
    lines = [" ".join(row) for row in rows_of(LOGS["jam"])]
    before, after = "\n".join(lines[:67]), "\n".join(lines[67:])
    found = read(as_version_2(before) + as_version_2(after, first=1))
    assert (found.outcome, found.history["iteration"].tolist()) == ("jammed", [*range(1, 71)])


def test_numbers_beyond_floats(read):
    found = read(as_json(LOGS["jam"], scale="1e-4000"))
    assert found.step_ratio == pytest.approx(0.3**4, rel=1e-3)
    assert "2.27e-4158" in found.reason
    assert found.history["log10_primal_step"][-1] == pytest.approx(np.log10(2.27) - 4158)
    figure = plot_log(found.history, "")
    figure.draw_without_rendering()
    assert "$10^{-4080}$" in [label.get_text() for label in figure.axes[0].get_yticklabels()]

    # Later versions print doubles, which have underflowed.
    underflowed = re.sub(r"e-(\d\d\d)", r"e-9\1", LOGS["jam"])
    assert read(as_version_2(underflowed)).outcome == "jammed"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("CSDP 6.2.0\nIter:  0 Ap: 0.00e+00 Pobj: -1.0e+03\n", "a log of CSDP.*sdpflows diagnose"),
        ("   mu      thetaP  thetaD  objP      objD      alphaP  alphaD  beta\n", "a log of SDPA"),
        ("\t SCS v3.2.7 - Splitting Conic Solver\n", "a log of SCS"),
        ("primalObjective = 15.25;\n", "not a log of SDPB"),
        ("", "not a log of SDPB"),
    ],
)
def test_other_files_are_refused(text, message, read):
    with pytest.raises(InputError, match=message):
        read(text)


def test_the_command(cli):
    printed = cli("log -o a.png -o a.csv -o a.json --width 3.4 --json", DATA / "sdpb/jam.log")
    [row] = printed.rows()
    assert list(row) == ["outcome", "reason", "iterations", "step_ratio", "cause"]
    assert json.loads(Path("a.json").read_text())["history"]["beta"][0] == 6.5e117
    assert len(Path("a.csv").read_text().splitlines()) == 71


@pytest.mark.parametrize(
    ("name", "outcome", "cause", "words"),
    [
        ("ising-cold.log", "optimal", "none", "162 iterations"),
        ("ising-runaway.log", "undecided", "undecided", "μ runs away"),
        ("iterations.json", "undecided", "undecided", "does not say how the run ended"),
    ],
)
def test_logs_of_real_problems(name, outcome, cause, words):
    if "SDPB_LOGS_DIR" not in os.environ:
        pytest.skip("set SDPB_LOGS_DIR to a folder with logs of SDPB's own test problems")
    found = analysis.read_log(Path(os.environ["SDPB_LOGS_DIR"], name))
    assert (found.outcome, found.cause, found.step_ratio) == (outcome, cause, None)
    assert words in found.reason


@pytest.mark.parametrize(
    ("option", "outcome", "ratio"),
    [
        ("--stepLengthReduction=0.5", "jammed", 0.5**4),
        ("--infeasibleCenteringParameter=0", "optimal", None),
    ],
)
def test_a_fresh_log_of_the_real_program_and_its_cure(option, outcome, ratio, tmp_path, read):
    A, b = np.array([[2, 0, -1, 0], [0, 2, 1, 1]]), [3, 10]
    real_sdpb.solve(A, b, [3, 2, 1, 1], tmp_path, "--precision=1024")
    options = "--precision=1024", "--maxIterations=100", option
    found = read(real_sdpb.solve(A, b, [3, 3, 3, 1], tmp_path, *options))
    assert (found.outcome, found.step_ratio) == (outcome, ratio and pytest.approx(ratio, rel=1e-3))


@pytest.mark.parametrize("form", ["as it is", "version 2", "iterations.json"])
@pytest.mark.parametrize(
    ("name", "cause", "words"),
    [
        ("escapes", "method", "Iterations 4 to 273 were lost"),
        ("too-few-bits", "rounding", "raise --precision"),
        ("infeasible", "problem", "dual problem seems to be infeasible"),
        ("unbounded", "problem", "primal problem seems to be infeasible"),
        ("recovers", "none", ""),
    ],
)
def test_the_cause(name, cause, words, form, read):
    text = LOGS[name]
    if form != "as it is" and name == "recovers":  # its last row is just above the threshold
        text = text.replace("2.42e-30", "2.42e-31")
    found = read(FORMS[form](text))
    assert found.cause == cause
    assert words in found.reason or (name, form) == ("escapes", "version 2")  # its steps underflow
    assert found.outcome == ("optimal" if "-----found" in FORMS[form](text) else "undecided")


@pytest.mark.parametrize(
    ("name", "cause"),
    [("escapes", "method"), ("too-few-bits", "rounding"), ("infeasible", "problem")],
)
def test_no_cut_of_a_log_gets_another_cause(name, cause, read):
    lines = LOGS[name].splitlines(keepends=True)
    causes = {read("".join(lines[:end])).cause for end in range(30, len(lines), 7)}
    assert causes == {"undecided", cause}


def test_steps_that_shrink_after_rounding_has_taken_over_are_no_jam(read):
    rows = rows_of(LOGS["too-few-bits"])[:241]
    for k in range(40):
        step = f"{5e-7 * 0.3 ** (k + 1):.3g}"
        rows.append([str(242 + k), *rows[240][1:8], step, step, *rows[240][10:]])
    found = read("".join(" ".join(row) + "\n" for row in rows))
    assert (found.outcome, found.cause) == ("undecided", "rounding")


def test_the_parameters_under_a_later_banner_are_read(read):
    found = read(LOGS["jam-later-banner"])
    assert found.step_ratio == pytest.approx(0.7**4, rel=1e-2)
    assert "1.9 iterations for each bit, or 870 in all" in found.reason


def test_a_cold_start_is_not_told_to_start_cold(read):
    cold = re.sub("Loading checkpoint.*", "", LOGS["jam"])
    assert "without the checkpoint" in read(LOGS["jam"]).reason
    assert "checkpoint" not in read(cold).reason


@pytest.mark.parametrize("text", ["", "[", "[\n]\n", "[]"])
def test_an_empty_iterations_json_is_undecided(text, tmp_path):
    (tmp_path / "iterations.json").write_text(text)
    found = analysis.read_log(tmp_path / "iterations.json")
    assert (found.outcome, found.cause, found.iterations) == ("undecided", "undecided", 0)


def test_a_later_run_that_never_began_is_mentioned(read):
    assert "A later run" in read(LOGS["recovers"] + "SDPB started at noon\nKilled\n").reason
    assert "A later run" not in read(LOGS["recovers"]).reason


def test_a_step_that_has_underflowed_is_not_called_0(read):
    text = LOGS["recovers"].replace("5.4e-15", "0.00")
    assert "as short as less than 1e-308" in read(text).reason


def test_a_batch_systems_numbers_are_no_row(read):
    noise = " ".join(["12345678"] * 24) + "\n"
    found = read(as_version_2(LOGS["jam"]) + noise)
    assert (found.outcome, found.iterations) == ("jammed", 70)


@pytest.mark.parametrize("seed", range(6))
def test_a_mangled_log_is_read_or_refused(seed, read, tmp_path):
    generator = np.random.default_rng(seed)
    for text in sdpb_trials.mangled(generator, [LOGS["jam"], as_json(LOGS["infeasible"])], 25):
        with contextlib.suppress(InputError):
            found = read(text)
            found.save(tmp_path / "log.json")
            assert json.loads((tmp_path / "log.json").read_text())["cause"] == found.cause


@pytest.mark.slow
@pytest.mark.parametrize("seed", quick_every(8, range(32)))
def test_a_fresh_log_gets_no_wrong_cause(seed, read):
    trial = sdpb_trials.trial(seed + seed // 8)
    log = trial.log()
    assert read(log).cause in trial.true_causes(log) | {"undecided"}


@pytest.mark.slow
def test_the_real_program_leaves_the_jam_and_later_with_more_bits(tmp_path, read):
    A, b = np.array([[2, 0, -1, 0], [0, 2, 1, 1]]), [3, 10]
    counts = []
    for bits in (256, 768):
        (folder := tmp_path / str(bits)).mkdir()
        real_sdpb.solve(A, b, [3, 2, 1, 1], folder, f"--precision={bits}")
        log = real_sdpb.solve(A, b, [3, 3, 3, 1], folder, f"--precision={bits}")
        assert read(log[: len(log) // 2]).outcome == "jammed"
        found = read(log)
        assert (found.outcome, found.cause) == ("optimal", "method")
        assert found.history["primal_objective"][-1] == 14.5
        counts.append(found.iterations)
    assert np.diff(counts) / 512 == pytest.approx(np.log(2) / -np.log(0.3), rel=0.05)
