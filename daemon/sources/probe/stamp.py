"""The packets of STAMP (RFC 8762), with the TLVs of RFC 8972 that this agent uses.

Without a key, the packets are also those of TWAMP Light (RFC 5357). With a key they are in
authenticated mode, in which an HMAC covers the fixed fields and a last TLV covers the other TLVs.
"""

import hmac
import struct
from typing import NamedTuple

# The types of TLV. The last is in the range for experiments, and only agents understand it.
PADDING, FOLLOW_UP, _HMAC, IDENTITY = 1, 7, 8, 240
# The flags of a TLV.
UNRECOGNISED, _MALFORMED, _NOT_AUTHENTIC = 0x80, 0x40, 0x20

# The value of a follow-up: an earlier reply's sequence number, when it left, and how that is known.
FOLLOW_UP_VALUE = struct.Struct("!IQB3x")
SOFTWARE_TIMESTAMP = 2
# The value of an identity: a mark, the most probes a second that are welcome, and a node's name.
IDENTITY_VALUE = struct.Struct("!4sf128s")
IDENTITY_MARK = b"ldly"

# The error estimate of a clock that is not synchronised, and whose timestamps are in NTP format.
ERROR_ESTIMATE = 0x2001
_PTP_FORMAT = 0x4000

_REQUEST, _SIGNED_REQUEST = struct.Struct("!IQHH28x"), struct.Struct("!I12xQHH68x")
_REPLY = struct.Struct("!IQHHQIQH2xB3x")
_SIGNED_REPLY = struct.Struct("!I12xQHH4xQ8xI12xQH6xB15x")
_TLV_HEADER = struct.Struct("!BBH")
_HMAC_BYTES = 16
# TWAMP Light leaves out the last three bytes, which are zero. Some of its reflectors also leave out
# the three before those, which hold only the sender's TTL.
_SHORTEST_REQUEST_BYTES, _SHORTEST_REPLY_BYTES = 41, 38
_MOST_TLVS = 16
_LONGEST_TURNAROUND_SECONDS = 60

_NS = 10**9
_NTP_EPOCH_NS = 2_208_988_800 * _NS
_ERA_NS = 2**32 * _NS


class Request(NamedTuple):
    """The fixed fields of a session-sender's packet."""

    sequence: int
    timestamp: int
    error_estimate: int
    session: int


class Reply(NamedTuple):
    """The fixed fields of a session-reflector's packet."""

    sequence: int
    timestamp: int
    error_estimate: int
    session: int
    receive_timestamp: int
    sender_sequence: int
    sender_timestamp: int
    sender_error_estimate: int
    sender_ttl: int

    def unix_ns(self, timestamp: int) -> int:
        """One of the reflector's timestamps, which may be in NTP or in PTP format."""
        if self.error_estimate & _PTP_FORMAT:
            return (timestamp >> 32) * _NS + (timestamp & 0xFFFFFFFF)
        return (timestamp * _NS >> 32) - _NTP_EPOCH_NS


class Tlv(NamedTuple):
    flags: int
    type: int
    value: bytes


class Extensions(NamedTuple):
    """What follows the fixed fields. `rest` could not be read, and is flagged with the reason."""

    tlvs: tuple[Tlv, ...] = ()
    rest: bytes = b""

    def answer(self, kind: int, layout: struct.Struct) -> bytes | None:
        """The value of this TLV, if the reflector has understood it and filled it in."""
        wanted = (0, kind, layout.size)
        found = (tlv.value for tlv in self.tlvs if (tlv.flags, tlv.type, len(tlv.value)) == wanted)
        return next(found, None)


def ntp_timestamp(unix_ns: int) -> int:
    return ((unix_ns + _NTP_EPOCH_NS) << 32) // _NS % 2**64


