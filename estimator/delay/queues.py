"""The load of each queue that a line lists, and the checks of its readings against each other.

Readings that cannot be true are left out. Where the scheduler is not described, or is described
wrongly, the queues' drops and backlogs correct it. The axes of the arrays are the links, their
lines, the queues and, where there is a fourth, the samples. NaN is unknown.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from estimator.arrays import Bools, Floats, fill_unknown, or_zero, ratio, total, zero_if_unknown
from estimator.delay.interval import ENOUGH_SAMPLES
from estimator.delay.scheduler import Schedulers
from estimator.ingest.counters import LOSSY_SHARE
from estimator.ingest.plausibility import too_deep_for_load
from estimator.ingest.window import QueueSamples, Window

# Counters leave out framing, so a queue that sends this share of its rate may be using all of it.
NEARLY_ALL = 0.8
# Queues and their line are not read at the same instant. So their loads agree if they are within a
# factor of `NEARLY_ALL` and this share of the line's rate.
_LOAD_TOLERANCE = 0.05
# One backlog shows a load of 0 or 1, so a load that is inferred takes at least this many.
_SAMPLES_FOR_A_LOAD = 40
_DEPTHS = "backlog_packets", "backlog_bytes", "mean_backlog_packets", "mean_backlog_bytes"


@dataclass(frozen=True)
class Loads:
    """The averages over the window or over the interval, and the scheduler that explains them."""

    schedulers: Schedulers
    # The share of the line's rate that the queue sends, and that it is offered. Drops count as
    # offered only near saturation, since others are a policer's or those of active queue
    # management.
    carried: Floats
    offered: Floats
    loss: Floats
    drops_per_second: Floats
    # The time that the line takes to send one of the queue's packets, on average.
    packet_seconds: Floats

    @property
    def packets_per_second(self) -> Floats:
        return self.carried / self.packet_seconds


@dataclass(frozen=True)
class QueueReadings:
    """What was read of the queues of some links, without what cannot be true."""

    samples: QueueSamples
    # In each step, the line's bytes per second, and the share of them that the queue used.
    line_rate: Floats
    sent: Floats
    # The samples that there are; those of the interval; and enough to tell a standing backlog.
    taken: Bools
    recent: Bools
    latest: Bools
    # The time since the sample before.
    step_seconds: Floats
    window: Loads
    interval: Loads
    # The load of the line that no queue accounts for, and the time that its packets take.
    unlisted: Floats
    line_packet_seconds: Floats
    # Traffic of an unknown load, or of an unlisted queue, may be holding the queue up.
    unknown_rivals: Bools
    # These are of the link.
    counters_suspect: Bools
    queue_suspect: Bools


def ratio_of_sums(top: Floats, bottom: Floats, counting: Bools | bool = True) -> Floats:
    """The ratio of two sums over the samples that count, and in which both are known."""
    known = (top + bottom >= 0) & counting
    return ratio(total(np.where(known, top, 0)), total(np.where(known, bottom, 0)))


def read_queues(
    window: Window, samples: QueueSamples, schedulers: Schedulers, interval_samples: Floats
) -> QueueReadings:
    """`interval_samples` is the number of each link's newest samples that make up its interval."""
    facts, of_link, link = window.facts, window.samples, np.s_[:, None, None]
    taken, age = ~np.isnan(of_link.when)[link], np.arange(of_link.when.shape[1], 0, -1)
    rate, line_bytes = (
        each.swapaxes(1, 2)[:, :, None] for each in (of_link.rate_bps, of_link.sent_bytes)
    )
    rate, counted = zero_if_unknown(rate) / 8, schedulers.counted.all(axis=2, keepdims=True)

    def newest(least: ArrayLike) -> Bools:
        return taken & (age <= np.maximum(interval_samples[link], least)[..., None])

    recent, latest, for_load = (
        newest(1),
        newest(ENOUGH_SAMPLES),
        newest(_SAMPLES_FOR_A_LOAD * ~counted),
    )
    # The line and its queues are compared over the same samples, however late those came.
    line_load = np.minimum(
        ratio_of_sums(line_bytes, rate * of_link.counted_seconds[link], recent), 1
    )
    sent = _sent_shares(samples, schedulers, rate, line_load)
    carried = _carried(samples, schedulers, sent, rate, for_load)
    listed = or_zero(carried).sum(axis=2, keepdims=True)
    # The queues send more than their line does, or their counters stand still while it is busy.
    too_much, still = _clearly_more(listed, np.fmin(line_load, 1)), _clearly_more(line_load, 0)
    contradicted = counted & np.where(carried.any(axis=2, keepdims=True), too_much, still)
    if contradicted.any():
        samples = _without(samples, ("packets", "bytes"), contradicted)
        sent = _sent_shares(samples, schedulers, rate, line_load)
        carried = _carried(samples, schedulers, sent, rate, for_load)
        listed = or_zero(carried).sum(axis=2, keepdims=True)

    usual = _carried(samples, schedulers, sent, rate, taken)
    samples = _without(samples, _DEPTHS, facts.queue_suspect[link])
    frozen = _frozen_depths(samples, schedulers, usual)
    samples = _without(samples, _DEPTHS, frozen)

    # A queue that has a priority is taken to be served before any that are not listed.
    unknown, unlisted = np.isnan(carried), _clearly_more(line_load, listed)
    rivals = ((schedulers.before | schedulers.beside) & unknown[..., None, :]).any(axis=3)
    rivals &= unlisted | np.isnan(line_load)
    apart = zero_if_unknown(np.diff(of_link.when, prepend=np.nan))
    steps = np.where(of_link.counted_seconds > 0, of_link.counted_seconds, apart)[link]
    suspect = (contradicted | facts.queue_counters_suspect) & schedulers.used
    return QueueReadings(
        samples=samples,
        line_rate=rate,
        sent=sent,
        taken=taken,
        recent=recent,
        latest=latest,
        step_seconds=steps * (taken.cumsum(axis=3) > 1),
        window=_loads(samples, schedulers, usual, facts.queue_packet_bytes, taken, taken),
        interval=_loads(samples, schedulers, carried, facts.queue_packet_bytes, for_load, latest),
        unlisted=np.fmax(line_load - listed, 0),
        line_packet_seconds=8 * facts.packet_bytes[link] / schedulers.rate_bps,
        unknown_rivals=unknown | rivals | unlisted & np.isinf(schedulers.priority),
        counters_suspect=np.asarray(suspect.any(axis=(1, 2))),
        queue_suspect=np.asarray(frozen.any(axis=(1, 2))),
    )


