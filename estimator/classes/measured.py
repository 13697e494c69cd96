"""The delays of one queue's packets, from samples of its backlog and from its counters.

A queue under a scheduler has no fixed rate. Its backlog is therefore turned into time along its
service curve, which is the sum of what it could send in each step between two samples. The samples
of a busy queue, each weighted by the packets per second that it stands for, are then distributed as
the delays of its packets. Little's law gives the mean, and the distribution is made to agree.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from estimator.arrays import Floats, fill_unknown, ratio
from estimator.classes.loads import ratio_of_sums
from estimator.classes.modelled import Interference
from estimator.classes.samples import Samples
from estimator.delay.distribution import LEVELS, Delays
from estimator.delay.quantiles import LOG_TAILS, at_log_tails, weighted_quantiles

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
# The significance level of the bound in `fastest_service`.
_SIGNIFICANCE = 0.05
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


class Drained(NamedTuple):
    """What became of each sample's backlog."""

    # The time until it was gone. This is NaN if it is unknown, or if the queue is never served.
    seconds: Floats
    # The bytes per second at which its end was sent.
    rate: Floats
    # The share of it that was sent and not dropped.
    survived: Floats


def fastest_service(samples: Samples, carried: Floats) -> Floats:
    """The highest mean rate at which each queue can have been served, whatever its scheduler says.

    By the utilization law, that rate is its load over the share of the time that it is busy. The
    samples with several packets give a lower bound on that share (Clopper and Pearson's).
    """
    queued = np.count_nonzero(samples.backlog_packets > 1, axis=0) * samples.counted
    seen = np.count_nonzero(samples.backlog_packets >= 0, axis=0)
    return ratio(carried, scipy.special.betaincinv(queued, seen - queued + 1, _SIGNIFICANCE))


def drain(
    samples: Samples, queue: int, sent: Floats, available: Floats, *, head_drop: bool
) -> Drained:
    """Follow each sample's backlog along the service curve.

    `sent` and `available` are the bytes per second that the queue sent, and that its scheduler
    offered it, in the step before each sample. With `head_drop`, drops shorten the backlog too.
    """
    time, backlog = samples.time[:, queue] - samples.time[0, queue], samples.backlog_bytes[:, queue]
    steps, sent = np.diff(time, prepend=0), fill_unknown(sent, available)
    # A queue that sent less than it held was never empty, so what it sent is all that it could.
    never_empty = np.append(0, backlog[:-1]) > sent * steps
    leaving = rate = np.where(never_empty, sent, np.maximum(sent, available))
    if head_drop:
        size = _packet_bytes(samples, queue)
        leaving = rate + np.fmax(samples.drops[:, queue] * size / samples.seconds[:, queue], 0)

    last_rate = leaving[-_LAST_STEPS:].mean() or leaving.mean() or np.nan
    served = np.cumsum(leaving * steps)
    gone = served + backlog
    ends = np.interp(gone, served, time) + np.maximum(gone - served[-1], 0) / last_rate
    last_step = np.searchsorted(served, gone)
    return Drained(
        seconds=np.where(backlog == 0, 0, ends - time),
        rate=np.append(rate, last_rate)[last_step],
        survived=np.append(fill_unknown(ratio(rate, leaving), 1), 1)[last_step],
    )


def packet_delays(
    samples: Samples,
    queue: int,
    drained: Drained,
    *,
    packet_seconds: float,
    others: Interference,
    flow_queueing: bool,
) -> Delays:
    """The delays in a queue that was seen busy."""
    blocked_seconds, step = others.blocked_seconds, float(np.ptp(samples.time)) / len(samples.time)
    busy = drained.seconds > 0
    packets, octets = samples.backlog_packets[busy, queue], samples.backlog_bytes[busy, queue]
    seconds, of_bytes = drained.seconds[busy], drained.rate[busy] + 1e-30
    per_byte = packets / octets
    of_packets = of_bytes * np.minimum(per_byte, _MOST_WEIGHT * np.median(per_byte))
    packet_mean, byte_mean = (seconds @ each / each.sum() for each in (of_packets, of_bytes))
    mean = max(_mean_delay(samples, queue, drained, packet_mean + blocked_seconds), packet_seconds)

    # If the bytes took longer than their samples say, they were held up by the rest of another
    # queue's packet, which takes a uniform time. What that leaves unexplained is slower service.
    true_byte_mean = mean * np.nan_to_num(
        octets.sum() / packets.sum() / _packet_bytes(samples, queue), nan=1
    )
    blocked = np.clip(true_byte_mean - byte_mean, 0, blocked_seconds)
    stretch = max((true_byte_mean - blocked) / byte_mean, 1)
    # The service curve has the interruptions of whole steps, and misses those within one.
    variance = others.dispersion_seconds * np.minimum(seconds, step / 2) / seconds**2
    if flow_queueing:
        variance += _flow_variance(seconds, samples.active_flows[busy, queue])
    quantiles = stretch * _quantiles(seconds, of_packets, variance)
    quantiles = _with_tail(quantiles, len(seconds), step)
    if blocked > 0:
        chance = others.blocked_chance * blocked / blocked_seconds
        held_up = 2 * blocked / chance * np.maximum(1 - (1 - LEVELS) / chance, 0)
        quantiles = _independent_sum((stretch * packet_mean, quantiles), (blocked, held_up))

    # Samples miss the packets that do not wait, as under a token bucket with credit, and they catch
    # too many or too few small ones by chance. The share of the shortest delays makes up for both.
    sampled_wait = stretch * packet_mean + blocked - packet_seconds
    log_tails = LOG_TAILS + math.log(max(mean - packet_seconds, 1e-30) / max(sampled_wait, 1e-30))
    moved = at_log_tails(quantiles, np.clip(log_tails, 0, LOG_TAILS[-1]))
    return Delays(mean, np.maximum(moved * (log_tails >= 0), packet_seconds), "measured")


