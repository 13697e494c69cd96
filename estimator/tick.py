"""The steps of a tick: from the stored samples to a view of each link, with its cost.

The comments number them. Steps 1 to 5 work on the arrays of one batch, in `_estimate_batch`, and
steps 6 to 8 on the views of all links, in `run`.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from estimator.arrays import Bools, Floats, Ints
from estimator.assembly import Fitted, assemble_views, fitted_figures
from estimator.costs import Costs, Prices
from estimator.costs.reading import readings_of
from estimator.delay.bundles import line_work
from estimator.delay.interval import Interval, summarise
from estimator.delay.occupancy import borrow_samples
from estimator.delay.overload import overloaded
from estimator.ingest.batch import Batch
from estimator.ingest.registry import Link
from estimator.peers import mark_unknown_peers
from estimator.refinement import Refinement
from estimator.settings import Settings
from estimator.traffic import Traffic, expected_packets
from estimator.traffic.changes import ChangeDetector
from estimator.view import BatchResults, LinkView


class _BatchMemory:
    """What a tick leaves for the next, of one batch."""

    def __init__(self, rows: int) -> None:
        self.interval: Interval | None = None
        # The latest fit of each link that has one, and its dispersion by row.
        self.fits: dict[Link, Fitted] = {}
        self.dispersion = np.ones(rows)
        self.changes = ChangeDetector(rows)


class Ticker:
    """Runs ticks, and holds what one tick leaves for the next."""

    def __init__(self, settings: Settings, refinements: Sequence[Refinement]) -> None:
        self._settings, self._refinements = settings, refinements
        self._traffic = Traffic(settings.traffic)
        self.costs = Costs(settings.cost)
        self._memories: dict[Batch, _BatchMemory] = {}

    def configure(self, settings: Settings) -> None:
        self._settings = settings
        self._traffic.configure(settings.traffic)
        for memory in self._memories.values():
            memory.fits.clear()
        self.costs.configure(settings.cost)

    def forget(self, slot: int) -> None:
        """Drop all that is kept for the link in this slot, which is gone."""
        self._traffic.forget(slot)
        self.costs.forget(slot)
        for refinement in self._refinements:
            refinement.forget(slot)

    def run(
        self,
        batches: Mapping[Batch, Mapping[int, Link]],
        nodes: Collection[str],
        learned: Sequence[LinkView],
        now: float,
        ts: float,
    ) -> tuple[list[LinkView], Prices]:
        """Work out the links of all batches. `learned` are those of other daemons."""
        self._traffic.start_tick()
        self._memories = {
            batch: self._memories.get(batch) or _BatchMemory(batch.rows) for batch in batches
        }
        many = sum(map(len, batches.values())) > self._settings.traffic.always_refit_links
        views: dict[int, LinkView] = {}
        for batch, links in batches.items():
            views |= self._estimate_batch(batch, links, now, ts, keep_fits=many)

        # 6. Correct the links that have several classes, or probes.
        by_slot = {link.slot: link for links in batches.values() for link in links.values()}
        for refinement in self._refinements:
            refinement.refine(views, by_slot, now, self._settings)

        # 7. Warn of peers whose names are nearly those of a node.
        mark_unknown_peers(views, {*nodes, *(view.estimate.node for view in learned)})

        # 8. Turn the delays into costs.
        readings = list(readings_of(views.values()))
        prices = self.costs.price(readings, [view.estimate for view in learned], now)
        priced = [
            views[slot].priced(p.cost_seconds, p.idle_cost_seconds) for slot, p in prices.items()
        ]
        return priced, prices

    def _estimate_batch(
        self, batch: Batch, links: Mapping[int, Link], now: float, ts: float, *, keep_fits: bool
    ) -> dict[int, LinkView]:
        settings, memory = self._settings, self._memories[batch]

        # 1. Unpack the new samples, check their readings, and move the window on.
        rows, times = np.array(list(links)), np.ones((3, batch.rows))
        times[:, rows] = np.transpose(
            [(each.heard, each.window_seconds, each.stale_after_seconds) for each in links.values()]
        )
        heard, window_seconds, stale_after = times
        new = batch.read(
            now, settings.interval_seconds, window_seconds, np.maximum(window_seconds, stale_after)
        )
        work = line_work(new.records, new.backlogs, new.packet_bytes)
        batch.keep(new, work, now - window_seconds, settings.limits.samples_per_window)
        history, facts = batch.history, batch.facts
        stale, down = now - heard > stale_after, ~facts.rate_bps.any(axis=1)
        # Nearly every figure rests on the rate.
        no_rate = facts.rate_missing | facts.rate_suspect
        live = rows[~(stale | down | no_rate)[rows]]
        live = live[history.counts(live) > 0]

        # 2. Measure the packet delays over the window, and fit a model of the traffic to it.
        usable = {links[row]: row for row in live.tolist()}
        memory.fits = {link: fit for link, fit in memory.fits.items() if link in usable}
        due = live
        if keep_fits:
            unfitted = np.array([usable[link] for link in usable.keys() - memory.fits.keys()], int)
            share = settings.interval_seconds / settings.window_seconds
            due = memory.changes.to_refit(batch, new, live, unfitted, share)
        self._fit(batch, links, due)
        dispersion = np.ones(batch.rows)
        dispersion[live] = memory.dispersion[live]

        # 3. Average the load, the loss and the delay of one more packet over the interval.
        def expected(of: Ints, load: Floats, loss: Floats, full: Bools, limit: Floats) -> Floats:
            return expected_packets(load, loss, full, dispersion[of, None], limit)

        interval = summarise(new, facts, expected, settings.interval_seconds)
        borrow_samples(interval, live, history, facts)
        fresh = interval.samples > 0
        if memory.interval is not None:
            interval = interval.following(memory.interval)
        memory.interval = interval

        # 4. Decide each link's status.
        over = overloaded(interval, live, history, facts) & ~no_rate
        statuses = np.select([down, stale, over], ["down", "stale", "overloaded"], "ok")

        # 5. Turn the arrays into one view for each link.
        results = BatchResults(history, facts, interval)
        return assemble_views(links, results, memory.fits, statuses, fresh, settings.estimate, ts)

    def _fit(self, batch: Batch, links: Mapping[int, Link], rows: Ints) -> None:
        memory, defaults = self._memories[batch], self._settings.traffic
        for group in batch.history.groups(rows):
            members = [links[row] for row in group.tolist()]
            targets = [m.static.p99_target_seconds or defaults.p99_target_seconds for m in members]
            fit = self._traffic.fit(
                batch.history.window(group, batch.facts),
                np.array([link.slot for link in members]),
                [link.static.model or defaults.model for link in members],
                np.array(targets),
            )
            memory.fits.update(zip(members, fitted_figures(fit), strict=True))
            memory.dispersion[group] = fit.dispersion
