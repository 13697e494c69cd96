"""The part of the lab that runs in the guest: sender, router and receiver in three namespaces.

It saves the router's netlink answers and the packets before and after its qdisc, and leaves all
other work to the host, which is many times faster.
"""

import math
import random
import socket
import sys
import time
import zlib
from contextlib import closing
from pathlib import Path

import numpy as np

from benchmarks.classes.scenarios import CONDITIONS, VOICE, Conditions, Scenario, scenarios
from benchmarks.classes.tap import Tap
from benchmarks.classes.traffic import Traffic
from daemon.common.netlink import Netlink
from tests.support.netlink_capture import Capture
from tests.support.netns import Lab

INTERFACE = "out"
WINDOW_SECONDS = 60
_WARM_UP_SECONDS, _DRAIN_SECONDS, _SAMPLE_SECONDS = 10, 3, 0.1


def measure(scenario: Scenario, conditions: Conditions, windows: int, stem: Path) -> None:
    seed = conditions.seed + zlib.crc32(stem.name.encode())
    # No time limit is safe, since the guest's clock races while a command is read from the host.
    with Lab(command_seconds=None) as lab:
        sender, router, receiver = (lab.host(name) for name in ("a", "r", "b"))
        _, gateway = lab.connect(sender, router)
        way_back, address = lab.connect(router, receiver, (INTERFACE, "to-r"))
        sender.run(f"ip route add default via {gateway}")
        receiver.run(f"ip route add default via {way_back}")
        if not scenario.gso:
            sender.run("ip link set dev to-r gso_max_segs 1")
        # The whole round trip is on the way back, so that it is not between the taps.
        receiver.run(f"tc qdisc add dev to-r root netem delay {conditions.round_trip_ms}ms")
        for command in scenario.commands:
            router.run("tc " + command.replace(" ", f" add dev {INTERFACE} ", 1))

        seconds = windows * WINDOW_SECONDS
        smallest = min(each.segment_bytes for each in scenario.flows)
        most_packets = 2 * (seconds + _WARM_UP_SECONDS) * conditions.rate_bps / 8 / smallest
        before, after = Tap(router, "to-a", most_packets), Tap(receiver, "to-r", most_packets)
        with router.entered():
            netlink = lab.enter_context(closing(Netlink()))
            capture = Capture(netlink, socket.if_nametoindex(INTERFACE))

        start = math.ceil((time.time() + _WARM_UP_SECONDS + 1) / WINDOW_SECONDS) * WINDOW_SECONDS
        end = start + seconds
        time.sleep(start - _WARM_UP_SECONDS - time.time())
        _start_flows(Traffic(sender, receiver, address, end + 1, seed), scenario, conditions)
        # As the agent does, take one sample at a random instant of each period.
        chance = random.Random(seed)
        for period in np.arange(start - _WARM_UP_SECONDS, end + 1, _SAMPLE_SECONDS).tolist():
            time.sleep(max(period + _SAMPLE_SECONDS * chance.random() - time.time(), 0))
            capture.add_sample()
        time.sleep(_DRAIN_SECONDS)
        packets = {"before": before.packets(), "after": after.packets()}
        # Otherwise long flows would go on sending what is in their buffers.
        sender.run("ip link delete to-r")
    np.savez(f"{stem}.packets.npz", start=start, end=end, **packets)
    capture.save(Path(f"{stem}.netlink.gz"))


def _start_flows(traffic: Traffic, scenario: Scenario, conditions: Conditions) -> None:
    traffic.voice_flow(VOICE)
    for kind, amount, tos, segment_bytes in scenario.flows:
        if kind == "long":
            for _ in range(int(amount)):
                traffic.long_flow(tos, segment_bytes)
        elif kind == "short":
            traffic.short_flows(amount * conditions.rate_bps, tos, segment_bytes)
        else:
            traffic.udp_flow(amount * conditions.rate_bps, tos)


def main(folder: str, conditions_name: str, windows: str, *names: str) -> None:
    conditions = CONDITIONS[conditions_name]
    for name in names:
        measure(scenarios(conditions)[name], conditions, int(windows), Path(folder, name))
        print(f"measured {name}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
