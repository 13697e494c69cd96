from itertools import product

import numpy as np
import pytest
from scipy import stats

from queueing.errors import ConvergenceError, UnstableQueueError
from queueing.slotted import StarNetwork, observed_averages, time_average
from queueing.slotted.star_transform import by_transform
from tests.queueing.markov.brute_force import assert_matches, marginal, steady_state


def solve(p01, p11, top):
    def slots(state):
        length, links = state
        chances = np.where(links, p11, p01)
        for on in product([0, 1], repeat=len(links)):
            after = min(max(length - 1, 0) + sum(on), top)
            yield (after, on), np.where(on, chances, 1 - chances).prod()

    return steady_state((0, (0,) * len(p01)), slots), slots


def test_the_papers_formulas():
    star = StarNetwork(p01=[0.1, 0.05, 0.2], p11=[0.6, 0.8, 0.3])
    assert star.queue_length.mean() == pytest.approx(1.883660, abs=5e-7)
    assert star.mean_delays == pytest.approx([2.683660, 3.728105, 2.705882], abs=5e-7)


@pytest.mark.parametrize(
    ("p01", "p11", "top"),
    [
        ([0.1, 0.05, 0.2], [0.6, 0.8, 0.3], 130),
        ([0.1, 0.1, 0.3], [0.5, 0.5, 0], 70),
        ([1, 0.2], [0, 0.6], 80),
        ([0.3], [0.9], 4),
        ([0.3, 0.4], [0, 0], 20),
    ],
)
def test_agrees_with_the_chain(p01, p11, top):
    star, (steady, slots) = StarNetwork(p01=p01, p11=p11), solve(p01, p11, top)
    assert_matches(star.queue_length, marginal(steady))
    assert star.mean_queue_length == pytest.approx(star.queue_length.mean(), rel=1e-10)
    assert star.delay.mean() == pytest.approx(star.arrival_rates @ star.mean_delays / star.load)
    flows = [(s[0], on, p * q) for s, p in steady.items() for (_, on), q in slots(s)]
    for link, rate in enumerate(star.arrival_rates):
        mine = [(n, on, p / rate) for n, on, p in flows if on[link]]
        delay = sum(p * (max(n - 1, 0) + sum(on[: link + 1])) for n, on, p in mine)
        assert star.mean_delays[link] == pytest.approx(delay, rel=1e-9)
        empty = sum(p for n, _, p in mine if n == 0)
        assert star.empty_before_arrival[link] == pytest.approx(empty, rel=1e-9)


def test_what_arrivals_see_gives_the_time_average():
    p01, p11 = [0.1, 0.05], [0.6, 0.8]
    steady, slots = solve(p01, p11, 30)
    by_phase, before_phase = np.zeros((2, 2, 31))
    for state, p in steady.items():
        by_phase[state[1][0], state[0]] += p
        for (_, on), q in slots(state):
            before_phase[on[0], state[0]] += p * q
    by_phase, before_phase = (x / x.sum(axis=1, keepdims=True) for x in (by_phase, before_phase))
    seen = observed_averages(
        transitions=[[0.9, 0.1], [0.4, 0.6]], arrival_means=[0.1, 0.6], in_phases=by_phase
    )
    assert seen.before_phases == pytest.approx(before_phase, abs=1e-12)
    assert seen.before_arrivals == pytest.approx(before_phase[1], abs=1e-12)
    assert seen.time_average == pytest.approx(marginal(steady), abs=1e-12)
    assert time_average(
        before=before_phase[1], after=by_phase[1], p01=0.1, p11=0.6
    ) == pytest.approx(marginal(steady), abs=1e-12)


@pytest.mark.parametrize("load", [1e-7, 1e-3, 0.5, 0.99])
@pytest.mark.parametrize("p11", [[0.9, 0.5, 0.7, 0.2], [0, 0.01, 0, 0], [0.5, 0.5, 0.5, 0.5]])
def test_the_transform_agrees_with_the_chain(load, p11):
    counts, p11 = np.array([1, 2, 3, 1]), np.array(p11)
    p01 = (1 - p11) * load / (7 - load)
    chain = StarNetwork(p01=p01.repeat(counts), p11=p11.repeat(counts)).queue_length
    found = by_transform(np.column_stack([p01, p11]), counts, load, np.inf)
    assert_matches(found, chain.pmf(np.arange(chain.isf(1e-18) + 1)))


@pytest.mark.parametrize(
    ("links", "longest", "load"), [(40, 0.8, 0.9), (500, 0.8, 0.99), (16, 0.97, 0.99)]
)
def test_many_unlike_links(links, longest, load):
    p11 = np.linspace(0.1, longest, links)
    star = StarNetwork(p01=(1 - p11) * load / (links - load), p11=p11)
    assert star.queue_length.pmf(0) == pytest.approx(1 - load, abs=1e-12)
    assert star.queue_length.mean() == pytest.approx(star.mean_queue_length, rel=1e-10)


@pytest.mark.parametrize("load", [0.9, 0.99])
def test_hundreds_of_links_without_memory(load):
    """A slot's arrivals are binomial, and the flows across each level balance."""
    above = stats.binom.sf(np.arange(400), 300, load / 300)
    terms = [1 - load]
    for k in range(1, 400):
        inflow = terms[0] * above[k - 1] + np.dot(terms[1:], above[k - 1 : 0 : -1])
        terms.append(inflow / (1 - above[0]))
    star = StarNetwork(p01=[load / 300] * 300, p11=[load / 300] * 300)
    assert star.queue_length.pmf(range(400)) == pytest.approx(terms, rel=1e-7, abs=1e-20)


def test_silent_links():
    star = StarNetwork(p01=[0, 0], p11=[0.5, 0])
    assert (star.queue_length.pmf(0), *star.mean_delays) == (1, 1, 1)


@pytest.mark.parametrize(
    ("p01", "p11", "error", "cause"),
    [
        ([0.5, 0.5], [0.5, 0.5], UnstableQueueError, "load is 1"),
        ([0.1, 0], [0.5, 1], ValueError, "link 1"),
        ([0.1], [0.5, 0.5], ValueError, "same length"),
        ([0.1], [1.5], ValueError, "p11 must hold probabilities"),
        (np.linspace(1e-8, 2e-8, 20), [1 - 1e-6] * 20, ConvergenceError, "fewer different links"),
    ],
)
def test_refusals(p01, p11, error, cause):
    with pytest.raises(error, match=cause):
        StarNetwork(p01=p01, p11=p11).queue_length.mean()
