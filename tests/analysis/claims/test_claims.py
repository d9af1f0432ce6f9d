import functools
import re

import pytest
from oracles import PRINTED, printed_aho, printed_hkm

import analysis
import flows


def test_every_claim_comes_out_as_expected(cli):
    rows = cli("verify --json --samples 30 --seed 1").rows()
    assert [row for row in rows if row["holds"] != row["expected"]] == []
    assert all(row["counterexample"] for row in rows if not row["expected"])
    numbered = {re.match(r"(Lemma|Theorem) \d+|", row["claim"])[0] for row in rows if row["holds"]}
    assert numbered >= {f"Theorem {n}" for n in (1, 7, 9, 11)} | {
        f"Lemma {n}" for n in (2, 3, 4, 5, 6, 8, 10, *range(12, 18))
    }
    assert "0.38755734857" in next(
        row["counterexample"] for row in rows if row["claim"] == "Theorem 1, as printed"
    )


def failures(samples=8, **directions):
    verification = analysis.verify(samples=samples, directions=directions)
    return {claim.claim for claim in verification.failures}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("hkm", {"(31)–(33)", "Lemma 2: (39)", "Lemma 6", "Conservation: hkm"}),
        ("aho", {"Lemma 8", "Conservation: aho"}),
        ("nt", {"Lemma 12", "Lemma 16, corrected"}),
    ],
)
def test_a_slightly_perturbed_field_fails_the_identities(name, expected):
    def perturbed(x, y, u):
        dx, dy, du = PRINTED[name](x, y, u)
        return dx * (1 + 1e-9), dy, du

    assert failures(samples=4, **{name: perturbed}) >= expected


@pytest.mark.slow
def test_the_wrong_direction_fails_the_theorems():
    def hurried(x, y, u):
        dx, dy, du = printed_hkm(x, y, u)
        return dx, dy, 2 * du

    swapped = {
        "hkm": flows.nt,
        "mt": flows.nt,
        "aho": hurried,
        "nt": printed_aho,
        "hkm-dual": flows.hkm,
        "mt-primal": flows.hkm,
    }
    assert failures(**swapped) >= {
        *(
            "Theorem 1, corrected",
            "Theorem 7, corrected",
            "Theorem 9",
            "Theorem 11",
            "Remark after Theorem 1",
        ),
        *(f"Lemma {n}" for n in (3, 5, 13, 14, 15, 17)),
        *(
            "(56)",
            "Lemma 10: (64)",
            "Lemma 10: (65), corrected",
            "Exact AHO criterion",
            "hkm-dual",
            "mt-primal",
        ),
    }


@pytest.mark.slow
def test_the_command_exits_with_1_when_a_claim_fails(cli, monkeypatch):
    monkeypatch.setattr(
        analysis,
        "verify",
        functools.partial(analysis.verify, directions={"nt": "hkm"}),
        raising=False,
    )
    printed = cli("verify --samples 4")
    assert printed.status == 1
    assert re.search("Theorem 11 +FAILS", printed.out)
