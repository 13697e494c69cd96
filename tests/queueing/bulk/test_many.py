import numpy as np
import pytest
from hypothesis import assume, given, strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from queueing.bulk import bulk_queue_lengths
from queueing.errors import ConvergenceError, UnstableQueueError
from tests.queueing.bulk.chain import assert_matches, steady_state


def poisson_rows(means, width=200):
    return stats.poisson.pmf(np.arange(width), np.asarray(means)[:, None])


def atoms(chances):
    table = np.zeros(max(chances) + 1)
    table[list(chances)] = list(chances.values())
    return table


@pytest.mark.parametrize(
    ("arrivals", "capacity"),
    [
        (poisson_rows([0.8])[0], 1),
        (poisson_rows([1e-6])[0], 1),
        (poisson_rows([13.5])[0], 15),
        (poisson_rows([10])[0], 60),
        (poisson_rows([45])[0], 60),
        (poisson_rows([3])[0], stats.binom.pmf(range(11), 10, 0.5)),
        (atoms({0: 0.6, 4: 0.4}), 2),
        (atoms({1: 0.7, 7: 0.3}), 4),
        (atoms({3: 0.5, 9: 0.5}), atoms({6: 0.5, 12: 0.5})),
        (atoms({0: 0.6 - 1e-9, 1: 1e-9, 4: 0.4}), 2),
        (atoms({0: 0.9, 21: 0.1}), 11),
        (atoms({2: 1.0}), atoms({0: 0.3, 5: 0.7})),
        (atoms({1: 0.5, 3: 0.5}), 3),
        (atoms({0: 1.0}), 1),
    ],
)
def test_matches_the_markov_chain(arrivals, capacity):
    lengths = bulk_queue_lengths(arrivals=[arrivals], capacity=[capacity])[0]
    exact = steady_state(arrivals, capacity, 400)
    assert_matches(lengths, exact)
    k = np.arange(exact.size)
    mean = exact @ k
    assert_allclose([lengths.mean(), lengths.var()], [mean, exact @ (k - mean) ** 2], rtol=1e-9)


weights = st.lists(st.sampled_from([0, 0, 1, 3, 20]), min_size=1, max_size=7).filter(any)


@given(weights, weights)
def test_any_small_queue_matches_the_markov_chain(arrivals, capacity):
    arrivals, capacity = (np.array(w) / sum(w) for w in (arrivals, [0, *capacity]))
    assume(arrivals @ np.arange(arrivals.size) < 0.7 * (capacity @ np.arange(capacity.size)))
    lengths = bulk_queue_lengths(arrivals=[arrivals], capacity=[capacity])[0]
    assert_matches(lengths, steady_state(arrivals, capacity, 250))


def test_geometric_arrivals_give_geometric_queues_far_into_the_tail():
    ratio = np.array([0.5, 0.9, 0.99, 0.999, 0.9995, 0.9])
    capacity = np.array([1, 2, 1, 15, 50, 50])
    mean = ratio * (1 - ratio**capacity) / (1 - ratio)
    arrivals = stats.geom.pmf(np.arange(1, 4000), 1 / (1 + mean[:, None]))
    lengths = bulk_queue_lengths(arrivals=arrivals, capacity=capacity)
    exact = stats.geom(1 - ratio, loc=-1)
    levels = np.array([[0.4], [1e-3], [1e-9], [1e-15]]) * 1.01
    k = np.ceil(np.log(levels) / np.log(ratio)) - 1
    assert_array_equal(lengths.isf(levels), k)
    assert_array_equal(lengths.ppf(0.991), exact.ppf(0.991))
    assert_allclose(lengths.sf(k), exact.sf(k), rtol=1e-7)
    assert_allclose(lengths.pmf(k), exact.pmf(k), rtol=1e-7)
    assert_allclose([lengths.mean(), lengths.var()], [exact.mean(), exact.var()], rtol=1e-9)


def test_bursty_queues_have_the_known_mean():
    rng = np.random.default_rng(1)
    load, dispersion = rng.uniform(0.01, 0.99, 60), np.geomspace(1.01, 100, 60)
    load[-1] = 0.99
    arrivals = stats.nbinom.pmf(
        np.arange(4000), (load / (dispersion - 1))[:, None], 1 / dispersion[:, None]
    )
    lengths = bulk_queue_lengths(arrivals=arrivals, capacity=1)
    assert_allclose(lengths.pmf(0), 1 - load, rtol=1e-9)
    assert_allclose(lengths.mean(), load / 2 + load * dispersion / (2 * (1 - load)), rtol=1e-9)


def test_failed_queues_are_nan_and_spare_the_rest():
    arrivals = poisson_rows([0.5, 1.5, np.nan, 0.5, 0.5, 90, 0.9])
    lengths = bulk_queue_lengths(
        arrivals=arrivals, capacity=[1, 1, 1, 0, -1, 100, 1], errors="nan", max_block=128
    )
    assert_array_equal(lengths.solved, [True, False, False, False, False, False, True])
    assert_allclose(lengths.load, [0.5, 1.5, np.nan, np.inf, np.nan, 0.9, 0.9])
    assert_allclose(lengths.mean()[[0, -1]], [0.75, 4.95])
    for answer in (lengths.var(), lengths.sf(-1), lengths.pmf(2), lengths.ppf(0.5), lengths.isf(1)):
        assert_array_equal(np.isnan(answer), ~lengths.solved)
    assert np.isnan(lengths[1].cdf(3))


def test_no_queues():
    assert bulk_queue_lengths(arrivals=np.zeros((0, 4)), capacity=1).ppf(0.5).shape == (0,)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"capacity": [2, 1]}, UnstableQueueError, "queue 1 is 1.5"),
        ({"arrivals": [[0.5, 0.5], [0.5, 0.4]]}, ValueError, "arrivals of queue 1"),
        ({"arrivals": [0.5, 0.5]}, ValueError, "row of probabilities per queue"),
        ({"capacity": [0.5, 0.5]}, ValueError, "as one row"),
        ({"capacity": [[0.5, 0.6]]}, ValueError, "capacity of queue 0"),
        ({"capacity": 20, "max_block": 32}, ConvergenceError, "longer than 32"),
        ({"errors": "ignore"}, ValueError, "errors must"),
    ],
)
def test_failures_name_their_cause(change, error, message):
    with pytest.raises(error, match=message):
        bulk_queue_lengths(**{"arrivals": poisson_rows([0.5, 1.5]), "capacity": 2} | change)
