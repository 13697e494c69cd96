import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import queueing as q
from tests.queueing.markov.brute_force import assert_matches, marginal, steady_state
from tests.queueing.simulation import assert_like_samples, shared_responses


def shared_exponential_tail(load, t):
    """Morrison's integral for M/M/1 with processor sharing, by way of random-order service."""

    def term(angle):
        root = load**0.5
        rate = 1 + load - 2 * root * np.cos(angle)
        phase = np.arctan2(root * np.sin(angle), 1 - root * np.cos(angle))
        cotangent = 1 / np.tan(angle)
        weight = np.exp(-(2 * phase + angle) * -cotangent - np.logaddexp(0, np.pi * cotangent))
        return 2 * (1 - load) * weight * np.sin(angle) / rate**2 * np.exp(-rate * t)

    return integrate.quad(term, 0, np.pi, epsabs=0, epsrel=1e-11, limit=200)[0]


@pytest.mark.parametrize("load", [0.05, 0.8])
def test_exponential_sharing_has_morrisons_tail(load):
    response = q.ProcessorSharing(arrival_rate=load, service=q.Exponential(1)).response
    t = response.isf([0.9, 0.1, 1e-4, 1e-9])
    assert_allclose(response.sf(t), [shared_exponential_tail(load, x) for x in t], rtol=1e-7)


def test_the_general_method_has_morrisons_tail_too():
    """Weibull with shape 1 is exponential, but the library does not know that."""
    response, t = (
        q.ProcessorSharing(arrival_rate=0.8, service=stats.weibull_min(1)).response,
        [1, 60],
    )
    assert_allclose(response.sf(t), [shared_exponential_tail(0.8, x) for x in t], atol=1e-7)
    assert response.var() == pytest.approx(25 * 2.8 / 1.2, rel=1e-6)


@pytest.mark.parametrize(
    "service", [q.Deterministic(1), stats.lognorm(0.7), q.Empirical([0.5, 2])], ids=["D", "LN", "2"]
)
def test_sharing_agrees_with_a_simulation(service):
    generator, rate = np.random.default_rng(7), 0.5 / service.mean()
    sizes = service.rvs(size=150_000, random_state=generator)
    responses = shared_responses(generator.exponential(1 / rate, sizes.size), sizes)
    response = q.ProcessorSharing(arrival_rate=rate, service=service).response
    assert_like_samples(response, responses, levels=[0.75, 0.95])


@pytest.mark.parametrize("policy", ["multiple", "single"])
def test_exponential_vacations_agree_with_the_markov_chain(policy):
    def moves(state):
        present, away = state
        yield (min(present + 1, 150), away), 0.6
        if away:
            yield (present, not present and policy == "multiple"), 0.5
        elif present:
            yield (present - 1, present == 1), 1

    steady = steady_state((0, True), moves)
    queue = q.MG1Vacations(
        arrival_rate=0.6, service=q.Exponential(1), vacation=q.Exponential(2), policy=policy
    )
    assert_matches(queue.queue_length, marginal(steady))

    def above(present, away, t):
        """The response: `present` + 1 services, after an exponential time if the server is away."""
        after = np.exp(-t / 2) * 2.0 ** (present + 1) * special.gammainc(present + 1, t / 2)
        return special.gammaincc(present + 1, t) + away * after

    t = np.array([0.5, 5, 50])
    expected = sum(chance * above(*state, t) for state, chance in steady.items())
    assert_allclose(queue.response.sf(t), expected, rtol=1e-7)


def test_constant_vacations_agree_with_a_simulation():
    arrivals, free_at, waits = np.cumsum(np.random.default_rng(8).exponential(2, 150_000)), 0.0, []
    for arrival in arrivals.tolist():
        free_at += max(-((free_at - arrival) // 4), 0) * 4
        waits.append(free_at - arrival)
        free_at += 1
    queue = q.MG1Vacations(
        arrival_rate=0.5, service=q.Deterministic(1), vacation=q.Deterministic(4)
    )
    assert_like_samples(queue.wait, np.array(waits))


@pytest.mark.parametrize("length", [5, 20, 4000, 1e6])
def test_a_constant_vacation_adds_a_uniform_time_to_the_wait_of_mm1(length):
    queue = q.MG1Vacations(
        arrival_rate=0.5, service=q.Exponential(1), vacation=q.Deterministic(length)
    )
    tails = np.array([0.5, 1e-2, 1e-6, 1e-9])
    t = queue.wait.isf(tails)
    rest = np.maximum(length - t, 0) + np.exp(-np.maximum(t - length, 0) / 2) - np.exp(-t / 2)
    np.testing.assert_allclose(rest / length, tails, rtol=1e-5)
