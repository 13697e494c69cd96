"""pandas objects are read by their index, and masked entries are left out."""

import numpy as np
import pytest

from queueing import MG1, Deterministic, Empirical, HyperExponential, SlottedQueue, Tabulated
from queueing.counts import as_counts
from queueing.counts.tabulated import count_probabilities

ARRIVALS = [0] * 5 + [1] * 4 + [3]


@pytest.fixture
def pandas():
    return pytest.importorskip("pandas")


def test_a_series_is_read_by_its_index(pandas):
    for values in ARRIVALS, np.array(ARRIVALS, dtype=float), pandas.array(ARRIVALS, dtype="Int64"):
        shares = pandas.Series(values).value_counts(normalize=True, ascending=True)
        assert Tabulated(shares).probabilities.tolist() == [0.5, 0.4, 0, 0.1]
    assert SlottedQueue(arrivals=shares).queue_length.sf(0) == pytest.approx(0.7)
    assert MG1(arrival_rate=1, service=Deterministic(1), batch=shares).load == pytest.approx(0.7)
    rows = count_probabilities("rows", pandas.DataFrame([[0.2, 0.8], [1, 0]], columns=[2, 0]))
    assert rows.tolist() == [[0.8, 0, 0.2], [0, 0, 1]]
    assert count_probabilities("rows", [shares, [1.0]])[:, 3].tolist() == [0.1, 0]


@pytest.mark.parametrize("index", [["a", "b"], [0.5, 1], [-1, 0], [1, 1], [0, np.nan]])
def test_an_index_that_is_not_counts_is_refused(pandas, index):
    with pytest.raises((TypeError, ValueError), match="index of batch"):
        as_counts(pandas.Series([0.5, 0.5], index=index), "batch")


def test_samples_in_a_series(pandas):
    samples = pandas.Series([2.0, 2.0, 5.0], index=[7, 8, 9])
    shares = samples.value_counts(normalize=True)
    assert Empirical(samples).mean() == Empirical(shares.index, weights=shares).mean() == 3
    with pytest.raises(ValueError, match="value_counts"):
        Empirical(shares)
    with pytest.raises(ValueError, match="same index"):
        Empirical(samples, weights=samples[::-1])


def test_a_mapping_is_read_by_its_keys():
    assert as_counts({3: 0.25, 0: 0.75}).mean() == 0.75


def test_masked_entries_are_left_out():
    assert as_counts(np.ma.masked_greater([0.5, 9, 0.5], 1)).mean() == 1
    assert Empirical(np.ma.masked_invalid([1, np.nan, 3])).mean() == 2
    assert Empirical(np.ma.masked_less([1, -1, 3], 0), weights=[3, 5, 1]).mean() == 1.5
    assert Empirical([1, 2, 3], weights=np.ma.masked_equal([1, 9, 1], 9)).mean() == 2
    with pytest.raises(ValueError, match="unmasked"):
        Empirical(np.ma.masked_all(3))
    with pytest.raises(ValueError, match="masked"):
        HyperExponential(weights=[0.5, 0.5], means=np.ma.masked_equal([1, 2], 2))


@pytest.mark.parametrize("scale", [1, 8e-10])
def test_weights_labelled_in_another_order_than_the_samples_are_refused(pandas, scale):
    counts = pandas.Series([1500, 1500, 1500, 100]).value_counts()
    sizes = np.array([100, 1500]) * scale
    with pytest.raises(ValueError, match="another order"):
        Empirical(sizes, weights=counts)
    for time in Empirical(sizes, counts.sort_index()), Empirical(counts.index * scale, counts):
        assert time.mean() / scale == pytest.approx(1150)
    assert Empirical([1, 0], weights=pandas.Series([3, 1])).mean() == 0.75
