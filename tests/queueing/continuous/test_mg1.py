import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from queueing.continuous import MG1, MGInf
from queueing.errors import ConvergenceError, UnstableQueueError
from queueing.times import Deterministic, Empirical, Erlang, Exponential, HyperExponential
from tests.queueing.continuous import oracles
from tests.queueing.continuous.oracles import assert_exact


@given(st.floats(1e-6, 0.99), st.floats(-6, 4))
def test_mm1_at_any_load_and_scale(load, exponent):
    mean = 10**exponent
    queue = MG1(arrival_rate=load / mean, service=Exponential(mean=mean))
    x = np.array([0, 1e-9, 0.1, 1, 7, 20, 200])
    t, k = x * mean / (1 - load), np.array([0, 1, 5, 2000])
    assert_exact(queue.wait.sf(t), load * np.exp(-x))
    assert_exact(queue.response.cdf(t), -np.expm1(-x))
    assert_exact(queue.response.pdf(t) * mean, (1 - load) * np.exp(-x))
    assert_exact(queue.queue_length.pmf(k), (1 - load) * load**k)
    assert queue.response.isf(math.exp(-200)) == pytest.approx(t[-1], rel=1e-9)
    assert queue.response.std() == pytest.approx(mean / (1 - load))


def test_md1_quantiles():
    wait = MG1(arrival_rate=0.9, service=Deterministic(1)).wait
    assert_allclose(wait.ppf([0.05, 0.99, 0.99999]), [0, 21.89823735, 55.24543453], atol=1e-8)


@pytest.mark.parametrize("load", [1e-4, 0.3, 0.99])
@pytest.mark.parametrize("atoms", [[1], [0.25, 1, 1.75], [2**-0.5, 2 - 2**-0.5]])
def test_atomic_service_on_and_beside_its_corners(load, atoms):
    queue = MG1(arrival_rate=load, service=Empirical(atoms))
    t = np.array([0, 0.5, 1 - 1e-5, 1, 1 + 1e-7, 1.75, 2, 2.001, 3, 7, 9])
    wait = np.array([oracles.atomic_wait_sf(load, atoms, x) for x in t])
    response = np.mean(
        [[oracles.atomic_wait_sf(load, atoms, x - b) if x >= b else 1 for x in t] for b in atoms],
        axis=0,
    )
    assert_exact(queue.wait.sf(t), wait)
    assert_exact(queue.response.sf(t), response)
    # Each level is crossed as often upwards as downwards.
    assert_allclose(queue.wait.pdf(t), load * (response - wait), atol=1e-9)
    assert queue.response.ppf(1e-4) == atoms[0]


def test_many_samples():
    samples = np.round(np.random.default_rng(3).lognormal(0, 0.5, 40) * 16) / 16
    queue = MG1(arrival_rate=0.7, service=Empirical(samples))
    t = [samples[0], 2, 3.3]
    assert_exact(queue.wait.sf(t), [oracles.atomic_wait_sf(0.7, samples, x) for x in t])


def test_services_of_no_length_change_only_the_response():
    mixed = MG1(arrival_rate=1.2, service=Empirical([0, 1]))
    t = [0, 0.5, 1, 2, 12.5]
    assert_exact(mixed.wait.sf(t), [oracles.atomic_wait_sf(0.6, [1], x) for x in t])
    assert_exact(mixed.response.cdf(0.5), (1 - oracles.atomic_wait_sf(0.6, [1], 0.5)) / 2)
    assert_exact(mixed.busy_period.cdf([0, 1]), [0.5, 0.5 + 0.5 * math.exp(-0.6)])


@pytest.mark.parametrize("load", [0.01, 0.99])
@pytest.mark.parametrize(
    ("service", "transform"),
    [
        (stats.gamma(0.25, scale=4), lambda s: (1 + 4 * s) ** -0.25),
        (
            stats.lomax(1.5, scale=0.5),
            lambda s: 1.5 * mpmath.exp(s / 2) * mpmath.expint(2.5, s / 2),
        ),
    ],
)
def test_scipy_service_far_into_the_tail(load, service, transform):
    queue = MG1(arrival_rate=load, service=service)
    t = [0.01, 30, 1e7]

    def wait(s):
        return (1 - load) * s / (s - load + load * transform(s))

    expected = oracles.invert(lambda s: (1 - wait(s) * transform(s)) / s, t)
    assert_allclose(queue.response.sf(t), expected, rtol=1e-6, atol=1e-14)
    expected = oracles.invert(lambda s: wait(s) - (1 - load), t)
    assert_allclose(queue.wait.pdf(t), expected, rtol=1e-5, atol=1e-13)


