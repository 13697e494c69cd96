import gc
import random
import tracemalloc

import msgspec
import pytest

from estimator import (
    Advertiser,
    Engine,
    Limits,
    LineSettings,
    LinkSettings,
    QueueState,
    Settings,
    UnknownNameError,
)
from tests.estimator.reports import MS, fed, line, link, only_estimate, queued, report


def test_a_silent_link_holds_turns_stale_never_gets_cheaper_and_is_forgotten():
    engine = Engine()
    for second in range(1, 61):
        engine.observe(queued(second, 50))
        if second % 5 == 0:
            (last,) = engine.tick(second).links
    history = [engine.tick(now).links for now in range(65, 370, 5)]
    assert [links[0].status for links in history[:5]] == ["ok"] * 3 + ["stale"] * 2
    assert history[0][0].delay_seconds == last.delay_seconds
    stale = history[4][0]
    assert (stale.delay_seconds, stale.packet_delay_seconds.p99, stale.loss) == (None, None, None)
    assert all(links[0].cost_seconds >= last.cost_seconds for links in history[:-1])
    assert history[-1] == ()


def test_a_heartbeat_makes_the_node_known_but_refreshes_no_link():
    snapshot = fed([queued(1), report(30), report(30, node="z")]).tick(30)
    assert snapshot.links[0].status == "stale"
    assert snapshot.network.nodes == ("a", "b", "z")


@pytest.mark.parametrize("lines", [[line(up=False)], [line(up=False, rate_bps=None)], []])
@pytest.mark.parametrize("before", [[], [queued(1)]])
def test_a_link_is_down_as_soon_as_its_last_sample_says_so(lines, before):
    engine = fed([*before, report(4, link(*lines)), report(4.5, link(*lines))])
    for now in (5, 100):
        snapshot = engine.tick(now)
        got = snapshot.detail("a", "a-b")
        assert (got.status, got.delay_seconds, got.cost_seconds) == ("down", None, None)
        assert not snapshot.network.route("a", "b").reachable


def test_the_config_fills_in_what_a_report_leaves_out():
    static = LinkSettings(
        node="a",
        link="a-b",
        peer="c",
        propagation_seconds=0.5,
        lines=(LineSettings(line="eth0", rate_bps=6e6),),
    )
    settings = Settings(links=(static,))
    bare = report(1, link(line(rate_bps=None, queue_packets=0), peer=None))
    got = only_estimate([bare], settings=settings)
    assert (got.peer, got.delay_seconds) == ("c", pytest.approx(0.502))
    got = only_estimate([queued(1, propagation_seconds=0)], settings=settings)
    assert (got.peer, got.delay_seconds) == ("b", pytest.approx(MS))


def test_new_settings_apply_and_keep_the_window():
    engine = fed([queued(1), queued(2)])
    engine.tick(5)
    engine.configure(Settings(links=(LinkSettings(node="a", link="a-b", propagation_seconds=1),)))
    engine.observe(queued(6))
    explained = engine.tick(10).explain("a", "a-b")
    assert explained.samples.age_seconds == [9, 8, 4]
    assert explained.link.delay_seconds == pytest.approx(1 + MS)


def test_lines_may_change_order_leave_and_join():
    fast, slow = line("fast", queue_packets=9), line("slow", rate_bps=6e6, queue_packets=0)
    engine = fed([report(1, link(fast, slow)), report(2, link(slow, fast))])

    def lines_at(now):
        return {each.line: each.queue_packets for each in engine.tick(now).detail("a", "a-b").lines}

    assert lines_at(5) == {"fast": 9, "slow": 0}
    engine.observe(report(6, link(fast)))
    assert lines_at(10) == {"fast": 9, "slow": None}
    engine.observe(report(70, link(fast)))
    assert lines_at(70) == {"fast": 9}
    engine.observe(report(71, link(slow, fast)))
    assert lines_at(75) == {"fast": 9, "slow": 0}
    assert engine.observe(report(76, link(fast, fast))).cause.endswith("a line is given twice")


def test_a_snapshot_is_not_changed_by_what_comes_later():
    engine = fed([queued(1, 3)])
    snapshot = engine.tick(5)
    before = msgspec.json.encode(snapshot.explain("a", "a-b"))
    for now in (10, 15, 400, 405):
        engine.observe(report(now, link(line(rate_bps=1e3, queue_packets=80)), node=f"n{now}"))
        engine.tick(now)
    assert msgspec.json.encode(snapshot.explain("a", "a-b")) == before
    with pytest.raises(UnknownNameError, match="'nope'"):
        snapshot.link("a", "nope")


