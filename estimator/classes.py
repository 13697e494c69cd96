"""The local delay of each class: its queues' samples where there are enough, and else the model.

Queues of the same class are mixed by their packets, whichever line they are on. The link's own
delays are the mixture of all its queues. Until they are mixed, the axes of the arrays are the
links, their lines and the queues.
"""

from dataclasses import dataclass, replace

import numpy as np

from estimator.arrays import (
    Bools,
    Floats,
    Ints,
    fill_unknown,
    join_rows,
    map_arrays,
    or_zero,
    ratio,
    take_rows,
    total,
    with_rows,
    zero_if_unknown,
)
from estimator.delay.distribution import SAMPLES_FOR_MEASURED
from estimator.delay.interval import ENOUGH_SAMPLES
from estimator.delay.quantiles import (
    LOG_TAILS,
    MEAN,
    P99,
    QUANTILES,
    mixture,
    weighted_quantiles,
    with_mean,
)
from estimator.delay.queues import QueueReadings, ratio_of_sums
from estimator.delay.scheduler import Schedulers
from estimator.delay.service import Interference, measure_queues, reported_delay
from estimator.figures import Figures, Local, figures_with
from estimator.ingest.counters import ETHERNET_FRAMING_BYTES, LOSSY_SHARE
from estimator.ingest.window import Facts
from estimator.traffic.priority import Waits, solve

# A queue whose packets would wait longer than a segment may live (RFC 9293) is starved. Its delay
# then depends on when the other queues let up, which no reading says. So is one whose slowest
# packets would wait for an hour.
_STARVED_SECONDS, _SLOWEST_SECONDS = 120.0, 3600.0
# The model counts as much as this many samples of a busy queue.
_MODEL_SAMPLES = 2
# The lines' own backlog refutes a model that gives less than this share of its delay.
_LEAST_AGREEMENT = 0.5
# The queues stand for all the link's packets if they carry at least this share of its traffic.
_LEAST_COVERAGE = 0.8
# From this load on, with framing, an overloaded queue shows that the line is full.
_FULL_UTILIZATION = 0.9
# Overloaded queues with this share of the packets decide the link's 99th percentile.
_DECIDING_SHARE = 0.01


@dataclass(frozen=True)
class ByQueue:
    """The figures of the queues of some links, and all else that a prediction needs."""

    own: Figures
    # Those of a sparse flow, which is taken to be in the `host` queue of each line.
    sparse: Figures
    host: Bools
    # These are of the window, and are as `solve` takes them.
    schedulers: Schedulers
    offered: Floats
    packet_seconds: Floats
    unlisted: Floats
    line_packet_seconds: Floats
    # These are of the link. Its queues are `covering` if they account for its traffic.
    rate_bps: Floats
    controller_seconds: Floats
    covering: Bools
    counters_suspect: Bools
    queue_suspect: Bools


