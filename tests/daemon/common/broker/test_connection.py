"""A broker that is missing, killed, frozen, cut off or unwilling."""

import asyncio
import json
import re
import select
import socket
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from daemon.common.broker.connection import Connection
from daemon.common.broker.settings import MqttSettings
from daemon.common.broker.topics import ALL_COSTS, cost_topic, node_of
from tests.support.daemon import Daemon, connected
from tests.support.mosquitto import Mosquitto
from tests.support.polling import eventually, wait_for
from tests.support.reports import report, reporting

IMPATIENT = "interval_seconds = 0.1\nmqtt.timeout_seconds = 0.7"


def assert_reports_flow(broker, daemon, node, *login):
    daemon.wait_until_ready()
    with broker.client(*login) as client, reporting(client, lambda: report(node)):
        assert wait_for(lambda: daemon.link(node, "l"))["peer"] == "b"


def test_it_starts_without_the_broker_and_outlives_its_death(tmp_path):
    broker = Mosquitto(tmp_path)
    with Daemon(tmp_path, "--broker", broker.url, "--interval", "0.1") as daemon:
        for life in ("first", "second"):
            daemon.wait_until_unready("Connection refused")
            assert daemon.get("/healthz").status == 200
            assert daemon.metric("linkdelay_source_up", source="mqtt") == 0
            with broker:
                assert_reports_flow(broker, daemon, life)
                assert daemon.metric("linkdelay_source_up", source="mqtt") == 1


def test_a_frozen_broker_is_noticed_and_does_not_hold_up_the_exit(tmp_path):
    with connected(tmp_path, config=IMPATIENT) as (broker, daemon, _):
        with broker.frozen():
            daemon.wait_until_unready("no answer within 0.7 s")
            assert "nothing was heard" in daemon.log
        assert_reports_flow(broker, daemon, "thawed")
        with broker.frozen():
            assert daemon.stop() == 0
        assert "Traceback" not in daemon.log
        assert "did not stop" not in daemon.log


@contextmanager
def relay(port):
    """Gives a port, and a function that makes the open connections swallow everything."""
    peers, done = {}, threading.Event()

    def carry(listener):
        while not done.is_set():
            for end in select.select([listener, *list(peers)], [], [], 0.02)[0]:
                if end is listener:
                    near, far = end.accept()[0], socket.create_connection(("127.0.0.1", port))
                    peers.update({near: far, far: near})
                    opened.extend([near, far])
                    continue
                with suppress(OSError, KeyError):
                    data = end.recv(65536)
                    peers[end].sendall(data) if data else peers.pop(end)

    opened = []
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=carry, args=[listener])
        thread.start()
        try:
            yield listener.getsockname()[1], peers.clear
        finally:
            done.set()
            thread.join()
            for end in opened:
                end.close()


def test_a_connection_that_goes_silent_is_replaced(tmp_path):
    with (
        Mosquitto(tmp_path) as broker,
        relay(broker.port) as (port, go_silent),
        Daemon(tmp_path, "--broker", f"mqtt://127.0.0.1:{port}", config=IMPATIENT) as daemon,
    ):
        daemon.wait_until_ready()
        go_silent()
        assert_reports_flow(broker, daemon, "after")
        assert "nothing was heard" in daemon.log


def test_a_refused_password_is_named_never_shown_and_can_be_mended(tmp_path):
    (tmp_path / "password").write_text("wrong-hunter2\n")
    config = 'interval_seconds = 0.1\n[mqtt]\nusername = "u"\npassword_file = "password"'
    with (
        Mosquitto(tmp_path, users={"u": "right-hunter2"}) as broker,
        Daemon(tmp_path, "--broker", broker.url, config=config) as daemon,
    ):
        daemon.wait_until_unready("user name or password was refused")
        shown = daemon.get("/readyz").text + daemon.get("/metrics").text
        (tmp_path / "password").write_text("right-hunter2\r\n")
        assert_reports_flow(broker, daemon, "a", "u", "right-hunter2")
        assert "password was refused" in daemon.log
        assert "hunter2" not in shown + daemon.log


def test_credentials_from_the_url_or_the_environment_and_an_id_for_each_process(tmp_path):
    password = "hunter2/#@?"
    variables = {"LINKDELAY_MQTT_USERNAME": "u", "LINKDELAY_MQTT_PASSWORD": password}
    with (
        Mosquitto(tmp_path, users={"u": password}) as broker,
        Daemon(tmp_path, "--broker", broker.url, env=variables) as first,
        Daemon(tmp_path, "--broker", broker.url.replace("//", f"//u:{password}@")) as second,
    ):
        for daemon in (first, second):
            daemon.wait_until_ready()
            assert "hunter2" not in daemon.log
        assert len(set(re.findall(r"as (linkdelay-\w+)", broker.log))) == 2


def test_a_refused_subscription_is_named(tmp_path):
    plugins = [*Path("/usr/lib").glob("*/mosquitto_dynamic_security.so")]
    if not plugins:
        pytest.skip("Mosquitto's dynamic security plugin is not installed")
    rules = tmp_path / "rules.json"
    rules.write_text(json.dumps({"defaultACLAccess": {"subscribe": False}}))
    with (
        Mosquitto(tmp_path, f"plugin {plugins[0]}\nplugin_opt_config_file {rules}") as broker,
        Daemon(tmp_path, "--broker", broker.url) as daemon,
    ):
        daemon.wait_until_unready("to linkdelay/v1/cost/+, linkdelay/v1/state/+ was refused")
        wait_for(lambda: broker.log.count("as linkdelay-") >= 3, "further attempts")
        assert daemon.get("/readyz").status == 503
        assert "connected to" not in daemon.log
        assert daemon.log.count("was refused") == 1


async def test_others_publish_and_subscribe_on_the_same_connection(tmp_path):
    with Mosquitto(tmp_path) as broker, broker.client() as client:
        client.publish(cost_topic("a/b"), b"stored", retain=True)
        client.subscribe(cost_topic("c"))
        connection, heard = Connection(MqttSettings(broker=broker.url)), []
        connection.subscribe(ALL_COSTS, heard.append)
        assert not await connection.publish(cost_topic("c"), b"too early")
        task = asyncio.create_task(connection.run())
        await connection.wait_until_up()
        assert await connection.publish(cost_topic("c"), b"live", retain=True, qos=1)
        await eventually(lambda: len(heard) == 2 and client.messages)
        task.cancel()
        await asyncio.wait([task])
    seen = [(node_of(each.topic), each.payload, each.retained) for each in heard]
    assert seen == [("a/b", b"stored", True), ("c", b"live", False)]
    assert [each.payload for each in client.messages] == [b"live"]
    assert not connection.up
