"""Endless streams of packets, each a (time, bytes) pair in order of time."""

import heapq
import itertools
import math
import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

Packets = Iterator[tuple[float, int]]


@dataclass(frozen=True)
class Sizes:
    """Packet sizes in bytes, all equally likely."""

    choices: Sequence[int]

    @property
    def mean_bits(self) -> float:
        return 8 * sum(self.choices) / len(self.choices)


FULL_SIZE = Sizes((1500,))
MIXED_SIZES = Sizes((64, 64, 576, 1500, 1500))


def poisson(rng: random.Random, bps: float, sizes: Sizes = FULL_SIZE) -> Packets:
    time = 0.0
    while True:
        time += rng.expovariate(bps / sizes.mean_bits)
        yield time, rng.choice(sizes.choices)


def on_off(
    rng: random.Random, bps: float, mean_packets: float, peak_bps: float, sizes: Sizes = FULL_SIZE
) -> Packets:
    """Bursts of geometric length from many independent sources; an infinite peak gives batches."""

    def length() -> int:
        if mean_packets == 1:
            return 1
        return 1 + int(rng.expovariate(-math.log1p(-1 / mean_packets)))

    return _bursts(rng, bps / mean_packets, length, peak_bps, sizes)


def trains(
    rng: random.Random, bps: float, packets: int, peak_bps: float, sizes: Sizes = FULL_SIZE
) -> Packets:
    """Bursts of a fixed number of packets."""
    return _bursts(rng, bps / packets, lambda: packets, peak_bps, sizes)


def heavy_tailed(
    rng: random.Random,
    bps: float,
    mean_packets: float,
    peak_bps: float,
    sizes: Sizes = FULL_SIZE,
    shape: float = 1.5,
) -> Packets:
    """Bursts of Pareto length, whose variance is infinite for a shape below 2."""
    least = mean_packets * (shape - 1) / shape

    def length() -> int:
        # Rounding at random keeps the mean.
        return int(least * rng.paretovariate(shape) + rng.random())

    return _bursts(rng, bps / mean_packets, length, peak_bps, sizes)


def during(packets: Packets, start: float, end: float, period: float = math.inf) -> Packets:
    """Only the packets between `start` and `end` of each period."""
    if math.isinf(period):
        packets = itertools.takewhile(lambda packet: packet[0] < end, packets)
    return (packet for packet in packets if start <= packet[0] % period < end)


def _bursts(
    rng: random.Random, first_bps: float, length: Callable[[], int], peak_bps: float, sizes: Sizes
) -> Packets:
    """`first_bps` is the traffic made up by the first packet of each burst."""
    per_second = first_bps / sizes.mean_bits
    next_start = rng.expovariate(per_second)
    running: list[tuple[float, int]] = []
    while True:
        if running and running[0][0] <= next_start:
            time, left = heapq.heappop(running)
        else:
            time, left = next_start, length()
            next_start += rng.expovariate(per_second)
        if left:
            size = rng.choice(sizes.choices)
            yield time, size
            heapq.heappush(running, (time + 8 * size / peak_bps, left - 1))
