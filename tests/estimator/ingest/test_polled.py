"""Counters that are polled, cached, read late or misread, against the load that made them."""

import math
import random

import pytest

from estimator import LineSettings, LinkSettings
from tests.estimator.devices import Device, watch

pytestmark = pytest.mark.filterwarnings("error")
RATES = 1e6, 1e8, 1e9, 1e10, 4e11


def between(estimates, start, end=math.inf):
    chosen = [each for each in estimates if start < each.ts <= end]
    assert chosen
    return chosen


def assert_healthy(device, estimates, load, points=0.1):
    known = [each for each in estimates if each.utilization is not None]
    unknown = [each.ts for each in estimates if each.utilization is None]
    # The timing error of a cache must be small beside the time that has been seen.
    assert max(unknown, default=0) < 6 * min(device.poll, device.cache) + 2 * max(
        device.poll, device.cache
    ), device
    assert known
    assert {each.status for each in estimates} == {"ok"}, device
    assert {reason for each in estimates for reason in each.warnings} <= {"counters_slow"}, device
    right = device.mean_delay(load)
    for each in known:
        assert each.utilization == pytest.approx(load, abs=points), (device, each.ts)
        assert not each.loss, (device, each.ts)
        assert right / 2 < each.delay_seconds < 2 * right, (device, each.ts)
        assert right / 2 < each.packet_delay_seconds.mean < 2 * right, (device, each.ts)
        assert each.packet_delay_seconds.basis == "modelled"


@pytest.mark.parametrize(
    ("polls", "seconds", "interval"), [((1, 2, 5, 10, 15), 300, 5), ((30, 60, 300), 3000, 30)]
)
def test_a_steady_link_reads_steady_behind_any_cache(polls, seconds, interval):
    rng = random.Random(seconds)
    devices = [
        Device(
            rng.uniform(0.02, 0.8),
            rng.choice(RATES),
            poll,
            cache,
            late=rng.choice([0, poll / 50]),
            seed=rng.randrange(1000),
        )
        for poll in polls
        for cache in (0, 1, 3, 7, 10, 15, 30, 60)
    ]
    for device, estimates in zip(devices, watch(devices, seconds, interval), strict=True):
        assert_healthy(device, between(estimates, max(90, 2.2 * device.poll)), device.load)
        if not device.poll <= device.cache <= 1.4 * device.poll:
            assert ("counters_slow" in estimates[-1].warnings) == (device.cache > device.poll)


def test_a_load_that_wanders_or_steps_is_not_taken_for_bursts():
    loads = (lambda t: 0.4 + 0.1 * math.sin(t / 9), lambda t: 0.2 + 0.3 * (t % 50 < 25))
    devices = [
        Device(load, rate, poll, late=poll / 20)
        for load in loads
        for rate, poll in ((1e6, 1), (1e8, 1), (1e9, 0.1), (4e11, 0.1), (1e6, 10), (4e11, 5))
    ]
    for device, estimates in zip(devices, watch(devices, 130), strict=True):
        for each in between(estimates, max(30, 6 * device.poll)):
            assert each.delay_seconds < 1.2 * device.mean_delay(0.5), device
            assert each.packet_delay_seconds.p99 < 5 * device.mean_delay(0.5), device


def test_fresh_counters_show_a_change_of_load_in_the_next_poll():
    device = Device(lambda t: 0.2 if t < 100.4 else 0.7)
    [estimates] = watch([device], 130)
    assert_healthy(device, between(estimates, 10, 105), 0.2, points=0.005)
    assert_healthy(device, between(estimates, 105), 0.7, points=0.005)


CACHES = [(5, 0), (2, 10), (10, 3), (1, 3), (10, 15), (5, 30)]


def test_a_link_that_goes_idle_or_comes_back_shows_it_behind_a_cache():
    devices = [Device(lambda t: 0 if 200 < t < 350 else 0.6, poll=p, cache=c) for p, c in CACHES]
    for device, estimates in zip(devices, watch(devices, 520), strict=True):
        lag = 3 * max(device.poll, device.cache) + 10
        assert {each.utilization for each in between(estimates, 200 + lag, 350)} == {0}, device
        assert_healthy(device, between(estimates, 350 + lag), 0.6, points=0.2)
        assert {each.status for each in estimates} == {"ok"}