def _clearly_more(load: Floats, than: Floats | float) -> Bools:
    """Whether one load exceeds another by more than counters can differ. Unknown ones do not."""
    return load * NEARLY_ALL > than + _LOAD_TOLERANCE


def _without(samples: QueueSamples, names: tuple[str, ...], queues: Bools) -> QueueSamples:
    if not queues.any():
        return samples
    unknown = {name: np.where(queues[..., None], np.nan, getattr(samples, name)) for name in names}
    return replace(samples, **unknown)


def _sent_shares(
    samples: QueueSamples, schedulers: Schedulers, rate: Floats, line_load: Floats
) -> Floats:
    """The share of the line that each queue used in the step before each sample.

    A queue that has no counters is taken to send all that it may whenever it has a backlog, but
    on average no more than the line's load leaves for it, or else the line's rate.
    """
    shares, counted = ratio(samples.bytes, samples.seconds * rate), schedulers.counted
    if counted.all():
        return shares
    busy = np.sign(samples.backlog_bytes)
    offered = or_zero(np.where(counted[..., None], shares, busy))
    inferred = (busy * schedulers.available_in_steps(offered)).astype(shares.dtype)
    shares = np.where(counted[..., None], shares, inferred)
    means = or_zero(ratio_of_sums(shares, np.ones_like(shares))) * schedulers.used
    known, guessed = ((means * each).sum(axis=2, keepdims=True) for each in (counted, ~counted))
    scale = np.fmin(ratio(np.maximum(np.fmin(line_load, 1) - known, 0), guessed), 1)
    return shares * np.where(counted, 1, scale).astype(shares.dtype)[..., None]


