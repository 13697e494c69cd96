import mpmath
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, strategies as st

from queueing.markov import ContinuousMarkovChain, MarkovChain

RUIN = [[1, 0, 0, 0], [0.6, 0, 0.4, 0], [0, 0.6, 0, 0.4], [0, 0, 0, 1]]


def walk(ups, downs):
    return ContinuousMarkovChain(rates=scipy.sparse.diags_array([ups, downs], offsets=[1, -1]))


def test_kleinrocks_three_cities():
    chain = MarkovChain(transitions=[[0, 0.75, 0.25], [0.25, 0, 0.75], [0.25, 0.25, 0.5]])
    assert chain.stationary == pytest.approx([0.2, 0.28, 0.52])
    assert chain.transient(2, initial=0) == pytest.approx([0.25, 0.0625, 0.6875])
    assert chain.transient(10**30, initial=[0, 0.5, 0.5]) == pytest.approx(chain.stationary)
    assert chain.transition_matrix(3)[0] == pytest.approx(chain.transient(3, initial=0))
    assert chain.mean_return_times[0] == pytest.approx(5)
    assert chain.mean_holding_times == pytest.approx([1, 1, 2])
    assert (chain.period, chain.is_irreducible) == (1, True)


def test_a_cycle():
    chain = MarkovChain(transitions=np.roll(np.eye(3), 1, axis=1))
    assert chain.period == 3
    assert chain.stationary == pytest.approx([1 / 3] * 3)
    assert chain.transient(10**9, initial=0).tolist() == [0, 1, 0]


def test_gamblers_ruin():
    chain = MarkovChain(transitions=RUIN)
    assert chain.recurrent_classes == [[0], [3]]
    assert chain.hitting_probabilities(3) == pytest.approx([0, 4 / 19, 10 / 19, 1])
    assert chain.long_run(initial=1) == pytest.approx([15 / 19, 0, 0, 4 / 19])
    assert chain.mean_hitting_times({0, 3}) == pytest.approx([0, 35 / 19, 40 / 19, 0])
    assert chain.mean_hitting_times([0, 2]) == pytest.approx([0, 1, 0, np.inf])
    assert chain.mean_hitting_times(3).tolist() == [np.inf] * 3 + [0]
    with pytest.raises(ValueError, match="depends on where it starts"):
        chain.stationary.sum()


@given(st.integers(0, 10**6), st.integers(1, 5), st.sampled_from([0, 1e-4, 1, 1e5]))
def test_stiff_chains_against_mpmath(seed, size, time):
    rates = 10 ** np.random.default_rng(seed).uniform(-9, 2, (size, size)) * (1 - np.eye(size))
    chain = ContinuousMarkovChain(rates=rates - np.diag(rates.sum(axis=1)))
    with mpmath.workdps(40):
        generator = mpmath.matrix(rates.tolist())
        for i in range(size):
            generator[i, i] = -mpmath.fsum(generator[i, :])
        moved = np.array(mpmath.expm(generator * time).tolist(), dtype=float)
        generator[:, 0] = mpmath.ones(size, 1)
        steady = np.array((generator**-1).tolist()[0], dtype=float)
    np.testing.assert_allclose(chain.stationary, steady, rtol=1e-12)
    np.testing.assert_allclose(chain.transition_matrix(time), moved, rtol=1e-10)
    np.testing.assert_allclose(chain.transient(time, initial=0), moved[0], rtol=1e-10)


@pytest.mark.parametrize("up", [0.5, 1, 2])
def test_a_long_walk_keeps_its_smallest_probabilities(up):
    logs = np.arange(3000) * np.log(up)
    expected = np.exp(logs - logs.max())
    stationary = walk([up] * 2999, [1.0] * 2999).stationary
    np.testing.assert_allclose(stationary, expected / expected.sum(), rtol=1e-9, atol=1e-290)


def test_two_wells_that_hardly_meet():
    chain = walk([1.0] * 100 + [4.0] * 100, [4.0] * 100 + [1.0] * 100)
    assert chain.stationary[[0, -1]] == pytest.approx([0.375, 0.375], rel=1e-12)
    assert chain.hitting_probabilities(0) == pytest.approx(np.ones(201))
    climb = sum((4 ** (k + 1) - 1) // 3 for k in range(100))
    assert chain.mean_hitting_times(100)[0] == pytest.approx(climb, rel=1e-12)


def test_a_large_sparse_chain_in_time():
    after = walk([2.0] * 5000, [0.0] * 5000).transient(30, initial=0)
    expected = [
        float(mpmath.exp(-60) * mpmath.mpf(60) ** k / mpmath.factorial(k)) for k in (0, 120)
    ]
    np.testing.assert_allclose(after[[0, 120]], expected, rtol=1e-10)


def test_the_jump_chain():
    chain = ContinuousMarkovChain(rates=[[0, 1, 3], [2, 0, 0], [0, 0, 0]])
    assert chain.jump_chain.transition_matrix(1).tolist() == [[0, 0.25, 0.75], [1, 0, 0], [0, 0, 1]]
    assert chain.mean_holding_times.tolist() == [0.25, 0.5, np.inf]


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: MarkovChain(transitions=[[0.5, 0.4], [0, 1]]), "row 0"),
        (lambda: MarkovChain(transitions=[[1.5, -0.5], [0, 1]]), "negative"),
        (lambda: MarkovChain(transitions=[[1, 0]]), "square"),
        (lambda: MarkovChain(transitions=[[np.nan]]), "finite"),
        (lambda: MarkovChain(transitions=RUIN).transient(1, initial=4), "from 0 to 3"),
        (lambda: MarkovChain(transitions=RUIN).transient(1, initial=[1]), "4 probabilities"),
        (lambda: MarkovChain(transitions=RUIN).hitting_probabilities([]), "at least one"),
        (lambda: MarkovChain(transitions=RUIN).period, "irreducible"),
        (lambda: ContinuousMarkovChain(rates=[[-1, 1], [2, -1]]), "row 1"),
        (lambda: ContinuousMarkovChain(rates=[[0]]).transient(-1, initial=0), "negative"),
    ],
)
def test_refusals(attempt, cause):
    with pytest.raises(ValueError, match=cause):
        attempt()
