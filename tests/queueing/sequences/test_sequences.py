import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from queueing.errors import ConvergenceError
from queueing.sequences import (
    BilinearSequence,
    PoissonSequence,
    approximate_inverse,
)
from queueing.sequences.invert import invert_by_sequences

MU = 10 / 9
TIMES = np.linspace(0, 8, 41)
ERLANG = stats.gamma(4, scale=1 / (4 * MU))


def erlang(s):
    return (4 * MU / (4 * MU + s)) ** 4


def exponential_bilinear(alpha, count):
    later = (
        2 * alpha * MU / (alpha + MU) ** 2 * ((alpha - MU) / (alpha + MU)) ** np.arange(count - 1)
    )
    return np.append(MU / (alpha + MU), later)


def test_terms_from_a_transform():
    bilinear = BilinearSequence.from_transform(lambda s: MU / (MU + s), alpha=3)
    assert_allclose(bilinear.terms, exponential_bilinear(3, bilinear.terms.size), atol=1e-15)
    poisson = PoissonSequence.from_transform(erlang, gamma=30)
    exact = stats.nbinom(4, 4 * MU / (30 + 4 * MU))
    assert_allclose(poisson.terms, exact.pmf(np.arange(poisson.terms.size)), atol=1e-14)
    assert exact.sf(poisson.terms.size) < 1e-13


def test_a_poisson_sequence_goes_on_across_a_gap():
    sequence = PoissonSequence.from_transform(
        lambda s: (np.exp(-s) + np.exp(-900 * s)) / 2, gamma=1
    )
    assert sequence.terms[500:].sum() == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("design", "error"), [("impulse-invariant", 1e-7), ("rectangular", 2e-4), ("trapezoidal", 1e-7)]
)
def test_terms_from_samples(design, error):
    step = 4e-4
    samples = MU * np.exp(-MU * step * np.arange(50_000))
    bilinear = BilinearSequence.from_samples(samples, step=step, alpha=1, design=design).terms
    assert_allclose(bilinear[:12], exponential_bilinear(1, 12), atol=error)
    poisson = PoissonSequence.from_samples(samples, step=step, gamma=1, design=design).terms
    assert_allclose(poisson, MU / (1 + MU) ** np.arange(1, poisson.size + 1), atol=error)


def test_samples_come_back_with_the_chosen_alpha():
    sequence = BilinearSequence.from_samples(ERLANG.pdf(np.arange(0, 9, 1e-3)), step=1e-3)
    assert_allclose(sequence.invert(TIMES), ERLANG.pdf(TIMES), atol=1e-4)


@pytest.mark.parametrize("kind", [BilinearSequence, PoissonSequence])
def test_inadequate_samples_are_refused(kind):
    rate = {"gamma": 1} if kind is PoissonSequence else {}
    with pytest.raises(ConvergenceError, match="too far apart"):
        kind.from_samples(np.exp(-np.arange(40)), step=1, **rate)
    with pytest.raises(ValueError, match="died out"):
        kind.from_samples(np.ones(40), step=1, **rate)
    with pytest.raises(ValueError, match="unknown filter design"):
        kind.from_samples(np.exp(-np.arange(40)), step=1, design="simpson", **rate)


def test_erlang_survivor_function_by_both_sequences():
    bilinear = BilinearSequence.from_transform(erlang, alpha=1)
    assert_allclose(bilinear.tail().invert(TIMES), ERLANG.sf(TIMES), atol=1e-13)
    poisson = PoissonSequence.from_bilinear(bilinear, gamma=4.5)
    assert_allclose(poisson.tail().invert(TIMES), ERLANG.sf(TIMES), atol=1e-9)
    assert_allclose(poisson.to_bilinear().laplace(2j), erlang(2j), atol=1e-9)


def test_a_badly_matched_poisson_sequence_has_no_inverse():
    with pytest.raises(ConvergenceError, match="rounding errors"):
        PoissonSequence.from_transform(erlang, gamma=0.3).invert(1)