def by_queue(
    queues: QueueReadings, facts: Facts, lines: Figures, controller_packets: Floats
) -> ByQueue:
    """`lines` are the links' figures with each line taken as one queue."""
    window, interval, schedulers = queues.window, queues.interval, queues.window.schedulers
    others = window.packet_seconds, queues.unlisted, queues.line_packet_seconds
    waits, sparse, interference = solve(schedulers, window.offered, *others)
    present, sparse_now, interference_now = solve(interval.schedulers, interval.offered, *others)
    drained, sampled = measure_queues(queues, interference)

    # At each sample, the time that the more urgent queues need to become empty. Those that a
    # ceiling holds back let the others send.
    urgent = (
        schedulers.before & ~schedulers.shaped[..., None, :] & (schedulers.assured == 0)[..., None]
    )
    speed = schedulers.rate_bps / 8 * sparse.available
    behind = urgent @ zero_if_unknown(queues.samples.backlog_bytes) / speed[..., None]

    delays, measured = _delays(queues, sampled, waits, behind)
    overloaded, rate_bps = _overloaded(queues, present), facts.rate_bps.sum(axis=1)
    spare = np.where(queues.unknown_rivals, np.nan, waits.spare * ~waits.saturated)
    # Near saturation the wait is taken to be exponential.
    growth = np.maximum(delays[..., P99] - waits.packet_seconds, LOG_TAILS[P99] * waits.mean)
    own = Figures(
        utilization=interval.carried * schedulers.rate_bps / rate_bps[:, None, None],
        packets_per_second=interval.packets_per_second,
        offered_per_second=interval.packets_per_second + or_zero(interval.drops_per_second),
        loss=interval.loss,
        delay_seconds=_one_more_packet(
            queues, drained, behind, present, sparse_now, interference_now
        ),
        overloaded=overloaded,
        window_per_second=window.packets_per_second,
        delays=delays,
        measured=measured,
        spare_bps=spare * schedulers.rate_bps,
        growth_seconds=growth + LOG_TAILS[P99] * waits.packet_seconds / 2 / waits.available,
    )
    controller_seconds = controller_packets * 8 * facts.packet_bytes / rate_bps
    own = _checked_by_backlog(own, queues, facts, lines, controller_seconds)

    # A sparse flow is taken to be in the queue that has flow queueing and most of the traffic. If
    # it has to wait for its turn, it meets a packet of each of an unknown number of flows.
    busiest = np.where(schedulers.flow_queueing, window.offered, -1).argmax(axis=2, keepdims=True)
    host = schedulers.flow_queueing & (np.arange(own.loss.shape[2]) == busiest)
    known = host & schedulers.sparse_first & ~queues.unknown_rivals
    lately = np.maximum(sparse_now.delays()[..., MEAN], _mean(behind, queues.recent))
    of_sparse = figures_with(
        host.shape,
        # Its drops are not counted apart from those of the other flows.
        loss=np.where(interval.loss == 0, 0, np.nan),
        delay_seconds=lately,
        delays=_at_least(sparse.delays(known), behind, queues.taken, known),
    )
    listing = ((facts.rate_bps > 0) <= schedulers.used.any(axis=2)).all(axis=1)
    enough = own.utilization.sum(axis=(1, 2)) >= _LEAST_COVERAGE * or_zero(lines.utilization)
    return ByQueue(
        unless_starved(own),
        unless_starved(with_rows(of_sparse, ~known)),
        host,
        schedulers,
        window.offered,
        *others,
        rate_bps,
        controller_seconds,
        np.where(facts.has_counters, enough, listing),
        queues.counters_suspect,
        queues.queue_suspect,
    )


def unless_starved(queues: Figures) -> Figures:
    """A starved queue is overloaded and has no delay. An overloaded one has nothing to spare."""
    starved = np.fmax(queues.delay_seconds, queues.delays[..., MEAN]) > _STARVED_SECONDS
    starved |= queues.delays[..., MEAN - 1] > _SLOWEST_SECONDS
    over = queues.overloaded | starved
    spare = np.where(over, 0, queues.spare_bps)
    return replace(_without_delays(queues, starved), overloaded=over, spare_bps=spare)


def _without_delays(queues: Figures, which: Bools) -> Figures:
    unknown = np.where(which, np.nan, 0)
    return replace(
        queues,
        delay_seconds=queues.delay_seconds + unknown,
        delays=queues.delays + unknown[..., None],
        spare_bps=queues.spare_bps + unknown,
    )


def _mean(values: Floats, counting: Bools) -> Floats:
    return ratio(np.where(counting, values, 0).sum(axis=-1), total(counting))


