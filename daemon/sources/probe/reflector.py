"""A stateful STAMP session-reflector (RFC 8762, section 4), and its sockets.

It numbers the requests that it gets from each sender, which tells the sender in which direction a
packet was lost. A reply is written before it waits in the local queue, so a later reply says when
it really left (the Follow-Up Telemetry TLV of RFC 8972).
"""

import asyncio
import errno
import functools
import time
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field

from daemon.common.far_end import Address, Addressing, Network
from daemon.sources.probe import stamp
from daemon.sources.probe.sockets import Datagram, Departure, LocalQueue, Send, TimestampingSocket

# The limits on replies a second, to one session and to all the sessions of an interface.
SESSION_HZ, INTERFACE_HZ = 100, 200
_MOST_SESSIONS = 64
_MOST_DEPARTURES = 64
_MOST_REQUESTS = 16
# A packet that has passed no router still has the TTL with which hosts send.
_INITIAL_TTLS = (64, 128, 255)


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
    # The latest requests, oldest first, with the number that each was given.
    numbers: dict[stamp.Request, int] = field(default_factory=dict)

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
        # A duplicate is not, since it would hide a loss in that direction.
        is_new = request not in session.numbers
        sequence = session.numbers.setdefault(request, session.received)
        session.received = (session.received + is_new) % 2**32
        if len(session.numbers) > _MOST_REQUESTS:
            del session.numbers[next(iter(session.numbers))]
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
        if (departure := send(packet, reply.timestamp.to_bytes(8))) and is_new:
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


class Listener:
    """Answers adjacent senders and those in `allowed`, and calls `heard` for each."""

    def __init__(self, reflector: Reflector, heard: Callable[[Address], None]) -> None:
        self.addressing = Addressing()
        self.allowed: Sequence[Network] = ()
        # By IP version.
        self._sockets: dict[int, TimestampingSocket] = {}
        self._reflector, self._heard = reflector, heard
        self._loop = asyncio.get_running_loop()

    def open(self, interface: str, queue: LocalQueue, port: int) -> str | None:
        """Open the sockets that are not open yet. The result is the problem, if there is one."""
        problem = None
        for version in {4, 6}.difference(self._sockets):
            try:
                opened = TimestampingSocket(interface, queue, version, port)
            except OSError as error:
                if error.errno != errno.EAFNOSUPPORT:
                    problem = f"cannot answer probes on UDP port {port}: {error.strerror}"
                    if error.errno == errno.EACCES:
                        problem += "; it needs CAP_NET_BIND_SERVICE, or a probe_port above 1023"
                continue
            self._sockets[version] = opened
            self._loop.add_reader(opened, self._answer, opened)
        return problem

    def close(self) -> None:
        for each in self._sockets.values():
            self._loop.remove_reader(each)
            each.close()

    def _answer(self, on: TimestampingSocket) -> None:
        for datagram in filter(self._may_answer, on.receive()):
            source, port = datagram.source, datagram.port
            self._heard(source)
            self._reflector.reflect(
                datagram.data,
                functools.partial(on.send, source, port, control=datagram.reply_control),
                sender=(source, port),
                ttl=datagram.ttl,
                received_ns=datagram.received_ns,
                now_ns=time.time_ns(),
                now=time.monotonic(),
            )
        # A reply that met no queue has left by now, so this saves a second wake-up.
        on.read_errors()

    def _may_answer(self, datagram: Datagram) -> bool:
        source = datagram.source
        adjacent = datagram.ttl in _INITIAL_TTLS and self.addressing.is_on_link(source)
        return adjacent or any(source in each for each in self.allowed)
