"""How soon TCP flows finish over two uplinks, with linkdelay and with fixed routes.

A seed gives every policy the same flows. The policies of a case run side by side, so they meet the
same load on the machine. A fault begins after 15 s, and flows are scored from 30 s after that.
"""

import asyncio
import itertools
import math
import os
import random
import socket
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress

from benchmarks.uplinks.site import SERVER, Site, shape
from tests.support.netns import Lab

# Each case's load of short flows, as a part of both rates together, and its number of long flows.
CASES = {
    "light": (0.2, 0),
    "busy": (0.7, 0),
    "cross": (0.35, 0),
    "fade": (0.3, 0),
    "outage": (0.15, 0),
    "one": (0, 1),
    "many": (0, 10),
}
POLICIES = ["first", "equal", "rates", "linkdelay"]
_IDLE_SECONDS, _FAULT_AT, _SCORED_FROM, _LAST_START, _END = 30, 15, 45, 150, 170
_MEAN_BYTES, _SIGMA = 50_000, 1.2


def run(cases, policies, seeds, rates_bps, *, nat: bool) -> None:
    print(f"{'':8}" + "".join(f"{each:>11}" for each in policies))
    for case in cases:
        runs = list(itertools.product(policies, seeds))
        # With a session of its own, each lab gets an equal part of a busy machine.
        with ProcessPoolExecutor(len(runs), initializer=os.setsid) as pool:
            jobs = {run: pool.submit(measure, case, *run, rates_bps, nat) for run in runs}
        means = (statistics.mean(jobs[each, seed].result() for seed in seeds) for each in policies)
        unit = "Mbit/s" if CASES[case][1] else "s"
        print(f"{case:8}" + "".join(f"{each:11.3f}" for each in means), unit, flush=True)


def measure(case: str, policy: str, seed: int, rates_bps: list[float], nat: bool) -> float:
    """The mean time for a short flow to finish, or else the long flows' throughput in Mbit/s."""
    with Lab() as lab:
        site = Site(lab, rates_bps)
        if policy == "first" or (nat and policy == "linkdelay"):
            site.add_defaults()
        else:
            weights = [round(256 * each / max(rates_bps)) for each in rates_bps]
            site.add_multipath(weights if policy == "rates" else [1, 1])
        if nat:
            site.translate_and_pin()
        if policy == "linkdelay":
            site.start_linkdelay()
        time.sleep(_IDLE_SECONDS)
        return asyncio.run(_Flows(site, rates_bps).run(case, random.Random(seed)))


class _Flows:
    def __init__(self, site: Site, rates_bps: list[float]) -> None:
        self._site, self._rates_bps = site, rates_bps
        self._began, self._scored_bytes, self._seconds = time.monotonic(), 0, []

    async def run(self, case: str, chance: random.Random) -> float:
        load, long_flows = CASES[case]
        with self._site.net.entered():
            listener = socket.create_server((SERVER, 0), backlog=1024)
        self._address = listener.getsockname()
        await asyncio.start_server(self._receive, sock=listener, backlog=1024)
        jobs = [self._fault(case), *(self._send(0, 10**12) for _ in range(long_flows))]
        start, per_second = 0.0, load * sum(self._rates_bps) / 8 / _MEAN_BYTES
        while load and (start := start + chance.expovariate(per_second)) < _LAST_START:
            size = chance.lognormvariate(math.log(_MEAN_BYTES) - _SIGMA**2 / 2, _SIGMA)
            jobs.append(self._send(start, round(size)))
        with suppress(TimeoutError):
            await asyncio.wait_for(asyncio.gather(*jobs), _LAST_START if long_flows else _END)
        if long_flows:
            return 8e-6 * self._scored_bytes / (self._now() - _SCORED_FROM)
        return statistics.mean(self._seconds)

    async def _fault(self, case: str) -> None:
        await asyncio.sleep(_FAULT_AT)
        site, rate_bps = self._site, self._rates_bps[0]
        if case == "cross":
            # It goes to the modem itself, so no route can move it.
            site.router.send(site.gateways[0], 9, rate_bps=0.75 * rate_bps, seconds=_END)
        elif case == "fade":
            shape(site.modems[0], "line1", rate_bps / 5, seconds=0.4)
        elif case == "outage":
            site.modems[0].run("ip route replace blackhole default")

    async def _send(self, start: float, size: int) -> None:
        await asyncio.sleep(start - self._now())
        loop = asyncio.get_running_loop()
        with self._site.lan.entered():
            sender = socket.socket()
        sender.setblocking(False)
        sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"cubic")
        try:
            await loop.sock_connect(sender, self._address)
            for left in range(size, 0, -(2**16)):
                await loop.sock_sendall(sender, bytes(min(left, 2**16)))
            sender.shutdown(socket.SHUT_WR)
            await loop.sock_recv(sender, 1)
        except OSError:
            await asyncio.Event().wait()
        finally:
            sender.close()
            # A flow that fails or is not done counts until the end of the run.
            if start >= _SCORED_FROM:
                self._seconds.append(self._now() - start)

    async def _receive(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError, asyncio.CancelledError):
            while data := await reader.read(2**16):
                self._scored_bytes += len(data) * (self._now() >= _SCORED_FROM)
        writer.close()

    def _now(self) -> float:
        return time.monotonic() - self._began
