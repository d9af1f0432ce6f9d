"""Compiled code and checkpoints must never outlive the function that they came from."""

import functools
import sys
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import analysis
import flows
from flows import Direction
from flows._directions.identity import digest_of

START = (2, 3, 0)


@pytest.mark.parametrize(
    "container", [float, lambda wall: np.r_[np.zeros(2000), wall, np.zeros(2000)]]
)
def test_a_change_that_few_points_would_show(container):
    def field(x, y, u):
        return 1 - x, 1 - y, jnp.where(u > jnp.min(wall), -0.5, -0.05)

    for level, time in ((-0.9, 3.8), (-0.99, 2.18)):
        wall = container(level)
        assert flows.integrate_many(field, [START] * 12).time == pytest.approx(time, abs=1e-6)
        if container is float:
            run = flows.integrate(field, START, backend="diffrax")
            assert run.time == pytest.approx(time, abs=1e-6)


def test_compiled_code_comes_from_the_trace_and_not_from_an_older_function():
    speed = np.array([0, 0, -0.25])
    first, second = (
        Direction.from_field(lambda x, y, u: speed),
        Direction.from_field(lambda x, y, u: np.array([0, 0, -0.25])),
    )
    frozen = flows._internal.kind_of(first).frozen(None)
    assert frozen.fingerprint() == flows._internal.kind_of(second).frozen(None).fingerprint()
    speed[2] = 7
    with jax.enable_x64(True):
        assert frozen.at(2.0, 3.0, 0.0, None, None)[2] == -0.25


def masked(x, y, u):
    v = jnp.array([x, y, -0.5])
    return 0, 0, v[v < 0].sum()


def called_back(x, y, u):
    return 0, 0, jax.pure_callback(lambda u: 0 * u - 0.5, jax.ShapeDtypeStruct((), float), u)


def keyed(x, y, u):
    return 0, 0, {np.float64: -0.5, float: -0.5}[type(u)]


@pytest.mark.parametrize("field", [masked, called_back, keyed])
def test_whatever_jax_cannot_trace_falls_back(field):
    with pytest.warns(UserWarning, match="cannot trace"):
        assert flows.integrate_many(field, [START] * 12).time == pytest.approx(2)


PROGRAMS = {
    "literal": "def f(X, u, Z): return 0 * X, [VALUE]",
    "global": "k = VALUE\ndef f(X, u, Z): return 0 * X, [k]",
    "default": "def f(X, u, Z, *, k=VALUE): return 0 * X, [k]",
    "closure": "f = (lambda k: lambda X, u, Z: (0 * X, [k]))(VALUE)",
    "helper": "def g(): return VALUE\ndef f(X, u, Z): return 0 * X, [g()]",
    "nested": "def f(X, u, Z): return 0 * X, [(lambda: VALUE)() for _ in u]",
    "array": "k = np.array([VALUE])\ndef f(X, u, Z): return 0 * X, k",
    "partial": "f = functools.partial(lambda k, X, u, Z: (0 * X, [k]), VALUE)",
    "cached": "g = functools.cache(lambda: VALUE)\ndef f(X, u, Z): return 0 * X, [g()]",
    "module": "beside.k = VALUE\ndef f(X, u, Z): return 0 * X, [beside.k]",
    "import": "beside.k = VALUE\ndef f(X, u, Z):\n from beside import k\n return 0 * X, [k]",
    "object": "class F:\n def __call__(s, X, u, Z): return 0 * X, [s.k]\nf = F(); f.k = VALUE",
    "class": "class F:\n k = VALUE\n def g(s, X, u, Z): return 0 * X, [s.k]\nf = F().g",
}


def defined(text, value, monkeypatch):
    beside = types.ModuleType("beside")
    monkeypatch.setitem(sys.modules, "beside", beside)
    names = {"__name__": "mine", "np": np, "functools": functools, "beside": beside}
    exec(text.replace("VALUE", value), names)
    return names["f"]


@pytest.mark.parametrize("kind", PROGRAMS)
def test_a_digest_follows_every_edit_and_nothing_else(kind, monkeypatch):
    first, again, edited = (
        digest_of(defined(PROGRAMS[kind], value, monkeypatch)) for value in ("1.0", "1.0", "-1.0")
    )
    assert None not in (first, edited)
    assert first == again != edited


def test_a_sweep_resumes_only_the_same_function(tmp_path, monkeypatch):
    def sweep(text, value, folder):
        own = Direction.from_function(defined(text, value, monkeypatch))
        return analysis.fraction_sweep(
            own, 0.9, samples=1, problem=flows.example.problem(), checkpoint=tmp_path / folder
        )

    assert sweep(PROGRAMS["helper"], "1.0", "a").gap == sweep(PROGRAMS["helper"], "1.0", "a").gap
    with pytest.raises(flows.InputError, match="definition of the direction"):
        sweep(PROGRAMS["helper"], "-1.0", "a")
    np.save(tmp_path / "k.npy", [1.0])
    reads = "def f(X, u, Z): return 0 * X, np.load(VALUE)"
    sweep(reads, repr(str(tmp_path / "k.npy")), "b")
    with pytest.raises(flows.InputError, match="may have changed"):
        sweep(reads, repr(str(tmp_path / "k.npy")), "b")
