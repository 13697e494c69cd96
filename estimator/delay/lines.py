"""A window rearranged for sums over time: its axes are links, lines and samples."""

from dataclasses import dataclass

import numpy as np

from estimator.arrays import Bools, Floats, ratio
from estimator.ingest.window import Window


@dataclass(frozen=True)
class Lines:
    """The samples of each line. What is unknown is 0 here, and False in the masks."""

    rate_bps: Floats
    # The line was up and reported its backlog.
    seen: Bools
    packets: Floats
    seconds: Floats
    # Packets over seconds: the rate at which this backlog's packets leave.
    packet_rate: Floats
    # These have no axis over the samples. The rate is the mean while the link was up. The
    # utilization is NaN without counters.
    samples: Floats
    busy_samples: Floats
    mean_rate_bps: Floats
    utilization: Floats


def read_lines(window: Window) -> Lines:
    samples = window.samples
    rate, packets, seconds, sent = (
        np.ascontiguousarray(column.transpose(0, 2, 1))
        for column in (
            samples.rate_bps,
            samples.work_packets,
            samples.work_seconds,
            samples.sent_bytes,
        )
    )
    rate = zero_if_unknown(rate)
    seen = (rate > 0) & (seconds >= 0)
    packets, seconds = zero_if_unknown(packets), zero_if_unknown(seconds)
    capacity = zero_if_unknown(samples.counted_seconds)[:, None] * rate * (sent >= 0)
    taken = np.maximum(np.count_nonzero(rate.any(axis=1), axis=1), 1)
    return Lines(
        rate_bps=rate,
        seen=seen,
        packets=packets,
        seconds=seconds,
        packet_rate=packets / np.maximum(seconds, np.float32(1e-20)),
        samples=total(seen),
        busy_samples=total(seconds > 0),
        mean_rate_bps=total(rate) / taken[:, None],
        utilization=np.minimum(ratio(8 * total(zero_if_unknown(sent)), total(capacity)), 1),
    )


def zero_if_unknown(values: Floats) -> Floats:
    """A faster `or_zero` that keeps the type, for values that are never negative."""
    return np.asarray(np.fmax(values, values.dtype.type(0)))


def total(values: Floats | Bools) -> Floats:
    """The sum over the samples."""
    return np.asarray(np.einsum("...i->...", values.astype(np.float32, copy=False)), dtype=float)


def per_sample(per_line: Floats) -> Floats:
    return per_line.astype(np.float32)[..., None]


def spread_evenly(count: int, irrational: float) -> Floats:
    """A low-discrepancy sequence between 0 and 1, which stands in for random numbers.

    It is the same each time. It starts at the newest sample, so padding changes nothing.
    """
    return (np.arange(count, 0, -1) * irrational % 1).astype(np.float32)
