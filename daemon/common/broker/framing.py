"""Splits a byte stream into MQTT packets, and reads PUBLISH at QoS 0 (MQTT 3.1.1, 2.2 and 3.3).

That is the only kind of packet that comes by the thousand. All others are left to aiomqtt.
"""

from msgspec import Struct

PINGREQ = b"\xc0\x00"

_PUBLISH, _RETAIN = 0x30, 0x01
_MOST_LENGTH_BYTES = 4


class Message(Struct, frozen=True, gc=False):
    topic: str
    payload: bytes
    # True if the broker had it in store, so that it may be of any age.
    retained: bool


class PacketSplitter:
    """Holds the start of a packet until its end has arrived."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []
        self._missing_bytes = 0

    def split(self, data: bytes) -> list[bytes]:
        """The packets that `data` completes. Raises ValueError if the stream is not MQTT."""
        self._pieces.append(data)
        self._missing_bytes -= len(data)
        if self._missing_bytes > 0:
            return []
        data, start, packets = b"".join(self._pieces), 0, []
        while (end := _packet_end(data, start)) <= len(data):
            packets.append(data[start:end])
            start = end
        self._pieces, self._missing_bytes = [data[start:]], end - len(data)
        return packets


def read_publish(packet: bytes) -> Message | None:
    """The message in a whole packet, if that is a well-formed PUBLISH at QoS 0."""
    if packet[0] & ~_RETAIN != _PUBLISH:
        return None
    # The body follows the last byte of the length, which is the first without its top bit.
    body = 2
    while packet[body - 1] & 0x80:
        body += 1
    topic = body + 2
    payload = topic + int.from_bytes(packet[body:topic])
    if not topic < payload <= len(packet):
        return None
    name = packet[topic:payload].decode("utf-8", "replace")
    return Message(name, packet[payload:], packet[0] != _PUBLISH)


def _packet_end(data: bytes, start: int) -> int:
    """Where the packet ends, which is past `data` if its header is cut."""
    length = shift = 0
    for byte in data[start + 1 : start + 1 + _MOST_LENGTH_BYTES]:
        length |= (byte & 0x7F) << shift
        shift += 7
        if byte < 0x80:
            return start + 1 + shift // 7 + length
    if shift == 7 * _MOST_LENGTH_BYTES:
        raise ValueError("a packet's length has more than four bytes")
    return len(data) + 1
