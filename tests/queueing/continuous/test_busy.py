import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from queueing.continuous import MG1
from queueing.errors import ConvergenceError
from queueing.times import Deterministic, Empirical, Erlang, Exponential
from tests.queueing.continuous import oracles
from tests.queueing.continuous.oracles import assert_exact


def borel(load, n):
    return stats.poisson.pmf(n - 1, load * n) / n


@pytest.mark.parametrize("load", [1e-5, 0.5, 0.99])
def test_mm1(load):
    queue = MG1(arrival_rate=load, service=Exponential(mean=1))
    root = load**0.5
    t = np.append([1e-6, 1, 10], np.array([1, 10, 15]) / (1 - root) ** 2)
    density = special.ive(1, 2 * root * t) * np.exp(-((1 - root) ** 2) * t) / (root * t)
    assert_exact(queue.busy_period.pdf(t), density)
    tail = oracles.invert(lambda s: (1 - oracles.mm1_busy_transform(load, s)) / s, t)
    assert_exact(queue.busy_period.sf(t), tail)
    assert queue.busy_period.var() == pytest.approx((1 + load) / (1 - load) ** 3)
    n = np.array([1, 2, 3, 50, 300, 5000, 100_000])
    assert_exact(queue.served_in_busy_period.pmf(n), stats.nbinom.pmf(n - 1, n, 1 / (1 + load)) / n)


@pytest.mark.parametrize("load", [1e-3, 0.6, 0.99])
def test_md1_has_atoms(load):
    queue = MG1(arrival_rate=10 * load, service=Deterministic(0.1))
    above = np.cumsum(borel(load, np.arange(600_000, 0, -1)))[::-1]
    n = np.array([0, 1, 3, 7, 100, 1000, 100_000])
    assert_exact(queue.served_in_busy_period.sf(n), above[n])
    assert_exact(queue.busy_period.sf(n / 10), above[n])
    assert_exact(queue.busy_period.sf(n / 10 + 0.0999), above[n])
    assert queue.busy_period.isf(1e-4) == pytest.approx(0.1 * np.argmax(above <= 1e-4))


@pytest.mark.parametrize(
    ("service", "shape", "load"),
    [(Erlang(stages=400, mean=1), 400, 0.95), (stats.gamma(0.4, scale=2.5), 0.4, 0.7)],
)
def test_gamma_service_by_the_ballot_theorem(service, shape, load):
    t, n = np.array([0.02, 1, 2.5, 40.3, 100.5]), np.arange(1, 400)[:, None]
    terms = stats.poisson.pmf(n - 1, load * t) / n * stats.gamma.pdf(t, n * shape, scale=1 / shape)
    busy = MG1(arrival_rate=load, service=service).busy_period
    assert_allclose(busy.pdf(t), terms.sum(axis=0), rtol=1e-6, atol=1e-11)
    between = integrate.fixed_quad(busy.pdf, 0.9, 1.2, n=30)[0]
    assert busy.cdf(1.2) - busy.cdf(0.9) == pytest.approx(between, abs=1e-8)


@pytest.mark.parametrize(("other", "tolerance"), [(1.75, 1e-9), (3**0.5, 1e-5)])
def test_two_service_times(other, tolerance):
    n, longer = np.array([(n, k) for n in range(1, 130) for k in range(n + 1)]).T
    length = 0.5 * (n - longer) + other * longer
    chance = stats.poisson.pmf(n - 1, 0.7 * length) / n * stats.binom.pmf(longer, n, 0.5)
    t = np.array([0.4, 0.5, 1, other, 5.1, 20, 63.9])
    busy = MG1(arrival_rate=0.7, service=Empirical([0.5, other])).busy_period
    assert_allclose(busy.cdf(t), (length <= t[:, None]) @ chance, atol=tolerance, rtol=0)


def test_batches():
    pairs = MG1(arrival_rate=0.4, service=Deterministic(1), batch=2)
    n = np.arange(1, 300)
    assert_exact(pairs.served_in_busy_period.pmf(2 * n), borel(0.8, n))
    assert_exact(pairs.busy_period.cdf(2 * n + 1), borel(0.8, n).cumsum())
    # A geometric number of exponential services is exponential.
    geometric = MG1(arrival_rate=0.25, service=Exponential(mean=0.5), batch=stats.geom(0.5))
    t = [0.1, 2, 50]
    tail = oracles.invert(lambda s: (1 - oracles.mm1_busy_transform(0.25, s)) / s, t)
    assert_exact(geometric.busy_period.sf(t), tail)
    oracles.assert_count_moments(geometric.served_in_busy_period, 500)
    assert geometric.idle_period.mean() == pytest.approx(4)


