"""Brokers that differ from Mosquitto, and libraries that differ from today's."""

import ast
import asyncio
import json
from contextlib import asynccontextmanager
from pathlib import Path

import pytest

from daemon.common import broker as package
from daemon.common.broker import relay
from daemon.common.broker.connection import Connection
from daemon.common.broker.framing import PacketSplitter
from daemon.common.broker.settings import MqttSettings
from daemon.sources.mqtt import MqttSource
from tests.support.mosquitto import Mosquitto
from tests.support.polling import eventually
from tests.support.reports import report


@asynccontextmanager
async def running(connection, job=None):
    task = asyncio.create_task(job or connection.run())
    try:
        await asyncio.wait_for(connection.wait_until_up(), 30)
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])


class Inbox(list):
    def put_payload(self, payload, *, sender, decode):
        self.extend(decode(payload))


@asynccontextmanager
async def strict_broker(answer):
    """Its URL. `answer` gives the return codes for a SUBSCRIBE's filters, or None to hang up."""

    async def serve(reader, writer):
        splitter = PacketSplitter()
        while not writer.is_closing() and (data := await reader.read(4096)):
            for packet in splitter.split(data):
                if packet[0] == 0x10:
                    writer.write(b"\x20\x02\x00\x00")
                elif packet[0] == 0x82:
                    body = packet[3 if packet[1] > 127 else 2 :]
                    filters, rest = [], body[2:]
                    while rest:
                        filters.append(rest[2 : 2 + rest[1]].decode())
                        rest = rest[3 + rest[1] :]
                    if (codes := answer(filters)) is None:
                        writer.close()
                    else:
                        writer.write(bytes([0x90, 2 + len(codes), *body[:2], *codes]))
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        yield f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"


def test_no_private_member_of_a_library_is_used():
    """So a release of aiomqtt or paho that keeps its public API cannot break the connection."""
    files = list(Path(package.__file__).parent.glob("*.py"))
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text()))]
    private = [n for n in nodes if isinstance(n, ast.Attribute) and n.attr.startswith("_")]
    assert {ast.unparse(node.value) for node in private} == {"self"}
    bases = [ast.unparse(base) for n in nodes if isinstance(n, ast.ClassDef) for base in n.bases]
    assert set(bases) == {"Struct", "asyncio.Protocol"}


@pytest.mark.parametrize("topic_filter", ["$share/group/t/#", "$share/group/t/1"])
async def test_a_shared_subscription_gets_its_messages(tmp_path, topic_filter):
    with Mosquitto(tmp_path) as broker, broker.client() as client:
        connection, heard = Connection(MqttSettings(broker=broker.url)), []
        connection.subscribe(topic_filter, heard.append)
        async with running(connection):
            client.publish("t/1", b"x")
            await eventually(lambda: heard)
    assert [(each.topic, each.payload) for each in heard] == [("t/1", b"x")]


async def test_a_dotted_name_arrives_once_whether_or_not_the_broker_splits_it(tmp_path):
    with Mosquitto(tmp_path) as broker, broker.client() as client:
        connection, inbox = Connection(MqttSettings(broker=broker.url)), Inbox()
        async with running(connection, MqttSource(connection).run(inbox)):
            for name in ("r1.example.net", "r1/example/net", "r1/example"):
                client.publish(f"linkdelay/v1/state/{name}", json.dumps(report("r1.example.net")))
            await eventually(lambda: len(inbox) >= 3)
    whole, split, other = inbox
    assert (whole.node, split.node, other.reason) == (*["r1.example.net"] * 2, "wrong_node")


@pytest.mark.parametrize("refusal", [[0x80], None], ids=["return code", "hanging up"])
async def test_an_access_list_that_allows_only_one_level_still_works(refusal):
    asked = []

    def answer(filters):
        asked.extend(filters)
        return [0] if filters == ["linkdelay/v1/state/+"] else refusal

    async with strict_broker(answer) as url:
        connection = Connection(MqttSettings(broker=url))
        async with running(connection, MqttSource(connection).run(Inbox())):
            assert asked.count("linkdelay/v1/state/+/+/#") == 1


async def test_no_subscribe_packet_has_more_than_eight_filters():
    nodes, asked = [f"n{number:02}" for number in range(20)], []

    def answer(filters):
        asked.append(filters)
        return [0] * len(filters)

    async with strict_broker(answer) as url:
        connection = Connection(MqttSettings(broker=url))
        async with running(connection, MqttSource(connection, nodes).run(Inbox())):
            assert list(map(len, asked)) == [8, 8, 4]
            assert [each[-3:] for filters in asked for each in filters] == nodes


async def test_the_relay_works_without_abstract_sockets(monkeypatch):
    monkeypatch.setattr(relay, "_HAS_ABSTRACT_SOCKETS", False)
    async with strict_broker(None) as url:
        connection = Connection(MqttSettings(broker=url))
        async with running(connection):
            assert await connection.publish("t", b"x")
