"""Keeps one router's OSPF costs in step with the snapshots."""

from __future__ import annotations

import asyncio
import logging
import math
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING

from daemon.common.errors import UserError
from daemon.common.process import CLEAN_UP_SECONDS
from daemon.config.routers import RouterSettings
from daemon.outputs.routers.bird import Bird
from daemon.outputs.routers.costs import fresh_cost, is_black_hole, ospf_cost
from daemon.outputs.routers.frr import Frr
from daemon.outputs.routers.router import (
    Costs,
    HeldOffError,
    Hold,
    NotRunningError,
    Router,
    RouterError,
)
from daemon.outputs.routers.saved import LinkCost, SavedCosts
from estimator import quoted

# These take long to import, and the saved costs are set before that; see `early`.
if TYPE_CHECKING:
    from daemon.common.ports import Snapshots
    from estimator import Engine, LinkEstimate, Snapshot

_REMIND_SECONDS = 60.0
# The part of the time for cleaning up that a stop leaves unused.
_SPARE_SECONDS = 0.5

log = logging.getLogger(__name__)


class RouterOutput:
    """An output, and also a feeder: it gives the engine the costs from before a restart."""

    def __init__(self, settings: RouterSettings, router: Router | None = None) -> None:
        self.settings = settings
        # The costs that the router was last seen to have. It is empty while they are not known.
        self.costs: Costs = {}
        self.problem: str | None = None
        self.hold: Hold | None = None
        # Whether the router may have other costs than the configured ones, because of linkdelay.
        self.needs_restoring = False
        # Whether this process has ever tried to change them.
        self.was_written = False
        self.updates = self.failures = 0
        self._router = router or (
            Bird(settings.socket, settings.include_file, settings.config_file)
            if settings.include_file
            else Frr(settings.socket)
        )
        self._saved = SavedCosts(settings)
        # It is None until the saved costs have been loaded.
        self._costs_to_resume: dict[str, LinkCost] | None = None
        # The costs of the last attempt, if it succeeded.
        self._accepted: Costs = {}
        self._written_at = self._checked_at = self._logged_at = -math.inf
        self._unknown_links: list[str] = []
        self._unlisted_interfaces: list[str] = []

    @property
    def held_off(self) -> str | None:
        """Why the router is left alone for now."""
        return self.hold.explanation if self.hold else None

    async def run(self, snapshots: Snapshots) -> None:
        try:
            await self.resume(snapshots.latest.settings.silence_limit_seconds)
            await self._follow(snapshots)
        finally:
            if self.needs_restoring or self._accepted != self.settings.configured_costs:
                await self.restore()

    def feed(self, engine: Engine, seconds: float) -> bool:
        while self._costs_to_resume:
            link, saved = self._costs_to_resume.popitem()
            costs = saved.cost_seconds, saved.idle_cost_seconds
            engine.resume(self.settings.node, link, *costs, now=time.monotonic())
        return True

    async def restore(self) -> bool:
        """Put the configured costs back now, whatever the rate limit says.

        Where the router allows it, routes follow a little late, so a prompt restart moves none.
        """
        configured = self.settings.configured_costs
        if not self.settings.dry_run:
            seconds = CLEAN_UP_SECONDS - self.settings.timeout_seconds - _SPARE_SECONDS
            with suppress(TimeoutError, RouterError, OSError):
                async with asyncio.timeout(seconds):
                    await self._router.postpone_change(configured, self.settings.max_cost)
        try:
            async with asyncio.timeout(self.settings.timeout_seconds):
                await self._write(configured)
        except NotRunningError as error:
            self._log(logging.INFO, f"{error}; the include file is ready for its start")
            return True
        except (TimeoutError, RouterError) as error:
            self._fail(error)
            return False
        return True

    async def resume(self, max_age_seconds: float) -> None:
        """Set the saved costs, on the first call. The first tick would come seconds too late."""
        if self.settings.dry_run or self._costs_to_resume is not None:
            return
        saved = self._saved.load(max_age_seconds)
        links = {each.link_name for each in self.settings.interfaces}
        self._costs_to_resume = {link: saved[link] for link in links & saved.keys()}
        if self._costs_to_resume:
            self._log(logging.INFO, "going on from the costs that were saved before the restart")
            # They count as accepted, so they are written only if the router has other costs.
            self._accepted = self._ospf_costs(saved)
            await self._attempt(self._accepted)
            self.needs_restoring |= self.costs not in ({}, self.settings.configured_costs)

    async def _follow(self, snapshots: Snapshots) -> None:
        # Costs from before a restart stay until there is data, or until that would be stale.
        wait_until = time.monotonic() + snapshots.latest.settings.stale_after_seconds
        names = dict.fromkeys(each.link_name for each in self.settings.interfaces)
        while True:
            snapshot = await _next_unless_stale(snapshots)
            all_views = snapshot.views if snapshot else {}
            views = {name: all_views.get((self.settings.node, name)) for name in names}
            unknown = [name for name, view in views.items() if view is None]
            if unknown and time.monotonic() < wait_until:
                continue
            wait_until = -math.inf
            if unknown and unknown != self._unknown_links:
                links = f"link {', '.join(map(quoted, unknown))} of {quoted(self.settings.node)}"
                self._log(logging.WARNING, f"no data on {links}; using the configured cost")
            self._unknown_links = unknown
            await self._update({name: view.estimate for name, view in views.items() if view})

    async def _update(self, estimates: Mapping[str, LinkEstimate]) -> None:
        links = {name: cost for name, each in estimates.items() if (cost := fresh_cost(each))}
        wanted = self._ospf_costs(links)
        await self._save(links, wanted)
        for each in self.settings.interfaces:
            if each.link_name in estimates and is_black_hole(estimates[each.link_name]):
                wanted[each.name] = self.settings.max_cost
        if self._is_due(wanted, links):
            await self._attempt(wanted)

    def _ospf_costs(self, links: Mapping[str, LinkCost]) -> Costs:
        return {
            each.name: ospf_cost(links.get(each.link_name), each, self.settings)
            for each in self.settings.interfaces
        }

    async def _save(self, links: Mapping[str, LinkCost], wanted: Costs) -> None:
        if not self.settings.dry_run:
            changed = [i.link_name for i in self.settings.interfaces if wanted[i.name] != i.cost]
            await self._saved.save({name: links[name] for name in changed})

    def _is_due(self, wanted: Costs, links: Mapping[str, LinkCost]) -> bool:
        now = time.monotonic()
        # The cost of a link that has gone stale or down does not wait for the rate limit.
        failed = [each.name for each in self.settings.interfaces if each.link_name not in links]
        if self._accepted and any(wanted[name] != self._accepted[name] for name in failed):
            return True
        check_due = now - self._checked_at >= self.settings.check_interval_seconds
        may_write = now - self._written_at >= self.settings.min_interval_seconds
        return may_write and (wanted != self._accepted or check_due or self.hold is not None)

    async def _attempt(self, wanted: Costs) -> None:
        try:
            async with asyncio.timeout(self.settings.timeout_seconds):
                hold = await self._apply(wanted)
        except (TimeoutError, RouterError) as error:
            self._fail(error)
        else:
            if self.problem:
                self._log(logging.INFO, "working again")
            self.problem = None
            self._note_hold(hold)
        self._checked_at = time.monotonic()

    async def _apply(self, wanted: Costs) -> Hold | None:
        dry_run = self.settings.dry_run
        try:
            # Reading back finds a router that restarted, or that someone else has changed.
            if wanted != self._accepted or (not dry_run and await self._differences(wanted)):
                await self._write(wanted)
        except HeldOffError as error:
            self._written_at = time.monotonic()
            return error.hold
        return None if dry_run else await self._router.hold()

    async def _write(self, wanted: Costs) -> None:
        changed = {name: cost for name, cost in wanted.items() if self._accepted.get(name) != cost}
        self._accepted = {}
        if not self.settings.dry_run:
            raised = wanted != self.settings.configured_costs
            self.needs_restoring |= raised
            self.was_written = True
            try:
                await self._router.write(wanted)
            except HeldOffError:
                # The router may have costs that a killed daemon left.
                self.needs_restoring |= bool(await self._differences(wanted))
                raise
            if differences := await self._differences(wanted):
                raise RouterError(f"it did not take the costs: {'; '.join(differences)}")
            self.needs_restoring = raised
        self.costs, self._accepted, self._written_at = wanted, wanted, time.monotonic()
        self.updates += 1
        verb = "dry run, would set" if self.settings.dry_run else "set"
        listed = ", ".join(f"{name} to {cost}" for name, cost in (changed or wanted).items())
        self._log(logging.INFO, f"{verb} the OSPF cost of {listed}")

    async def _differences(self, wanted: Costs) -> list[str]:
        """Read the costs back into `self.costs`, and describe those that are not as wanted."""
        in_force: Costs = {}
        for each in await self._router.read():
            # Of several OSPF instances on an interface, only one needs to use the cost.
            if each.name in wanted and (
                each.name not in in_force or each.cost == wanted[each.name]
            ):
                in_force[each.name] = each.cost
        unlisted = [name for name in wanted if name not in in_force]
        if unlisted and unlisted != self._unlisted_interfaces:
            self._log(logging.WARNING, f"OSPF is not running on {', '.join(unlisted)}")
        self._unlisted_interfaces = unlisted
        differing = {name: cost for name, cost in in_force.items() if cost != wanted[name]}
        self.costs = in_force if differing else wanted
        return [f"{name} has {cost}, not {wanted[name]}" for name, cost in differing.items()]

    def _note_hold(self, hold: Hold | None) -> None:
        if hold != self.hold:
            if hold:
                self._log(logging.WARNING, f"holding off, so no cost changes: {hold.explanation}")
            else:
                self._log(logging.INFO, "no longer holding off")
        self.hold = hold

    def _fail(self, error: TimeoutError | RouterError) -> None:
        now = time.monotonic()
        problem = str(error) or f"no answer in {self.settings.timeout_seconds:g} s"
        if problem != self.problem or now - self._logged_at > _REMIND_SECONDS:
            self._log(logging.ERROR, problem)
            self._logged_at = now
        self.costs, self._accepted, self.hold = {}, {}, None
        self.problem, self._written_at = problem, now
        self.failures += 1

    def _log(self, level: int, text: str) -> None:
        log.log(level, "router %s: %s", quoted(self.settings.name), text)


def require_restored(routers: Iterable[RouterOutput]) -> None:
    """A stop that leaves a router with changed costs counts as a failure."""
    if names := [each.settings.name for each in routers if each.needs_restoring]:
        raise UserError(
            f"stopped, but the costs were not restored on {', '.join(names)} and may still be"
            " raised; run `linkdelay restore-costs`"
        )


async def _next_unless_stale(snapshots: Snapshots) -> Snapshot | None:
    settings = snapshots.latest.settings
    try:
        async with asyncio.timeout(settings.interval_seconds + settings.stale_after_seconds):
            return await snapshots.next()
    except TimeoutError:
        return None
