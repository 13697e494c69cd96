import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from queueing import MG1K, Deterministic, Empirical, Erlang, Exponential
from tests.queueing.markov.brute_force import assert_matches, marginal, steady_state, table_of
from tests.queueing.simulation import assert_like_samples, finite_fifo


@pytest.mark.parametrize("load", [1e-3, 0.5, 0.999, 1, 1.001, 3, 1e4])
@pytest.mark.parametrize("capacity", [1, 2, 30, 100_000])
def test_exponential_service_has_the_closed_form(load, capacity):
    queue = MG1K(arrival_rate=load * 1e6, service=Exponential(mean=1e-6), capacity=capacity)
    n = np.arange(capacity + 1)
    expected = special.softmax(n * np.log(load))
    assert_allclose(queue.queue_length.pmf(n), expected, rtol=1e-8, atol=1e-280)
    assert_allclose(queue.blocking, expected[-1], rtol=1e-8, atol=1e-280)
    assert_allclose(queue.utilization, 1 - expected[0], rtol=1e-8)
    if capacity > 1:
        found = expected[:-1] / expected[:-1].sum()
        mean = found @ n[:-1]
        variance = mean + found @ (n[:-1] - mean) ** 2
        assert_allclose([queue.wait.mean(), queue.wait.var()], [mean / 1e6, variance / 1e12], 1e-6)
        t = mean + variance**0.5 * np.array([-0.3, 0.5, 1.5])
        t = t[t > 0]
        above = special.gammaincc(n[1:-1], t[:, None]) @ found[1:]
        assert_allclose(queue.wait.sf(t / 1e6), above, atol=2e-9)


@pytest.mark.parametrize(("load", "capacity"), [(0.3, 12), (0.9, 2), (0.9, 40), (2.5, 9)])
def test_erlang_service_agrees_with_the_chain_of_stages(load, capacity):
    def moves(stages):
        yield stages + 3 * (stages <= 3 * (capacity - 1)), load
        yield max(stages - 1, 0), 3

    steady = steady_state(0, moves)
    queue = MG1K(arrival_rate=load, service=Erlang(stages=3, mean=1), capacity=capacity)
    assert_matches(queue.queue_length, marginal(steady, lambda stages: -(-stages // 3)))
    found = table_of(pair for pair in steady.items() if pair[0] <= 3 * (capacity - 1))
    k, t = np.arange(found.size), queue.response.isf([0.9, 0.5, 1e-3, 1e-8])[:, None]
    assert_allclose(queue.wait.sf(t[:, 0]), special.gammaincc(k[1:], 3 * t) @ found[1:], 1e-6)
    assert_allclose(queue.response.sf(t[:, 0]), special.gammaincc(k + 3, 3 * t) @ found, 1e-6)


@pytest.mark.parametrize(("load", "capacity"), [(0.5, 40), (0.9, 8), (1.5, 20)])
def test_constant_service_has_the_blocking_of_brun_and_garcia(load, capacity):
    with mpmath.workdps(90):
        rho, n = mpmath.mpf(load), capacity - 1
        b = sum(
            ((k - n) * rho) ** k / mpmath.factorial(k) * mpmath.exp((n - k) * rho)
            for k in range(n + 1)
        )
        expected = float(1 - b / (1 + rho * b))
    queue = MG1K(arrival_rate=load, service=Deterministic(1), capacity=capacity)
    assert queue.blocking == pytest.approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("service", "load"),
    [
        (Deterministic(1), 1.2),
        (Empirical([0.12, 1.7, 4.4], weights=[7, 4, 1]), 0.9),
        (stats.lognorm(0.8), 1.1),
    ],
    ids=["constant", "three sizes", "lognormal"],
)
def test_waits_agree_with_a_simulation(service, load):
    generator, rate = np.random.default_rng(1), load / service.mean()
    services = service.rvs(size=150_000, random_state=generator)
    waits = finite_fifo(generator.exponential(1 / rate, services.size), services, packets=6)
    queue, admitted = MG1K(arrival_rate=rate, service=service, capacity=6), ~np.isnan(waits)
    assert queue.blocking == pytest.approx(1 - admitted.mean(), abs=0.005)
    assert_like_samples(queue.wait, waits[admitted])
    assert_like_samples(queue.response, (waits + services)[admitted])


@pytest.mark.parametrize("load", [0.01, 0.9, 30])
def test_two_places_and_two_sizes_have_a_closed_form_to_the_end_of_the_tail(load):
    # The second place goes to the first arrival of a service, who waits for the rest of it.
    sizes, rate = np.array([1e-7, 1.2e-6]), load / 6.5e-7
    queue = MG1K(arrival_rate=rate, service=Empirical(sizes), capacity=2)
    tails = np.array([1e-3, 1e-6, 1e-9])
    expected = -np.expm1(-rate * np.maximum(sizes - queue.wait.isf(tails)[:, None], 0)).mean(axis=1)
    assert_allclose(expected, tails, rtol=1e-4, atol=1e-11)
    assert queue.response.isf(1e-9) == pytest.approx(2.4e-6, rel=1e-5)


@pytest.mark.parametrize(("load", "capacity"), [(0.3, 10), (1.4, 9)])
def test_the_finite_sums_agree_with_the_inversion(load, capacity, monkeypatch):
    service = Empirical([0.12, 1.7, 4.4], weights=[7, 4, 1])
    summed, inverted = (MG1K(arrival_rate=load, service=service, capacity=capacity) for _ in "ab")
    t = np.array([0.05, 0.125, 1.71, 4.45, 9.01])
    expected = summed.wait.sf(t), summed.response.sf(t)
    monkeypatch.setattr("queueing.finite.short_buffer._MOST_TERMS", 0)
    assert_allclose([inverted.wait.sf(t), inverted.response.sf(t)], expected, atol=1e-7)
    assert type(inverted.response) is not type(summed.response)


def test_a_heavy_tail_loses_what_the_utilization_leaves_over():
    queue = MG1K(arrival_rate=0.3, service=stats.pareto(1.5), capacity=200)
    assert queue.utilization == pytest.approx(1 - queue.queue_length.pmf(0), rel=1e-8)
    assert queue.wait.var() == np.inf


def test_an_extreme_overload_keeps_the_buffer_full():
    queue = MG1K(arrival_rate=5000, service=Deterministic(1), capacity=100_000)
    assert (queue.blocking, queue.utilization) == pytest.approx((1 - 1 / 5000, 1))
    assert queue.wait.ppf(0.5) == pytest.approx(99_999 - np.log(2) / 5000, abs=1e-5)


@pytest.mark.parametrize("capacity", [0, 2.5, 10**7])
def test_a_bad_capacity_is_named(capacity):
    with pytest.raises(ValueError, match="capacity"):
        MG1K(arrival_rate=1, service=Deterministic(1), capacity=capacity)
