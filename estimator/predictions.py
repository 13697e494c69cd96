"""What more traffic would do to the local queues of a link, and how much more they can take.

A prediction is the present figure plus the model's change between the two loads, so that it starts
from what was measured. It assumes that the added traffic does not back off.
"""

from dataclasses import replace

import numpy as np

from estimator import classes
from estimator.arrays import Bools, Floats, Ints, fill_unknown, or_zero, ratio, take_rows, with_rows
from estimator.classes import ByQueue
from estimator.delay.distribution import REPORTED
from estimator.delay.packets import read_lines
from estimator.delay.quantiles import MEAN, P99, QUANTILES, mean_of, mixture
from estimator.delay.scheduler import SPARSE
from estimator.figures import Figures, Local, figures_with
from estimator.ingest.window import Window
from estimator.traffic import FIRST_SHAPE, Backlog, Fit
from estimator.traffic.exact import solved
from estimator.traffic.model import Models, Queues
from estimator.traffic.observations import line_shares
from estimator.traffic.priority import Waits, solve
from estimator.traffic.queue_length import whole_packets
from estimator.traffic.shapes import INDEPENDENT

_P99 = slice(P99, P99 + 1)
_STEPS = np.linspace(0, 1, 9)
_ROUNDS = 3
# Beyond this, the share that gets through would be lost in rounding.
_HIGHEST_LOAD = 1e6


def headroom_of_queues(figures: Figures, target_seconds: Floats) -> Floats:
    """The extra traffic at which the 99th percentile of a class, or of a mixture, is the target."""
    allowance = np.maximum(target_seconds - figures.delays[:, P99], 0)
    headroom = figures.spare_bps * ratio(allowance, allowance + figures.growth_seconds)
    return np.where(figures.spare_bps == 0, 0 * target_seconds, headroom)


def headroom_of_lines(fit: Fit, links: Ints, allowance_seconds: Floats) -> Floats:
    """The extra traffic at which p99 has grown by the allowance, or else the link is full."""
    load, capacity = (fit.offered_bps / fit.capacity_bps)[links], fit.capacity_bps[links]
    rows, models = np.arange(len(load)), take_rows(fit.models, links[:, None])
    low, width = load, np.maximum(1 - load, 0)
    most = models.waits(load[:, None], _P99)[..., 0]
    most += allowance_seconds[:, None] / models.queues.packet_seconds
    for _ in range(_ROUNDS):
        waits = models.waits(low[:, None] + width[:, None] * _STEPS, _P99)[..., 0]
        step = (waits[:, 1:-1] <= most).sum(axis=1)
        width = width * _STEPS[1]
        low = low + step * width
    # Waits grow as 1 / (1 - load), so their reciprocals are nearly straight.
    below, above = (1 / (1 + waits[rows, step + n]) for n in (0, 1))
    fall = np.maximum(below - above, 1e-100)
    part = np.clip(below - 1 / (1 + np.maximum(most[:, 0], 0)), 0, fall) / fall
    return np.where(allowance_seconds > 0, (low - load + width * part) * capacity, 0)


