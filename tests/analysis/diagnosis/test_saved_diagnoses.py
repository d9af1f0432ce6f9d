"""`check` verifies a saved diagnosis against the certificates that it holds."""

import json
from pathlib import Path

import pytest
from known_problems import KNOWN

import analysis
import flows
from analysis._cli.command import main

RELEASED = Path(__file__).parents[2] / "data" / "diagnosis-1"


def released(name):
    return json.loads((RELEASED / name).read_text())


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("model.json", "the primal attains its optimum, and has no interior"),
        ("problem.json", "the primal does not attain its optimum, and has an interior"),
    ],
)
def test_diagnoses_of_an_earlier_release_hold(name, shown):
    proof = flows.check(RELEASED / name)
    assert proof.proved
    assert shown in proof.reason


@pytest.mark.parametrize("name", ["X runs off", "Z runs off", "two rounds"])
def test_a_fresh_diagnosis_holds(name, tmp_path):
    analysis.diagnose(KNOWN[name].problem(), solvers=()).save(tmp_path / "saved.json")
    assert flows.check(tmp_path / "saved.json").proved


@pytest.mark.parametrize(
    ("side", "key", "claim"), [("primal", "status", "attained"), ("dual", "interior", True)]
)
def test_a_claim_that_the_certificates_do_not_show_fails(side, key, claim):
    diagnosis = released("problem.json")
    diagnosis[side][key] = claim
    proof = flows.check(diagnosis)
    assert not proof.proved
    assert f"the file calls the {side}" in proof.reason


def test_certificates_of_another_problem_fail():
    diagnosis = released("model.json")
    diagnosis["certificate"]["equations"][0][0][-1] = "-2"
    proof = flows.check(diagnosis)
    assert not proof.proved
    assert "a certificate fails" in proof.reason


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "upgrade sdpflows"),
        ({"sizes": [1, 1]}, "no entry of a block"),
        ({"sizes": [2, "2"]}, "not a whole number"),
        ({"objective": [[-1, 0, 0, "1/0"]]}, "is damaged"),
        ({"primal": None}, "is damaged"),
    ],
)
def test_a_damaged_diagnosis_is_refused(change, message):
    diagnosis = released("model.json")
    diagnosis["certificate"] |= change
    with pytest.raises(flows.InputError, match=message):
        flows.check(diagnosis)


def test_a_truncated_diagnosis_is_named_as_one(tmp_path):
    (tmp_path / "cut.json").write_text((RELEASED / "model.json").read_text()[:900])
    with pytest.raises(flows.InputError, match="damaged diagnosis"):
        flows.check(tmp_path / "cut.json")


def test_a_diagnosis_without_certificates_is_not_called_proved():
    with pytest.raises(flows.InputError, match="nothing to check"):
        flows.check(released("model.json") | {"certificate": None})


def test_the_command_exits_with_1_for_a_false_claim(tmp_path):
    diagnosis = released("model.json")
    diagnosis["primal"]["status"] = "infeasible"
    (tmp_path / "false.json").write_text(json.dumps(diagnosis))
    assert main(["check", str(RELEASED / "model.json")]) == 0
    assert main(["check", str(tmp_path / "false.json")]) == 1
