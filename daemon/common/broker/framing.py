"""The one kind of MQTT packet that comes by the thousand: PUBLISH at QoS 0 (MQTT 3.1.1, 3.3).

Reading these through paho takes a tenth of a core at 2,000 a second. All else is left to it.
"""

from msgspec import Struct

_PUBLISH, _RETAIN = 0x30, 0x01
_LENGTH_BYTES = 4


class Message(Struct, frozen=True, gc=False):
    topic: str
    payload: bytes
    # True if the broker had it in store, so that it may be of any age.
    retained: bool


def whole_publish(data: bytes, start: int) -> tuple[Message, int] | None:
    """The message at `start` and where it ends, if a whole and well-formed one is there."""
    if len(data) <= start + _LENGTH_BYTES or data[start] & ~_RETAIN != _PUBLISH:
        return None
    length = 0
    for place in range(_LENGTH_BYTES):
        byte = data[start + 1 + place]
        length |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            break
    else:
        return None
    body = start + 2 + place
    end = body + length
    if length < 2 or end > len(data):
        return None
    payload = body + 2 + (data[body] << 8 | data[body + 1])
    if not body + 2 < payload <= end:
        return None
    topic = data[body + 2 : payload].decode(errors="replace")
    return Message(topic, data[payload:end], bool(data[start] & _RETAIN)), end
