"""The sending end of STAMP, which matches replies to requests and finds the losses.

A reply counts only once, and only if it repeats a random part of a request that is still open. A
request is lost when a later one has been answered and it has not. `now` is on the monotonic clock.

Reflectors differ, and none says how. So a reflector's sequence numbers and timestamps are each used
only as far as they behave.
"""

import itertools
import math
import secrets
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

from daemon.sources.probe import stamp
from daemon.sources.probe.sockets import Departure, Send
from estimator import Probe

# A reply may be overtaken by this much before its request counts as lost.
_REORDERING_SECONDS = 0.5
_FOLLOW_UP_SECONDS = 3.0
# The identity is asked for once in so many requests: while it is unknown, and after that.
_IDENTITY_RETRY, _IDENTITY_RENEWAL = 8, 256
_SLOWEST_HZ = 0.01
# A reflector may copy a timestamp by way of nanoseconds. This is 2 ns in a timestamp's units.
_ROUNDING = 8
# A duplicate is recognised among this many answered requests.
_REMEMBERED = 32
# A reflector that has counted packets which were not this session's is doubted for this long.
_DOUBT_SECONDS = 60.0
# Timestamps are given up after this many faults among the remembered replies. A step of the clock
# causes one or two. chrony slews a clock by up to a twelfth, and a coarse clock adds its tick.
_MOST_CLOCK_FAULTS, _FASTEST_SLEW, _TICK_SECONDS = 3, 0.1, 0.001

_ASK_FOLLOW_UP = stamp.Tlv(stamp.UNRECOGNISED, stamp.FOLLOW_UP, bytes(stamp.FOLLOW_UP_VALUE.size))
_ASK_IDENTITY = stamp.Tlv(
    stamp.UNRECOGNISED, stamp.IDENTITY, stamp.IDENTITY_VALUE.pack(stamp.IDENTITY_MARK, 0, b"")
)


@dataclass(slots=True, eq=False)
class Exchange:
    """A request that is still open, and its reply once that has come."""

    departure: Departure
    sent_at: float
    answered_at: float | None = None
    received_ns: int = 0
    # These are of STAMP alone.
    sequence: int = 0
    asks_identity: bool = False
    reply: stamp.Reply | None = None
    # By the reflector's number. There are several if it has answered duplicates of the request.
    replies: dict[int, stamp.Reply] = field(default_factory=dict)
    awaits_follow_up: bool = False
    remote_queue_seconds: float | None = None

    @property
    def round_trip_seconds(self) -> float:
        return (self.received_ns - self.departure.entered_ns) / 1e9

    def is_answered_by(self, reply: stamp.Reply) -> bool:
        if reply.sender_sequence != self.sequence:
            return False
        return abs(reply.sender_timestamp - int.from_bytes(self.departure.token)) <= _ROUNDING

    def answered(
        self, now: float, turnaround: float = 0.0, forward: float | None = None
    ) -> Probe | None:
        """The result. It is None if the times contradict each other, as after a clock's step."""
        round_trip, wait = self.round_trip_seconds - turnaround, self.departure.wait_seconds
        remote = self.remote_queue_seconds
        if forward is None or (remote or 0) + (wait or 0) > round_trip:
            remote = None
        try:
            return Probe(
                age_seconds=_rounded(now - self.sent_at),
                round_trip_seconds=_rounded(round_trip),
                forward_seconds=forward and _rounded(forward),
                local_queue_seconds=wait and _rounded(wait),
                remote_queue_seconds=remote and _rounded(remote),
            )
        except ValueError:
            return None

    def lost(self, now: float, direction: Literal["forward", "back"] | None = None) -> Probe:
        return Probe(
            age_seconds=_rounded(now - self.sent_at),
            local_queue_seconds=(wait := self.departure.wait_seconds) and _rounded(wait),
            lost="forward" if self.departure.refusal else direction,
        )


def _rounded(seconds: float) -> float:
    """Rounded to 100 ns, which keeps reports short."""
    return round(seconds, 7)


def first_answered(exchanges: deque[Exchange]) -> Exchange | None:
    return next((each for each in exchanges if each.answered_at is not None), None)


