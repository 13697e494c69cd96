"""A copy of a scipy.stats distribution keeps every mode, or raises."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from queueing import GG1, MG1, BulkService, ConvergenceError, Empirical, MGInf, UnstableQueueError
from queueing.times import as_time
from queueing.times.piecewise import MAX_PANELS
from tests.queueing.continuous import oracles


def two_modes(scale=1.0, weight=0.005, slow=50.0, width=2.0):
    modes = [
        stats.Normal(mu=scale, sigma=0.1 * scale),
        stats.Normal(mu=slow * scale, sigma=width * scale),
    ]
    return stats.Mixture(modes, weights=[1 - weight, weight])


def spiked(weight, place, width, *, with_cdf=True):
    """A lognormal with a normal spike, as a family of scipy's older kind."""

    class Density(stats.rv_continuous):
        def _pdf(self, x):
            spike = np.exp(-(((x - place) / width) ** 2) / 2) / width
            body = np.exp(-(np.log(x) ** 2) / 2) / x
            return ((1 - weight) * body + weight * spike) / math.sqrt(2 * math.pi)

    class WithCdf(Density):
        def _cdf(self, x):
            return (1 - weight) * special.ndtr(np.log(x)) + weight * special.ndtr(
                (x - place) / width
            )

    return (WithCdf if with_cdf else Density)(a=0)


@pytest.mark.parametrize("scale", [1e-9, 1e-4, 3600])
@pytest.mark.parametrize(
    ("weight", "slow", "width"), [(0.005, 50, 2), (1e-6, 1e6, 1), (0.3, 3, 1e-5), (1e-9, 1e3, 50)]
)
def test_a_rare_slow_mode_keeps_its_moments(scale, weight, slow, width):
    time = as_time(two_modes(scale, weight, slow, width))
    mean = 1 - weight + weight * slow
    second = (1 - weight) * 1.01 + weight * (slow**2 + width**2)
    assert_allclose([time.mean(), time.moment(2)], [mean * scale, second * scale**2], rtol=1e-7)


@pytest.mark.parametrize("with_cdf", [True, False])
@pytest.mark.parametrize(
    ("weight", "place", "width"), [(0.002, 40, 0.05), (1e-5, 3e4, 30), (1e-4, 1e9, 1e6)]
)
@pytest.mark.parametrize("scale", [1e-7, 60])
def test_a_narrow_spike_on_a_tail_is_found(weight, place, width, with_cdf, scale):
    time = as_time(spiked(weight, place, width, with_cdf=with_cdf)(scale=scale))
    assert time.mean() / scale == pytest.approx((1 - weight) * math.exp(0.5) + weight * place, 1e-8)


def test_a_copy_that_cannot_agree_raises():
    class WrongMean(type(stats.expon)):
        def _stats(self):
            return 1.01, 1.0, 2.0, 6.0

    class Timeout(stats.rv_continuous):
        """Its cdf jumps to 1 at 8, which its density does not show."""

        def _pdf(self, x):
            return np.exp(-x) * (x < 8)

        def _cdf(self, x):
            return np.where(x < 8, -np.expm1(-x), 1.0)

    for distribution, cause in (
        (WrongMean(a=0), "its mean is 1.01"),
        (Timeout(a=0), "tail probability"),
        (spiked(0.01, 40, 1e-9, with_cdf=False), "integrates to 0.99"),
        (stats.Mixture([stats.Normal(mu=k + 9) for k in range(101)]), "100 components"),
    ):
        with pytest.raises(ConvergenceError, match=cause):
            as_time(distribution)


def test_every_model_sees_the_slow_mode():
    service = two_modes(1e-4)
    queue = MG1(arrival_rate=5000, service=service)
    assert queue.load == pytest.approx(0.6225)
    assert MGInf(arrival_rate=5000, service=service).queue_length.mean() == pytest.approx(0.6225)
    generator = np.random.default_rng(3)
    services = service.sample(2_000_000, rng=generator)
    waits = oracles.simulate_waits(generator.exponential(2e-4, services.size), services)
    assert queue.wait.ppf(0.99) == pytest.approx(np.quantile(waits, 0.99), rel=0.05)
    with pytest.raises(UnstableQueueError):
        MG1(arrival_rate=9000, service=service)
    with pytest.raises(UnstableQueueError):
        GG1(interarrival=stats.uniform(0, 2 / 9000), service=service)
    with pytest.raises(UnstableQueueError):
        BulkService(arrival_rate=18_000, service=service, capacity=2)


