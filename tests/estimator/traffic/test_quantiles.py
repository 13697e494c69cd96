import numpy as np
import pytest
from scipy import optimize

from estimator.delay.distribution import LEVELS, REPORTED, REPORTED_LEVELS
from estimator.delay.quantiles import (
    LOG_TAILS,
    interpolate,
    mean_of,
    mixture,
    sum_of,
    weighted_quantiles,
)


def test_weighted_quantiles_equal_those_of_each_row_alone(rng):
    values, weights = rng.exponential(size=(2, 20, 50)).astype(np.float32)
    weights *= rng.random(weights.shape) < np.linspace(0, 1, 20)[:, None]
    for got, row, weight in zip(weighted_quantiles(values, weights), values, weights, strict=True):
        if not weight.any():
            assert np.isnan(got).all()
            continue
        row, weight = np.array(sorted(zip(row[weight > 0], weight[weight > 0], strict=True))).T
        middles = (weight.cumsum() - weight / 2) / weight.sum()
        assert got == pytest.approx(np.interp(LEVELS, middles, row), rel=1e-4)


def test_interpolate_equals_numpys_on_each_row(rng):
    x, known_x = rng.uniform(-1, 12, (9, 4)), rng.random((9, 15)).cumsum(axis=1)
    expected = [np.interp(*row, LOG_TAILS) for row in zip(x, known_x, strict=True)]
    assert interpolate(x, known_x, LOG_TAILS) == pytest.approx(np.array(expected))


def test_the_mean_of_an_exponential_is_exact():
    assert mean_of(3 + 2 * LOG_TAILS) == pytest.approx(5, rel=1e-4)


def quantiles_by_root(tail):
    return [optimize.brentq(lambda x, p=p: tail(x) - (1 - p), 0, 1e6) for p in REPORTED_LEVELS]


@pytest.mark.parametrize("mean", [1e-3, 0.1, 0.9, 3, 1000])
def test_the_sum_of_two_exponentials_is_hypoexponential(mean):
    expected = quantiles_by_root(lambda x: (np.exp(-x) - mean * np.exp(-x / mean)) / (1 - mean))
    (found,) = sum_of(5 + LOG_TAILS[None], mean * LOG_TAILS[None])
    assert found[REPORTED] - 5 == pytest.approx(expected, rel=0.015)
    assert found[0] == 5


@pytest.mark.parametrize("parts", [2, 8, 9, 500])
def test_a_mixture_of_exponentials_is_hyperexponential(rng, parts):
    means, shares = 10 ** rng.uniform(-1, 1, parts), rng.dirichlet(np.ones(parts))
    expected = quantiles_by_root(lambda x: shares @ np.exp(-x / means))
    (found,) = mixture(means[None, :, None] * LOG_TAILS, shares[None])
    assert found[REPORTED] == pytest.approx(expected, rel=0.02)
