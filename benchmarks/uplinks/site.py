"""The site of configs/two-uplinks, in namespaces.

lan -- router -- wan1 -- modem1 -- net
              -- wan2 -- modem2 --
"""

import os
import re
import subprocess
from pathlib import Path

from tests.support.daemon import LINKDELAY
from tests.support.netns import Lab
from tests.support.polling import wait_for

EXAMPLE = Path(__file__).parents[2] / "configs" / "two-uplinks"
SERVER = "192.0.2.1"
# The example's probe targets.
_TARGETS = "198.51.100.1", "203.0.113.1"
_BUFFER_SECONDS = 0.1


class Site:
    def __init__(self, lab: Lab, rates_bps: list[float]) -> None:
        self.lab, self.gateways = lab, []
        self.lan, self.router, self.net = map(lab.host, ("lan", "router", "net"))
        self.modems = [lab.host("modem1"), lab.host("modem2")]
        inside, door = self._connect(self.lan, self.router, "lan")
        self.lan.run(f"ip route add default via {door}")
        for address in (SERVER, *_TARGETS):
            self.net.run(f"ip address add {address}/32 dev lo")
        for number, (modem, rate_bps) in enumerate(zip(self.modems, rates_bps, strict=True), 1):
            own, gateway = self._connect(self.router, modem, f"wan{number}")
            outside, provider = self._connect(modem, self.net, f"line{number}")
            self.gateways.append(gateway)
            shape(self.router, f"wan{number}", rate_bps)
            modem.run(f"ip route add default via {provider}")
            modem.run(f"ip route add {inside} via {own}")
            self.net.run(f"ip route add {own} via {outside}")
            # Without NAT, replies come back by the second uplink, which never fails.
            self.net.run(f"ip route replace {inside} via {outside}")
        # Under policy 1 the kernel would use the sending socket's hash, which a veth passes on.
        self.router.run("sysctl net.ipv4.fib_multipath_hash_policy=3")
        self.router.run("sysctl net.ipv4.fib_multipath_hash_fields=55")
        self.lan.run("sysctl net.ipv4.tcp_no_metrics_save=1")

    def add_defaults(self) -> None:
        for number, gateway in enumerate(self.gateways, 1):
            self.router.run(f"ip route add default via {gateway} metric {number}00 proto dhcp")

    def add_multipath(self, weights: list[int], prefix: str = "default") -> None:
        pairs = zip(self.gateways, weights, strict=True)
        hops = " ".join(f"nexthop via {gateway} weight {weight}" for gateway, weight in pairs)
        self.router.run(f"ip route add {prefix} {hops}")

    def translate_and_pin(self) -> None:
        self.router.run(["nft", "-f", EXAMPLE / "pin.nft"])
        self.router.run([EXAMPLE / "pin.sh", *self.gateways])

    def start_linkdelay(self) -> subprocess.Popen:
        """With the example's config, but for its rates, which the shapers give here."""
        config = self.lab.folder / "linkdelay.toml"
        text = (EXAMPLE / "linkdelay.toml").read_text()
        config.write_text(re.sub(r"(?m)^rate_bps.*", "", text))
        self.log = self.lab.folder / "linkdelay.log"
        daemon = self.router.start(
            *(*LINKDELAY, "run", "--config", config),
            stderr=self.log.open("w"),
            env=os.environ | {"XDG_STATE_HOME": str(self.lab.folder)},
        )
        wait_for(lambda: "Took over" in self.log.read_text(), "linkdelay", seconds=180)
        return daemon

    def _connect(self, one, other, name: str) -> tuple[str, str]:
        addresses = self.lab.connect(one, other, (name, name))
        for host in (one, other):
            host.run(f"ip link set {name} gso_max_segs 1")
        return addresses


def shape(host, interface: str, rate_bps: float, seconds: float = _BUFFER_SECONDS) -> None:
    limit = round(rate_bps * seconds / 8)
    host.tbf(interface, rate_bps=rate_bps, limit_bytes=limit, burst_bytes=4000)