def _delays(
    queues: QueueReadings, sampled: Floats, waits: Waits, behind: Floats
) -> tuple[Floats, Bools]:
    """The samples' distribution, drawn towards the model's where they are few, and its basis."""
    backlog, sending = queues.samples.backlog_bytes, waits.packet_seconds[..., None]
    busy, seen = total(backlog > 0), total(backlog >= 0)
    few = (busy < SAMPLES_FOR_MEASURED) & queues.window.schedulers.used
    modelled, averaged = waits.delays(few), _averaged_delay(queues, queues.taken)
    # By Little's law the model expects this many samples with a packet. Fewer mean less wait. An
    # average that the device gives says more than that.
    expected = seen * np.minimum(queues.window.packets_per_second * modelled[..., MEAN], 1)
    shortfall, has_average = (busy + _MODEL_SAMPLES) / (expected + _MODEL_SAMPLES), averaged > 0
    by_average = ratio(averaged - waits.packet_seconds, modelled[..., MEAN] - waits.packet_seconds)
    scaled = (
        sending + (modelled - sending) * np.where(has_average, by_average, shortfall)[..., None]
    )
    scaled = np.minimum(scaled, np.maximum(sending + waits.longest[..., None], scaled[..., MEAN:]))
    unscaled = ~has_average & (shortfall >= 1)
    modelled = np.where(
        unscaled[..., None], _at_least(modelled, behind, queues.taken, few & unscaled), scaled
    )
    modelled[~has_average & queues.unknown_rivals & (seen == 0)] = np.nan

    # They are blended by their logarithms, so that a model far too high cannot outweigh them.
    weight = np.where(few, busy**2 / (busy**2 + _MODEL_SAMPLES**2), 1)[..., None]
    delays = sampled**weight * fill_unknown(modelled, sampled) ** (1 - weight)
    never_busy = (busy == 0) & ~has_average & (expected >= SAMPLES_FOR_MEASURED)
    return delays, ~few | never_busy


def _at_least(delays: Floats, behind: Floats, taken: Bools, wanted: Bools) -> Floats:
    """Bursts of more urgent traffic hold a queue up for longer than the model expects."""
    mean, delays = _mean(behind, taken), delays.copy()
    if (longer := wanted & (mean > delays[..., MEAN])).any():
        quantiles = weighted_quantiles(
            behind[longer], np.broadcast_to(taken, behind.shape)[longer] * 1.0
        )
        delays[longer] = np.maximum(delays[longer], with_mean(quantiles, mean[longer]))
    return delays


def _averaged_delay(queues: QueueReadings, counting: Bools) -> Floats:
    """The mean delay by the device's own average of the delay or of the backlog."""
    samples, window = queues.samples, queues.window
    by_little = ratio_of_sums(samples.mean_backlog_bytes * samples.seconds, samples.bytes, counting)
    mean = fill_unknown(reported_delay(samples, window.schedulers.counted, counting), by_little)
    # Devices round short averages down to 0, which then says nothing.
    return np.where(mean > 0, np.maximum(mean, window.packet_seconds), np.nan)


def _one_more_packet(
    queues: QueueReadings,
    drained: Floats,
    behind: Floats,
    waits: Waits,
    sparse: Waits,
    others: Interference,
) -> Floats:
    """The mean over the interval of the wait and the sending time of one more packet."""
    backlog, sending = queues.samples.backlog_bytes, waits.packet_seconds
    seen, busy = (backlog >= 0) & queues.recent, (backlog > 0) & queues.recent
    # On average, half of the packet at the head has been sent.
    in_queue = np.maximum(drained - sending[..., None] / 2, 0)
    sampled = _mean(
        np.where(busy, in_queue, np.maximum(behind, others.blocked_seconds[..., None])), seen
    )
    sampled[~busy.any(axis=3) & ~sparse.known] = np.nan
    modelled = np.where(queues.unknown_rivals, np.nan, waits.delays()[..., MEAN])
    unseen = fill_unknown(_averaged_delay(queues, queues.recent), modelled)
    return np.where(seen.any(axis=3), sampled + sending, unseen)


def _overloaded(queues: QueueReadings, waits: Waits) -> Bools:
    """The queue gets all it can and is mostly busy, or it never empties and drops packets."""
    backlog, lossy = queues.samples.backlog_bytes, queues.interval.loss > LOSSY_SHARE
    busy, empty = total((backlog > 0) & queues.latest), total((backlog == 0) & queues.latest)
    saturated = waits.saturated & ((waits.offered > 0) | (busy > 0) | lossy) & (busy >= empty)
    return np.asarray(
        (saturated | lossy & (busy >= ENOUGH_SAMPLES) & (empty == 0))
        & queues.window.schedulers.used
    )


