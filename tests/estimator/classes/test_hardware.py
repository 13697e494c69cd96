"""Queues as polled devices give them: few readings, little about the scheduler, and some false."""

import numpy as np
import pytest

from estimator import Engine, QueueState
from tests.estimator.classes.running import by_name, last, line_at, polled, snapshots, steady
from tests.estimator.classes.simulation import report

VOICE = steady("voice", 0.02, size=200)
# The time that the line takes to send 1,000 bytes.
PACKET = 8e-6


def link_of(*queues, **line):
    (link,) = last(polled(*queues, **line)).links
    return link


def no_delays(figures):
    return (figures.delay_seconds, figures.packet_delay_seconds.mean) == (None, None)


@pytest.mark.parametrize(("rate", "period"), [(1e6, 5), (1e9, 30), (4e11, 300)])
def test_counters_give_cobhams_means_at_any_rate_and_period(rate, period):
    queues = steady("a", 0.3, priority=0), steady("b", 0.5, priority=1)
    link = link_of(*queues, rate_bps=rate, period=period)
    packet = 8000 / rate
    a, b = (packet * (1 + 0.4 / left) for left in (0.7, 0.7 * 0.2))
    means = [each.packet_delay_seconds.mean for each in (*link.classes, link)]
    assert means == pytest.approx([a, b, (3 * a + 5 * b) / 8], rel=0.01)
    assert {each.packet_delay_seconds.basis for each in link.classes} == {"modelled"}
    assert (link.status, link.warnings) == ("ok", ())


def test_one_reading_of_counters_names_the_classes_and_gives_no_figures():
    link = link_of(VOICE, steady("bulk", 0.7), polls=1)
    assert [no_delays(each) and each.utilization is None for each in link.classes] == [True] * 2


def test_drops_at_an_unreported_ceiling_overload_the_class_and_leave_its_delay_unknown():
    link = link_of(VOICE, steady("bulk", 0.25, loss=0.2, limit_packets=100))
    voice, bulk = link.classes
    assert (link.status, bulk.overloaded, bulk.headroom_bps) == ("ok", True, 0)
    assert no_delays(bulk)
    assert no_delays(link)
    assert not voice.overloaded
    assert voice.packet_delay_seconds.p99 < 2 * PACKET


def test_a_tiny_queue_that_drops_leaves_the_links_figures():
    link = link_of(steady("bulk", 0.5), steady("scavenger", 1e-4, loss=0.5))
    assert link.packet_delay_seconds.mean == pytest.approx(1.5 * PACKET, rel=0.05)


def test_on_a_full_line_the_queue_that_drops_is_the_overloaded_one():
    link = link_of(steady("large", 0.9), steady("small", 0.1, loss=0.5, limit_packets=1000))
    large, small = link.classes
    assert (link.status, large.overloaded, small.overloaded) == ("overloaded", False, True)
    assert small.packet_delay_seconds.p99 == pytest.approx(1000 * PACKET / 0.1, rel=0.05)


@pytest.mark.parametrize("limit", [None, 100])
def test_a_queue_that_drops_everything_has_no_delay(limit):
    starved = steady("starved", 0, drops=lambda ts: 100 * ts, priority=1, limit_packets=limit)
    link = link_of(steady("a", 1, loss=0.1, priority=0, limit_packets=limit), starved)
    starved = by_name(link)["starved"]
    assert starved.overloaded
    assert starved.loss == 1
    assert no_delays(starved)


def test_a_light_queue_with_a_small_share_of_a_full_line_is_not_overloaded():
    link = link_of(steady("control", 0.002, share=1), steady("bulk", 0.998, loss=0.1, share=99))
    assert [each.overloaded for each in link.classes] == [False, True]


def test_a_class_within_its_assured_rate_does_not_wait_behind_one_that_was_promised_the_line():
    urgent = steady("best effort", 0.999, loss=0.02, priority=0, assured_bps=1e9)
    link = link_of(urgent, steady("background", 0.001, priority=1, assured_bps=6e7))
    assert by_name(link)["background"].packet_delay_seconds.mean < 2 * PACKET


def test_a_ceiling_that_the_queue_exceeds_is_not_believed():
    wrong = link_of(VOICE, steady("bulk", 0.7, ceiling_bps=1e8, limit_packets=1000))
    assert wrong == link_of(VOICE, steady("bulk", 0.7, limit_packets=1000))


