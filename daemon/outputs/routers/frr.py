"""FRR: costs go into ospfd's running configuration, through vtysh."""

import asyncio
import os
from subprocess import DEVNULL, PIPE

import msgspec

from daemon.outputs.routers.router import Costs, Hold, OspfInterface, RouterError


class _Interface(msgspec.Struct, rename="camel"):
    cost: int | None = None
    network_type: str = ""
    timer_passive_iface: bool = False


class _Shown(msgspec.Struct):
    interfaces: dict[str, _Interface] = {}


class Frr:
    def __init__(self, socket_directory: str | None) -> None:
        self._options = ["--vty_socket", socket_directory] if socket_directory else []

    async def read(self) -> list[OspfInterface]:
        answer = await self._vtysh("show ip ospf interface json")
        try:
            shown = msgspec.json.decode(answer, type=_Shown)
        except ValueError:
            raise RouterError(f"FRR lists no OSPF interfaces: {_one_line(answer)}") from None
        return [
            OspfInterface(name, i.cost, i.network_type == "POINTOPOINT", i.timer_passive_iface)
            for name, i in shown.interfaces.items()
            if i.cost
        ]

    async def write(self, costs: Costs) -> None:
        commands = ["configure terminal"]
        for name, cost in costs.items():
            commands += [f"interface {name}", f"ip ospf cost {cost}", "exit"]
        await self._vtysh(*commands)

    async def hold(self) -> Hold | None:
        """There never is one, because setting a cost touches nothing else."""
        return None

    async def postpone_change(self, coming: Costs, max_cost: int) -> None:
        """FRR advertises a new cost at once, so this is not possible."""

    async def _vtysh(self, *commands: str) -> bytes:
        words = [*self._options, "--daemon", "ospfd"]
        words += [word for command in commands for word in ("--command", command)]
        # Otherwise vtysh adds every command to the user's history file.
        environment = {**os.environ, "VTYSH_HISTFILE": os.devnull}
        try:
            process = await asyncio.create_subprocess_exec(
                "vtysh", *words, stdin=DEVNULL, stdout=PIPE, stderr=PIPE, env=environment
            )
        except OSError as error:
            raise RouterError(f"cannot run vtysh: {error.strerror}") from None
        try:
            output, errors = await process.communicate()
        finally:
            if process.returncode is None:
                process.kill()
                await process.wait()
        if process.returncode:
            raise RouterError(f"vtysh failed: {_one_line(output + errors)}")
        return output


def _one_line(output: bytes) -> str:
    return " ".join(output.decode(errors="replace").split())[:300]
