"""The nodes, in a process of their own."""

import multiprocessing
import time

import paho.mqtt.client as paho

from benchmarks.load.reports import Kind, Nodes
from daemon.common.broker.topics import state_topic

# A publisher whose benchmark died must not go on for ever.
_LONGEST_SECONDS = 900


class Publisher:
    """`hertz` is reports per node and second, and may be changed while it runs; 0 pauses."""

    def __init__(self, port: int, nodes: int, links: int, kind: Kind, hertz: float) -> None:
        self.hertz = multiprocessing.Value("d", hertz, lock=False)
        self.sent = multiprocessing.Value("q", 0, lock=False)
        self._process = multiprocessing.Process(target=self._run, args=(port, nodes, links, kind))

    def __enter__(self) -> "Publisher":
        self._process.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.join()

    def _run(self, port: int, nodes: int, links: int, kind: Kind) -> None:
        network = Nodes(nodes, links, kind)
        client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.connect("127.0.0.1", port, keepalive=_LONGEST_SECONDS)
        client.loop(1)
        # paho cannot publish fast enough for a flood, so it only makes the connection.
        connection = client.socket()
        connection.setblocking(True)
        topics = [state_topic(name).encode() for name in network.names]
        started = due = time.monotonic()
        while due < started + _LONGEST_SECONDS:
            period = 1 / (self.hertz.value or 10)
            for node, values in enumerate(network.advance(period)):
                due += period / nodes
                if (early := due - time.monotonic()) > 0.005 or not self.hertz.value:
                    time.sleep(max(early, 0))
                if self.hertz.value:
                    payload = network.payload(node, 1_800_000_000 + due - started, values)
                    connection.sendall(_publish_packet(topics[node], payload))
                    self.sent.value += 1
            # Falling behind lowers the rate; it must not turn into a burst later.
            due = max(due, time.monotonic() - 0.1)


def _publish_packet(topic: bytes, payload: bytes) -> bytes:
    """At QoS 0. Its length goes in groups of seven bits, the lowest first."""
    head, length = [0x30], 2 + len(topic) + len(payload)
    while length > 0x7F:
        head.append(length & 0x7F | 0x80)
        length >>= 7
    return b"".join([bytes([*head, length]), len(topic).to_bytes(2), topic, payload])
