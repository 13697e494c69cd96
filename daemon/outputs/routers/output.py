"""Keeps one router's OSPF costs in step with the snapshots."""

import asyncio
import logging
import math
import time

from daemon.common.ports import Snapshots
from daemon.config.routers import RouterSettings
from daemon.outputs.routers.bird import Bird
from daemon.outputs.routers.costs import ospf_cost
from daemon.outputs.routers.frr import Frr
from daemon.outputs.routers.router import Costs, Router, RouterError
from estimator import LinkEstimate, Snapshot, quoted

_REMIND_SECONDS = 60.0

log = logging.getLogger(__name__)


class RouterOutput:
    def __init__(self, settings: RouterSettings, router: Router | None = None) -> None:
        self.settings = settings
        # What the router was last seen to accept; empty while that is not known.
        self.costs: Costs = {}
        self.problem: str | None = None
        self.updates = self.failures = 0
        self._router = router or (
            Bird(settings.socket, settings.include_file)
            if settings.include_file
            else Frr(settings.socket)
        )
        self._written_at = self._checked_at = self._logged_at = -math.inf
        self._unknown_links: list[str] = []
        self._unlisted_interfaces: list[str] = []

    async def run(self, snapshots: Snapshots) -> None:
        try:
            await self._follow(snapshots)
        finally:
            if self.costs != self.settings.configured_costs and not await self.restore():
                self._log(logging.ERROR, "costs may still be raised; run `linkdelay restore-costs`")

    async def restore(self) -> bool:
        """Put the configured costs back now, whatever the rate limit says."""
        self.costs = {}
        await self._attempt(self.settings.configured_costs)
        return self.problem is None

    async def _follow(self, snapshots: Snapshots) -> None:
        # Costs that a killed daemon left stay until there is data, or until that would be stale.
        patient_until = time.monotonic() + snapshots.latest.settings.stale_after_seconds
        while True:
            snapshot = await _next_unless_stale(snapshots)
            links = self._links(snapshot)
            unknown = [name for name, link in links.items() if link is None]
            if unknown and time.monotonic() < patient_until:
                continue
            patient_until = -math.inf
            if unknown and unknown != self._unknown_links:
                names = ", ".join(map(quoted, unknown))
                self._log(logging.WARNING, f"no data on link {names}; using the configured cost")
            self._unknown_links = unknown
            wanted = {
                each.name: ospf_cost(links[each.link_name], each, self.settings)
                for each in self.settings.interfaces
            }
            if self._is_due(wanted, links):
                await self._attempt(wanted)

    def _is_due(self, wanted: Costs, links: dict[str, LinkEstimate | None]) -> bool:
        now = time.monotonic()
        for each in self.settings.interfaces:
            link = links[each.link_name]
            # A cost that has lost its data does not wait for the rate limit.
            if not (link and link.up) and self.costs.get(each.name, each.cost) != each.cost:
                return True
        check_due = now - self._checked_at >= self.settings.check_interval_seconds
        may_write = now - self._written_at >= self.settings.min_interval_seconds
        return may_write and (wanted != self.costs or check_due)

    def _links(self, snapshot: Snapshot | None) -> dict[str, LinkEstimate | None]:
        known = snapshot.views if snapshot else {}
        keys = [(self.settings.node, each.link_name) for each in self.settings.interfaces]
        return {key[1]: known[key].estimate if key in known else None for key in keys}

    async def _attempt(self, wanted: Costs) -> None:
        try:
            async with asyncio.timeout(self.settings.timeout_seconds):
                await self._apply(wanted)
        except TimeoutError:
            self._fail(f"no answer in {self.settings.timeout_seconds:g} s")
        except RouterError as error:
            self._fail(str(error))
        else:
            if self.problem:
                self._log(logging.INFO, "working again")
            self.problem = None
        self._checked_at = time.monotonic()

    async def _apply(self, wanted: Costs) -> None:
        # Reading back finds a router that restarted, or that someone else has changed.
        if wanted == self.costs and (self.settings.dry_run or not await self._differences(wanted)):
            return
        changed = {name: cost for name, cost in wanted.items() if self.costs.get(name) != cost}
        self.costs = {}
        if not self.settings.dry_run:
            await self._router.write(wanted)
            if differences := await self._differences(wanted):
                raise RouterError(f"it did not take the costs: {'; '.join(differences)}")
        self.costs, self._written_at = wanted, time.monotonic()
        self.updates += 1
        verb = "dry run, would set" if self.settings.dry_run else "set"
        listed = ", ".join(f"{name} to {cost}" for name, cost in (changed or wanted).items())
        self._log(logging.INFO, f"{verb} the OSPF cost of {listed}")

    async def _differences(self, wanted: Costs) -> list[str]:
        in_force = await self._router.read()
        unlisted = [name for name in wanted if name not in in_force]
        if unlisted and unlisted != self._unlisted_interfaces:
            self._log(logging.WARNING, f"OSPF is not running on {', '.join(unlisted)}")
        self._unlisted_interfaces = unlisted
        return [
            f"{name} has {min(in_force[name])}, not {cost}"
            for name, cost in wanted.items()
            if name in in_force and cost not in in_force[name]
        ]

    def _fail(self, problem: str) -> None:
        now = time.monotonic()
        if problem != self.problem or now - self._logged_at > _REMIND_SECONDS:
            self._log(logging.ERROR, problem)
            self._logged_at = now
        self.costs, self.problem, self._written_at = {}, problem, now
        self.failures += 1

    def _log(self, level: int, text: str) -> None:
        log.log(level, "router %s: %s", quoted(self.settings.name), text)


async def _next_unless_stale(snapshots: Snapshots) -> Snapshot | None:
    settings = snapshots.latest.settings
    try:
        async with asyncio.timeout(settings.interval_seconds + settings.stale_after_seconds):
            return await snapshots.next()
    except TimeoutError:
        return None
