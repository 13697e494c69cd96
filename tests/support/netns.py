"""Network namespaces joined by veth pairs, with tbf queues and measured UDP traffic.

    with Lab() as lab:
        a, b = lab.host("a"), lab.host("b")
        _, far = lab.connect(a, b)                  # a's interface is "to-b", b's is "to-a"
        a.tbf("to-b", rate_bps=10e6)
        receiver = b.receive()
        a.send(far, receiver.port, rate_bps=8e6, seconds=10).wait()
        sent_at, delays = receiver.packets()

The namespaces have no names, only open descriptors, so runs cannot collide, and each is gone with
the last process that uses it. They have no route out.
"""

import ctypes
import itertools
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest

_CLONE_NEWNET = 0x40000000
_OWN_NAMESPACE = "/proc/thread-self/ns/net"
_UDP_SCRIPT = Path(__file__).with_name("netns_udp.py")
_libc = ctypes.CDLL(None, use_errno=True)


def _call(function, *arguments):
    if function(*arguments):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


@contextmanager
def _returning():
    home = os.open(_OWN_NAMESPACE, os.O_RDONLY)
    try:
        yield
    finally:
        _libc.setns(home, _CLONE_NEWNET)
        os.close(home)


def why_no_namespaces():
    if not (shutil.which("ip") and shutil.which("tc")):
        return "needs iproute2"
    with _returning():
        return "needs root, to make network namespaces" if _libc.unshare(_CLONE_NEWNET) else None


@pytest.fixture
def lab():
    if reason := why_no_namespaces():
        pytest.skip(reason)
    with Lab() as made:
        yield made


class Lab(ExitStack):
    """Leaving it ends every process that its hosts started."""

    def __init__(self, command_seconds=60):
        super().__init__()
        self.command_seconds = command_seconds
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="linkdelay-")))
        self.numbers = itertools.count(1)

    def host(self, name):
        return Host(self, name)

    def connect(self, one, other, names=None):
        """Join two hosts, and return their addresses."""
        names = names or (f"to-{other.name}", f"to-{one.name}")
        one.run(f"ip link add name {names[0]} type veth peer name {names[1]} netns {other.path}")
        subnet = next(self.numbers)
        addresses = f"10.77.{subnet}.1", f"10.77.{subnet}.2"
        for host, name, address in zip((one, other), names, addresses, strict=True):
            host.run(f"ip address add {address}/30 dev {name}")
            host.run(f"ip link set dev {name} up")
        return addresses


class Host:
    def __init__(self, lab, name):
        self.lab, self.name = lab, name
        with _returning():
            _call(_libc.unshare, _CLONE_NEWNET)
            self._descriptor = os.open(_OWN_NAMESPACE, os.O_RDONLY)
            lab.callback(os.close, self._descriptor)
            # Without IPv6, no packet is sent but the test's own.
            for setting in ("ipv6/conf/default/disable_ipv6", "ipv4/ip_forward"):
                if (path := Path("/proc/sys/net", setting)).exists():
                    path.write_text("1")
            for scope in ("all", "default"):
                Path(f"/proc/sys/net/ipv4/conf/{scope}/rp_filter").write_text("0")
        self.path = f"/proc/{os.getpid()}/fd/{self._descriptor}"
        self.run("ip link set lo up")

    @contextmanager
    def entered(self):
        """Sockets, threads and processes that this thread makes meanwhile belong to the host."""
        with _returning():
            _call(_libc.setns, self._descriptor, _CLONE_NEWNET)
            yield

    def run(self, command):
        words = shlex.split(command) if isinstance(command, str) else command
        with self.entered():
            done = subprocess.run(
                words, capture_output=True, text=True, timeout=self.lab.command_seconds
            )
        if done.returncode:
            raise RuntimeError(f"{command}: {done.stdout}{done.stderr}")
        return done.stdout

    def start(self, *words, **options):
        with self.entered():
            process = subprocess.Popen([str(word) for word in words], **options)
        self.lab.enter_context(process)
        self.lab.callback(process.kill)
        return process

    def tbf(self, interface, *, rate_bps, limit_bytes=150_000, burst_bytes=1600):
        self.run(
            f"tc qdisc replace dev {interface} root handle 1: tbf "
            f"rate {rate_bps:.0f}bit burst {burst_bytes} limit {limit_bytes}"
        )

    def receive(self):
        return Receiver(self)

    def send(self, address, port, *, rate_bps, seconds, frame_bytes=1000, burst=1.0, seed=1):
        """Start sending Poisson bursts of `burst` packets on average. Rates count whole frames."""
        arguments = address, port, rate_bps, seconds, frame_bytes, burst, seed
        return self.start(sys.executable, "-I", _UDP_SCRIPT, "send", *arguments)


class Receiver:
    def __init__(self, host):
        self._file = host.lab.folder / f"packets-{next(host.lab.numbers)}"
        command = sys.executable, "-I", _UDP_SCRIPT, "receive", self._file
        self.port = int(host.start(*command, stdout=subprocess.PIPE).stdout.readline())

    def packets(self, since=0.0, until=np.inf):
        """Unix send times and one-way delays, in seconds, of the packets that have arrived."""
        data = self._file.read_bytes()
        sent, received = np.frombuffer(data, np.int64, len(data) // 16 * 2).reshape(-1, 2).T
        kept = (since <= sent / 1e9) & (sent / 1e9 <= until)
        return sent[kept] / 1e9, (received - sent)[kept] / 1e9
