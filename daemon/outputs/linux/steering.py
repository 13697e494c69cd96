"""Keeps linkdelay's routes in step with the main table and the shares, in a thread of its own."""

import logging
import math
import os
import select
import socket
import time
from collections.abc import Collection, Hashable, Mapping
from contextlib import ExitStack, suppress

from daemon.common.ports import Recorder
from daemon.config import Config
from daemon.outputs.linux import guard, host, kernel
from daemon.outputs.linux.choice import Choice, Plan, choose, covers, ipv6_lengths
from daemon.outputs.linux.flows import FlowMover
from daemon.outputs.linux.kernel import Destination
from daemon.outputs.linux.links import Link, measured_links, own_node
from daemon.outputs.linux.reporting import Reporter
from daemon.outputs.linux.routes import EVERYTHING, Notifications
from daemon.outputs.linux.split import Split, SplitKey
from daemon.outputs.linux.table import Table
from estimator import Snapshot, UnknownNameError

# A route that is in doubt is withdrawn after this long, unless a dump has settled it.
_DOUBT_SECONDS = 0.02
# A routing daemon may change a route by deleting and adding it, so a dump waits for the second.
_SETTLE_SECONDS = 0.005
# After a dump, the next waits this many times as long as it took. The wait is short if a route is
# in doubt, or if the config or the links have changed.
_REST, _SHORT_REST = 100, 10

log = logging.getLogger(__name__)


class _StopError(Exception):
    """It ends a long dump when the daemon stops."""


class Steering:
    """Another thread may set `config` and `snapshot`, and must then call `wake`."""

    def __init__(self, config: Config, snapshot: Snapshot, record: Recorder) -> None:
        self.config, self.snapshot = config, snapshot
        self.reporter = Reporter(record)
        self._stopping = False
        self._woken, self._wake = os.pipe()
        os.set_blocking(self._wake, False)

    def wake(self) -> None:
        with suppress(BlockingIOError):
            os.write(self._wake, b".")

    def stop(self) -> None:
        self._stopping = True
        self.wake()

    def run(self) -> None:
        """Until `stop`. A failure removes the routes, and the next tick starts again."""
        while not self._stopping:
            try:
                if own_node(self.config):
                    with ExitStack() as stack:
                        _Session(self, stack).run()
                    continue
            except _StopError:
                return
            except OSError as error:
                self.reporter.fail(self.config, str(error))
            except Exception as error:
                self.reporter.fail(self.config, f"unexpected {error!r}", trace=True)
            self.wait(math.inf)

    def wait(self, seconds: float, *others: int) -> None:
        waiting = select.poll()
        for each in (self._woken, *others):
            waiting.register(each, select.POLLIN)
        ready = waiting.poll(None if seconds == math.inf else max(seconds, 0) * 1000)
        if self._woken in dict(ready):
            os.read(self._woken, 4096)

    def check_stop(self) -> None:
        if self._stopping:
            raise _StopError


def _mode(config: Config) -> Hashable:
    """A change of this starts a new session. Other changes leave the flows where they are."""
    return own_node(config), config.linux and (config.linux.dry_run, config.linux.table)


