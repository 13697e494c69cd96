"""The steps of a tick, in order: from the stored samples to a view of each link, with its cost."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from estimator.arrays import Floats, Ints
from estimator.assembly import assemble_views, mark_unknown_peers
from estimator.costs import Costs, Prices
from estimator.costs.reading import readings_of
from estimator.delay.bundles import line_work
from estimator.delay.interval import Interval, summarise
from estimator.delay.overload import overloaded, overloaded_by_counters
from estimator.ingest.batch import ROWS, Batch
from estimator.ingest.registry import Link
from estimator.refinement import Refinement
from estimator.settings import Settings
from estimator.traffic import Traffic, expected_packets
from estimator.view import BatchResults, LinkView


class Ticker:
    """Runs ticks, and holds what one tick leaves for the next."""

    def __init__(self, settings: Settings, refinements: Sequence[Refinement]) -> None:
        self._settings, self._refinements = settings, refinements
        self._traffic = Traffic(settings.traffic)
        self.costs = Costs(settings.cost)
        self._intervals: dict[Batch, Interval] = {}

    def configure(self, settings: Settings) -> None:
        self._settings = settings
        self._traffic.configure(settings.traffic)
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
        self._intervals = {b: each for b, each in self._intervals.items() if b in batches}
        views: dict[int, LinkView] = {}
        for batch, links in batches.items():
            views |= self._estimate_batch(batch, links, now, ts)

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
        self, batch: Batch, links: Mapping[int, Link], now: float, ts: float
    ) -> dict[int, LinkView]:
        settings, defaults = self._settings, self._settings.traffic

        # 1. Unpack the new samples, check their readings, and move the window on.
        rows, times = np.array(list(links)), np.ones((3, ROWS))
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
        windows = [(group, history.window(group, facts)) for group in history.groups(live)]

        # 2. Measure the packet delays over the window, and fit a model of the traffic to it.
        fits, dispersion = [], np.ones(ROWS)
        for group, window in windows:
            members = [links[row] for row in group.tolist()]
            targets = [m.static.p99_target_seconds or defaults.p99_target_seconds for m in members]
            fit = self._traffic.fit(
                window,
                np.array([link.slot for link in members]),
                [link.static.model or defaults.model for link in members],
                np.array(targets),
            )
            fits.append((group, fit))
            dispersion[group] = fit.dispersion

        # 3. Average the load, the loss and the delay of one more packet over the interval.
        def expected(of_rows: Ints, loads: Floats, limits: Floats) -> Floats:
            return expected_packets(loads, dispersion[of_rows, None], limits)

        interval = summarise(new, facts, expected, settings.interval_seconds)
        fresh = interval.samples > 0
        if batch in self._intervals:
            interval = interval.following(self._intervals[batch])
        self._intervals[batch] = interval

        # 4. Decide each link's status.
        over = overloaded_by_counters(interval, facts) & ~no_rate
        for group, window in windows:
            over[group] = overloaded(interval, group, window, over[group])
        statuses = np.select([down, stale, over], ["down", "stale", "overloaded"], "ok")

        # 5. Turn the arrays into one view for each link.
        results = BatchResults(history, facts, interval)
        return assemble_views(links, results, fits, statuses, fresh, settings.estimate, ts)
