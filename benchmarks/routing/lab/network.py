"""A network of routers in namespaces, with tbf queues, and hosts at its edges.

In every layout, hosts behind `a` and `d` send to a host behind `b`. Both normally use the link from
`a` to `b`, and each has a way round it, which starts with `a`-`c` and with `d`-`b`. In the layout
`equal`, `a` uses both of its ways at once.
"""

import random
import re
import subprocess
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from benchmarks.probes.tunnel import Tunnel
from tests.support.netns import Lab

SOURCES, SINK = ("a", "d"), "b"


class Layout(NamedTuple):
    # The OSPF cost of each link, by the names of its two ends.
    costs: dict[str, int]
    buffer_seconds: float
    # Whether the daemons learn each other's links through a broker.
    broker: bool
    # The next hops of `a` under the configured costs.
    first_hop: str = "b"


LAYOUTS = {
    # `d` leaves a-b at 1.4 times its cost, and `a` at 2.4 times.
    "long": Layout({"ab": 40, "ac": 30, "ce": 30, "eb": 35, "da": 25, "db": 82}, 0.08, False),
    # `d` leaves a-b at 1.15 times its cost, and `a` at 1.35 times.
    "short": Layout({"ab": 200, "ac": 130, "cb": 141, "da": 100, "db": 331}, 0.4, True),
    "equal": Layout({"ab": 60, "ac": 20, "cb": 40, "da": 30, "db": 200}, 0.15, False, "b+c"),
}


class _JitteryTunnel(Tunnel):
    """Each packet takes from 6 to 14 ms."""

    delay_seconds = property(lambda _: random.uniform(0.006, 0.014), lambda *_: None)


def port(peer: str) -> str:
    return f"to-{peer}"


class Network:
    def __init__(
        self, lab: Lab, layout: Layout, rate_bps: float, direct_bps: float, *, jitter: bool
    ) -> None:
        """`direct_bps` is the rate of the link a-b, and `rate_bps` that of the others.

        With `jitter`, both ways out of `a` start with a tunnel whose delay varies.
        """
        self.lab, self.layout = lab, layout
        self.routers = {name: lab.host(name) for name in sorted({*"".join(layout.costs)})}
        # For each router, the cost of its link to each peer.
        self.costs: dict[str, dict[str, int]] = {name: {} for name in self.routers}
        for ends, cost in layout.costs.items():
            if jitter and ends in ("ab", "ac"):
                self._add_tunnel(ends)
            else:
                lab.connect(*(self.routers[end] for end in ends))
            rate = direct_bps if ends == "ab" else rate_bps
            for name, peer in (ends, ends[::-1]):
                self.costs[name][peer] = cost
                limit = round(rate * layout.buffer_seconds / 8)
                self.routers[name].tbf(
                    port(peer), rate_bps=rate, limit_bytes=limit, burst_bytes=6000
                )
        with self.routers["a"].entered():
            # Multipath hashes each packet's addresses, protocol and ports.
            Path("/proc/sys/net/ipv4/fib_multipath_hash_policy").write_text("3")
            Path("/proc/sys/net/ipv4/fib_multipath_hash_fields").write_text("55")
        self.hosts, self.addresses = {}, {}
        for name in (*SOURCES, SINK):
            host = self.hosts[name] = lab.host(f"host-{name}")
            gateway, self.addresses[name] = lab.connect(self.routers[name], host, ("lan", "lan"))
            host.run(f"ip route add default via {gateway}")
            # TCP would otherwise hand the queues packets of 64 kB.
            host.run("ip link set dev lan gso_max_segs 1")
        # A /30 would be taken for a link between routers, whose multipath is of no account.
        self._sink_prefix, self.addresses[SINK] = "10.79.0.0/24", "10.79.0.2"
        self.routers[SINK].run("ip address add 10.79.0.1/24 dev lan")
        self.hosts[SINK].run("ip address add 10.79.0.2/24 dev lan")

    def _add_tunnel(self, ends: str) -> None:
        _JitteryTunnel(*(self.routers[end] for end in ends), ends, 0.0)
        for name, peer in (ends, ends[::-1]):
            for change in (f"{ends} down", f"{ends} name {port(peer)}", f"{port(peer)} up"):
                self.routers[name].run(f"ip link set dev {change}")

    def drop(self, percent: int, *, on_detour: bool) -> None:
        """Lose packets on a-b or on the last link of a's detour, where no counter shows it."""
        (last,) = self.costs[SINK].keys() - set(SOURCES) if on_detour else "a"
        hook = f'type filter hook ingress device "{port(last)}" priority 0;'
        rule = f"numgen random mod 100 < {percent} drop;"
        rules = self.lab.folder / "loss.nft"
        rules.write_text(f"table netdev loss {{\nchain lossy {{\n{hook}\n{rule}\n}}\n}}\n")
        self.routers[SINK].run(f"nft -f {rules}")

    def next_hop(self, name: str) -> str:
        return _next_hop(self.routers[name].run(f"ip route show {self._sink_prefix}"))

    def record_routes(self) -> None:
        for name in SOURCES:
            with (self.lab.folder / f"{name}.routes").open("w") as file:
                command = "ip", "-4", "-oneline", "-tshort", "monitor", "route"
                self.routers[name].start(*command, stdout=file, stderr=subprocess.DEVNULL)

    def route_changes(self, name: str, first_hop: str) -> list[tuple[float, str]]:
        """The Unix time and the new next hop of each change in a router's route to the sink."""
        changes, hop = [], first_hop
        for line in (self.lab.folder / f"{name}.routes").read_text().splitlines():
            if self._sink_prefix in line and "Deleted" not in line and _next_hop(line) != hop:
                hop = _next_hop(line)
                changes.append((datetime.fromisoformat(line[1:].split("]")[0]).timestamp(), hop))
        return changes


def _next_hop(route: str) -> str:
    return "+".join(sorted(re.findall(r"dev to-(\w)", route))) or "none"