class _Session:
    def __init__(self, steering: Steering, stack: ExitStack) -> None:
        self._steering, self._stack, self._reporter = steering, stack, steering.reporter
        self._config, self._snapshot = steering.config, steering.snapshot
        self._notifications = Notifications()
        stack.callback(lambda: self._notifications.socket.close())
        stack.push(self._give_up)
        self._table: Table | None = None
        self._refusal: str | None = None
        self._flows = FlowMover(self._reporter.moved)
        self._choice = Choice({}, set(), 0, set())
        self._splits: dict[SplitKey, Split] = {}
        # All that the copied routes depend on, and since when each has been in doubt.
        self._watched: set[Hashable] = set()
        self._doubts: dict[Destination, float] = {}
        # The IPv6 prefixes that lie within a copy, and the lengths of the IPv6 copies.
        self._covered: set[Destination] = set()
        self._lengths: list[int] = []
        # What has been touched since the dump that is being read began.
        self._touched: set[Hashable] | None = None
        self._dump_due, self._dumped_at, self._dump_seconds = 0.0, -math.inf, 0.0
        self._dumped_for: object = None
        self._unsynced = False

    def run(self) -> None:
        """Until the config asks for another mode."""
        steering = self._steering
        self._take_table()
        while _mode(config := steering.config) == _mode(self._config):
            snapshot = steering.snapshot
            ticked = snapshot is not self._snapshot
            if ticked or config is not self._config:
                self._config, self._snapshot, self._unsynced = config, snapshot, True
                self._take_table()
                self._ask_for_dump(_REST if self._inputs() == self._dumped_for else _SHORT_REST)
            self._listen()
            if time.monotonic() >= self._dump_due:
                self._dump()
            if time.monotonic() >= self._sync_due():
                self._sync(ticked=ticked)
            overdue = min(self._doubts.values(), default=math.inf) + _DOUBT_SECONDS
            due = min(self._dump_due, self._sync_due(), overdue)
            steering.wait(due - time.monotonic(), self._notifications.socket.fileno())

    def _give_up(self, error: type[BaseException] | None, *_: object) -> None:
        cause = "linkdelay is stopping" if error is _StopError else "linkdelay has met an error"
        self._reporter.give_up_all(cause if error else "the config has changed")

    def _sync_due(self) -> float:
        return 0 if self._unsynced else self._table.held_until if self._table else math.inf

    def _take_table(self) -> None:
        if self._table or not (settings := self._config.linux):
            return
        self._refusal = None
        if not kernel.has_resilient_groups():
            self._refusal = host.TOO_OLD
        elif not settings.dry_run:
            try:
                self._reporter.cleaned_up(self._config, self._stack.enter_context(guard.guarded()))
                self._table = Table(settings.table)
            except PermissionError:
                self._refusal = "changing routes needs CAP_NET_ADMIN: see drive-linux.conf"
            except OSError as error:
                self._refusal = str(error)

    def _ask_for_dump(self, rest: float) -> None:
        earliest = self._dumped_at + rest * self._dump_seconds
        self._dump_due = min(self._dump_due, max(earliest, time.monotonic() + _SETTLE_SECONDS))

    def _listen(self) -> None:
        """Take the notifications, and withdraw the routes that have been in doubt for too long."""
        self._steering.check_stop()
        touched, now = self._notifications.read(), time.monotonic()
        if touched:
            self._ask_for_dump(_REST)
            self._unsynced |= not all(isinstance(each, Destination) for each in touched)
        if self._touched is not None:
            self._touched |= touched
        touched |= _around(touched - self._covered, self._lengths)
        if not self._watched.isdisjoint(touched):
            for split in self._splits.values():
                for destination, plan in split.routes.items():
                    if _is_touched(destination, plan, touched):
                        self._doubts.setdefault(destination, now)
            self._ask_for_dump(0 if self._dump_seconds < _DOUBT_SECONDS else _SHORT_REST)
        if overdue := {key for key, since in self._doubts.items() if now - since >= _DOUBT_SECONDS}:
            if self._table:
                self._table.withdraw(overdue)
            for split in self._splits.values():
                split.routes = {k: plan for k, plan in split.routes.items() if k not in overdue}
            self._doubts = {k: since for k, since in self._doubts.items() if k not in overdue}

    def _dump(self) -> None:
        links, began = self._links(), time.thread_time()
        self._dumped_for, self._touched = self._inputs(), set()
        self._choice = choose(None if self._refusal else self._config.linux, links, self._listen)
        self._listen()
        touched, self._touched = self._touched, None
        self._dumped_at, self._dump_seconds = time.monotonic(), time.thread_time() - began
        self._dump_due = math.inf
        if touched:
            self._ask_for_dump(_REST)
        touched |= _around(touched, {*self._lengths, *ipv6_lengths(self._choice.plans)})
        # The dump may have seen these before their change or after it.
        plans = {k: p for k, p in self._choice.plans.items() if not _is_touched(k, p, touched)}
        unsure = {
            destination: plan
            for split in self._splits.values()
            for destination, plan in split.routes.items()
            if _is_touched(destination, plan, touched)
        }
        self._doubts = {key: self._doubts.get(key, self._dumped_at) for key in unsure}
        if unsure or len(plans) < len(self._choice.plans):
            self._ask_for_dump(0 if self._dump_seconds < _DOUBT_SECONDS else _SHORT_REST)
        if self._table:
            held = (destination for split in self._splits.values() for destination in split.routes)
            self._table.withdraw(
                {each for each in held if each not in plans and each not in unsure}
            )
        self._covered = self._choice.covered | (self._covered if unsure else set())
        self._lengths = ipv6_lengths(plans | unsure)
        self._regroup(plans | unsure, links)
        self._unsynced = True

    def _regroup(self, plans: Mapping[Destination, Plan], links: Mapping[int, Link]) -> None:
        wanted: dict[SplitKey, dict[Destination, Plan]] = {}
        for destination, plan in plans.items():
            key = SplitKey(destination.family, plan.hops, plan.options, self._node_at(destination))
            wanted.setdefault(key, {})[destination] = plan
        old, self._splits = self._splits, {}
        # Routes whose next hops have changed keep their group, so the other next hops keep flows.
        left = [split for key, split in old.items() if key not in wanted]
        for key, routes in wanted.items():
            split = old.get(key) or next((each for each in left if each.key.overlaps(key)), None)
            if split in left:
                left.remove(split)
            split = self._splits[key] = split or Split(key, links)
            split.key, split.routes = key, routes
        self._watched = {*plans, EVERYTHING}.union(*{plan.depends_on for plan in plans.values()})

    def _node_at(self, destination: Destination) -> str | None:
        if not (owners := self._config.alto.owners):
            return None
        network = destination.network
        found = [each for each in owners if covers(each, network)]
        return owners[max(found, key=lambda each: each.prefixlen)] if found else None

    def _sync(self, *, ticked: bool) -> None:
        self._unsynced = False
        links, splits, problem = self._links(), list(self._splits.values()), self._refusal
        of_node: Mapping[str, Mapping[str, float]] = {}
        if any(split.key.node for split in splits):
            with suppress(UnknownNameError):
                of_node = self._snapshot.shares(own_node(self._config) or "")
        for split in splits:
            split.step(links, of_node.get(split.key.node or "", {}), ticked=ticked)
        if self._table:
            if ticked:
                # An interface may have gone since the last sync. The next one puts that right.
                with suppress(OSError):
                    self._flows.step(self._table, splits, self._snapshot.now)
            problem = self._table.sync(splits, self._covered, self._listen)
        used = {
            split: frozenset(filter(self._table.has, split.routes) if self._table else split.routes)
            for split in splits
            if any(split.shares.values())
        }
        self._reporter.update(self._config, self._choice, used, problem, self._flows.results)

    def _inputs(self) -> object:
        """What the choice of routes depends on, besides the main table."""
        return id(self._config), {
            index: link.estimate.peer for index, link in self._links().items()
        }

    def _links(self) -> dict[int, Link]:
        return measured_links(self._config, self._snapshot, self._notifications.interfaces)


def _around(touched: set[Hashable], lengths: Collection[int]) -> set[Destination]:
    """The IPv6 prefixes of these lengths whose copies would hide a prefix that has been touched."""
    prefixes = (each for each in touched if isinstance(each, Destination))
    return {
        wider for d in prefixes if d.family == socket.AF_INET6 for wider in d.shortened(lengths)
    }


def _is_touched(destination: Destination, plan: Plan, touched: set[Hashable]) -> bool:
    return destination in touched or not plan.depends_on.isdisjoint(touched)
