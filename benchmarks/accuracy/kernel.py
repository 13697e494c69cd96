"""Records real tbf queues between network namespaces, with the delay of every packet.

python -m benchmarks.accuracy.kernel FOLDER [--seconds 600]
"""

import argparse
import math
import random
import socket
import struct
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np

from benchmarks.accuracy.runs import Run, by_window, save, statistics
from daemon.config.agent import AgentSettings, InterfaceSettings
from daemon.sources.qdisc.sampler import Sampler
from tests.support.netns import Host, Lab, why_no_namespaces
from tests.support.netns_udp import BUFFER_BYTES, SO_RCVBUFFORCE, SO_TIMESTAMPNS

RATE_BPS = 4e6
BUCKET_BYTES = 1600
_IPV4 = 0x0800
_FLOW_BYTES = 30_000
# Headers, and the packets that open and close a flow.
_TCP_OVERHEAD = 1.06


class Tap:
    """When each packet came in on an interface, by the kernel's clock."""

    def __init__(self, host: Host, interface: str) -> None:
        with host.entered():
            self._socket = host.lab.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW))
            self._socket.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, BUFFER_BYTES)
            self._socket.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
            self._socket.bind((interface, _IPV4))
        self._socket.setblocking(False)
        self.nanoseconds: dict[bytes, int] = {}

    def drain(self) -> None:
        with suppress(BlockingIOError):
            while True:
                frame, [(_, _, stamp)], _, _ = self._socket.recvmsg(66, 64)
                seconds, nanoseconds = struct.unpack("ll", stamp)
                # All of the headers but what a router changes.
                self.nanoseconds[frame[16:20] + frame[26:]] = seconds * 10**9 + nanoseconds


def record(traffic: str, load: float, seconds: int, folder: Path) -> None:
    with Lab() as lab:
        sender, router, receiver = (lab.host(name) for name in ("a", "r", "b"))
        _, gateway = lab.connect(sender, router)
        way_back, address = lab.connect(router, receiver)
        sender.run(f"ip route add default via {gateway}")
        receiver.run(f"ip route add default via {way_back}")
        sender.run("ip link set dev to-r gso_max_segs 1")
        router.tbf("to-b", rate_bps=RATE_BPS, burst_bytes=BUCKET_BYTES)
        before, after = Tap(router, "to-a"), Tap(receiver, "to-r")

        bps, start = load * RATE_BPS, math.ceil(time.time())
        if traffic == "tcp":
            _start_flows(sender, receiver, address, bps, start + seconds)
        else:
            port, burst = receiver.receive().port, 8 if traffic == "bursts" else 1
            sender.send(address, port, rate_bps=bps, seconds=seconds, frame_bytes=1500, burst=burst)

        reports, jitter = [], random.Random(0)
        with router.entered():
            sampler = Sampler(AgentSettings(node="r", interfaces=(InterfaceSettings(name="to-b"),)))
            lab.callback(sampler.close)
            while time.time() < start + seconds:
                time.sleep(jitter.uniform(0.05, 0.15))
                reports.append(sampler.sample())
                before.drain()
                after.drain()

    came, left = before.nanoseconds, after.nanoseconds
    times, delays = np.array([(left[k], left[k] - came[k]) for k in came if k in left]).T / 1e9
    windows = by_window(times, delays, start, start + seconds)
    name = f"{traffic}-{load * 100:.0f}"
    run = Run(name, reports, windows, statistics(delays), 1 - len(delays) / len(came))
    save(run, folder, 8 * BUCKET_BYTES / RATE_BPS)


def _start_flows(sender: Host, receiver: Host, address: str, bps: float, end: float) -> None:
    """Short TCP flows of lognormal size, which start at random."""
    with receiver.entered():
        server = socket.create_server((address, 0), backlog=1024)

    def read(connection: socket.socket) -> None:
        with connection, suppress(OSError):
            while connection.recv(1 << 16):
                pass

    def accept() -> None:
        while True:
            threading.Thread(target=read, args=server.accept()[:1], daemon=True).start()

    def write(size: int) -> None:
        with sender.entered(), socket.socket() as connection, suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"cubic")
            connection.connect(server.getsockname())
            connection.sendall(bytes(size))

    def start() -> None:
        chance, due = random.Random(1), time.time()
        while (due := due + chance.expovariate(bps / 8 / _FLOW_BYTES / _TCP_OVERHEAD)) < end:
            time.sleep(max(due - time.time(), 0))
            size = round(chance.lognormvariate(math.log(_FLOW_BYTES) - 0.5, 1))
            threading.Thread(target=write, args=(size,), daemon=True).start()

    for job in (accept, start):
        threading.Thread(target=job, daemon=True).start()


def main() -> None:
    parser = argparse.ArgumentParser(description="Record real tbf queues, all at the same time.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seconds", type=int, default=600)
    arguments = parser.parse_args()
    if reason := why_no_namespaces():
        parser.exit(1, f"This benchmark {reason}.\n")
    arguments.folder.mkdir(parents=True, exist_ok=True)
    runs = [(traffic, load) for traffic in ("poisson", "bursts", "tcp") for load in (0.4, 0.7)]
    with ProcessPoolExecutor(len(runs)) as pool:
        for job in [pool.submit(record, *run, arguments.seconds, arguments.folder) for run in runs]:
            job.result()


if __name__ == "__main__":
    main()
