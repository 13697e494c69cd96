import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from queueing import NDD1, Exponential, MDc, UnstableQueueError
from tests.queueing.simulation import assert_like_samples


def test_one_server_has_the_waits_of_erlangs_formula():
    def above(t):
        with mpmath.workdps(80):
            x = [mpmath.mpf(0.7) * (k - mpmath.mpf(t)) for k in range(int(t) + 1)]
            terms = (y**k / mpmath.factorial(k) / mpmath.exp(y) for k, y in enumerate(x))
            return float(1 - (1 - mpmath.mpf(0.7)) * sum(terms))

    t = np.array([0, 0.4, 1, 2.5, 30.2])
    assert_allclose(MDc(arrival_rate=0.7, service=1).wait.sf(t), list(map(above, t)), rtol=1e-8)


@pytest.mark.parametrize(("servers", "load"), [(2, 0.5), (8, 0.8), (200, 0.95)])
def test_several_servers_agree_with_a_simulation(servers, load):
    """With constant service, customer n starts when customer n - servers has finished."""
    gaps = np.random.default_rng(4).exponential(1 / (servers * load), 4_000_000)
    arrivals = np.cumsum(gaps).reshape(-1, servers)
    early = arrivals - np.arange(len(arrivals))[:, None]
    waits = (np.maximum.accumulate(early) - early).ravel()[::7]
    queue = MDc(arrival_rate=servers * load, service=1, servers=servers)
    assert_like_samples(queue.wait, waits, 0.02)


@pytest.mark.parametrize(("sources", "period"), [(2, 5), (12, 12), (40, 50)])
def test_periodic_sources_agree_with_random_phases(sources, period):
    """A packet at time 0 waits for the largest surplus of work in any interval before it."""
    ages = np.sort(np.random.default_rng(5).uniform(0, period, (100_000, sources)))
    queue = NDD1(sources=sources, period=period * 1e-3, service=1e-3)
    others = np.sort(np.random.default_rng(6).uniform(0, period, (100_000, sources - 1)))
    for found, each in (queue.workload, ages), (queue.wait, others):
        surplus = np.maximum((np.arange(1, each.shape[1] + 1) - each).max(axis=1), 0)
        assert_like_samples(found, surplus * 1e-3, 0.006)
    assert queue.queue_length.mean() == pytest.approx(
        queue.response.mean() * sources / queue.period
    )


def test_one_source_never_waits_and_very_many_wait_as_poisson_arrivals():
    assert NDD1(sources=1, period=2, service=1).response.ppf(0.999) == 1
    many = NDD1(sources=100_000, period=200_000, service=1)
    assert many.wait.cdf(0.8) == pytest.approx(0.5 * np.exp(0.4), rel=1e-4)


def test_refusals():
    with pytest.raises(UnstableQueueError):
        NDD1(sources=11, period=10, service=1)
    with pytest.raises(UnstableQueueError):
        MDc(arrival_rate=4, service=1, servers=4)
    with pytest.raises(ValueError, match="constant"):
        MDc(arrival_rate=0.5, service=Exponential(1))
