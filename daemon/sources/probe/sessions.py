"""The sending ends of STAMP and of ICMP echo: they match replies to requests, and find the losses.

A reply counts only once, and only if it repeats a random part of a request that is still open. A
request is lost when a later one has been answered and it has not. `now` is on the monotonic clock.
"""

import itertools
import math
import secrets
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from daemon.sources.probe import echo, stamp
from daemon.sources.probe.departure import Departure, Send
from estimator import Probe

# A reply may be overtaken by this much before its request counts as lost.
_REORDERING_SECONDS = 0.5
_FOLLOW_UP_SECONDS = 3.0
# The identity is asked for once in so many requests: while it is unknown, and after that.
_IDENTITY_RETRY, _IDENTITY_RENEWAL = 8, 256
_SLOWEST_HZ = 0.01
# A reflector may copy a timestamp by way of nanoseconds. This is 2 ns in a timestamp's units.
_ROUNDING = 8

_ASK_FOLLOW_UP = stamp.Tlv(stamp.UNRECOGNISED, stamp.FOLLOW_UP, bytes(stamp.FOLLOW_UP_VALUE.size))
_ASK_IDENTITY = stamp.Tlv(
    stamp.UNRECOGNISED, stamp.IDENTITY, stamp.IDENTITY_VALUE.pack(stamp.IDENTITY_MARK, 0, b"")
)


@dataclass(slots=True, eq=False)
class _Exchange:
    """A request that is still open, and its reply once that has come."""

    departure: Departure
    sent_at: float
    answered_at: float | None = None
    received_ns: int = 0
    # These are of STAMP alone.
    sequence: int = 0
    asks_identity: bool = False
    reply: stamp.Reply | None = None
    awaits_follow_up: bool = False
    remote_queue_seconds: float | None = None

    def awaits(self, reply: stamp.Reply) -> bool:
        if self.reply or reply.sender_sequence != self.sequence:
            return False
        return abs(reply.sender_timestamp - int.from_bytes(self.departure.token)) <= _ROUNDING

    def answered(self, now: float) -> Probe | None:
        """The result. It is None if the times contradict each other, as after a clock's step."""
        start, reply = self.departure.entered_ns, self.reply
        round_trip, forward = (self.received_ns - start) / 1e9, None
        if reply:
            arrived = reply.unix_ns(reply.receive_timestamp)
            turnaround = stamp.seconds_between(arrived, reply.unix_ns(reply.timestamp))
            if turnaround < 0:
                return None
            round_trip -= turnaround
            # A reflector without a clock leaves its timestamps zero.
            forward = stamp.seconds_between(start, arrived) if reply.receive_timestamp else None
        try:
            return Probe(
                age_seconds=_rounded(now - self.sent_at),
                round_trip_seconds=_rounded(round_trip),
                forward_seconds=forward and _rounded(forward),
                local_queue_seconds=(wait := self.departure.wait_seconds) and _rounded(wait),
                remote_queue_seconds=(wait := self.remote_queue_seconds) and _rounded(wait),
            )
        except ValueError:
            return None

    def lost(self, now: float, direction: Literal["forward", "back"] | None = None) -> Probe:
        return Probe(
            age_seconds=_rounded(now - self.sent_at),
            local_queue_seconds=(wait := self.departure.wait_seconds) and _rounded(wait),
            lost=direction,
        )


def _rounded(seconds: float) -> float:
    """Rounded to 100 ns, which keeps reports short."""
    return round(seconds, 7)


def _first_overtaker(exchanges: deque[_Exchange]) -> _Exchange | None:
    return next((each for each in exchanges if each.answered_at is not None), None)


class EchoSession:
    def __init__(self, version: int, send: Send) -> None:
        self._version, self._send = version, send
        self._identifier, self._sequences = secrets.randbits(16), itertools.count()
        self._open: deque[_Exchange] = deque()

    def send(self, now: float) -> None:
        token = secrets.token_bytes(echo.TOKEN_BYTES)
        packet = echo.write_request(self._version, self._identifier, next(self._sequences), token)
        if departure := self._send(packet, token):
            self._open.append(_Exchange(departure, now))

    def take_reply(self, data: bytes, received_ns: int, now: float) -> bool:
        """The result is whether this answers an open request."""
        token = echo.read_reply(self._version, data)
        for exchange in self._open:
            if exchange.departure.token == token and exchange.answered_at is None:
                exchange.answered_at, exchange.received_ns = now, received_ns
                return True
        return False

    def forget_requests(self) -> None:
        self._open.clear()

    def results(self, now: float, timeout_seconds: float) -> Iterator[Probe]:
        """Close the requests whose fate is known, oldest first."""
        while self._open:
            first = self._open[0]
            if first.answered_at is not None:
                yield from filter(None, [first.answered(now)])
            elif not _first_overtaker(self._open) and now - first.sent_at < timeout_seconds:
                return
            elif not first.departure.held_locally:
                yield first.lost(now)
            self._open.popleft()


