"""Which links have classes, what they are called, and how they change."""

import tracemalloc

import msgspec
import pytest

from estimator import ClassSettings, Engine, Limits, LineState, LinkSettings, Settings, classes
from tests.estimator.classes.running import by_name, last, line_at, polled, snapshots, steady
from tests.estimator.classes.simulation import report

QUEUES = steady("1:10", 0.1), steady("1:20", 0.2), steady("1:30", 0.4)


@pytest.mark.parametrize("listed", [False, True])
def test_one_fifo_has_no_classes_and_no_work_is_done_for_them(listed, monkeypatch):
    def plain(ts):
        queue = steady("only", 0.7)(ts, 1e9)
        counters = {name: getattr(queue, name) for name in ("tx_packets", "tx_bytes", "drops")}
        return report(ts, LineState(line="eth0", rate_bps=1e9, **counters))

    reports = [plain(ts) for ts in range(30, 181, 30)]
    (expected,), engine = last(reports).links, Engine()
    engine.tick(0)
    monkeypatch.setattr(classes, "by_queue", None)
    for each in polled(steady("only", 0.7)) if listed else reports:
        engine.observe(each)
        (link,) = engine.tick(each.ts).links
    assert (link, link.classes) == (expected, ())


def test_flow_queueing_in_the_config_adds_the_sparse_class():
    settings = Settings(classes=(ClassSettings(queue="only", flow_queueing=True),))
    engine = Engine(settings)
    engine.tick(0)
    for each in polled(steady("only", 0.7)):
        engine.observe(each)
        (link,) = engine.tick(each.ts).links
    # It waits for the rest of one packet of 1,000 bytes, and then sends its own 200.
    assert by_name(link)["sparse"].delay_seconds == pytest.approx(0.7 * 4e-6 + 1.6e-6, rel=0.01)


def test_a_sparse_flow_that_does_not_go_first_has_no_figures():
    (link,) = last(polled(steady("sfq", 0.7, flow_queueing=True, sparse_first=False))).links
    assert [each.delay_seconds is None for each in link.classes] == [False, True]


def test_the_config_renames_and_describes_queues_and_a_links_entry_wins():
    settings = Settings(
        classes=(
            ClassSettings(queue="1:10", name="gold", priority=0),
            ClassSettings(queue="1:20", name="data"),
            ClassSettings(queue="1:30", name="data"),
        ),
        links=(
            LinkSettings(
                node="a", link="a-b", classes=(ClassSettings(queue="1:10", name="voice"),)
            ),
        ),
    )
    (link,) = last(polled(*QUEUES), settings).links
    assert {each.name: round(each.utilization, 3) for each in link.classes} == {
        "voice": 0.1,
        "data": 0.6,
    }
    # Cobham's formula for the most urgent class.
    assert link.classes[0].delay_seconds == pytest.approx(8e-6 * (1 + 0.35 / 0.9), rel=0.01)


def test_a_reload_renames_a_class_without_losing_its_window():
    engine, reports = Engine(), polled(*QUEUES)
    for each in reports:
        engine.observe(each)
        before = engine.tick(each.ts).links[0].classes[0]
    engine.configure(Settings(classes=(ClassSettings(queue="1:10", name="voice"),)))
    after = engine.tick(reports[-1].ts + 5).links[0].classes[0]
    assert after == msgspec.structs.replace(before, name="voice")


def test_a_class_is_all_its_queues_on_all_lines():
    def bundle(ts):
        slow = line_at(ts, [steady("a", 0.2), steady("b", 0.2)], name="slow")
        fast = line_at(ts, [steady("a", 0.4), steady("c", 0.1)], rate_bps=3e9, name="fast")
        return report(ts, slow, fast, dispatch="hash", propagation_seconds=0.01)

    (link,) = last([bundle(ts) for ts in range(5, 30, 5)]).links
    loads = {each.name: each.utilization for each in link.classes}
    assert loads == pytest.approx({"a": 0.35, "b": 0.05, "c": 0.075}, rel=1e-3)
    assert all(0.01 < each.packet_delay_seconds.mean < 0.01002 for each in link.classes)


def test_queues_that_come_and_go_take_their_classes_with_them():
    def queues(ts):
        return QUEUES[:2] if ts <= 20 else QUEUES[1:] if ts <= 100 else QUEUES[2:]

    made = snapshots([report(ts, line_at(ts, queues(ts))) for ts in range(5, 200, 5)])
    names = [list(by_name(each.links[0])) for each in made]
    assert (names[3], names[18], names[-1]) == (["1:10", "1:20"], ["1:20", "1:30"], [])
    # A queue that has gone does not take the figures of the others with it meanwhile.
    assert made[6].links[0].classes[-1].delay_seconds == made[18].links[0].classes[-1].delay_seconds


def test_a_stale_link_keeps_the_names_of_its_classes_and_no_figures():
    engine = Engine()
    for each in polled(*QUEUES, period=5):
        engine.observe(each)
        engine.tick(each.ts)
    snapshot = engine.tick(55)
    assert [each.delay_seconds for each in snapshot.links[0].classes] == [None] * 3
    assert snapshot.network.route("a", "b", class_name="1:10").status == "stale"


def test_names_that_keep_changing_cannot_grow_the_number_of_classes():
    reports = [
        report(ts, line_at(ts, [steady(f"{ts}-{k}", 0.1) for k in range(3)])) for ts in range(1, 30)
    ]
    made = snapshots(reports, Settings(limits=Limits(queues_per_line=4)))
    assert max(len(each.links[0].classes) for each in made) <= 4


def test_queues_that_are_read_less_often_than_their_line_keep_their_loads():
    reports = [report(ts, line_at(ts, QUEUES * (ts % 3 == 0), load=0.7)) for ts in range(3, 61)]
    (link,) = last(reports).links
    assert [each.utilization for each in link.classes] == pytest.approx([0.1, 0.2, 0.4], rel=1e-3)


def test_a_new_queue_takes_the_place_of_one_that_has_gone_and_none_of_its_samples():
    old, new = steady("old", 0.3, queue_packets=lambda ts: 50 + ts % 2), steady("new", 0.1)

    def queues(ts):
        return [*[old] * (ts < 20), QUEUES[0], *[new] * (ts > 100)]

    snapshot = last([report(ts, line_at(ts, queues(ts))) for ts in range(1, 111)])
    classes = by_name(snapshot.links[0])
    assert {n: round(each.utilization, 3) for n, each in classes.items()} == {
        "1:10": 0.1,
        "new": 0.1,
    }
    assert classes["new"].packet_delay_seconds.p99 < 5 * 8e-6
    assert len(snapshot.explain("a", "a-b").samples.age_seconds) == 60


def test_the_most_lines_and_queues_need_little_memory():
    queues = [steady(str(k), 0.01, queue_packets=lambda ts, k=k: (ts + k) % 3) for k in range(64)]
    engine = Engine()
    for ts in range(1, 21):
        lines = [line_at(ts, queues, name=str(n)) for n in range(32)]
        assert engine.observe(report(ts, *lines), checked=True) is None
    tracemalloc.start()
    try:
        (link,) = engine.tick(20).links
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 100e6
    p99 = [each.packet_delay_seconds.p99 for each in link.classes]
    assert len(p99) == 64
    assert min(p99) * 0.95 < link.packet_delay_seconds.p99 < max(p99) * 1.05
