"""Every public function and method has a whole docstring, whose example runs."""

import doctest
import inspect
import re

import pytest

import gwaslearner as gl
from gwaslearner.model.bayes.bayes_fit import BayesFit

FUNCTIONS = [found for name in gl.__all__ if inspect.isfunction(found := getattr(gl, name))]
public = pytest.mark.parametrize("function", [*FUNCTIONS, BayesFit.save, BayesFit.predict], ids=lambda f: f.__name__)


@public
def test_each_argument_and_the_result_are_described(function):
    parts = re.split(r"^(\w+)\n-+\n", inspect.getdoc(function), flags=re.M)
    sections, signature = dict(zip(parts[1::2], parts[2::2], strict=True)), inspect.signature(function)
    assert {"Parameters", "Raises", "Examples"} <= sections.keys()
    assert ("Returns" in sections) == (signature.return_annotation is not None)
    described = ", ".join(re.findall(r"^\S.*", sections["Parameters"], re.M)).split(", ")
    assert sorted(described) == sorted(signature.parameters.keys() - {"self"})


@public
def test_the_example_runs(function, request, tmp_path, monkeypatch):
    if "gwaslearner demo" in function.__doc__:
        (tmp_path / "demo").symlink_to(request.getfixturevalue("demo"))
    if function is gl.run:
        request.getfixturevalue("quick_report")
    monkeypatch.chdir(tmp_path)
    [example] = doctest.DocTestFinder().find(function, globs={function.__name__: function})
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed
