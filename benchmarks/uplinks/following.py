"""How soon a weighted route follows a change in the main table, and what that table costs."""

import random
import socket
import statistics
import time
from ipaddress import IPv4Address

import psutil

from benchmarks.uplinks.site import Site
from daemon.common.netlink import messages
from daemon.outputs.linux import kernel
from tests.daemon.outputs.linux.box import ip
from tests.support.netns import Lab
from tests.support.polling import wait_for

_CHANGES, _RTNLGRP_IPV4_ROUTE = 20, 7


def run(weighted: int, others: int) -> None:
    """All prefixes are routed only inside the lab, and nothing is sent to them."""
    with Lab() as lab:
        site = Site(lab, [1e7, 1e7])
        first, second = site.gateways
        prefixes = [f"{IPv4Address('32.0.0.0') + 256 * n}/24" for n in range(weighted + others)]
        both = f"nexthop via {first} nexthop via {second}"
        site.router.run(f"ip route add default via {first} proto bgp")
        site.router.run(f"ip route add default via {second} proto bgp metric 9")
        ip(site.router, *(f"route add {each} {both}" for each in prefixes[:weighted]))
        ip(site.router, *(f"route add {each} via {first}" for each in prefixes[weighted:]))
        daemon = psutil.Process(site.start_linkdelay().pid)
        seconds, chance = [], random.Random(1)
        for _ in range(_CHANGES):
            prefix = chance.choice(prefixes[:weighted])
            show = f"ip route show table 9788 {prefix}"
            wait_for(lambda show=show: site.router.run(show), "the copy", seconds=600)
            time.sleep(chance.random())
            with site.router.entered(), kernel.open_socket([_RTNLGRP_IPV4_ROUTE]) as events:
                site.router.start("ip", "route", "replace", prefix, "via", second)
                changed = _when(events, kernel.RTM_NEWROUTE, in_main=True)
                seconds.append(_when(events, kernel.RTM_DELROUTE, in_main=False) - changed)
            if weighted <= _CHANGES:
                site.router.run(f"ip route replace {prefix} {both}")
            else:
                weighted -= 1
                prefixes.remove(prefix)
        print(f"followed in {statistics.median(seconds):.3f} s, and {max(seconds):.3f} s at most")
        print(f"the daemon's memory is {daemon.memory_info().rss / 2**20:.0f} MiB")


def _when(events: socket.socket, kind: int, *, in_main: bool) -> float:
    while True:
        for its_kind, message in messages(events.recv(65536)):
            if its_kind == kind and (message[20] == kernel.MAIN_TABLE) == in_main:
                return time.monotonic()
