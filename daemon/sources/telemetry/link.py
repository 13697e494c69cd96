"""Groups the readings of one link into samples by their timestamps, and reports each sample.

Readings may come one at a time, late and in any order. A sample is closed as soon as it has every
leaf that is due, or when it has waited for long enough.
"""

import bisect
import math
import statistics
from collections.abc import Iterator
from dataclasses import dataclass, field

from daemon.config.telemetry import DEFAULT_SPREAD_SECONDS, DEFAULT_WAIT_SECONDS, TelemetrySettings
from daemon.sources.telemetry.leaves import LONGEST_PERIOD_SECONDS, Leaf, TimedValue
from daemon.sources.telemetry.line import DeviceLine, Fields
from daemon.sources.telemetry.values import State
from estimator import COUNTERS, Reason, Refusal, Report, convert_report, quoted

# A reading this much older than the last sample is not late: the node's clock has stepped.
_STEP_SECONDS = 60.0
_MOST_OPEN_SAMPLES = 1000
_LONGEST_LEARNING_SECONDS = 30.0
# By default, a sample's readings may be stamped and may arrive over this share of the period.
_SHARE_OF_PERIOD = 0.25


@dataclass(slots=True)
class _Sample:
    ts: float
    # On our clock, when it last got a reading.
    heard: float
    readings: dict[Leaf, TimedValue] = field(default_factory=dict)