@pytest.mark.parametrize(("method", "tolerance"), [("bilinear", 1e-8), ("poisson", 1e-4)])
def test_iteration_on_sequences_agrees(method, tolerance):
    arguments, t = {"arrival_rate": 1, "service": Exponential(mean=0.1)}, [0.05, 0.2, 0.6]
    iterated = MG1(**arguments, method=method).busy_period
    assert_allclose(iterated.sf(t), MG1(**arguments).busy_period.sf(t), atol=tolerance)


@pytest.mark.parametrize("load", [0.05, 0.95])
def test_last_come_first_served_after_an_exponential_service_is_a_busy_period(load):
    queue, t = MG1(arrival_rate=load, service=Exponential(mean=1)), [0.01, 1, 20, 9000]
    tail = oracles.invert(lambda s: load * (1 - oracles.mm1_busy_transform(load, s)) / s, t)
    assert_exact(queue.lcfs_wait.sf(t), tail)
    assert queue.lcfs_wait.mean() == pytest.approx(queue.wait.mean())
    second = 2 * load / (1 - load) ** 3
    assert queue.lcfs_wait.var() == pytest.approx(second - queue.wait.mean() ** 2)


def test_last_come_first_served_with_constant_service():
    def density(t, n):
        return 0.7 * stats.poisson.pmf(n, 0.7 * t) * (t - n) / t

    t = [0.5, 1, 2, 3.5, 12]
    pieces = [
        integrate.fixed_quad(density, a, b, args=(int(a),), n=12)[0]
        for a, b in itertools.pairwise(np.arange(0, 12.1, 0.5))
    ]
    expected = 0.7 - np.cumsum(pieces)[(2 * np.array(t) - 1).astype(int)]
    wait = MG1(arrival_rate=0.7, service=Deterministic(1)).lcfs_wait
    assert_exact(wait.sf(t), expected)
    assert_allclose(wait.pdf(t), density(np.array(t), np.floor(t)), atol=1e-9)


def test_busy_period_of_a_density_that_is_infinite_at_both_ends():
    """Up to 1.5 there is time for one service alone, during which nobody may arrive."""
    service = stats.beta(0.5, 0.5, loc=0.75, scale=0.5)
    busy = MG1(arrival_rate=0.8, service=service).busy_period
    for t in 1, 1.4:
        alone = integrate.quad(lambda p: np.exp(-0.8 * service.ppf(p)), 0, service.cdf(t))[0]
        assert busy.cdf(t) == pytest.approx(alone, abs=1e-6)


@pytest.mark.parametrize("size", [3, 44, 1000])
def test_batches_of_one_size_serve_a_borel_number_of_batches(size):
    queue = MG1(arrival_rate=0.99 / size, service=Deterministic(1), batch=size)
    served, n = queue.served_in_busy_period, np.array([1, 7, 4000, 60_000])
    assert_allclose(served.pmf(size * n), borel(0.99, n), rtol=1e-6)
    assert_allclose(served.pmf(size * n + 1), 0)
    assert served.isf(1e-6) % size == 0
    jumps = queue.busy_period.sf(size * n - 0.5) - queue.busy_period.sf(size * n + 0.5)
    assert_allclose(jumps, borel(0.99, n), rtol=1e-4)


def test_batches_with_a_common_factor_are_batches_of_longer_services():
    many = MG1(arrival_rate=0.98 / 66, service=Exponential(1), batch={44: 0.5, 88: 0.5})
    few = MG1(arrival_rate=0.98 / 66, service=Erlang(44, 44), batch=[0, 0.5, 0.5])
    n = np.array([1, 2, 300, 9001])
    assert_allclose(many.served_in_busy_period.pmf(44 * n), few.served_in_busy_period.pmf(n), 1e-6)


def test_batches_that_almost_share_a_factor_raise_where_they_cannot_be_resolved():
    queue = MG1(arrival_rate=0.99 / 44, service=Deterministic(1), batch={44: 1 - 1e-6, 45: 1e-6})
    served = queue.served_in_busy_period
    assert served.pmf(44 * 100) == pytest.approx(borel(0.99, 100), rel=1e-3)
    with pytest.raises(ConvergenceError, match="neighbouring counts"):
        served.pmf(44 * 4000)
