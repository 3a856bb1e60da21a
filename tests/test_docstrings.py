"""Every public name has a docstring with an example, and the example runs."""

import doctest
import inspect
from importlib import import_module

import pytest

from tests.test_public_names import PUBLIC

EXTRAS = {"agents.environment": "pettingzoo", "runs.dashboard": "solara"}


@pytest.mark.parametrize(
    ("module", "name"), [(module, name) for module, names in PUBLIC.items() for name in names]
)
def test_a_public_names_example_runs(module, name, tmp_path, monkeypatch):
    if module in EXTRAS:
        pytest.importorskip(EXTRAS[module], reason="needs an extra")
    thing = getattr(import_module(module), name)
    if inspect.ismodule(thing):
        assert thing.__name__ in PUBLIC
        return
    monkeypatch.chdir(tmp_path)
    names = dict(vars(import_module(thing.__module__)))
    test = doctest.DocTestParser().get_doctest(thing.__doc__, names, name, None, None)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    outcome = doctest.DocTestRunner(optionflags=flags).run(test)
    assert outcome.attempted
    assert not outcome.failed
