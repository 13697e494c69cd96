"""TLS, and the shipped broker config with its access list."""

import asyncio
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest

from daemon.common.broker.connection import Connection
from daemon.common.broker.settings import MqttSettings
from daemon.common.credentials import client_context
from tests.support.certificates import Authority
from tests.support.daemon import Daemon
from tests.support.mosquitto import Client, Mosquitto
from tests.support.polling import eventually, wait_for
from tests.support.processes import free_port, installed
from tests.support.reports import link, report

CONFIGS = Path(__file__).parents[4] / "configs"


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    """A broker that wants client certificates, and settings that satisfy it."""
    folder = tmp_path_factory.mktemp("tls")
    authority = Authority(folder)
    cert, key = authority.issue("127.0.0.1")
    config = f"cafile {authority.file}\ncertfile {cert}\nkeyfile {key}\nrequire_certificate true"
    with Mosquitto(folder, config) as broker:
        cert, key = map(str, authority.issue("client"))
        url = f"mqtts://127.0.0.1:{broker.port}"
        yield {"broker": url, "ca_file": str(authority.file), "cert_file": cert, "key_file": key}


async def first_problem(settings):
    connection = Connection(MqttSettings(**settings))
    untried = connection.problem
    task = asyncio.create_task(connection.run())
    await eventually(lambda: connection.problem != untried)
    task.cancel()
    await asyncio.wait([task])
    return connection.problem


async def test_the_broker_is_verified_and_is_shown_our_certificate(strict, tmp_path):
    assert await first_problem(strict) is None
    stranger = str(Authority(tmp_path).file)
    assert "certificate verify failed" in await first_problem({**strict, "ca_file": stranger})
    assert "certificate verify failed" in await first_problem({**strict, "ca_file": None})
    misnamed = strict["broker"].replace("127.0.0.1", "localhost")
    assert "mismatch" in await first_problem({**strict, "broker": misnamed})
    assert "certificate" in await first_problem({**strict, "cert_file": None, "key_file": None})
    assert "TLS" in await first_problem({"broker": strict["broker"].replace("mqtts", "mqtt")})


async def test_a_burst_under_tls_is_read_in_blocks_though_each_message_is_a_record(strict):
    connection, turn, turns = Connection(MqttSettings(**strict)), 0, []
    connection.subscribe("burst", lambda _: turns.append(turn))
    task = asyncio.create_task(connection.run())
    await connection.wait_until_up()
    context = client_context(strict["ca_file"], strict["cert_file"], strict["key_file"])
    client = Client(connection.broker.address.port, None, None, context)
    for _ in range(100):
        client.publish("burst", b"x")
    client.paho.disconnect()
    while len(turns) < 100:
        turn += 1
        await asyncio.sleep(0)
    task.cancel()
    await asyncio.wait([task])
    assert len(set(turns)) < 10


def test_under_the_shipped_config_a_node_speaks_only_for_itself(tmp_path):
    authority, port = Authority(tmp_path), free_port()
    for file, suffix in zip(authority.issue("127.0.0.1"), ("pem", "key"), strict=True):
        file.rename(tmp_path / f"server.{suffix}")
    shutil.copy(CONFIGS / "mosquitto.acl", tmp_path)
    (tmp_path / "passwords").write_text(
        "lon:word\nz%C3%BCrich:word\nlinkdelay:word\ntelegraf:word\n"
    )
    subprocess.run([installed("mosquitto_passwd"), "-U", tmp_path / "passwords"], check=True)
    shipped = (CONFIGS / "mosquitto.conf").read_text()
    shipped = shipped.replace("/etc/mosquitto/linkdelay", str(tmp_path))
    broker = Mosquitto(tmp_path, shipped.replace("listener 8883", f"listener {port} 127.0.0.1"))
    broker.port = port
    flags = "--broker", f"mqtts://linkdelay:word@127.0.0.1:{port}", "--interval", "0.1"
    with (
        broker,
        Daemon(tmp_path, *flags, config='mqtt.ca_file = "ca.pem"') as daemon,
        broker.client("lon", "word", tls=authority.context()) as lon,
        broker.client("z%C3%BCrich", "word", tls=authority.context()) as zurich,
        broker.client("telegraf", "word", tls=authority.context()) as telegraf,
        broker.client("linkdelay", "word", tls=authority.context()) as central,
    ):
        [output] = tomllib.loads((CONFIGS / "telegraf.conf").read_text())["outputs"]["mqtt"]
        central.subscribe("telegraf/#")
        lon.publish(output["topic"], b"forged")
        telegraf.publish(output["topic"], b"counters")
        assert wait_for(lambda: central.messages)[0].payload == b"counters"
        daemon.wait_until_ready()
        zurich.subscribe("#")
        lon.report(report("zürich", link("forged")))
        lon.report(report("lon"))
        zurich.report(report("zürich"))
        lon.publish("linkdelay/v1/cost/z%C3%BCrich", b"forged")
        lon.publish("linkdelay/v1/cost/lon", b"own")
        wait_for(lambda: b"own" in [message.payload for message in zurich.messages])
        topics = [message.topic for message in zurich.messages]
        assert "linkdelay/v1/state/lon" not in topics
        assert not any(b"forged" in message.payload for message in zurich.messages)
        wait_for(lambda: {("lon", "l"), ("zürich", "l")} <= daemon.links().keys())
        assert len(daemon.links()) == 2