def test_a_link_that_overloads_and_recovers_shows_it_behind_a_cache():
    devices = [Device(lambda t: 1.25 if 200 < t < 350 else 0.5, poll=p, cache=c) for p, c in CACHES]
    for device, estimates in zip(devices, watch(devices, 500), strict=True):
        lag = 2 * max(device.poll, device.cache) + 15
        for each in between(estimates, 200 + lag, 350):
            assert each.status == "overloaded", (device, each.ts)
            assert each.loss == pytest.approx(0.2, abs=0.02)
        assert {each.status for each in between(estimates, 350 + lag)} == {"ok"}, device
        assert not any("rate_suspect" in each.warnings for each in estimates)


def test_a_cache_that_is_renewed_between_the_reads_of_two_counters():
    """An SNMP walk reads the bytes, and then the packets, which here are newer by one poll."""

    def read_apart():
        octets = []

        def fault(now, fields):
            octets.append(fields["tx_bytes"])
            fields.update(tx_bytes=octets[-2:][0], overhead_bytes=20)

        return fault

    devices = [
        Device(0.6, rate, 1, cache, fault=read_apart()) for rate in RATES for cache in (2, 3)
    ]
    for device, estimates in zip(devices, watch(devices, 90, interval=1), strict=True):
        assert_healthy(device, between(estimates, 60), 0.6 * 1.02, points=0.05)


def zero_reads(count, *names):
    def fault(now, fields):
        if 100 < now < 100 + 5 * count:
            fields.update(dict.fromkeys(names or ("tx_packets", "tx_bytes", "drops"), 0))

    return fault


def restarted(start, restart):
    """The three counters begin at `start`, and at 100 s jump to `restart`."""
    offsets = {}

    def fault(now, fields):
        for name, *values in zip(("tx_packets", "tx_bytes", "drops"), start, restart, strict=True):
            fields[name] += offsets.setdefault((name, now > 100), values[now > 100] - fields[name])

    return fault


FAULTS = {
    "one zero": lambda: zero_reads(1),
    "two zeros": lambda: zero_reads(2),
    "zero drops": lambda: zero_reads(1, "drops"),
    "zero bytes": lambda: zero_reads(1, "tx_bytes"),
    "cleared": lambda: restarted((10**9, 10**12, 3 * 10**9), (0, 0, 0)),
    "cleared near a wrap": lambda: restarted((10**6, 3 * 10**9, 4 * 10**9), (9, 9000, 0)),
    "reindexed": lambda: restarted((10**6, 10**9, 0), (10**11, 10**14, 10**7)),
}


def test_one_bad_step_spoils_nothing_else():
    devices = [
        Device(0.3, rate, poll, cache, fault=fault())
        for fault in FAULTS.values()
        for rate in (1e6, 1e9, 4e11)
        for poll, cache in ((5, 0), (1, 0), (2, 10))
    ]
    for device, estimates in zip(devices, watch(devices, 200), strict=True):
        # An interval that holds nothing but bad reads is unknown.
        during = [each for each in between(estimates, 100, 110) if each.utilization is not None]
        assert_healthy(device, between(estimates, 60, 100) + during + between(estimates, 110), 0.3)


def test_a_jump_of_the_drop_counter_alone_is_no_loss_and_moves_no_cost():
    def jump(size, until):
        return lambda now, fields: fields.update(drops=fields["drops"] + size * (100 < now < until))

    devices = [
        Device(0.6, rate, poll, cache, fault=jump(size, until))
        for rate, size in ((1e6, 10**5), (1e9, 10**7), (4e11, 3 * 10**9))
        for poll, cache in ((1, 0), (5, 0), (10, 3))
        for until in (100 + poll, math.inf)
    ]
    for device, estimates in zip(devices, watch(devices, 140), strict=True):
        assert_healthy(device, between(estimates, 70), 0.6)
        assert estimates[-1].cost_seconds < 1.1 * estimates[-1].idle_cost_seconds


def test_heavy_loss_on_a_line_with_room_is_believed_from_its_second_step():
    def policed(now, fields):
        fields["drops"] += round(max(now - 30.4, 0) * 0.3 * 1e9 / 8000)

    [estimates] = watch([Device(0.3, fault=policed)], 60)
    losses = [each.loss for each in between(estimates, 30, 50)]
    assert losses == [0, None, pytest.approx(0.5, abs=0.01), pytest.approx(0.5, abs=0.01)]


