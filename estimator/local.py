"""From the samples of a batch to the local delay of each link and class.

Nothing here changes what it is given, so work that fails can be tried again without some rows. Each
row is worked out by itself. So several ticks can be taken together, as if each tick's links had
rows of their own, and the figures are the same.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, get_args

import numpy as np

from estimator import classes, traffic
from estimator.arrays import (
    Bools,
    Floats,
    Ints,
    fill_unknown,
    join_rows,
    ratio,
    take_rows,
    with_rows,
)
from estimator.delay import interval as intervals
from estimator.delay.interval import Interval, OneMorePacket
from estimator.delay.queues import read_queues
from estimator.delay.scheduler import read_schedulers
from estimator.figures import Figures, Local, figures_with
from estimator.ingest.batch import NewSamples
from estimator.ingest.registry import Link
from estimator.ingest.window import Facts, History, side_by_side
from estimator.settings import EstimateName, Settings

# In a network of more links, at most this many in one window are compared with all shapes.
MOST_COMPARED = 32
# However large the network is, a link is fitted this often in each window.
_FITS_PER_WINDOW = 2
# A link does not wait for its turn if its load is this far from that of its fit. Nor does it if the
# window's mean backlog has moved by this share, and by about its standard error.
_LOAD_STEP, _BACKLOG_STEP = 0.1, 0.1


class Closed(NamedTuple):
    """One batch at the end of an interval, or of several, each with `per_tick` rows."""

    links: Mapping[int, Link]
    # The rows that have failed so far.
    errors: dict[int, Exception]
    per_tick: int
    new: NewSamples
    history: History
    facts: Facts
    stale: Bools


@dataclass(frozen=True)
class Turns:
    """The ticks since each link was fitted, and since it was compared with all shapes, or NaN."""

    fit_age: Floats
    choice_age: Floats
    # The window's mean backlog when it was fitted.
    backlog_packets: Floats


@dataclass(frozen=True)
class Kept:
    """What a tick leaves for the next, with a row for each link of a batch."""

    interval: Interval
    one_more: OneMorePacket
    fit: traffic.Fit
    turns: Turns


class Classes(NamedTuple):
    """The names of each row's classes, and for all classes in that order their rows and figures."""

    names: Mapping[int, tuple[str, ...]] = {}
    rows: Ints = np.empty(0, dtype=int)
    figures: Figures = figures_with((0,))
    # The queues of the links whose classes have figures, and the rows of those links.
    queues: classes.ByQueue | None = None
    queue_rows: Ints = rows


class Results(NamedTuple):
    """The local figures of a batch. They never change, and snapshots refer to them."""

    history: History
    facts: Facts
    kept: Kept
    # Whether each row has reported since the last tick.
    fresh: Bools
    local: Local
    classes: Classes


def as_one(ticks: Sequence[Closed]) -> Closed:
    """One batch at several ticks, with the rows of each tick after those of the tick before."""
    if len(ticks) == 1:
        return ticks[0]
    placed = [(number * tick.per_tick, tick) for number, tick in enumerate(ticks)]
    new = join_rows([tick.new for tick in ticks])
    new.records.row[:] = np.concatenate([first + tick.new.records.row for first, tick in placed])
    return Closed(
        {first + row: link for first, tick in placed for row, link in tick.links.items()},
        {first + row: error for first, tick in placed for row, error in tick.errors.items()},
        ticks[0].per_tick,
        new,
        side_by_side([tick.history for tick in ticks]),
        join_rows([tick.facts for tick in ticks]),
        np.concatenate([tick.stale for tick in ticks]),
    )


def reporting(closed: Closed, failed: Sequence[int]) -> Bools:
    """The rows of the links that have not failed, are not stale, and have a line up."""
    known = np.zeros_like(closed.stale)
    known[list(closed.links)], known[list(failed)] = True, False
    return np.asarray(known & ~closed.stale & closed.facts.rate_bps.any(axis=1))


def work_out(
    closed: Closed, last: Kept | None, links_in_all: int, settings: Settings, failed: Sequence[int]
) -> Results:
    """The rows that have `failed` are left out."""
    _, _, per_tick, new, history, facts, stale = closed
    new = take_rows(new, ~np.isin(new.records.row, failed)) if failed else new
    shown, seconds = reporting(closed, failed), settings.interval_seconds
    live = np.flatnonzero(shown & facts.rated)
    live = live[history.counts(live) > 0]

    # 1. Measure the load, the loss and overload. A link that has not reported keeps its last.
    interval = intervals.measure(new, live, history, facts, seconds)
    fresh = interval.samples > 0
    interval, earlier = intervals.or_last(
        interval, last.interval if last else None, fresh, per_tick
    )
    interval.earlier_loss[fresh] = earlier.loss[fresh]
    overloaded = intervals.overloaded(interval, live, history, facts)

    # 2. Measure the delays that packets met over the window, and fit a model of the traffic.
    fit, turns = _fit(closed, live, interval, last, links_in_all, settings)

    # 3. Average the delay of one more packet. The model stands in for a backlog that is not given.
    one_more = intervals.one_more_packet(new, interval, facts, fit.expected_packets, seconds)
    one_more, _ = intervals.or_last(one_more, last.one_more if last else None, fresh, per_tick)
    known = np.where(shown & facts.rated, 0, np.nan)
    estimates = one_more.estimates + known[:, None]
    figures = figures_with(
        stale.shape,
        utilization=interval.utilization + known,
        loss=np.where(shown, interval.loss, np.nan),
        delay_seconds=estimates[:, get_args(EstimateName).index(settings.estimate)],
        overloaded=overloaded & shown & facts.rated,
        delays=fit.delays,
        measured=fit.measured,
    )
    local, of_classes = Local(figures, estimates, fit.backlog, np.zeros_like(stale)), Classes()

    # 4. Where lines list their queues, measure and model each, and mix them into classes.
    if facts.queue_packet_bytes.size and (rows := sorted(closed.links.keys() - failed)):
        local, of_classes = _with_classes(local, closed, np.array(rows), live, interval, settings)
    return Results(history, facts, Kept(interval, one_more, fit, turns), fresh, local, of_classes)


