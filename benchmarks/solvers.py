"""Speed and accuracy of the queue solvers at load 0.9, side by side with other Python libraries.

    pip install -e '.[peers,benchmarks]'
    python -m benchmarks.solvers

Every timed call builds its model afresh. Times are the median CPU time of one call, with the two
libraries alternating, so that neither finds the processor's caches as it left them. Errors are the
largest against references that share no code with either. For the busy period and for M/D/1,
the peer inverts a transform that is written out for it; this library gets only the model.
"""

import argparse
import cmath
import math
import platform
import statistics
import time
import timeit
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import mpmath
import numpy as np
from line_solver.api.lti import laplace_invert_talbot
from line_solver.api.qsys.loss import qsys_mg1k_loss
from line_solver.api.qsys.mapphc import qsys_mapphc
from most_queue.random.map_ph import PHParams
from most_queue.theory.calc_params import CalcParams
from most_queue.theory.matrix.map_ph1 import MPh1Calc
from scipy import optimize, special, stats

from queueing.bulk import bulk_queue_lengths
from queueing.continuous import GG1, MG1
from queueing.finite import MG1K
from queueing.times import Deterministic, Erlang, Exponential, HyperExponential

LOAD = 0.9
mpmath.mp.dps = 60


@dataclass
class Case:
    name: str
    target: str
    reference: Any
    ours: Callable[[], Any]
    peer: Callable[[], Any] | None = None


def queue_length() -> Case:
    # With two stages of rate 2, the generating function has two simple poles.
    a = mpmath.mpf(LOAD) / 2
    near, far = sorted(mpmath.polyroots([a**2, -a * (2 + a), 1]))
    scale = (1 - LOAD) / (a**2 * (far - near))
    reference = [float(scale * (near ** (-k - 1) - far ** (-k - 1))) for k in range(200)]

    def peer() -> Any:
        model = MPh1Calc(CalcParams(p_num=200))
        model.set_sources(LOAD)
        model.set_servers(PHParams(np.array([1.0, 0]), np.array([[-2.0, 2], [0, -2]])))
        return model.get_p()

    def ours() -> Any:
        model = MG1(arrival_rate=LOAD, service=Erlang(stages=2, mean=1))
        return model.queue_length.pmf(np.arange(200))

    return Case("M/E2/1, 200 queue-length terms", "4x", reference, ours, peer)


def renewal_wait() -> Case:
    share = (1 + (3 / 5) ** 0.5) / 2  # balanced means, squared variation 4
    weights, rate = np.array([share, 1 - share]), 2 * LOAD
    rates, t = 2 * weights, np.linspace(0.5, 400, 100)

    def kernel(x: Any) -> Any:
        return (rate / (rate + x)) ** 2 * sum(weights * rates / (rates - x)) - 1

    brackets = (1e-3, rates[1] - 1e-9), (rates[1] + 1e-9, rates[0] - 1e-9)
    roots = np.array([optimize.brentq(kernel, *ends, xtol=1e-16) for ends in brackets])
    residues = np.prod(1 - roots[:, None] / rates, axis=1) / (1 - roots / roots[::-1])

    def peer() -> Any:
        silent, arriving = [[-rate, rate], [0, -rate]], [[0, 0], [rate, 0]]
        result = qsys_mapphc(silent, arriving, weights, -np.diag(rates), 1, w_points=t)
        return result.waitingTimeCCDF

    def ours() -> Any:
        service = HyperExponential(weights=weights, means=1 / rates)
        return GG1(interarrival=Erlang(stages=2, mean=1 / LOAD), service=service).wait.sf(t)

    reference = np.exp(-np.outer(t, roots)) @ residues
    return Case("E2/H2/1, wait at 100 points", "10x", reference, ours, peer)


def busy_period() -> Case:
    t, root = np.linspace(0.5, 50, 100), LOAD**0.5
    reference = special.ive(1, 2 * root * t) * np.exp(-((1 - root) ** 2) * t) / (root * t)

    def transform(s: complex) -> complex:
        factors = cmath.sqrt(s + (1 - root) ** 2) * cmath.sqrt(s + (1 + root) ** 2)
        return (s + 1 + LOAD - factors) / (2 * LOAD)

    return Case(
        "M/M/1 busy period at 100 points",
        "5x",
        reference,
        lambda: MG1(arrival_rate=LOAD, service=Exponential(mean=1)).busy_period.pdf(t),
        lambda: [laplace_invert_talbot(transform, x) for x in t],
    )