def test_links_of_many_shapes_get_what_each_would_get_alone():
    rng = random.Random(3)
    streams = {}
    for number in range(300):
        width, samples = rng.choice((1, 1, 1, 1, 1, 1, 1, 1, 1, 3)), rng.choice((1, 4, 30))
        streams[f"n{number}"] = [
            report(
                5 * (n + 1) / samples,
                link(
                    *(
                        line(str(i), queue_packets=rng.randrange(9), tx_bytes=n * 9999)
                        for i in range(width)
                    )
                ),
                node=f"n{number}",
            )
            for n in range(samples)
        ]
    together = fed(sorted(sum(streams.values(), []), key=lambda each: each.ts)).tick(5)  # noqa: RUF017
    for node in rng.sample(sorted(streams), 25):
        alone, got = only_estimate(streams[node]), together.link(node, "a-b")
        assert (got.estimates, got.utilization) == (alone.estimates, alone.utilization)


@pytest.mark.parametrize(
    ("status", "sample"),
    [
        ("overloaded", lambda n: {"queue_packets": 10 + 20 * n}),
        ("overloaded", lambda n: {"queue_packets": 100, "limit_packets": 100}),
        ("overloaded", lambda n: {"queue_packets": 40, "tx_packets": 250 * n}),
        ("overloaded", lambda n: {"tx_packets": 250 * n, "drops": 50 * n, "limit_packets": 100}),
        ("ok", lambda n: {"queue_packets": 5}),
        ("ok", lambda n: {"queue_packets": 5 + 45 * (n > 10)}),
        ("ok", lambda n: {"queue_packets": n % 7, "tx_packets": 225 * n, "drops": 5 * n}),
    ],
)
def test_overload_needs_evidence_and_leaves_a_finite_delay(status, sample):
    got = only_estimate([report(n / 4, link(line(**sample(n)))) for n in range(1, 21)])
    assert got.status == status
    assert MS < got.delay_seconds < 1


@pytest.mark.parametrize(("drops", "status"), [(0, "ok"), (10, "overloaded")])
def test_full_line_buffers_are_no_overload_while_nothing_is_lost(drops, status):
    def state(n):
        full = line(queue_packets=2, limit_packets=2, tx_packets=227 * n, drops=drops * n)
        return link(full, controller_packets=n % 5)

    assert only_estimate([report(n / 4, state(n)) for n in range(1, 21)]).status == status


def test_one_full_line_overloads_a_hashed_bundle():
    def lines(n):
        return line("x", queue_packets=50, tx_packets=250 * n), line(
            "y", queue_packets=0, tx_packets=0
        )

    got = only_estimate([report(n / 4, link(*lines(n), dispatch="hash")) for n in range(1, 21)])
    assert (got.status, got.utilization) == ("overloaded", pytest.approx(0.5))


def test_a_node_that_floods_or_invents_names_does_not_push_the_others_out():
    limits = Limits(
        nodes=3, links=12, links_per_node=5, lines_per_link=2, line_samples_per_node_second=20
    )
    engine = fed([queued(1, node="good")], Settings(limits=limits))

    def reasons(reports):
        return {refusal and refusal.reason for refusal in map(engine.observe, reports)}

    assert reasons(queued(1, node="names", name=str(n)) for n in range(50)) == {None, "over_limit"}
    assert reasons(queued(1 + n / 999, node="flood") for n in range(500)) == {None, "too_fast"}
    assert reasons([queued(2, node="fourth")]) == {"over_limit"}
    assert reasons([report(2, link(*map(line, "xyz")), node="good")]) == {"over_limit"}
    assert reasons([queued(3, node="good", peer="new")]) == {None}
    assert len(engine.tick(5).links) == 8
    assert reasons([queued(6, node="flood")]) == {None}


def test_a_window_keeps_only_its_newest_samples():
    engine = fed(
        [queued(n / 10, n) for n in range(1, 51)], Settings(limits=Limits(samples_per_window=3))
    )
    assert engine.tick(5).explain("a", "a-b").samples.backlog_packets == [48, 49, 50]


