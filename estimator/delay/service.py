"""The delays of packets under a scheduler, from samples of their queue and from its counters.

A queue under a scheduler has no fixed rate. Its backlog is therefore turned into time along its
service curve, which is the sum of what it could send in each step between two samples. The samples
of a busy queue, each weighted by the packets per second that it stands for, are then distributed as
the delays of its packets. Little's law gives the mean, and the distribution is made to agree.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from estimator.arrays import (
    Bools,
    Floats,
    Ints,
    fill_unknown,
    or_zero,
    ratio,
    take_rows,
    total,
    zero_if_unknown,
)
from estimator.delay.distribution import LEVELS, SAMPLES_FOR_MEASURED
from estimator.delay.quantiles import LOG_TAILS, MEAN, at_log_tails, weighted_quantiles, with_mean
from estimator.delay.queues import QueueReadings, ratio_of_sums
from estimator.ingest.window import QueueSamples

# With this many samples of a busy queue, Little's law counts as much as what is expected of it.
_SAMPLES_FOR_LITTLE = 10
# A sample of very small packets stands for at most this many times the usual number of packets.
_MOST_WEIGHT = 25
# Under flow queueing, a packet's delay is that of the whole backlog times a random factor with a
# mean of 1. Flows differ most where they come and go, which also makes the backlog vary. So the
# factor's variance is this share of the backlog's relative variance, up to the limit after it.
# Both were set on kernel recordings.
_FLOW_VARIANCE_SHARE, _MOST_FLOW_VARIANCE = 0.6, 0.15
# The mean rate of this many last steps continues the service curve past the newest sample.
_LAST_STEPS = 10
# The significance level of the bound in `_offered_service`.
_SIGNIFICANCE = 0.05
_NODES, _NODE_WEIGHTS = np.array(np.polynomial.hermite_e.hermegauss(7), np.float32)[..., None]
# The queues are taken in groups of about this many samples, which bounds the memory.
_SAMPLES_AT_ONCE = 32_768


@dataclass(frozen=True)
class Interference:
    """What the packets of the other queues do to those of each queue."""

    # The mean time and the probability that they hold up a packet that finds its queue empty.
    blocked_seconds: Floats
    blocked_chance: Floats
    # The variance that more urgent packets add to the time that a backlog takes, over that time.
    dispersion_seconds: Floats


@dataclass(frozen=True)
class _Drained:
    """What became of each sample's backlog. Here and below, a row is a queue that was seen busy."""

    # The time until it was gone. This is NaN if it is unknown, or if the queue is never served.
    seconds: Floats
    # The bytes per second at which its end was sent, and the share of it that was not dropped.
    rate: Floats
    survived: Floats


