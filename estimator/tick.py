"""The steps of a tick, which every link takes: from its stored samples to its view, with its cost.

For a few links, nearly all the time goes to numpy's cost per call. So ticks can be held after the
first step, and then take the others together.

A step that fails is tried again with halves of its links, until those that cause it are found. They
get the warning `estimate_failed`, and the others go on.
"""

import copy
import traceback
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np

from estimator import assembly, local, probes
from estimator.arrays import join_rows, take_rows, with_rows
from estimator.costs import Costs
from estimator.delay.dispatch import line_work
from estimator.estimate import LinkFailure
from estimator.ingest.batch import Batch, Timing
from estimator.ingest.registry import Link
from estimator.local import Closed
from estimator.settings import Settings
from estimator.shares.network import Shares
from estimator.snapshot import Snapshot
from estimator.view import LinkView

Batches = Mapping[Batch, Mapping[int, Link]]
Result = TypeVar("Result")

# The ticks that are held have at most this many rows in all, and this many samples of queues.
_MOST_HELD_ROWS, _MOST_HELD_SAMPLES = 4096, 200_000


class Tick(NamedTuple):
    """The time of a tick, this engine's nodes at that time, and the links of other daemons."""

    now: float
    ts: float
    nodes: Collection[str]
    learned: Sequence[LinkView]


class _Held(NamedTuple):
    """A tick after its first step."""

    tick: Tick
    batches: dict[Batch, Closed]
    probed: probes.Closed | None


