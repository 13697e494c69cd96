"""BIRD 2 and 3: costs are constants in an include file, which `configure` loads."""

import asyncio
import functools
import re
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from daemon.config.routers import RouterSettings, RoutingProtocol
from daemon.outputs.routers.bird.config_file import BirdConfig, ConfigFile
from daemon.outputs.routers.bird.control import Control
from daemon.outputs.routers.bird.holds import Holds
from daemon.outputs.routers.bird.include_file import constant, read_costs, write_costs
from daemon.outputs.routers.router import (
    Costs,
    HeldOffError,
    Hold,
    Key,
    Port,
    RouterError,
    RouterState,
    configured_costs,
)
from estimator import quoted

# These are the types of a router LSA in OSPFv2 and OSPFv3, and the age that follows two IDs.
_ROUTER_LSA_AGE = re.compile(r"\s*[02]001\s+\S+\s+\S+\s+[0-9a-f]{8}\s+([0-9]+)\s")
_FRESH_LSA_SECONDS = 1
_POLL_SECONDS = 0.05


class OspfInterface(NamedTuple):
    """An interface as one OSPF instance has it. A passive one, or stub, forms no adjacency."""

    name: str
    cost: int
    instance: str
    ipv6: bool
    point_to_point: bool
    passive: bool


class Bird:
    # BIRD puts all the changes of one `configure` into one LSA, and spaces its LSAs by itself.
    spacing_seconds: float | None = None

    def __init__(self, settings: RouterSettings, include_file: str) -> None:
        self._control = Control(settings.socket, settings.timeout_seconds)
        self._config = ConfigFile(self._control)
        self._holds, self._file = Holds(self._control), Path(include_file)
        self._ospf: list[OspfInterface] = []
        # With one thread, a write that was given up on cannot land after a later one.
        self._thread = ThreadPoolExecutor(1, "bird")

    async def read(
        self, settings: RouterSettings, protocols: Collection[RoutingProtocol]
    ) -> RouterState:
        """The constants. Those that are to be driven and are missing get defined first."""
        state, config = RouterState(), None
        self._control.timeout_seconds = settings.timeout_seconds
        self._config.given_path = settings.config_file
        try:
            self._ospf = await read_ospf(self._control)
            config = await self._config.current()
        except RouterError as error:
            self._ospf, state.errors = [], dict.fromkeys(protocols, error)
        try:
            for key, cost in (await self._constants(settings)).items():
                if config is None:
                    state.ports[key] = Port(cost, None)
                else:
                    state.ports[key] = await self._port(key, cost, config)
        except RouterError as error:
            return RouterState(errors=dict.fromkeys(protocols, error))
        for each in self._ospf:
            ports = [state.ports.get(Key(protocol, each.name)) for protocol in ("any", "ospf6")]
            followed = {port.in_force for port in ports if port and not port.override}
            if followed and each.cost not in followed and settings.entry_for(each.name, "any"):
                state.warnings.append(
                    f"protocol {quoted(each.instance)} does not use the constant of {each.name},"
                    " so its routes do not follow the link"
                )
        return state

    async def write(self, costs: Costs) -> None:
        # The file comes first, so that BIRD finds these costs whenever it next reads its config.
        await asyncio.wrap_future(self._thread.submit(write_costs, self._file, costs))
        if hold := await self.hold():
            raise HeldOffError(hold)
        await self._control.ask("configure")

    async def hold(self) -> Hold | None:
        return await self._holds.find(await self._config.current())

    async def postpone_change(self, nearly_the_same: Costs) -> None:
        """Make BIRD send its router LSA now, so that it must keep the next one back.

        OSPF leaves five seconds between two versions of an LSA (MinLSInterval in RFC 2328), and
        BIRD computes its own routes from the version that it has sent. A change that is taken
        back within that time therefore moves no route.
        """
        costs = {
            key: cost
            for key, cost in nearly_the_same.items()
            if any(each.name == key.interface and abs(each.cost - cost) == 1 for each in self._ospf)
        }
        if costs and await self._router_lsa_age() > _FRESH_LSA_SECONDS:
            await self.write(costs)
            while await self._router_lsa_age() > _FRESH_LSA_SECONDS:  # noqa: ASYNC110
                await asyncio.sleep(_POLL_SECONDS)

    async def _constants(self, settings: RouterSettings) -> Costs:
        """An interface that a pattern matches starts with the cost that OSPF has for it."""
        needed = configured_costs(settings)
        for each in self._ospf:
            if (entry := settings.entry_for(each.name, "any")) and not each.passive:
                needed.setdefault(Key("any", each.name), entry.cost or each.cost)
                if entry.ospf6_cost:
                    needed.setdefault(Key("ospf6", each.name), entry.ospf6_cost)
        if settings.dry_run:
            try:
                return needed | await asyncio.to_thread(read_costs, self._file)
            except OSError:
                return needed
        job = functools.partial(write_costs, self._file, needed, only_new=True)
        return await asyncio.wrap_future(self._thread.submit(job))

    async def _port(self, key: Key, cost: int, config: BirdConfig) -> Port:
        name = constant(key)
        value = (await self._control.ask(f"eval '{name}'", may_fail=True))[-1].text
        loaded = int(value) if value.isdecimal() else None
        in_ospf = {each.cost for each in self._ospf if each.name == key.interface}
        elsewhere = config.used_outside_ospf.get(name)
        # Of several OSPF instances on an interface, only one needs to use the constant.
        ignored = bool(in_ospf) and loaded not in in_ospf and not elsewhere
        if ignored or (elsewhere is None and not config.unreadable):
            override = f"BIRD's config does not use '{name}'"
            return Port(cost, max(in_ospf, default=None), override)
        return Port(cost, loaded)

    async def _router_lsa_age(self) -> int:
        """The age in seconds of the newest router LSA that BIRD has sent, in any OSPF instance."""
        ages = []
        for name in {each.instance for each in self._ospf}:
            shown = await self._control.ask(f"show ospf lsadb self '{name}'", may_fail=True)
            ages += [int(age[1]) for line in shown if (age := _ROUTER_LSA_AGE.match(line.text))]
        return min(ages, default=0)


async def read_ospf(control: Control) -> list[OspfInterface]:
    """The interfaces of all OSPF instances. Virtual links have no queue, and are left out."""
    found = []
    instance = name = address = ""
    point_to_point = passive = False
    # A BIRD without OSPF answers with an error.
    for line in await control.ask("show ospf interface", may_fail=True):
        match line.text.split():
            case [title] if title.endswith(":"):
                instance = title[:-1]
            case ["Interface", name, address, *_]:
                pass
            case ["Type:", kind]:
                point_to_point = kind == "ptp"
            case ["State:", *state]:
                passive = "(stub)" in state
            case ["Cost:", cost] if name and cost.isdecimal():
                ipv6 = address == "(IID"
                found.append(
                    OspfInterface(name, int(cost), instance, ipv6, point_to_point, passive)
                )
                name = ""
    return found
