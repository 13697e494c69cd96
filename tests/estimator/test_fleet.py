from pathlib import Path

import msgspec
import pytest

from estimator import CostSettings, Engine, Limits, Refusal, Settings
from estimator.fleet.advertiser import Advertiser
from estimator.fleet.message import compose, decode_message
from tests.estimator.reports import queued
from tests.estimator.test_routes import edge, with_class

VERSION_1 = (Path(__file__).parent / "cost-message-v1.json").read_bytes()
SENT = 1797743405


def learned(*deliveries, settings=None):
    """An engine that got the stored message at each (our clock, Unix time, retained)."""
    engine = Engine(settings)
    for now, ts, retained in deliveries:
        engine.learn(decode_message(VERSION_1), now=now, ts=ts, retained=retained)
    return engine


def statuses(engine, now):
    return [each.status for each in engine.tick(now).links]


def congested(engine, start, end):
    for second in range(start + 1, end + 1):
        engine.observe(queued(second, 60))
        if second % 5 == 0:
            snapshot = engine.tick(second)
    return snapshot


def test_a_version_1_message_opens_whole():
    snapshot = learned((0, SENT, True)).tick(1)
    got = snapshot.link("lon", "lon-par")
    assert (got.peer, got.status, got.learned) == ("par", "ok", True)
    assert (got.cost_seconds, got.idle_cost_seconds, got.delay_seconds) == (0.0061, 0.005, 0.0135)
    assert (got.utilization, got.loss) == (0.82, 0.001)
    assert msgspec.structs.astuple(got.packet_delay_seconds) == (
        0.015,
        0.012,
        0.028,
        0.051,
        0.07,
        "measured",
    )
    assert snapshot.link("lon", "lon-ams").status == "down"
    assert snapshot.network.route("lon", "par").cost_seconds == 0.0061


def test_a_dead_daemons_links_turn_stale_and_go_even_if_its_message_comes_again():
    engine = learned((0, SENT, False), (30, SENT, True))
    assert [statuses(engine, now) for now in (35, 36, 301)] == [
        ["down", "ok"],
        ["down", "stale"],
        [],
    ]


@pytest.mark.parametrize("retained", [True, False])
@pytest.mark.parametrize(
    ("age", "expected"), [(10, ["down", "ok"]), (60, ["down", "stale"]), (9000, []), (-9000, [])]
)
def test_a_newcomer_believes_a_message_only_as_far_as_its_age_allows(age, expected, retained):
    assert statuses(learned((0, SENT + age, retained)), 1) == expected


