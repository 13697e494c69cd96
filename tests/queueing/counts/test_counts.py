import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from queueing.counts import Tabulated, as_counts
from queueing.errors import ConvergenceError

POINTS = [-np.inf, -1, -0.5, 0, 0.5, 1, 2, 3, 3.7, 8, 40, 900, 1e300, np.inf, np.nan]
LEVELS = [-0.1, 0, 1e-12, 0.01, 0.37, 0.9, 1 - 1e-7, 1, 1.1, np.nan]
PAIRS = {
    "geometric tail": (Tabulated([0.2, 0.16], tail_ratio=0.8), stats.geom(0.2, loc=-1)),
    "table": (as_counts(stats.binom(8, 0.3).pmf(range(12))), stats.binom(8, 0.3)),
    "constant": (as_counts(3), stats.randint(3, 4)),
    "frozen": (as_counts(stats.geom(0.3)), stats.geom(0.3)),
    "newer scipy": (as_counts(stats.binom(5, 0.4)), stats.binom(5, 0.4)),
}
if hasattr(stats, "Binomial"):
    PAIRS["newer scipy"] = (as_counts(stats.Binomial(n=5, p=0.4)), stats.binom(5, 0.4))


@pytest.mark.filterwarnings("ignore::RuntimeWarning:scipy")
@pytest.mark.parametrize("case", PAIRS)
def test_follows_scipy(case):
    ours, theirs = PAIRS[case]
    for method in ("pmf", "cdf", "sf"):
        assert_allclose(getattr(ours, method)(POINTS), getattr(theirs, method)(POINTS), rtol=1e-11)
    for method in ("ppf", "isf"):
        assert_array_equal(getattr(ours, method)(LEVELS), getattr(theirs, method)(LEVELS))
    assert_allclose([ours.mean(), ours.std()], [theirs.mean(), theirs.std()], atol=1e-13)
    z, k = 0.6 + 0.7j, np.arange(400)
    assert ours.pgf(z) == pytest.approx(theirs.pmf(k) @ z**k, abs=1e-14)


@pytest.mark.parametrize("method", ["pmf", "cdf", "sf", "ppf", "isf"])
def test_answers_in_the_shape_asked(method):
    function = getattr(Tabulated([0.5, 0.25], tail_ratio=0.5), method)
    assert isinstance(function(0.5), float)
    assert function(np.full((2, 3), 0.5)).shape == (2, 3)
    assert function([]).shape == (0,)


@given(st.lists(st.integers(1, 50), min_size=1, max_size=12))
def test_quantiles_invert_the_steps(weights):
    counts = Tabulated(np.array(weights) / sum(weights))
    k = np.arange(len(weights))
    assert_array_equal(counts.ppf(counts.cdf(k)), k)
    assert_array_equal(counts.isf(counts.sf(k)), k)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ([0.5, 0.4], "sum to 1"),
        ([1.5, -0.5], "negative"),
        ([np.nan], "finite"),
        ([], "non-empty"),
        ([[1.0]], "flat"),
        ("1", "sequence of probabilities"),
        ({0.5: 1.0}, "whole number"),
        ({10**9: 1.0}, "at most"),
        (np.ma.array([0.5, 0.3, 0.2], mask=[0, 0, 1]), "sum to 1"),
        (True, "a number"),
        (2.5, "whole number"),
        (10**9, "at most"),
        (stats.expon(), "discrete"),
        (stats.poisson, "frozen"),
        (stats.poisson(-1), "invalid parameters"),
        (stats.poisson([1, 2]), "one distribution"),
        (stats.poisson(1, loc=-1), "from 0 up"),
        (stats.rv_discrete(values=([0, 1.5], [0.5, 0.5])), "whole values"),
    ],
)
def test_bad_input_is_named(value, message):
    with pytest.raises((TypeError, ValueError), match=f"batch .*{message}"):
        as_counts(value, "batch")


def test_a_power_tail_has_no_table():
    with pytest.raises(ConvergenceError, match="too heavy"):
        as_counts(stats.zipf(2.5)).table()
