import doctest
import sys

import pytest

import estimator


@pytest.mark.parametrize("name", estimator.__all__)
def test_every_export_has_an_example_that_runs(name):
    export = getattr(estimator, name)
    names = dict(vars(sys.modules[export.__module__]))
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for examples in doctest.DocTestFinder().find(export, name, globs=names):
        runner.run(examples)
    assert runner.tries
    assert not runner.failures