class _ReflectorClock:
    """Checks a reflector's timestamps against this host's clock."""

    def __init__(self) -> None:
        self.useless = False
        # The last exchange, with its receive timestamp and its forward time.
        self.last: tuple[Exchange, int, float] | None = None
        self._faults: deque[bool] = deque(maxlen=_REMEMBERED)

    def result(self, exchange: Exchange, reply: stamp.Reply, now: float) -> Probe | None:
        arrived, round_trip = reply.receive_timestamp, exchange.round_trip_seconds
        arrived_ns = reply.unix_ns(arrived)
        turnaround = stamp.seconds_between(arrived_ns, reply.unix_ns(reply.timestamp))
        forward = stamp.seconds_between(exchange.departure.entered_ns, arrived_ns)
        sound = 0 <= turnaround <= round_trip and arrived not in (0, reply.sender_timestamp)
        if self.last:
            # Each forward time is the clocks' offset plus a part of its own round trip.
            before, arrived_before, forward_before = self.last
            drift = _FASTEST_SLEW * (exchange.sent_at - before.sent_at) + _TICK_SECONDS
            most = max(round_trip, before.round_trip_seconds) + drift
            sound &= arrived != arrived_before and abs(forward - forward_before) <= most
        self.last = exchange, arrived, forward
        self._faults.append(not sound)
        self.useless = sum(self._faults) >= (1 if self.useless else _MOST_CLOCK_FAULTS)
        if self.useless:
            return exchange.answered(now)
        return exchange.answered(now, turnaround, forward) if sound else None