def _checked_by_backlog(
    own: Figures, queues: QueueReadings, facts: Facts, lines: Figures, controller_seconds: Floats
) -> Figures:
    """Leave out the modelled delays that the backlog of the lines contradicts.

    By the conservation law, a scheduler only moves delay between queues: the mean delay of all
    bytes is that of one queue. If the lines' backlog is far above the model's, nothing says which
    queue holds it. Only one that is served before all others is hardly affected.
    """
    samples, schedulers, bits = queues.samples, queues.window.schedulers, or_zero(own.utilization)
    modelled = ratio(
        np.where(bits > 0, bits * own.delays[..., MEAN], 0).sum(axis=(1, 2)), bits.sum(axis=(1, 2))
    )
    refuted = _LEAST_AGREEMENT * lines.delays[:, MEAN] > modelled + controller_seconds
    # A suspect depth of one queue is a part of its line's backlog.
    refuted &= (facts.reports_packets | facts.reports_bytes).any(axis=1) & ~queues.queue_suspect
    readings = samples.backlog_bytes, samples.mean_backlog_bytes, samples.mean_delay_seconds
    unseen = np.isnan(readings).all(axis=(0, 4))
    has_rivals = (schedulers.before | schedulers.beside).any(axis=3)
    return _without_delays(own, refuted[:, None, None] & unseen & has_rivals)


def mix(queues: ByQueue, counts: Ints) -> tuple[Figures, Figures]:
    """The figures of all packets of each link, and those of its `counts` classes, link by link."""
    schedulers, links, ones = queues.schedulers, len(counts), np.ones(queues.host.shape)
    # A sparse flow can be on any line.
    sparse = replace(
        queues.sparse, packets_per_second=ones, offered_per_second=ones, window_per_second=ones
    )
    parts = map_arrays(
        lambda each: each.reshape(-1, *each.shape[3:]), join_rows([queues.own, sparse], axis=2)
    )
    places = np.dstack([schedulers.queue_class, np.where(queues.host, schedulers.sparse_class, -1)])
    link, firsts = np.arange(links)[:, None, None], (counts.cumsum() - counts)[:, None, None]
    whole = _together(parts, np.where(np.dstack([schedulers.used, ones < 0]), link, -1), links)
    classes = _together(parts, np.where(places < 0, -1, firsts + places), int(counts.sum()))
    # Queues are not read at the same instant, so their loads can add up to a little too much.
    full = np.maximum(or_zero(queues.own.utilization).sum(axis=(1, 2)), 1)

    def finished(figures: Figures, each: Ints | int) -> Figures:
        waiting = queues.controller_seconds.repeat(each)
        return replace(
            figures,
            utilization=figures.utilization / full.repeat(each),
            delay_seconds=figures.delay_seconds + waiting,
            delays=figures.delays + waiting[:, None],
        )

    return finished(whole, 1), finished(classes, counts)


def _together(parts: Figures, groups: Ints, count: int) -> Figures:
    """The figures of each group of parts. A part that is in no group has -1."""
    order, sizes = (
        np.argsort(groups, axis=None, kind="stable"),
        np.bincount(groups.ravel() + 1, minlength=count + 1),
    )
    figures, starts = figures_with((count,)), sizes.cumsum()
    for size in set(sizes[1:].tolist()) - {0}:
        alike = np.flatnonzero(sizes[1:] == size)
        members = order[starts[alike, None] + np.arange(size)]
        mixed = take_rows(parts, members[:, 0]) if size == 1 else _mixed(take_rows(parts, members))
        figures = with_rows(figures, alike, mixed)
    return figures


