import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from queueing import GG1, MG1, Deterministic, Empirical, Exponential, Tabulated, bulk_queue_lengths

SIZES = Empirical([1e-9, 2e-9, 3e-9, 4e-9])


def test_waits_of_mm1_follow_the_closed_form():
    draws = MG1(arrival_rate=0.7e6, service=Exponential(1e-6)).wait.rvs(100_000, random_state=1)
    assert (draws == 0).mean() == pytest.approx(0.3, abs=0.005)
    assert stats.kstest(draws[draws > 0], stats.expon(scale=1e-6 / 0.3).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    "build",
    [
        lambda: SIZES,
        lambda: MG1(arrival_rate=2e8, service=SIZES).response,
        lambda: GG1(interarrival=Deterministic(3e-9), service=SIZES).wait,
        lambda: GG1(interarrival=Deterministic(3e-9), service=SIZES).response,
        lambda: MG1(arrival_rate=0.3, service=stats.lomax(1.5)).wait,
        lambda: MG1(arrival_rate=0.9, service=Deterministic(1)).served_in_busy_period,
        lambda: Tabulated([0.2, 0, 0.4], tail_ratio=0.5),
    ],
)
def test_draws_match_the_cdf_on_both_sides_of_each_atom(build):
    distribution = build()
    draws = distribution.rvs(40_000, random_state=2)
    marks = distribution.ppf([0.05, 0.3, 0.6, 0.9, 0.99])
    t = np.append(marks * (1 - 1e-9), marks * (1 + 1e-9))
    assert_allclose((draws[:, None] <= t).mean(axis=0), distribution.cdf(t), atol=0.008)


@pytest.mark.parametrize("distribution", [Exponential(2), Deterministic(0), Tabulated([0.5, 0.5])])
def test_size_and_random_state_are_those_of_scipy(distribution):
    assert np.isscalar(distribution.rvs())
    assert distribution.rvs(0).shape == (0,)
    draws = distribution.rvs((4, 5), random_state=7)
    assert draws.shape == (4, 5)
    assert draws.dtype.kind == ("i" if isinstance(distribution, Tabulated) else "f")
    assert_array_equal(draws, distribution.rvs((4, 5), np.random.default_rng(7)))
    assert_array_equal(*(distribution.rvs(3, np.random.RandomState(1)) for _ in range(2)))


def test_many_distributions_in_one_object_draw_a_column_each():
    lengths = bulk_queue_lengths(arrivals=[[0.9, 0.1, 0], [0.6, 0.1, 0.3]], capacity=1)
    assert lengths.rvs().shape == (2,)
    assert_allclose(lengths.rvs((20_000, 2), 1).mean(axis=0), lengths.mean(), rtol=0.06)
    with pytest.raises(ValueError, match="must end in the shape"):
        lengths.rvs(5)