def seconds_between(earlier_ns: int, later_ns: int) -> float:
    """The difference, also across the wrap of a timestamp's 32 bits of seconds."""
    return ((later_ns - earlier_ns + _ERA_NS // 2) % _ERA_NS - _ERA_NS // 2) / _NS


class Codec:
    """Writes and reads packets. Reading gives None for one that is too short or not authentic."""

    def __init__(self, key: bytes | None = None) -> None:
        self.key = key
        self._request = _SIGNED_REQUEST if key else _REQUEST
        self._reply = _SIGNED_REPLY if key else _REPLY

    def write_request(self, request: Request, extensions: Extensions) -> bytes:
        return self._write(self._request.pack(*request), extensions, UNRECOGNISED)

    def write_reply(self, reply: Reply, extensions: Extensions) -> bytes:
        return self._write(self._reply.pack(*reply), extensions, 0)

    def read_request(self, data: bytes) -> tuple[Request, Extensions] | None:
        """A reply is refused, because two reflectors would answer each other without end."""
        read = self._read(data, self._request, _SHORTEST_REQUEST_BYTES)
        if read is None or self._is_reply(data):
            return None
        return Request(*read[0]), read[1]

    def read_reply(self, data: bytes) -> tuple[Reply, Extensions] | None:
        read = self._read(data, self._reply, _SHORTEST_REPLY_BYTES)
        return read and (Reply(*read[0]), read[1])

    def _is_reply(self, data: bytes) -> bool:
        """A reply's two timestamps are close. A request has zeros or random padding for one."""
        reply = Reply(*self._reply.unpack_from(data.ljust(self._reply.size, b"\0")))
        turnaround = (reply.timestamp - reply.receive_timestamp) % 2**64 >> 32
        return reply.receive_timestamp != 0 and turnaround < _LONGEST_TURNAROUND_SECONDS

    def _write(self, fixed: bytes, extensions: Extensions, hmac_flags: int) -> bytes:
        tlvs = _packed(*extensions.tlvs)
        if self.key:
            if tlvs:
                tlvs += _packed(Tlv(hmac_flags, _HMAC, self._digest(fixed[:4] + tlvs)))
            fixed += self._digest(fixed)
        return fixed + tlvs + extensions.rest

    def _read(
        self, data: bytes, layout: struct.Struct, shortest: int
    ) -> tuple[tuple[int, ...], Extensions] | None:
        fixed, trailer = data[: layout.size], data[layout.size :]
        if not self.key:
            if len(data) < shortest:
                return None
            return layout.unpack(fixed.ljust(layout.size, b"\0")), _extensions(trailer)
        digest, trailer = trailer[:_HMAC_BYTES], trailer[_HMAC_BYTES:]
        if not hmac.compare_digest(digest, self._digest(fixed)):
            return None
        return layout.unpack(fixed), self._authentic_extensions(fixed[:4], trailer)

    def _authentic_extensions(self, sequence: bytes, trailer: bytes) -> Extensions:
        tlvs = _extensions(trailer).tlvs
        for index, tlv in enumerate(tlvs):
            if tlv.type == _HMAC:
                if hmac.compare_digest(tlv.value, self._digest(sequence + _packed(*tlvs[:index]))):
                    return Extensions(tlvs[:index], trailer[len(_packed(*tlvs[: index + 1])) :])
                break
        return Extensions(rest=_flagged(trailer, _NOT_AUTHENTIC))

    def _digest(self, text: bytes) -> bytes:
        return hmac.digest(self.key or b"", text, "sha256")[:_HMAC_BYTES]


def _packed(*tlvs: Tlv) -> bytes:
    return b"".join(
        _TLV_HEADER.pack(flags, kind, len(value)) + value for flags, kind, value in tlvs
    )


def _extensions(trailer: bytes) -> Extensions:
    tlvs: list[Tlv] = []
    while len(trailer) >= _TLV_HEADER.size and len(tlvs) < _MOST_TLVS:
        flags, kind, length = _TLV_HEADER.unpack_from(trailer)
        end = _TLV_HEADER.size + length
        if end > len(trailer):
            break
        tlvs.append(Tlv(flags, kind, trailer[_TLV_HEADER.size : end]))
        trailer = trailer[end:]
    return Extensions(tuple(tlvs), _flagged(trailer, _MALFORMED))


def _flagged(tlv: bytes, flag: int) -> bytes:
    return tlv and bytes([tlv[0] | flag]) + tlv[1:]
