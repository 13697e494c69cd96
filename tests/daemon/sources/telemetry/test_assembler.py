import random

import pytest

from tests.daemon.sources.telemetry.support import (
    FORMATS,
    START,
    T0,
    Feed,
    gnmic_event,
    gnmic_status,
    leaves,
)


@pytest.mark.parametrize("form", FORMATS)
def test_each_format_gives_whole_samples_with_its_example(form):
    feed = Feed(form)
    feed.steady(range(6), lines=("Ethernet1", "Ethernet2", "Management0"))
    assert ([each.ts - T0 for each in feed.reports], feed.causes) == ([0, 1, 2, 3, 4, 5], [])
    first, second = feed.reports[-1].links[0].lines
    assert (first.line, second.line) == ("Ethernet1", "Ethernet2")
    assert (first.tx_bytes, first.mean_queue_bytes) == (2 * (START + 125_000_000), 6000)
    assert first.queue_bytes is None
    estimate = feed.estimate()
    assert (estimate.utilization, estimate.loss) == pytest.approx((0.4, 1 / 101))


@pytest.mark.parametrize("order", ["shuffled", "leaf by leaf"])
@pytest.mark.parametrize("step", [0.1, 2])
def test_late_bursts_in_any_order(order, step):
    feed, generator = Feed(), random.Random(1)
    for burst in range(4):
        some = [leaf for n in range(5) for leaf in leaves((5 * burst + n) * step)]
        some.sort(key=lambda leaf: generator.random() if order == "shuffled" else leaf[1:4])
        for leaf in some:
            feed.send([leaf], 10 * burst)
    assert [each.ts - T0 for each in feed.reports] == pytest.approx(
        [n * step for n in range(20)], abs=1e-3
    )
    assert feed.estimate().utilization == pytest.approx(0.4, rel=1e-4)
    assert not feed.causes


def test_lines_stamped_apart_make_one_sample():
    feed = Feed()
    for second in range(0, 50, 10):
        feed.steady([second], lines=["Ethernet1"])
        feed.steady([second + 1.5], lines=["Ethernet2"])
    assert [len(each.links[0].lines) for each in feed.reports] == [2] * 5
    assert feed.estimate().utilization == pytest.approx(0.4)


@pytest.mark.parametrize("seed", range(5))
def test_lost_and_repeated_leaves_never_bend_the_load_or_take_a_line_down(seed):
    feed, generator = Feed(), random.Random(seed)
    for second in range(60):
        copies = generator.choices([0, 1, 2], [3, 92, 5], k=20)
        feed.send(
            [x for x, n in zip(leaves(second), copies, strict=True) for _ in range(n)], second
        )
    assert {len(each.links[0].lines) for each in feed.reports} == {2}
    depths = {line.mean_queue_bytes for each in feed.reports for line in each.links[0].lines}
    assert depths <= {6000, None}
    assert feed.estimate().utilization == pytest.approx(0.4)


def test_slow_counters_are_not_repeated_beside_fast_gauges():
    feed = Feed()
    for second in range(41):
        feed.send([x for x in leaves(second) if second % 10 == 0 or "len" in x[3]], second)
    counted = [each.ts - T0 for each in feed.reports if each.links[0].lines[0].tx_bytes]
    assert (len(feed.reports), counted) == (41, [0, 10, 20, 30, 40])
    assert feed.estimate().utilization == pytest.approx(0.4)


@pytest.mark.parametrize("change", ["appears", "resets"])
def test_one_queues_jump_is_not_traffic(change):
    feed = Feed()
    for second in range(12):
        idle = [
            (*leaf[:4], 10**6 * (change == "appears" or second < 6))
            for leaf in leaves(second, queues=["idle"])
            if change == "resets" or second >= 6
        ]
        feed.send(idle + leaves(second), second)
    estimate = feed.estimate()
    assert (estimate.utilization, estimate.loss) == pytest.approx((0.4, 1 / 101))


