"""BIRD 2: costs are constants in an include file, which `configure` loads."""

import asyncio
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from daemon.outputs.routers.bird.control import DEFAULT_SOCKET, NoListenerError, ask
from daemon.outputs.routers.bird.holds import Holds
from daemon.outputs.routers.bird.include_file import read_costs, write_costs
from daemon.outputs.routers.router import (
    Costs,
    HeldOffError,
    Hold,
    NotRunningError,
    OspfInterface,
)

# These are the types of a router LSA in OSPFv2 and OSPFv3, and the age that follows two IDs.
_ROUTER_LSA_AGE = re.compile(r"\s*[02]001\s+\S+\s+\S+\s+[0-9a-f]{8}\s+([0-9]+)\s")
_FRESH_LSA_SECONDS = 1
_POLL_SECONDS = 0.05


class Bird:
    def __init__(
        self, socket: str | None, include_file: str, config_file: str | None = None
    ) -> None:
        self._socket, self._file = socket or DEFAULT_SOCKET, Path(include_file)
        self._holds = Holds(self._socket, config_file, self._file)
        # With one thread, a write that was given up on cannot land after a later one.
        self._thread = ThreadPoolExecutor(1, "bird")

    async def read(self) -> list[OspfInterface]:
        return await read_interfaces(self._socket)

    async def write(self, costs: Costs) -> None:
        # The file comes first, so that BIRD finds these costs whenever it next reads its config.
        before = await asyncio.wrap_future(self._thread.submit(write_costs, self._file, costs))
        try:
            in_force = {(each.name, each.cost) for each in await self.read()}
        except NoListenerError as error:
            # If the file had other costs, a BIRD on another socket may still be using them.
            if before | costs != costs | before:
                raise
            raise NotRunningError(str(error)) from None
        if in_force.issuperset(costs.items()):
            return
        await self._holds.check_syntax()
        if hold := await self.hold():
            raise HeldOffError(hold)
        await ask(self._socket, "configure")

    async def hold(self) -> Hold | None:
        return await self._holds.find()

    async def postpone_change(self, coming: Costs, max_cost: int) -> None:
        """Make BIRD send its router LSA now, so that it must keep the next one back.

        OSPF leaves five seconds between two versions of an LSA (MinLSInterval in RFC 2328), and
        BIRD computes its own routes from the version that it has sent. A change that is taken
        back within that time therefore moves no route.
        """
        in_force = {(each.name, each.cost) for each in await self.read()}
        defined = await asyncio.wrap_future(self._thread.submit(read_costs, self._file))
        nearly_the_same = {
            name: cost + 1 if cost < max_cost else max(cost - 1, 1)
            for name, cost in defined.items()
            if (name, cost) in in_force and cost != coming.get(name, cost)
        }
        if nearly_the_same and await self._router_lsa_age() > _FRESH_LSA_SECONDS:
            await self.write(nearly_the_same)
            while await self._router_lsa_age() > _FRESH_LSA_SECONDS:  # noqa: ASYNC110
                await asyncio.sleep(_POLL_SECONDS)

    async def _router_lsa_age(self) -> int:
        """The age in seconds of the newest router LSA that BIRD has sent, in any OSPF instance."""
        rows = [line.text.split() for line in await ask(self._socket, "show protocols")]
        ages = []
        for name in [row[0] for row in rows if row[1:2] == ["OSPF"]]:
            shown = await ask(self._socket, f"show ospf lsadb self '{name}'", may_fail=True)
            ages += [int(age[1]) for line in shown if (age := _ROUTER_LSA_AGE.match(line.text))]
        return min(ages, default=0)


async def read_interfaces(socket: str) -> list[OspfInterface]:
    """The interfaces of all OSPF instances. Virtual links have no queue, and are left out."""
    found = []
    name, point_to_point, passive = "", False, False
    for line in await ask(socket, "show ospf interface"):
        match line.text.split():
            case ["Interface", name, *_]:
                pass
            case ["Type:", kind]:
                point_to_point = kind == "ptp"
            case ["State:", *state]:
                passive = "(stub)" in state
            case ["Cost:", cost] if name and cost.isdecimal():
                found.append(OspfInterface(name, int(cost), point_to_point, passive))
                name = ""
    return found
