import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from queueing import GG1, GM1, MG1, Deterministic, Empirical, Erlang, Exponential, HyperExponential
from tests.queueing.continuous import oracles


def disguised_exponential(mean):
    """The solvers do not recognize it, and so take their general method."""
    return stats.weibull_min(1, scale=mean)


def assert_same_counts(found, exact, tolerance):
    k = np.append([0, 1, 2], exact.isf([0.1, 1e-4, 1e-8]))
    assert_allclose(found.sf(k), exact.sf(k), atol=tolerance, rtol=0)
    assert_allclose(found.sf(k), exact.sf(k), atol=1e-14, rtol=1e3 * tolerance)
    assert_allclose([found.mean(), found.var()], [exact.mean(), exact.var()], rtol=10 * tolerance)


@pytest.mark.parametrize(
    ("service", "load"), [(Deterministic(1e-9), 0.95), (stats.lognorm(0.8, scale=3600), 0.3)]
)
def test_poisson_arrivals_give_pollaczek_and_khinchine(service, load):
    gap = service.mean() / load
    found = GG1(interarrival=disguised_exponential(gap), service=service).queue_length
    assert_same_counts(found, MG1(arrival_rate=1 / gap, service=service).queue_length, 1e-6)


@pytest.mark.parametrize(
    "interarrival",
    [Deterministic(1.01), Deterministic(100), HyperExponential(weights=[0.9, 0.1], means=[1, 30])],
)
def test_exponential_service_gives_the_geometric_law(interarrival):
    exact = GM1(interarrival=interarrival, service_rate=1).queue_length
    for service, tolerance in (Exponential(1), 1e-10), (disguised_exponential(1), 1e-6):
        found = GG1(interarrival=interarrival, service=service).queue_length
        assert_same_counts(found, exact, tolerance)


@pytest.mark.parametrize(
    ("gaps", "services"),
    [([1, 2.5], [0.5, 0.75, 2.25]), ([1.3], stats.erlang(4, scale=0.25)), ([2, 3], [0.5, 1])],
)
def test_other_pairs_match_a_simulation(gaps, services):
    generator, size = np.random.default_rng(6), 300_000
    service = services if hasattr(services, "rvs") else Empirical(services)
    length = GG1(interarrival=Empirical(gaps), service=service).queue_length
    gaps = generator.choice(gaps, size)
    work = (
        generator.choice(services, size)
        if service is not services
        else service.rvs(size, random_state=generator)
    )
    arrivals = np.cumsum(gaps) - gaps
    departures = arrivals + oracles.simulate_waits(gaps, work) + work
    instants = np.sort(generator.uniform(0, arrivals[-1], size))
    seen = np.searchsorted(arrivals, instants) - np.searchsorted(departures, instants)
    oracles.assert_like_samples(length, seen, 0.005)


def test_the_moments_are_those_of_the_probabilities():
    queue = GG1(interarrival=Erlang(stages=3, mean=1.5), service=Empirical([0.3, 0.8, 2]))
    k, length = np.arange(60), queue.queue_length
    assert length.pmf(k) @ k == pytest.approx(queue.response.mean() / 1.5, rel=1e-6)
    assert length.pmf(k) @ (k - length.mean()) ** 2 == pytest.approx(length.var(), rel=1e-6)
