import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from queueing import MG1K, Deterministic, Empirical, MG1KBytes
from tests.queueing.simulation import assert_like_samples, finite_fifo

IMIX = Empirical([40, 576, 1500], weights=[7, 4, 1])


def line(load, sizes, capacity):
    """A line that sends one byte a second."""
    rate = load / sizes.mean()
    return MG1KBytes(arrival_rate=rate, packet_bytes=sizes, rate_bps=8, capacity_bytes=capacity)


@pytest.mark.parametrize(
    ("load", "packets"), [(0.01, 3), (0.5, 20), (0.9, 8), (1, 300), (1.5, 2), (2, 100_000)]
)
def test_packets_of_one_size_give_the_queue_that_counts_packets(load, packets):
    found = line(load, Deterministic(1500), 1500 * packets)
    expected = MG1K(arrival_rate=load / 1500, service=Deterministic(1500), capacity=packets)
    assert_allclose([found.blocking, found.byte_blocking], expected.blocking, rtol=1e-3)
    t = expected.response.ppf([0.1, 0.5, 0.99]) + 1
    assert_allclose(found.wait.sf(t - 1500), expected.wait.sf(t - 1500), atol=1e-4)
    assert_allclose(found.response.sf(t), expected.response.sf(t), atol=1e-4)
    assert_allclose(found.response.mean(), expected.response.mean(), rtol=1e-4)


@pytest.mark.parametrize(
    ("load", "sizes", "capacity"),
    [(0.9, IMIX, 4000), (1.4, IMIX, 9000), (2, IMIX, 1000), (0.8, stats.expon(scale=500), 2000)],
)
def test_mixed_sizes_agree_with_a_simulation(load, sizes, capacity):
    generator, queue = np.random.default_rng(2), line(load, sizes, capacity)
    drawn = sizes.rvs(size=150_000, random_state=generator)
    waits = finite_fifo(
        generator.exponential(sizes.mean() / load, drawn.size), drawn, work=capacity
    )
    lost = np.isnan(waits)
    assert queue.blocking == pytest.approx(lost.mean(), abs=0.004)
    assert queue.byte_blocking == pytest.approx(drawn[lost].sum() / drawn.sum(), abs=0.008)
    assert_like_samples(queue.wait, waits[~lost])
    assert_like_samples(queue.response, (waits + drawn)[~lost])


def test_a_long_buffer_gives_the_pollaczek_khinchine_mean():
    queue = line(0.8, IMIX, 2e6)
    assert queue.wait.mean() == pytest.approx(2 * IMIX.moment(2) / IMIX.mean(), rel=1e-5)
    assert queue.blocking < 1e-200


def test_a_buffer_smaller_than_every_packet_loses_all():
    queue = line(0.5, Deterministic(1500), 1000)
    assert (queue.blocking, queue.byte_blocking, queue.utilization) == pytest.approx((1, 1, 0))
    with pytest.raises(ValueError, match="no packet fits"):
        queue.wait.mean()
