"""Finds the BIRD or FRR that runs in this network namespace, and reads its protocols and costs.

It only asks, and changes nothing. It connects to no socket but those that have a router's usual
name, or that a running BIRD was given on its command line.
"""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from daemon.common.state import state_directory
from daemon.config.routers import FrrSettings
from daemon.outputs.routers.bird import read_ospf
from daemon.outputs.routers.bird.config_file import ConfigFile
from daemon.outputs.routers.bird.control import DEFAULT_SOCKET, Control
from daemon.outputs.routers.bird.holds import LIMIT_REMEDY, named
from daemon.outputs.routers.frr import PROTOCOLS, USUAL_SOCKETS, Frr
from daemon.outputs.routers.ownership import CostRecord
from daemon.outputs.routers.router import Key, Port, RouterError
from daemon.outputs.routers.saved import beside_include_file, read_state, state_file

Kind = Literal["bird", "frr"]

# The drop-ins for systemd let the daemon write to this folder.
SERVICE_DIRECTORY = Path("/var/lib/linkdelay")
_USUAL_SOCKETS = {"bird": Path(DEFAULT_SOCKET), "frr": USUAL_SOCKETS}
_TIMEOUT_SECONDS = 5.0
# A line of /proc/net/unix for a socket that listens, and its path.
_LISTENER = re.compile(r"^\S+ \S+ \S+ 00010000 \S+ \S+ +\d+ ([^@\n].*)$", re.MULTILINE)
# BIRD's option -s, which may follow options that take no value, and its value.
_SOCKET_OPTION = re.compile(r"\0-[dflpR]*s\0?([^\0]+)")
_FRR_SOCKET = re.compile(r"([a-z0-9]+)(?:-[0-9]+)?\.vty")
# The routing daemons that cannot be driven. Most are FRR's, and babeld may also run on its own.
_OTHER_DAEMONS = {
    "bgpd": "BGP",
    "babeld": "Babel",
    "ripd": "RIP",
    "ripngd": "RIPng",
    "eigrpd": "EIGRP",
    "fabricd": "OpenFabric",
}
_BY_HAND = {
    "Babel": "its rxcost must follow the neighbour's link to this node; see docs/routers.md",
    "RIP": "its metrics end at 15, which is too coarse to follow a link",
}


@dataclass
class RunningRouter:
    kind: Kind
    # It is None if the router uses its usual place.
    socket: str | None
    ports: dict[Key, Port] = field(default_factory=dict)
    # What an earlier linkdelay has noted about these costs.
    records: dict[Key, CostRecord] = field(default_factory=dict)
    # Sentences on what is not driven, and on what could get in the way.
    notes: list[str] = field(default_factory=list)
    # The file of linkdelay's costs that bird.conf includes already.
    include_file: str | None = None
    # The interfaces on which BIRD runs both versions of OSPF with one cost.
    shared_with_ospf6: set[str] = field(default_factory=set)
    # The neighbour's address in each of BIRD's BGP sessions, by the session's name.
    bgp_neighbours: dict[str, str] = field(default_factory=dict)

    @property
    def title(self) -> str:
        return self.kind.upper()


async def find_router() -> tuple[RunningRouter | None, list[str]]:
    """The first router that can be driven, and a sentence on all else that routes here."""
    chosen, notes = None, []
    for kind, socket, daemons in _candidates():
        where = f"{kind.upper()} at {socket}"
        is_usual = socket.resolve() == _USUAL_SOCKETS[kind].resolve()
        router = RunningRouter(kind, None if is_usual else str(socket))
        try:
            await (_read_bird(router) if kind == "bird" else _read_frr(router, daemons))
        except RouterError as error:
            notes.append(f"Left out {where}: {error}.")
            continue
        if not (router.ports or router.bgp_neighbours):
            notes.append(f"Left out {where}: it has no interface whose cost can be set.")
        elif chosen:
            notes.append(f"Left out {where}: only the first router is set up.")
            continue
        else:
            chosen = router
        notes += router.notes
    others = {name for name, process in _processes(_OTHER_DAEMONS) if _is_here(process)}
    notes += [
        f"{_OTHER_DAEMONS[name]} runs in {name}, which linkdelay cannot drive."
        for name in sorted(others)
    ]
    return chosen, notes