def deterministic_quantiles() -> Case:
    levels = 0.99, 0.99999

    def erlang_cdf(t: Any) -> Any:
        x = [LOAD * (k - t) for k in range(int(t) + 1)]
        return (1 - LOAD) * sum(y**k / mpmath.factorial(k) / mpmath.exp(y) for k, y in enumerate(x))

    reference = [
        float(mpmath.findroot(lambda t, q=q: erlang_cdf(t) - (1 - mpmath.mpf(1 - q)), start))
        for q, start in zip(levels, (21.5, 55.5), strict=True)
    ]

    def transform(s: complex) -> complex:
        return 1 / s - (1 - LOAD) / (s - LOAD + LOAD * cmath.exp(-s))

    def peer() -> Any:
        return [
            optimize.brentq(lambda t, q=q: laplace_invert_talbot(transform, t) - (1 - q), 1, 200)
            for q in levels
        ]

    def ours() -> Any:
        return MG1(arrival_rate=LOAD, service=Deterministic(1)).wait.ppf(levels)

    return Case("two M/D/1 wait quantiles", "10x", reference, ours, peer)


def finite_buffer(capacity: int) -> Case:
    # With two stages of rate 2, the chain of the stages in the system falls by one at a time.
    stages = [mpmath.mpf(1)]
    for n in range(1, 2 * capacity + 1):
        admitting = (m for m in (n - 2, n - 1) if 0 <= m <= 2 * capacity - 2)
        stages.append(LOAD / 2 * sum(stages[m] for m in admitting))

    def density(t: float) -> float:
        return 4 * t * math.exp(-2 * t)

    def ours() -> Any:
        return MG1K(arrival_rate=LOAD, service=Erlang(stages=2, mean=1), capacity=capacity).blocking

    return Case(
        f"M/E2/1/{capacity}, loss",
        "10x",
        float(sum(stages[-2:]) / sum(stages)),
        ours,
        lambda: qsys_mg1k_loss(LOAD, density, capacity)[2],
    )


def many_bulk_queues() -> Case:
    generator = np.random.default_rng(1)
    capacities = generator.integers(1, 17, 10_000)
    means = capacities * generator.uniform(LOAD - 0.01, LOAD + 0.01, capacities.size)
    arrivals = stats.poisson.pmf(np.arange(64), means[:, None])
    checked, states = slice(0, None, 500), np.arange(400)

    def by_markov_chain(row: Any, capacity: int) -> Any:
        moves = np.zeros((states.size, states.size + row.size))
        for state, left in enumerate(np.maximum(states - capacity, 0)):
            moves[state, left : left + row.size] = row
        balance = moves[:, : states.size].T - np.eye(states.size)
        balance[-1] = 1
        return np.linalg.solve(balance, np.eye(states.size)[-1])[20:].sum()

    reference = list(map(by_markov_chain, arrivals[checked], capacities[checked]))
    return Case(
        "10,000 bulk-service queues",
        "0.5 s",
        reference,
        lambda: bulk_queue_lengths(arrivals=arrivals, capacity=capacities).sf(19)[checked],
    )


def measure(case: Case, seconds: float) -> str:
    solvers = [case.ours, case.peer] if case.peer else [case.ours]
    errors = [np.abs(np.asarray(solve()) - case.reference) for solve in solvers]
    spent: list[list[float]] = [[] for _ in solvers]
    while sum(map(sum, spent)) < seconds:
        for solve, times in zip(solvers, spent, strict=True):
            times.append(timeit.timeit(solve, timer=time.process_time, number=1))
    medians = [statistics.median(times) for times in spent]
    cells = [
        f"{1e3 * median:.3g} ms | {error.max():.0e}, {(error / case.reference).max():.0e}"
        for median, error in zip(medians, errors, strict=True)
    ]
    peer = f"{cells[1]} | {medians[1] / medians[0]:.1f}x" if case.peer else "none | | "
    return f"| {case.name} | {cells[0]} | {peer} | {case.target} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=2.0, help="CPU time for each case")
    seconds = parser.parse_args().seconds
    libraries = (f"{name} {version(name)}" for name in ("numpy", "most-queue", "line-solver"))
    print(f"Python {platform.python_version()} on {platform.machine()};", ", ".join(libraries))
    print("| case | time | error: absolute, relative | peer | its error | speed-up | target |")
    print("| --- " * 7 + "|")
    cases = [queue_length(), renewal_wait(), busy_period(), deterministic_quantiles()]
    for case in *cases, finite_buffer(8), finite_buffer(100), many_bulk_queues():
        print(measure(case, seconds), flush=True)


if __name__ == "__main__":
    main()