def predict_lines(
    present: Local, fits: Fit, window: Window, add_bps: float, *, exact: bool
) -> tuple[Local, Floats]:
    """One link with `add_bps` more traffic and its lines as one queue each, and its backlog.

    `exact` solves its model, in place of reading the table.
    """
    fit, rates = take_rows(fits, 0), window.facts.rate_bps[0]
    models = solved(fit.models) if exact else fit.models
    # Each line of a hash has its own load, and solving them all would take too long.
    of_lines = fit.models if window.facts.hashed[0] else models
    queues = models.queues
    offered = fit.offered_bps + np.array([0, min(add_bps, 1e30)])
    loads = offered / fit.capacity_bps

    shares, rates = line_shares(window, read_lines(window))[0][rates > 0], rates[rates > 0]
    line_loads = np.minimum(offered[:, None] * shares / rates, _HIGHEST_LOAD)

    waits = models.waits(loads)
    seconds = waits * queues.packet_seconds
    if window.facts.hashed[0]:
        # The far tail is the busiest line's, but most packets may take other lines.
        steps = (8 * window.facts.packet_bytes[0] / rates)[:, None]
        mixed = mixture(steps * (1 + of_lines.waits(line_loads)), np.array([shares, shares]))
        seconds[:, :P99] = mixed[:, :P99]
    now = fit.delays[QUANTILES]
    longest = max(now[-1], queues.idle_seconds + queues.longest_wait * queues.packet_seconds)
    quantiles = _moved(now, seconds, float(longest))
    mean = min(fit.delays[MEAN] + mean_of(quantiles - now), quantiles[-1])
    # One more packet waits behind the work in the queue, which is there for the busy share of time.
    in_queue = np.array([fit.delays[MEAN], mean]) - queues.idle_seconds / 2
    busy = np.minimum(loads * (1 - models.loss(loads)), 1)
    busy = np.where(loads < _HIGHEST_LOAD, busy, 1)
    work = busy * in_queue

    backlog, now = models.backlog(loads, waits), fit.backlog_quantiles
    packets = _moved(now, backlog, max(now[-1], float(queues.copies * (queues.longest_wait + 1))))
    by_little = busy * queues.copies * (queues.servers + mean_of(waits))
    growth = max(by_little[1] - by_little[0], 0)
    queue_mean = min(fit.backlog.packets[0] + growth, np.ceil(packets[-1]))

    line_losses = of_lines.loss(line_loads)
    carried = (line_loads * (1 - line_losses))[1] @ rates / rates.sum()
    lost = np.minimum(line_losses @ shares, 1)
    before = lost[0] if np.isnan(fit.loss) else fit.loss
    # Drops that the model does not explain, such as a policer's, go on at the same share.
    spared = (1 - before) / max(1 - lost[0], 1e-12)
    loss = max(1 - spared * (1 - lost[1]), before)

    extra = max(work[1] - work[0], 0)
    figures = figures_with(
        (1,),
        utilization=np.array([min(carried * min(spared, 1), 1.0)]),
        loss=np.array([loss]),
        delay_seconds=present.figures.delay_seconds + extra,
        overloaded=present.figures.overloaded | (loads[1] >= 1),
        delays=np.append(quantiles, mean)[None],
    )
    percentiles = np.append(queue_mean, whole_packets(packets[REPORTED]))
    predicted = Backlog(percentiles[None], FIRST_SHAPE + fits.models.shape, np.full(1, np.nan))
    return Local(figures, present.estimates + extra, predicted, np.zeros(1, dtype=bool)), packets


def _moved(present: Floats, modelled: Floats, most: float) -> Floats:
    """The present quantiles plus the growth between the two modelled rows, up to `most`."""
    grown = present + np.maximum(modelled[1] - modelled[0], 0)
    return np.asarray(np.maximum.accumulate(np.minimum(grown, most)))


def predict_classes(
    lines: Local,
    overloaded: Bools,
    queues: ByQueue,
    names: tuple[str, ...],
    add_bps: float,
    name: str | None,
) -> tuple[Local, Figures]:
    """One link and its classes with more traffic: in the class of this name, or in the present mix.

    `lines` is what `predict_lines` gave, and `overloaded` is the link's present state.
    """
    schedulers, now, chosen = queues.schedulers, queues.own, queues.schedulers.used
    if name in names:
        in_sparse = name == SPARSE and schedulers.sparse_class.max() >= 0
        chosen = queues.host if in_sparse else schedulers.queue_class == names.index(name)
    weights = chosen * (queues.offered + 1e-12) * schedulers.rate_bps
    added = np.minimum(add_bps * (weights / weights.sum()) / schedulers.rate_bps, _HIGHEST_LOAD)
    others = queues.packet_seconds, queues.unlisted, queues.line_packet_seconds
    before, sparse_before, _ = solve(schedulers, queues.offered, *others)
    after, sparse_after, _ = solve(schedulers, queues.offered + added, *others)

    # What a queue gets beside a full line is only rounding.
    carried = np.minimum(after.offered, after.available * (after.available > 1e-6))
    more = now.offered_per_second * ratio(added, queues.offered)
    own = replace(
        _with_more(now, before, after, schedulers.used),
        utilization=carried * schedulers.rate_bps / queues.rate_bps,
        packets_per_second=carried / after.packet_seconds,
        window_per_second=carried / after.packet_seconds,
        offered_per_second=now.offered_per_second
        + np.where(more > 0, more, added / after.packet_seconds),
        loss=_loss(now, before, after),
        overloaded=now.overloaded | after.saturated & (after.offered > 0),
    )
    # The spare rate is unknown where the model cannot tell how the line is divided.
    unknown = np.isnan(now.window_per_second + now.spare_bps) & schedulers.used
    own = with_rows(classes.unless_starved(own), unknown)
    sparse = _with_more(queues.sparse, sparse_before, sparse_after, queues.host)
    sparse = classes.unless_starved(replace(sparse, loss=np.where(own.loss == 0, 0, np.nan)))
    whole, of_classes = classes.mix(replace(queues, own=own, sparse=sparse), np.array([len(names)]))
    if not queues.covering.all():
        return lines, of_classes

    # Added packets that fare better than the present ones do not make the link's loss look lower.
    lost = np.where(now.offered_per_second > 0, now.offered_per_second * own.loss, 0).sum()
    loss = np.maximum(whole.loss, np.minimum(or_zero(ratio(lost, now.offered_per_second.sum())), 1))
    full = (np.minimum(after.offered, schedulers.ceiling).sum(axis=2) >= 1).any()
    local = classes.with_delays(
        lines, replace(whole, loss=loss, overloaded=overloaded | full), queues.covering
    )
    # The backlog is that of one queue only while the line sends whenever it has a packet.
    idles = whole.overloaded | schedulers.shaped.any()
    return replace(local, backlog=with_rows(local.backlog, idles)), of_classes


