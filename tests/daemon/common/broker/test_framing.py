import asyncio
import random

import pytest

from daemon.common.broker.connection import Connection
from daemon.common.broker.framing import Message, PacketSplitter, read_publish
from daemon.common.broker.settings import MqttSettings
from tests.support.mosquitto import Mosquitto
from tests.support.polling import eventually

PACKET = b"\x31\x07\x00\x03a/b{}"


@pytest.mark.parametrize("size", [1, 2, 3, 7, 200, 10_000])
def test_packets_are_found_wherever_the_stream_is_cut(size):
    packets = [PACKET, b"\xd0\x00", b"\x30\x80\x01\x00\x01t" + bytes(125), b"\xd0\x00"]
    stream, splitter = b"".join(packets), PacketSplitter()
    pieces = [stream[start : start + size] for start in range(0, len(stream), size)]
    assert [packet for piece in pieces for packet in splitter.split(piece)] == packets
    assert read_publish(PACKET) == Message("a/b", b"{}", True)


def test_a_length_of_five_bytes_is_not_mqtt():
    with pytest.raises(ValueError, match="four bytes"):
        PacketSplitter().split(b"\x30\xff\xff\xff\xff\x01")


@pytest.mark.parametrize(
    "packet",
    [
        b"\x32\x09\x00\x03a/b\x00\x01{}",
        b"\x90\x03\x00\x01\x00",
        b"\x30\x05\x00\x09a/b",
        b"\x30\x04\x00\x00{}",
        b"\x30\x00",
    ],
    ids=["QoS 1", "SUBACK", "topic too long", "no topic", "empty"],
)
def test_anything_else_is_left_to_aiomqtt(packet):
    assert read_publish(packet) is None


async def test_messages_of_every_size_come_through_whole_and_in_order(tmp_path):
    rng = random.Random(1)
    sizes = (0, 1, 120, 127, 128, 16_380, 16_390, 300_000)
    sent = [(f"t/é{n}", rng.randbytes(rng.choice(sizes))) for n in range(150)]
    with Mosquitto(tmp_path) as broker, broker.client() as client:
        connection, heard = Connection(MqttSettings(broker=broker.url, timeout_seconds=60)), []
        connection.subscribe("t/+", heard.append)
        task = asyncio.create_task(connection.run())
        await connection.wait_until_up()
        # The loop stands still meanwhile, so the blocks that it reads cut packets anywhere.
        for topic, payload in sent:
            client.paho.publish(topic, payload)
        client.publish("done", b"")
        await eventually(lambda: len(heard) == len(sent))
        task.cancel()
        await asyncio.wait([task])
    assert [(each.topic, each.payload) for each in heard] == sent
