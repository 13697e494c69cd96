"""`agent` and `init`, as a user runs them."""

import json
import re
import subprocess
import sys
import time
import tomllib

import pytest

from tests.support.daemon import LINKDELAY, Daemon, linkdelay
from tests.support.mosquitto import Mosquitto
from tests.support.polling import wait_for
from tests.support.processes import installed

ODD_NAME = 'é"#\\\x7f😀'


@pytest.fixture
def host(lab):
    """Entered. It has a shaped interface, a bare one with an odd name, and two that are down."""
    a, b = lab.host("a"), lab.host("b")
    lab.connect(a, b)
    a.tbf("to-b", rate_bps=10e6)
    lab.connect(a, b, ("odd", "far"))
    a.run("ip link set odd down")
    a.run(["ip", "link", "set", "odd", "name", ODD_NAME, "up"])
    a.run("ip link add unused type veth")
    with a.entered():
        yield a


def test_with_no_config_the_agent_says_what_it_found_and_lacks(host):
    done = linkdelay("agent")
    shaped, bare = (
        [line for line in done.stderr.splitlines() if repr(name) in line]
        for name in ("to-b", ODD_NAME)
    )
    assert "tbf qdisc, 10 Mbit/s from tbf, buffer 150000 bytes" in shaped[0]
    assert len(shaped) == 2
    assert "lacks a peer" in shaped[1]
    assert "lacks a rate" in bare[1]
    assert "unused" not in done.stderr
    assert done.returncode == 1
    assert "give --broker" in done.stderr


def test_as_nobody_it_prints_reports_until_the_reader_leaves(host):
    # It may read any file, since Python may be installed in root's home. It has no other right.
    nobody = "--reuid=65534", "--regid=65534", "--clear-groups"
    reading = "--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"
    flags = "--jsonl", "--node", "lon", "-i", "to-b,peer=par,propagation=4ms,link=lon-par"
    command = installed("setpriv"), *nobody, *reading, *LINKDELAY, "agent", *flags, "-i", "gone"
    agent = host.start(*command, stdout=subprocess.PIPE)
    report = json.loads(agent.stdout.readline())
    assert (report["node"], report["ts"]) == ("lon", pytest.approx(time.time(), abs=60))
    counts = dict.fromkeys(["queue_packets", "queue_bytes", "tx_packets", "tx_bytes", "drops"], 0)
    assert report["links"] == [
        {
            "link": "lon-par",
            "peer": "par",
            "propagation_seconds": 0.004,
            "lines": [{"line": "to-b", "rate_bps": 10e6, "limit_bytes": 150_000, **counts}],
        },
        {"link": "gone", "lines": [{"line": "gone", "up": False}]},
    ]
    agent.stdout.close()
    assert agent.wait(40) == 0


def test_reports_flow_again_after_the_broker_restarts(host, tmp_path):
    with Mosquitto(tmp_path) as broker:
        agent = host.start(*LINKDELAY, "agent", "--broker", broker.url, "--node", "a/é")
        for _ in range(2):
            with broker.client() as client:
                client.subscribe("#")
                message = wait_for(lambda: client.messages)[0]
            assert message.topic == "linkdelay/v1/state/a%2F%C3%A9"
            assert json.loads(message.payload)["node"] == "a/é"
            broker.kill()
            broker.start()
        agent.terminate()
        assert agent.wait(40) == 0


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["-i", "eth0,eth1"], "repeat the flag"),
        (["-i", "eth0,per=b"], "did you mean 'peer'"),
        (["-i", "eth0,rate=fast"], "a rate such as"),
        (["-i", "eth0", "-i", "eth1,link=eth0"], "given twice"),
    ],
)
def test_bad_flags_are_explained(flags, cause):
    done = linkdelay("agent", *flags)
    assert done.returncode == 1
    assert cause in done.stderr


def test_init_writes_a_config_that_runs_and_never_overwrites_silently(host, tmp_path):
    file = tmp_path / "linkdelay.toml"
    file.write_text("mine")
    refused = linkdelay("init", cwd=tmp_path)
    assert (refused.returncode, file.read_text()) == (1, "mine")
    assert "--force" in refused.stderr

    host.run(["ip", "address", "flush", "dev", ODD_NAME])
    assert "lacks a rate" in linkdelay("init", file, "--force", "--node", "lon").stdout
    text = file.read_text()
    assert tomllib.loads(text)["agent"]["interfaces"] == [{"name": "to-b", "probe": True}]
    assert text.count("NEEDED") == 1
    assert linkdelay("check-config", file).returncode == 0

    for start in ("[[agent", "name =", "link =", "peer =", "rate_bps ="):
        text = text.replace(f"\n# {start}", f"\n{start}")
    with Daemon(tmp_path, "--interval", "0.2", config=text) as daemon:
        wait_for(lambda: len(daemon.links()) == 2)
        assert daemon.link("lon", "to-b")["rate_bps"] == 10e6
        assert daemon.link("lon", ODD_NAME)["rate_bps"] == 100e6
        assert daemon.metric("linkdelay_source_up", source="qdisc") == 1
        assert daemon.stop() == 0


def test_init_keeps_what_the_flags_say(host):
    flags = "--broker", "127.0.0.1", "--node", ODD_NAME, "-i", "later,peer=b,rate=2Mbit/s"
    config = tomllib.loads(linkdelay("init", "-", *flags).stdout)
    assert config["mqtt"] == {"broker": "mqtt://127.0.0.1:1883"}
    assert config["agent"]["node"] == ODD_NAME
    assert config["agent"]["interfaces"] == [{"name": "later", "peer": "b", "rate_bps": 2e6}]


def test_the_agent_loads_none_of_the_libraries_that_only_the_daemon_needs(host):
    command = sys.executable, "-X", "importtime", *LINKDELAY[1:], "agent", "-i", "to-b,probe=true"
    log = subprocess.run(command, capture_output=True, text=True).stderr
    loaded = set(re.findall(r"^import time:.*\| +(\w+)$", log, re.MULTILINE))
    assert "tbf qdisc" in log
    assert loaded & {"aiomqtt", "aiohttp", "numpy", "scipy"} == {"aiomqtt"}