@pytest.mark.parametrize("field", ["queue_packets", "queue_bytes", "mean_queue_bytes"])
def test_one_frozen_depth_is_left_out_and_does_not_raise_the_cost(field):
    bulk = steady("bulk", 0.5, **{field: lambda ts: ts // 30 % 2 * (1000 if "y" in field else 1)})
    link = link_of(steady("voice", 0.02, **{field: 500_000}), bulk)
    assert link.warnings == ("queue_suspect",)
    assert link.queue_packets.mean is None
    assert all(each.packet_delay_seconds.p99 < 20 * PACKET for each in (link, *link.classes))
    assert link.cost_seconds < 2 * link.idle_cost_seconds


def test_a_constant_depth_is_believed_of_a_starved_queue():
    queues = steady("a", 0.99, queue_packets=3), steady("b", 0.01, queue_packets=100)
    link = link_of(*queues, period=1, polls=30)
    assert link.warnings == ()
    assert by_name(link)["b"].delay_seconds == pytest.approx(100 * PACKET / 0.01, rel=0.1)


@pytest.mark.parametrize(
    ("a", "b", "line"),
    [
        (steady("a", 0.3), steady("b", 0.6), 0.3),
        (steady("a", 0), steady("b", 0), 0.6),
        (VOICE, steady("b", 0.58, tx_bytes=lambda ts: ts), 0.6),
    ],
    ids=["more than the line", "standing still", "impossible size"],
)
def test_false_counters_of_queues_leave_the_link_with_its_own(a, b, line):
    link = link_of(a, b, load=line)
    assert link.warnings == ("counters_suspect",)
    assert all(no_delays(each) and each.headroom_bps is None for each in link.classes)
    assert link.utilization == pytest.approx(line)
    assert link.cost_seconds == link.idle_cost_seconds


def test_traffic_that_no_queue_lists_leaves_figures_only_for_queues_with_a_priority():
    link = link_of(steady("voice", 0.02, priority=0), steady("other", 0.2), load=0.9)
    voice, other = link.classes
    assert PACKET < voice.packet_delay_seconds.mean < 2 * PACKET
    assert no_delays(other)
    assert other.utilization == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("period", "polls", "age"),
    [(30, 8, lambda ts: ts % 200), (3, 40, lambda ts: ts // 10 * 10)],
    ids=["cleared", "cached"],
)
def test_cleared_or_cached_counters_change_no_figure(period, polls, age):
    queues = VOICE, steady("bulk", 0.7)
    aged = [lambda ts, rate, queue=queue: queue(age(ts), rate) for queue in queues]
    expected, found = link_of(*queues), link_of(*aged, period=period, polls=polls)
    for one, other in zip(expected.classes, found.classes, strict=True):
        assert other.delay_seconds == pytest.approx(one.delay_seconds, rel=0.05)


@pytest.mark.parametrize("period", [0.5, 10, 60])
@pytest.mark.parametrize(
    "age",
    [
        lambda poll: None if poll == 20 else poll,
        lambda poll: poll if poll < 20 else None,
        lambda poll: None if poll < 20 else poll + 100,
        lambda poll: poll if poll < 20 else poll - 19.5,
    ],
    ids=["left out once", "gone", "new with old counts", "cleared"],
)
def test_a_queue_that_comes_goes_or_is_cleared_puts_no_false_step_in_the_lines_sum(period, age):
    reports, small = [], steady("small", 0.002, loss=0.5)
    for poll in range(1, 40):
        line = line_at(poll * period, [VOICE, steady("bulk", 0.5)])
        if (polls := age(poll)) is not None:
            line.queues.append(small(polls * period, line.rate_bps))
        reports.append(report(poll * period, line))
    links = [snapshot.links[0] for snapshot in snapshots(reports)[1:]]
    assert links[-1].utilization == pytest.approx(0.521, abs=0.002)
    for link in links:
        assert link.utilization in (None, pytest.approx(0.521, abs=0.002))
        assert (link.loss or 0) < 0.004
        assert link.warnings == ()


def test_classes_end_when_a_line_stops_listing_its_queues():
    queues = VOICE, steady("bulk", 0.5)
    reports = [report(ts, line_at(ts, queues * (ts < 20), load=0.52)) for ts in range(1, 41)]
    assert last(reports).links[0].classes == ()


@pytest.mark.parametrize(("rate", "period"), [(1e7, 0.5), (1e9, 1), (4e11, 30)])
def test_a_backlog_that_only_the_line_reports_outweighs_the_model_of_its_queues(rate, period):
    reports = []
    for poll in range(1, 41):
        line = line_at(poll * period, [steady("a", 0.02, priority=0), steady("b", 0.9)], rate)
        line.queue_packets = 1900 + poll % 3 * 100
        reports.append(report(poll * period, line))
    (link,) = last(reports).links
    packet = 8000 / rate
    assert link.delay_seconds == pytest.approx(2000 * packet, rel=0.1)
    assert link.packet_delay_seconds.mean == pytest.approx(2000 * packet, rel=0.2)
    urgent, bulk = link.classes
    assert urgent.delay_seconds < 2 * packet
    assert no_delays(bulk)
    assert bulk.headroom_bps is None


@pytest.mark.parametrize("polls", [3, 5, 10])
def test_a_few_polls_show_the_standing_backlog_of_a_queue_that_drops(polls):
    bulk = steady("bulk", 0.2, loss=0.05, queue_packets=lambda ts: 199 + ts // 60 % 2)
    link = link_of(VOICE, bulk, period=60, polls=polls)
    figures = by_name(link)["bulk"]
    assert figures.overloaded
    assert figures.packet_delay_seconds.mean == pytest.approx(200 * PACKET / 0.2, rel=0.1)


def test_polled_depths_without_counters_give_no_class_more_load_than_its_line():
    def depth(name, packets):
        return lambda ts, _: QueueState(queue=name, queue_packets=packets(ts))

    queues = depth("a", lambda _: 0), depth("b", lambda ts: ts // 10 % 2)
    for snapshot in snapshots(polled(*queues, period=10, polls=20, load=0.5))[4:]:
        bulk = by_name(snapshot.links[0])["b"]
        assert 0.39 < bulk.utilization < 0.501
        assert not bulk.overloaded


@pytest.mark.parametrize("size", [200, 500, 1500])
@pytest.mark.parametrize("urgent", [0.2, 0.4, 0.6])
def test_the_quantiles_of_a_full_buffer_are_in_order(urgent, size):
    bulk = steady("bulk", 1 - urgent, size, loss=0.1, priority=1, limit_packets=800)
    snapshot = last(polled(steady("gold", urgent, size=1500, priority=0), bulk))
    (view,) = snapshot.view_list
    quantiles = view.class_delays["bulk"].quantiles
    assert view.estimate.status == "overloaded"
    assert (np.diff(quantiles) >= 0).all()
    assert quantiles[-1] == pytest.approx(800 * 8 * size / 1e9 / (1 - urgent), rel=0.01)


def test_a_link_whose_only_counters_are_its_queues_outlasts_a_slow_poll():
    engine, reports = Engine(), {r.ts: r for r in polled(VOICE, steady("b", 0.5), period=320)}
    for now in range(320, max(reports) + 1, 160):
        if now in reports:
            engine.tick(now - 1)
            engine.observe(reports[now])
        (link,) = engine.tick(now).links
    assert [each.utilization for each in link.classes] == pytest.approx([0.02, 0.5], rel=1e-3)


@pytest.mark.parametrize(
    "other", [steady("b", 0.55), lambda ts, _: QueueState(queue="b", queue_packets=20 + ts)]
)
def test_the_loads_of_the_classes_add_up_to_the_line_at_most(other):
    link = link_of(steady("a", 0.55), other, period=1, polls=2)
    assert sum(each.utilization for each in link.classes) == pytest.approx(1)


def test_reports_that_come_late_do_not_set_the_queues_against_their_line():
    """The line is idle and then full. Only its last reports come on time, as on a busy machine."""
    engine, queues = Engine(), (steady("a", 0.1), steady("b", 0.88))
    engine.observe(report(0, line_at(0, queues)), 0)
    engine.tick(0.5)
    for tenth in range(1, 51):
        state = line_at(max(tenth - 40, 0) / 10, queues)
        assert engine.observe(report(tenth / 10, state), 9) is None
    (link,) = engine.tick(9).links
    assert link.warnings == ()
    assert sum(each.utilization for each in link.classes) == pytest.approx(link.utilization)


def test_the_warning_for_a_queues_counters_goes_with_that_queue():
    false = steady("false", 0.01, tx_bytes=lambda ts: ts)
    reports = [
        report(ts, line_at(ts, [VOICE, steady("b", 0.5), *[false] * (ts < 30)], load=0.52))
        for ts in range(1, 51)
    ]
    made = snapshots(reports)
    assert [made[n].links[0].warnings for n in (4, -1)] == [("counters_suspect",), ()]
