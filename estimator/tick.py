"""The steps of a tick: from the stored samples to a view of each link, with its cost.

The comments number them. Step 1 closes the interval of a batch, steps 2 to 5 work on its arrays,
and steps 6 to 8 on the views of all links.

For a few links, nearly all the time goes to numpy's cost per call. So ticks can be held after step
1, and then take steps 2 to 5 together, as if each tick's links had rows of their own. Those steps
work out each row by itself, so the figures are the same.
"""

import copy
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from msgspec import structs

from estimator.arrays import Bools, Floats, Ints, join_rows, take_rows
from estimator.assembly import UNFITTED, assemble_views, fitted_figures
from estimator.costs import Costs
from estimator.costs.reading import readings_of
from estimator.delay.bundles import line_work
from estimator.delay.interval import summarise, unknown_interval
from estimator.delay.occupancy import borrow_samples
from estimator.delay.overload import overloaded
from estimator.ingest.batch import Batch, NewSamples
from estimator.ingest.registry import Link
from estimator.ingest.window import Facts, History, side_by_side
from estimator.peers import mark_unknown_peers
from estimator.refinement import Refinement
from estimator.settings import Settings
from estimator.shares.network import Shares
from estimator.snapshot import Snapshot
from estimator.traffic import MOST_AT_ONCE, Traffic, expected_packets
from estimator.traffic.changes import ChangeDetector
from estimator.view import BatchResults, LinkView

Batches = Mapping[Batch, Mapping[int, Link]]

# The ticks that are held have at most this many rows in all, and this many samples of lines.
_MOST_HELD_ROWS, _MOST_HELD_SAMPLES = 4096, 200_000
# As objects, all estimates share these strings.
_STATUSES = np.array(["down", "stale", "overloaded", "ok"], dtype=object)


class Tick(NamedTuple):
    """The time of a tick, this engine's nodes at that time, and the links of other daemons."""

    now: float
    ts: float
    nodes: Collection[str]
    learned: Sequence[LinkView]


class _Closed(NamedTuple):
    """One batch at the end of an interval."""

    ts: float
    links: Mapping[int, Link]
    new: NewSamples
    history: History
    facts: Facts
    stale: Bools


class _Fits:
    """The latest fit of each row."""

    def __init__(self, rows: int) -> None:
        self.figures, self.dispersion = [UNFITTED] * rows, np.ones(rows)
        self.known = np.zeros(rows, dtype=bool)
        # The 99.9th percentile of the backlog.
        self.rare_backlog = np.full(rows, np.nan)

    def keep_only(self, rows: Ints) -> None:
        gone = self.known.copy()
        gone[rows] = False
        self.known[gone], self.dispersion[gone] = False, 1
        for row in gone.nonzero()[0].tolist():
            self.figures[row] = UNFITTED


class _BatchMemory:
    """What a tick leaves for the next, of one batch."""

    def __init__(self, batch: Batch) -> None:
        self.interval = unknown_interval(batch.rows, batch.width)
        self.fits, self.changes = _Fits(batch.rows), ChangeDetector()