def test_a_live_daemon_is_believed_from_its_second_message_whatever_its_clock_says():
    engine = learned((0, SENT + 9000, True))
    assert statuses(engine, 5) == []
    engine.learn(
        msgspec.structs.replace(decode_message(VERSION_1), ts=SENT + 15), now=15, ts=SENT + 9015
    )
    assert statuses(engine, 20) == ["down", "ok"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b'"version": 1', b'"version": 2', "version 2"),
        (b"0.0061", b"-1", "cost_seconds"),
        (b"0.0061", b"NaN", "malformed"),
        (b"0.051", b"0.001", "in order"),
        (b"0.0061", b"[" * 99_999, "cost_seconds"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_a_bad_message_is_refused_with_its_cause(old, new, cause):
    refusal = decode_message(VERSION_1.replace(old, new))
    assert isinstance(refusal, Refusal)
    assert cause in refusal.cause or refusal.reason == "too_deep"


def test_learned_links_are_limited():
    engine = Engine(Settings(limits=Limits(links=1)))
    assert engine.learn(decode_message(VERSION_1), now=0, ts=SENT).reason == "over_limit"


def test_costs_go_out_on_change_and_as_a_keep_alive_then_are_withdrawn():
    engine, advertiser, sent = Engine(), Advertiser("one"), []
    for now in range(5, 400, 5):
        if now <= 50:
            engine.observe(queued(now, peer="b" if now < 45 else "c", name="l"))
        for _, message in advertiser.due(engine.tick(now)):
            sent.append((now, message and message.links[0].status))
    assert sent == [
        (5, "ok"),
        (20, "ok"),
        (35, "ok"),
        (45, "ok"),
        (60, "ok"),
        (70, "stale"),
        (355, None),
    ]


def test_a_restarted_engine_goes_on_from_its_advertised_cost():
    settings = Settings(cost=CostSettings(policy="delay"))
    before = congested(Engine(settings), 0, 30)
    ((_, message),) = Advertiser("one").due(before)
    resumed = Engine(settings)
    resumed.learn(decode_message(msgspec.json.encode(message)), now=32, ts=32, retained=True)
    assert resumed.tick(33).links[0].cost_seconds == before.links[0].cost_seconds
    resumed.observe(queued(34, 0))
    (after,) = resumed.tick(35).links
    assert not after.learned
    assert after.cost_seconds == pytest.approx(before.links[0].cost_seconds, rel=0.05)
    assert after.cost_seconds > 2 * after.idle_cost_seconds


def test_a_node_that_moves_to_another_daemon_is_learned_and_not_withdrawn():
    old, new, old_voice, new_voice = Engine(), Engine(), Advertiser("old"), Advertiser("new")
    old.observe(queued(1))
    said = []
    for now in range(5, 400, 5):
        new.observe(queued(now))
        for _, message in new_voice.due(new.tick(now)):
            old.learn(message, now=now, ts=now)
        snapshot = old.tick(now)
        said += [message.links[0].status for _, message in old_voice.due(snapshot)]
    assert said == ["ok", "stale"]
    assert (snapshot.links[0].status, snapshot.links[0].learned) == ("ok", True)


def test_a_dead_node_is_withdrawn_though_two_daemons_measured_it():
    daemons, retained = [(Engine(), Advertiser(name)) for name in ("one", "two")], {}
    for engine, _ in daemons:
        engine.observe(queued(1))
    for now in range(5, 400, 5):
        for (engine, voice), (other, _) in zip(daemons, daemons[::-1], strict=True):
            for node, message in voice.due(engine.tick(now)):
                retained[node] = message
                other.learn(message, now=now, ts=now) if message else other.unlearn(node)
    assert retained == {"a": None}


def message_with_classes():
    link = with_class(edge("a", "b", 0.05, queueing=0.01), "voice", 0.00123456, utilization=0.02)
    link = with_class(link, "bulk", 0.25, overloaded=True)
    estimate = msgspec.structs.replace(
        link.estimate,
        warnings=("hidden_delay", "of_a_later_release"),
        propagation_seconds=0.001,
        propagation_basis="measured",
        hidden_delay_seconds=0.02,
    )
    link = msgspec.structs.replace(link, estimate=estimate)
    return msgspec.json.encode(compose("a", [link], daemon="one", ts=5, valid_seconds=35))


def test_classes_warnings_and_propagation_reach_another_daemon():
    engine = Engine()
    assert engine.learn(decode_message(message_with_classes()), now=5, ts=5) is None
    snapshot = engine.tick(6)
    (got,) = snapshot.links
    assert got.warnings == ("hidden_delay",)
    assert (got.propagation_seconds, got.hidden_delay_seconds) == (0.001, 0.02)
    classes = [(each.name, each.utilization, each.overloaded) for each in got.classes]
    assert classes == [("voice", 0.02, False), ("bulk", None, True)]
    route = snapshot.network.route("a", "b", class_name="voice")
    assert (route.packet_delay_seconds.p99, route.propagation_basis) == (0.001235, "measured")


def test_very_many_classes_lose_their_percentiles_so_that_the_costs_still_fit_in_a_message():
    link = edge("a", "b", 0.05, queueing=0.01)
    for queue in range(8):
        link = with_class(link, f"queue {queue}", 0.001234, utilization=0.1234)
    payload = msgspec.json.encode(compose("a", [link] * 2000, daemon="one", ts=5, valid_seconds=35))
    assert len(payload) < 4 * 2**20
    first = decode_message(payload).links[0].classes[0]
    assert (first.delay_seconds, first.packet_delay_seconds) == (0.001234, None)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [(b'"bulk"', b'"voice"', "given twice"), (b"[0.25,", b"[0.26,", "in order")],
)
def test_a_bad_class_is_refused_with_its_cause(old, new, cause):
    assert cause in decode_message(message_with_classes().replace(old, new)).cause


def test_the_figures_that_shares_rest_on_reach_another_daemon():
    figures = {"marginal_delay_seconds": 0.25, "hidden_loss": 0.02, "throughput_bps": 4e11}
    link = edge("a", "b", 0.05)
    link = msgspec.structs.replace(link, estimate=msgspec.structs.replace(link.estimate, **figures))
    payload = msgspec.json.encode(compose("a", [link], daemon="one", ts=5, valid_seconds=35))
    engine = Engine()
    engine.learn(decode_message(payload), now=5, ts=5)
    assert {name: getattr(engine.tick(6).links[0], name) for name in figures} == figures


@pytest.mark.parametrize(
    "fault",
    [{"loss": 1.5}, {"delay_seconds": -1.0}, {"delay_seconds": "slow"}, {"queueing": -0.001}],
)
def test_a_link_that_cannot_be_sent_loses_its_figures_and_no_other_link(fault):
    failures, bad = [], edge("a", "b", 0.05, queueing=fault.get("queueing", 0))
    if "queueing" not in fault:
        bad = msgspec.structs.replace(bad, estimate=msgspec.structs.replace(bad.estimate, **fault))
    message = compose(
        "a",
        [bad, edge("a", "c", 0.02)],
        daemon="one",
        ts=5,
        valid_seconds=35,
        on_failure=lambda node, link, error: failures.append(link),
    )
    first, second = decode_message(msgspec.json.encode(message)).links
    assert (first.cost_seconds, first.delay_seconds) == (0.05, None)
    assert (first.warnings, failures) == (("estimate_failed",), ["a-b"])
    assert (second.delay_seconds, second.warnings) == (0.02, ())
