"""A tunnel with no rate, and with a delay that can be changed. It needs no netem in the kernel."""

import fcntl
import os
import select
import struct
import threading
import time
from collections import deque

_TUNSETIFF, _IFF_TUN, _IFF_NO_PI = 0x400454CA, 0x0001, 0x1000


class Tunnel:
    """It joins two hosts by tun devices, and holds each packet for `delay_seconds`."""

    def __init__(self, one, other, name: str, delay_seconds: float) -> None:
        # Each packet arrives `copies` times, so 0 makes an outage.
        self.delay_seconds, self.copies = delay_seconds, 1
        subnet = next(one.lab.numbers)
        self.addresses = f"10.78.{subnet}.1", f"10.78.{subnet}.2"
        near = _open(one, name, *self.addresses)
        far = _open(other, name, *reversed(self.addresses))
        self._other_end = {near: far, far: near}
        self._stopped = threading.Event()
        thread = threading.Thread(target=self._relay)
        thread.start()
        one.lab.callback(thread.join)
        one.lab.callback(self._stopped.set)

    def _relay(self) -> None:
        # A busy machine would otherwise add delays of its own.
        os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(2))
        held = deque()
        while not self._stopped.is_set():
            wait = max(held[0][0] - time.monotonic(), 0) if held else 0.1
            for end in select.select(list(self._other_end), [], [], wait)[0]:
                due = time.monotonic() + self.delay_seconds
                held += [(due, self._other_end[end], os.read(end, 2000))] * self.copies
            while held and held[0][0] <= time.monotonic():
                os.write(*held.popleft()[1:])


def _open(host, name: str, address: str, peer: str) -> int:
    with host.entered():
        descriptor = os.open("/dev/net/tun", os.O_RDWR)
    host.lab.callback(os.close, descriptor)
    fcntl.ioctl(
        descriptor, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _IFF_TUN | _IFF_NO_PI)
    )
    host.run(f"ip address add {address} peer {peer} dev {name}")
    host.run(f"ip link set dev {name} up")
    return descriptor