@pytest.mark.parametrize("scale", [1e-9, 1e-6, 3600])
@pytest.mark.parametrize("upper", [2.5, np.inf])
def test_a_truncated_normal_needs_no_integration_by_scipy(scale, upper, monkeypatch):
    given = stats.truncate(stats.Normal(mu=scale, sigma=scale / 2), lb=0, ub=upper * scale)
    monkeypatch.setattr(type(given), "_ccdf_quadrature", None)
    time, exact = as_time(given), stats.truncnorm(-2, 2 * (upper - 1), scale, scale / 2)
    assert_allclose([time.mean(), time.var()], [exact.mean(), exact.var()], rtol=1e-10)
    t, q = scale * np.array([0.01, 1, 2.4, 5]), [1e-6, 0.3, 0.999]
    assert_allclose([time.sf(t), time.cdf(t)], [exact.sf(t), exact.cdf(t)], rtol=1e-9)
    assert_allclose(time.ppf(q), exact.ppf(q), rtol=1e-8)


def test_an_infinite_density_without_a_cdf():
    given = stats.truncate(stats.make_distribution(stats.gamma)(a=0.5) + 1, ub=5)
    mean = 1 + 0.5 * special.gammainc(1.5, 4) / special.gammainc(0.5, 4)
    assert as_time(given).mean() == pytest.approx(mean, rel=1e-6)


def test_a_histogram_takes_one_panel_for_each_bin():
    counts, edges = np.histogram(np.random.default_rng(1).lognormal(0, 1, 50_000), 1000)
    time = as_time(stats.rv_histogram((counts, edges))(loc=1e-6, scale=1e-6))
    middles = 1e-6 + 1e-6 * (edges[1:] + edges[:-1]) / 2
    assert time.mean() == pytest.approx(np.average(middles, weights=counts), rel=1e-12)
    assert time.survival.halves.size < 1010


@pytest.mark.parametrize(("shape", "order"), [(2.01, 2), (2.1, 2), (3.05, 3)])
def test_a_moment_that_only_just_exists_includes_the_far_tail(shape, order):
    assert as_time(stats.pareto(shape)).moment(order) == pytest.approx(shape / (shape - order))


def test_a_density_that_scipy_integrates_at_every_point_is_refused():
    half_normal = stats.truncate(stats.Normal(), lb=0)
    with pytest.raises(ConvergenceError, match="too slow to copy"):
        as_time(2 * stats.order_statistic(half_normal, r=2, n=5))
    assert as_time(
        stats.order_statistic(stats.Uniform(a=0, b=1), r=3, n=9)
    ).mean() == pytest.approx(0.3)
    with pytest.raises(ConvergenceError, match="too slow to copy"):
        as_time(stats.studentized_range(3, 10))


def test_the_work_on_a_rough_distribution_is_bounded():
    knots, evaluated = np.linspace(0, 1, 5001), []
    heights = np.sort(np.append([0, 1], np.random.default_rng(2).random(4999)))

    class Rough(stats.rv_continuous):
        def _cdf(self, x):
            evaluated.append(x.size)
            return np.interp(x, knots, heights)

    with pytest.raises(ConvergenceError, match="too many jumps"):
        as_time(Rough(a=0, b=1))
    assert sum(evaluated) < 3 * 20 * MAX_PANELS


def test_a_shifted_discrete_time_keeps_all_its_values():
    time = as_time(stats.poisson(6, loc=0.1))
    assert (time.mean(), time.var()) == pytest.approx((6.1, 6))


def test_weights_are_repeated_samples():
    weighted = Empirical([576, 40, 1500, 40, 9000], weights=[4, 3, 1, 4, 0])
    repeated = Empirical([40] * 7 + [576] * 4 + [1500])
    assert weighted.support() == (40, 1500)
    assert_allclose(weighted.weights, repeated.weights)
    for weights, cause in ([1], "2 items"), ([1, -1], "negative"), ([0, 0], "positive weight"):
        with pytest.raises(ValueError, match=cause):
            Empirical([1, 2], weights=weights)


def test_a_result_is_not_taken_as_an_input():
    with pytest.raises(TypeError, match="must be Exponential"):
        as_time(MG1(arrival_rate=0.5, service=stats.expon()).wait)