def _independent_sum(*parts: tuple[float, Floats]) -> Floats:
    """The quantiles of a sum, from each part's mean and quantiles.

    Distances from the mean add as standard deviations do. That is exact if one part is constant.
    """
    squares = sum((quantiles - mean) * np.abs(quantiles - mean) for mean, quantiles in parts)
    return np.asarray(sum(mean for mean, _ in parts) + np.sign(squares) * np.sqrt(np.abs(squares)))


def _mean_delay(samples: Samples, queue: int, drained: Drained, expected: float) -> float:
    """The device's own figure, or else Little's law, drawn to `expected` if samples are few."""
    if not math.isnan(reported := reported_delay(samples, queue)):
        return reported
    sent = ratio_of_sums(samples.packets[:, queue], samples.seconds[:, queue])
    little = ratio(np.nanmean(samples.backlog_packets[:, queue] * drained.survived), sent)
    if not little > 0:
        return float(expected)
    count = np.count_nonzero(drained.seconds > 0)
    return float((count + _SAMPLES_FOR_LITTLE) / (count / little + _SAMPLES_FOR_LITTLE / expected))


def _packet_bytes(samples: Samples, queue: int) -> float:
    return float(ratio_of_sums(samples.bytes[:, queue], samples.packets[:, queue])) or math.nan


def _flow_variance(seconds: Floats, flows: Floats) -> float:
    """The variance of the factor between a packet's delay and that of the whole backlog."""
    variance = min(_FLOW_VARIANCE_SHARE * seconds.var() / seconds.mean() ** 2, _MOST_FLOW_VARIANCE)
    # The packets of a flow that is alone leave in their order.
    return float(variance * np.average(~(flows <= 1), weights=seconds))


def _quantiles(seconds: Floats, weights: Floats, variances: Floats) -> Floats:
    """The quantiles of the seconds, each times a gamma variable of mean 1 and its own variance."""
    if variances.any():
        # Gauss-Hermite nodes, taken through Wilson and Hilferty's cube, stand for the variable.
        ninths = np.minimum(variances, 1)[:, None] / 9
        factors = np.maximum(1 - ninths + _NODES * np.sqrt(ninths), 0.01) ** 3
        seconds = (seconds[:, None] * factors).ravel()
        weights = np.outer(weights, _NODE_WEIGHTS).ravel()
    return np.asarray(weighted_quantiles(seconds[None], weights[None] / weights.max())[0])


def reported_delay(samples: Samples, queue: int, rows: slice = slice(None)) -> float:
    """The device's own average of the delay, weighted by the packets sent, or NaN."""
    delays = samples.mean_delay_seconds[rows, queue]
    packets = samples.packets[rows, queue] if samples.counted[queue] else np.ones(len(delays))
    return float(ratio_of_sums(delays * packets, packets))


def _with_tail(quantiles: Floats, count: int, step_seconds: float) -> Floats:
    """The quantiles, with an exponential tail past the last that `count` samples can show.

    A backlog drains by a second per second, so the sample after a peak shows all but a step of it.
    """
    last = np.log(max(count / 2, 1))
    lower, upper = at_log_tails(quantiles, np.array([max(last - 2, 0), last]))
    slope = (upper - lower) / max(min(last, 2), 1)
    further = upper + np.minimum(slope * (LOG_TAILS - last), step_seconds / 2)
    return np.where(last < LOG_TAILS, np.maximum(quantiles, further), quantiles)
