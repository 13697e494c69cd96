import pytest
from msgspec import structs

from estimator import Probes
from tests.estimator.reports import MS, RATE, fed, line, link, only_estimate, report


def counted(readings, **fields):
    """One report per (packets, bytes, drops), half a second apart."""
    return [
        report(0.5 * (n + 1), link(line(tx_packets=p, tx_bytes=b, drops=d, **fields)))
        for n, (p, b, d) in enumerate(readings)
    ]


def steady(start=0, modulus=2**64, count=10):
    """Half of the line's rate in 1,000-byte packets, and one packet in sixteen lost."""
    return [[(start + n * step) % modulus for step in (375, 375_000, 25)] for n in range(count)]


@pytest.mark.parametrize(
    "readings",
    [
        steady(),
        steady(2**32 - 1000, 2**32),
        steady(2**32 - 100, 2**32),
        steady(2**32 - 1000),
        steady(2**64 - 1000),
        steady(10**9, count=5) + steady(count=5),
        steady(2**32 - 10**7, count=5) + steady(count=5),
        steady(2**63, count=5) + steady(count=5),
        steady(count=5) + steady(10**12, count=5),
    ],
    ids=["plain", "wrap32", "all32", "past32", "wrap64", "reset", "near", "reset64", "swapped"],
)
def test_utilization_loss_and_packet_size_across_wraps_and_resets(readings):
    got = only_estimate(counted(readings, queue_packets=0))
    assert (got.status, got.utilization, got.loss) == ("ok", pytest.approx(0.5), 1 / 16)
    assert got.delay_seconds == pytest.approx(MS * 1000 / 1500)


def test_a_wrap_is_counted_when_it_is_all_there_is():
    got = only_estimate(counted(steady(2**32 - 10, 2**32, count=2), queue_packets=0))
    assert got.utilization == pytest.approx(0.5)


def test_one_reading_says_nothing_about_rates():
    got = only_estimate(counted(steady(5000, count=1), queue_packets=2))
    assert (got.utilization, got.loss) == (None, None)


def test_counts_carry_over_from_one_interval_to_the_next():
    first, second = counted(steady(count=2), queue_packets=0)
    engine = fed([first])
    engine.tick(0.5)
    engine.observe(second)
    assert engine.tick(1).links[0].utilization == pytest.approx(0.5)


def test_counters_that_refresh_rarely_still_add_up():
    readings = [steady()[n // 3 * 3] for n in range(10)]
    assert only_estimate(counted(readings, queue_packets=0)).utilization == pytest.approx(0.5)


def test_without_counters_the_load_is_the_busy_share_and_loss_is_unknown():
    lines = [
        (line("x", queue_packets=n % 2), line("y", rate_bps=36e6, queue_packets=0))
        for n in range(8)
    ]
    got = only_estimate([report(1 + n / 2, link(*each)) for n, each in enumerate(lines)])
    assert (got.utilization, got.loss) == (pytest.approx(0.125), None)


def test_without_a_queue_the_delay_is_modelled_from_the_load():
    light = only_estimate(counted([(n * 50, n * 75_000, 0) for n in range(10)]))
    heavy = only_estimate(counted([(n * 450, n * 675_000, 0) for n in range(10)]))
    assert MS < light.delay_seconds < 1.2 * MS
    assert 4 * MS < heavy.delay_seconds < 11 * MS


def test_with_neither_queue_nor_counters_the_delay_is_unknown():
    got = only_estimate([report(1, link(line()))])
    assert (got.delay_seconds, got.utilization, got.packet_delay_seconds.p99) == (None, None, None)


def sending(packets, **fields):
    return line(queue_packets=1, tx_packets=int(packets), tx_bytes=1500 * int(packets), **fields)


def test_the_time_that_a_link_was_down_is_not_idle_time():
    reports = [
        report(n / 2, link(sending(250 * (n - 5 * (n > 7)), up=not 3 <= n <= 7)))
        for n in range(1, 11)
    ]
    assert only_estimate(reports).utilization == pytest.approx(0.5)


def test_a_fast_line_does_not_take_a_reset_of_its_drops_for_a_wrap():
    readings = [(1000 * n, 10**6 * n, 7 * (n < 5)) for n in range(10)]
    assert only_estimate(counted(readings, rate_bps=1e11, queue_packets=0)).loss == 0


def test_what_was_sent_before_the_rate_fell_is_not_held_against_the_new_rate():
    fast = [report(n, link(sending(5000 * n, rate_bps=10 * RATE))) for n in (1, 2, 3)]
    engine = fed(fast)
    engine.tick(5)
    for n in (0, 1):
        engine.observe(report(6 + n, link(sending(29_000 + 500 * n))))
    assert engine.tick(10).links[0].utilization == pytest.approx(0.5)


def test_a_rate_that_changes_with_every_report_keeps_its_counters():
    rates = [RATE * 2 / 3, RATE * 4 / 3]
    reports = [report(n / 2, link(sending(250 * n, rate_bps=rates[n % 2]))) for n in range(1, 10)]
    assert only_estimate(reports).utilization == pytest.approx(0.5)


def test_bytes_that_refresh_more_rarely_than_drops_still_add_up():
    reports = [report(n / 10, link(sending(n // 10 * 500, drops=n))) for n in range(10, 51)]
    assert only_estimate(reports).utilization == pytest.approx(0.5)


def test_reports_without_a_timestamp_that_come_in_pairs_still_add_up():
    engine = fed([])
    for n in range(9):
        engine.observe(report(None, link(sending(250 * n))), 1 + n // 2 + n % 2 * 1e-3)
    assert engine.tick(5).links[0].utilization == pytest.approx(0.5)


def idle_delay_after(*intervals):
    """Each interval is a list of lone packets' sizes, as samples caught them."""
    engine = fed([])
    for number, sizes in enumerate([*intervals, [0]]):
        for n, size in enumerate(sizes):
            state = line(queue_packets=min(size, 1), queue_bytes=size)
            engine.observe(report(5 * number + (n + 1) / 10, link(state)))
        [estimate] = engine.tick(5 * number + 5).links
    return estimate.delay_seconds


def test_the_size_from_backlogs_allows_for_long_packets_being_caught_more_often():
    """As many packets of 300 bytes as of 1,500 are caught a fifth as often."""
    assert idle_delay_after([300, *[1500] * 5]) == pytest.approx(MS * 900 / 1500)


def test_the_size_from_backlogs_follows_a_change_though_samples_are_few():
    assert idle_delay_after(*[[300]] * 30, *[[1500]] * 60) == pytest.approx(MS, rel=0.05)


@pytest.mark.parametrize("rate", [RATE, None])
def test_throughput_needs_no_rate(rate):
    reports = [
        structs.replace(each, links=[structs.replace(each.links[0], probes=Probes())])
        for each in counted(steady(), rate_bps=rate)
    ]
    got = only_estimate(reports)
    assert (got.throughput_bps, got.throughput_pps) == pytest.approx((RATE / 2, 750))


def test_throughput_is_unknown_without_counters():
    got = only_estimate([report(ts, link(line(queue_packets=1))) for ts in (1, 2)])
    assert (got.throughput_bps, got.throughput_pps) == (None, None)
