"""FRR: costs go into the running config of ospfd, ospf6d and isisd, through vtysh.

It reads the text of `show` commands and not their JSON. The text has one shape for all VRFs and
instances, and the JSON of FRR 8 gives the metric of IS-IS's level 1 for level 2 as well.
"""

import asyncio
import functools
import os
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from subprocess import DEVNULL, PIPE
from typing import NamedTuple

from daemon.config.agent import MAX_ISIS_COST, MAX_OSPF_COST
from daemon.config.routers import RouterSettings, RoutingProtocol
from daemon.outputs.routers.files import Stamp, stamp
from daemon.outputs.routers.router import (
    PROTOCOL_TITLES,
    Costs,
    Hold,
    Key,
    Port,
    RouterError,
    RouterState,
)

USUAL_SOCKETS = Path("/run/frr")
_USUAL_CONFIGS = Path("/etc/frr")
_NARROW_METRIC_LIMIT = 63


class Description(NamedTuple):
    """How FRR spells one protocol."""

    daemon: str
    # The words that follow `router`.
    instance: str
    show: str
    # The interface's command that sets the cost.
    command: str
    # The commands of an instance that ask other routers to send no traffic through it.
    drains: tuple[str, ...]
    limit: int = MAX_OSPF_COST
    # The cost without a command, unless it is derived from the bandwidth.
    default: int | None = None


PROTOCOLS: Mapping[RoutingProtocol, Description] = {
    "ospf": Description(
        "ospfd",
        "ospf",
        "show ip ospf vrf all interface",
        "ip ospf cost",
        ("max-metric router-lsa administrative",),
    ),
    "ospf6": Description(
        "ospf6d",
        "ospf6",
        "show ipv6 ospf6 vrf all interface",
        "ipv6 ospf6 cost",
        ("stub-router administrative",),
    ),
    "isis": Description(
        "isisd",
        "isis",
        "show isis vrf all interface detail",
        "isis metric",
        ("set-overload-bit", "advertise-high-metrics"),
        limit=MAX_ISIS_COST,
        default=10,
    ),
}

# A line that starts an interface or an instance in a config, and the indented lines under it.
_STANZA = re.compile(r"^(interface|router) (.+)\n((?:[ \t].*\n)*)", re.MULTILINE)
# In the answer to `show`, a line that starts an instance or an interface.
_HEADING = re.compile(
    r"^(?:(?:OSPF Instance:|VRF Name:|Area) (?P<instance>\S+?):?$"
    r"|(?P<ospf>\S+) is (?:up|down)|  Interface: (?P<isis>\S+), )",
    re.MULTILINE,
)
_SHOWN_COST = re.compile(r"(?:(Level-[12]) Information:\s+Metric:|, Cost:?) ([0-9]+)")
_POINT_TO_POINT = re.compile(r"[Tt]ype:? (?:POINTOPOINT|p2p)")


class _Interface(NamedTuple):
    port: Port
    # The commands that set its cost, which is to follow the last.
    commands: tuple[str, str]


