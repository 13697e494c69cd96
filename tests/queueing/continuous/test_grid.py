import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose
from scipy import stats

from queueing import GG1, Deterministic, Empirical, Erlang
from queueing.continuous.grid import solve_on_grid
from queueing.times import as_time
from tests.queueing.continuous import oracles

BYTES, SHARES = np.array([64, 576, 1500]), np.array([7, 4, 1]) / 12


def test_paced_imix_traffic_matches_a_simulation():
    service = Empirical(BYTES * 8 / 10e9, weights=SHARES)
    gap = service.mean() / 0.85
    queue = GG1(interarrival=stats.uniform(0.99 * gap, 0.02 * gap), service=service)
    generator = np.random.default_rng(5)
    services = generator.choice(BYTES * 8 / 10e9, 2_000_000, p=SHARES)
    gaps = generator.uniform(0.99 * gap, 1.01 * gap, services.size)
    waits = oracles.simulate_waits(gaps, services)
    idle = gaps - services - waits
    # A simulation of this length leaves the 99th percentile uncertain by a few per cent.
    lower, upper = queue.wait_bounds(step=2e-10)
    assert upper.ppf(0.99) < queue.wait.ppf(0.99) < lower.ppf(0.99) < 1.01 * upper.ppf(0.99)
    oracles.assert_like_samples(queue.wait, waits, 0.004)
    oracles.assert_like_samples(queue.response, waits + services, 0.004)
    t = gap * np.array([0.1, 0.5, 0.8, 0.845])
    seen = (idle[idle > 0, None] > t).mean(axis=0)
    assert_allclose(queue.idle_period.sf(t), seen, atol=0.004)


@pytest.mark.parametrize(
    ("interarrival", "service"),
    [
        (Erlang(stages=3, mean=1.5e-9), Empirical([0.3e-9, 0.8e-9, 2e-9])),
        (Deterministic(4000), Erlang(stages=6, mean=3600)),
    ],
)
def test_the_grid_agrees_with_the_roots(interarrival, service):
    exact = GG1(interarrival=interarrival, service=service)
    grid = solve_on_grid(as_time(interarrival), as_time(service))
    t = service.mean() * np.array([0, 0.1, 0.75, 1.05, 2.1, 9, 20])
    for result in "wait", "response", "idle_period":
        ours, theirs = getattr(grid, result), getattr(exact, result)
        assert_allclose(ours.sf(t), theirs.sf(t), atol=3e-6, rtol=0)
        assert_allclose(ours.pdf(t[1:]), theirs.pdf(t[1:]), atol=1e-4 / service.mean(), rtol=0)
        assert_allclose([ours.mean(), ours.var()], [theirs.mean(), theirs.var()], rtol=3e-5)
    assert grid.wait.isf(1e-9) == pytest.approx(exact.wait.isf(1e-9), rel=1e-4)


def test_a_grid_that_cannot_hold_the_tail_gives_no_answer():
    assert solve_on_grid(Deterministic(1), as_time(stats.lomax(2.5))) is None


def test_paced_jumbo_frames_do_not_wait_for_the_largest_meshes(monkeypatch):
    def small_systems_only(system, factor=scipy.linalg.lu_factor):
        assert len(system) < 1000
        return factor(system)

    monkeypatch.setattr(scipy.linalg, "lu_factor", small_systems_only)
    service = Empirical([64, 9000], weights=[9, 1])
    gap = service.mean() / 0.7
    queue = GG1(interarrival=stats.uniform(0.95 * gap, 0.1 * gap), service=service)
    generator = np.random.default_rng(6)
    services = generator.choice([64.0, 9000.0], 1_000_000, p=[0.9, 0.1])
    gaps = generator.uniform(0.95 * gap, 1.05 * gap, services.size)
    oracles.assert_like_samples(queue.wait, oracles.simulate_waits(gaps, services), 0.006)