async def _read_frr(router: RunningRouter, daemons: set[str]) -> None:
    protocols = [name for name, each in PROTOCOLS.items() if each.daemon in daemons]
    state = await Frr(router.socket, _TIMEOUT_SECONDS).survey(protocols)
    if state.errors and not state.ports:
        raise RouterError("; ".join(map(str, state.errors.values())))
    router.ports = {key: port for key, port in state.ports.items() if port.running}
    router.notes += [f"Left out FRR's {error}." for error in state.errors.values()]
    for folder in (SERVICE_DIRECTORY, state_directory()):
        for file in folder.glob("frr-*.state"):
            with suppress(OSError, ValueError):
                # The file's name says which router it is for, and the node may have had any name.
                if saved := read_state(file):
                    settings = FrrSettings(node=saved.node, socket=router.socket)
                    if state_file(settings).name == file.name:
                        router.records |= {each.key: each for each in saved.costs}


async def _read_bird(router: RunningRouter) -> None:
    control = Control(router.socket, _TIMEOUT_SECONDS)
    # Of several instances on one interface, OSPFv2 comes first, and one that forms adjacencies.
    for each in sorted(await read_ospf(control), key=lambda each: (each.passive, each.ipv6)):
        port = Port(each.cost, each.cost, point_to_point=each.point_to_point, passive=each.passive)
        first = router.ports.setdefault(Key("any", each.name), port)
        if each.ipv6 and not each.passive and first is not port:
            if each.cost == first.cost:
                router.shared_with_ospf6.add(each.name)
            else:
                router.ports.setdefault(Key("ospf6", each.name), port)
    shown = await control.protocols()
    for name in (each.name for each in shown if each.kind == "BGP"):
        for line in await control.ask(f"show protocols all '{name}'", may_fail=True):
            if line.text.split()[:2] == ["Neighbor", "address:"]:
                router.bgp_neighbours[name] = line.text.split()[-1]
    for kind in ("Babel", "RIP"):
        if names := [each.name for each in shown if each.kind == kind]:
            router.notes.append(f"BIRD's {named(names)} is not set up: {_BY_HAND[kind]}.")
    config = await ConfigFile(control).current()
    if limited := [each.name for each in shown if each.name in config.limited]:
        router.notes.append(
            f"BIRD disables {named(limited)} if it passes its limit on routes, and then no cost can"
            f" change until it is enabled. To prevent that, {LIMIT_REMEDY}."
        )
    for file in config.files_of_costs[:1]:
        router.include_file = str(file)
        with suppress(OSError, ValueError):
            if saved := read_state(beside_include_file(file)):
                router.records = {each.key: each for each in saved.costs}


def _candidates() -> Iterator[tuple[Kind, Path, set[str]]]:
    """Each router's socket, or FRR's folder of sockets and the names of the daemons there.

    The kernel lists only this namespace's sockets, so a router in a container is not found.
    """
    try:
        listening = set(_LISTENER.findall(os.fsdecode(Path("/proc/net/unix").read_bytes())))
    except OSError:
        return
    given = {name: path for name, path in _sockets_of_bird_processes() if name in listening}
    usual = [Path(each) for each in sorted(listening - given.keys()) if each.startswith("/")]
    for path in [*given.values(), *(each for each in usual if each.name == "bird.ctl")]:
        yield "bird", path, set()
    folders: dict[Path, set[str]] = {}
    driven = {each.daemon for each in PROTOCOLS.values()}
    for path in usual:
        if (daemon := _FRR_SOCKET.fullmatch(path.name)) and daemon[1] in driven:
            folders.setdefault(path.parent, set()).add(daemon[1])
    yield from (("frr", folder, daemons) for folder, daemons in folders.items())


def _sockets_of_bird_processes() -> Iterator[tuple[str, Path]]:
    """Each socket as the command line gives it, and as an absolute path."""
    for _, process in _processes(["bird"]):
        with suppress(OSError):
            if option := _SOCKET_OPTION.search(os.fsdecode((process / "cmdline").read_bytes())):
                given = option[1]
                if given.startswith("/"):
                    yield given, Path(given)
                # A relative path says nothing of the namespace, so that has to be compared.
                elif _is_here(process):
                    yield given, (process / "cwd").readlink() / given


def _processes(names: Iterable[str]) -> Iterator[tuple[str, Path]]:
    for process in sorted(Path("/proc").glob("[0-9]*")):
        with suppress(OSError):
            if (name := os.fsdecode((process / "comm").read_bytes()).strip()) in names:
                yield name, process


def _is_here(process: Path) -> bool:
    """Whether it runs in this network namespace. Unlike `ns/net`, any user may look at `net`."""
    with suppress(OSError):
        return (process / "net/unix").samefile("/proc/self/net/unix")
    return False