def test_a_standby_link_behind_a_cache_takes_over_without_a_false_overload():
    def load(hellos_per_second):
        return lambda t: 0.6 if t > 150 else hellos_per_second * 8000 / 1e10

    devices = [
        Device(load(hellos), 1e10, poll, cache, seed=seed)
        for seed, hellos in enumerate((0.5, 0.03, 0))
        for poll, cache in ((1, 3), (2, 10), (5, 15))
    ]
    for device, estimates in zip(devices, watch(devices, 240), strict=True):
        assert {each.status for each in estimates} == {"ok"}, device
        assert max(each.utilization or 0 for each in estimates) < 0.65, device
        assert_healthy(device, between(estimates, 220), 0.6)


def test_first_steps_that_disagree_give_no_load():
    devices = [Device(0.5, poll=5, cache=cache, seed=seed) for cache in (3, 8) for seed in range(6)]
    for device, estimates in zip(devices, watch(devices, 80), strict=True):
        for each in between(estimates, 20):
            assert each.utilization in (None, pytest.approx(0.5, abs=0.11)), (device, each.ts)
        assert estimates[-1].utilization == pytest.approx(0.5, abs=0.05)


def test_a_polled_depth_without_counters_gives_the_load_of_many_samples():
    def depth_only(now, fields):
        fields.update(dict.fromkeys(("tx_packets", "tx_bytes", "drops")))
        fields["queue_packets"] = 3 * (now % 20 < 5)

    [estimates] = watch([Device(0, fault=depth_only)], 100)
    assert [each.utilization for each in estimates[:4]] == [None, None, None, 0.25]
    assert {each.utilization for each in between(estimates, 60)} == {0.25}


def test_32_bit_counters_wrap_without_harm_until_they_can_wrap_unseen():
    def narrow(now, fields):
        fields.update({name: fields[name] % 2**32 for name in ("tx_packets", "tx_bytes")})

    slow, fast = Device(0.6, 1e9, 10, fault=narrow), Device(0.6, 1e10, 10, fault=narrow)
    of_slow, of_fast = watch([slow, fast], 200)
    assert_healthy(slow, between(of_slow, 20), 0.6, points=0.01)
    for each in between(of_fast, 20):
        assert (each.warnings, each.utilization, each.delay_seconds) == (
            ("counters_suspect",),
            None,
            None,
        )


def setting(**values):
    return lambda now, fields: fields.update(values)


def test_a_wrong_rate_is_found_and_no_figure_rests_on_it():
    devices = [
        Device(0.3, rate, poll, cache, fault=setting(rate_bps=stated))
        for rate, stated in ((1e8, 1e7), (1e11, 1e8), (1e7, 2.2e6), (1e10, 2**32 - 1))
        for poll, cache in ((0.5, 0), (5, 0), (2, 10), (10, 3))
    ]
    for device, estimates in zip(devices, watch(devices, 150), strict=True):
        for each in between(estimates, 90):
            assert ("rate_suspect" in each.warnings, each.status) == (True, "ok"), device
            assert each.delay_seconds is each.utilization is each.packet_delay_seconds.p99 is None


def test_a_placeholder_rate_in_one_sample_spoils_only_its_interval():
    def blip(now, fields):
        if 31 < now < 32:
            fields["rate_bps"] = 2**32 - 1

    device = Device(0.3, 1e11, poll=1, fault=blip)
    [estimates] = watch([device], 60)
    [spoilt] = between(estimates, 30, 35)
    assert (spoilt.warnings, spoilt.delay_seconds) == (("rate_suspect",), None)
    assert_healthy(device, between(estimates, 35), 0.3)


@pytest.mark.parametrize("stated", [0, -1, 2**32 - 1, 4_294_967_000, 4_295_000_000])
def test_an_unknown_speed_yields_to_the_config(stated):
    device = Device(0.3, 1e10, fault=setting(rate_bps=stated))
    static = LinkSettings(node="0", link="a-b", lines=(LineSettings(line="eth0", rate_bps=1e10),))
    [estimates] = watch([device], 30, links=(static,))
    assert_healthy(device, between(estimates, 10), 0.3, points=0.01)