class Frr:
    # FRR sends an LSA at once for each new cost, and a neighbour discards an LSA that comes within
    # a second of the last (MinLSArrival in RFC 2328). Until it is sent again five seconds later,
    # the two routers disagree, and packets can loop between them.
    spacing_seconds: float | None = 1.2

    def __init__(self, socket_directory: str | None, timeout_seconds: float) -> None:
        self._options = ["--vty_socket", socket_directory] if socket_directory else []
        self._sockets = Path(socket_directory or USUAL_SOCKETS)
        self._timeout_seconds = timeout_seconds
        self._commands: dict[Key, tuple[str, str]] = {}

    async def read(
        self, settings: RouterSettings, protocols: Collection[RoutingProtocol]
    ) -> RouterState:
        self._timeout_seconds = settings.timeout_seconds
        state = await self.survey(protocols, settings.config_file)
        state.warnings += [
            f"{PROTOCOL_TITLES[name]} may be running too, and its routes do not follow the links:"
            f' add "{name}" to protocols'
            for name, each in PROTOCOLS.items()
            if name not in protocols and self._process(each)
        ]
        return state

    async def survey(
        self, protocols: Collection[RoutingProtocol], config_file: str | None = None
    ) -> RouterState:
        """All the interfaces of these protocols."""
        state, file = RouterState(), Path(config_file) if config_file else self._usual_config()
        saved = await asyncio.to_thread(_saved_costs, file, stamp(file)) if file else {}

        async def add(protocol: RoutingProtocol) -> None:
            described = PROTOCOLS[protocol]
            process = self._process(described)
            try:
                answer = await self._vtysh(described, "show running-config", described.show)
                for name, (port, commands) in _interfaces(described, answer):
                    key = Key(protocol, name)
                    state.ports[key] = port._replace(process=process, saved=saved.get(key))
                    self._commands[key] = commands
            except RouterError as error:
                state.errors[protocol] = RouterError(f"{described.daemon}: {error}")

        await asyncio.gather(*map(add, protocols))
        return state

    async def write(self, costs: Costs) -> None:
        async def set_cost(key: Key, cost: int) -> None:
            interface, command = self._commands[key]
            commands = "configure terminal", interface, f"{command} {cost}"
            await self._vtysh(PROTOCOLS[key.protocol], *commands)

        jobs = (set_cost(key, cost) for key, cost in costs.items())
        for result in await asyncio.gather(*jobs, return_exceptions=True):
            if isinstance(result, BaseException):
                raise result

    async def hold(self) -> Hold | None:
        """There never is one, because setting a cost touches nothing else."""
        return None

    async def postpone_change(self, nearly_the_same: Costs) -> None:
        """FRR advertises a new cost at once, so this is not possible."""

    def _usual_config(self) -> Path | None:
        """An FRR that was started with `-N NAME` has a folder of that name in both places."""
        with suppress(ValueError):
            return _USUAL_CONFIGS / self._sockets.resolve().relative_to(USUAL_SOCKETS) / "frr.conf"
        return None

    def _process(self, protocol: Description) -> int:
        """When the daemon made its socket, which it does at each start; 0 if it has none."""
        with suppress(OSError):
            sockets = self._sockets.glob(f"{protocol.daemon}*.vty")
            return max((each.stat().st_mtime_ns for each in sockets), default=0)
        return 0

    async def _vtysh(self, protocol: Description, *commands: str) -> str:
        words = [*self._options, "--daemon", protocol.daemon]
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
            async with asyncio.timeout(self._timeout_seconds):
                output, errors = await process.communicate()
        except TimeoutError:
            raise RouterError(f"no answer in {self._timeout_seconds:g} s") from None
        finally:
            if process.returncode is None:
                process.kill()
                await process.wait()
        # `show` fails where there is no instance, and the config before it says so more clearly.
        if process.returncode and b"\nend\n" not in output:
            said = " ".join((output + errors).decode(errors="replace").split())
            raise RouterError(f"vtysh failed: {said[:300]}")
        return output.decode(errors="replace")


def _interfaces(protocol: Description, answer: str) -> Iterator[tuple[str, _Interface]]:
    """The interfaces on which the protocol runs, and those that are down but have a cost."""
    config, _, shown = answer.partition("\nend\n")
    stanzas: dict[str, tuple[str, list[str]]] = {}
    instances: dict[str, list[str]] = {}
    for kind, (first, *rest), lines in _stanzas(config):
        if kind == "interface":
            stanzas[first] = " ".join([kind, first, *rest]), lines
        elif first == protocol.instance:
            instances[next((word for word in rest if word != "vrf"), "default")] = lines
    if not instances:
        raise RouterError(f"its config has no `router {protocol.instance}`")
    running = {name: (instance, text) for name, instance, text in _shown_interfaces(shown)}
    all_instances = [line for lines in instances.values() for line in lines]
    for name in running | stanzas:
        heading, lines = stanzas.get(name, (f"interface {name}", []))
        instance, text = running.get(name, ("", ""))
        # ospf6d does not say which instance an interface belongs to.
        if found := _port(protocol, lines, instances.get(instance, all_instances), text):
            yield name, _Interface(found[0], (heading, found[1]))


