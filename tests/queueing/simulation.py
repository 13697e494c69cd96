"""Event-by-event simulations of queues, which share no code with the solvers."""

import heapq
from collections import deque

import numpy as np


def finite_fifo(gaps, services, *, packets=np.inf, work=np.inf):
    """The wait of each arrival, or NaN where it did not fit."""
    now, free_at, departures, waits = 0.0, 0.0, deque(), []
    for gap, service in zip(gaps.tolist(), services.tolist(), strict=True):
        now += gap
        while departures and departures[0] <= now:
            departures.popleft()
        wait = max(free_at - now, 0.0)
        if len(departures) < packets and wait + service <= work:
            free_at = now + wait + service
            departures.append(free_at)
            waits.append(wait)
        else:
            waits.append(np.nan)
    return np.array(waits)


def shared_responses(gaps, services):
    """Processor sharing. `served` is the service that a permanent customer would have had."""
    now, served, present, responses = 0.0, 0.0, [], []
    for arrival, service in zip(np.cumsum(gaps).tolist(), services.tolist(), strict=True):
        while present and (end := now + (present[0][0] - served) * len(present)) <= arrival:
            served, came = heapq.heappop(present)
            now = end
            responses.append(now - came)
        served += (arrival - now) / len(present) if present else 0.0
        now = arrival
        heapq.heappush(present, (served + service, arrival))
    return np.array(responses)


def assert_like_samples(
    distribution, samples, tolerance=0.01, levels=(0.1, 0.3, 0.5, 0.7, 0.9, 0.99)
):
    """The tail agrees at several of the samples' quantiles, and so do the mean and the spread."""
    t = np.quantile(samples, levels) * 1.0137
    np.testing.assert_allclose(distribution.sf(t), (samples[:, None] > t).mean(0), atol=tolerance)
    np.testing.assert_allclose(distribution.mean(), samples.mean(), rtol=3 * tolerance)
    np.testing.assert_allclose(distribution.std(), samples.std(), rtol=6 * tolerance)