class StampSession:
    def __init__(self, codec: stamp.Codec, send: Send) -> None:
        # What the far end has said of itself, if it is an agent.
        self.peer: str | None = None
        self.welcome_hz = math.inf
        self._codec, self._send = codec, send
        self._session = 1 + secrets.randbelow(0xFFFF)
        self._sent = 0
        self._open: deque[Exchange] = deque()
        self._closed: deque[Exchange] = deque(maxlen=_REMEMBERED)
        # The last reply that was closed, if the next can be compared with it.
        self._previous: stamp.Reply | None = None
        self._follows_up = self._is_new_flow = False
        self._ask_identity_at = math.inf
        self._miscounted_at = self._duplicated_at = -math.inf
        self._clock = _ReflectorClock()

    @property
    def has_useless_timestamps(self) -> bool:
        return self._clock.useless

    def send(self, now_ns: int, now: float) -> Departure | None:
        # The kernel's timestamp is the one that is used, so the last 4 ms of this can be random.
        timestamp = stamp.ntp_timestamp(now_ns) ^ secrets.randbits(24)
        request = stamp.Request(self._sent % 2**32, timestamp, stamp.ERROR_ESTIMATE, self._session)
        asks = self._sent >= self._ask_identity_at
        if asks:
            self._ask_identity_at = self._sent + _IDENTITY_RETRY
        tlvs = (_ASK_FOLLOW_UP, _ASK_IDENTITY) if asks else (_ASK_FOLLOW_UP,)
        packet = self._codec.write_request(request, stamp.Extensions(tlvs))
        # Two numbers are skipped after the first. Otherwise, a reflector that counts from 0 or 1
        # would look like one that copies the sender's numbers.
        self._sent += 1 if self._sent else 3
        if departure := self._send(packet, timestamp.to_bytes(8)):
            exchange = Exchange(departure, now, sequence=request.sequence, asks_identity=asks)
            self._open.append(exchange)
        return departure

    def take_reply(self, data: bytes, received_ns: int, now: float) -> bool:
        """The result is whether this answers an open request."""
        if (read := self._codec.read_reply(data)) is None:
            return False
        reply, extensions = read
        known = itertools.chain(self._open, self._closed)
        if (exchange := next((each for each in known if each.is_answered_by(reply)), None)) is None:
            return False
        if reply.sequence not in exchange.replies and len(exchange.replies) < _REMEMBERED:
            exchange.replies[reply.sequence] = reply
        if exchange.reply:
            if len(exchange.replies) > 1:
                self._duplicated_at = now
            return False
        if value := extensions.answer(stamp.FOLLOW_UP, stamp.FOLLOW_UP_VALUE):
            self._take_follow_up(value)
        exchange.answered_at, exchange.received_ns, exchange.reply = now, received_ns, reply
        exchange.awaits_follow_up = self._follows_up = self._follows_up and value is not None
        if exchange.asks_identity:
            self._take_identity(extensions.answer(stamp.IDENTITY, stamp.IDENTITY_VALUE))
        elif reply.sequence == 0 or self._ask_identity_at == math.inf:
            self._ask_identity_at = self._sent
        return True

    def reflector_gone(self) -> None:
        """The requests that it has not answered were not lost on the link."""
        self._previous, self._ask_identity_at = None, math.inf
        self._open = deque(each for each in self._open if each.reply is None)

    def flow_changed(self) -> None:
        """Requests now leave from another port, so the reflector starts its numbers again."""
        self._is_new_flow = True

    def forget_requests(self) -> None:
        self._open.clear()
        self._previous = self._clock.last = None

    def results(self, now: float, timeout_seconds: float) -> Iterator[Probe]:
        """Close the requests whose fate is known, oldest first."""
        while self._open:
            answered = first_answered(self._open)
            if answered is None or answered.reply is None or answered.answered_at is None:
                if now - self._open[0].sent_at < timeout_seconds:
                    return
                # A silence this long is reported as such, and not as single losses.
                self._open.popleft()
                self._previous = None
                continue
            overtaken = list(itertools.takewhile(lambda each: not each.reply, self._open))
            waited = now - answered.answered_at
            if overtaken and waited < _REORDERING_SECONDS:
                return
            if answered.awaits_follow_up and waited < _FOLLOW_UP_SECONDS:
                return
            yield from self._losses(overtaken, answered.reply, now)
            yield from filter(None, [self._clock.result(answered, answered.reply, now)])
            self._previous = answered.reply
            self._closed.appendleft(answered)
            for _ in range(len(overtaken) + 1):
                self._open.popleft()

    def _losses(self, overtaken: list[Exchange], reply: stamp.Reply, now: float) -> list[Probe]:
        """The results of the requests between the previous reply's and this one's."""
        previous, was_new_flow = self._previous, self._is_new_flow
        self._is_new_flow &= not overtaken
        if previous is None or reply.sequence < min(previous.sequence, len(overtaken) + 2):
            # A reflector that has just started was not there to answer them.
            self._closed.clear()
            if not (previous and was_new_flow):
                return []
        lost = [each for each in overtaken if not each.departure.held_locally]
        sent = [each for each in lost if not each.departure.refusal]
        arrived = self._arrived(previous, reply, len(sent), now)
        if arrived is None:
            return [each.lost(now) for each in lost]
        return [each.lost(now, "back" if each in sent[:arrived] else "forward") for each in lost]

    def _arrived(
        self, previous: stamp.Reply, reply: stamp.Reply, unanswered: int, now: float
    ) -> int | None:
        """How many of the unanswered requests reached the reflector, if its numbers can tell.

        One that numbers its own replies has used a number for each. Numbers that went to duplicates
        or to reordered requests have been seen in other replies, and do not count.
        """
        first, last = previous.sequence, reply.sequence
        if last <= first or (first, last) == (previous.sender_sequence, reply.sender_sequence):
            return None
        arrived = last - first - 1
        if arrived:
            known = itertools.chain(self._open, self._closed)
            arrived -= len({n for each in known for n in each.replies if first < n < last})
        if arrived > unanswered:
            self._miscounted_at = now
        # Too many numbers are explained by duplicates, or else by one counter for all senders.
        is_shared = now - self._miscounted_at < _DOUBT_SECONDS <= now - self._duplicated_at
        return None if is_shared else arrived

    def _take_follow_up(self, value: bytes) -> None:
        sequence, left, _ = stamp.FOLLOW_UP_VALUE.unpack(value)
        if not left:
            return
        self._follows_up = True
        for exchange in self._open:
            if exchange.reply and exchange.reply.sequence <= sequence:
                exchange.awaits_follow_up = False
                if reply := exchange.replies.get(sequence):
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
