import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

from queueing.errors import ConvergenceError, UnstableQueueError
from queueing.slotted import SlottedQueue
from tests.queueing.markov.brute_force import assert_matches, marginal
from tests.queueing.slotted.oracles import assert_agrees


def check(table, top, servers=1, buffer=None, arrivals=None):
    queue = SlottedQueue(arrivals=arrivals or table, servers=servers, buffer=buffer)
    outcomes = [(0, z, p) for z, p in enumerate(table) if p]
    steady = assert_agrees(queue, lambda _: outcomes, 0, top, servers)
    assert_matches(queue.after_service, marginal(steady, lambda s: max(s[0] - servers, 0)))


@pytest.mark.parametrize(
    ("table", "servers", "top"),
    [
        ([0.5, 0.3, 0.2], 1, 80),
        ([0.505, 0, 0.495], 1, 2600),
        ([0.9, 0, 0, 0, 0, 0.1], 1, 200),
        ([1], 1, 5),
        ([0.3, 0.7], 1, 5),
        ([1 - 1e-7, 0, 0, 1e-7], 1, 20),
        ([0.2, 0.2, 0.2, 0.2, 0.2], 3, 80),
        ([0.6, 0, 0, 0, 0.4], 2, 300),
        ([0.505, 0, 0, 0, 0, 0.29, 0, 0.205], 3, 2500),
        ([0, 0, 0.7, 0, 0.3], 3, 80),
        ([0, 1], 2, 5),
        ([0.5, 0.5], 1000, 5),
    ],
)
def test_agrees_with_the_chain(table, servers, top):
    check(table, top, servers)


@pytest.mark.parametrize(("mean", "servers", "top"), [(0.9, 1, 260), (18, 20, 280)])
def test_poisson_arrivals(mean, servers, top):
    source = stats.poisson(mean)
    check(source.pmf(np.arange(25 + 4 * servers)), top, servers, arrivals=source)


@given(
    st.lists(st.integers(0, 3), min_size=1, max_size=7).filter(any),
    st.integers(1, 4),
    st.integers(1, 12),
)
def test_any_load_with_a_buffer(weights, servers, buffer):
    check(list(np.array(weights) / sum(weights)), buffer, servers, buffer)


@pytest.mark.parametrize("up", [0.1, 0.499, 0.5, 0.501, 0.9])
@pytest.mark.parametrize("buffer", [3000, 60_000])
def test_long_buffers_against_the_random_walk(up, buffer):
    queue = SlottedQueue(arrivals=[1 - up, 0, up], buffer=buffer)
    logs = np.arange(buffer) * np.log(up / (1 - up))
    left = np.exp(logs - logs.max())
    left /= left.sum()
    np.testing.assert_allclose(queue.after_service.pmf(np.arange(buffer)), left, 1e-8, 1e-200)
    assert queue.loss == pytest.approx(left[-1] / 2, rel=1e-8, abs=1e-200)


@pytest.mark.parametrize("source", [stats.zipf(2.5, loc=-1), stats.nbinom(0.05, 0.1)])
def test_loss_counts_all_of_a_batch_larger_than_the_buffer(source):
    queue = SlottedQueue(arrivals=source, buffer=40)
    assert queue.loss == pytest.approx(1 - queue.queue_length.sf(0) / source.mean(), rel=1e-8)


def test_mean_near_saturation():
    queue = SlottedQueue(arrivals=stats.poisson(0.9999))
    assert queue.queue_length.mean() == pytest.approx(0.9999 + 0.9999**2 / 2e-4, rel=1e-9)


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        ({"arrivals": [0.5, 0, 0.5]}, UnstableQueueError, "load is 1"),
        ({"arrivals": [0.5, 0.2]}, ValueError, "arrivals must sum to 1"),
        ({"arrivals": [1], "buffer": 0}, ValueError, "buffer"),
        ({"arrivals": [1], "buffer": 10**9}, ValueError, "buffer must be at most"),
        ({"arrivals": [1], "servers": 1.5}, ValueError, "servers"),
        ({"arrivals": stats.zipf(1.5), "buffer": 5}, ValueError, "mean of arrivals"),
        ({"arrivals": stats.nbinom(1e-5, 1e-4)}, ConvergenceError, "too likely"),
    ],
)
def test_refusals(arguments, error, cause):
    with pytest.raises(error, match=cause):
        SlottedQueue(**arguments).queue_length.mean()
