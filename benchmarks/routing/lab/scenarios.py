"""The lab's traffic, and one run of it."""

import json
import subprocess
import time
from typing import NamedTuple

from benchmarks.routing.lab import routing
from benchmarks.routing.lab.network import SINK, Layout, Network
from tests.support.netns import Lab
from tests.support.polling import wait_for

POLICIES = ("static", "babeld", "linkdelay")
# Adjacencies form in this time, and babeld learns its round trips.
_SETTLE_SECONDS = 45
_LONGEST_RETURN_SECONDS = 600
# 2.4 Mbit/s in frames of 1,242 bytes.
_UDP = "-u -l 1200 -b 2319k --pacing-timer 4000"
_LIGHT = "-u -l 200 -b 50k"


class Scenario(NamedTuple):
    # The options of iperf3 behind each router that sends.
    traffic: dict[str, str]
    rate_bps: float = 3e6
    direct_bps: float = 3e6
    detour_loss_percent: int = 0
    direct_loss_percent: int = 0
    jitter: bool = False
    probes: bool = False
    frr: bool = False
    layouts: tuple[str, ...] = ("long", "short")
    policies: tuple[str, ...] = POLICIES
    # If this is set, the traffic stops after it, and the run waits for the route to come back.
    seconds: int | None = None


SCENARIOS = {
    "cubic": Scenario({"a": "-C cubic"}),
    "bbr": Scenario({"a": "-C bbr"}),
    "two-sources": Scenario({"a": "-C cubic -P 2", "d": "-C cubic -P 2"}),
    "lossy-detour": Scenario({"a": "-C cubic"}, detour_loss_percent=30),
    "lossy-detour-probed": Scenario(
        {"a": "-C cubic"}, detour_loss_percent=30, probes=True, policies=("linkdelay",)
    ),
    "udp": Scenario({"a": _UDP}, rate_bps=5e6, direct_bps=2e6),
    "udp-one-minute": Scenario({"a": _UDP}, rate_bps=5e6, direct_bps=2e6, seconds=60),
    "multipath": Scenario({"a": "-C cubic -P 16"}, 2.5e6, 4e6, layouts=("equal",)),
    "multipath-frr": Scenario(
        {"a": "-C cubic -P 16"},
        2.5e6,
        4e6,
        frr=True,
        layouts=("equal",),
        policies=("static", "linkdelay"),
    ),
    "jitter": Scenario({"a": _LIGHT}, jitter=True, probes=True, layouts=("equal",)),
    "steady-loss": Scenario({"a": _LIGHT}, direct_loss_percent=5, probes=True, layouts=("long",)),
}


class Result(NamedTuple):
    received_bps: float
    # Of UDP only.
    loss: float | None
    # For each router that sends: the seconds into the run, and the new next hop.
    changes: dict[str, list[tuple[float, str]]]


def run(layout: Layout, scenario: Scenario, policy: str, seconds: int) -> Result:
    with Lab() as lab:
        network = Network(
            lab, layout, scenario.rate_bps, scenario.direct_bps, jitter=scenario.jitter
        )
        if policy == "linkdelay":
            routing.start_linkdelay(network, probes=scenario.probes, frr=scenario.frr)
        elif policy == "static":
            routing.start_static(network, frr=scenario.frr)
        else:
            routing.start_babeld(network)
        time.sleep(_SETTLE_SECONDS)
        first_hops = {"a": layout.first_hop, "d": "a"}
        if policy == "babeld" and network.next_hop("a") in layout.first_hop.split("+"):
            # babeld has no multipath, and takes either way.
            first_hops["a"] = network.next_hop("a")
        _wait_for_hops(network, first_hops, 180)
        if percent := scenario.detour_loss_percent or scenario.direct_loss_percent:
            network.drop(percent, on_detour=bool(scenario.detour_loss_percent))
        network.record_routes()
        clients = [
            _start_traffic(network, name, options, scenario.seconds or seconds)
            for name, options in scenario.traffic.items()
        ]
        start = time.time()
        totals = [json.loads(client.communicate()[0])["end"]["sum_received"] for client in clients]
        if scenario.seconds:
            _wait_for_hops(network, first_hops, _LONGEST_RETURN_SECONDS)
        changes = {
            name: [(at - start, hop) for at, hop in network.route_changes(name, first)]
            for name, first in first_hops.items()
        }
        lost = totals[0].get("lost_percent")
        received_bps = sum(each["bits_per_second"] for each in totals)
        return Result(received_bps, None if lost is None else lost / 100, changes)


def _wait_for_hops(network: Network, hops: dict[str, str], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while any(network.next_hop(name) != hop for name, hop in hops.items()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"the routes were not the designed ones within {seconds} s")
        time.sleep(2)


def _start_traffic(network: Network, name: str, options: str, seconds: int) -> subprocess.Popen:
    sink, port = network.hosts[SINK], 5200 + next(network.lab.numbers)
    address = network.addresses[SINK]
    sink.start("iperf3", "-s", "-B", address, "-i0", "-p", port, stdout=subprocess.DEVNULL)
    wait_for(lambda: sink.run(f"ss -Hltn sport = {port}"), "iperf3")
    command = "iperf3", "-c", address, "-p", port, "-t", seconds, "-i0", "-J"
    return network.hosts[name].start(*command, *options.split(), stdout=subprocess.PIPE)
