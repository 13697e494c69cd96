"""The packets against scapy's, and the reflector on packets that it did not write."""

import hashlib
import hmac
import random
from fractions import Fraction

import pytest
from scapy.contrib.stamp import (
    ErrorEstimate,
    STAMPSessionReflectorTestUnauthenticated as ScapyReply,
    STAMPSessionSenderTestUnauthenticated as ScapyRequest,
    STAMPTestTLV,
)
from scapy.layers.inet import ICMP

from daemon.sources.probe import echo
from daemon.sources.probe.reflector import INTERFACE_HZ, SESSION_HZ, Reflector
from daemon.sources.probe.session import StampSession
from daemon.sources.probe.sockets import Departure
from daemon.sources.probe.stamp import Codec

UNIX, NTP = 1_800_000_000, 1_800_000_000 + 2_208_988_800
NS = UNIX * 10**9


def replies(reflector, data, sender="near", now=0.0):
    sent = []
    times = {"received_ns": NS + 250_000_000, "now_ns": NS + 500_000_000, "now": now}
    reflector.reflect(data, lambda reply, _: sent.append(reply), sender=sender, ttl=254, **times)
    return sent


def session_and_request(key=None):
    sent = []

    def send(packet, token):
        sent.append(packet)
        return Departure(token, NS)

    session = StampSession(Codec(key), send)
    session.send(NS, 0)
    return session, sent


def test_scapy_reads_a_request():
    _, [data] = session_and_request()
    request = ScapyRequest(data)
    assert (request.seq, request.mbz, request.err_estimate.Z) == (0, 0, 0)
    assert request.ssid > 0
    assert float(request.ts) == pytest.approx(NTP, abs=0.004)
    assert [(tlv.type, tlv.len) for tlv in request.tlv_objects] == [(7, 16)]


def test_scapy_reads_the_reply_to_its_own_request():
    tlvs = [STAMPTestTLV(type=kind, len=4, value=b"abcd") for kind in (1, 99)]
    requests = (ScapyRequest(seq=seq, ts=NTP, ssid=7, tlv_objects=tlvs) for seq in (41, 41, 43))
    reflector = Reflector(Codec(), "far")
    first, duplicate, second = (ScapyReply(*replies(reflector, bytes(each))) for each in requests)
    assert (first.seq, duplicate.seq, second.seq, first.seq_sender, first.ssid) == (0, 0, 1, 41, 7)
    assert (first.ttl_sender, first.mbz1, first.mbz2) == (254, 0, 0)
    times = first.ts_sender, first.ts_rx, first.ts
    assert [each - NTP for each in times] == [0, 0.25, 0.5]
    assert [(int(tlv.flags), tlv.value) for tlv in first.tlv_objects] == [
        (0, b"abcd"),
        (0x80, b"abcd"),
    ]


@pytest.mark.parametrize("ptp", [False, True])
@pytest.mark.parametrize("length", [38, 41, 44])
def test_a_reply_that_scapy_wrote_gives_the_times(ptp, length):
    session, [data] = session_and_request()
    received, written = NTP + 0.25, NTP + 0.5
    if ptp:
        # Scapy writes these as binary fractions too, so the nanoseconds are scaled to fit.
        received, written = (UNIX + Fraction(ns, 2**32) for ns in (250_000_000, 500_000_000))
    reply = ScapyReply(ts_rx=received, ts=written, ts_sender=ScapyRequest(data).ts)
    reply = bytes(reply)[:12] + bytes(ErrorEstimate(Z=ptp)) + bytes(reply)[14:length]
    assert session.take_reply(reply, NS + 750_000_000, 1)
    [result] = session.results(1, 10)
    assert (result.round_trip_seconds, result.forward_seconds) == (0.5, 0.25)


def test_an_echo_request_is_the_one_that_scapy_writes():
    token = bytes(range(16))
    assert echo.write_request(4, 513, 65539, token) == bytes(ICMP(id=513, seq=3) / token)
    assert echo.read_reply(4, bytes(ICMP(type="echo-reply") / token)) == token
    assert echo.read_reply(4, bytes(ICMP(type="echo-request") / token)) is None


def test_with_a_key_the_first_96_bytes_are_signed_and_others_get_no_answer():
    _, [request] = session_and_request(b"secret")
    [reply] = replies(Reflector(Codec(b"secret"), "far"), request)
    for packet in (request, reply):
        assert packet[96:112] == hmac.new(b"secret", packet[:96], hashlib.sha256).digest()[:16]
    assert not replies(Reflector(Codec(b"other"), "far"), request)
    assert not replies(Reflector(Codec(b"secret"), "far"), bytes(ScapyRequest()) + bytes(100))


@pytest.mark.parametrize("key", [None, b"secret"])
def test_a_reply_is_not_answered(key):
    reflector = Reflector(Codec(key), "far")
    [reply] = replies(reflector, session_and_request(key)[1][0])
    assert not replies(reflector, reply)


def test_twamp_light_with_random_padding_is_answered():
    request = bytes(ScapyRequest(ts=NTP))[:14] + random.Random(1).randbytes(27)
    assert [len(each) for each in replies(Reflector(Codec(), "far"), request)] == [41]


@pytest.mark.parametrize(("senders", "hz"), [(1, SESSION_HZ), (500, INTERFACE_HZ)])
def test_the_rate_of_replies_is_limited(senders, hz):
    reflector, data = Reflector(Codec(), "far"), bytes(ScapyRequest())
    sent = sum(len(replies(reflector, data, n % senders, n / 1000)) for n in range(3000))
    # These are three seconds, after a burst of one second's worth.
    assert sent == pytest.approx(4 * hz, abs=2)


@pytest.mark.parametrize("key", [None, b"secret"])
def test_no_damaged_packet_raises_or_draws_a_longer_reply(key):
    rng, reflector, answered = random.Random(1), Reflector(Codec(key), "far"), 0

    def damaged(packet):
        data = bytearray(packet + rng.randbytes(rng.choice([0, 0, 3, 200])))
        for _ in range(rng.randrange(4)):
            data[rng.randrange(len(data))] = rng.choice([0, 1, 7, 8, 240, 255, rng.randrange(256)])
        return bytes(data[: rng.choice([len(data), rng.randrange(len(data))])])

    session, sent = session_and_request(key)
    for now in range(4000):
        session.send(NS, now)
        request = damaged(sent[-1])
        for reply in replies(reflector, request, now=now):
            answered += 1
            assert len(reply) <= len(request)
            session.take_reply(damaged(reply), NS + 10**9, now)
        for result in session.results(now, 10):
            assert 0 <= (result.round_trip_seconds or 0) <= 1
            assert 0 <= (result.remote_queue_seconds or 0) <= 1
    assert answered > 500