class Link:
    def __init__(
        self, node: str, name: str, settings: TelemetrySettings, most_queues: int, now: float
    ) -> None:
        self.node, self.name, self.heard = node, name, now
        self.peer: str | None = None
        self.lines: dict[str, DeviceLine] = {}
        # Leaves and facts, and readings that wait, for the bounds on the tables.
        self.size = self.waiting = 0
        self._settings, self._most_queues = settings, most_queues
        self._open: list[_Sample] = []
        # The ts of the last sample that was closed, and of the last reading that came.
        self._closed = self._last_ts = -math.inf
        # The ts of the last report, and whether it had every line down.
        self._reported, self._reported_down = -math.inf, False
        # The ts of the last reading that showed a wrong mapping or wrong timestamps. Until two
        # periods have passed without another, samples may lack some queues, and are left out.
        self._faulty = -math.inf
        self._shortest_period = math.inf
        # At first, readings are held back until all the leaves of the link have been seen.
        self._early: list[tuple[Leaf, TimedValue]] = []
        self._first_heard = math.inf
        self._learning = True

    def set_fact(
        self, line: DeviceLine, key: tuple[str, str], reading: TimedValue
    ) -> Report | Refusal | None:
        """A link whose last line goes down may send nothing more, so that is reported at once."""
        old = line.facts.get(key)
        if old is not None and 0 < old.ts - reading.ts < _STEP_SECONDS:
            return None
        self.size += old is None
        line.facts[key] = reading
        sampled = {name: each for name, each in self.lines.items() if each.leaves}
        if (
            key[0] != "up"
            or not sampled
            or any(each.state != State.DOWN for each in sampled.values())
        ):
            return None
        ts = reading.ts if self._reported_down else max(reading.ts, self._reported + 1e-3)
        return self._report(ts, [{"line": name, "up": False} for name in sampled])

    def add(
        self,
        line: DeviceLine,
        key: tuple[str, str],
        name: str,
        reading: TimedValue,
        tags: int,
        now: float,
    ) -> Refusal | None:
        leaf = line.leaves.get(key)
        if leaf is not None and (reading, tags) == (leaf.latest, leaf.tags):
            return self._repeated(leaf, key[0], now)
        self._last_ts = reading.ts
        if reading.ts < self._closed - _STEP_SECONDS:
            self._open, self.waiting = [], 0
            self._closed = self._faulty = self._reported = -math.inf
        self._first_heard = min(self._first_heard, now)
        if leaf is None:
            leaf = line.leaves[key] = Leaf(name, key[1], tags, now, reading, reading.ts)
            self.size += 1
        elif self._clashes(leaf, reading, tags):
            self._faulty = reading.ts
            hint = "set queue_tag or measurements, map a longer path, or send finer timestamps"
            return self._refusal("invalid", f"{quoted(key[0])} has two values at once: {hint}")
        leaf.note(reading, tags, now)
        self._shortest_period = min(self._shortest_period, leaf.period)
        if self._learning:
            self._early.append((leaf, reading))
            self.waiting += 1
        # No sample waits for a line that is down, so its readings are often late.
        elif not self._place(leaf, reading, now) and line.state != State.DOWN:
            cause = f"{quoted(key[0])} came after its sample was closed: see wait_seconds"
            return self._refusal("out_of_order", cause)
        return None

    def finished(self, now: float) -> Iterator[Report | Refusal]:
        """The samples that are whole, or have waited for long enough, oldest first."""
        if self._learning and self._has_seen_every_leaf(now):
            self._learning = False
            early, self._early, self.waiting = self._early, [], 0
            for leaf, reading in sorted(early, key=lambda each: each[1]):
                self._place(leaf, reading, now)
        while self._open:
            sample = self._open[0]
            if len(self._open) <= _MOST_OPEN_SAMPLES:
                waited = now - sample.heard >= self._wait_seconds
                if not (waited or self._is_whole(sample)):
                    return
            del self._open[0]
            self.waiting -= len(sample.readings)
            if result := self._close(sample, now):
                yield result

    @property
    def _spread_seconds(self) -> float:
        return self._for_period(self._settings.spread_seconds, DEFAULT_SPREAD_SECONDS)

    @property
    def _wait_seconds(self) -> float:
        return self._for_period(self._settings.wait_seconds, DEFAULT_WAIT_SECONDS)

    @property
    def _reach_seconds(self) -> float:
        """Readings that are stamped within this of a sample belong to it."""
        return min(self._spread_seconds, self._shortest_period / 2)

    def _for_period(self, setting: float, default: float) -> float:
        if setting is not default or self._shortest_period >= LONGEST_PERIOD_SECONDS:
            return setting
        return max(setting, _SHARE_OF_PERIOD * self._shortest_period)

    def _repeated(self, leaf: Leaf, name: str, now: float) -> Refusal | None:
        """A copy is harmless. Among later readings, it has the time of the last change."""
        if self._last_ts - leaf.latest.ts <= self._spread_seconds:
            return None
        leaf.heard, leaf.misses = now, 0
        self._faulty = self._last_ts
        hint = "have the router or the collector stamp the time of sending, not of the last change"
        return self._refusal("invalid", f"{quoted(name)} came again with its old timestamp: {hint}")

    def _has_seen_every_leaf(self, now: float) -> bool:
        """We may have joined half-way through a sample, so one leaf must have come twice."""
        came_twice = self._shortest_period < math.inf
        enough = self._settings.wait_seconds if came_twice else _LONGEST_LEARNING_SECONDS
        return now - self._first_heard >= enough

    def _place(self, leaf: Leaf, reading: TimedValue, now: float) -> bool:
        """False if its sample is closed."""
        reach = self._reach_seconds
        after = bisect.bisect(self._open, reading.ts, key=lambda each: each.ts)
        nearby = self._open[max(after - 1, 0) : after + 1]
        sample = min(nearby, key=lambda each: abs(each.ts - reading.ts), default=None)
        if sample is None or abs(sample.ts - reading.ts) > reach:
            if reading.ts <= self._closed + reach:
                leaf.used = max(leaf.used, reading.ts)
                return False
            sample = _Sample(reading.ts, now)
            self._open.insert(after, sample)
        if leaf not in sample.readings:
            sample.readings[leaf], sample.heard = reading, now
            self.waiting += 1
        return True

    def _clashes(self, leaf: Leaf, reading: TimedValue, tags: int) -> bool:
        if tags != leaf.tags:
            return abs(reading.ts - leaf.latest.ts) <= self._spread_seconds
        return reading.ts == leaf.latest.ts and reading.value != leaf.latest.value

    def _is_whole(self, sample: _Sample) -> bool:
        return next(self._missing(sample), None) is None

    def _missing(self, sample: _Sample) -> Iterator[Leaf]:
        # From the end: leaves tend to come in the same order, so the last is missing longest.
        for line in reversed(self.lines.values()):
            for leaf in reversed(line.leaves.values()) if line.state != State.DOWN else ():
                if leaf not in sample.readings and leaf.is_due(sample.ts, sample.ts - self._closed):
                    yield leaf

    def _close(self, sample: _Sample, now: float) -> Report | Refusal | None:
        missing = list(self._missing(sample))
        for leaf in missing:
            leaf.misses += 1
        if any(leaf.is_gone(now) for leaf in missing):
            self._drop_gone_leaves(now)
        for leaf, reading in sample.readings.items():
            leaf.use(reading.ts)
        self._closed = sample.ts
        leaves = (leaf for line in self.lines.values() for leaf in line.leaves.values())
        self._shortest_period = min((leaf.period for leaf in leaves), default=math.inf)
        if sample.ts <= self._faulty + min(2 * self._shortest_period, LONGEST_PERIOD_SECONDS):
            return None

        times = [reading.ts for reading in sample.readings.values()]
        # Counters add up, so leaving all of them out of one sample loses nothing.
        counters = not any(leaf.field in COUNTERS and not leaf.is_gone(now) for leaf in missing)
        counters &= max(times) - min(times) <= self._shortest_period / 2
        lines: list[Fields] = []
        for name, line in self.lines.items():
            if not line.leaves:
                continue
            entry = line.entry(
                sample.ts, sample.readings, counters=counters, most_queues=self._most_queues
            )
            if entry is None:
                hint = "see wait_seconds and spread_seconds"
                return self._refusal("invalid", f"line {quoted(name)} lacks leaves: {hint}")
            lines.append({"line": name, **entry})
        counted = [each.ts for leaf, each in sample.readings.items() if leaf.field in COUNTERS]
        return self._report(statistics.median_low(counted or times), lines)

    def _drop_gone_leaves(self, now: float) -> None:
        for line in self.lines.values():
            self.size -= len(line.leaves)
            line.drop_gone_leaves(now)
            self.size += len(line.leaves)

    def _report(self, ts: float, lines: list[Fields]) -> Report | Refusal | None:
        """Each line's state and each sample may say that the link is down. Report that once."""
        down = all(line.get("up") is False for line in lines)
        repeat_seconds = self._reach_seconds if down else 0.0
        if self._reported_down and -_STEP_SECONDS < ts - self._reported <= repeat_seconds:
            return None
        self._reported, self._reported_down = ts, down
        link = {"link": self.name, "peer": self.peer, "lines": lines}
        return convert_report({"node": self.node, "ts": ts, "links": [link]})

    def _refusal(self, reason: Reason, cause: str) -> Refusal:
        return Refusal(reason, f"node {quoted(self.node)}, link {quoted(self.name)}: {cause}")