def test_a_depth_that_contradicts_the_counters_is_left_out():
    lies = [
        (0.9, "queue_packets", 0),
        (0.85, "mean_queue_bytes", 0),
        (0.02, "queue_packets", 1000),
        (0.4, "queue_bytes", 10**6),
    ]
    devices = [
        Device(load, rate, poll, fault=setting(**{name: depth}))
        for load, name, depth in lies
        for rate, poll in ((1e8, 5), (4e11, 1), (1e9, 10))
    ]
    for device, estimates in zip(devices, watch(devices, 120), strict=True):
        for each in between(estimates, 70):
            right = device.mean_delay(device.load)
            assert each.warnings == ("queue_suspect",), device
            assert each.packet_delay_seconds.mean == pytest.approx(right, rel=0.15), device
            assert each.delay_seconds == pytest.approx(right, rel=0.2), device


def test_an_empty_queue_at_a_modest_load_and_a_depth_that_moves_are_believed():
    devices = [
        Device(0.5, fault=setting(queue_packets=0)),
        Device(0.9, fault=lambda now, fields: fields.update(queue_packets=int(10 < now < 15))),
        Device(1.2, fault=setting(queue_packets=1000)),
    ]
    assert not any(each.warnings for estimates in watch(devices, 120) for each in estimates)


def test_counters_that_contradict_each_other_are_left_out():
    devices = [Device(0.5, fault=setting(tx_bytes=5)), Device(0.5, fault=setting(tx_packets=0))]
    no_bytes, no_packets = (estimates[-1] for estimates in watch(devices, 60))
    assert no_bytes.warnings == no_packets.warnings == ("counters_suspect",)
    assert (no_bytes.utilization, no_packets.utilization) == (None, pytest.approx(0.5, abs=0.01))


def full_port(frame, loss, **more):
    """An Ethernet port that is full of frames of this size, beside their preambles and gaps."""

    def fault(now, fields):
        sent = int(now * 1e9 / 8 / (frame + 20))
        fields.update(tx_packets=sent, tx_bytes=sent * frame, drops=int(loss(now) * sent), **more)

    return Device(0, fault=fault)


@pytest.mark.parametrize("frame", [64, 200, 900])
def test_a_full_port_of_small_frames_is_overloaded(frame):
    lossy, framed = watch(
        [full_port(frame, lambda now: 0.05), full_port(frame, lambda now: 0, overhead_bytes=20)], 40
    )
    assert {each.status for each in between(lossy + framed, 10)} == {"overloaded"}
    assert framed[-1].utilization == pytest.approx(1)


def test_loss_at_a_low_load_or_for_one_poll_is_no_overload():
    def policed(now, fields):
        fields["drops"] = fields["tx_packets"] // 5

    def blip(now, fields):
        fields["drops"] += 50_000 * (now > 30)

    for estimates in watch([Device(0.3, fault=policed), Device(0.9, fault=blip)], 60):
        assert {each.status for each in estimates} == {"ok"}
        assert max(each.loss or 0 for each in estimates) > 0.05


@pytest.mark.parametrize("poll", [30, 300])
def test_staleness_follows_the_period_unless_it_is_configured(poll):
    [followed] = watch([Device(0.4, poll=poll)], 4 * poll + 1, interval=poll / 6)
    assert_healthy(Device(0.4), between(followed, poll + 1), 0.4, points=0.01)
    [configured] = watch(
        [Device(0.4, poll=poll)], 3 * poll, interval=poll / 6, stale_after_seconds=15.0
    )
    assert "stale" in {each.status for each in between(configured, 2 * poll)}


def test_a_poll_that_reads_bytes_and_packets_from_different_renewals_keeps_the_packet_size():
    def packets_lag(now, fields):
        if round(now) % 35 == 0:
            fields["tx_packets"] -= round(0.7 * 1e9 / 8000 * 3)

    device = Device(0.7, poll=5, cache=3, fault=packets_lag)
    (estimates,) = watch([device], 300)
    for each in between(estimates, 60):
        assert each.delay_seconds == pytest.approx(device.mean_delay(0.7), 0.2), each.ts
