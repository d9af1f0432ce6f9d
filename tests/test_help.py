"""Every public function's `help()` says what it returns, and has an example that works."""

import doctest
import functools
import inspect

import pytest
from interface import MODULES
from matplotlib import pyplot

from analysis._plots.style import new_figure
from analysis._reports import gallery

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
}
FUNCTIONS = {name: each for name, each in PUBLIC.items() if inspect.isroutine(inspect.unwrap(each))}
METHODS = {
    f"{name}.{member}": method
    for name, each in PUBLIC.items()
    if inspect.isclass(each) and not issubclass(each, str | Exception)
    for member, method in inspect.getmembers(each, inspect.isroutine)
    if not member.startswith("_")
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_says_what_it_returns_and_has_an_example(name):
    text = inspect.getdoc(FUNCTIONS[name])
    assert "\nReturns:\n" in text
    assert f"{name}(" in text.partition("\nExamples:\n")[2]


def test_every_method_has_help():
    assert [name for name, method in METHODS.items() if not inspect.getdoc(method)] == []


@pytest.mark.parametrize(
    ("name", "text"),
    [
        pytest.param(name, text, id=name, marks=pytest.mark.slow if "analysis" in name else ())
        for name, each in (PUBLIC | METHODS).items()
        if callable(each) or inspect.ismodule(each)
        if ">>>" in (text := inspect.getdoc(each) or "")
    ],
)
def test_the_example_works_as_it_stands(name, text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The whole gallery has a test of its own, and takes minutes.
    monkeypatch.setattr(gallery, "_pictures", lambda comparison: [("comparison", new_figure(1, 1))])
    monkeypatch.setattr(gallery, "verify", functools.partial(gallery.verify, samples=4))
    example, report = doctest.DocTestParser().get_doctest(text, {}, name, None, 0), []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    failed, _ = runner.run(example, out=report.append)
    pyplot.close("all")
    assert not failed, "".join(report)
