import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

from queueing.errors import ConvergenceError, UnstableQueueError
from queueing.slotted import MarkovModulatedQueue, OnOffQueue
from queueing.slotted.bounded import _by_elimination, _by_recursion
from tests.queueing.markov.brute_force import assert_matches, table_of
from tests.queueing.slotted.oracles import assert_agrees


def check(queue, kernel, top, service=1.0):
    outcomes = [
        [(j, h, p) for (h, j), p in np.ndenumerate(kernel[:, i]) if p]
        for i in range(kernel.shape[1])
    ]
    steady = assert_agrees(queue, outcomes.__getitem__, 0, top, service=service)
    if queue.arrival_rate:
        seen = ((n, p * h * q) for (n, i), p in steady.items() for _, h, q in outcomes[i])
        assert_matches(queue.seen_by_arrivals, table_of(seen))


def on_off_kernel(p01, p11, table):
    kernel = np.zeros((len(table), 2, 2))
    kernel[0, :, 0] = 1 - p01, 1 - p11
    kernel[:, :, 1] = np.outer(table, [p01, p11])
    return kernel


@pytest.mark.parametrize(
    ("p01", "p11", "table", "service", "top"),
    [
        (0.1, 0.7, [0, 0, 1], 1, 250),
        (0.05, 0.8, [0.2, 0.3, 0.3, 0.2], 1, 350),
        (0.1, 0.6, [0, 1], 0.4, 160),
        (0.99, 0.01, [0.01, 0, 0.99], 1, 120),
        (0.5, 0.5, [0.01, 0, 0.99], 1, 2600),
        (1, 0, [0.5, 0, 0, 0.5], 1, 120),
        (0, 0.5, [0, 1], 0.5, 5),
        (1, 1, [0.6, 0.1, 0.3], 1, 100),
    ],
)
def test_on_off_without_a_limit(p01, p11, table, service, top):
    queue = OnOffQueue(p01=p01, p11=p11, arrivals=table, service_probability=service)
    check(queue, on_off_kernel(p01, p11, table), top, service)


@pytest.mark.parametrize("mean", [1.2, 3, 6])
def test_on_off_with_a_buffer(mean):
    queue = OnOffQueue(p01=0.01, p11=0.98, arrivals=stats.poisson(mean), buffer=100)
    check(queue, on_off_kernel(0.01, 0.98, stats.poisson(mean).pmf(np.arange(45))), 100)


@given(st.integers(0, 10**6), st.integers(1, 4), st.sampled_from([1, 0.7]), st.integers(1, 15))
def test_random_sources_with_a_buffer(seed, phases, service, buffer):
    random = np.random.default_rng(seed)
    kernel = random.random((4, phases, phases)) * (random.random((4, phases, phases)) < 0.4)
    kernel[random.integers(4), np.arange(phases), (np.arange(phases) + 1) % phases] += 0.5
    kernel /= kernel.sum(axis=(0, 2))[:, None]
    queue = MarkovModulatedQueue(transitions=kernel, service_probability=service, buffer=buffer)
    check(queue, kernel, buffer, service)


@pytest.mark.parametrize("buffer", [1, 2, 5, 40])
@pytest.mark.parametrize("idle", [0, 1])
def test_recursion_and_elimination_agree(buffer, idle):
    moves = np.random.default_rng(buffer).random((2, 6, 3, 3))
    moves[:, 0] += 9 * idle
    moves /= moves.sum(axis=(1, 3), keepdims=True)
    first, second = (f(moves, np.ones(3) / 3, buffer) for f in (_by_recursion, _by_elimination))
    np.testing.assert_allclose(first / first.sum(), second / second.sum(), rtol=1e-10)


def test_a_tail_too_flat_for_floating_point_is_refused():
    with pytest.raises(ConvergenceError, match="too slowly"):
        OnOffQueue(p01=1e-12, p11=1 - 1e-11, arrivals=2).queue_length.mean()


@pytest.mark.parametrize("seed", range(4))
def test_random_sources_without_a_limit(seed):
    kernel = np.random.default_rng(seed).random((3, 4, 4)) ** 3
    kernel[0] += 0.3
    kernel /= kernel.sum(axis=(0, 2))[:, None]
    check(MarkovModulatedQueue(transitions=kernel, service_probability=0.9), kernel, 250, 0.9)


@pytest.mark.parametrize("burst", [1e2, 1e4, 1e6])
@pytest.mark.parametrize("load", [0.3, 0.99])
def test_long_bursts_keep_the_server_busy_for_the_load(burst, load):
    on = load / 2
    source = {"p01": on / (1 - on) / burst, "p11": 1 - 1 / burst, "arrivals": stats.poisson(2)}
    queue = OnOffQueue(**source)
    assert queue.queue_length.pmf(0) == pytest.approx(1 - queue.load, abs=1e-9)
    limited = OnOffQueue(**source, buffer=2000)
    assert limited.throughput == pytest.approx(limited.load * (1 - limited.loss), abs=1e-9)


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        ({"transitions": [[0.5, 0.4], [0, 1]], "arrivals": [0, 0]}, ValueError, "row 0"),
        ({"transitions": [[1, 0], [0, 1]], "arrivals": [0, 0]}, ValueError, "where it starts"),
        ({"transitions": [[1]], "arrivals": [0, 0]}, ValueError, "same length"),
        ({"transitions": [[0.5, 0.5]], "arrivals": [0]}, ValueError, "square"),
        ({"transitions": [[1]]}, ValueError, "3 dimension"),
        ({"transitions": [[1]], "arrivals": [0], "service_probability": 0}, ValueError, "positive"),
        ({"transitions": [[1]], "arrivals": [1]}, UnstableQueueError, "load is 1"),
    ],
)
def test_refusals(arguments, error, cause):
    with pytest.raises(error, match=cause):
        MarkovModulatedQueue(**arguments)
