import copy
import inspect
import pickle

import numpy as np
import pytest
from scipy import stats

from queueing import GG1, MG1, Deterministic, GMm, MGInf, PriorityMG1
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


def test_the_continuous_models_share_their_names_and_print_their_inputs():
    gap, service = stats.uniform(1, 2), Deterministic(0.5)
    models = {
        "MG1(arrival_rate=0.5, service=Deterministic(0.5))": MG1(arrival_rate=0.5, service=service),
        "GG1(interarrival=uniform(1, 2), service=Deterministic(0.5))": GG1(
            interarrival=gap, service=service
        ),
        "GMm(interarrival=uniform(1, 2), service_rate=1, servers=2)": GMm(
            interarrival=gap, service_rate=1, servers=2
        ),
        "PriorityMG1(arrival_rates=[0.5], services=[Deterministic(0.5)])": PriorityMG1(
            arrival_rates=[0.5], services=[service]
        ),
    }
    for text, model in models.items():
        assert repr(model) == text
        assert (model.utilization, model.blocking) == pytest.approx((0.25, 0))
    path = MGInf(arrival_rate=3, service=gap)
    assert (path.load, path.wait.mean(), path.blocking) == pytest.approx((6, 0, 0))
    assert repr(path.service) == "uniform(1, 2)"
