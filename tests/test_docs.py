"""Runs the examples of the README and the manual, each page in order and in an empty folder."""

import doctest
import re
from pathlib import Path

import pytest

import analysis
import flows

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(
        r"^```(pycon|python|console)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S
    )


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=() if page.name == "README.md" else pytest.mark.slow)
        for page in PAGES
        if blocks(page)
    ],
)
def test_examples(page, cli):
    names = {}
    for language, text in blocks(page):
        if language == "console":
            for line, shown in re.findall(r"^\$ sdpflows (.*)\n((?:[^$].*\n|\n)*)", text, re.M):
                printed = cli(line)
                assert printed.status == 0, printed.err
                assert not shown or doctest.OutputChecker().check_output(
                    shown, printed.out, doctest.ELLIPSIS
                ), printed.out
        elif language == "python":
            exec(text, names)
            for name in re.findall(r"^def (test_\w+)", text, re.M):
                names[name]()
            if saved := re.match(r"# (\w+\.py)\n", text):
                Path(saved[1]).write_text(text, encoding="utf-8")
        else:
            example, report = (
                doctest.DocTestParser().get_doctest(text, names, page.name, None, 0),
                [],
            )
            runner = doctest.DocTestRunner(
                verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
            )
            assert not runner.run(example, out=report.append, clear_globs=False).failed, "".join(
                report
            )
            names = example.globs


def test_links_lead_somewhere():
    targets = [
        page.parent / target
        for page in PAGES
        for target in re.findall(r"\]\(([^)#]+)[^)]*\)", page.read_text(encoding="utf-8"))
        if not target.startswith("https://")
    ]
    assert [target for target in targets if not target.exists()] == []


def test_the_reference_names_everything_public():
    text = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    modules = (flows, flows.example, flows.events, flows.rules, flows.testing, analysis)
    assert [
        name
        for module in modules
        for name in module.__all__
        if not re.search(rf"[`.]{name}\b", text)
    ] == []


def test_the_citation_has_this_version():
    assert f"\nversion: {flows.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
