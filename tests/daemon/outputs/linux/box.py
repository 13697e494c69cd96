"""A router in a namespace, steered by made-up estimates. `ip` says what its kernel does."""

import itertools
import json
import subprocess
import threading
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

from daemon.common.validation import validate
from daemon.config import Config
from daemon.outputs.linux.steering import Steering
from estimator import LinkEstimate, Snapshot
from estimator.view import LinkView
from tests.support.polling import wait_for

LINKS = "wan1", "wan2", "wan3"
RATE_BPS = 1e7
FULL = {"utilization": 0.99, "throughput_bps": 0.99 * RATE_BPS, "marginal_delay_seconds": 1.0}
BLACK_HOLE = {"loss": 1.0, "hidden_loss": 1.0}


def gateway(link, version=4):
    return f"10.0.{link[-1]}.2" if version == 4 else f"fd00:{link[-1]}::2"


def via(*links, version=4):
    return " ".join(f"nexthop via {gateway(each, version)} dev {each}" for each in links)


def ip(host, *commands):
    """Run many `ip` commands in one process, whether or not they succeed."""
    with host.entered():
        words = ["ip", "-json", "-force", "-batch", "-"]
        return subprocess.run(words, input="\n".join(commands), capture_output=True, text=True)


class Box:
    """Each of its links leads to the host `far`. When all are idle, wan1 is the best."""

    def __init__(self, lab):
        self.host, self.far = lab.host("a"), lab.host("b")
        self.changes, self.shares, self._now, self._thread = [], {}, 0.0, None
        self.sysctl("ipv4.fib_multipath_hash_policy=1", "ipv6.fib_multipath_hash_policy=1")
        self.sysctl("ipv6.conf.default.disable_ipv6=0", "ipv6.conf.default.accept_dad=0")
        self.add_links(*LINKS)

    def add_links(self, *links):
        near, far = [], []
        for link in links:
            near += [f"link add {link} up type veth peer name {link} netns {self.far.path}"]
            near += [f"address add 10.0.{link[-1]}.1/30 dev {link}"]
            near += [f"address add fd00:{link[-1]}::1/126 dev {link}"]
            far += [f"link set {link} up", f"address add {gateway(link)}/30 dev {link}"]
        self.ip(*near)
        ip(self.far, *far)
        # The kernel takes up to a second to note a carrier, unless it is asked about the interface.
        self.ip(*(f"link show {link}" for link in links))

    def sysctl(self, *settings):
        with self.host.entered():
            for key, _, value in (each.partition("=") for each in settings):
                Path("/proc/sys/net", *key.split(".")).write_text(value)

    def ip(self, *commands):
        done = ip(self.host, *commands)
        assert not done.returncode, done.stderr
        return [json.loads(line) for line in done.stdout.splitlines()]

    def configure(self, config=None, **settings):
        data = {"agent": {"node": "a"}, "routers": [{"kind": "linux", **settings}]}
        self.config = validate(data | (config or {}), Config)
        if self._thread:
            self._wait_for_sync(config=self.config)

    def start(self, config=None, **settings):
        self.configure(config, **settings)
        self.steering = Steering(self.config, self._snapshot({}), self.changes.append)
        self._thread = threading.Thread(target=self.steering.run)
        before = self.status
        with self.host.entered():
            self._thread.start()
        wait_for(lambda: self.status is not before, "the first dump")

    def stop(self):
        if self._thread:
            self.steering.stop()
            self._thread.join()
            self._thread = None

    @property
    def status(self):
        return self.steering.reporter.status

    def tick(self, count=1, **figures):
        """Give each link's figures as a dict under its name, or None for a link with none."""
        for _ in range(count):
            self._now += 5
            self._wait_for_sync(snapshot=self._snapshot(figures))

    def tick_until_only(self, link, **figures):
        """The others leave the group once their buckets have been idle for a second."""
        wait_for(lambda: self.tick(**figures) or self.weights() == [{link: 256}], f"only {link}")

    def routes_of(self, addresses, ports, more=""):
        """The kernel's route for each UDP flow that has one. That makes the flow's bucket busy."""
        flows = itertools.product(addresses, ports)
        commands = (f"route get {to} {more} ipproto udp sport {port} dport 9" for to, port in flows)
        answers = ip(self.host, *commands).stdout.splitlines()
        return [each for line in answers for each in json.loads(line or "[]")]

    def lookups(self, address, ports=range(1000, 1200), more=""):
        return [each["dev"] for each in self.routes_of([address], ports, more)]

    def spread(self, address, more=""):
        return Counter(self.lookups(address, more=more))

    def wait_for_links(self, address, *links):
        wait_for(lambda: set(self.spread(address)) == set(links), f"{address} to use {links}")

    def weights(self):
        """For each resilient group, the weight of each interface's heaviest member."""
        objects = {each["id"]: each for each in self.ip("nexthop show")[0]}
        return [
            dict(sorted((objects[one["id"]]["dev"], one.get("weight", 1)) for one in each["group"]))
            for each in objects.values()
            if each.get("type") == "resilient"
        ]

    def state(self):
        """All routes, rules and next-hop objects."""
        commands = "route show table all", "nexthop show", "-4 rule show", "-6 rule show"
        return [self.host.run(f"ip {each}") for each in commands]

    def _wait_for_sync(self, **inputs):
        # The thread takes up new inputs when it is woken, and then waits again.
        steering, done = self.steering, threading.Event()
        wait, waits = type(steering).wait, []

        def waiting(*arguments):
            waits.append(1)
            if len(waits) > 1:
                done.set()
            wait(steering, *((0,) if len(waits) == 1 else arguments))

        vars(steering).update(inputs)
        steering.wait = waiting
        steering.wake()
        assert done.wait(40)

    def _snapshot(self, figures):
        views = []
        for place, link in enumerate((*LINKS, "wan4"), 1):
            if (own := figures.get(link, {})) is None:
                continue
            delay = 0.001 * 10**place
            idle = {"peer": "b", "status": "ok", "utilization": 0.0, "throughput_bps": 0.0}
            idle |= {"idle_cost_seconds": delay / 10, "marginal_delay_seconds": delay / 10}
            estimate = LinkEstimate(ts=self._now, node="a", link=link, **idle | own)
            views.append(LinkView(estimate, sampled=SimpleNamespace(rate_bps=RATE_BPS, fresh=True)))
        snapshot = Snapshot(now=self._now, ts=self._now, settings=self.config.engine, links=views)
        snapshot.shares = lambda node: self.shares
        return snapshot
