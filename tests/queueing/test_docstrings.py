import doctest
import importlib
import inspect
import pkgutil
import re

import pytest

import queueing

MODULES = [module.name for module in pkgutil.walk_packages(queueing.__path__, "queueing.")]


def test_the_examples_print_what_they_say():
    results = {
        name: doctest.testmod(importlib.import_module(name), optionflags=doctest.ELLIPSIS)
        for name in MODULES
    }
    assert sum(result.attempted for result in results.values()) >= len(queueing.__all__)
    assert [name for name, result in results.items() if result.failed] == []


@pytest.mark.parametrize("name", queueing.__all__)
def test_every_export_has_an_example_and_explains_its_parameters(name):
    export = getattr(queueing, name)
    text = inspect.cleandoc(export.__doc__)
    assert re.search(r"^Examples\n-+\n.*>>> ", text, re.MULTILINE | re.DOTALL)
    if name.endswith("Error") or name == "QueueLengths" or inspect.isabstract(export):
        return  # Users do not call these.
    headings = re.findall(r"^([\w, ]+) : ", text, re.MULTILINE)
    explained = {parameter for heading in headings for parameter in heading.split(", ")}
    assert set(inspect.signature(export).parameters) <= explained
