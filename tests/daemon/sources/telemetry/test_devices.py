"""What vendors send, slow polls, queues, and telemetry that fits nothing."""

import logging

import pytest
from msgspec import structs

from daemon.common.tally import Tally
from daemon.config.telemetry import FieldMapping
from daemon.sources.telemetry.assembler import Assembler
from daemon.sources.telemetry.values import State, convert
from estimator import Engine, Limits, Refusal
from tests.daemon.sources.telemetry.support import (
    START,
    T0,
    Feed,
    gnmic_event,
    gnmic_status,
    leaves,
)

STATES = {
    State.UP: "UP up(1) 1.0 if-oper-state-ready im-state-up IM_STATE_OPERATIONAL",
    State.DORMANT: "5 dormant(5) oc-if:DORMANT if-oper-state-dormant",
    State.DOWN: "2 3 4 6 7 UNKNOWN lowerLayerDown(7) NOT_PRESENT if-oper-state-no-pass"
    " im-state-down im-state-admin-down im-state-not-ready im-state-not-operational",
}
SPEEDS = {
    "SPEED_1GB": 1e9,
    "openconfig-if-ethernet:SPEED_2500MB": 2.5e9,
    "speed-400gb": 4e11,
    "100G": 1e11,
    "1000mbps": 1e9,
    "1000": 1e9,
    **dict.fromkeys(["SPEED_UNKNOWN", "speed-auto", "", 0, -1, "-1", 2**32 - 1], 0),
}


def mapped(*more, form="gnmic", **changes):
    fields = Feed(form).telemetry.fields
    extra = tuple(FieldMapping(leaf=field, field=field) for field in more)
    return Feed(form, fields=fields + extra, **changes)


def poll(feed, second, status, *, counted=None, first=False):
    """One sample of both lines, with their state after the counters or `first`."""
    some = [(T0 + second, *leaf[1:]) for leaf in leaves(second if counted is None else counted)]
    for part in ("state", "counters") if first else ("counters", "state"):
        if part == "counters":
            feed.send(some, second)
        for line in ("Ethernet1", "Ethernet2") if part == "state" else ():
            feed.event(gnmic_status(T0 + second, line, status), second)


def is_up(report):
    return any(line.up is not False for line in report.links[0].lines)


@pytest.mark.parametrize("state", STATES)
def test_vendors_states(state):
    mapping = FieldMapping(leaf="x", field="up")
    assert {convert(mapping, name) for name in STATES[state].split()} == {state}


def test_vendors_speeds_and_only_plain_numbers_are_scaled():
    mapping = FieldMapping(leaf="x", field="rate_bps", scale=1e6)
    assert {given: convert(mapping, given) for given in SPEEDS} == SPEEDS


@pytest.mark.parametrize("unknown", [0, -1, "SPEED_UNKNOWN", "quick"])
def test_an_unknown_speed_yields_to_the_config(unknown):
    feed = mapped("rate_bps")
    for second in range(20):
        speed = "SPEED_10GB" if second < 10 else unknown
        feed.send([(T0 + second, "Ethernet1", "0", "rate_bps", speed), *leaves(second)], second)
    assert [feed.reports[n].links[0].lines[0].rate_bps for n in (9, 10)] == [1e10, None]
    assert feed.estimate(since=10).utilization == pytest.approx(0.4)


@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize("period", [1, 300])
@pytest.mark.parametrize("status", ["DOWN", "if-oper-state-no-pass", "im-state-down", "SLEEPY", -1])
def test_a_port_that_is_not_up_is_down_and_reported_once_a_poll(status, period, first):
    feed, down = Feed(), range(6, 16)
    for number in range(20):
        poll(feed, number * period, status if number in down else "UP", first=first)
    engine = Engine(feed.settings)
    assert [engine.observe(report) for report in feed.reports] == [None] * len(feed.reports)
    polls = [round((each.ts - T0) / period) for each in feed.reports if not is_up(each)]
    # A state that follows the counters takes effect after their sample.
    assert polls == [*down, *([] if first else [16])]
    assert is_up(feed.reports[-1])
    assert all("neither up nor down" in cause for cause in feed.causes)
    assert bool(feed.causes) == (status in ("SLEEPY", -1))