def measure_queues(queues: QueueReadings, others: Interference) -> tuple[Floats, Floats]:
    """The time that each sample's backlog took, and the `delays` of each queue that was busy."""
    schedulers, backlog = queues.window.schedulers, queues.samples.backlog_bytes
    seconds, busy = np.full(backlog.shape, np.nan), total(backlog > 0) * schedulers.used
    delays, chosen = np.full((*busy.shape, MEAN + 1), np.nan), np.argwhere(busy)
    if not len(chosen):
        return seconds, delays
    # Only counters tell what a queue sent in one step.
    sent = np.where(schedulers.counted[..., None], queues.sent, np.nan)
    available = _offered_service(queues, sent, busy)
    for group in np.array_split(
        chosen, -(-len(chosen) // max(_SAMPLES_AT_ONCE // backlog.shape[3], 1))
    ):
        link, line, _ = index = tuple(group.T)
        samples, rate = take_rows(queues.samples, index), queues.line_rate[link, line, 0]
        steps, flows = queues.step_seconds[link, 0, 0], schedulers.flow_queueing[index]
        drained = _drain(samples, sent[index] * rate, available[index] * rate, steps, flows)
        seconds[index] = drained.seconds
        known = (drained.seconds > 0).any(axis=1)
        index = tuple(group[known].T)
        if known.any():
            delays[index] = _packet_delays(
                take_rows(samples, known),
                take_rows(drained, known),
                take_rows(others, index),
                reported_delay(take_rows(samples, known), schedulers.counted[index]),
                queues.window.packet_seconds[index],
                (total(steps) / total(queues.taken[link, 0, 0]))[known],
                flows[known],
            )
    return seconds, delays


def reported_delay(samples: QueueSamples, counted: Bools, counting: Bools | bool = True) -> Floats:
    """The device's own average of the delay, weighted by the packets sent, or NaN."""
    packets = np.where(counted[..., None], samples.packets, 1)
    return ratio_of_sums(samples.mean_delay_seconds * packets, packets, counting)


def _offered_service(queues: QueueReadings, sent: Floats, busy: Floats) -> Floats:
    """The share of the line that each queue could have used in the step before each sample."""
    schedulers, carried = queues.window.schedulers, queues.window.carried
    available = schedulers.available_in_steps(fill_unknown(sent, or_zero(carried)[..., None]))
    # With many samples, Little's law corrects service that is assumed too fast, but not service
    # that is assumed too slow. So fair shares that nobody described give way to the whole line.
    trust = (schedulers.counted & ~schedulers.described) * busy / (busy + SAMPLES_FOR_MEASURED)
    available += trust[..., None] * (schedulers.ceiling[..., None] - available)
    # By the utilization law, a queue's mean rate is its load over the share of the time that it is
    # busy. The samples with several packets bound that share from below (Clopper and Pearson).
    queued = total(queues.samples.backlog_packets > 1) * schedulers.counted
    seen = total(queues.samples.backlog_packets >= 0)
    least_busy = scipy.special.betaincinv(queued, seen - queued + 1, _SIGNIFICANCE)
    return np.asarray(np.fmin(available, ratio(carried, least_busy)[..., None]))


def _drain(
    samples: QueueSamples, sent: Floats, available: Floats, steps: Floats, head_drop: Bools
) -> _Drained:
    """Follow each sample's backlog along the service curve.

    `sent` and `available` are the bytes per second that the queue sent, and that its scheduler
    offered it, in the step before each sample. With `head_drop`, drops shorten the backlog too.
    """
    # A queue often sends exactly what it held, and rounding must not leave a part of that behind.
    backlog, sent = samples.backlog_bytes * (1 - 1e-6), fill_unknown(sent, available)
    # A queue that sent less than it held was never empty, so what it sent is all that it could.
    never_empty = np.pad(backlog[:, :-1], ((0, 0), (1, 0))) > sent * steps
    rate = np.where(never_empty, sent, np.maximum(sent, available))
    size = ratio_of_sums(samples.bytes, samples.packets) * head_drop
    leaving = rate + zero_if_unknown(ratio(samples.drops * size[:, None], samples.seconds))

    served, time = np.cumsum(leaving * steps, axis=1), np.cumsum(steps, axis=1)
    # The curve goes on past the newest sample, in one more column.
    real = (steps > 0) | (np.arange(steps.shape[1], 0, -1) == 1)
    lately, ever = (
        ratio(total(leaving[:, last] * real[:, last]), total(real[:, last]))
        for last in (np.s_[-_LAST_STEPS:], np.s_[:])
    )
    last_rate = np.where(lately > 0, lately, np.where(ever > 0, ever, np.nan))
    row, sample = np.nonzero(backlog > 0)
    gone = served[row, sample] + backlog[row, sample]
    # Complex numbers sort by their real part first, so one search serves all rows.
    curves = (np.arange(len(served))[:, None] + 1j * served).ravel()
    end = np.searchsorted(curves, row + 1j * gone) - row * served.shape[1]
    beyond, end = end == served.shape[1], (row, np.minimum(end, served.shape[1] - 1))
    speed, sending = (np.where(beyond, last_rate[row], each[end]) for each in (leaving, rate))

    rest = served[row, sample] + samples.backlog_bytes[row, sample] - served[end]
    drained = _Drained(np.where(backlog == 0, 0.0, np.nan), 0 * served, 0 * served)
    drained.seconds[row, sample] = time[end] - time[row, sample] + ratio(rest, speed)
    drained.rate[row, sample] = sending
    drained.survived[row, sample] = fill_unknown(ratio(sending, speed), 1)
    return drained


def _packet_delays(
    samples: QueueSamples,
    drained: _Drained,
    others: Interference,
    reported: Floats,
    packet_seconds: Floats,
    step_seconds: Floats,
    flow_queueing: Bools,
) -> Floats:
    busy, column = drained.seconds > 0, np.s_[:, None]
    count, seconds = np.count_nonzero(busy, axis=1), np.where(busy, drained.seconds, 0)
    packets, octets = (
        np.where(busy, each, 0) for each in (samples.backlog_packets, samples.backlog_bytes)
    )
    per_byte, of_bytes = ratio(packets, octets), np.where(busy, drained.rate + 1e-30, 0)
    median = np.take_along_axis(np.sort(per_byte), count[column] // 2, axis=1)
    of_packets = of_bytes * np.fmin(per_byte, _MOST_WEIGHT * median)
    packet_mean, byte_mean = (
        (seconds * each).sum(axis=1) / each.sum(axis=1) for each in (of_packets, of_bytes)
    )

    # The mean is the device's own, or else by Little's law, drawn to the samples' where they are
    # few.
    depth = ratio_of_sums(samples.backlog_packets * drained.survived, np.ones_like(seconds))
    little = ratio(depth, ratio_of_sums(samples.packets, samples.seconds))
    expected = packet_mean + others.blocked_seconds
    drawn = (count + _SAMPLES_FOR_LITTLE) / (ratio(count, little) + _SAMPLES_FOR_LITTLE / expected)
    mean = np.maximum(fill_unknown(reported, fill_unknown(drawn, expected)), packet_seconds)

    # If the bytes took longer than their samples say, they were held up by the rest of another
    # queue's packet, which takes a uniform time. What that leaves unexplained is slower service.
    sizes = ratio(total(octets), total(packets)), ratio_of_sums(samples.bytes, samples.packets)
    true_byte_mean = mean * fill_unknown(ratio(*sizes), 1)
    blocked = np.clip(true_byte_mean - byte_mean, 0, others.blocked_seconds)
    stretch = np.maximum((true_byte_mean - blocked) / byte_mean, 1)

    # The service curve has the interruptions of whole steps, and misses those within one.
    missed = others.dispersion_seconds[column] * np.minimum(seconds, step_seconds[column] / 2)
    variance, sums = or_zero(ratio(missed, seconds**2)), seconds.sum(axis=1)
    variation = np.maximum(count * np.square(seconds / sums[column]).sum(axis=1) - 1, 0)
    # The packets of a flow that is alone leave in their order.
    shared = flow_queueing * (seconds * ~(samples.active_flows <= 1)).sum(axis=1) / sums
    variance += (shared * np.minimum(_FLOW_VARIANCE_SHARE * variation, _MOST_FLOW_VARIANCE))[column]
    quantiles = _with_tail(
        stretch[column] * _quantiles(seconds, of_packets, variance), count, step_seconds
    )

    # Distances from the mean add as standard deviations do, which is exact if one part is constant.
    chance = (others.blocked_chance * fill_unknown(ratio(blocked, others.blocked_seconds), 0))[
        column
    ] + 1e-30
    held_up = 2 * blocked[column] / chance * np.maximum(1 - (1 - LEVELS) / chance, 0)
    apart = np.array([quantiles - (stretch * packet_mean)[column], held_up - blocked[column]])
    squares, sampled_mean = (apart * np.abs(apart)).sum(axis=0), stretch * packet_mean + blocked
    quantiles = sampled_mean[column] + np.sign(squares) * np.sqrt(np.abs(squares))

    # Samples miss the packets that do not wait, as under a token bucket with credit, and they catch
    # too many or too few small ones by chance. The share of the shortest delays makes up for both.
    wait, sampled_wait = np.maximum([mean, sampled_mean] - packet_seconds, 1e-6 * packet_seconds)
    log_tails = LOG_TAILS + np.log(wait / sampled_wait)[column]
    moved = at_log_tails(quantiles, np.clip(log_tails, 0, LOG_TAILS[-1]))
    return with_mean(np.maximum(moved * (log_tails >= 0), packet_seconds[column]), mean)


def _quantiles(seconds: Floats, weights: Floats, variances: Floats) -> Floats:
    """The quantiles of the seconds, each times a gamma variable of mean 1 and its own variance."""
    weights, quantiles = (
        weights / weights.max(axis=1, keepdims=True),
        np.empty((len(seconds), len(LEVELS))),
    )
    if not (spread := variances.any(axis=1)).all():
        quantiles[~spread] = weighted_quantiles(seconds[~spread], weights[~spread])
    if spread.any():
        # Gauss-Hermite nodes, taken through Wilson and Hilferty's cube, stand for the variable.
        of_samples = seconds, weights, np.minimum(variances, 1) / 9
        seconds, weights, ninths = (each[spread, None].astype(np.float32) for each in of_samples)
        roots = np.maximum(1 - ninths + _NODES * np.sqrt(ninths), 0.01)
        values = seconds * roots * roots * roots, weights * _NODE_WEIGHTS
        quantiles[spread] = weighted_quantiles(*(each.reshape(len(each), -1) for each in values))
    return quantiles


def _with_tail(quantiles: Floats, count: Ints, step_seconds: Floats) -> Floats:
    """The quantiles, with an exponential tail past the last that `count` samples can show.

    A backlog drains by a second per second, so the sample after a peak shows all but a step of it.
    """
    last = np.log(np.maximum(count[:, None] / 2, 1))
    lower, upper = (at_log_tails(quantiles, each) for each in (np.maximum(last - 2, 0), last))
    slope = (upper - lower) / np.clip(last, 1, 2)
    further = upper + np.minimum(slope * (LOG_TAILS - last), step_seconds[:, None] / 2)
    return np.where(last < LOG_TAILS, np.maximum(quantiles, further), quantiles)
