import csv
import functools
import json
import math
import re
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from oracles import DATA, START, printed_aho

import analysis
import flows

HOSTILE = r"=<script>$\a_1&%"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data

    def stands_alone(self):
        return (
            all(link.startswith("data:") for link in self.links)
            and "script" not in self.tags
            and "url(" not in self.text
        )


def test_the_papers_table(cli):
    rows = cli("compare --step-fraction 0.9 --step-fraction 0.99 --json").rows()
    assert "".join(row["outcome"][0] for row in rows) == "ojjojjjjjooo"
    assert rows[1]["limit"] == pytest.approx([0.28710642777676, 3.4830289511232, -0.43838391610119])
    assert rows[1]["distance"] == pytest.approx(math.dist(rows[1]["limit"], (1, 1, 1)))
    assert max(map(len, cli("compare").out.splitlines())) <= 100


def test_one_failed_run_does_not_lose_the_others():
    def broken(x, y, u):
        raise RuntimeError("no luck")

    comparison = analysis.compare([broken, "nt"], START)
    assert [row["outcome"] for row in comparison.rows] == ["undecided"] * 2 + ["optimal"] * 2
    assert "RuntimeError: no luck" in repr(comparison)
    assert len(analysis.plot_comparison(comparison).axes) == 9


@pytest.mark.slow
def test_exports_keep_a_users_name_as_text(tmp_path):
    comparison = analysis.compare(flows.Direction.from_field(printed_aho, HOSTILE), START)
    for suffix in ("csv", "json", "tex", "html"):
        comparison.save(tmp_path / f"table.{suffix}")
    with open(tmp_path / "table.csv") as file:
        assert [row["direction"] for row in csv.DictReader(file)] == ["'" + HOSTILE] * 2
    assert json.loads((tmp_path / "table.json").read_text())["rows"] == comparison.rows
    latex = (tmp_path / "table.tex").read_text()
    assert r"=\textless{}script\textgreater{}\$\textbackslash{}a\_1\&\% & flow" in latex
    assert latex.isascii()
    page = Page(tmp_path / "table.html")
    assert page.stands_alone()
    assert HOSTILE in page.text
    assert "<script>" not in comparison._repr_html_()


@pytest.mark.slow
def test_a_general_problem_has_eigenvalues_in_place_of_the_portrait(cli):
    problem, optimum, _ = flows.random_problem(3, 2)
    comparison = analysis.compare("nt", problem=problem, centering=0.1, optimum=optimum)
    assert [row["distance"] < 1e-3 for row in comparison.rows] == [True, True]
    labels = " ".join(ax.get_ylabel() for ax in analysis.plot_comparison(comparison).axes)
    assert re.search("centrality.*eigenvalue of X.*eigenvalue of Z", labels)
    assert "θ" not in labels
    assert (
        cli("compare nt -o c.html -o c.csv --problem", DATA / "sdpa-cases/clean.dat-s").status == 0
    )
    assert Page("c.html").tags.count("img") == 7


@pytest.mark.slow
def test_reproduce_writes_the_committed_gallery_and_a_page_that_stands_alone(cli):
    assert cli("reproduce -o new/gallery").status == 0
    committed = {path.name for path in (DATA.parents[1] / "figures").glob("*.png")}
    assert {path.name for path in Path("new/gallery").iterdir()} == committed | {"report.html"}
    page = Page("new/gallery/report.html")
    assert page.stands_alone()
    assert page.tags.count("figcaption") == len(committed)
    assert page.tags.count("img") == len(committed) + 9  # the comparison comes panel by panel
    assert all(
        words in page.text for words in ("Theorem 11", "jammed", "diffrax", flows.__version__)
    )
    assert "FAILS" not in page.text


@pytest.mark.slow
def test_the_latex_table_compiles_and_sets_numbers_as_mathematics(tmp_path):
    own = flows.Direction.from_field(printed_aho, HOSTILE + " λé→")
    table = analysis.compare(["nt", own], START).to_latex()
    assert r"\times 10^{-" in table
    assert not re.search(r"^[^%\n]*\de-\d", table, re.M)
    page = rf"\documentclass{{article}}\begin{{document}}{table}\end{{document}}"
    (tmp_path / "t.tex").write_text(page)
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "t"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


@pytest.mark.slow
def test_the_page_marks_jams_and_says_why_hkm_and_mt_agree(tmp_path):
    analysis.compare(["hkm", "mt"], START).save(tmp_path / "c.html")
    assert "Lemma 6" in Page(tmp_path / "c.html").text
    assert len(re.findall(r"<tr [^>]+>", (tmp_path / "c.html").read_text())) == 2


def test_partials_of_one_field_are_named_by_their_keywords():
    def rising(x, y, u, speed):
        return 0, 0, speed

    fields = [functools.partial(rising, speed=speed) for speed in (1, np.float64(2.5))]
    comparison = analysis.compare(fields, (2, 3, 0), step_fractions=[])
    times = {run.direction: run.time for run in comparison.runs}
    assert times == pytest.approx({"rising(speed=1)": 1, "rising(speed=2.5)": 0.4})
