"""A real `Sender` and `Reflector`, joined by a simulated link on a simulated clock."""

import heapq
import itertools
import random
import struct

from daemon.sources.probe.echo import EchoSession
from daemon.sources.probe.reflector import Reflector
from daemon.sources.probe.sender import Sender
from daemon.sources.probe.session import StampSession
from daemon.sources.probe.sockets import Departure
from daemon.sources.probe.stamp import Codec

START_NS = 1_800_000_000 * 10**9
ONE_WAY, LOCAL_WAIT, REMOTE_WAIT, TURNAROUND, CLOCK_AHEAD = 0.01, 0.003, 0.007, 0.002, 100.0
HZ = 6


class Wire:
    """A test changes the public attributes between calls of `run`."""

    def __init__(self, key=None, far_key=None):
        self.now, self.loss, self.loss_back = 0.0, 0.0, 0.0
        # Whether the local queue keeps the packets, and what the far host says without a reflector.
        self.stalled, self.says_port_closed = False, True
        # The far host sends one ICMP message in this time, after a burst of so many.
        self.icmp_gap_seconds, self.icmp_burst = 0.0, 1
        # The share of requests that arrive twice, and the reason if the host refuses to send.
        self.duplicates, self.refusal = 0.0, None
        self.refuses = lambda packet: True
        # It gives the datagrams that arrive for one reply, each with its extra delay.
        self.tamper = lambda reply: [(0, reply)]
        self.reflector = Reflector(Codec(far_key or key), "far")
        self.sender = Sender(
            StampSession(Codec(key), self._sending(self._take_request)),
            EchoSession(4, self._sending(self._take_echo)),
            measure_by_echo=key is None,
        )
        self._rng, self._events, self._order = random.Random(1), [], itertools.count()
        self._icmp_at = -1e9

    def run(self, seconds):
        """The results of this time, and the longest silence that was reported."""
        end, results, silent = self.now + seconds, [], 0.0
        while self.now < end:
            due = self.now + self._rng.uniform(0.5, 1.5) / HZ
            while self._events and self._events[0][0] <= due:
                self.now, _, event = heapq.heappop(self._events)
                event()
            self.now = due
            self.sender.send(self._ns(), self.now)
            probes = self.last = self.sender.report(self.now, HZ)
            results += probes.results
            silent = max(silent, probes.silent_seconds)
        return results, silent

    def _ns(self, later=0.0):
        return START_NS + round((self.now + later) * 1e9)

    def _after(self, seconds, event, loss=0.0):
        if self._rng.random() >= loss:
            heapq.heappush(self._events, (self.now + seconds, next(self._order), event))

    def _sending(self, take):
        def send(packet, token):
            if self.stalled:
                return Departure(token, self._ns(), True, None, True)
            if self.refusal and self.refuses(packet):
                return Departure(token, self._ns(), refusal=self.refusal)
            copies = 2 if self.duplicates and self._rng.random() < self.duplicates else 1
            self._after(
                LOCAL_WAIT + ONE_WAY, lambda: [take(packet) for _ in range(copies)], self.loss
            )
            return Departure(token, self._ns(), True, self._ns(LOCAL_WAIT), True)

        return send

    def _take_request(self, packet):
        if self.reflector:
            self.reflector.reflect(
                packet,
                self._send_reply,
                sender="near",
                ttl=255,
                received_ns=self._ns(CLOCK_AHEAD),
                now_ns=self._ns(CLOCK_AHEAD + TURNAROUND),
                now=self.now,
            )
        elif self.says_port_closed:
            self._send_icmp(self.sender.take_port_closed)

    def _send_reply(self, reply, token):
        for late, data in self.tamper(reply):

            def arrive(data=data):
                self.sender.take_stamp_reply(data, self._ns(), self.now)

            self._after(TURNAROUND + REMOTE_WAIT + ONE_WAY + late, arrive, self.loss_back)
        written = CLOCK_AHEAD + TURNAROUND
        return Departure(token, self._ns(written), True, self._ns(written + REMOTE_WAIT), True)

    def _take_echo(self, packet):
        reply = b"\0" + packet[1:]
        self._send_icmp(lambda: self.sender.take_echo_reply(reply, self._ns(), self.now))

    def _send_icmp(self, arrive):
        gap = self.icmp_gap_seconds
        if self.now - self._icmp_at >= gap:
            self._icmp_at = max(self._icmp_at + gap, self.now - (self.icmp_burst - 1) * gap)
            self._after(ONE_WAY, arrive, self.loss_back)


def ntp(unix_ns):
    return ((unix_ns + 2_208_988_800 * 10**9) << 32) // 10**9


class Foreign:
    """A reflector of another make. It gives the next of `numbers`, or else the sender's number."""

    def __init__(self, numbers=None, follows_up=False, clock=None, length=None):
        self._numbers, self._follows_up, self._length = numbers, follows_up, length
        self._clock = clock or (lambda received, sent, request: (received, sent))
        self._last = 0, 0

    def reflect(self, request, send, *, received_ns, now_ns, **_):
        copied, sender_time = struct.unpack_from("!IQ", request)
        number = next(self._numbers) if self._numbers else copied
        received, sent = self._clock(ntp(received_ns), ntp(now_ns), sender_time)
        reply = struct.pack("!IQH2xQ14s2xB3x", number, sent, 1, received, request, 255)
        if self._follows_up:
            reply += struct.pack("!BBHIQB3x", 0, 7, 16, *self._last, 2)
        self._last = number, ntp(send(reply[: self._length], b"").left_ns)
