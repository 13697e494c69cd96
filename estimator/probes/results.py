"""Keeps probe results until the tick, and then takes the two ends' own queues out of them.

A probe may say how long it waited in each end's queue, and that is then taken out exactly. If it
does not, the figures of the sampled queue have to explain that part of its delay and loss.
"""

import itertools
import math
import struct
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from estimator.arrays import Bools, Floats, Ints, fill_unknown, or_zero
from estimator.ingest.registry import Link
from estimator.probes.rows import Groups
from estimator.report import LinkState
from estimator.settings import Settings

_RESULT = struct.Struct("6d")
_DIRECTIONS = {None: 0.0, "forward": 1.0, "back": -1.0}
# A link keeps this many results in one interval, and this many targets, old ones included.
_MOST_RESULTS, _MOST_TARGETS = 20_000, 32


@dataclass(frozen=True)
class Queues:
    """The local queue of every link over one interval. What is unknown is NaN."""

    # The delay of one more packet, and the same in the slowest class, where the probes may be.
    wait_seconds: Floats
    worst_wait_seconds: Floats
    loss: Floats
    # Whether it is so busy that it may not have been empty for any probe.
    saturated: Bools
    # The time that the idle link takes to send a packet, which is 0 or NaN without a rate.
    packet_seconds: Floats
    packets_per_second: Floats


class _Target(Struct, gc=False):
    """One target of one link. Its times are on the time line of the link's node."""

    results: bytearray
    number: int
    # The time of its newest report at the last tick, and now.
    closed: float = math.nan
    reported: float = -math.inf
    silent_seconds: float = 0.0
    unsent: bool = False
    unresolved: bool = False


class Closed(NamedTuple):
    """One interval's results. Each target is a row, and the targets of a link are together."""

    # A number that the target keeps from tick to tick, and its link's index.
    targets: list[int]
    link: Ints
    # The time that its reports cover. The ages of its results count back from the newest report.
    elapsed: Floats
    silent_seconds: Floats
    unsent: Bools
    unresolved: Bools
    stale_after_seconds: Floats
    window_seconds: Floats
    # Links with the same two ends share a number. It is given for every link, and for the links
    # that lead back from each row's far end, where -1 means that none is known.
    ends: Ints
    ends_back: Ints
    groups: Groups
    results: Floats

    def without(self, links: Collection[int]) -> "Closed":
        """The same, less the targets of the links with these indexes."""
        kept = ~np.isin(self.link, list(links))
        of_kept = kept[self.groups.row]
        arrays = (name for name, value in self._asdict().items() if isinstance(value, np.ndarray))
        return self._replace(
            targets=list(itertools.compress(self.targets, kept)),
            groups=Groups((kept.cumsum() - 1)[self.groups.row[of_kept]], int(kept.sum())),
            results=self.results[:, of_kept],
            **{n: getattr(self, n)[kept] for n in arrays if n not in ("ends", "results")},
        )


