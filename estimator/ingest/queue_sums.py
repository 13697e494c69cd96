"""A backlog or counter that a line leaves out is the sum of its queues', if they all give it."""

from collections import defaultdict
from collections.abc import Sequence

from msgspec import structs

from estimator.ingest.records import COUNTERS
from estimator.report import LineState
from estimator.report.counter_sums import CounterSum

_BACKLOGS = "queue_packets", "queue_bytes", "mean_queue_packets", "mean_queue_bytes"


class QueueSums:
    """The sums of one link's lines."""

    def __init__(self) -> None:
        # By the line's name and the counter's.
        self._counters: dict[str, defaultdict[str, CounterSum[str]]] = {}

    def complete(self, lines: Sequence[LineState], *, in_order: bool) -> list[LineState]:
        """A late sample gets no counters, since they would look like a reset."""
        if in_order:
            self._counters = {
                line.line: self._counters.get(line.line) or defaultdict(CounterSum)
                for line in lines
            }
        names = (*_BACKLOGS, *COUNTERS) if in_order else _BACKLOGS
        return [self._with_sums(line, names) if line.queues else line for line in lines]

    def _with_sums(self, line: LineState, names: Sequence[str]) -> LineState:
        sums = {}
        for name in names:
            if getattr(line, name) is not None:
                continue
            parts = {queue.queue: getattr(queue, name) for queue in line.queues or ()}
            if None in parts.values():
                continue
            if name in COUNTERS:
                sums[name] = self._counters[line.line][name].advance(parts)
            else:
                sums[name] = sum(parts.values())
        return structs.replace(line, **sums) if sums else line