class Ticker:
    """Runs ticks, and holds what one tick leaves for the next."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._shares = settings, Shares()
        self.probes, self.costs = probes.ProbeEstimator(), Costs(settings.cost)
        self._kept: dict[Batch, local.Kept] = {}
        # The slots of the links that failed in the last tick.
        self._failing: Collection[int] = ()
        self._probes_failed = False
        self._held: list[_Held] = []
        self._held_rows = self._held_samples = 0

    def configure(self, settings: Settings) -> None:
        self._settings = settings
        self.costs.configure(settings.cost)
        # Every link is then due for a new fit.
        for kept in self._kept.values():
            kept.turns.backlog_packets[:] = np.nan

    def forget(self, slot: int) -> None:
        """Drop all that is kept for the link in this slot, which is gone."""
        self.probes.forget(slot)
        self.costs.forget(slot)

    def run(self, batches: Batches, tick: Tick) -> Snapshot:
        """Work out the links of all batches. No tick may be held."""
        # Each batch is worked out once it is read, so that one at a time has its samples unpacked.
        in_all, closed, results = sum(map(len, batches.values())), {}, {}
        for batch, links in batches.items():
            part = self._close(batch, links, tick)
            closed[batch], results[batch] = self._work_out(batch, part, in_all)
        return self._finish([self._with_probes(tick, closed)], closed, results)[0]

    def can_hold(self, batches: Batches) -> bool:
        """Whether there is room for another tick, and no fit would rest on an earlier one."""
        traffic = self._settings.traffic
        few = min(local.MOST_COMPARED, traffic.model_choices_per_tick, traffic.always_refit_links)
        room = self._held_rows < _MOST_HELD_ROWS and self._held_samples < _MOST_HELD_SAMPLES
        return room and sum(map(len, batches.values())) <= few

    def hold(self, batches: Batches, tick: Tick) -> None:
        """Close the interval, and leave the other steps to `run_held`."""
        closed = {}
        for batch, links in batches.items():
            copies = {row: copy.copy(link) for row, link in links.items()}
            self._held_rows += batch.rows
            history = batch.stored.history
            self._held_samples += batch.layout.lines * int((history.ends - history.starts).sum())
            closed[batch] = self._close(batch, copies, tick)
        self._held.append(self._with_probes(tick._replace(nodes=tuple(tick.nodes)), closed))

    def run_held(self) -> list[Snapshot]:
        """Work out the ticks that are held."""
        held, self._held, self._held_rows, self._held_samples = self._held, [], 0, 0
        if not held:
            return []
        in_all = max(sum(len(part.links) for part in each.batches.values()) for each in held)
        closed, results = {}, {}
        for batch in dict.fromkeys(batch for each in held for batch in each.batches):
            part = local.as_one([each.batches[batch] for each in held if batch in each.batches])
            closed[batch], results[batch] = self._work_out(batch, part, in_all)
        return self._finish(held, closed, results)

    def _close(self, batch: Batch, links: Mapping[int, Link], tick: Tick) -> Closed:
        # 1. Unpack the new samples, check their readings, and move the window on.
        settings, now = self._settings, tick.now
        heard, windows, stale_after = times = np.full((3, batch.rows), np.inf)
        times[:, list(links)] = (
            [link.heard for link in links.values()],
            [link.window_seconds for link in links.values()],
            [link.stale_after_seconds for link in links.values()],
        )
        timing = Timing(now, settings.interval_seconds, windows, np.fmax(windows, stale_after))
        errors = {row: error for row, error in batch.errors.items() if row in links}
        most, batch.errors = settings.limits.samples_per_window, {}
        read = partial(batch.read, batch.pending.take(), timing, line_work, most)
        new, stored = _contained(read, links, errors)
        batch.keep(stored)
        arrays = stored.history, stored.lines.facts, now - heard > stale_after
        return Closed(links, errors, batch.rows, new, *arrays)

    def _with_probes(self, tick: Tick, closed: dict[Batch, Closed]) -> _Held:
        every = [link for part in closed.values() for link in part.links.values()]
        return _Held(tick, closed, self.probes.close(every, self._settings))

    def _work_out(self, batch: Batch, part: Closed, in_all: int) -> tuple[Closed, local.Results]:
        # 2. Work out the local delay of each link and class. No later step needs the new samples.
        work = partial(local.work_out, part, self._kept.get(batch), in_all, self._settings)
        results = _contained(work, part.links, part.errors)
        return part._replace(new=take_rows(part.new, np.arange(0))), results

    def _finish(
        self,
        held: Sequence[_Held],
        closed: dict[Batch, Closed],
        results: dict[Batch, local.Results],
    ) -> list[Snapshot]:
        self._kept = {b: take_rows(results[b].kept, np.s_[-b.rows :]) for b in held[-1].batches}

        # 3. Find what the probes meet past the local queues.
        findings, drafts = self._find(held, closed, results), {}

        # 4. Add that and the propagation delay.
        for batch, part in closed.items():
            add = partial(assembly.drafts, part, results[batch], findings[batch], self._settings)
            drafts[batch] = iter(_contained(add, part.links, part.errors))

        # 5. Price the links of each tick, and build their estimates.
        return [
            self._publish(tick, [d for b in parts for d in islice(drafts[b], len(parts[b].links))])
            for tick, parts, _ in held
        ]

    def _find(
        self,
        held: Sequence[_Held],
        closed: dict[Batch, Closed],
        results: dict[Batch, local.Results],
    ) -> dict[Batch, probes.Findings]:
        """A probe meets the far end's queue too, so the rows of all batches are taken as one."""
        edges = np.cumsum([0, *(len(part.stale) for part in closed.values())]).tolist()
        findings, firsts = assembly.no_findings(edges[-1]), dict(zip(closed, edges, strict=False))
        if any(each.probed for each in held):
            queues = join_rows(list(map(assembly.queues_for_probes, results.values())))
            rows, places, found = {batch: iter(closed[batch].links) for batch in closed}, [], []
            for _, parts, probed in held:
                own = [(b, row) for b in parts for row in islice(rows[b], len(parts[b].links))]
                index = np.array([firsts[batch] + row for batch, row in own])
                errors: dict[int, Exception] = {}
                if probed and (each := self._probe(probed, take_rows(queues, index), errors)):
                    found.append(each)
                    places.append(index[each.rows])
                for link, error in errors.items():
                    closed[own[link][0]].errors.setdefault(own[link][1], error)
            if found:
                findings = with_rows(findings, np.concatenate(places), join_rows(found))
        ends = zip(closed, edges[1:], strict=True)
        return {batch: take_rows(findings, np.s_[firsts[batch] : end]) for batch, end in ends}

    def _probe(
        self, probed: probes.Closed, queues: probes.Queues, errors: dict[int, Exception]
    ) -> probes.Findings | None:
        """This step changes what it keeps, so it cannot be tried again within a tick.

        A failure therefore takes one tick from all probed links. For as long as it lasts, a trial
        run with no history then finds the links at fault, and they are left out.
        """
        links, found = set(probed.link.tolist()), None

        def trial_run(left_out: list[int]) -> object:
            return probes.ProbeEstimator().find(probed.without(left_out), queues)

        try:
            if self._probes_failed:
                _contained(trial_run, links, errors)
            found = self.probes.find(probed.without(errors) if errors else probed, queues)
        except Exception as error:
            errors |= dict.fromkeys(links - errors.keys(), error)
        self._probes_failed = bool(errors)
        return found

    def _publish(self, tick: Tick, drafts: Sequence[assembly.Draft]) -> Snapshot:
        learned = [view.estimate for view in tick.learned]
        prices = self.costs.price([each.link for each in drafts], learned, tick.now)
        errors = self.costs.failures | {each.link.slot: each.error for each in drafts if each.error}
        failures = []
        for link in (each.link for each in drafts if each.link.slot in errors) if errors else ():
            text = "".join(traceback.format_exception(errors[link.slot]))
            failures.append(
                LinkFailure(link.node, link.link, None if link.slot in self._failing else text)
            )
        self._failing, nodes = set(errors), {*tick.nodes, *(each.node for each in learned)}
        make = partial(
            Snapshot,
            now=tick.now,
            ts=tick.ts,
            settings=self._settings,
            links=[*assembly.views(drafts, prices, tick.ts, nodes, errors), *tick.learned],
            nodes=tick.nodes,
            prices=prices,
        )
        try:
            return make(shares=self._shares, failures=failures)
        except Exception:
            # No one link is to blame. This tick has no shares, and the next starts them anew.
            self._shares = Shares()
            return make(failures=[*failures, LinkFailure("", "", traceback.format_exc())])


def _contained(
    work: Callable[[list[int]], Result], rows: Collection[int], errors: dict[int, Exception]
) -> Result:
    """What `work` gives when it leaves out the rows in `errors`. It adds those that fail."""
    while True:
        try:
            return work(list(errors))
        except Exception as error:
            if len(errors) == len(rows):
                raise
            errors |= _causes(work, {*rows}, [row for row in rows if row not in errors], error)


def _causes(
    work: Callable[[list[int]], object], rows: set[int], failing: list[int], error: Exception
) -> dict[int, Exception]:
    """The `failing` rows that fail by themselves, or all of them if they fail only together."""
    errors: dict[int, Exception] = {}
    middle = len(failing) // 2
    for half in (failing[:middle], failing[middle:]) if middle else ():
        try:
            work(list(rows.difference(half)))
        except Exception as again:
            errors |= _causes(work, rows, half, again)
    return errors or dict.fromkeys(failing, error)