def test_a_silent_line_is_unknown_for_a_while_and_then_left_out():
    feed = Feed()
    feed.steady(range(5))
    feed.steady(range(5, 45), lines=["Ethernet1"])
    widths = {each.ts - T0: len(each.links[0].lines) for each in feed.reports}
    assert {widths.get(second) for second in range(5, 30)} == {None}
    assert (widths[4], widths[44]) == (2, 1)
    assert "line 'Ethernet2' lacks leaves" in feed.causes[0]


def test_lines_that_are_down_are_not_waited_for():
    feed = Feed()
    feed.steady(range(5))
    feed.event(gnmic_status(T0 + 5, "Ethernet2", "DOWN"), 5)
    feed.steady([5], lines=["Ethernet1"])
    assert [line.up for line in feed.reports[-1].links[0].lines] == [None, False]
    feed.event(gnmic_status(T0 + 6, "Ethernet1", "DOWN"), 6)
    assert feed.estimate().status == "down"


@pytest.mark.parametrize("step", [-7200, 7200])
def test_samples_go_on_after_the_routers_clock_steps(step):
    feed = Feed()
    feed.steady(range(5))
    for second in range(5, 15):
        feed.send([(ts + step, *rest) for ts, *rest in leaves(second)], second)
    assert [each.ts - T0 - step for each in feed.reports[5:]] == list(range(5, 15))


@pytest.mark.parametrize("upset", ["joined half-way", "a wild timestamp"])
def test_no_sample_is_made_of_some_lines_only(upset):
    feed = Feed()
    for second in range(0, 60, 10):
        some = leaves(second)
        for leaf in some[15:] if (upset, second) == ("joined half-way", 0) else some:
            feed.send([leaf], second)
        if (upset, second) == ("a wild timestamp", 20):
            feed.send([(T0 - 10**6, *some[0][1:])], second + 1)
    feed.wait(60)
    depths = [[line.mean_queue_bytes for line in each.links[0].lines] for each in feed.reports]
    assert depths == [[6000, 6000]] * (5 if upset == "joined half-way" else 6)


@pytest.mark.parametrize("idle", ["dropped-pkts", "1", "Ethernet1"])
@pytest.mark.parametrize("last_change", [-3600, 20])
def test_leaves_stamped_at_their_last_change_give_no_numbers_until_that_is_mended(
    idle, last_change
):
    feed = Feed()
    for second in range(0, 100, 2):
        pairs = zip(leaves(second), leaves(min(second, last_change)), strict=True)
        feed.send([old if idle in old else new for new, old in pairs], second)
    assert [each.ts - T0 for each in feed.reports] == list(range(0, last_change + 1, 2))
    assert "came again with its old timestamp" in feed.causes[-1]
    feed.steady(range(100, 120, 2))
    assert feed.estimate(since=100).utilization == pytest.approx(0.4)


def test_queues_that_cannot_be_told_apart_give_no_numbers():
    feed = Feed(queue_tag=None)
    feed.steady(range(20))
    assert not feed.reports
    assert "set queue_tag" in feed.causes[0]


def test_a_missing_tag_is_named_with_those_that_there_are():
    feed = Feed(node_tag="host")
    feed.steady([0])
    assert "no tag 'host', only ['interface_interface-id', 'queue_name'" in feed.causes[0]


def test_a_node_that_invents_names_crowds_out_nobody_and_is_forgotten():
    feed = Feed(configured_only=False, max_leaves=400, max_leaves_per_node=200)

    def invent(number, now):
        event = gnmic_event(T0, f"line{number}", "0", "transmit-pkts", 1)
        feed.event({**event, "tags": {**event["tags"], "source": "mad"}}, now)

    for number in range(500):
        invent(number, 0)
    feed.steady(range(6))
    assert sum(each.node == "mad" for each in feed.reports) <= 50
    assert sum(each.node == "lon" for each in feed.reports) == 6
    assert all("max_leaves_per_node" in cause for cause in feed.causes)
    feed.wait(4000)
    feed.results.clear()
    invent(501, 4000)
    assert not feed.causes
