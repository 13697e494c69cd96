"""A real BIRD or FRR on a host of a `Lab`, with its own config and sockets."""

import json
import re
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support.polling import wait_for
from tests.support.processes import installed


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

    def costs(self):
        """As the router's own client shows them; none while it is not running."""
        try:
            return self._costs()
        except RuntimeError:
            return {}

    def _wait_for_ospf(self):
        def runs():
            assert all(each.poll() is None for each in self.processes), "the router has exited"
            return self.costs().keys() >= set(self.interfaces)

        wait_for(runs, "OSPF to run")


class RealBird(_Router):
    """Every interface costs 10, by a constant in `include_file`."""

    def __init__(self, host, interfaces, more_config=""):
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
        self.settings = {
            "kind": "bird",
            "socket": str(self.socket),
            "include_file": str(self.include_file),
        }
        self.start()

    def start(self):
        command = installed("bird"), "-f", "-c", self.config_file, "-s", self.socket
        self.processes = [self.host.start(*command)]
        self._wait_for_ospf()

    def birdc(self, command):
        return self.host.run([installed("birdc"), "-s", self.socket, command])

    def protocols(self):
        """The state of each protocol, such as `up` or `down`."""
        rows = [line.split() for line in self.birdc("show protocols").splitlines()[2:]]
        return {row[0]: row[3] for row in rows}

    def _costs(self):
        shown = self.birdc("show ospf interface")
        found = re.findall(r"^Interface (\S+).*?Cost: (\d+)", shown, re.M | re.S)
        return {name: int(cost) for name, cost in found if name != "lo"}


class RealFrr(_Router):
    """Every interface costs 10."""

    def __init__(self, host, interfaces):
        if not Path("/usr/lib/frr/ospfd").exists():
            pytest.skip("FRR is not installed")
        super().__init__(host, interfaces)
        host.lab.folder.chmod(0o711)
        shutil.chown(self.folder, "frr", "frr")
        (self.folder / "zebra.conf").touch()
        stanzas = (f"interface {name}\n ip ospf area 0\n ip ospf cost 10\n" for name in interfaces)
        (self.folder / "ospfd.conf").write_text("".join(stanzas) + "router ospf\n")
        self.socket = self.folder / "ospfd.vty"
        self.settings = {"kind": "frr", "socket": str(self.folder)}
        self.start()

    def start(self):
        (self.folder / "zserv").unlink(missing_ok=True)
        self.processes = [self._start("zebra")]
        wait_for((self.folder / "zserv").exists, "zebra to listen")
        self.processes.append(self._start("ospfd"))
        self._wait_for_ospf()

    def vtysh(self, command):
        program = "env", "VTYSH_HISTFILE=/dev/null", installed("vtysh")
        return self.host.run([*program, "--vty_socket", self.folder, "-d", "ospfd", "-c", command])

    def _start(self, daemon):
        # FRR keeps state in fixed places, so it gets its own copies of them.
        private = 'mount -t tmpfs none /run && mount -t tmpfs none /var/tmp && exec "$@"'
        return self.host.start(
            *("unshare", "--mount", "sh", "-c", private, "sh", f"/usr/lib/frr/{daemon}"),
            *("--vty_socket", self.folder, "--vty_port", 0, "--socket", self.folder / "zserv"),
            *("-f", self.folder / f"{daemon}.conf", "-i", self.folder / f"{daemon}.pid"),
            stdout=subprocess.DEVNULL,
        )

    def _costs(self):
        shown = json.loads(self.vtysh("show ip ospf interface json") or "{}").get("interfaces", {})
        return {name: each["cost"] for name, each in shown.items() if "cost" in each}
