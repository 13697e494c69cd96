"""Keeps one router's costs in step with the snapshots: it reads, plans, saves and writes."""

from __future__ import annotations

import asyncio
import logging
import math
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING

from msgspec.structs import replace

from daemon.common.changes import Change, Recorder
from daemon.config.routers import RouterSettings
from daemon.outputs.routers.bird import Bird
from daemon.outputs.routers.costs import LinkCost
from daemon.outputs.routers.driven import DrivenCost
from daemon.outputs.routers.frr import Frr
from daemon.outputs.routers.links import Target
from daemon.outputs.routers.plan import Planner
from daemon.outputs.routers.router import (
    PROTOCOL_TITLES,
    CostStatus,
    HeldOffError,
    Hold,
    Key,
    NotRunningError,
    Router,
    RouterError,
    RouterState,
    named_costs,
)
from daemon.outputs.routers.saved import StateFile
from estimator import quoted

# These take long to import, and the saved costs are set before that; see `early`.
if TYPE_CHECKING:
    from daemon.common.ports import Snapshots
    from estimator import Engine, Snapshot

_REMIND_SECONDS = 60.0
_POSTPONING_SECONDS = 4.5
_FIXED_KEYS = ("socket", "include_file", "state_file", "dry_run")

log = logging.getLogger(__name__)


