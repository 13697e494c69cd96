import json
import shutil
import socket
import subprocess
import sys
import uuid

import pytest

from tests.configs.units import Unit, analyze, unit_text
from tests.support.mosquitto import Mosquitto
from tests.support.polling import wait_for
from tests.support.processes import Server, free_port
from tests.support.routers import RealBird, RealFrr
from tests.support.web import fetch

DAEMON, AGENT = "linkdelay.service", "linkdelay-agent.service"
SETUPS = [(DAEMON,), *((DAEMON, f"drive-{x}.conf") for x in ("bird", "frr", "linux")), (AGENT,)]


@pytest.mark.parametrize("names", SETUPS, ids="+".join)
def test_systemd_has_no_complaint_and_finds_little_exposed(tmp_path, names):
    unit, *drop_ins = names
    (tmp_path / unit).write_text(unit_text(unit))
    (tmp_path / f"{unit}.d").mkdir()
    for name in drop_ins:
        (tmp_path / f"{unit}.d" / name).write_text(unit_text(name))
    # An unknown key is only a warning, so the status is not enough.
    verified = analyze("verify", "--recursive-errors=no", tmp_path / unit)
    assert (verified.returncode, verified.stdout + verified.stderr) == (0, "")
    # Changing routes needs CAP_NET_ADMIN, which counts against a unit.
    most = 18 if "drive-linux.conf" in names else 17
    rated = analyze("security", "--offline=true", f"--threshold={most}", tmp_path / unit)
    assert rated.returncode == 0, rated.stdout + rated.stderr


@pytest.fixture
def host(lab):
    """The test runs on a host whose `to-b` is shaped to 1 Mbit/s."""
    lab.folder.chmod(0o755)
    a, b = lab.host("a"), lab.host("b")
    _, a.far = lab.connect(a, b)
    a.peer = b
    a.tbf("to-b", rate_bps=1e6, limit_bytes=20_000)
    with a.entered():
        yield a


@pytest.fixture
def notices(host):
    """What a service tells systemd."""
    name = uuid.uuid4().hex
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.bind(f"\0{name}")
        channel.settimeout(60)
        yield channel, {"NOTIFY_SOCKET": f"@{name}"}


def write_config(file, port, rest=""):
    file.write_text(f"""
        interval_seconds = 0.2
        http.listen = "127.0.0.1:{port}"
        agent = {{ node = "a", interfaces = [{{ name = "to-b", peer = "b", probe = true }}] }}
        {rest}
    """)
    file.chmod(0o644)


@pytest.mark.parametrize(
    ("code", "error"),
    [
        ("import os; os.nice(1)", "Operation not permitted"),
        ("import socket; socket.socket(socket.AF_PACKET, socket.SOCK_RAW)", "family not supported"),
        ("import mmap; mmap.mmap(-1, 4096, prot=7)", "Operation not permitted"),
        ("open('{folder}/new', 'w')", "Read-only file system"),
        ("open('{folder}/secret')", "Permission denied"),
    ],
)
def test_the_copy_of_the_sandbox_does_restrict(host, code, error):
    folder = host.lab.folder
    (folder / "secret").touch(0o600)
    unit = Unit(folder, DAEMON)
    unit.keys["ExecStart"] = [sys.executable, "-c", code.format(folder=folder)]
    done = subprocess.run(unit.command("ExecStart"), capture_output=True, text=True, timeout=60)
    assert error in done.stderr.splitlines()[-1]
    assert '"<string>"' in done.stderr


def test_the_daemon_works_reloads_and_stops_under_its_unit(host, notices):
    folder, port, (channel, env) = host.lab.folder, free_port(), notices
    unit, url = Unit(folder, DAEMON), f"http://127.0.0.1:{port}"
    with Mosquitto(folder) as broker:
        write_config(
            folder / "linkdelay.toml", port, f'mqtt.broker = "mqtt://localhost:{broker.port}"'
        )
        host.send(host.far, host.peer.receive().port, rate_bps=6e5, seconds=120)
        with Server(unit.command("ExecStart"), port, folder / "daemon.log", env) as daemon:
            assert [channel.recv(99), channel.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
            wait_for(lambda: fetch(f"{url}/readyz").status == 200, "both sources")
            wait_for(lambda: "linkdelay_link_queue_packets{" in fetch(f"{url}/metrics").text)
            assert "process_resident_memory_bytes" in fetch(f"{url}/metrics").text
            assert fetch(f"{url}/v1/route", {"from": "a", "to": "b"}).json["reachable"]

            reload = [
                each.replace("$MAINPID", str(daemon.process.pid))
                for each in unit.keys["ExecReload"]
            ]
            subprocess.run(reload, check=True)
            daemon.wait_for_log("config reloaded")
            assert "linkdelay_journal_up 1" in fetch(f"{url}/metrics").text
            assert list(unit.state.glob("journal-*.sqlite"))
            assert daemon.stop() == 0
            assert "Traceback" not in daemon.log


def test_the_agent_publishes_under_its_unit(host, notices):
    folder, (channel, env) = host.lab.folder, notices
    with Mosquitto(folder) as broker, broker.client() as client:
        client.subscribe("linkdelay/v1/state/a")
        write_config(folder / "agent.toml", 0, f'mqtt.broker = "{broker.url}"')
        unit = Unit(folder, AGENT)
        unit.keys["WatchdogSec"] = ["3"]
        agent = host.start(*unit.command("ExecStart"), env=env)
        assert [channel.recv(99), channel.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
        [link] = json.loads(wait_for(lambda: client.messages, "a report")[0].payload)["links"]
        assert link["lines"][0]["rate_bps"] == 1e6
        # Without its capabilities, it could neither listen on port 862 nor send echo requests.
        wait_for(
            lambda: any(b"round_trip" in each.payload for each in client.messages),
            "an echo's result",
        )
        assert ":035E " in host.run("cat /proc/thread-self/net/udp")
        agent.terminate()
        assert agent.wait(40) == 0


@pytest.mark.parametrize("kind", [RealBird, RealFrr])
def test_a_router_is_driven_and_restored_after_a_kill_under_the_drop_in(host, kind):
    folder, port, router = host.lab.folder, free_port(), kind(host, ["to-b"])
    if kind is RealBird:
        # As Debian's service leaves it.
        shutil.chown(router.socket, "bird", "bird")
        router.socket.chmod(0o660)
    unit = Unit(folder, DAEMON, f"drive-{router.settings['kind']}.conf", state=router.folder)
    keys = "".join(f'{key} = "{value}", ' for key, value in router.settings.items())
    interfaces = 'interfaces = [{ name = "to-b", cost = 77 }]'
    write_config(
        folder / "linkdelay.toml",
        port,
        f'routers = [{{ node = "a", {keys}{interfaces}, cost_unit_seconds = "10us" }}]',
    )
    with Server(unit.command("ExecStart"), port, folder / "daemon.log"):
        # A packet of 1500 bytes takes 12 ms.
        wait_for(lambda: router.costs()["to-b"] > 77, "the daemon's cost")
    assert router.costs()["to-b"] > 77
    assert len(list(router.folder.glob("*.state"))) == 1
    subprocess.run(unit.command("ExecStopPost"), check=True, timeout=60)
    assert router.costs() == {"to-b": 77}
