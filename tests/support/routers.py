"""A real BIRD or FRR on a host of a `Lab`, with its own config and sockets."""

import json
import re
import shutil
import socket
import struct
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from tests.support.polling import wait_for
from tests.support.processes import installed

_IP_PKTINFO = 8


def with_ipv6(host):
    """Give IPv6 to the interfaces that the host gets from now on."""
    with host.entered():
        for key, value in (
            ("default/disable_ipv6", 0),
            ("default/accept_dad", 0),
            ("all/forwarding", 1),
        ):
            Path("/proc/sys/net/ipv6/conf", key).write_text(str(value))
    return host


def arrives_on(sender, receiver, address):
    """Send one packet. It gives the interface on which that reaches the receiver, or None."""
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    with ExitStack() as stack:
        with sender.entered():
            out = stack.enter_context(socket.socket(family, socket.SOCK_DGRAM))
        stack.enter_context(receiver.entered())
        sink = stack.enter_context(socket.socket(family, socket.SOCK_DGRAM))
        if family == socket.AF_INET:
            sink.setsockopt(socket.IPPROTO_IP, _IP_PKTINFO, 1)
        else:
            sink.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, 1)
        sink.bind((address, 0))
        sink.settimeout(0.1)
        try:
            out.sendto(b"", sink.getsockname())
            [(_, _, info)] = sink.recvmsg(1, 100)[1]
        except OSError:
            return None
        [index] = struct.unpack_from("i", info, 0 if family == socket.AF_INET else 16)
        return socket.if_indextoname(index)


class _Router:
    def __init__(self, host, interfaces):
        self.host, self.interfaces, self.processes = host, interfaces, []
        self.folder = host.lab.folder / f"router-{next(host.lab.numbers)}"
        self.folder.mkdir()

    def kill(self):
        for process in self.processes:
            process.kill()
            process.wait()

    @contextmanager
    def unreachable(self):
        """The router runs on, but its socket is not where it was."""
        hidden = self.socket.rename(self.folder / "hidden")
        try:
            yield
        finally:
            hidden.rename(self.socket)

    def costs(self, protocol=None):
        """As the router's own client shows them; none while it is not running."""
        try:
            return self._costs(protocol)
        except RuntimeError:
            return {}

    def _wait_for_costs(self, protocol=None):
        def runs():
            assert all(each.poll() is None for each in self.processes), "the router has exited"
            return self.socket.exists() and self.costs(protocol).keys() >= set(self.interfaces)

        wait_for(runs, "the protocol to run")


class RealBird(_Router):
    """Every interface costs 10 in OSPF, by a constant in `include_file`.

    With `config`, that is all of bird.conf.
    """

    def __init__(self, host, interfaces, more_config="", *, config=None):
        super().__init__(host, interfaces)
        self.socket, self.config_file = self.folder / "bird.ctl", self.folder / "bird.conf"
        self.include_file = self.folder / "linkdelay.conf"
        self.include_file.write_text(
            "".join(f"define 'linkdelay_{name}' = 10;\n" for name in interfaces)
        )
        stanzas = "".join(
            f"interface \"{name}\" {{ type ptp; hello 1; dead 30; cost 'linkdelay_{name}'; }};\n"
            for name in interfaces
        )
        self.config_file.write_text(f"""
            include "{self.include_file}";
            log stderr {{ warning, error, fatal }};
            router id 10.78.0.{next(host.lab.numbers)};
            protocol device {{ }}
            protocol kernel {{ ipv4 {{ export all; }}; }}
            protocol ospf v2 {{ area 0 {{ {stanzas} interface "lo" {{ stub; }}; }}; }}
            {more_config}
        """)
        if config:
            self.config_file.write_text(config)
        self.settings = {
            "kind": "bird",
            "socket": str(self.socket),
            "include_file": str(self.include_file),
        }
        self.start()

    def start(self):
        command = installed("bird"), "-f", "-c", self.config_file, "-s", self.socket
        self.processes = [self.host.start(*command)]
        self._wait_for_costs()

    def birdc(self, command):
        return self.host.run([installed("birdc"), "-s", self.socket, command])

    def protocols(self):
        """The state of each protocol, such as `up` or `down`."""
        rows = [line.split() for line in self.birdc("show protocols").splitlines()[2:]]
        return {row[0]: row[3] for row in rows}

    def _costs(self, protocol):
        shown = self.birdc("show ospf interface")
        found = re.findall(r"^Interface (\S+).*?Cost: (\d+)", shown, re.M | re.S)
        return {name: int(cost) for name, cost in found if name != "lo"}