class StampSession:
    def __init__(self, codec: stamp.Codec, send: Send) -> None:
        # What the far end has said of itself, if it is an agent.
        self.peer: str | None = None
        self.welcome_hz = math.inf
        self._codec, self._send = codec, send
        self._session = 1 + secrets.randbelow(0xFFFF)
        self._sent = 0
        self._open: deque[_Exchange] = deque()
        # The reflector's number in the last reply that was closed, if the next can be compared.
        self._reflected: int | None = None
        self._stateful = self._follows_up = False
        self._ask_identity_at = math.inf

    def send(self, now_ns: int, now: float) -> Departure | None:
        # The kernel's timestamp is the one that is used, so the last 4 ms of this can be random.
        timestamp = stamp.ntp_timestamp(now_ns) ^ secrets.randbits(24)
        request = stamp.Request(self._sent % 2**32, timestamp, stamp.ERROR_ESTIMATE, self._session)
        asks = self._sent >= self._ask_identity_at
        if asks:
            self._ask_identity_at = self._sent + _IDENTITY_RETRY
        tlvs = (_ASK_FOLLOW_UP, _ASK_IDENTITY) if asks else (_ASK_FOLLOW_UP,)
        packet = self._codec.write_request(request, stamp.Extensions(tlvs))
        self._sent += 1
        if departure := self._send(packet, timestamp.to_bytes(8)):
            exchange = _Exchange(departure, now, sequence=request.sequence, asks_identity=asks)
            self._open.append(exchange)
        return departure

    def take_reply(self, data: bytes, received_ns: int, now: float) -> bool:
        """The result is whether this answers an open request."""
        if (read := self._codec.read_reply(data)) is None:
            return False
        reply, extensions = read
        if (exchange := next((each for each in self._open if each.awaits(reply)), None)) is None:
            return False
        if value := extensions.answer(stamp.FOLLOW_UP, stamp.FOLLOW_UP_VALUE):
            self._take_follow_up(value)
        exchange.answered_at, exchange.received_ns, exchange.reply = now, received_ns, reply
        exchange.awaits_follow_up = self._follows_up = self._follows_up and value is not None
        # A stateless reflector copies the sender's number, and cannot follow up.
        self._stateful = self._follows_up or reply.sequence != reply.sender_sequence
        if exchange.asks_identity:
            self._take_identity(extensions.answer(stamp.IDENTITY, stamp.IDENTITY_VALUE))
        elif reply.sequence == 0 or self._ask_identity_at == math.inf:
            self._ask_identity_at = self._sent
        return True

    def reflector_gone(self) -> None:
        """The requests that it has not answered were not lost on the link."""
        self._reflected, self._ask_identity_at = None, math.inf
        self._open = deque(each for each in self._open if each.reply is None)

    def forget_requests(self) -> None:
        self._open.clear()
        self._reflected = None

    def results(self, now: float, timeout_seconds: float) -> Iterator[Probe]:
        """Close the requests whose fate is known, oldest first."""
        while self._open:
            answered = _first_overtaker(self._open)
            if answered is None or answered.reply is None or answered.answered_at is None:
                if now - self._open[0].sent_at < timeout_seconds:
                    return
                # A silence this long is reported as such, and not as single losses.
                self._open.popleft()
                self._reflected = None
                continue
            overtaken = list(itertools.takewhile(lambda each: not each.reply, self._open))
            waited = now - answered.answered_at
            if overtaken and waited < _REORDERING_SECONDS:
                return
            if answered.awaits_follow_up and waited < _FOLLOW_UP_SECONDS:
                return
            yield from self._losses(overtaken, answered.reply.sequence, now)
            yield from filter(None, [answered.answered(now)])
            self._reflected = answered.reply.sequence
            for _ in range(len(overtaken) + 1):
                self._open.popleft()

    def _losses(self, overtaken: list[_Exchange], reflected: int, now: float) -> Iterator[Probe]:
        """The step in the reflector's numbers says how many of these requests reached it."""
        if self._reflected is None or reflected <= self._reflected:
            # The reflector has just started, so it was not there to answer them.
            return
        arrived = reflected - self._reflected - 1
        for index, each in enumerate(e for e in overtaken if not e.departure.held_locally):
            if self._stateful:
                yield each.lost(now, "back" if index < arrived else "forward")
            else:
                yield each.lost(now)

    def _take_follow_up(self, value: bytes) -> None:
        sequence, left, _ = stamp.FOLLOW_UP_VALUE.unpack(value)
        if not left:
            return
        self._follows_up = True
        for exchange in self._open:
            if (reply := exchange.reply) and reply.sequence <= sequence:
                exchange.awaits_follow_up = False
                if reply.sequence == sequence:
                    written = reply.unix_ns(reply.timestamp)
                    wait = stamp.seconds_between(written, reply.unix_ns(left))
                    exchange.remote_queue_seconds = max(wait, 0)

    def _take_identity(self, value: bytes | None) -> None:
        self._ask_identity_at = self._sent + _IDENTITY_RENEWAL
        if value is None:
            return
        mark, hz, name = stamp.IDENTITY_VALUE.unpack(value)
        if mark == stamp.IDENTITY_MARK and hz > 0:
            self.welcome_hz = max(hz, _SLOWEST_HZ)
            self.peer = name.rstrip(b"\0").decode(errors="replace") or None