class RouterOutput:
    """An output, and also a feeder: it tells the engine of saved costs and of multipath."""

    def __init__(self, settings: RouterSettings, router: Router | None = None) -> None:
        self.record: Recorder = lambda _: None
        # The changes of `resume`, which may come before there is a journal to record them.
        self._unrecorded: list[Change] | None = None
        self.problem: str | None = None
        self.hold: Hold | None = None
        # Whether this process has ever tried to change a cost.
        self.was_written = False
        self.updates = self.failures = 0
        self._router = router or (
            Bird(settings, settings.include_file)
            if settings.include_file
            else Frr(settings.socket, settings.timeout_seconds)
        )
        self._file = None if settings.dry_run else StateFile(settings)
        self._plan = Planner(settings, self._file.load() if self._file else None)
        self._snapshots: Snapshots | None = None
        self._followed: Snapshot | None = None
        # It is None until `resume` has been called.
        self._costs_to_resume: dict[str, LinkCost] | None = None
        self._routing_is_told = True
        # The process before this one may have written a cost just now.
        self._written_at = time.monotonic()
        self._checked_at = self._logged_at = -math.inf
        self._write_failed = self._is_introduced = False
        self._errors: list[RouterError] = []
        self._router_warnings: list[str] = []
        self._warnings: set[str] = set()

    @property
    def settings(self) -> RouterSettings:
        return self._plan.settings

    @property
    def statuses(self) -> list[CostStatus]:
        return list(self._plan.statuses())

    @property
    def _driven(self) -> list[DrivenCost]:
        """The costs that are driven, on the interfaces that the router was last seen to have."""
        return [each for each in self._plan.costs.values() if each.entry and not each.record.absent]

    @property
    def held_off(self) -> str | None:
        """Why the router is left alone for now."""
        return self.hold.explanation if self.hold else None

    @property
    def was_contacted(self) -> bool:
        return self._checked_at > -math.inf

    @property
    def needs_restoring(self) -> bool:
        """Whether the router may have costs that a stop should not leave."""
        return bool(self._file) and any(each.may_be_raised for each in self._plan.costs.values())

    def reconfigure(self, settings: RouterSettings) -> bool:
        """Take up new settings at the next tick. False if they need an output of their own."""
        if any(getattr(settings, key) != getattr(self.settings, key) for key in _FIXED_KEYS):
            return False
        self._plan.configure(settings)
        self._checked_at = min(self._checked_at, time.monotonic() - settings.check_interval_seconds)
        return True

    def retire(self) -> None:
        """The router has left the config, so the coming stop ends its drains too."""
        self._plan.configure(replace(self.settings, interfaces=()))

    async def run(self, snapshots: Snapshots) -> None:
        """Until it is cancelled. An unexpected fault ends only this output, with normal costs."""
        try:
            await self._drive(snapshots)
        except Exception as error:
            self.problem = f"unexpected {error!r}, so no cost changes until a reload"
            self.failures += 1
            log.exception("router %s: %s", quoted(self.settings.name), self.problem)

    async def _drive(self, snapshots: Snapshots) -> None:
        self._snapshots, self._followed = snapshots, snapshots.latest
        for change in self._unrecorded or ():
            self.record(change)
        self._unrecorded = None
        try:
            await self.resume(snapshots.latest.settings.silence_limit_seconds)
            if self._plan.due(time.monotonic()):
                await self._attempt()
            while True:
                await self._follow(await _next_unless_stale(snapshots, self._followed))
                if self._is_due():
                    await self._attempt()
                self._introduce()
        finally:
            self._snapshots = None
            await self.restore()

    def feed(self, engine: Engine, seconds: float) -> bool:
        while self._costs_to_resume:
            link, saved = self._costs_to_resume.popitem()
            costs = saved.cost_seconds, saved.idle_cost_seconds
            engine.resume(self.settings.node, link, *costs, now=time.monotonic())
        if not self._routing_is_told:
            groups, normal = self._plan.routing()
            source, node = self.settings.name, self.settings.node
            engine.declare_routing(source, node, multipath=groups, costs=normal)
            self._routing_is_told = True
        return True

    async def resume(self, max_age_seconds: float) -> None:
        """Set the saved costs, on the first call. The first tick would come seconds too late."""
        if self._costs_to_resume is not None:
            return
        self._plan.links.costs = self._plan.state.recent_links(max_age_seconds)
        if self._plan.state.links and not self._plan.links.costs:
            self._log(logging.INFO, "ignoring the saved costs, which are too old")
        self._costs_to_resume = dict(self._plan.links.costs)
        if self._costs_to_resume:
            self._log(logging.INFO, "going on from the costs that were saved before the restart")
            # Further steps would hold up the start, so they are left to `run`.
            self._unrecorded = None if self._snapshots else []
            await self._attempt(most_steps=1)

    async def restore(self, reason: str = "linkdelay is stopping") -> bool:
        """Put the normal costs back now, whatever the rate limit says. True if that worked."""
        if self.settings.dry_run:
            return True
        self._plan.stopping = reason
        await self._attempt()
        return not (self.problem or self.needs_restoring)

    async def reset(self, *, force: bool) -> bool:
        """`restore`, also for costs that have no record, and with `force` for the operator's."""
        if self.settings.dry_run:
            return True
        await self._read(trust=True)
        for each in self._driven if force else ():
            if each.port and each.port.cost and each.record.normal:
                each.record.pending.append(each.port.cost)
        self._plan.stopping = reason = "restore-costs was run"
        stopped = self._errors and all(isinstance(e, NotRunningError) for e in self._errors)
        # If the file has other costs, a BIRD on another socket may still be using them.
        if stopped and not self._plan.needed_changes():
            self._log(logging.INFO, "BIRD is not running; the include file is ready for its start")
            return True
        return await self.restore(reason)

    async def _follow(self, snapshot: Snapshot | None) -> None:
        self._plan.follow(snapshot)
        self._followed, self._routing_is_told = snapshot or self._followed, False
        in_units = self.settings.cost_unit_seconds is not None
        costs = self._plan.links.costs.items()
        self._plan.state.set_links({link: c for link, c in costs if c.raised or in_units})
        await self._save()
        self._warn()

    def _is_due(self) -> bool:
        now, settings = time.monotonic(), self.settings
        if self._plan.due(now) and not self._write_failed:
            return True
        pause = settings.check_interval_seconds
        if self.problem or self.hold:
            pause = min(pause, settings.min_interval_seconds)
        return now - self._checked_at >= pause

    async def _attempt(self, most_steps: float = math.inf) -> None:
        hold, errors = None, []
        try:
            if self.settings.dry_run:
                await self._pretend()
            else:
                await self._make_changes(most_steps)
                hold = None if self._errors or self._plan.stopping else await self._router.hold()
            self._write_failed = False
        except HeldOffError as error:
            hold, self._write_failed = error.hold, True
            await self._read()
        except RouterError as error:
            errors, self._write_failed = [error], True
        self._checked_at = time.monotonic()
        self._note_problem(list(dict.fromkeys(map(str, self._errors + errors))))
        self._note_hold(hold)
        self._warn()

    async def _pretend(self) -> None:
        """A dry run reads the router only if that has normal costs which the config lacks."""
        has_pattern = any(each.is_pattern for each in self.settings.interfaces)
        if has_pattern or not all(cost for _, cost in named_costs(self.settings)):
            await self._read()
        else:
            self._errors = []
            self._tell(self._plan.see(RouterState(), time.time()))
        changes = self._plan.pretend(time.monotonic(), time.time())
        self.updates += bool(changes)
        self._tell(changes)

    async def _make_changes(self, most_steps: float) -> None:
        """The router is read just before each step, so that a cost set by hand is never undone."""
        await self._read()
        while most_steps and (due := self._plan.due(time.monotonic())):
            spacing = self._router.spacing_seconds
            if spacing and (wait := self._written_at + spacing - time.monotonic()) > 0:
                await asyncio.sleep(wait)
                if self._snapshots and self._snapshots.latest is not self._followed:
                    await self._follow(self._snapshots.latest)
                await self._read()
            else:
                await self._write(_first_of_each_protocol(due) if spacing else due)
                most_steps -= 1

    async def _write(self, targets: Mapping[Key, Target]) -> None:
        driven = [self._plan.costs[key] for key in targets]
        nudged = {each.key: each.nudge() for each in driven if each.cost and self._plan.stopping}
        costs = self._plan.send(targets, time.monotonic())
        await self._save()
        self.was_written = True
        try:
            # Where the router allows it, routes follow a stop late, so a prompt restart moves none.
            with suppress(TimeoutError, RouterError):
                async with asyncio.timeout(_POSTPONING_SECONDS):
                    await self._router.postpone_change(nudged)
            await self._router.write(costs)
        finally:
            self._written_at = time.monotonic()
        await self._read()
        if missing := [each for each in driven if each.sent and each.port]:
            told = (
                f"{c.key.interface} has {c.cost or 'none'}, not {costs[c.key]}" for c in missing
            )
            raise RouterError(f"it did not take the costs: {'; '.join(told)}")
        self.updates += 1

    async def _read(self, *, trust: bool = False) -> None:
        # A protocol that has left the config may still have a raised cost.
        raised = [key.protocol for key, each in self._plan.costs.items() if each.may_be_raised]
        protocols = dict.fromkeys([*self.settings.driven_protocols, *raised])
        state = await self._router.read(self.settings, protocols)
        # If that protocol's daemon has gone as well, so has the cost.
        state.errors = {
            p: e for p, e in state.errors.items() if p in self.settings.driven_protocols
        }
        self._errors = list(state.errors.values())
        self._router_warnings = [*state.warnings, *self._unlisted(state)]
        self._tell(self._plan.see(state, time.time(), trust=trust))
        await self._save()

    async def _save(self) -> None:
        if self._file:
            await self._file.save(self._plan.state)

    def _tell(self, changes: Iterable[Change]) -> None:
        for change in changes:
            self._log(
                logging.WARNING if change.after == "operator" else logging.INFO, change.reason
            )
            (self.record if self._unrecorded is None else self._unrecorded.append)(change)

    def _introduce(self) -> None:
        """Log all costs once, when the router first has those that its links ask for."""
        if self._is_introduced or self._plan.links.is_waiting or self._plan.needed_changes():
            return
        statuses = [each for each in self.statuses if each.cost and not each.operator_holds]
        verb = "dry run, would set" if self.settings.dry_run else "set"
        for protocol in dict.fromkeys(each.protocol for each in statuses):
            # Programs wait for these words, which the first release used for BIRD as well.
            title = PROTOCOL_TITLES["ospf" if protocol == "any" else protocol]
            costs = (f"{s.interface} to {s.cost}" for s in statuses if s.protocol == protocol)
            self._log(logging.INFO, f"{verb} the {title} cost of {', '.join(costs)}")
            self._is_introduced = True

    def _unlisted(self, state: RouterState) -> Iterator[str]:
        running = {key for key, port in state.ports.items() if port.running}
        routed = {key.interface for key in running}
        for key, cost in named_costs(self.settings):
            expected = cost or key.interface not in routed
            if expected and key not in running and key.protocol not in state.errors:
                yield f"{PROTOCOL_TITLES[key.protocol]} is not running on {key.interface}"

    def _warn(self) -> None:
        """Log each warning once, for as long as it holds."""
        warnings = [*self._router_warnings]
        for link in self._plan.links.without_data:
            subject = f"link {quoted(link)} of {quoted(self.settings.node)}"
            warnings.append(f"no data on {subject}; using the normal cost")
        warnings += [
            f"frr.conf has the {each.title} {each.record.saved} for {each.key.interface}, which"
            " linkdelay had set. It is corrected whenever FRR loads it, but only while linkdelay"
            f" runs; `write memory` again when the cost is {each.at_rest}"
            for each in self._driven
            if each.record.saved not in (None, each.at_rest)
        ]
        for warning in warnings:
            if warning not in self._warnings:
                self._log(logging.WARNING, warning)
        self._warnings = set(warnings)

    def _note_hold(self, hold: Hold | None) -> None:
        if hold and hold != self.hold:
            self._log(logging.WARNING, f"holding off, so no cost changes: {hold.explanation}")
        elif self.hold and not (hold or self.problem):
            self._log(logging.INFO, "no longer holding off")
        self.hold = hold

    def _note_problem(self, causes: list[str]) -> None:
        now, problem = time.monotonic(), "; ".join(causes) or None
        if problem and (problem != self.problem or now - self._logged_at > _REMIND_SECONDS):
            self._log(logging.ERROR, problem)
            self._logged_at = now
        elif self.problem and not problem:
            self._log(logging.INFO, "working again")
        self.problem = problem
        self.failures += bool(problem)

    def _log(self, level: int, text: str) -> None:
        log.log(level, "router %s: %s", quoted(self.settings.name), text)


def _first_of_each_protocol(targets: Mapping[Key, Target]) -> dict[Key, Target]:
    first = {key.protocol: key for key in reversed(list(targets))}
    return {key: targets[key] for key in first.values()}


async def _next_unless_stale(snapshots: Snapshots, seen: Snapshot | None) -> Snapshot | None:
    if snapshots.latest is not seen:
        return snapshots.latest
    settings = snapshots.latest.settings
    try:
        async with asyncio.timeout(settings.interval_seconds + settings.stale_after_seconds):
            return await snapshots.next()
    except TimeoutError:
        return None
