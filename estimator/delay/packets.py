"""Measures the delays that carried packets met, from samples of the backlog.

A first-in-first-out line of fixed rate sends its traffic evenly over its busy time. By the
level-crossing argument, its backlog falls through each level as often as arrivals raise it past
that level. So the backlog of a busy line, sampled at random times, has the same distribution as the
delay of its packets, however they arrive. A bundle's distribution is the mixture of its lines',
with each sample weighted by the packets per second that it stands for.
"""

from dataclasses import dataclass, replace

import numpy as np

from estimator.arrays import Bools, Floats, fill_unknown, or_zero, ratio, total, zero_if_unknown
from estimator.delay.quantiles import weighted_quantiles
from estimator.ingest.window import Facts, Window

# A sample that catches one tiny packet gets a very high weight. This cap limits its noise.
_MOST_WEIGHT = 25
# The size of a tiny packet, such as an acknowledgement, as a share of the mean size.
_TINY = 0.1
# The squared z-score at which a shortfall of busy samples is as likely real as chance.
_BUCKET_Z_SQUARED = 6
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class LineSamples:
    """A window with the axes links, lines and samples. What is unknown is 0 or False here."""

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


def read_lines(window: Window) -> LineSamples:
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
    return LineSamples(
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


def per_sample(per_line: Floats) -> Floats:
    return per_line.astype(np.float32)[..., None]


def spread_evenly(count: int, irrational: float) -> Floats:
    """A low-discrepancy sequence between 0 and 1, which stands in for random numbers.

    It is the same each time. It starts at the newest sample, so padding changes nothing.
    """
    return (np.arange(count, 0, -1) * irrational % 1).astype(np.float32)


def with_sizes(lines: LineSamples, facts: Facts, size_variance: Floats) -> LineSamples:
    """The samples, corrected for sizes that vary where a queue gives only packets or only bytes.

    `size_variance` is the squared coefficient of variation of the sizes, taken as independent.
    """
    variance = np.where(size_variance > 0.01, np.minimum(size_variance, 1), 0)[:, None]
    packets, seconds, packet_rate = lines.packets, lines.seconds, lines.packet_rate
    if (unsized := variance * ~facts.reports_bytes).any():
        # The sum of n sizes scatters about n times their mean.
        noise = 12**0.5 * (spread_evenly(packets.shape[2], 2**0.5) - 0.5)
        scatter = np.minimum(np.sqrt(per_sample(unsized) / np.maximum(packets, 1)), 0.55)
        seconds = seconds * (1 + noise * scatter)
    if (uncounted := variance * ~facts.reports_packets).any():
        # A sample is likelier to catch a long packet being sent (the inspection paradox). Giving
        # short backlogs a higher weight removes exactly that bias from the mean.
        busy = np.maximum(lines.busy_samples, 1)
        inverse = (packets > 0) / np.maximum(packets, 0.04)
        usual = total(inverse) / busy
        tilt = uncounted / np.maximum(usual * total(packets) / busy - 1, 1e-9)
        tilt = np.minimum(tilt, 1 / np.maximum(usual, 1))
        packet_rate = packet_rate * np.maximum(
            1 + per_sample(tilt) * (inverse - per_sample(usual)), 0
        )
    return replace(lines, seconds=seconds, packet_rate=packet_rate)


@dataclass(frozen=True)
class MeasuredDelays:
    """A row per link, in seconds without propagation. NaN where no line was seen busy."""

    mean: Floats
    quantiles: Floats
    # How many samples of a busy line the figures rest on.
    samples: Floats


def measure(lines: LineSamples, packet_bytes: Floats, counted_bytes: Floats) -> MeasuredDelays:
    """The mean and the quantiles of the delay on each link.

    `counted_bytes` is the mean size by the counters, if they show that sizes vary, and else NaN.
    """
    bits = 8 * fill_unknown(counted_bytes, packet_bytes)[:, None]
    step = or_zero(ratio(bits, ratio(total(lines.rate_bps * lines.seen), lines.samples)))
    busy = lines.seconds > 0
    each_packet = lines.seconds / np.maximum(lines.packets, np.float32(1e-30))
    weights, missed = _weights(lines, busy, bits, ~np.isnan(counted_bytes))

    # A token bucket's backlog leaves out the packet it is paying for, so the line is busy
    # by its counters more often than by its samples.
    bucket = _chance_of_bucket(lines)
    unseen = np.fmax(lines.utilization * lines.samples - lines.busy_samples, 0) * bucket
    ahead = np.clip(each_packet.max(axis=2), step, 2 * step)
    seconds = lines.seconds + per_sample(bucket * ahead)

    other_seconds = np.hstack([ahead, _TINY * step + bucket * ahead])
    other_weights = np.hstack([or_zero(ratio(unseen, step)), missed])
    mean = ratio(
        total(weights * seconds).sum(axis=1) + (other_weights * other_seconds).sum(axis=1),
        total(weights).sum(axis=1) + other_weights.sum(axis=1),
    )
    seconds += _between_packets(lines, unseen, bucket > 0.5) * each_packet
    quantiles = weighted_quantiles(_joined(seconds, other_seconds), _joined(weights, other_weights))
    return MeasuredDelays(mean, quantiles, (lines.busy_samples + unseen).sum(axis=1))


def _weights(lines: LineSamples, busy: Bools, bits: Floats, sized: Bools) -> tuple[Floats, Floats]:
    """The packets per second that each sample stands for, and each line's that no sample caught.

    A sample is likelier to catch a long packet being sent than a short one, which these weights
    undo. The few samples of tiny packets then have high and noisy weights. So those are
    calibrated, as in survey sampling, to the total that the counters' mean size implies.
    """
    usual = lines.rate_bps / per_sample(bits)
    weights = np.minimum(lines.packet_rate, usual * np.float32(_MOST_WEIGHT))
    if not sized.any():
        return weights, np.zeros(lines.samples.shape)
    expected = usual * busy
    surplus = np.maximum(weights - expected, 0)
    unit = np.maximum(lines.mean_rate_bps / bits, 1e-30)
    uncaught = (unit / _TINY) ** 2 * (lines.busy_samples > 0)
    leverage = (surplus / per_sample(unit)) ** 2
    variance = (total(leverage) * unit**2 + uncaught).sum(axis=1, keepdims=True) + 1e-200
    missing = (total(expected) - total(weights)).sum(axis=1, keepdims=True)
    # A gap that chance cannot explain means that the queue and the counters count different things.
    gain = sized[:, None] * missing / variance / (1 + (missing**2 / (16 * variance)) ** 2)
    weights += np.maximum(per_sample(gain * unit**2) * leverage, -surplus)
    return weights, np.maximum(gain, 0) * uncaught


def _joined(samples: Floats, per_line: Floats) -> Floats:
    flat = samples.reshape(len(samples), -1)
    return np.concatenate([flat, per_line], axis=1, dtype=np.float32)


def _chance_of_bucket(lines: LineSamples) -> Floats:
    """How surely each line is a token bucket, by a z-test of its busy samples against its load."""
    load, samples = fill_unknown(lines.utilization, 0), lines.samples
    shortfall = np.maximum(load * samples - lines.busy_samples, 0)
    z_squared = shortfall**2 / (samples * load * (1 - load) + 1)
    chance = np.clip(z_squared / _BUCKET_Z_SQUARED - 0.5, 0, 1)
    # A bucket hides at least about as many samples as show a single packet.
    return np.where(2 * shortfall > lines.busy_samples - total(lines.packets > 1), chance, 0)


def _between_packets(lines: LineSamples, unseen: Floats, bucket: Bools) -> Floats:
    """Packet times to add to each sample, since backlogs come in whole packets and delays do not.

    P(backlog > k packets) is the mean of P(delay > x) over k < x < k + 1. Taking that tail as
    exponential between packets says where among its equals a sample's delay lies.
    """
    count = lines.packets
    if bucket.any():
        count = count + bucket[..., None] * (count > 0)
    is_queued = (count > 1).astype(np.float32)
    queued = total(is_queued)
    behind = total(count * is_queued) - queued
    alone = np.maximum(lines.busy_samples + unseen - queued, 0)
    # The ratio of successive terms, drawn towards that of a geometric law where samples are few.
    geometric = behind / np.maximum(behind + queued + alone, 1)
    fall = np.clip((behind - queued + 3 * geometric) / (behind + 3), 1e-3, 0.99)
    decay = -np.log(fall)
    start = np.log(decay / (1 - fall)) / decay

    place = spread_evenly(count.shape[2], _GOLDEN)
    # The tail beyond the sample, as a share of the tail beyond the packet below it.
    if_alone = per_sample(alone / np.maximum(queued, 1e-3)) * place
    if_queued = per_sample(fall - 1) * place
    offset = np.log(1 + if_alone * (1 - is_queued) + if_queued * is_queued) / per_sample(-decay)
    offset = np.maximum(offset + per_sample(start), 0) - is_queued
    # A backlog that never changes has no tail to follow, and bytes alone have no such steps.
    moving = (alone > 0) | (count.max(axis=2) * queued > behind + queued + 0.5)
    return np.asarray(offset * ((count == np.rint(count)) & moving[..., None]))