def _carried(
    samples: QueueSamples, schedulers: Schedulers, sent: Floats, rate: Floats, counting: Bools
) -> Floats:
    weights = np.where(schedulers.counted[..., None], samples.seconds * rate, 1)
    return np.where(
        schedulers.used, np.minimum(ratio_of_sums(sent * weights, weights, counting), 1), 0
    )


def _frozen_depths(samples: QueueSamples, schedulers: Schedulers, carried: Floats) -> Bools:
    """The queues whose depth is constant and large, although nothing holds them back."""
    packets = np.fmax(samples.backlog_packets, samples.mean_backlog_packets)
    # A depth in bytes moves a little with the mean size of the packets, and the other way round.
    depths = np.array([packets, np.fmax(samples.backlog_bytes, samples.mean_backlog_bytes)])
    lowest, highest = np.fmin.reduce(depths, axis=-1), np.fmax.reduce(depths, axis=-1)
    load = np.maximum(or_zero(carried).sum(axis=2, keepdims=True), carried / schedulers.ceiling)
    unhindered = (load < NEARLY_ALL) & ~(samples.drops > 0).any(axis=3) & schedulers.counted
    constant = (lowest == highest).any(axis=0) & schedulers.used
    return np.asarray(constant & unhindered & too_deep_for_load(lowest[0], load))


def _loads(
    samples: QueueSamples,
    stated: Schedulers,
    carried: Floats,
    last_bytes: Floats,
    counting: Bools,
    latest: Bools,
) -> Loads:
    """The loads in the samples that count. `last_bytes` is for the queues that sent nothing."""
    drops, sizes = samples.drops, ratio_of_sums(samples.bytes, samples.packets, counting)
    lossless = np.where(((drops == 0) & counting).any(axis=3), 0, np.nan)
    loss = fill_unknown(ratio_of_sums(drops, drops + samples.packets, counting), lossless)
    dropping = ratio_of_sums(drops, samples.seconds, counting) * stated.used
    packet_seconds = 8 * np.where(sizes >= 1, sizes, last_bytes) / stated.rate_bps
    known, lossy = or_zero(carried), (loss > LOSSY_SHARE) & stated.used
    schedulers = _as_observed(stated, known, lossy, samples, latest)
    near = np.where(stated.flow_queueing, 1, NEARLY_ALL) * schedulers.saturating(known)
    offered = known + (known + 1e-6 >= near) * np.fmax(dropping * packet_seconds, 0)
    return Loads(schedulers, carried, offered, loss, dropping, packet_seconds)


def _as_observed(
    stated: Schedulers, carried: Floats, lossy: Bools, samples: QueueSamples, counting: Bools
) -> Schedulers:
    """The schedulers that explain the queues' drops, and their standing backlogs."""
    # Queues that lose nothing get all they ask for. The others divide the rest as they do now.
    guessed = lossy.any(axis=2, keepdims=True) & ~stated.described
    schedulers = replace(
        stated,
        ceiling=np.where(carried * NEARLY_ALL > stated.ceiling, 1, stated.ceiling),
        priority=np.where(guessed, lossy, stated.priority),
        weight=np.where(guessed & lossy, np.maximum(carried, 1e-9), stated.weight),
    )
    # In a queue that drops packets, fewer samples show that its backlog stands.
    seen = total((samples.backlog_packets >= 0) & counting)
    standing = (seen >= np.where(lossy, 1, ENOUGH_SAMPLES)) & stated.counted & stated.used
    standing &= ~((samples.backlog_packets <= 1) & counting).any(axis=3)
    unseen = (seen == 0) & ~((samples.mean_backlog_bytes >= 0) & counting).any(axis=3)
    if not (held := (standing | lossy & unseen) & ~stated.paced).any():
        return schedulers

    # These have a ceiling that is not reported. Drops alone may also be those of a policer or of
    # bursts, so they do not show that the buffer is full.
    held &= carried < NEARLY_ALL * schedulers.available(carried)
    return replace(
        schedulers,
        ceiling=np.where(held, np.maximum(carried, 1e-12), schedulers.ceiling),
        assured=np.where(held, np.minimum(carried, stated.assured), stated.assured),
        limit_packets=np.where(held & unseen, np.inf, stated.limit_packets),
        limit_bytes=np.where(held & unseen, np.inf, stated.limit_bytes),
    )
