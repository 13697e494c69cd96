"""Runs the engine on a recording, and ticks it by the recording's clock."""

import math
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction

from daemon.common.errors import UserError
from daemon.recordings.entries import Entry, Warnings
from estimator import Engine, Settings, Snapshot, quoted

# Each entry with its time of receipt, and None where the input has to be waited for.
Received = Iterable[tuple[float, Entry] | None]
Feed = Callable[[Engine], None]

# A gap usually ends sooner, when the last link is forgotten.
_MOST_QUIET_INTERVALS = 5000


class Intervals:
    """Interval number n ends at n times the length, as written in decimal."""

    def __init__(self, seconds: float) -> None:
        self._numerator, self._denominator = Fraction(repr(seconds)).as_integer_ratio()

    def end(self, number: int) -> float:
        return number * self._numerator / self._denominator

    def limit(self, number: int) -> float:
        """The latest time that counts as inside: a writer's 3 * 0.1 is meant to be 0.3."""
        end = self.end(number)
        return end + max(math.ulp(end), 1e-10)

    def holding(self, time: float) -> int:
        top, bottom = time.as_integer_ratio()
        number = -(-top * self._denominator // (bottom * self._numerator))
        return number - (time <= self.limit(number - 1))


class _SlowNodes:
    """Tells a node that reports too seldom to stay fresh from one that fell silent once."""

    def __init__(self, settings: Settings) -> None:
        self.hint: str | None = None
        self._settings = settings
        # When each node was last heard, and the step before that.
        self._heard: dict[str, tuple[float, float]] = {}

    def follow(self, timeline: Received) -> Received:
        for received in timeline:
            if received is not None:
                now, node = received[0], received[1].report.node
                then, step = self._heard.get(node, (now, 0.0))
                self._heard[node] = now, now - then or step
                if step > self._settings.stale_after_seconds:
                    self._judge(node, min(now - then, step))
            yield received

    def _judge(self, node: str, period: float) -> None:
        if period > (most_seconds := self._settings.stale_after_for(period)):
            self.hint = (
                f"node {quoted(node)} reports every {period:.4g} s,"
                f" and links turn stale after {most_seconds:g} s: see --stale-after"
            )


def replay(
    timeline: Received, settings: Settings, warnings: Warnings, feed: Feed | None = None
) -> Iterator[Snapshot]:
    """Each interval's snapshot. One that has ended is given before more input is waited for.

    `feed` is called before each interval, once the snapshots of those before it have been given.
    """
    statuses: set[str] = set()
    slow_nodes = _SlowNodes(settings)
    for snapshot in _snapshots(slow_nodes.follow(timeline), settings, warnings, feed):
        statuses.update(link.status for link in snapshot.links)
        yield snapshot
    if slow_nodes.hint and "stale" in statuses:
        warnings.add("slow", slow_nodes.hint)
    if not statuses:
        cause = warnings.first or "it is empty, or has only a header or heartbeats"
        raise UserError(f"no usable report of a link in the input: {cause}")


def _snapshots(
    timeline: Received, settings: Settings, warnings: Warnings, feed: Feed | None
) -> Iterator[Snapshot]:
    engine, intervals = Engine(settings), Intervals(settings.interval_seconds)
    current: int | None = None
    end = limit = before = -math.inf
    try:
        for received in timeline:
            if received is None:
                yield from engine.catch_up()
                continue
            now, (line, report) = received
            if now < before:
                yield from _last_ticks(engine, before, end)
                engine, current = Engine(settings), None
            if current is None or now > limit:
                following = intervals.holding(now)
                if current is not None:
                    yield from _ticks(engine, intervals, range(current, following))
                if feed:
                    yield from engine.catch_up()
                    feed(engine)
                current = following
                end, limit = intervals.end(current), intervals.limit(current)
            if refusal := engine.observe(report, now if now < end else end, checked=True):
                hint = "; is --sort needed?" if refusal.reason == "out_of_order" else ""
                warnings.add(refusal.reason, refusal.cause + hint, line)
            before = now
    except UserError:
        yield from engine.catch_up()
        raise
    if current is not None:
        yield from _last_ticks(engine, before, end)


def _last_ticks(engine: Engine, now: float, end: float) -> Iterator[Snapshot]:
    """Links do not turn stale just because the recording stops early in a long interval."""
    yield from engine.tick_later(
        end if end - now < engine.settings.stale_after_seconds else now, end
    )
    yield from engine.catch_up()


def _ticks(engine: Engine, intervals: Intervals, numbers: range) -> Iterator[Snapshot]:
    for number in numbers[:_MOST_QUIET_INTERVALS]:
        yield from engine.tick_later(intervals.end(number))
        if not engine.has_links:
            return
    if len(numbers) > _MOST_QUIET_INTERVALS:
        yield from engine.tick_later(intervals.end(numbers[-1]))
