"""A stateful STAMP session-reflector (RFC 8762, section 4).

It numbers the requests that it gets from each sender, which tells the sender in which direction a
packet was lost. A reply is written before it waits in the local queue, so a later reply says when
it really left (the Follow-Up Telemetry TLV of RFC 8972).
"""

from collections import deque
from collections.abc import Hashable
from dataclasses import dataclass, field

from daemon.sources.probe import stamp
from daemon.sources.probe.departure import Departure, Send

# The limits on replies a second, to one session and to all the sessions of an interface.
SESSION_HZ, INTERFACE_HZ = 100, 200
_MOST_SESSIONS = 64
_MOST_DEPARTURES = 64


@dataclass(slots=True)
class _TokenBucket:
    """A token bucket that allows `hz` events a second, and a burst of `hz` events."""

    hz: float
    empty_at: float = float("-inf")

    def take(self, now: float) -> bool:
        empty_at = max(self.empty_at, now - 1) + 1 / self.hz
        if empty_at <= now:
            self.empty_at = empty_at
        return empty_at <= now


@dataclass(slots=True)
class _Session:
    received: int = 0
    limit: _TokenBucket = field(default_factory=lambda: _TokenBucket(SESSION_HZ))
    # The latest replies with their sequence numbers, newest first.
    replies: deque[tuple[int, Departure]] = field(
        default_factory=lambda: deque(maxlen=_MOST_DEPARTURES)
    )

    def follow_up(self) -> bytes:
        """The follow-up of the newest reply that has left. It is zero if none has."""
        for sequence, departure in self.replies:
            if departure.entered and not departure.held_locally:
                left = stamp.ntp_timestamp(departure.left_ns or departure.entered_ns)
                return stamp.FOLLOW_UP_VALUE.pack(sequence, left, stamp.SOFTWARE_TIMESTAMP)
        return bytes(stamp.FOLLOW_UP_VALUE.size)


class Reflector:
    """The reflector of one interface. The caller decides which senders may reach it."""

    def __init__(self, codec: stamp.Codec, node: str) -> None:
        # The rate of probes at which the replies stay within this direction's budget.
        self.welcome_hz = float(SESSION_HZ)
        self._codec = codec
        # A name that does not fit is not sent, since a part of it would be another name.
        fits = len(node.encode()) <= stamp.IDENTITY_VALUE.size - 8
        self._name = node.encode() if fits else b""
        self._sessions: dict[Hashable, _Session] = {}
        self._limit = _TokenBucket(INTERFACE_HZ)

    def reflect(
        self,
        data: bytes,
        send: Send,
        *,
        sender: Hashable,
        ttl: int,
        received_ns: int,
        now_ns: int,
        now: float,
    ) -> None:
        """Answer a request with as many bytes. `now` is on the monotonic clock."""
        if (read := self._codec.read_request(data)) is None:
            return
        request, extensions = read
        session = self._session((sender, request.session))
        # A request over the limit is counted, so that the sender does not blame its own direction.
        sequence, session.received = session.received, (session.received + 1) % 2**32
        if not (session.limit.take(now) and self._limit.take(now)):
            return
        reply = stamp.Reply(
            sequence=sequence,
            timestamp=stamp.ntp_timestamp(now_ns),
            error_estimate=stamp.ERROR_ESTIMATE,
            session=request.session,
            receive_timestamp=stamp.ntp_timestamp(received_ns),
            sender_sequence=request.sequence,
            sender_timestamp=request.timestamp,
            sender_error_estimate=request.error_estimate,
            sender_ttl=ttl,
        )
        tlvs = tuple(self._answered(tlv, session) for tlv in extensions.tlvs)
        packet = self._codec.write_reply(reply, extensions._replace(tlvs=tlvs))[: len(data)]
        if departure := send(packet, reply.timestamp.to_bytes(8)):
            session.replies.appendleft((sequence, departure))

    def _session(self, key: Hashable) -> _Session:
        """A new session displaces the one that has been silent for longest."""
        session = self._sessions.pop(key) if key in self._sessions else _Session()
        self._sessions[key] = session
        if len(self._sessions) > _MOST_SESSIONS:
            del self._sessions[next(iter(self._sessions))]
        return session

    def _answered(self, tlv: stamp.Tlv, session: _Session) -> stamp.Tlv:
        if tlv.type == stamp.PADDING:
            return tlv._replace(flags=0)
        if (tlv.type, len(tlv.value)) == (stamp.FOLLOW_UP, stamp.FOLLOW_UP_VALUE.size):
            return stamp.Tlv(0, tlv.type, session.follow_up())
        identity = stamp.IDENTITY, stamp.IDENTITY_VALUE.size, stamp.IDENTITY_MARK
        if (tlv.type, len(tlv.value), tlv.value[:4]) == identity:
            value = stamp.IDENTITY_VALUE.pack(stamp.IDENTITY_MARK, self.welcome_hz, self._name)
            return stamp.Tlv(0, tlv.type, value)
        return tlv._replace(flags=tlv.flags | stamp.UNRECOGNISED)