def _mixed(parts: Figures) -> Figures:
    """The figures of all packets of the queues in each row. If all are idle, they count alike."""

    def shares(amounts: Floats) -> Floats:
        sums = amounts.sum(axis=1, keepdims=True)
        return np.where(sums == 0, 1 / amounts.shape[1], ratio(amounts, sums))

    def average(values: Floats, amounts: Floats) -> Floats:
        weights = shares(amounts)
        return np.asarray(np.where(weights == 0, 0, weights * values).sum(axis=1))

    packets, bits, means = (
        shares(parts.window_per_second),
        shares(parts.utilization),
        parts.delays[..., MEAN],
    )
    mean, overloaded = average(means, packets), np.asarray(parts.overloaded.any(axis=1))
    quantiles = mixture(or_zero(parts.delays[..., QUANTILES]), or_zero(packets)) + 0 * mean[:, None]
    # More traffic is spread as the present traffic is, so the first queue to fill ends it.
    spare = ratio(parts.spare_bps, bits).min(axis=1, where=bits != 0, initial=np.inf)
    return Figures(
        utilization=parts.utilization.sum(axis=1),
        packets_per_second=parts.packets_per_second.sum(axis=1),
        offered_per_second=parts.offered_per_second.sum(axis=1),
        loss=np.minimum(average(parts.loss, parts.offered_per_second), 1),
        delay_seconds=average(parts.delay_seconds, parts.packets_per_second),
        overloaded=overloaded,
        window_per_second=parts.window_per_second.sum(axis=1),
        delays=with_mean(quantiles, mean),
        # It counts as measured if most of its mean comes from measured parts.
        measured=2 * average(means * parts.measured, packets) >= mean,
        spare_bps=np.where(overloaded, 0, spare),
        growth_seconds=parts.growth_seconds.max(axis=1, where=packets != 0, initial=0),
    )


def with_queues(lines: Local, queues: ByQueue, whole: Figures, has_counters: Bools) -> Local:
    """The links with the figures of their queues, where those say more than the lines' own."""
    own, figures, rates = queues.own, lines.figures, queues.schedulers.rate_bps
    # On lines that are not full, the overload of only some queues is not the link's.
    bps = (
        own.utilization * queues.rate_bps[:, None, None]
        + 8 * ETHERNET_FRAMING_BYTES * own.packets_per_second
    )
    roomy = (bps.sum(axis=2, keepdims=True) / rates + queues.unlisted < _FULL_UTILIZATION).all(
        axis=(1, 2)
    )
    overloaded = figures.overloaded & ~(roomy & whole.overloaded)
    # A backlog shows that a queue is busy, and under a ceiling the line need not be.
    lower = ~has_counters & queues.covering & (whole.utilization < figures.utilization)
    utilization = np.where(lower, whole.utilization, figures.utilization)
    # The lines' figures cannot show the overload of a class on a line that is not full. Their
    # backlog is the sum of their queues', so one false depth spoils it.
    held = np.where(own.overloaded, own.packets_per_second, 0).sum(axis=(1, 2))
    misleading = (
        ~overloaded & (held > _DECIDING_SHARE * whole.packets_per_second) | queues.queue_suspect
    )
    complete = queues.covering & (whole.delays[:, MEAN] + whole.delay_seconds >= 0)

    offered_bps = ((queues.offered.sum(axis=2, keepdims=True) + queues.unlisted) * rates).sum(
        axis=(1, 2)
    )
    whole = replace(whole, spare_bps=np.clip(queues.rate_bps - offered_bps, 0, whole.spare_bps))
    lines = with_delays(lines, with_rows(whole, ~queues.covering), complete | misleading)
    figures = replace(
        lines.figures, utilization=utilization, loss=figures.loss, overloaded=overloaded
    )
    return replace(lines, figures=figures, backlog=with_rows(lines.backlog, queues.queue_suspect))


def with_delays(lines: Local, whole: Figures, mixed: Bools) -> Local:
    """The links that are `mixed` take these figures. Their four estimates keep their ratios."""
    factor = np.where(mixed, ratio(whole.delay_seconds, lines.figures.delay_seconds), 1)
    figures = with_rows(lines.figures, mixed, take_rows(whole, mixed))
    return Local(figures, lines.estimates * factor[:, None], lines.backlog, mixed)