def test_heavy_tails_have_infinite_moments_and_refuse_unresolvable_quantiles():
    queue = MG1(arrival_rate=0.5, service=stats.lomax(2.5, scale=1.5))
    assert queue.wait.mean() == pytest.approx(3)
    assert queue.wait.var() == queue.queue_length.var() == queue.lcfs_wait.var() == math.inf
    # The queue is long because of one long service, during which arrivals are all but steady.
    assert queue.queue_length.sf(1e6) == pytest.approx((1e6 / 0.5 / 1.5) ** -1.5, rel=1e-3)
    with pytest.raises(ConvergenceError, match="rounding"):
        queue.wait.isf(1e-40)


@pytest.mark.parametrize(
    ("service", "arrivals"),
    [
        (Deterministic(1), stats.poisson(0.8).pmf),
        (Erlang(stages=3, mean=1), stats.nbinom(3, 3 / 3.8).pmf),
        (stats.gamma(0.5, scale=2), stats.nbinom(0.5, 1 / 2.6).pmf),
        (
            HyperExponential(weights=[0.5, 0.5], means=[0.5, 1.5]),
            lambda k: (stats.nbinom.pmf(k, 1, 1 / 1.4) + stats.nbinom.pmf(k, 1, 1 / 2.2)) / 2,
        ),
    ],
)
def test_queue_length_matches_the_chain_at_departures(service, arrivals):
    k = np.arange(400)
    expected = oracles.stationary(arrivals(k - np.maximum(k - 1, 0)[:, None]))
    length = MG1(arrival_rate=0.8, service=service).queue_length
    assert_exact(length.pmf(k), expected)
    assert length.sf(280) == pytest.approx(expected[281:].sum(), rel=1e-5, abs=0)
    oracles.assert_count_moments(length, 400)


def test_batches_of_exponential_services_match_their_chain():
    sizes, k = np.array([0.2, 0.3, 0, 0.5]), np.arange(500)
    rates = np.eye(500, k=-1) + sum(0.4 * p * np.eye(500, k=n) for n, p in enumerate(sizes))
    expected = oracles.stationary(rates)
    queue = MG1(arrival_rate=0.4, service=Exponential(mean=1), batch=sizes)
    assert_exact(queue.queue_length.pmf(k), expected)
    oracles.assert_count_moments(queue.queue_length, 500)
    stages = np.convolve(expected, [0.8, 0.5, 0.5])[:500] / 1.8
    t = np.array([0.5, 4, 100])
    assert_exact(queue.response.sf(t), stats.gamma.sf(t[:, None], k + 1) @ stages)
    assert queue.wait.cdf(0) == pytest.approx(stages[0])
    assert queue.wait.var() == pytest.approx(stages @ (k * (k + 1)) - (stages @ k) ** 2)


def test_pairs_of_constant_services_are_services_twice_as_long():
    queue = MG1(arrival_rate=0.4, service=Deterministic(1), batch=2)
    t = [1, 1.5, 2, 3, 4, 30]
    first, second = ([oracles.atomic_wait_sf(0.4, [2], x - n) for x in t] for n in (0, 1))
    assert_exact(queue.workload.sf(t), first)
    assert_exact(queue.wait.sf(t), np.add(first, second) / 2)


def test_bounds_enclose_the_wait():
    queue = MG1(arrival_rate=0.7, service=stats.uniform(0.5, 1))
    lower, upper = queue.wait_bounds(step=0.001)
    t = np.array([0.25, 1, 1.5, 6])
    assert (lower.cdf(t) <= queue.wait.cdf(t)).all()
    assert (queue.wait.cdf(t) <= upper.cdf(t)).all()
    assert (upper.cdf(t) - lower.cdf(t)).max() < 2e-3


def test_exact_columns_of_the_thesis():
    # Kanyangarara (1982), table 1 of chapter 3 and table 1 of chapter 5.
    light = MG1(arrival_rate=1, service=Exponential(mean=0.1)).wait
    assert_allclose(light.cdf([0, 0.1, 0.5, 0.9]), [0.9, 0.959343, 0.9988891, 0.9999696], atol=6e-8)
    queue = MG1(arrival_rate=1, service=Exponential(mean=1 / 1.5))
    assert_allclose(queue.wait.cdf([1, 5, 10]), [0.595646, 0.945277, 0.995508], atol=6e-7)


def test_the_filter_method_agrees():
    arguments = {"arrival_rate": 0.9, "service": Deterministic(1)}
    filtered = MG1(**arguments, method="filter").queue_length
    assert_exact(MG1(**arguments).queue_length.sf(np.arange(200)), filtered.sf(np.arange(200)))


