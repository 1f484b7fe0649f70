"""Every public name has a numpydoc docstring, with an example that runs."""

import doctest
import inspect

import pytest

import pypsa_regfreq as rf

PUBLIC = {f"rf.{name}": getattr(rf, name) for name in rf.__all__ if name != "report"}
PUBLIC |= {f"rf.report.{name}": getattr(rf.report, name) for name in rf.report.__all__}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_describes_its_parameters_and_has_an_example(name):
    text = inspect.getdoc(PUBLIC[name])
    assert "Examples\n--------\n" in text and ">>> " in text
    if inspect.isfunction(PUBLIC[name]):
        described = text.partition("Parameters\n----------\n")[2]
        assert not [p for p in inspect.signature(PUBLIC[name]).parameters if p not in described]


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for example in doctest.DocTestFinder().find(PUBLIC[name], name, globs={}):
        runner.run(example)
    assert runner.tries and not runner.failures