def _port(
    protocol: Description, lines: list[str], instance: list[str], shown: str
) -> tuple[Port, str] | None:
    """An interface and the command for its cost, from its config, its instance's and `show`."""
    # Both are by level, which is "" in OSPF, and for a metric that is set for both levels.
    in_force = {level.lower(): int(cost) for level, cost in _SHOWN_COST.findall(shown)}
    given, for_one_address = _given_costs(protocol, lines)
    # OSPF gives a loopback the cost 0, which cannot be set.
    if not (any(in_force.values()) or given):
        return None
    costs = {
        given.get(level) or given.get("") or protocol.default or derived
        for level, derived in (in_force or given).items()
    }
    cost, used = max(costs), max(in_force.values(), default=None)
    if len(costs) > 1:
        override = "its two levels have different metrics"
    elif drain := next((each for each in protocol.drains if each in instance), None):
        override = f"`{drain}` is set"
    elif for_one_address:
        override = "one of its addresses has a cost of its own"
    elif used not in (None, cost):
        cause = "LDP sync" if any("ldp-sync" in each for each in lines + instance) else "FRR"
        override = f"{cause} keeps its cost at {used}"
    else:
        override = None
    narrow = {"metric-style narrow", "metric-style transition"}.intersection(instance)
    port = Port(
        cost=cost if len(costs) == 1 else None,
        in_force=used or cost,
        override=override,
        limit=_NARROW_METRIC_LIMIT if narrow else protocol.limit,
        running=bool(in_force),
        derived=not given,
        point_to_point=bool(_POINT_TO_POINT.search(shown)),
        passive="Passive" in shown or "ipv6 ospf6 passive" in lines,
    )
    # A metric for a level that the interface does not run stays as it is.
    level = next(iter(in_force)) if len(in_force) == 1 and given and "" not in given else ""
    return port, f"{protocol.command} {level}".strip()


def _given_costs(protocol: Description, lines: list[str]) -> tuple[dict[str, int], bool]:
    """An interface's configured costs by level, and whether one of its addresses has another."""
    pattern = re.compile(rf"{protocol.command} (?:(level-[12]) )?([0-9]{{1,8}})( \S+)?")
    found = [each.groups("") for line in lines if (each := pattern.fullmatch(line))]
    costs = {level: int(cost) for level, cost, address in found if not address}
    return costs, any(address for *_, address in found)


def _stanzas(config: str) -> Iterator[tuple[str, list[str], list[str]]]:
    for kind, heading, lines in _STANZA.findall(config + "\n"):
        if words := heading.split():
            yield kind, words, [line.strip() for line in lines.splitlines()]


def _shown_interfaces(shown: str) -> Iterator[tuple[str, str, str]]:
    """Each interface's name, its instance's name if that is shown, and its text."""
    headings, instance = list(_HEADING.finditer(shown)), ""
    for heading, following in zip(headings, [*headings[1:], None], strict=False):
        if name := heading["ospf"] or heading["isis"]:
            yield name, instance, shown[heading.start() : following.start() if following else None]
        # A numbered instance of OSPF is followed by the name of the default VRF.
        elif not (instance.isdecimal() and heading["instance"] == "default"):
            instance = heading["instance"]


@functools.lru_cache(maxsize=16)
def _saved_costs(file: Path, version: Stamp | None) -> Costs:
    """The costs in frr.conf. The cache makes it read each `version` of the file only once."""
    try:
        config = file.read_text(errors="replace") if file.is_file() else ""
    except OSError:
        return {}
    return {
        Key(name, words[0]): max(given.values())
        for kind, words, lines in _stanzas(config)
        for name, protocol in PROTOCOLS.items()
        if kind == "interface" and (given := _given_costs(protocol, lines)[0])
    }
