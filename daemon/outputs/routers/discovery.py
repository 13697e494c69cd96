"""Finds the BIRD or FRR that runs in this network namespace, and reads its OSPF interfaces.

It only asks, and changes nothing. It connects to no socket but those that have a router's usual
name, or that a running BIRD was given on its command line.
"""

import asyncio
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple

from daemon.outputs.routers.bird import read_interfaces
from daemon.outputs.routers.bird.config_file import read_config
from daemon.outputs.routers.bird.control import DEFAULT_SOCKET, ask
from daemon.outputs.routers.bird.holds import config_path
from daemon.outputs.routers.bird.include_file import read_costs
from daemon.outputs.routers.frr import Frr
from daemon.outputs.routers.router import OspfInterface, RouterError

Kind = Literal["bird", "frr"]

_USUAL_SOCKETS = {"bird": Path(DEFAULT_SOCKET), "frr": Path("/run/frr")}
_TIMEOUT_SECONDS = 5.0
# A line of /proc/net/unix for a socket that listens, and its path.
_LISTENER = re.compile(r"^\S+ \S+ \S+ 00010000 \S+ \S+ +\d+ ([^@\n].*)$", re.MULTILINE)
# BIRD's option -s, which may follow options that take no value, and its value.
_SOCKET_OPTION = re.compile(r"\0-[dflpR]*s\0?([^\0]+)")


class RunningRouter(NamedTuple):
    kind: Kind
    # It is None if the router uses its usual place.
    socket: str | None
    interfaces: dict[str, OspfInterface]
    # The file of linkdelay's costs that bird.conf includes already.
    include_file: str | None = None

    @property
    def title(self) -> str:
        return self.kind.upper()


async def find_router() -> tuple[RunningRouter | None, list[str]]:
    """The first router that runs OSPF, and a sentence on each other one that was found."""
    chosen, notes = None, []
    for kind, socket in _candidates():
        where = f"{kind.upper()} at {socket}"
        try:
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                router = await _read(kind, socket)
        except (RouterError, TimeoutError) as error:
            notes.append(f"Left out {where}: {str(error) or 'it does not answer'}.")
            continue
        if not router.interfaces:
            notes.append(f"Left out {where}: it runs OSPF on no interface.")
        elif chosen:
            notes.append(f"Left out {where}: only the first router is set up.")
        else:
            chosen = router
    return chosen, notes


async def _read(kind: Kind, socket: Path) -> RunningRouter:
    path = str(socket)
    listed = await (read_interfaces(path) if kind == "bird" else Frr(path).read())
    # Of several OSPF instances on one interface, the first that forms adjacencies counts.
    interfaces: dict[str, OspfInterface] = {}
    for each in sorted(listed, key=lambda each: each.passive):
        interfaces.setdefault(each.name, each)
    return RunningRouter(
        kind,
        None if _is_usual(kind, socket) else path,
        interfaces,
        _included_costs(await _bird_conf(path)) if kind == "bird" else None,
    )


def _is_usual(kind: Kind, socket: Path) -> bool:
    return socket.resolve() == _USUAL_SOCKETS[kind].resolve()


async def _bird_conf(socket: str) -> Path:
    return Path(config_path(await ask(socket, "configure check", may_fail=True)))


def _included_costs(bird_conf: Path) -> str | None:
    with suppress(OSError):
        for file in read_config(bird_conf).modified if bird_conf.is_absolute() else ():
            with suppress(RouterError):
                if read_costs(file):
                    return str(file)
    return None


def _candidates() -> Iterator[tuple[Kind, Path]]:
    """The kernel lists only this namespace's sockets, so a router in a container is not found."""
    try:
        listening = set(_LISTENER.findall(os.fsdecode(Path("/proc/net/unix").read_bytes())))
    except OSError:
        return
    named = {given: path for given, path in _sockets_of_bird_processes() if given in listening}
    usual = [Path(each) for each in sorted(listening - named.keys()) if each.startswith("/")]
    for path in [*named.values(), *(each for each in usual if each.name == "bird.ctl")]:
        yield "bird", path
    yield from (("frr", each.parent) for each in usual if each.name == "ospfd.vty")


def _sockets_of_bird_processes() -> Iterator[tuple[str, Path]]:
    """Each socket as the command line gives it, and as an absolute path."""
    for process in sorted(Path("/proc").glob("[0-9]*")):
        with suppress(OSError):
            if (process / "comm").read_bytes() != b"bird\n":
                continue
            if option := _SOCKET_OPTION.search(os.fsdecode((process / "cmdline").read_bytes())):
                given = option[1]
                if given.startswith("/"):
                    yield given, Path(given)
                # A relative path says nothing of the namespace, so that has to be compared.
                elif (process / "ns/net").samefile("/proc/self/ns/net"):
                    yield given, (process / "cwd").readlink() / given
