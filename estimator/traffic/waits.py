"""The waits of each shape of traffic: solved by `queueing`, or read from a table of solutions.

A wait is in packet times, multiplied by 2 (1 - load) / dispersion. That makes it independent of the
size of the bursts, and nearly linear in the load. One solution takes from 10 ms to 2 s, so a tick
interpolates in waits.csv, which has a row for each of `SHAPES` and `LOADS`.
"""

import functools
from importlib import resources

import numpy as np
import scipy

import queueing
from estimator.arrays import Floats, Ints
from estimator.delay.distribution import LEVELS
from estimator.delay.quantiles import LOG_TAILS
from estimator.traffic.shapes import INDEPENDENT, LOADS, SHAPES, Shape

ALL_LEVELS = slice(None)
TABLE_FILE = resources.files(__package__) / "waits.csv"
_LOADS = np.array([0, *LOADS, 1])
# Bursts of this many packets are long enough that single packets hardly show beside them.
_BURST = 32
# The most slots that a train lasts. The solver's work grows quickly with it.
_MEMORY = 32


@functools.cache
def _table() -> Floats:
    rows = np.loadtxt(TABLE_FILE.read_text().splitlines(), delimiter=",", skiprows=1)
    rows = rows[:, 2:].reshape(len(SHAPES), len(LOADS), len(LEVELS))
    # In heavy traffic every wait is exponential, with a mean of dispersion / (2 (1 - load)).
    table = np.hstack([rows[:, :1], rows, np.tile(LOG_TAILS, (len(SHAPES), 1, 1))])
    table[INDEPENDENT, 0] = 0
    return table.reshape(-1, len(LEVELS))


def tabulated_waits(shape: Ints | int, load: Floats, levels: slice = ALL_LEVELS) -> Floats:
    """The quantiles of the wait at `LEVELS`, interpolated between the table's loads."""
    place = np.interp(load, _LOADS, np.arange(len(_LOADS)))
    low = np.minimum(place.astype(int), len(_LOADS) - 2)
    table, row = _table()[:, levels], shape * len(_LOADS) + low
    below, above = table.take(row, axis=0), table.take(row + 1, axis=0)
    return np.asarray(below + (place - low)[..., None] * (above - below))


@functools.lru_cache(4096)
def solved_waits(shape: Shape, load: float) -> Floats:
    """The quantiles of the wait at `LEVELS`, by the slotted solvers."""
    if shape.model == "independent":
        # A lone packet waits for all the work before it, as the first of a batch does.
        queue = queueing.SlottedQueue(arrivals=_batches(load / _BURST, np.eye(_BURST + 1)[-1]))
        return _quantiles(queue.after_service, 0) / _BURST * 2 * (1 - load)
    delay, dispersion = _SOLVERS[shape.model](shape, load)
    return _quantiles(delay, 1) * 2 * (1 - load) / dispersion


def _quantiles(counts: "queueing.CountDistribution", least: int) -> Floats:
    """The quantiles of what exceeds `least`, with each step spread over a slot."""
    steps = np.arange(counts.isf(1e-7) + 2 - least)
    log_tails = -np.log(np.maximum(counts.sf(steps + least), 1e-300))
    return np.asarray(np.interp(-np.log1p(-LEVELS), log_tails, np.where(steps > 0, steps + 0.5, 0)))


def _batches(per_slot: float, sizes: Floats) -> Floats:
    """The packets in a Poisson number of batches."""
    block = 16 * len(sizes)
    table = np.fft.irfft(np.exp(per_slot * (np.fft.rfft(sizes, block) - 1)), block)
    table = np.trim_zeros(np.where(table > 1e-15, table, 0), "b")
    return np.asarray(table / table.sum())


def _batch(shape: Shape, load: float) -> tuple["queueing.CountDistribution", float]:
    # Single packets must not show beside the bursts, however rare those are.
    mean = _BURST if shape.fixed else _BURST / shape.share**0.5
    lengths = np.arange(round(24 * mean))
    sizes = 1.0 * (lengths == mean) if shape.fixed else (lengths > 0) * (1 - 1 / mean) ** lengths
    rates = sizes * load * shape.share / (sizes @ lengths)
    rates[1] += load * (1 - shape.share)
    queue = queueing.SlottedQueue(arrivals=_batches(rates.sum(), rates / rates.sum()))
    return queue.delay, rates @ lengths**2 / load


def _moving_average(shape: Shape, load: float) -> tuple["queueing.CountDistribution", float]:
    spread = shape.spread
    weights = [1, *[0] * (int(spread) - 1)] if spread >= 1 else [round(1 / spread)]
    weights *= min(_BURST // sum(weights), _MEMORY // len(weights))
    starts = _batches(load / sum(weights), np.array([0.0, 1.0]))
    return queueing.MovingAverageQueue(weights=[weights], sources=[starts]).delay, sum(weights)


def _on_off(shape: Shape, load: float) -> tuple["queueing.CountDistribution", float]:
    """The phase is the number of sources that are on."""
    spread, expected = shape.spread, load * shape.spread
    on = np.arange(round(expected + 6 * expected**0.5 + 6))
    mean = 2 * _BURST
    rates = np.diag(np.full(len(on) - 1, load / mean), 1) + np.diag(on[1:] / (mean * spread), -1)
    moves = np.maximum(scipy.linalg.expm(rates - np.diag(rates.sum(axis=1))), 0)
    sent = on / spread
    arrivals = [np.bincount([int(each), int(each) + 1], [1 - each % 1, each % 1]) for each in sent]
    return queueing.MarkovModulatedQueue(transitions=moves, arrivals=arrivals).delay, 2 * mean


_SOLVERS = {"batch": _batch, "moving_average": _moving_average, "on_off": _on_off}