@pytest.mark.parametrize("cache", [1, 10])
def test_a_dormant_line_is_up_while_it_sends(cache):
    feed = Feed()
    for second in range(100):
        poll(feed, second, "DORMANT", counted=min(second // cache * cache, 50), first=True)
    up = [each.ts - T0 for each in feed.reports if is_up(each)]
    assert up == list(range(cache, 50 + 3 * cache + 1))


@pytest.mark.parametrize("period", [1, 30, 120, 300])
def test_slow_polls_that_are_spread_out_need_no_tuning(period):
    feed, lag = Feed(), period / 10
    for second in range(0, 10 * period, period):
        feed.steady([second], lines=["Ethernet1"])
        feed.steady([second + lag], lines=["Ethernet2"])
    last = feed.reports[-7:]
    assert [round((each.ts - T0) / period) for each in last] == list(range(3, 10))
    assert {len(each.links[0].lines) for each in last} == {2}
    assert feed.estimate(since=3 * period).utilization == pytest.approx(0.4)


def test_counters_every_five_minutes_beside_fast_gauges_give_the_load():
    feed = Feed()
    for second in range(0, 1505, 5):
        feed.send([x for x in leaves(second) if second % 300 == 0 or "len" in x[3]], second)
    counters = [each.links[0].lines[0].tx_bytes for each in feed.reports]
    assert [each for each in counters if each][-3:] == [
        2 * (START + second * 25_000_000) for second in (900, 1200, 1500)
    ]


def test_slow_queues_that_cannot_be_told_apart_give_no_numbers():
    feed = Feed(queue_tag=None)
    feed.steady(range(0, 3000, 300))
    assert not feed.reports


@pytest.mark.parametrize("form", ["gnmic", "influx"])
def test_each_queue_is_reported_beside_the_lines_sums(form):
    feed = mapped("priority", "limit_bytes", form=form)
    facts = [(T0, "Ethernet1", q, f, 7 + int(q)) for q in "01" for f in ("priority", "limit_bytes")]
    feed.send(facts, 0)
    feed.steady(range(6))
    line = feed.reports[-1].links[0].lines[0]
    sent = START + 5 * 25_000_000
    assert (line.tx_bytes, line.mean_queue_bytes, line.limit_bytes) == (2 * sent, 6000, 15)
    assert [
        (each.queue, each.tx_bytes, each.mean_queue_bytes, each.priority, each.limit_bytes)
        for each in line.queues
    ] == [("0", sent, 3000, 7, 7), ("1", sent, 3000, 8, 8)]


def test_a_line_with_too_many_queues_keeps_its_sums():
    feed = Feed()
    feed.settings = structs.replace(feed.settings, limits=Limits(queues_per_line=1))
    feed.assembler = Assembler(feed.telemetry, feed.settings)
    feed.steady(range(6))
    assert feed.reports[-1].links[0].lines[0].queues is None
    assert feed.estimate().utilization == pytest.approx(0.4)


@pytest.mark.parametrize("zeros", [[6], [6, 7]])
def test_one_queues_counter_that_is_read_as_zero_is_not_traffic(zeros):
    feed = Feed()
    for second in range(14):
        idle = [(*x[:4], 10**6 * (second not in zeros)) for x in leaves(second, queues=["idle"])]
        feed.send(idle + leaves(second), second)
    estimate = feed.estimate()
    assert (estimate.utilization, estimate.loss) == pytest.approx((0.4, 1 / 101))


@pytest.mark.parametrize(
    ("changes", "source", "line", "leaf", "words"),
    [
        ({"measurements": ("other",)}, "lon", "Ethernet1", "dropped-pkts", "metric 'queues'"),
        ({}, "lon", "Ethernet1", "tx-frames", "tx-frames'"),
        ({}, "ber", "Ethernet1", "dropped-pkts", "the node 'ber'"),
        ({}, "LON.example.net", "Ethernet1", "dropped-pkts", "did you mean 'lon'?"),
        ({}, "lon", "Management0", "dropped-pkts", "the line 'Management0'"),
        ({}, "lon", "ethernet 1", "dropped-pkts", "did you mean 'Ethernet1'?"),
    ],
)
def test_what_fits_nothing_is_refused_by_name(changes, source, line, leaf, words):
    feed, event = Feed(**changes), gnmic_event(T0, line, "0", leaf, 1)
    feed.event({**event, "tags": {**event["tags"], "source": source}}, 0)
    [cause] = feed.unmatched
    assert words in cause


def test_a_line_that_is_taken_under_a_nearly_configured_name_is_logged_once(caplog):
    feed = Feed(configured_only=False)
    with caplog.at_level(logging.INFO):
        feed.steady(range(5), lines=["ethernet1", "Ethernet7"])
    assert {each.links[0].link for each in feed.reports} == {"ethernet1", "Ethernet7"}
    hint, unmapped = caplog.messages
    assert "'ethernet1'; did you mean 'Ethernet1'?" in hint
    assert "max-queue-len' has no mapping" in unmapped


def test_unmatched_telemetry_is_always_counted_and_logged_once(caplog):
    tally = Tally(0)
    for minute in range(5):
        for port in range(25):
            tally.count(Refusal("unmatched", f"port {port}"))
        tally.sum_up(60 * minute + 60)
    assert tally.results["unmatched"] == 125
    assert caplog.messages == [f"ignored (unmatched): port {port}" for port in range(25)]
