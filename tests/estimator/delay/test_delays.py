import numpy as np
import pytest
from scipy import stats

from benchmarks.accuracy.simulated import SCENARIOS
from benchmarks.accuracy.tandem import route_errors
from estimator.delay.distribution import LEVELS, REPORTED, REPORTED_LEVELS, Delays, in_series


def exponential(mean, least=0.0, basis="measured"):
    return Delays(least + mean, least - mean * np.log1p(-LEVELS), basis)


@pytest.mark.parametrize("links", [2, 5, 20])
def test_exponential_delays_add_up_to_a_gamma(links):
    total = in_series([exponential(0.002, least=0.01)] * links)
    expected = stats.gamma(links, scale=0.002).ppf(REPORTED_LEVELS)
    assert total.quantiles[REPORTED] - 0.01 * links == pytest.approx(expected, rel=0.01)
    assert total.mean == pytest.approx(0.012 * links)


@pytest.mark.parametrize("seed", range(8))
def test_unlike_delays_with_atoms_agree_with_sampling(seed):
    rng = np.random.default_rng(seed)
    samples = [
        rng.uniform(0, 1)
        + 10 ** rng.uniform(-2, 2)
        * rng.gamma(rng.uniform(0.5, 3), size=200_000)
        * (rng.random(200_000) < rng.choice([0.2, 0.8, 1]))
        for _ in range(rng.integers(2, 6))
    ]
    parts = [Delays(each.mean(), np.quantile(each, LEVELS), "measured") for each in samples]
    expected = np.quantile(sum(samples), REPORTED_LEVELS)
    assert in_series(parts).quantiles[REPORTED] == pytest.approx(expected, rel=0.05)


def test_a_fixed_delay_only_shifts_and_a_modelled_one_marks_the_sum():
    total = in_series([exponential(1), exponential(0, least=5, basis="modelled")])
    assert total.quantiles == pytest.approx(exponential(1, least=5).quantiles)
    assert total.basis == "modelled"


def test_a_route_with_mostly_cross_traffic_is_close_to_its_packets():
    errors = route_errors(SCENARIOS["Poisson"], load=0.6, through=0.1, seconds=100, seed=1)
    assert np.abs(errors["linkdelay"][:4]).max() < 0.15
    assert errors["adding percentiles"][3] > 0.3


@pytest.mark.parametrize("hops", [4, 20, 60])
def test_a_long_path_of_exponential_waits_has_erlang_percentiles(hops):
    total = in_series([Delays(1, -np.log1p(-LEVELS), "measured")] * hops)
    # The last level is where each link's own distribution ends.
    assert total.quantiles[1:-1] == pytest.approx(stats.erlang(hops).ppf(LEVELS[1:-1]), rel=0.01)