class Store:
    """The results since the last tick, by the link's slot and the target's name."""

    def __init__(self) -> None:
        self._links: dict[int, dict[str | None, _Target]] = {}
        self._numbers = itertools.count()

    def observe(self, link: Link, state: LinkState, time: float, when: float) -> None:
        if (probes := state.probes) is None:
            return
        if (targets := self._links.get(link.slot)) is None:
            targets = self._links[link.slot] = {}
        pack, nan = _RESULT.pack, math.nan
        for each in (probes, *probes.others):
            if (target := targets.get(each.target)) is None:
                if len(targets) == _MOST_TARGETS:
                    del targets[min(targets, key=lambda name: targets[name].reported)]
                target = targets[each.target] = _Target(bytearray(), next(self._numbers))
            if time > target.reported:
                target.reported, target.silent_seconds = time, each.silent_seconds
                target.unsent, target.unresolved = each.unsent, each.unresolved
            results = target.results
            for probe in each.results:
                results += pack(
                    time - probe.age_seconds,
                    nan if probe.round_trip_seconds is None else probe.round_trip_seconds,
                    nan if probe.forward_seconds is None else probe.forward_seconds,
                    nan if probe.local_queue_seconds is None else probe.local_queue_seconds,
                    nan if probe.remote_queue_seconds is None else probe.remote_queue_seconds,
                    _DIRECTIONS[probe.lost],
                )
            if len(results) > (most := _MOST_RESULTS // len(targets) * _RESULT.size):
                del results[:-most]

    def forget(self, slot: int) -> None:
        self._links.pop(slot, None)

    def close(self, links: Sequence[Link], settings: Settings) -> Closed | None:
        """End the interval for all of the engine's links. The result is None if none is probed."""
        if not self._links:
            return None
        numbers: dict[tuple[str | None, str | None], int] = {}
        ends = [numbers.setdefault((link.node, link.peer), len(numbers)) for link in links]
        facts: list[tuple[float, ...]] = []
        results = bytearray()
        for index, link in enumerate(links):
            for each in self._current_targets(link) if link.slot in self._links else ():
                facts.append((
                    each.number, index, numbers.get((link.peer, link.node), -1),
                    len(each.results) // _RESULT.size, each.reported, each.reported - each.closed,
                    each.silent_seconds, each.unsent, each.unresolved,
                    link.stale_after_seconds, link.window_seconds,
                ))  # fmt: skip
                results += each.results
                each.results.clear()
                each.closed = each.reported
        if not facts:
            return None
        columns = np.array(facts, float).T
        targets, link_index, ends_back, count = columns[:4].astype(int)
        reported, elapsed, silent, unsent, unresolved, stale_after, window = columns[4:]
        row, table = np.arange(len(facts)).repeat(count), np.frombuffer(results).reshape(-1, 6)
        if ((table[1:, 0] < table[:-1, 0]) & (row[1:] == row[:-1])).any():
            table = table[np.lexsort((table[:, 0], row))]
        table = table.T.copy()
        table[0] = reported[row] - table[0]
        return Closed(
            targets.tolist(), link_index, fill_unknown(elapsed, settings.interval_seconds), silent,
            unsent > 0, unresolved > 0, stale_after, window, np.array(ends), ends_back,
            Groups(row, len(facts)), table,
        )  # fmt: skip

    def _current_targets(self, link: Link) -> list[_Target]:
        """Those of the link's newest report with probes, unless its reports no longer have any."""
        targets = self._links[link.slot]
        newest = max([each.reported for each in targets.values()])
        if link.newest - newest > link.stale_after_seconds:
            del self._links[link.slot]
            return []
        for name in [name for name, each in targets.items() if each.reported < newest]:
            del targets[name]
        return list(targets.values())


class Answers(NamedTuple):
    """The answered probes, oldest first in each row. The waits that they measured are taken out."""

    groups: Groups
    age: Floats
    round_trip: Floats
    # It includes the offset between the two clocks, and is NaN if the far end gave no time.
    forward: Floats
    local_wait: Floats
    # What the queues that a probe did not measure may have added to it, on average and at worst.
    explained: Floats
    worst_explained: Floats
    # For each row, whether its round trips can show the floor, which a full queue would hide.
    show_floor: Bools


class Recent(NamedTuple):
    """A sample of each row's last few seconds of `Answers`, newest first, and NaN after those."""

    age: Floats
    round_trip: Floats
    forward: Floats
    worst_explained: Floats


class Fates(NamedTuple):
    """The probes that count towards this direction's hidden loss, oldest first in each row."""

    groups: Groups
    age: Floats
    lost: Bools
    direction_unknown: Bools


def end_queues(closed: Closed, queues: Queues) -> Floats:
    """The mean wait, worst wait, loss and saturation of each row's two queues, this end's first.

    The far end's queue is the worst of its links to this node, since answers may take any of them.
    """
    figures = queues.wait_seconds, queues.worst_wait_seconds, queues.loss, queues.saturated
    table = np.array(figures, float).T
    # A probe is small, and its own transmission is a part of the floor.
    table[:, :2] -= or_zero(queues.packet_seconds)[:, None]
    table = np.fmax(table, 0)
    by_ends = np.zeros((len(table) + 1, 4))
    np.maximum.at(by_ends, closed.ends, table)
    return np.array([table[closed.link], by_ends[closed.ends_back]]).transpose(1, 0, 2)


def read_results(closed: Closed, queues: Floats) -> tuple[Answers, Fates]:
    """`queues` is as `end_queues` gives it."""
    groups, (age, round_trip, forward, *_, direction) = closed.groups, closed.results
    waits, answered = closed.results[3:5], ~np.isnan(round_trip)
    unmeasured = np.isnan(waits)
    waits = np.where(unmeasured, 0, waits)
    wait, worst, drops, saturated = queues.T.take(groups.row, axis=2)

    # With a one-way time, the far end's queue is in the other direction and explains nothing.
    mixed = np.array([unmeasured[0], unmeasured[1] & np.isnan(forward)])
    columns = (
        age,
        np.maximum(round_trip - waits[0] - waits[1], 0),
        forward - waits[0],
        waits[0],
        (mixed * wait).sum(axis=0),
        (mixed * worst).sum(axis=0),
    )
    answers = groups.where(answered)
    clear = np.bincount(groups.row, answered > (unmeasured * saturated).any(axis=0), len(queues))
    table = np.array(columns).compress(answered, axis=1)

    # A full queue does not drop probes and traffic alike, so its share cannot be subtracted.
    # Instead, a loss is left out if a queue that is dropping packets may have caused it.
    lost = ~answered & (direction >= 0)
    unknown = lost & (direction == 0)
    counts = ~(lost & unmeasured[0] & (drops[0] > 0) | unknown & (drops[1] > 0))
    return (
        Answers._make([answers, *table, 4 * clear >= answers.count]),
        Fates(groups.where(counts), age[counts], lost[counts], unknown[counts]),
    )
