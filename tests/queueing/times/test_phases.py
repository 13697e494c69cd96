import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from queueing import GG1, MG1, BulkService, Deterministic, Erlang, HyperExponential
from queueing.times import Coxian, SeriesParallel
from tests.queueing.continuous import oracles


@pytest.mark.parametrize("scale", [1e-9, 3600])
def test_a_coxian_time_matches_its_matrix_exponential(scale):
    means, onward = [1, 1, 1e9, 0.2], [0.9, 1e-3, 0.5]
    time = Coxian(means=np.multiply(means, scale), continue_probabilities=onward)
    t = np.array([1e-9, 0.7, 30, 1e8, 1e11])
    with mpmath.workdps(60):
        generator = mpmath.diag([-1 / mpmath.mpf(mean) for mean in means])
        for i, chance in enumerate(onward):
            generator[i, i + 1] = -chance * generator[i, i]
        ones, inverse = mpmath.ones(4, 1), -(generator**-1)
        states = [mpmath.expm(generator * x) for x in t]
        exact = [
            [float((state * ones)[0]) for state in states],
            [float(1 - (state * ones)[0]) for state in states],
            [float(-(state * generator * ones)[0]) for state in states],
            [float((state * inverse * ones)[0]) for state in states],
        ]
        third = float(6 * (inverse**3 * ones)[0])
    t *= scale
    found = [time.sf(t), time.cdf(t), time.pdf(t) * scale, time.excess(t) / scale]
    assert_allclose(found, exact, rtol=1e-11)
    assert time.moment(3) == pytest.approx(third * scale**3, rel=1e-12)
    assert time.survival(t[:-1]) == pytest.approx(exact[0][:-1], rel=1e-9)


def test_equal_stages_make_a_mixture_of_erlang_times():
    time = SeriesParallel(weights=[0.3, 0, 0.7], means=[[2] * 3, [99], [0.1] * 40])
    t, k, s = np.array([0.01, 4, 300]), np.arange(60), np.array([0.1, 2 + 5j, -0.3])

    def mixed(function):
        return 0.3 * function(3, 2) + 0.7 * function(40, 0.1)

    assert_allclose(time.cdf(t), mixed(lambda n, m: special.gammainc(n, t / m)), rtol=1e-12)
    assert_allclose(time.sf(t), mixed(lambda n, m: special.gammaincc(n, t / m)), rtol=1e-12)
    transform = mixed(lambda n, m: (1 + m * s) ** -n)
    assert_allclose(time.laplace(s), transform)
    assert_allclose(time.excess_laplace(s), (4.6 - (1 - transform) / s) / s)
    assert_allclose(
        time.poisson_sequence(1, 60), mixed(lambda n, m: stats.nbinom.pmf(k, n, 1 / (1 + m)))
    )
    assert_allclose(
        time.poisson_tail(1, 60), mixed(lambda n, m: stats.nbinom.sf(k, n, 1 / (1 + m)))
    )


def test_models_take_them_like_the_same_time_in_another_form():
    coxian = Coxian(means=[0.5, 3], continue_probabilities=[1 / 6])
    same, t = HyperExponential(weights=[0.8, 0.2], means=[0.5, 3]), np.array([0, 0.3, 4, 60])
    for result, tolerance in (
        (lambda time: MG1(arrival_rate=0.8, service=time).response, 1e-9),
        (lambda time: MG1(arrival_rate=0.8, service=time).busy_period, 1e-9),
        (lambda time: MG1(arrival_rate=0.8, service=time).queue_length, 1e-9),
        (lambda time: BulkService(arrival_rate=2, service=time, capacity=3).queue_length, 1e-9),
        (lambda time: GG1(interarrival=Erlang(2, 1.3), service=time).wait, 1e-9),
        (lambda time: GG1(interarrival=time, service=Erlang(2, 0.7)).wait, 1e-9),
        (lambda time: GG1(interarrival=Deterministic(1.3), service=time).wait, 1e-6),
    ):
        assert_allclose(result(coxian).sf(t), result(same).sf(t), atol=tolerance, rtol=0)
    oracles.assert_exact(coxian.isf([0.5, 1e-9]), same.isf([0.5, 1e-9]))
    assert repr(coxian) == "Coxian(means=[0.5, 3], continue_probabilities=[0.166667])"


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Coxian([], []), "mean of each stage"),
        (lambda: Coxian([1, 2], [0.5, 0.5]), "but the last"),
        (lambda: Coxian([1, 2], [1.5]), "probability"),
        (lambda: Coxian([1, 0], [1]), "positive"),
        (lambda: Coxian([1, 1e20], [1]), "within a factor"),
        (lambda: SeriesParallel([0.5, 0.4], [[1], [2]]), "sum to 1"),
        (lambda: SeriesParallel([0.5, 0.5], [1, 2]), "mean of each stage"),
        (lambda: SeriesParallel([1], [[1], [2]]), "every branch"),
        (lambda: SeriesParallel([1], [[1] * 201]), "200 stages"),
    ],
)
def test_bad_input_names_its_cause(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()