@pytest.mark.parametrize(("design", "error"), [("rectangular", 2e-3), ("trapezoidal", 1e-6)])
def test_inverse_by_filter(design, error):
    sequence = BilinearSequence.from_transform(lambda s: 0.3 + MU / (MU + s), alpha=2)
    assert sequence.atom == pytest.approx(0.3)
    values = sequence.invert_by_filter(step=1e-3, count=3000, design=design, tolerance=0.01)
    assert_allclose(values, MU * np.exp(-MU * 1e-3 * np.arange(3000)), atol=error)
    with pytest.raises(ConvergenceError, match="too coarse"):
        sequence.invert_by_filter(step=0.5, count=10, design=design)


@pytest.mark.parametrize("theta", [1, 15])
def test_irrational_transform(theta):
    sequence = BilinearSequence.from_transform(lambda s: np.exp(theta**0.5 - np.sqrt(s + theta)))
    t = TIMES[1:]
    exact = np.exp(theta**0.5 - theta * t - 1 / (4 * t)) / (2 * np.sqrt(np.pi * t**3))
    assert_allclose(sequence.invert(t), exact, atol=1e-11)


@given(st.integers(-9, 9), st.integers(1, 8), st.floats(1, 300))
def test_any_time_scale(exponent, stages, ratio):
    unit = 10.0**exponent
    sequence = BilinearSequence.from_transform(
        lambda s: ((1 + s * unit) ** -stages + 1 / (1 + s * unit * ratio)) / 2
    )
    t = np.geomspace(0.01, 3000, 20)
    exact = (special.gammaincc(stages, t) + np.exp(-t / ratio)) / 2
    assert_allclose(sequence.tail().invert(t * unit), exact, atol=1e-9)


@pytest.mark.parametrize(
    ("method", "error"), [("bilinear", 1e-11), ("poisson", 1e-6), ("trapezoidal", 1e-6)]
)
def test_inversion_methods(method, error):
    assert_allclose(
        invert_by_sequences(erlang, TIMES, method=method), ERLANG.pdf(TIMES), atol=error
    )
    assert invert_by_sequences(lambda s: 2 / (1 + s), 0, method=method) == pytest.approx(2)


@pytest.mark.parametrize("method", ["bilinear", "trapezoidal"])
def test_functions_that_do_not_die_out(method):
    cdf = invert_by_sequences(lambda s: erlang(s) / s, TIMES, method=method)
    assert_allclose(cdf, ERLANG.cdf(TIMES), atol=1e-6)
    bessel = invert_by_sequences(
        lambda s: 1 / np.sqrt(s + 1j) / np.sqrt(s - 1j), TIMES, method=method
    )
    assert_allclose(bessel, special.j0(TIMES), atol=1e-6)


@pytest.mark.parametrize(
    "transform",
    [lambda s: (1 - np.exp(-s)) / s, lambda s: 1 / (s - 2), lambda s: s**-0.5],
    ids=["jump", "growth", "unbounded"],
)
def test_what_has_no_laguerre_series_is_refused(transform):
    with pytest.raises(ConvergenceError, match="smooth"):
        invert_by_sequences(transform, TIMES)


# Kanyangarara (1982), chapter 3, table 1: the M/M/1 wait at t = 0.1, 0.2, 0.5 and 0.9.
@pytest.mark.parametrize(
    ("step", "published"),
    [
        (0.1, [0.9524376, 0.9819590, 0.9990154, 0.9999796]),
        (0.01, [0.9592853, 0.9834567, 0.9988902, 0.9999698]),
        (0.001, [0.9593425, 0.9834700, 0.9988891, 0.9999696]),
    ],
)
def test_published_approximate_inverse(step, published):
    cdf = approximate_inverse(lambda s: 0.9 * (s + 10) / (s + 9) / s, step=step, count=1000)
    assert_allclose(cdf[np.array([1, 2, 5, 9]) * round(0.1 / step)], published, atol=1e-7)
    assert cdf[0] == pytest.approx(0.9)
