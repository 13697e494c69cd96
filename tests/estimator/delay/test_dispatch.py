import random
from fractions import Fraction

import pytest

from estimator import Settings
from tests.estimator.reports import MS, line, link, only_estimate, report


def bundle(steps, queues, remaining, waiting, limits=None, **fields):
    """A link whose line i takes steps[i] seconds a packet."""
    lines = [
        line(
            str(i), rate_bps=12000 / step, queue_packets=q, remaining_seconds=w, limit_packets=most
        )
        for i, (step, q, w, most) in enumerate(
            zip(steps, queues, remaining, limits or [None] * len(steps), strict=True)
        )
    ]
    return link(*lines, controller_packets=waiting, packet_bytes=1500, **fields)


def follow_every_packet(steps, queues, remaining, waiting, limits, pace):
    """The oracle: hand out each packet in turn, in exact arithmetic."""
    steps, pace = [Fraction(step) for step in steps], Fraction(pace)
    ends = [
        [Fraction(left) + k * step for k in range(queue)]
        for step, queue, left in zip(steps, queues, remaining, strict=True)
    ]
    now = Fraction(0)
    for _ in range(waiting + 1):
        while True:
            ends = [[end for end in held if end > now] for held in ends]
            open_lines = [i for i, most in enumerate(limits) if most is None or len(ends[i]) < most]
            if open_lines:
                break
            now = min(held[0] for held in ends)
        finish, chosen = min((max([now, *ends[i]]) + steps[i], i) for i in open_lines)
        ends[chosen].append(finish)
        now += pace
    return float(finish)


@pytest.mark.parametrize("pace", [0, 1])
@pytest.mark.parametrize(
    ("state", "expected"),
    [
        (((12, 8, 4), (1, 3, 5), (12, 8, 4), 5), (36, 37.09, 37.09, 26.18)),
        (((9, 7, 5), (2, 3, 5), (5, 2, 1), 9), (41, 44.15, 48.46, 28.28)),
    ],
)
def test_the_worked_examples_of_the_thesis(state, expected, pace):
    got = only_estimate([report(1, bundle(*state, dispatch_seconds=pace))]).estimates
    assert got.dispatch == pytest.approx(expected[0], abs=1e-9)
    assert (got.pooled, got.pooled_upper, got.lines_only) == pytest.approx(expected[1:], abs=0.005)


def test_an_idle_bundle_takes_one_packet_time_on_its_fastest_line():
    got = only_estimate([report(1, bundle((12, 8, 4), (0, 0, 0), (0, 0, 0), 0))]).estimates
    assert (got.dispatch, got.pooled, got.pooled_upper) == pytest.approx((4, 72 / 11, 144 / 11))


@pytest.mark.parametrize("limited", [False, True])
@pytest.mark.parametrize("paced", [False, True])
def test_dispatch_delay_equals_following_every_packet(limited, paced):
    rng = random.Random(f"{limited} {paced}")
    for _ in range(120):
        steps = [rng.uniform(0.5, 12) for _ in range(rng.randint(1, 5))]
        queues = [rng.choice((0, 0, 1, 2, 5, 12)) for _ in steps]
        remaining = [rng.uniform(0.01, 1) * step for step in steps]
        limits = [rng.choice((None, 1, 2, 5, 8)) if limited else None for _ in steps]
        waiting = rng.choice((0, 1, 2, 7, 40))
        pace = rng.choice((0.01, 0.7, 3, 15)) if paced else 0
        state = bundle(steps, queues, remaining, waiting, limits, dispatch_seconds=pace)
        expected = follow_every_packet(steps, queues, remaining, waiting, limits, pace)
        assert only_estimate([report(1, state)]).estimates.dispatch == pytest.approx(expected)


@pytest.mark.parametrize("pace", [0.01, 1.9, 2.5, 5])
def test_a_long_backlog_behind_a_slow_controller_is_right_to_a_packet_time(pace):
    state = ((12, 8, 4), (1, 3, 0), (5, 2, 0), 900)
    expected = follow_every_packet(*state, [None] * 3, pace)
    got = only_estimate([report(1, bundle(*state, dispatch_seconds=pace))]).estimates.dispatch
    assert got == pytest.approx(expected, abs=12)


def test_a_trillion_waiting_packets_need_no_loop():
    got = only_estimate([report(1, bundle((1, 1), (0, 0), (0, 0), 10**12))]).estimates
    assert got.dispatch == 5 * 10**11 + 1


def test_a_full_line_is_passed_over_for_a_slower_one_with_room():
    state = bundle((1, 50), (3, 0), (1, 0), 0, limits=(3, 3))
    assert only_estimate([report(1, state)]).estimates.dispatch == pytest.approx(50)


def test_a_line_that_is_down_counts_for_nothing():
    lines = line("slow", queue_packets=3), line("fast", rate_bps=1e9, queue_packets=0, up=False)
    got = only_estimate([report(1, link(*lines, controller_packets=2))]).estimates
    alone = only_estimate([report(1, link(lines[0], controller_packets=2))]).estimates
    assert got == alone
    assert got.dispatch == pytest.approx(5.5 * MS)


def test_a_hash_meets_the_mean_of_the_lines():
    lines = line("busy", queue_packets=9), line("idle", queue_packets=0)
    got = only_estimate([report(1, link(*lines, dispatch="hash", controller_packets=4))])
    assert got.estimates.dispatch == pytest.approx((11.5 + 3) / 2 * MS)


@pytest.mark.parametrize(
    ("fields", "milliseconds"),
    [
        ({"queue_packets": 3}, 3.5),
        ({"queue_bytes": 4500}, 3.5),
        ({"queue_bytes": 4500, "queue_packets": 0}, 3.5),
        ({"queue_packets": 3, "queue_bytes": 450}, 1.25),
        ({"queue_packets": 3, "remaining_seconds": 0.1 * MS}, 3.1),
        ({"queue_packets": 0, "remaining_seconds": 0.1 * MS}, 1),
    ],
)
def test_backlog_in_packets_or_bytes(fields, milliseconds):
    state = link(line(**fields), packet_bytes=1500, propagation_seconds=0.25)
    got = only_estimate([report(1, state)])
    assert got.estimates.dispatch == pytest.approx(milliseconds * MS)
    assert got.delay_seconds == pytest.approx(0.25 + milliseconds * MS)


def test_interval_averages_take_at_least_one_packet_per_line_before_averaging():
    samples = [((0, 4), 0), ((6, 2), 3)]
    reports = [
        report(1 + n, bundle((2, 4), q, (1, 1), held)) for n, (q, held) in enumerate(samples)
    ]
    got = only_estimate(reports, settings=Settings(estimate="pooled_upper"))
    assert got.estimates.pooled_upper == pytest.approx((1.5 + 3.5 + 3 + 2) / 0.75)
    assert got.estimates.lines_only == pytest.approx(2 / (0.5 / 4.5 + 0.25 / 4))
    assert got.delay_seconds == got.estimates.pooled_upper
