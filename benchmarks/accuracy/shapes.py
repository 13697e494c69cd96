"""Solves each traffic shape at each load with `queueing`, and writes the estimator's table.

python -m benchmarks.accuracy.shapes
"""

from pathlib import Path

import numpy as np
import scipy

import estimator.traffic
from estimator.delay.distribution import LEVELS
from estimator.traffic.shapes import LOADS, SHAPES, Shape
from queueing.counts import CountDistribution
from queueing.slotted import MarkovModulatedQueue, MovingAverageQueue, SlottedQueue

# Long enough that single packets hardly show beside a burst.
_BURST = 32
# The most slots that a train lasts; the solver's work grows quickly with it.
_MEMORY = 32
_HEAD = '''"""Waits of each shape of traffic. Written by `python -m benchmarks.accuracy.shapes`.

A line for each of `SHAPES` and `LOADS`, with the quantiles at `LEVELS` of the wait in packet times,
multiplied by 2 (1 - load) / dispersion.
"""

WAITS = """
'''


def solve(shape: Shape, load: float) -> np.ndarray:
    if shape.model == "independent":
        # A lone packet waits for all the work before it: as the first of a batch does.
        queue = SlottedQueue(arrivals=_batches(load / _BURST, np.eye(_BURST + 1)[-1]))
        return _quantiles(queue.after_service, 0) / _BURST * 2 * (1 - load)
    delay, dispersion = _SOLVERS[shape.model](shape, load)
    return _quantiles(delay, 1) * 2 * (1 - load) / dispersion


def _quantiles(counts: CountDistribution, least: int) -> np.ndarray:
    """Of what exceeds `least`, with each step spread over a slot."""
    steps = np.arange(counts.isf(1e-7) + 2 - least)
    log_tails = -np.log(np.maximum(counts.sf(steps + least), 1e-300))
    return np.interp(-np.log1p(-LEVELS), log_tails, np.where(steps > 0, steps + 0.5, 0))


def _batches(per_slot: float, sizes: np.ndarray) -> np.ndarray:
    """The packets in a Poisson number of batches."""
    block = 16 * len(sizes)
    table = np.fft.irfft(np.exp(per_slot * (np.fft.rfft(sizes, block) - 1)), block)
    table = np.trim_zeros(np.where(table > 1e-15, table, 0), "b")
    return table / table.sum()


def _batch(shape: Shape, load: float) -> tuple[CountDistribution, float]:
    # Single packets must not show beside the bursts, however rare those are.
    mean = _BURST if shape.fixed else _BURST / shape.share**0.5
    lengths = np.arange(round(24 * mean))
    sizes = 1.0 * (lengths == mean) if shape.fixed else (lengths > 0) * (1 - 1 / mean) ** lengths
    rates = sizes * load * shape.share / (sizes @ lengths)
    rates[1] += load * (1 - shape.share)
    queue = SlottedQueue(arrivals=_batches(rates.sum(), rates / rates.sum()))
    return queue.delay, rates @ lengths**2 / load


def _moving_average(shape: Shape, load: float) -> tuple[CountDistribution, float]:
    spread = shape.spread
    weights = [1, *[0] * (int(spread) - 1)] if spread >= 1 else [round(1 / spread)]
    weights *= min(_BURST // sum(weights), _MEMORY // len(weights))
    starts = _batches(load / sum(weights), np.array([0.0, 1.0]))
    return MovingAverageQueue(weights=[weights], sources=[starts]).delay, sum(weights)


def _on_off(shape: Shape, load: float) -> tuple[CountDistribution, float]:
    """The phase is the number of sources that are on."""
    spread, expected = shape.spread, load * shape.spread
    on = np.arange(round(expected + 6 * expected**0.5 + 6))
    mean = 2 * _BURST
    rates = np.diag(np.full(len(on) - 1, load / mean), 1) + np.diag(on[1:] / (mean * spread), -1)
    moves = np.maximum(scipy.linalg.expm(rates - np.diag(rates.sum(axis=1))), 0)
    sent = on / spread
    arrivals = [np.bincount([int(each), int(each) + 1], [1 - each % 1, each % 1]) for each in sent]
    return MarkovModulatedQueue(transitions=moves, arrivals=arrivals).delay, 2 * mean


_SOLVERS = {"batch": _batch, "moving_average": _moving_average, "on_off": _on_off}


def main() -> None:
    rows = (solve(shape, load) for shape in SHAPES for load in LOADS.tolist())
    text = "".join(" ".join(f"{round(wait, 4):.3g}" for wait in row) + "\n" for row in rows)
    Path(estimator.traffic.__file__).with_name("wait_table.py").write_text(f'{_HEAD}{text}"""\n')


if __name__ == "__main__":
    main()
