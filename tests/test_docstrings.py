"""Every public name says what it takes and what it returns, and the examples run."""

import doctest
import inspect
import re

import pytest

import calib2rb
import device_models

PUBLIC = {f"{p.__name__}.{n}": getattr(p, n) for p in (calib2rb, device_models) for n in p.__all__}
MADE_BY_FUNCTIONS = ("calib2rb.Run", "calib2rb.Experiment")  # their constructors are internal
MAIN = ("run", "analyze", "experiment", "estimate", "simulate_counts", "predict", "design")


def callables():
    for name, value in PUBLIC.items():
        if not inspect.isclass(value):
            yield name, value
        elif not issubclass(value, Exception):
            if name not in MADE_BY_FUNCTIONS:
                yield name, value
            for member, method in inspect.getmembers(value, inspect.isroutine):
                ours = (getattr(method, "__module__", "") or "").startswith(name.split(".")[0])
                if ours and not member.startswith("_"):
                    yield f"{name}.{member}", method


def undocumented(value):
    doc, signature = inspect.getdoc(value) or "", inspect.signature(value)
    names = [name for name in signature.parameters if name != "self"]
    missing = [name for name in names if not re.search(rf"^ +\**{name}: \S", doc, re.M)]
    returns = not inspect.isclass(value) and signature.return_annotation is not None
    return missing + ["Returns"] * (returns and not re.search(r"^(Returns|Yields):$", doc, re.M))


def test_each_argument_and_result_is_documented():
    assert not {name: missing for name, value in callables() if (missing := undocumented(value))}


def test_the_check_sees_a_gap():
    def half(first, second) -> int:
        """Mentions second.

        Args:
            first: One.
        """

    assert undocumented(half) == ["second", "Returns"]


def test_the_main_functions_have_an_example():
    assert not [name for name in MAIN if ">>>" not in getattr(calib2rb, name).__doc__]


@pytest.mark.parametrize("name", [name for name, v in callables() if ">>>" in (v.__doc__ or "")])
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    value = dict(callables())[name]
    scope = dict(vars(inspect.getmodule(value)))
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(value), scope, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0
