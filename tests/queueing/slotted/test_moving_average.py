from functools import cache, reduce
from itertools import zip_longest

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

from queueing.errors import ConvergenceError, UnstableQueueError
from queueing.slotted import MovingAverageQueue
from queueing.slotted.pipeline_bounded import bounded_queue
from queueing.slotted.pipeline_joined import joined_queue
from queueing.slotted.pipelines import Stream
from tests.queueing.markov.brute_force import assert_matches, table_of
from tests.queueing.slotted.oracles import assert_agrees


def check(weights, top, *, sources=None, joint=None, buffer=None):
    queue = MovingAverageQueue(weights=weights, sources=sources, joint=joint, buffer=buffer)
    chances = reduce(np.multiply.outer, map(np.array, sources)) if sources else np.array(joint)
    columns = np.array(list(zip_longest(*weights, fillvalue=0)))
    messages = [(columns @ counts, p) for counts, p in np.ndenumerate(chances) if p]

    @cache
    def source(due):
        totals = [((packets + (*due, 0)).tolist(), p) for packets, p in messages]  # noqa: RUF005
        return [(tuple(total[1:]), total[0], p) for total, p in totals]

    return assert_agrees(queue, source, (0,) * (len(columns) - 1), top)


@pytest.mark.parametrize(
    ("weights", "joint"),
    [
        ([[1, 0, 1], [1]], np.outer([0.85, 0.1, 0.05], [0.9, 0.1])),
        ([[0, 0, 2, 1], [1, 1]], [[0.85, 0.05], [0.05, 0.05]]),
        ([[2], [1]], [[0.8, 0.1], [0.1, 0]]),
    ],
)
def test_the_joint_distribution_with_the_packets_to_come_agrees_with_the_chain(weights, joint):
    steady = check(weights, 110, joint=joint)
    queue = MovingAverageQueue(weights=weights, joint=joint)
    for due in sorted({due for _, due in steady})[::3]:
        expected = [steady.get((length, due), 0) for length in range(25)]
        assert queue.joint_pmf(range(25), due) == pytest.approx(expected, rel=1e-7, abs=1e-15)
    for slots in range(len(weights[0]) + 1):
        sums = table_of((length + sum(due[:slots]), p) for (length, due), p in steady.items())
        assert_matches(queue.committed(slots), sums)


def test_packets_that_cannot_be_due_and_questions_that_have_no_answer():
    source = {"weights": [[0, 0, 2]], "sources": [stats.poisson(0.2)]}
    queue = MovingAverageQueue(**source)
    assert queue.joint_pmf([0, 1], [1, 0]).tolist() == [0, 0]
    # These messages have brought nothing yet, so they are independent of the queue.
    expected = queue.queue_length.pmf(3) * stats.poisson(0.2).pmf([1, 2]).prod()
    assert queue.joint_pmf(3, [2, 4]) == pytest.approx(expected)
    with pytest.raises(ValueError, match="2 slots"):
        queue.joint_pmf(0, [0])
    with pytest.raises(ValueError, match="unlimited buffer"):
        MovingAverageQueue(**source, buffer=5).committed(1)


def test_the_papers_example():
    sources = [stats.poisson(0.25), stats.poisson(0.3)]
    length = MovingAverageQueue(weights=[[1, 0, 1], [1]], sources=sources).queue_length
    assert length.pmf(range(4)) == pytest.approx([0.2, 0.211002, 0.149899, 0.104873], abs=5e-7)
    assert length.mean() == pytest.approx(3.27606, abs=5e-6)


@pytest.mark.parametrize(
    ("weights", "sources", "top"),
    [
        ([[1, 0, 1], [1]], [[0.8, 0.15, 0.05], [0.8, 0.2]], 110),
        ([[1, 0, 0, 0, 0, 0, 0, 0, 1]], [[0.85, 0.15]], 34),
        ([[2, 1, 0, 0, 3]], [[0.93, 0.07]], 150),
        ([[0, 0, 2, 0, 2], [0, 1]], [[0.9, 0.1], [0.9, 0.1]], 120),
        ([[1, 1]], [[0.7525, 0, 0.2475]], 5700),
        ([[0, 0], [1]], [[0.5, 0.5], [0.6, 0.2, 0.2]], 80),
        ([[1, 1]], [[1]], 5),
        ([[0]], [[0, 1]], 5),
        ([[3]], [[0.8, 0.2]], 150),
    ],
)
def test_agrees_with_the_chain(weights, sources, top):
    check(weights, top, sources=sources)


@pytest.mark.parametrize("weights", [[[1, 0, 1], [1]], [[0, 0, 1], [1, 1]]])
@pytest.mark.parametrize("buffer", [None, 6])
def test_sources_that_depend_on_each_other(weights, buffer):
    check(weights, buffer or 110, joint=[[0.8, 0.05], [0, 0.1], [0.05, 0]], buffer=buffer)


@settings(max_examples=30)
@given(
    st.lists(st.lists(st.integers(0, 2), min_size=1, max_size=4), min_size=1, max_size=2),
    st.sampled_from([[0.9, 0.1], [0.5, 0.3, 0.2], [0.6, 0, 0.4], [0, 1]]),
    st.integers(1, 9),
)
def test_any_load_with_a_buffer(weights, table, buffer):
    check(weights, buffer, sources=[table, [0.8, 0.2]][: len(weights)], buffer=buffer)


