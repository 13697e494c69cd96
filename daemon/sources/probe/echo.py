"""Probes by ICMP echo (RFC 792 and RFC 4443). A random payload identifies each request."""

import bisect
import itertools
import secrets
import struct
from collections import deque
from collections.abc import Iterator
from typing import Literal

from daemon.sources.probe.session import Exchange, first_answered
from daemon.sources.probe.sockets import Departure, Send
from estimator import Probe

TOKEN_BYTES = 16

_HEADER = struct.Struct("!BBHHH")
# The types of the request and of the reply, by IP version.
_TYPES = {4: (8, 0), 6: (128, 129)}

# Requests are slow enough for a limit of one a second, so only these periods are considered.
_SHORTEST_SECONDS, _LONGEST_SECONDS = 1.6, 15.0
# A bucket sees the times of arrival, which queues make differ from those of sending.
_MARGIN = 1.1
_REMEMBERED, _MOST_HELD = 60, 16

_Fate = Literal["answered", "lost", "other"]


def write_request(version: int, identifier: int, sequence: int, token: bytes) -> bytes:
    """The kernel replaces the checksum for IPv6, and on a ping socket the identifier too."""

    def packet(checksum: int) -> bytes:
        return _HEADER.pack(_TYPES[version][0], 0, checksum, identifier, sequence % 2**16) + token

    # The ones' complement sum of 16-bit words is the remainder of a division by 0xFFFF.
    return packet(-int.from_bytes(packet(0)) % 0xFFFF)


def read_reply(version: int, data: bytes) -> bytes | None:
    """The token of an echo reply. It is read from the end, as a raw socket adds the IP header."""
    message = data[-_HEADER.size - TOKEN_BYTES :]
    if len(message) < _HEADER.size + TOKEN_BYTES or message[0] != _TYPES[version][1]:
        return None
    return message[_HEADER.size :]


class EchoSession:
    def __init__(self, version: int, send: Send) -> None:
        # These two may be changed between requests.
        self.version, self.identifier = version, secrets.randbits(16)
        self._send, self._sequences = send, itertools.count()
        self._open: deque[Exchange] = deque()

    def send(self, now: float) -> Departure | None:
        token = secrets.token_bytes(TOKEN_BYTES)
        packet = write_request(self.version, self.identifier, next(self._sequences), token)
        if departure := self._send(packet, token):
            self._open.append(Exchange(departure, now))
        return departure

    def take_reply(self, data: bytes, received_ns: int, now: float) -> bool:
        """The result is whether this answers an open request."""
        token = read_reply(self.version, data)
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
            elif not first_answered(self._open) and now - first.sent_at < timeout_seconds:
                return
            elif not first.departure.held_locally:
                yield first.lost(now)
            self._open.popleft()


class RateLimitFilter:
    """Holds losses back for as long as a host's limit on its ICMP messages could explain them.

    A rate limit is a token bucket, which gains a token once in some period. A request that it
    refuses finds it empty. So the period is longer than the time since the last answer, and the n
    answers that follow need more than n - 1 periods. If no period satisfies both, the link is
    losing packets.
    """

    def __init__(self) -> None:
        # Both have the time at which each packet was sent.
        self._fates: list[tuple[float, _Fate]] = []
        self._held: deque[tuple[float, Probe]] = deque(maxlen=_MOST_HELD)

    def take_other_answer(self, sent_at: float) -> None:
        """The host has answered another packet by ICMP, which may have taken a token."""
        self._note(sent_at, "other")

    def passed(self, result: Probe, now: float) -> list[Probe]:
        """The results to report, now that this one is known."""
        sent_at, lost = now - result.age_seconds, result.round_trip_seconds is None
        self._note(sent_at, "lost" if lost else "answered")
        if lost:
            self._held.append((sent_at, result))
        passed = []
        if self._held and not self._fits_a_bucket():
            while self._held:
                sent_at, held = self._held.popleft()
                held.age_seconds = round(now - sent_at, 3)
                passed.append(held)
        return passed if lost else [*passed, result]

    def _note(self, sent_at: float, fate: _Fate) -> None:
        bisect.insort(self._fates, (sent_at, fate))
        del self._fates[:-_REMEMBERED]

    def _fits_a_bucket(self) -> bool:
        least, most = _SHORTEST_SECONDS, _LONGEST_SECONDS
        answered_at, lost_at, answers = self._fates[0][0], None, 0
        for time, fate in self._fates:
            if fate == "lost":
                least, lost_at, answers = max(least, time - answered_at), time, 0
                continue
            answered_at, answers = time, answers + (fate == "answered")
            if lost_at is not None and answers > 1:
                most = min(most, (time - lost_at) / (answers - 1))
        return least < _MARGIN * most
