import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import queueing as q

TAILS = np.array([0.9, 0.5, 1e-2, 1e-5, 1e-9])


@pytest.mark.parametrize("hops", [2, 7, 255])
def test_exponential_hops_add_up_to_a_gamma_time(hops):
    hop = q.MMm(arrival_rate=1e6, service_rate=2e6).response
    path, expected = q.in_series([hop] * hops + [5e-3]), stats.gamma(hops, 5e-3, 1e-6)
    assert_allclose(path.sf(expected.isf(TAILS)), TAILS, rtol=1e-7)
    assert_allclose([path.mean(), path.var()], expected.stats(), rtol=1e-12)


def test_hops_a_million_times_apart_in_scale():
    means, t = np.array([1e-6, 1e-3, 1]), np.array([1e-6, 1e-3, 1, 20])
    weights = [np.prod([m / (m - other) for other in means if other != m]) for m in means]
    path = q.in_series([q.Exponential(mean) for mean in means])
    assert_allclose(path.sf(t), np.exp(-t[:, None] / means) @ weights, rtol=1e-8)


def test_atoms_and_corners_are_kept():
    """Without a wait at any hop, a packet takes exactly the sum of its service times."""
    hops = [q.MG1(arrival_rate=0.5 / d, service=q.Deterministic(d)).response for d in (1, 0.3, 2)]
    path = q.in_series(hops)
    assert (path.cdf(3.2999), path.cdf(3.3), path.ppf(0.1)) == pytest.approx((0, 0.125, 3.3))
    # Below one service time, Erlang's formula is P(wait <= t) = exp(rate t) / 2.
    rates, t = 0.5 / np.array([1, 0.3, 2]), 0.25
    terms = [r**2 / np.prod([r - o for o in rates if o != r]) * np.exp(r * t) for r in rates]
    assert path.cdf(3.3 + t) == pytest.approx(sum(terms) / 8, rel=1e-7)


def test_an_atom_inside_a_part_is_found():
    mixed = q.MG1(arrival_rate=0.25, service=q.Empirical([1, 3])).response
    path = q.in_series([mixed, mixed])
    assert path.cdf(4 + 1e-9) - path.cdf(4 - 1e-9) == pytest.approx(2 * 0.25**2, rel=1e-5)


def test_heavy_tails_agree_with_quadrature():
    first, second = stats.lomax(1.5), stats.lognorm(1)
    inner = integrate.quad(lambda x: first.sf(50 - x) * second.pdf(x), 0, 50, points=[1, 49])[0]
    path = q.in_series([first, second])
    assert path.sf(50) == pytest.approx(inner + second.sf(50), rel=1e-7)
    assert path.var() == np.inf


def test_samples_and_constants_add_exactly():
    path = q.in_series([q.Empirical([1, 2]), q.Empirical([0, 1]), 10])
    assert_allclose(path.cdf([10.9, 11, 12, 13]), [0, 0.25, 0.75, 1])


def test_many_samples_add_on_a_grid():
    first, second = np.random.default_rng(3).exponential(size=(2, 1500))
    path, t = q.in_series([q.Empirical(first), q.Empirical(second)]), np.array([0.5, 2, 7])
    assert_allclose(path.sf(t), [(np.add.outer(first, second) > x).mean() for x in t], atol=1e-4)


def test_a_time_with_countless_atoms_is_rounded_to_a_grid():
    busy = q.MG1(arrival_rate=0.8, service=q.Deterministic(1)).busy_period
    n = np.arange(1, 2000)
    borel = stats.poisson.pmf(n - 1, 0.8 * n) / n
    expected = borel @ stats.expon.sf(30.5 - n, scale=5)
    assert q.in_series([busy, q.Exponential(5)]).sf(30.5) == pytest.approx(expected, rel=1e-3)


def test_slotted_results_add_as_counts():
    hop = q.SlottedMM1(arrival_probability=0.3, service_probability=0.5, events="exclusive")
    path = q.in_series([hop.queue_length, hop.queue_length, 3])
    assert_allclose(path.sf([3, 10, 40]), stats.nbinom(2, 0.4, loc=3).sf([3, 10, 40]), rtol=1e-9)


@pytest.mark.parametrize(
    ("parts", "cause"),
    [([], "1 to 256"), ([1, -1], r"parts\[1\]"), ([1, "x"], r"parts\[1\]"), (5, "list")],
)
def test_bad_parts_are_named(parts, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        q.in_series(parts)


@pytest.mark.parametrize("hops", [1, 2, 5, 40])
def test_the_fast_form_agrees_with_the_gamma_distribution(hops):
    levels = np.array([0, 0.1, 0.5, 0.9, 0.99, 0.999, 0.9999999])
    found = q.quantiles_in_series([stats.expon(2).ppf(levels)] * hops, levels=levels)
    assert_allclose(found[:-1] - 2 * hops, stats.gamma(hops).ppf(levels[:-1]), rtol=0.005)


@pytest.mark.parametrize(
    ("rows", "levels", "cause"),
    [([[0, 1]], [0.5, 0.9], "levels"), ([0, 1], [0, 0.5], "row"), ([[2, 1]], [0, 0.5], "fall")],
)
def test_the_fast_form_refuses_what_are_no_quantiles(rows, levels, cause):
    with pytest.raises(ValueError, match=cause):
        q.quantiles_in_series(rows, levels=levels)


def test_many_slotted_hops_add_up_to_a_negative_binomial():
    hop = q.Tabulated([0.1], tail_ratio=0.9)
    expected = stats.nbinom(255, 0.1)
    slots = expected.isf(TAILS)
    assert_allclose(q.in_series([hop] * 255).sf(slots), expected.sf(slots), rtol=1e-9)


def test_a_lossy_hop_with_mixed_sizes_keeps_its_tail():
    sizes = q.Empirical([0.12, 1.7, 4.4], weights=[7, 4, 1])
    queue = q.MG1K(arrival_rate=0.9, service=sizes, capacity=40)
    t = np.array([0.3, 3.01, 20.07, 60.03])
    assert_allclose(q.in_series([queue.wait, sizes]).sf(t), queue.response.sf(t), rtol=3e-5)