def _with_more(now: Figures, before: Waits, after: Waits, wanted: Bools) -> Figures:
    """The predicted delays of queues, and no other figures.

    Delay beyond the model's comes from bursts. It grows as 1 / ((1 - a) (1 - b)), where a is the
    load that is served before the queue and b includes its own. That holds for batches under
    priority, and for flows under processor sharing.
    """
    present, was, will_be, column = (
        now.delays,
        before.delays(wanted),
        after.delays(wanted),
        np.s_[..., None],
    )
    growth = ratio(before.available * before.spare, after.available * after.spare)[column]
    grown = (
        present
        + np.maximum(will_be - was, 0)
        + np.maximum(present - was, 0) * np.maximum(growth - 1, 0)
    )
    longest = np.maximum(present.max(axis=-1), after.packet_seconds + after.longest)[column]
    unsteady = (after.saturated | ~before.known)[column]
    delays = np.where(unsteady, np.maximum(present, will_be), np.minimum(grown, longest))
    # A standing backlog stays as long as it is, and drains at whatever rate is left for it.
    standing = (
        (before.saturated | now.overloaded)
        & (after.offered == before.offered)
        & (before.offered > 0)
    )
    delays[standing] = (present * np.maximum(before.available / after.available, 1)[column])[
        standing
    ]
    delays[..., QUANTILES] = np.maximum.accumulate(delays[..., QUANTILES], axis=-1)

    def one_more(waits: Waits, mean: Floats) -> Floats:
        """One more packet meets the model's wait, and that of bursts only in a busy queue."""
        modelled = np.fmin(waits.delays()[..., MEAN], mean)
        return modelled + (mean - modelled) * np.minimum(waits.offered / waits.available, 1)

    change = np.maximum(
        one_more(after, delays[..., MEAN]) - one_more(before, present[..., MEAN]), 0
    )
    delay = np.where(after.saturated, delays[..., MEAN], now.delay_seconds + change)
    return figures_with(wanted.shape, delay_seconds=delay, delays=delays)


def _loss(now: Figures, before: Waits, after: Waits) -> Floats:
    """The present loss plus the model's change. Drops that the model does not explain go on.

    Each queue is modelled as a line of its available rate, with bursts that explain its mean delay.
    """
    burst = np.fmax(ratio(now.delays[..., MEAN], before.delays()[..., MEAN]), 1)
    room, ones = before.longest * before.available / before.packet_seconds, np.ones_like(burst)
    model = Models(
        Queues(ones, ones, ones, ones, room), np.full(burst.shape, INDEPENDENT), burst, 0 * burst
    )
    was, will_be = (
        model.loss(np.minimum(each.offered / each.available, _HIGHEST_LOAD))
        for each in (before, after)
    )
    loss = fill_unknown(now.loss, np.where(will_be > was + 1e-9, was, np.nan))
    spared = (1 - loss) / np.maximum(1 - was, 1e-12)
    return np.where(
        after.offered > 0, np.maximum(np.round(1 - spared * (1 - will_be), 9), loss), now.loss
    )
