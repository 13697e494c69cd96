import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose
from scipy import stats

import queueing as q
from tests.queueing.simulation import assert_like_samples, finite_fifo

RING = np.roll(np.eye(3), 1, axis=1)
# Eight on/off sources together.
SOURCES = np.diag(np.arange(8, 0, -1) / 30, 1) + np.diag(np.arange(1, 9) / 10, -1)


def by_number_and_state(rates, switching, top):
    """The steady state with exponential service of mean 1, from the chain's balance equations."""
    kron, eye = scipy.sparse.kron, scipy.sparse.eye_array
    moves = kron(eye(top), switching) + kron(eye(top, k=1), np.diag(rates))
    moves = scipy.sparse.csr_array(moves + kron(eye(top, k=-1), np.eye(len(rates))))
    balance = (moves - scipy.sparse.diags_array(moves.sum(axis=1))).T.tocsc()
    rest = scipy.sparse.linalg.spsolve(balance[1:, 1:], -balance[1:, [0]].toarray().ravel())
    return np.append(1, rest).reshape(top, -1) / (1 + rest.sum())


@pytest.mark.parametrize(
    ("rates", "switching", "top", "unit"),
    [
        ([0, 2], [[0, 1 / 90], [0.1, 0]], 600, 1),
        ([0.1, 0.5, 1.8], RING / 5, 900, 1e-9),
        ([0.2, 0.9], [[0, 1e-8], [3e-8, 0]], 400, 1),
        ([0.2, 1.4], [[0, 500], [500, 0]], 200, 1e3),
        ([1e-4, 0.01], [[0, 0.01], [0.1, 0]], 20, 1),
        ([0.1, 1.5], [[0, 2e-4], [2e-3, 0]], 12000, 1),
        (np.arange(9) * 0.4, SOURCES, 800, 1),
        # This generator has a repeated eigenvalue with only one eigenvector.
        ([0.1, 0.5, 1.8], RING * [[1], [1], [4]], 200, 1),
    ],
)
def test_exponential_service_agrees_with_the_chain(rates, switching, top, unit):
    joint, n = by_number_and_state(rates, switching, top), np.arange(top)
    queue = q.MMPPG1(
        arrival_rates=np.divide(rates, unit),
        switching_rates=np.divide(switching, unit),
        service=q.Exponential(unit),
    )
    length, found = joint.sum(axis=1), joint @ rates / (joint @ rates).sum()
    k = np.array([0, 1, 3, top // 20, top // 6])
    assert_allclose(queue.queue_length.pmf(k), length[k], rtol=2e-6)
    assert queue.queue_length.mean() == pytest.approx(length @ n, rel=1e-6)
    assert queue.queue_length.var() == pytest.approx(length @ n**2 - (length @ n) ** 2, rel=1e-5)
    t = k + 0.5
    results = (queue.wait, found, n), (queue.response, found, n + 1), (queue.workload, length, n)
    for time, chances, stages in results:
        assert_allclose(
            time.sf(t * unit), stats.poisson.cdf(stages - 1, t[:, None]) @ chances, 2e-6
        )
        mean, square = chances @ stages, chances @ (stages * (stages + 1))
        assert_allclose([time.mean() / unit, time.var() / unit**2], [mean, square - mean**2], 1e-6)


@pytest.mark.parametrize(
    "service", [q.Deterministic(1), stats.pareto(3.5, scale=0.7)], ids=["constant", "scipy"]
)
def test_equal_rates_give_the_poisson_queue(service):
    plain = q.MG1(arrival_rate=0.7, service=service)
    queue = q.MMPPG1(arrival_rates=[0.7] * 3, switching_rates=RING, service=service)
    for name in "wait", "queue_length":
        ours, theirs = getattr(queue, name), getattr(plain, name)
        assert_allclose(ours.sf([2.4, 21]), theirs.sf([2.4, 21]), rtol=1e-5)
        assert_allclose([ours.mean(), ours.var()], [theirs.mean(), theirs.var()], rtol=1e-5)


@pytest.mark.parametrize("shape", [1.5, 2.1])
def test_a_very_heavy_tail_keeps_its_mean(shape):
    service = stats.pareto(shape, scale=1 - 1 / shape)
    queue = q.MMPPG1(
        arrival_rates=[0.95] * 2, switching_rates=[[0, 0.01], [0.03, 0]], service=service
    )
    assert queue.wait.mean() == pytest.approx(9.5 * (np.inf if shape < 2 else service.moment(2)))


def test_one_state_is_a_poisson_stream():
    queue = q.MMPPG1(arrival_rates=[0.5], switching_rates=[[0]], service=q.Exponential(1))
    assert queue.wait.sf(4) == pytest.approx(0.5 * np.exp(-2))


@pytest.mark.parametrize(
    "service", [q.Empirical([0.1, 1.7, 4.4], weights=[7, 4, 1]), stats.lognorm(0.6)]
)
def test_general_service_agrees_with_a_simulation(service):
    random, rates, stays = np.random.default_rng(5), np.array([0.1, 1.1]), np.array([12, 4])
    lengths = random.exponential(np.tile(stays, 30_000))
    counts = random.poisson(lengths * np.tile(rates, 30_000))
    ends, spans = np.repeat(lengths.cumsum(), counts), np.repeat(lengths, counts)
    arrivals = np.sort(ends - spans * random.random(ends.size))
    waits = finite_fifo(
        np.diff(arrivals, prepend=0), service.rvs(size=ends.size, random_state=random)
    )
    queue = q.MMPPG1(
        arrival_rates=rates, switching_rates=np.diag(1 / stays)[:, ::-1], service=service
    )
    assert_like_samples(queue.wait, waits)


@pytest.mark.parametrize(
    ("rates", "switching", "cause"),
    [
        ([1, 2], [[0, 1], [1, 0]], "load is 1.5"),
        ([0, 0], [[0, 1], [1, 0]], "mean of arrival_rates"),
        ([0.1, 0.2], [[0, 1], [0, 0]], "every state"),
        ([0.1, 0.2], RING, "each of the 2 states"),
        ([0.1] * 33, np.ones((33, 33)), "at most 32"),
    ],
)
def test_what_has_no_steady_state_is_refused(rates, switching, cause):
    with pytest.raises(ValueError, match=cause):
        q.MMPPG1(arrival_rates=rates, switching_rates=switching, service=q.Deterministic(1))
