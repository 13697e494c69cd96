"""Counts given with an index or a mask mean the same in every model."""

import numpy as np
import pytest
from scipy import stats

import queueing as q

pd = pytest.importorskip("pandas")

PLAIN = [0.7, 0.2, 0, 0.1]
FORMS = {
    "series": pd.Series([3, 1, 1, 0, 0, 0, 0, 0, 0, 0]).value_counts(normalize=True),
    "dict": {3: 0.1, 0: 0.7, 1: 0.2},
    "masked": np.ma.array([0.7, 0.2, 0.5, 0.1], mask=[0, 0, 1, 0]),
}
USES = {
    "slotted": lambda x: q.SlottedQueue(arrivals=x).queue_length.mean(),
    "on-off": lambda x: q.OnOffQueue(p01=0.1, p11=0.5, arrivals=x).queue_length.mean(),
    "sources": lambda x: q.MovingAverageQueue(weights=[[1]], sources=[x]).queue_length.mean(),
    "joint": lambda x: q.MovingAverageQueue(weights=[[1]], joint=x).queue_length.mean(),
    "batch": lambda x: q.BulkArrivals(arrival_rate=1, batch=x, service_rate=1).wait.mean(),
    "delay": lambda x: q.RandomDelay(arrival_rate=1, delay=x).queue_length.mean(),
    "many arrivals": lambda x: q.bulk_queue_lengths(arrivals=[x], capacity=1).mean(),
    "many capacities": lambda x: q.bulk_queue_lengths(arrivals=[[0.9, 0.1]], capacity=[x]).mean(),
    "initial": lambda x: q.MarkovChain(transitions=np.eye(4)).transient(1, initial=x),
}


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_answer_of_the_plain_table(use, form):
    np.testing.assert_allclose(USES[use](FORMS[form]), USES[use](PLAIN), rtol=1e-12)


def test_a_series_of_capacities_is_one_for_each_queue_unless_it_holds_shares():
    def means(capacity):
        return q.bulk_queue_lengths(arrivals=[stats.poisson(0.3)] * 2, capacity=capacity).mean()

    np.testing.assert_allclose(means(pd.Series([1, 3], index=[7, 5])), means([1, 3]))
    np.testing.assert_allclose(
        means(pd.Series([0.5, 0.5], index=[3, 1])), means([[0, 0.5, 0, 0.5]])
    )


def test_a_joint_table_is_read_by_its_labels():
    labelled = pd.DataFrame([[0.05, 0.05], [0.8, 0.1]], index=[2, 0], columns=[0, 3])
    assert q.MovingAverageQueue(weights=[[1], [1]], joint=labelled).load == pytest.approx(0.65)