def test_a_day_of_links_coming_and_going_leaves_memory_flat():
    minutes = 10
    engine = Engine(
        Settings(
            interval_seconds=60 * minutes,
            window_seconds=1800,
            stale_after_seconds=900,
            forget_after_seconds=1800,
        )
    )
    used = []
    tracemalloc.start()
    try:
        for tick in range(1, 24 * 60 // minutes + 1):
            now = 60 * minutes * tick
            for number in range(10 * tick, 10 * tick + 20):
                lines = [line(f"{tick // 2}-{i}", queue_packets=number % 4) for i in range(2)]
                engine.observe(report(now, link(*lines, name=f"l{number}"), node=f"n{number}"))
            links = len(engine.tick(now).links)
            if tick % 48 == 0:
                gc.collect()
                used.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert links == 50
    # Keeping what the 960 links in between left behind would take megabytes.
    assert used[-1] - used[0] < 100_000


@pytest.mark.filterwarnings("error")
def test_extreme_but_valid_reports_give_finite_numbers_or_none():
    rng = random.Random(11)

    def maybe(*values):
        return rng.choice((None, *values))

    def any_line(name):
        amounts = 0, 0.3, 1, 7, 1e4, 1e15
        return line(
            name,
            rate_bps=rng.choice((1e-3, 9600, 1e7, 4e11, 1e15)),
            **{
                key: maybe(*amounts)
                for key in (
                    "queue_packets",
                    "queue_bytes",
                    "mean_queue_bytes",
                    "limit_packets",
                    "limit_bytes",
                )
            },
            **{
                key: maybe(0, rng.randrange(10**5), 2**64 - 2)
                for key in ("tx_packets", "tx_bytes", "drops")
            },
            remaining_seconds=maybe(0, 1e6),
            up=maybe(True, True, False),
        )

    engine = Engine()
    for step in range(1, 41):
        for number in range(40):
            state = link(
                *map(any_line, "xyz"[: 1 + number % 3]),
                peer=f"n{rng.randrange(40)}",
                controller_packets=maybe(0, 3, 1e15),
                dispatch=maybe("hash"),
                dispatch_seconds=maybe(1e-9, 1e6),
                packet_bytes=maybe(0.125, 1e9),
            )
            assert engine.observe(report(step / 2, state, node=f"n{number}")) is None
        if step % 10 == 1:
            snapshot = engine.tick(step / 2)
            for each in snapshot.links:
                for answer in (
                    each,
                    snapshot.detail(each.node, each.link, add_bps=1e6),
                    snapshot.network.route(each.node, "n0"),
                ):
                    assert all(
                        0 <= number < 1e60 for number in numbers_in(msgspec.to_builtins(answer))
                    ), answer


def numbers_in(value):
    if isinstance(value, dict):
        value = [each for key, each in value.items() if key != "model_parameters"]
    if isinstance(value, list | tuple):
        return [number for each in value for number in numbers_in(each)]
    return [value] if isinstance(value, float) else []


@pytest.mark.parametrize("field", ["queue_packets", "queue_bytes", "mean_queue_bytes"])
@pytest.mark.parametrize("of_class", [False, True])
@pytest.mark.parametrize("tiny", [5e-324, 1e-200])
def test_a_tiny_backlog_counts_as_none(field, of_class, tiny):
    def estimate(depth):
        fields = {"queue_bytes": 3000, "tx_packets": 7} | {field: depth}
        queues = [QueueState(queue="a"), QueueState(queue="b", **fields)]
        state = line(queues=queues) if of_class else line(**fields)
        return only_estimate([report(ts, link(state)) for ts in (1, 2)])

    assert estimate(tiny) == estimate(0)


def test_its_own_message_from_before_a_restart_gives_costs_and_no_figures():
    before = Engine()
    for second in range(1, 61):
        before.observe(queued(second, 500))
        snapshot = before.tick(second)
    ((_, message),) = Advertiser("one").due(snapshot)
    engine = Engine()
    assert engine.learn(message, now=62, ts=62, retained=True, own=True) is None
    assert engine.tick(63).links == ()
    engine.observe(queued(64))
    (resumed,) = engine.tick(65).links
    assert resumed.cost_seconds == snapshot.links[0].cost_seconds > 2 * resumed.idle_cost_seconds
    assert (resumed.learned, resumed.delay_seconds) == (False, pytest.approx(MS))
