import json
import random

import msgspec
import pytest

from estimator import Engine, Refusal, Report, decode_reports
from estimator.ingest.decoding import MAX_FAULTS_PER_PAYLOAD


def text(node="a", **line):
    lines = [{"line": "x", "rate_bps": 1e6, "queue_packets": 1, **line}]
    return json.dumps({"node": node, "ts": 1, "links": [{"link": "l", "lines": lines}]})


def outcomes(payload):
    engine = Engine()
    items = decode_reports(payload if isinstance(payload, bytes) else payload.encode())
    return [each if isinstance(each, Refusal) else engine.observe(each, 1) for each in items]


@pytest.mark.parametrize(
    "payload",
    [
        f"[{text('a')},{text('b')}]",
        f"{text('a')}\n{text('b')}\n",
        f"\ufeff{text('a')}\r\n\r\n{text('b', colour='blue', drops=None, tx_bytes=1e3)}",
    ],
)
def test_a_payload_may_hold_several_reports(payload):
    assert outcomes(payload) == [None, None]


@pytest.mark.parametrize(
    ("payload", "reason", "cause"),
    [
        ("", "malformed", "not JSON"),
        (json.dumps(json.loads(text()), indent=1)[:-9], "malformed", "not JSON"),
        (b'{"node": "\xff"}', "malformed", "UTF-8"),
        ("[" * 100_000, "too_deep", "nested"),
        (text()[:-1] + ',"x":' + "[" * 50_000 + "]" * 50_000 + "}", "too_deep", "nested"),
        ("7", "invalid", "object"),
        ('{"links": []}', "invalid", "node"),
        ('{"node": "a"}', "invalid", "links"),
        ('{"node": "a", "ts": 1e21, "links": []}', "invalid", "$.ts"),
        ('{"node": "a", "ts": -1, "links": []}', "invalid", ">= 0.0 - at `$.ts`"),
        (text(queue_packets=float("nan")), "invalid", "queue_packets"),
        (text(queue_bytes=float("inf")), "invalid", "queue_bytes"),
        (text(queue_packets=-1), "invalid", "queue_packets"),
        (text(queue_packets=True), "invalid", "queue_packets"),
        (text(queue_packets=10**400), "invalid", "queue_packets"),
        (text(rate_bps=0), "no_rate", "rate_bps"),
        (text(rate_bps=-1), "no_rate", "-1 means unknown"),
        (text(rate_bps=-2), "invalid", "rate_bps"),
        (text(queue_packets="nan"), "invalid", "queue_packets"),
        (text(queue_packets="many"), "invalid", "queue_packets"),
        (text(rate_bps=None), "no_rate", "rate_bps"),
        (text(tx_bytes=2**64), "invalid", "counter"),
        (text(line="\ud800"), "invalid", "Unicode"),
        (text(node="n" * 257), "over_limit", "256 characters"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_bad_input_is_refused_with_its_cause(payload, reason, cause):
    (refusal,) = outcomes(payload)
    assert refusal.reason == reason
    assert cause in refusal.cause


@pytest.mark.parametrize("form", ["[{},{},{}]", "{}\n{}\n{}"])
def test_a_bad_report_loses_none_of_its_neighbours(form):
    payload = form.format(text("a"), text("b", queue_packets=float("nan")), text("c"))
    assert [each and each.reason for each in outcomes(payload)] == [None, "invalid", None]


@pytest.mark.parametrize("fault", [{"queue_packets": -1}, {"rate_bps": 0}])
def test_a_bad_link_loses_none_of_the_nodes_others(fault):
    data = json.loads(text())
    data["links"].insert(0, {"link": "bad", "lines": [{"line": "x", "rate_bps": 1, **fault}]})
    engine = Engine()
    (decoded,) = decode_reports(json.dumps(data).encode())
    assert "'bad'" in engine.observe(decoded).cause
    assert [each.link for each in engine.tick(5).links] == ["l"]


def test_a_payload_of_nothing_but_faults_is_given_up():
    results = outcomes(text() + "\nx" * 100_000)
    assert len(results) == MAX_FAULTS_PER_PAYLOAD + 2
    assert "gave up" in results[-1].cause


@pytest.mark.filterwarnings("error")
def test_mutated_payloads_never_raise_and_never_give_a_bad_number():
    rng = random.Random(7)
    seed = text(queue_bytes=900, tx_packets=5, tx_bytes=4000, drops=0, limit_packets=9).encode()
    pieces = [b"-", b"e99", b"e-99", b"0", b"null", b"NaN", b'"', b"[", b"{", b"\n", b"\xff", b"."]
    engine, accepted = Engine(), 0
    for step in range(3000):
        payload = bytearray(seed.replace(b'"ts": 1', b'"ts": %d' % step))
        for _ in range(rng.randint(1, 2)):
            at = rng.randrange(len(payload))
            payload[at : at + rng.randint(0, 2)] = rng.choice(pieces)
        for each in decode_reports(bytes(payload)):
            accepted += isinstance(each, Report) and engine.observe(each, step) is None
        if step % 100 == 0:
            for estimate in engine.tick(step).links:
                assert (
                    msgspec.json.decode(msgspec.json.encode(estimate), type=type(estimate))
                    == estimate
                )
    assert accepted > 300
