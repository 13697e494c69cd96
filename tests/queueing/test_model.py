import copy
import inspect
import pickle

import numpy as np
import pytest
from scipy import stats

from queueing.model import Model, describe


class Line(Model):
    def __init__(self, rate, *, sizes=None):
        self.rate = rate


def test_a_model_prints_as_its_call_and_keeps_its_signature():
    line = Line(np.float64(1e9), sizes=np.array([64, 1500]))
    for same in line, copy.deepcopy(line), pickle.loads(pickle.dumps(line)):
        assert repr(same) == "Line(rate=1e+09, sizes=[64, 1500])"
    assert list(inspect.signature(Line).parameters) == ["rate", "sizes"]


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (stats.lognorm(0.5, scale=1e-6), "lognorm(0.5, scale=1e-06)"),
        (stats.rv_histogram(([1, 2], [0, 1, 2])), "rv_histogram(...)"),
        (stats.Normal(mu=2, sigma=0.1), "Normal(mu=2.0, sigma=0.1)"),
        (np.arange(1000) / 4, "[0, 0.25, 0.5, ... 1000 in all]"),
        ([[0.5, 0.5], [1]], "[[0.5, 0.5], [1]]"),
        ({0: 0.25, 3: 0.75}, "{0: 0.25, 3: 0.75}"),
        ("auto", "'auto'"),
    ],
)
def test_arguments_are_short_and_readable(value, text):
    assert describe(value) == text