def _fit(
    closed: Closed, live: Ints, now: Interval, last: Kept | None, in_all: int, settings: Settings
) -> tuple[traffic.Fit, Turns]:
    """The fit of each row, which in a large network may be that of an earlier tick.

    A tick has a budget of fits, and one of comparisons with all shapes. Each batch gets its share
    of them, and spends it on the links that have waited longest.
    """
    config, passed = settings.traffic, settings.interval_seconds / settings.window_seconds
    if last is not None and len(now.loss) == closed.per_tick:
        gone = np.isin(np.arange(closed.per_tick), live, invert=True)
        fit, turns = with_rows(last.fit, gone), with_rows(last.turns, gone)
        turns = Turns(turns.fit_age + 1, turns.choice_age + 1, turns.backlog_packets)
    else:
        fit, turns = traffic.unfitted(len(now.loss)), Turns(*np.full((3, len(now.loss)), np.nan))
    share, due = min(max(config.always_refit_links / in_all, _FITS_PER_WINDOW * passed), 1), live
    if share < 1:
        backlog, before = closed.history.mean_backlog(), turns.backlog_packets
        error = ratio(
            fit.backlog.packets[:, 2], 2 * np.sqrt(closed.history.counts(np.arange(len(before))))
        )
        urgent = ~(np.abs(backlog - before) <= np.fmax(_BACKLOG_STEP * before, error))
        urgent |= np.abs(now.throughput_bps - fit.offered_bps) > _LOAD_STEP * fit.rate_bps
        urgent |= fit.rate_bps != closed.facts.rate_bps.sum(axis=1)
        due = live[urgent[live] | _oldest(turns.fit_age[live], share * len(live))]
        before[due] = backlog[due]

    groups, fits = [], []
    for rows, columns in closed.history.padded_groups(due, closed.per_tick):
        choices = len(rows) * config.model_choices_per_tick / (share * in_all)
        most = MOST_COMPARED if in_all > MOST_COMPARED else len(rows)
        compared = _oldest(turns.choice_age[rows], min(choices, most))
        pinned = np.array([closed.links[row].static.model or config.model for row in rows.tolist()])
        window = closed.history.window(rows, closed.facts, columns=columns)
        fits.append(traffic.fit_window(window, pinned, fit.best_shape[rows], compared))
        groups.append(rows)
        turns.fit_age[rows] = turns.choice_age[rows[compared]] = 0
    return with_rows(fit, np.concatenate(groups), join_rows(fits)) if fits else fit, turns


def _oldest(ages: Floats, count: float) -> Bools:
    """Which have the `count` highest ages, rounded up. An unknown age is the highest."""
    return np.argsort(np.argsort(-fill_unknown(ages, np.inf), kind="stable")) < count


def _with_classes(
    local: Local, closed: Closed, rows: Ints, live: Ints, interval: Interval, settings: Settings
) -> tuple[Local, Classes]:
    """A link that is not `live` keeps the names of its classes, so that queries remain valid."""
    history, facts, links = closed.history, closed.facts, [closed.links[r] for r in rows.tolist()]
    schedulers, names = read_schedulers(links, facts.rate_bps[rows], settings)
    class_rows = rows.repeat(list(map(len, names)))
    by_row, counts = dict(zip(rows.tolist(), names, strict=True)), np.bincount(class_rows)
    named = Classes(by_row, class_rows, figures_with(class_rows.shape))
    groups, parts, known = [], [], live[np.isin(live, class_rows)]
    for group, columns in history.padded_groups(known, closed.per_tick, schedulers.used[0].size):
        window, samples = history.with_queues(group, facts, columns)
        own, lines = (
            take_rows(schedulers, rows.searchsorted(group)),
            take_rows(local.figures, group),
        )
        readings = read_queues(window, samples, own, interval.samples[group])
        parts.append(
            classes.by_queue(readings, window.facts, lines, interval.controller_packets[group])
        )
        groups.append(group)
    if not groups:
        return local, named
    queues = take_rows(join_rows(parts), np.argsort(np.concatenate(groups)))
    whole, of_classes = classes.mix(queues, counts[known])
    mixed = classes.with_queues(take_rows(local, known), queues, whole, facts.has_counters[known])
    figures = with_rows(named.figures, np.isin(class_rows, known), of_classes)
    return with_rows(local, known, mixed), Classes(by_row, class_rows, figures, queues, known)
