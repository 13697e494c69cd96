"""What telemetry has said about one line, and its entry in a report.

A line has leaves, whose readings count for one sample only, and facts, such as its rate, which
hold until they change. The line's backlog, counters and limits are the sums over its queues.
"""

import math
from collections import defaultdict
from collections.abc import Mapping

from daemon.sources.telemetry.leaves import Leaf, TimedValue
from daemon.sources.telemetry.values import State
from estimator import COUNTERS, CounterSum

LINE_FACTS = ("rate_bps", "up", "overhead_bytes")
FACTS = (*LINE_FACTS, "limit_packets", "limit_bytes", "priority", "share", "ceiling_bps")

# These describe a queue, and have no sum for the line.
_QUEUE_ONLY = ("priority", "share", "ceiling_bps", "mean_delay_seconds")
# A device may cache its counters, so a line counts as sending for some time after they last rose:
# this many times the gap between the last two rises, but no longer than the slowest cache needs.
_SENDING_GAPS = 3
_LONGEST_CACHE_SECONDS = 90.0

Fields = dict[str, object]


class DeviceLine:
    __slots__ = ("_gap", "_rose", "_sending", "_sums", "facts", "leaves")

    def __init__(self) -> None:
        # By the mapping's leaf and the queue.
        self.leaves: dict[tuple[str, str], Leaf] = {}
        # By the field and the queue.
        self.facts: dict[tuple[str, str], TimedValue] = {}
        # By the field and the queue, or None for the sum over all queues.
        self._sums: defaultdict[tuple[str, str | None], CounterSum[Leaf]] = defaultdict(CounterSum)
        # The total of the transmit counters with the ts at which it changed, and the gap before.
        self._rose: TimedValue | None = None
        self._gap = -math.inf
        self._sending = False

    @property
    def state(self) -> float:
        return self.facts["up", ""].value if ("up", "") in self.facts else State.UP

    def entry(
        self, ts: float, readings: Mapping[Leaf, TimedValue], *, counters: bool, most_queues: int
    ) -> Fields | None:
        """The line's fields in one sample, or None if it is up and the sample says nothing of it.

        Call it once for each sample, in order. Without `counters`, those fields are left out.
        """
        if counters:
            self._follow_sending(ts, readings)
        if self.state == State.DOWN or (self.state == State.DORMANT and not self._sending):
            return {"up": False}
        groups: dict[tuple[str, str | None], list[Leaf]] = {}
        names = sorted({leaf.queue for leaf in self.leaves.values()} - {""})
        # A line with more queues than the engine takes is still known by its sums.
        queues: dict[str | None, Fields] = {
            name: {"queue": name} for name in names if len(names) <= most_queues
        }
        for leaf in self.leaves.values():
            if leaf.field not in _QUEUE_ONLY:
                groups.setdefault((leaf.field, None), []).append(leaf)
            if leaf.queue in queues:
                groups.setdefault((leaf.field, leaf.queue), []).append(leaf)
        own: Fields = {}
        for (field, queue), leaves in groups.items():
            values = {leaf: readings[leaf].value for leaf in leaves if leaf in readings}
            if len(values) < len(leaves) or (field in COUNTERS and not counters):
                continue
            fields = own if queue is None else queues[queue]
            is_counter = field in COUNTERS
            fields[field] = (
                self._sums[field, queue].advance(values) if is_counter else sum(values.values())
            )
        if not own:
            return None
        return {**own, **self._add_facts(queues), "queues": list(queues.values()) or None}

    def drop_gone_leaves(self, now: float) -> None:
        """Where a whole field has come only once, it may just be polled more slowly."""
        gone = {key: leaf for key, leaf in self.leaves.items() if leaf.is_gone(now)}
        live_fields = {leaf.field for key, leaf in self.leaves.items() if key not in gone}
        for key, leaf in gone.items():
            if leaf.period == math.inf and live_fields and leaf.field not in live_fields:
                leaf.assume_slow()
            else:
                del self.leaves[key]
                self._sums.pop((leaf.field, leaf.queue), None)

    def _add_facts(self, queues: Mapping[str | None, Fields]) -> dict[str, float]:
        """Put each queue's facts into its fields, and give those of the line."""
        own: dict[str, float] = {}
        for (field, queue), (_, value) in self.facts.items():
            if field == "up" or (field.endswith("_bps") and not value):
                continue
            if field not in _QUEUE_ONLY:
                own[field] = own.get(field, 0) + value
            if queue in queues:
                queues[queue][field] = value
        return own

    def _follow_sending(self, ts: float, readings: Mapping[Leaf, TimedValue]) -> None:
        sent = [leaf for leaf in self.leaves.values() if leaf.field in ("tx_bytes", "tx_packets")]
        if not sent or any(leaf not in readings for leaf in sent):
            self._sending = self._sending and bool(sent)
            return
        total = sum(readings[leaf].value for leaf in sent)
        if self._rose is None or total != self._rose.value:
            rose = self._rose is not None and total > self._rose.value
            self._gap = abs(ts - self._rose.ts) if self._rose and rose else -math.inf
            self._rose = TimedValue(ts, total)
        hold = min(_SENDING_GAPS * self._gap, _LONGEST_CACHE_SECONDS)
        self._sending = ts - self._rose.ts <= hold
