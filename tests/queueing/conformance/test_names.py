"""One name for each idea, and a readable repr, in every model."""

import inspect

import numpy as np
import pytest

import queueing
from queueing.model import Model
from tests.queueing.conformance.examples import DISTRIBUTIONS, EXAMPLES

# The second name of each pair is from the first release.
SAME = [
    ("blocking", "loss"),
    ("response", "delay"),
    ("mean_response", "mean_delay"),
    ("mean_responses", "mean_delays"),
]
MODELS = {
    name: build
    for name, (build, _) in EXAMPLES.items()
    if inspect.isclass(build.func) and not issubclass(build.func, DISTRIBUTIONS)
}


@pytest.mark.parametrize("name", queueing.__all__)
def test_every_exported_class_has_a_repr_and_the_common_names(name):
    export = getattr(queueing, name)
    if inspect.isclass(export):
        assert export.__repr__ is not object.__repr__
        assert [old for new, old in SAME if hasattr(export, old) and not hasattr(export, new)] == []


@pytest.mark.parametrize("name", MODELS)
def test_the_names_mean_the_same_in_every_model(name):
    model = MODELS[name]()
    assert isinstance(model, Model)
    assert repr(model).startswith(f"{type(model).__name__}({next(iter(MODELS[name].keywords))}=")
    for new, old in SAME:
        if hasattr(type(model), old):
            assert np.all(getattr(model, old) == getattr(model, new))
    if isinstance(model, queueing.TransientMM1):
        return  # It has a load, but no long-run shares.
    if isinstance(model, queueing.MMInf | queueing.MGInf):
        assert (model.utilization, model.blocking) == (0, 0)
        assert model.load == pytest.approx(model.queue_length.mean())
    elif hasattr(model, "load") or hasattr(model, "utilization"):
        lost_work = getattr(model, "byte_blocking", model.blocking)
        assert model.utilization == pytest.approx(model.load * (1 - lost_work), rel=1e-6)


@pytest.mark.parametrize(
    ("model", "service"),
    [
        (queueing.SlottedQueue(arrivals=[0.2, 0.2, 0.2, 0.4], servers=2, buffer=9), 1),
        (queueing.OnOffQueue(p01=0.1, p11=0.5, arrivals=1, service_probability=0.25), 4),
        (queueing.StarNetwork(p01=[0.1, 0.2], p11=[0.6, 0.3]), 1),
    ],
    ids=repr,
)
def test_a_slotted_response_is_the_wait_plus_a_geometric_service(model, service):
    k = np.arange(60)
    own = np.where(k > 0, (1 - 1 / service) ** np.maximum(k - 1, 0) / service, 0)
    expected = np.convolve(model.wait.pmf(k), own)[:60]
    np.testing.assert_allclose(model.response.pmf(k), expected, atol=1e-14)


def test_slotted_processor_sharing_with_one_packet_messages_blocks_as_mm1k():
    model = queueing.SlottedProcessorSharing(
        arrival_probability=0.2, speed=0.4, lengths=1, buffer=2
    )
    assert (model.blocking, model.load) == pytest.approx((1 / 7, 0.5))