@pytest.mark.parametrize(
    ("weights", "chance", "buffer"),
    [([1, 0, 0, 2, 0, 0, 1], 0.24, 250), ([1, 0, 0, 2, 0, 0, 1], 0.4, 250), ([1] * 9, 0.12, 30)],
)
def test_long_memory_with_a_buffer(weights, chance, buffer):
    check([weights], buffer, sources=[[1 - chance, chance]], buffer=buffer)


@pytest.mark.parametrize("load", [0.3, 0.9, 1, 1.05, 3])
@pytest.mark.parametrize("buffer", [120, 400])
def test_joining_the_two_ends_agrees_with_the_exact_chain(load, buffer):
    chances = stats.binom(3, load / 6).pmf(range(4))
    streams = [Stream(chances, np.outer(range(4), [1, 0, 0, 1]))]
    (joined, lost), (exact, exact_lost) = (
        f(streams, buffer) for f in (joined_queue, bounded_queue)
    )
    assert_matches(joined, exact.probabilities)
    assert lost == pytest.approx(exact_lost, rel=1e-8, abs=1e-28)


def test_gaps_and_poisson_sources_with_a_buffer():
    model = {"weights": [[1, 0, 1, 0, 0, 1]], "sources": [stats.poisson(0.33)]}
    queue = MovingAverageQueue(**model, buffer=300)
    assert queue.throughput == pytest.approx(0.99 * (1 - queue.loss), abs=1e-11)
    with pytest.raises(ConvergenceError, match="buffer too short"):
        MovingAverageQueue(**model, buffer=40).queue_length.mean()


def test_a_buffer_that_is_never_filled_changes_nothing():
    model = {"weights": [[1] * 9, [2, 1]], "sources": [stats.poisson(0.06), stats.poisson(0.1)]}
    limited = MovingAverageQueue(**model, buffer=2000).queue_length
    lengths = np.arange(600)
    expected = MovingAverageQueue(**model).queue_length.sf(lengths)
    np.testing.assert_allclose(limited.sf(lengths), expected, rtol=1e-9)


def test_memory_eight_with_poisson_sources_against_a_simulation():
    weights = [[1, 0, 0, 1, 0, 0, 0, 0, 2], [1, 0, 0, 0, 0, 1], [1]]
    means = [0.08, 0.09, 0.1]
    random = np.random.default_rng(1)
    slots = 1_500_000
    arrivals = sum(
        np.convolve(random.poisson(mean, slots), row)[:slots]
        for row, mean in zip(weights, means, strict=True)
    )
    walk = np.cumsum(arrivals - 1)
    lengths = (walk - np.minimum.accumulate(np.minimum(walk, 0)))[:-1] + arrivals[1:]
    queue = MovingAverageQueue(weights=weights, sources=[stats.poisson(mean) for mean in means])
    assert queue.queue_length.pmf(0) == pytest.approx(0.4, abs=1e-12)
    assert queue.queue_length.pmf(range(12)) == pytest.approx(
        np.bincount(lengths)[:12] / slots, abs=2e-3
    )


def test_the_slowest_case_is_the_fastest_in_units_of_a_message():
    queue = MovingAverageQueue(weights=[[1, 0, 1, 1]], sources=[stats.poisson(0.3)])
    lengths = np.arange(100)
    np.testing.assert_allclose(
        queue.slowest.queue_length.sf(lengths), queue.fastest.queue_length.sf(3 * lengths), 1e-9
    )
    assert queue.slowest.arrivals.pmf(2) == pytest.approx(stats.poisson(0.9).pmf(2))
    assert queue.fastest.arrivals.pmf(6) == pytest.approx(stats.poisson(0.3).pmf(2))


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        ({"weights": [[1, 1]], "sources": [[0.5, 0.5]]}, UnstableQueueError, "load is 1"),
        ({"weights": [[1, 0.5]], "sources": [0]}, ValueError, "whole numbers"),
        ({"weights": [[1, -1]], "sources": [0]}, ValueError, "negative"),
        ({"weights": [1, 1], "sources": [0, 0]}, TypeError, r"weights\[0\] must be a list"),
        ({"weights": [], "sources": []}, ValueError, "must not be empty"),
        ({"weights": [[1], [1]], "sources": [0]}, ValueError, "same length"),
        ({"weights": [[1]]}, TypeError, "either sources"),
        ({"weights": [[1], [1]], "joint": [0.5, 0.5]}, ValueError, "2 dimension"),
        ({"weights": [[1] * 300], "sources": [0]}, ValueError, "memory must be at most"),
        (
            {"weights": [[1, *[0] * 30, 1]], "sources": [[0.9, 0.1]], "buffer": 9},
            ConvergenceError,
            "shorter memory",
        ),
    ],
)
def test_refusals(arguments, error, cause):
    with pytest.raises(error, match=cause):
        MovingAverageQueue(**arguments).queue_length.mean()