class Ticker:
    """Runs ticks, and holds what one tick leaves for the next."""

    def __init__(self, settings: Settings, refinements: Sequence[Refinement]) -> None:
        self._settings, self._refinements = settings, refinements
        self._traffic = Traffic(settings.traffic)
        self.costs = Costs(settings.cost)
        self._shares = Shares()
        self._memories: dict[Batch, _BatchMemory] = {}
        self._held: list[tuple[Tick, dict[Batch, _Closed]]] = []
        self._held_rows = self._held_samples = 0

    def configure(self, settings: Settings) -> None:
        self._settings = settings
        self._traffic.configure(settings.traffic)
        for memory in self._memories.values():
            memory.changes.refit_all()
        self.costs.configure(settings.cost)

    def forget(self, slot: int) -> None:
        """Drop all that is kept for the link in this slot, which is gone."""
        self._traffic.forget(slot)
        self.costs.forget(slot)
        for refinement in self._refinements:
            refinement.forget(slot)

    def run(self, batches: Batches, tick: Tick) -> Snapshot:
        """Work out the links of all batches. No tick may be held."""
        self._traffic.start_tick()
        count = sum(map(len, batches.values()))
        views: dict[int, LinkView] = {}
        for batch, links in batches.items():
            views |= self._estimate(batch, [self._close(batch, links, tick)], count)[0]
        self._memories = {batch: self._memories[batch] for batch in batches}

        # 6. Correct the links that have several classes, or probes.
        if refinements := [each for each in self._refinements if each.has_work(self._settings)]:
            by_slot = {link.slot: link for links in batches.values() for link in links.values()}
            for refinement in refinements:
                refinement.refine(views, by_slot, tick.now, self._settings)
        return self._publish(views, tick)

    def can_hold(self, batches: Batches) -> bool:
        """Whether there is room for another tick, and no step needs this one's figures at once."""
        return (
            self._held_rows < _MOST_HELD_ROWS
            and self._held_samples < _MOST_HELD_SAMPLES
            and self._are_few(sum(map(len, batches.values())))
            and not any(each.has_work(self._settings) for each in self._refinements)
        )

    def hold(self, batches: Batches, tick: Tick) -> None:
        """Close the interval, and leave the other steps to `run_held`."""
        closed = {}
        for batch, links in batches.items():
            copies = {row: copy.copy(link) for row, link in links.items()}
            closed[batch] = self._close(batch, copies, tick)
            self._held_rows += batch.rows
            self._held_samples += batch.width * sum(map(len, batch.history.blocks))
        self._held.append((tick._replace(nodes=tuple(tick.nodes)), closed))

    def run_held(self) -> list[Snapshot]:
        """Work out the ticks that are held."""
        held, self._held, self._held_rows, self._held_samples = self._held, [], 0, 0
        views: list[dict[int, LinkView]] = [{} for _ in held]
        for batch in dict.fromkeys(batch for _, closed in held for batch in closed):
            places = [place for place, (_, closed) in enumerate(held) if batch in closed]
            found = self._estimate(batch, [held[place][1][batch] for place in places], 0)
            for place, of_batch in zip(places, found, strict=True):
                views[place] |= of_batch
        if held:
            self._memories = {batch: self._memories[batch] for batch in held[-1][1]}
        return [self._publish(each, tick) for each, (tick, _) in zip(views, held, strict=True)]

    def _are_few(self, links: int) -> bool:
        """Whether every link gets a new fit at each tick, and is compared with every shape."""
        traffic = self._settings.traffic
        return links <= min(
            MOST_AT_ONCE, traffic.model_choices_per_tick, traffic.always_refit_links
        )

    def _close(self, batch: Batch, links: Mapping[int, Link], tick: Tick) -> _Closed:
        # 1. Unpack the new samples, check their readings, and move the window on.
        settings, now, times = self._settings, tick.now, np.full((3, batch.rows), np.inf)
        times[:, list(links)] = (
            [link.heard for link in links.values()],
            [link.window_seconds for link in links.values()],
            [link.stale_after_seconds for link in links.values()],
        )
        heard, windows, stale_after = times
        new = batch.read(now, settings.interval_seconds, windows, np.maximum(windows, stale_after))
        work = line_work(new.records, new.backlogs, new.packet_bytes)
        batch.keep(new, work, now - windows, settings.limits.samples_per_window)
        return _Closed(tick.ts, links, new, batch.history, batch.facts, now - heard > stale_after)

    def _estimate(
        self, batch: Batch, ticks: Sequence[_Closed], network_links: int
    ) -> list[dict[int, LinkView]]:
        """The batch's views at each of these ticks, by slot. Only a few links may have several."""
        if batch not in self._memories:
            self._memories[batch] = _BatchMemory(batch)
        settings, memory = self._settings, self._memories[batch]
        _, links, new, history, facts, stale = closed = _as_one(ticks, batch.rows)
        rows, down = np.array(list(links)), ~facts.rate_bps.any(axis=1)
        # Nearly every figure rests on the rate.
        no_rate = facts.rate_missing | facts.rate_suspect
        live = rows[~(stale | down | no_rate)[rows]]
        live = live[history.counts(live) > 0]

        # 2. Measure the packet delays over the window, and fit a model of the traffic to it.
        if network_links > settings.traffic.always_refit_links:
            fits, share = memory.fits, settings.interval_seconds / settings.window_seconds
            fits.keep_only(live)
            due = memory.changes.to_refit(batch, new, live, ~fits.known, fits.rare_backlog, share)
        else:
            fits, memory.fits, due = _Fits(len(stale)), _Fits(batch.rows), live
        self._fit(closed, due, fits, batch.rows, few=self._are_few(network_links))

        # 3. Average the load, the loss and the delay of one more packet over the interval.
        def expected(of: Ints, load: Floats, loss: Floats, full: Bools, limit: Floats) -> Floats:
            return expected_packets(load, loss, full, fits.dispersion[of, None], limit)

        interval = summarise(new, facts, expected, settings.interval_seconds)
        borrow_samples(interval, live, history, facts)
        fresh, interval = interval.samples > 0, interval.following(memory.interval)
        memory.interval = take_rows(interval, np.s_[-batch.rows :])

        # 4. Decide each link's status.
        over = overloaded(interval, live, history, facts) & ~no_rate
        statuses = _STATUSES[np.select([down, stale, over], [0, 1, 2], 3)]

        # 5. Turn the arrays into one view for each link.
        stamps = [tick.ts for tick in ticks for _ in tick.links]
        results = BatchResults(history, facts, interval)
        views = iter(
            assemble_views(links, stamps, results, fits.figures, statuses, fresh, settings.estimate)
        )
        return [{link.slot: next(views) for link in tick.links.values()} for tick in ticks]

    def _fit(self, closed: _Closed, rows: Ints, fits: _Fits, per_tick: int, *, few: bool) -> None:
        defaults = self._settings.traffic
        for group, columns in closed.history.padded_groups(rows, per_tick):
            members = [closed.links[row] for row in group.tolist()]
            targets = [m.static.p99_target_seconds or defaults.p99_target_seconds for m in members]
            fit = self._traffic.fit(
                closed.history.window(group, closed.facts, columns=columns),
                None if few else np.array([link.slot for link in members]),
                [link.static.model or defaults.model for link in members],
                np.array(targets),
            )
            for row, figures in zip(group.tolist(), fitted_figures(fit), strict=True):
                fits.figures[row] = figures
            fits.dispersion[group], fits.known[group] = fit.dispersion, True
            fits.rare_backlog[group] = fit.queue_packets[:, -1]

    def _publish(self, views: dict[int, LinkView], tick: Tick) -> Snapshot:
        # 7. Warn of peers whose names are nearly those of a node.
        learned = [view.estimate for view in tick.learned]
        mark_unknown_peers(views, {*tick.nodes, *(each.node for each in learned)})

        # 8. Turn the delays into costs. No snapshot has these estimates yet, so they are filled in.
        prices = self.costs.price(readings_of(views.values()), learned, tick.now)
        for view, price in zip(views.values(), prices.values(), strict=True):
            structs.force_setattr(view.estimate, "cost_seconds", price.cost_seconds)
            structs.force_setattr(view.estimate, "idle_cost_seconds", price.idle_cost_seconds)
        return Snapshot(
            now=tick.now,
            ts=tick.ts,
            settings=self._settings,
            links=[*views.values(), *tick.learned],
            nodes=tick.nodes,
            prices=prices,
            shares=self._shares,
        )


def _as_one(ticks: Sequence[_Closed], rows: int) -> _Closed:
    """One batch at several ticks, with the rows of each tick after those of the tick before."""
    if len(ticks) == 1:
        return ticks[0]
    firsts = range(0, rows * len(ticks), rows)
    new = join_rows([tick.new for tick in ticks])
    shifts = np.repeat(firsts, [len(tick.new.packet_bytes) for tick in ticks])
    return _Closed(
        ticks[-1].ts,
        {
            first + row: link
            for first, tick in zip(firsts, ticks, strict=True)
            for row, link in tick.links.items()
        },
        replace(new, records=replace(new.records, row=new.records.row + shifts)),
        side_by_side([tick.history for tick in ticks]),
        join_rows([tick.facts for tick in ticks]),
        np.concatenate([tick.stale for tick in ticks]),
    )
