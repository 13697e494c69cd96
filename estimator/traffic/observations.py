"""What was measured of each link, in the terms of the models: loads, and waits in packet times.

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
from estimator.delay.distribution import REPORTED
from estimator.delay.packets import LineSamples, MeasuredDelays
from estimator.ingest.window import Window
from estimator.traffic.model import HIGHEST_COUNTERS_ONLY_LOAD, Queues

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


@dataclass(frozen=True)
class Observations:
    """A row per link. Waits are in packet times, and NaN where the backlog does not give them."""

    queues: Queues
    offered: Offered
    load: Floats
    mean_wait: Floats
    waits: Floats
    # The number of independent samples that would give the waits as precisely.
    effective_samples: Floats
    # The effective sample size per sample, from 0 to 1.
    efficiency: Floats


def line_shares(window: Window, lines: LineSamples) -> Floats:
    """Each line's share of the traffic: as counted under hash dispatch, else by its rate."""
    rates, up = window.facts.rate_bps, window.facts.rate_bps > 0
    load = fill_unknown(lines.utilization, ratio(lines.busy_samples, lines.samples))
    # Where there is almost no traffic to measure, the hash is taken to spread it evenly.
    little = 0.01 * rates.min(axis=1, where=up, initial=np.inf, keepdims=True)
    carried = np.where(
        window.facts.hashed[:, None], (zero_if_unknown(load) * rates + little) * up, rates
    )
    return np.asarray(carried / carried.sum(axis=1, keepdims=True))


def capacity_bps(window: Window, shares: Floats) -> Floats:
    """The offered rate at which the busiest line is full."""
    return np.asarray(np.nanmin(ratio(window.facts.rate_bps, shares), axis=1))


def observe(
    window: Window, lines: LineSamples, measured: MeasuredDelays, offered: Offered, shares: Floats
) -> Observations:
    capacity = capacity_bps(window, shares)
    # The backlog was met at the rates of the whole window, not only the latest.
    capacity *= lines.mean_rate_bps.sum(axis=1) / window.facts.rate_bps.sum(axis=1)
    # By Little's law, where lines give only an average depth.
    depth = mean_over_samples(window.samples.mean_backlog_packets)
    by_depth = ratio(8 * window.facts.packet_bytes * depth, offered.bps)
    mean = fill_unknown(measured.mean, by_depth)
    depths, efficiency = (
        total(window.samples.mean_backlog_packets >= 0),
        _sampling_efficiency(window),
    )
    queues = _queues(window, measured, offered, shares)
    # Without samples of its backlog, nothing says how long a saturated queue has grown.
    unbounded = np.isnan(measured.mean) & np.isinf(queues.longest_wait)
    most = np.where(unbounded, HIGHEST_COUNTERS_ONLY_LOAD, np.inf)
    return Observations(
        queues=queues,
        offered=offered,
        load=np.minimum(zero_if_unknown(offered.highest_bps / capacity), most),
        mean_wait=(mean - queues.idle_seconds) / queues.packet_seconds,
        waits=(measured.quantiles - queues.idle_seconds[:, None]) / queues.packet_seconds[:, None],
        effective_samples=np.where(
            measured.samples > 0, measured.samples * efficiency, 30 * depths
        ),
        efficiency=efficiency,
    )


def partly_seen(window: Window) -> Bools:
    """Links with a backlog that is given for some of their queues, and not at all for others.

    Neither the samples nor a model of the counters would describe the whole of such a link.
    """
    facts, samples = window.facts, window.samples
    reported = (facts.reports_packets | facts.reports_bytes) & (facts.rate_bps > 0)
    whole = (samples.backlog_packets >= 0) | (samples.mean_backlog_packets >= 0)
    return np.asarray((reported.any(axis=1) | facts.has_controller) & ~whole.any(axis=1))


def _queues(window: Window, measured: MeasuredDelays, offered: Offered, shares: Floats) -> Queues:
    facts = window.facts
    rates, bits, up = facts.rate_bps, 8 * facts.packet_bytes, facts.rate_bps > 0
    busiest = np.arange(len(rates)), np.nanargmax(ratio(shares, rates), axis=1)
    rate = np.where(facts.hashed, rates[busiest], rates.sum(axis=1))
    on_any = np.nansum(ratio(shares, rates), axis=1)
    idle = bits * np.where(facts.hashed, on_any, 1 / rates.max(axis=1))
    pooled_limit = facts.limit_packets.sum(axis=1, where=up)
    longest_wait = np.maximum(
        np.where(facts.hashed, facts.limit_packets[busiest], pooled_limit) - 1, 0.01
    )
    # A controller takes the packets that do not fit in the lines' buffers, so they are no limit.
    longest = (measured.quantiles[:, -1] - idle) * rate / bits
    beyond = zero_if_unknown(window.samples.backlog_packets).max(axis=1) > 1.1 * pooled_limit + 1
    beyond &= longest > 1.1 * longest_wait
    longest_wait[beyond | facts.has_controller] = np.inf
    # Drops, and delays that pile up against a ceiling, show a limit that was not reported.
    piled_up = measured.quantiles[:, REPORTED[2]] > 0.9 * measured.quantiles[:, -1]
    hidden_limit = np.isinf(longest_wait) & (offered.loss > 1e-3) & piled_up & (longest > 1)
    return Queues(
        packet_seconds=bits / rate,
        idle_seconds=idle,
        servers=np.where(facts.hashed, 1, rate / rates.max(axis=1)),
        copies=np.where(facts.hashed, 1 / shares[busiest], 1),
        longest_wait=np.where(hidden_limit, longest, longest_wait),
    )


def _sampling_efficiency(window: Window) -> Floats:
    """The effective sample size per sample, from the backlog's autocorrelation at lag one."""
    backlog = window.samples.backlog_packets.astype(float)
    centred = backlog - mean_over_samples(window.samples.backlog_packets)[:, None]
    centred[np.isnan(centred)] = 0
    lagged = np.einsum("ij,ij->i", centred[:, 1:], centred[:, :-1])
    correlation = np.clip(lagged / (np.einsum("ij,ij->i", centred, centred) + 1e-9), 0, 0.99)
    return np.asarray((1 - correlation) / (1 + correlation))