# For each protocol: FRR's daemon, an interface's lines, and the lines that start the protocol.
_FRR_CONFIGS = {
    "ospf": (
        "ospfd",
        "ip ospf area 0\nip ospf cost 10\n",
        "ip ospf network point-to-point\nip ospf hello-interval 1\nip ospf dead-interval 30\n",
        "router ospf\nospf router-id 10.78.0.{number}\n",
    ),
    "ospf6": (
        "ospf6d",
        "ipv6 ospf6 area 0\nipv6 ospf6 cost 10\n",
        "ipv6 ospf6 network point-to-point\nipv6 ospf6 hello-interval 1\n",
        "router ospf6\nospf6 router-id 10.78.0.{number}\n",
    ),
    "isis": (
        "isisd",
        "ip router isis core\nisis metric 10\n",
        "isis network point-to-point\nisis hello-interval 1\nisis hello-multiplier 30\n",
        "router isis core\nnet 49.0001.0000.0000.{number:04}.00\nlsp-gen-interval 1\n",
    ),
}


class RealFrr(_Router):
    """Every interface costs 10 in each of `protocols`.

    With `point_to_point`, neighbours meet within seconds. `more_config` has lines by protocol.
    """

    def __init__(
        self, host, interfaces, protocols=("ospf",), *, point_to_point=False, more_config=None
    ):
        if not Path("/usr/lib/frr/ospfd").exists():
            pytest.skip("FRR is not installed")
        super().__init__(host, interfaces)
        host.lab.folder.chmod(0o711)
        shutil.chown(self.folder, "frr", "frr")
        (self.folder / "zebra.conf").touch()
        self.daemons, number = {}, next(host.lab.numbers)
        for protocol in protocols:
            daemon, lines, quick, router = _FRR_CONFIGS[protocol]
            lines += quick if point_to_point else ""
            stanzas = [router.format(number=number)]
            stanzas += [f"interface {name}\n{lines}" for name in interfaces]
            stanzas += [(more_config or {}).get(protocol, "")]
            (self.folder / f"{daemon}.conf").write_text("exit\n".join(stanzas))
            self.daemons[protocol] = daemon
        self.socket = self.folder / f"{self.daemons[protocols[0]]}.vty"
        self.settings = {"kind": "frr", "socket": str(self.folder)}
        self.start()

    def start(self):
        (self.folder / "zserv").unlink(missing_ok=True)
        self.processes = []
        self.start_daemon("zebra")
        wait_for((self.folder / "zserv").exists, "zebra to listen")
        for daemon in self.daemons.values():
            self.start_daemon(daemon)
        for protocol in self.daemons:
            self._wait_for_costs(protocol)

    def start_daemon(self, daemon, instance=None):
        name = f"{daemon}-{instance}" if instance else daemon
        (self.folder / f"{name}.conf").touch()
        # FRR keeps state in fixed places, so it gets its own copies of them.
        private = 'mount -t tmpfs none /run && mount -t tmpfs none /var/tmp && exec "$@"'
        process = self.host.start(
            *("unshare", "--mount", "sh", "-c", private, "sh", f"/usr/lib/frr/{daemon}"),
            *("--vty_socket", self.folder, "--vty_port", 0, "--socket", self.folder / "zserv"),
            *("-f", self.folder / f"{name}.conf", "-i", self.folder / f"{name}.pid"),
            *(("--instance", instance) if instance else ()),
            stdout=subprocess.DEVNULL,
        )
        self.processes.append(process)

    def vtysh(self, command, protocol=None):
        program = "env", "VTYSH_HISTFILE=/dev/null", installed("vtysh")
        daemon = self.daemons[protocol or next(iter(self.daemons))]
        return self.host.run([*program, "--vty_socket", self.folder, "-d", daemon, "-c", command])

    def configure(self, *lines, protocol=None):
        self.vtysh("\n".join(["configure terminal", *lines]), protocol)

    def write_memory(self):
        """Save each daemon's running config in the file that it starts with."""
        for protocol, daemon in self.daemons.items():
            shown = self.vtysh("show running-config", protocol)
            (self.folder / f"{daemon}.conf").write_text(shown.partition("!\n")[2])

    def _costs(self, protocol=None):
        protocol = protocol or next(iter(self.daemons))
        if protocol == "ospf":
            shown = json.loads(self.vtysh("show ip ospf interface json", protocol) or "{}")
            listed = shown.get("interfaces", {}).items()
            return {name: each["cost"] for name, each in listed if "cost" in each}
        command, pattern = {
            "ospf6": ("show ipv6 ospf6 interface", r"^(\S+) is up.*\n(?: .*\n)*? .*Cost (\d+)"),
            "isis": ("show isis interface detail", r"Interface: (\S+),(?:.*\n)+?.*Metric: (\d+)"),
        }[protocol]
        found = re.findall(pattern, self.vtysh(command, protocol), re.M)
        return {name: int(cost) for name, cost in found}
