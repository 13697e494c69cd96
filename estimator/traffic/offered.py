"""The traffic offered to each link, from its counters: how much, and how unevenly.

What arrived between two samples is what was sent or dropped, plus the growth of the backlog. Its
variance shows bursts only if the samples are about as fast as the queue. Over longer times it
comes from users, caches and late reads, which queue nothing, so then it is not used.
"""

from dataclasses import dataclass

import numpy as np

from estimator.arrays import (
    Bools,
    Floats,
    Ints,
    fill_unknown,
    or_zero,
    ratio,
    total,
    zero_if_unknown,
)
from estimator.delay.packets import LineSamples
from estimator.ingest.window import Window

# The dispersion is measured over this many samples at a time.
_SCALES = (1, 4, 16)
_PARTS = 12
# The squared t-statistic above which the load has changed within the window.
_STEP_T_SQUARED = 40
# The longest time between two readings at which their variance is used, in seconds and in packet
# times. The second pair holds where samples of a backlog can confirm or refute the bursts.
_FAST_READINGS, _FAST_CONFIRMED_READINGS = (0.6, 1000), (1.5, 5000)


@dataclass(frozen=True)
class Offered:
    """A row per link. NaN is unknown."""

    # The present rate, and the highest that lasted for part of the window.
    bps: Floats
    highest_bps: Floats
    loss: Floats
    # The squared coefficient of variation of the packets' sizes.
    size_variance: Floats
    # The packets' mean size, where the counters show that sizes vary.
    varying_bytes: Floats
    # A column per time scale: variance over mean of the arrivals in packets of mean size, the
    # scale, and the degrees of freedom behind the figure (0 where it is unknown).
    dispersion: Floats
    scale_seconds: Floats
    freedom: Floats


def read_offered(window: Window, lines: LineSamples) -> Offered:
    samples, size = window.samples, window.facts.packet_bytes[:, None]
    sent = np.einsum("ijk->ij", samples.sent_bytes).astype(float)
    counted = (sent >= 0) & (samples.counted_seconds > 0)
    sent, dropped = np.where(counted, sent, 0), zero_if_unknown(samples.dropped_packets) * counted
    seconds = np.where(counted, samples.counted_seconds, 0.0)
    growth = np.diff(samples.backlog_bytes, axis=1, prepend=np.float32("nan"))
    arrived = sent + dropped * size + np.where(counted & ~np.isnan(growth), growth, 0)

    packets = zero_if_unknown(samples.sent_packets) * counted
    sent_packets, lost = total(packets), total(dropped)
    mean_size = ratio(sent.sum(axis=1), sent_packets)
    misses = np.square(sent - packets * mean_size[:, None]).sum(axis=1)
    variance = np.minimum(or_zero(ratio(misses, sent_packets * mean_size**2)), 4)
    has_drops = (counted & (samples.dropped_packets >= 0)).any(axis=1)

    taken = np.count_nonzero(~np.isnan(samples.when), axis=1)
    recent, highest = _rates(arrived, seconds, taken)
    by_backlog = _bps_by_backlog(window, lines)
    offered = arrived / size
    fast = _as_fast_as_the_queue(window, lines, ratio(seconds.sum(axis=1), total(counted)))
    timed = seconds * fast[:, None]
    by_scale = [_dispersion(_summed(offered, n), _summed(timed, n)) for n in _SCALES]
    # A window of polls is long, and holds the uncertain first steps, so the present load is used.
    facts = window.facts
    polled = (
        facts.polled & counted.any(axis=1) & (facts.counters_slow | ~lines.busy_samples.any(axis=1))
    )
    return Offered(
        np.where(polled, facts.polled_bps, fill_unknown(8 * recent, by_backlog)),
        np.where(polled, facts.polled_bps, fill_unknown(8 * highest, by_backlog)),
        np.where(has_drops, lost / np.maximum(sent_packets + lost, 1e-300), np.nan),
        variance * fast,
        np.where((variance > 0.01) & (mean_size >= 1), mean_size, np.nan),
        *(np.column_stack(columns) for columns in zip(*by_scale, strict=True)),
    )


def _as_fast_as_the_queue(window: Window, lines: LineSamples, period: Floats) -> Bools:
    facts, confirmable = window.facts, lines.busy_samples.sum(axis=1) > 0
    seconds, packets = np.where(confirmable[:, None], _FAST_CONFIRMED_READINGS, _FAST_READINGS).T
    packet_times = period * facts.rate_bps.sum(axis=1) / (8 * facts.packet_bytes)
    return np.asarray((period <= seconds) & (packet_times <= packets) & ~facts.counters_slow)