def test_infinitely_many_servers():
    queue = MGInf(arrival_rate=3, service=stats.uniform(0, 4))
    assert_exact(queue.queue_length.sf([0, 6, 25]), stats.poisson.sf([0, 6, 25], 6))
    assert queue.queue_length_at(2).mean() == pytest.approx(3 * 1.5)


@pytest.mark.parametrize(
    ("changes", "error", "cause"),
    [
        ({"arrival_rate": 1}, UnstableQueueError, "load is 1"),
        ({"batch": 2}, UnstableQueueError, "load is 1"),
        ({"service": stats.pareto(1)}, UnstableQueueError, "load is inf"),
        ({"arrival_rate": -1}, ValueError, "arrival_rate"),
        ({"service": Deterministic(0)}, ValueError, "positive mean"),
        ({"service": 1.0}, TypeError, "service must be"),
        ({"batch": 0}, ValueError, "batch"),
        ({"method": "guess"}, ValueError, "method"),
    ],
)
def test_bad_parameters(changes, error, cause):
    with pytest.raises(error, match=cause):
        MG1(**{"arrival_rate": 0.5, "service": Exponential(mean=1), **changes})


@pytest.mark.parametrize("load", [0.25, 0.5, 0.99])
def test_md1_quantiles_invert_the_tail(load):
    wait = MG1(arrival_rate=load, service=Deterministic(1)).wait
    for t in 0.5, 7.9, 8.1, 12.5:
        assert wait.isf(float(oracles.atomic_wait_sf(load, [1], t))) == pytest.approx(t, rel=1e-7)


def test_queue_length_of_stiff_service_at_any_level():
    weights, means = np.array([0.999, 0.001]), np.array([0.5 / 0.999, 500])
    length = MG1(arrival_rate=0.99, service=HyperExponential(weights, means)).queue_length
    with mpmath.workdps(40):
        p, q = (mpmath.mpf(0.99) * mean for mean in means)
        load = weights[0] * p + weights[1] * q
        # In y = 1 - z the generating function is linear over quadratic, with these two poles.
        a, b, c = p * q, p + q - p * q, 1 - load
        poles = [(-b + sign * mpmath.sqrt(b * b - 4 * a * c)) / (2 * a) for sign in (1, -1)]
        shares = [c * (1 + (p + q - load) * y) / (2 * a * y + b) for y in poles]
        k = [0, 1, 255, 256, 257, 70_001, 400_000]
        terms = [[x / (1 - y) ** (n + 1) for x, y in zip(shares, poles, strict=True)] for n in k]
        assert_exact(length.pmf(k), [sum(row) for row in terms])
        assert_exact(length.sf(k), [-u / poles[0] - v / poles[1] for u, v in terms])
    assert length.sf(1e300) == 0


def test_a_great_many_samples_of_an_exponential_are_nearly_mm1():
    samples = stats.expon.ppf((np.arange(20_000) + 0.5) / 20_000)
    queue, t = MG1(arrival_rate=0.5, service=Empirical(samples)), np.array([0.7, 3.1])
    assert_allclose(queue.wait.sf(t), 0.5 * np.exp(-t / 2), atol=1e-4)
    assert_allclose(queue.wait.pdf(t), 0.25 * np.exp(-t / 2), atol=1e-4)
    assert_allclose(queue.queue_length.pmf([0, 3]), [0.5, 0.5**4], atol=1e-4)


def test_far_terms_of_a_queue_with_a_heavy_tail():
    """A long queue is the work of one long service, so its terms fall as the service's tail."""
    k = np.array([1e9, 1e12, 1e18])
    length = MG1(arrival_rate=0.25, service=stats.lomax(1.5)).queue_length
    assert_allclose(length.pmf(k), stats.lomax.sf(k / 0.25, 1.5) / 0.5, rtol=1e-6)


def test_a_queue_length_lost_in_rounding_raises():
    with pytest.raises(ConvergenceError, match="lost in rounding"):
        MG1(arrival_rate=0.3, service=stats.lognorm(1)).queue_length.isf(1e-25)


def test_a_tail_that_barely_has_a_mean():
    """Near 0 the wait's transform is 1 / (1 + gamma(0.95) s^0.05), inverted term by term."""
    t, n = np.array([1e30, 1e50, 1e80]), np.arange(1, 30)[:, None]
    residual = special.gamma(0.95) * t**-0.05
    series = residual**n * special.rgamma(1 - 0.05 * n) * (-1.0) ** (n + 1)
    wait = MG1(arrival_rate=0.025, service=stats.lomax(1.05)).wait
    assert_allclose(wait.sf(t), series.sum(axis=0), rtol=1e-6)