def _summed(values: Floats, count: int) -> Floats:
    """Sums over blocks of `count` samples, counted back from the newest. The first may be short."""
    if count == 1:
        return values
    blocks, rest = divmod(values.shape[1], count)
    whole = np.einsum("ijk->ij", values[:, rest:].reshape(len(values), blocks, count))
    return np.column_stack([values[:, :rest].sum(axis=1), whole])


def _in_parts(values: Floats, taken: Ints) -> Floats:
    """Sums over `_PARTS` nearly equal parts of each row's last `taken` samples."""
    rows, width = values.shape
    edges = width + taken[:, None] * np.arange(-_PARTS, 1) // _PARTS
    starts = edges[:, :-1] + width * np.arange(rows)[:, None]
    sums = np.add.reduceat(values.ravel(), starts.ravel()).reshape(rows, _PARTS)
    return np.where(np.diff(edges) > 0, sums, 0)


def _dispersion(packets: Floats, seconds: Floats) -> tuple[Floats, Floats, Floats]:
    """The index of dispersion of the blocks, their mean length, and the degrees of freedom.

    It uses the differences of neighbours (Allan's variance), which a drifting load hardly moves.
    """
    before, after = seconds[:, :-1], seconds[:, 1:]
    both, apart = before * after, packets[:, 1:] * before - packets[:, :-1] * after
    pairs, squares = total(both > 0), np.einsum("ij,ij->i", apart, apart)
    arrived, time = packets.sum(axis=1), seconds.sum(axis=1)
    expected = ratio(arrived, time) * np.einsum("ij,ij->i", both, before + after)
    dispersion = ratio(squares, expected)
    # The degrees of freedom are limited by the number of bursts, as well as that of blocks.
    bursts = arrived / np.maximum(dispersion, 1)
    freedom = or_zero(ratio(1, ratio(1.5, pairs) + ratio(2, bursts)))
    return or_zero(dispersion), time / np.maximum(total(seconds > 0), 1), freedom


def _rates(arrived: Floats, seconds: Floats, taken: Ints) -> tuple[Floats, Floats]:
    """The present rate of arrivals, and the highest that lasted for part of the window.

    Both are the window's mean, unless a t-test finds a step in the load. Then they are the mean
    since the step, and the higher of the means before and after it.
    """
    mean = np.maximum(ratio(arrived.sum(axis=1), seconds.sum(axis=1)), 0)
    amounts, times = _in_parts(arrived, taken), _in_parts(seconds, taken)
    amount, time = amounts.sum(axis=1, keepdims=True), times.sum(axis=1, keepdims=True)
    centred = amounts - ratio(amount, time) * times
    variance = np.nansum(ratio(centred**2, times), axis=1)
    early_time, early = times.cumsum(axis=1), amounts.cumsum(axis=1)
    late_time = np.maximum(early_time[:, -1:] - early_time, 0)
    explained = or_zero(ratio(centred.cumsum(axis=1) ** 2 * time, early_time * late_time))
    step = np.arange(len(mean)), explained.argmax(axis=1)
    freedom = np.count_nonzero(times, axis=1) - 2
    changed = (freedom > 3) & (
        explained[step] * (freedom + _STEP_T_SQUARED) > _STEP_T_SQUARED * variance
    )
    late = np.maximum(ratio(amount - early, late_time)[step], 0)
    highest = np.fmax(late, ratio(early, early_time)[step])
    return np.where(changed, late, mean), np.where(changed, highest, mean)


def _bps_by_backlog(window: Window, lines: LineSamples) -> Floats:
    """The rate without counters: from the share of busy samples, or a mean depth as in M/M/1."""
    # Half a sample more keeps a link that was busy in its first few from looking saturated.
    busy = ratio(lines.busy_samples, lines.samples + 0.5 * (lines.samples > 0))
    seen_rate = (lines.mean_rate_bps * (lines.samples > 0)).sum(axis=1)
    load = ratio(np.nansum(busy * lines.mean_rate_bps, axis=1), seen_rate)
    depth = mean_over_samples(window.samples.mean_backlog_packets)
    depth /= np.count_nonzero(lines.mean_rate_bps, axis=1)
    return np.asarray(fill_unknown(load, depth / (1 + depth)) * lines.mean_rate_bps.sum(axis=1))


def mean_over_samples(values: Floats) -> Floats:
    return ratio(total(zero_if_unknown(values)), total(values >= 0))
