import itertools
import random

import pytest

from estimator import Engine, Probe, Probes
from tests.estimator.probes.paths import Path, constant, sawtooth, side_by_side, step
from tests.estimator.reports import line, link, only_estimate, queued, report

# This queue's mean is 0.4 s.
MODEM = sawtooth(0.35, 0.45, start=10)
PROBED_FIELDS = "hidden_delay_seconds", "usual_delay_seconds", "jitter_seconds", "loss", "warnings"


def test_without_probes_the_propagation_is_unknown():
    estimate = only_estimate([queued(1)])
    assert (estimate.propagation_seconds, estimate.propagation_basis) == (None, "unknown")
    assert estimate.hidden_delay_seconds is None


def test_a_far_end_that_never_answered_changes_nothing():
    assert only_estimate([queued(1, 3, probes=Probes())]) == only_estimate([queued(1, 3)])


def test_a_hidden_queue_enters_the_delay_and_the_percentiles():
    snapshot = Path(hidden=MODEM).snapshots(75)[75]
    estimate = snapshot.link("a", "a-b")
    assert estimate.propagation_seconds == pytest.approx(0.02, rel=0.01)
    assert estimate.delay_seconds == pytest.approx(0.421, rel=0.03)
    assert estimate.packet_delay_seconds.mean == pytest.approx(0.421, rel=0.02)
    assert estimate.packet_delay_seconds.p90 == pytest.approx(0.461, rel=0.02)
    assert estimate.warnings == ("hidden_delay",)
    assert estimate.headroom_bps is None
    assert snapshot.detail("a", "a-b", add_bps=1e5).delay_seconds is None


def test_headroom_stays_unknown_when_the_hidden_queue_has_emptied():
    estimates = Path(hidden=lambda time: MODEM(time) * (time < 20)).estimates(30)
    assert estimates[5].headroom_bps > 0
    assert (estimates[30].warnings, estimates[30].headroom_bps) == ((), None)


def test_a_configured_propagation_delay_wins_and_is_counted_once():
    estimate = Path(configured_seconds=0.05, hidden=MODEM).estimates(20)[20]
    assert (estimate.propagation_seconds, estimate.propagation_basis) == (0.05, "configured")
    assert estimate.delay_seconds == pytest.approx(0.451, rel=0.03)


@pytest.mark.parametrize("one_way", [True, False])
@pytest.mark.parametrize("timestamps", [True, False])
def test_the_queues_of_the_two_ends_are_not_counted_twice(one_way, timestamps):
    path = Path(
        utilization=0.85,
        local=sawtooth(0.1, 0.2, start=10),
        remote=sawtooth(0.2, 0.3, start=10, period=2.9),
        one_way=one_way,
        timestamps=timestamps,
    )
    estimates = path.estimates(40)
    assert not any("hidden_delay" in each.warnings for each in estimates.values())
    assert estimates[40].propagation_seconds == pytest.approx(0.02, rel=0.01)
    assert estimates[40].delay_seconds == pytest.approx(0.171, rel=0.06)


@pytest.mark.parametrize("timestamps", [True, False])
def test_a_hidden_queue_is_found_behind_a_local_one(timestamps):
    path = Path(
        utilization=0.85, local=sawtooth(0.05, 0.1, 10), hidden=MODEM, timestamps=timestamps
    )
    estimate = path.estimates(25)[25]
    assert estimate.hidden_delay_seconds == pytest.approx(0.4, rel=0.05)
    assert estimate.delay_seconds == pytest.approx(0.496, rel=0.05)


@pytest.mark.parametrize("drift", [0, 100e-6, -100e-6])
@pytest.mark.parametrize("forward", [True, False])
def test_a_standing_queue_is_charged_to_its_own_direction_while_clocks_drift(forward, drift):
    queue = sawtooth(0.03, 0.05, start=10)
    path = Path(clock=lambda time: -3e8 + drift * time, report_seconds=1)
    setattr(path, "hidden" if forward else "hidden_back", queue)
    # In this time the clocks drift apart by as much as half of the queue.
    estimate = path.snapshots(200, interval=10)[200].link("a", "a-b")
    assert estimate.propagation_seconds == pytest.approx(0.02, rel=0.01)
    assert estimate.hidden_delay_seconds == pytest.approx(0.04 * forward, abs=0.003)
    assert estimate.warnings == (("hidden_delay",) if forward else ())


@pytest.mark.parametrize("jump", [-0.1, 1.0])
def test_a_step_of_the_far_clock_is_no_delay(jump):
    estimates = Path(clock=step(12, 0, jump), hidden_back=MODEM).estimates(25)
    assert estimates[25].hidden_delay_seconds < 0.001
    quiet = Path(clock=step(12, 0, jump)).estimates(20)
    assert max(each.hidden_delay_seconds for each in quiet.values()) < 0.001


def test_round_trips_alone_leave_the_direction_unknown():
    estimate = Path(hidden_back=MODEM, one_way=False, probe_hz=0.8).estimates(25)[25]
    assert estimate.warnings == ("hidden_delay", "direction_unknown")
    assert estimate.hidden_delay_seconds == pytest.approx(0.4, rel=0.1)


@pytest.mark.parametrize(("before", "after"), [(0.02, 0.05), (0.05, 0.02), (0.02, 0.022)])
@pytest.mark.parametrize("one_way", [True, False])
def test_the_propagation_follows_a_change_of_path(before, after, one_way):
    estimate = Path(propagation=step(12, before, after), one_way=one_way).estimates(30)[30]
    assert estimate.propagation_seconds == pytest.approx(after, rel=0.02)
    assert estimate.hidden_delay_seconds < 0.001
    assert estimate.warnings == (("path_changed",) if after > 2 * before else ())


@pytest.mark.parametrize("jitter_seconds", [0.0005, 0.003])
def test_a_longer_path_is_followed_on_a_busy_link_with_jitter(jitter_seconds):
    path = Path(rate_bps=1e8, propagation=step(22, 0.03, 0.06), jitter_seconds=jitter_seconds)
    assert path.estimates(45)[45].propagation_seconds == pytest.approx(0.06, rel=0.05)


def test_jitter_is_not_taken_for_changes_of_path():
    estimates = Path(jitter_seconds=0.003, probe_hz=2, report_seconds=2.5).estimates(300)
    propagations = [each.propagation_seconds for time, each in estimates.items() if time > 30]
    assert propagations == sorted(propagations, reverse=True)
    assert propagations[-1] == pytest.approx(0.02, rel=0.05)


@pytest.mark.parametrize("one_way", [True, False])
def test_a_queue_that_other_traffic_keeps_full_is_no_longer_path(one_way):
    # This link is nearly idle, and the queue varies by one packet of 12 ms.
    full = sawtooth(0.488, 0.5, start=10, period=0.012)
    estimate = Path(utilization=0.001, hidden=full, one_way=one_way).estimates(50)[50]
    assert estimate.propagation_seconds == pytest.approx(0.02, rel=0.01)
    assert estimate.hidden_delay_seconds == pytest.approx(0.494, rel=0.02)


def test_one_wrong_timestamp_does_not_set_the_floor():
    results = [Probe(round_trip_seconds=each) for each in (0.06, 0.001, 0.06, 0.06)]
    assert only_estimate([queued(4, probes=Probes(results=results))]).propagation_seconds == 0.03


def test_a_link_without_a_rate_is_usable_by_its_probes():
    snapshot = Path(rate_bps=None, hidden=MODEM).snapshots(20)[20]
    estimate = snapshot.link("a", "a-b")
    assert (estimate.status, estimate.utilization, estimate.headroom_bps) == ("ok", None, None)
    assert estimate.delay_seconds == pytest.approx(0.42, rel=0.03)
    assert estimate.cost_seconds >= 0.02
    assert snapshot.network.route("a", "b").reachable


def test_the_findings_are_dropped_when_a_link_is_no_longer_probed():
    engine = Engine()
    for each in Path().reports(5):
        engine.observe(each)
    assert engine.tick(5).links[0].propagation_basis == "measured"
    for ts in range(6, 31):
        engine.observe(report(ts, link(line(queue_packets=0))))
    assert engine.tick(30).links[0].propagation_basis == "unknown"


@pytest.mark.parametrize("seed", range(16))
def test_the_parts_of_the_delay_are_right_on_any_link(seed):
    rng = random.Random(seed)
    rate_bps = [1e6, 1e8, 1e10, 4e11][seed % 4]
    propagation = 10 ** rng.uniform(-4, -0.5)
    hidden = rng.choice([0, 10 ** rng.uniform(-1.3, 0)])
    back, local = (rng.choice([0, 10 ** rng.uniform(-1.5, -0.5)]) for _ in range(2))
    offset, drift = rng.uniform(-1e6, 1e6), rng.uniform(-50e-6, 50e-6)
    report_seconds = rng.choice([0.1, 1.0])
    path = Path(
        rate_bps=rate_bps,
        utilization=0.99 if local else rng.uniform(0.05, 0.6),
        propagation=constant(propagation),
        local=sawtooth(0.9 * local, 1.1 * local),
        hidden=sawtooth(0.8 * hidden, 1.2 * hidden, start=10),
        hidden_back=sawtooth(0.8 * back, 1.2 * back, start=10, period=2.3),
        clock=lambda time: offset + drift * time,
        probe_hz=rng.uniform(1.5, 10),
        report_seconds=report_seconds,
        seed=seed,
    )
    for time, estimate in path.estimates(35).items():
        if time >= 20:
            assert estimate.propagation_seconds == pytest.approx(propagation, rel=0.05, abs=2e-4)
            assert estimate.hidden_delay_seconds == pytest.approx(hidden, rel=0.15, abs=1e-3)
            assert ("hidden_delay" in estimate.warnings) == (hidden > 0)
            parts = estimate.propagation_seconds + estimate.hidden_delay_seconds
            assert estimate.delay_seconds == pytest.approx(parts + estimate.estimates.dispatch)


@pytest.mark.parametrize(("rate", "utilization"), [(10e6, 2.0), (2**32 - 1, 0.001)])
def test_probes_give_the_delay_of_a_link_whose_rate_is_suspect(rate, utilization):
    estimate = Path(rate_bps=rate, utilization=utilization, hidden=MODEM).estimates(40)[40]
    assert {"rate_suspect", "hidden_delay"} <= {*estimate.warnings}
    assert estimate.delay_seconds == pytest.approx(0.42, rel=0.03)
    assert estimate.utilization is None


def test_a_link_whose_line_was_down_has_its_figures_again():
    engine = Engine()
    for ts in range(1, 31):
        state = line(queue_packets=0, tx_packets=100 * ts, tx_bytes=150_000 * ts)
        results = [Probe(age_seconds=0.1 * n, round_trip_seconds=0.06) for n in range(4)]
        if 12 < ts < 19:
            state, results = line(up=False), []
        engine.observe(report(ts, link(state, probes=Probes(results=results))))
        if ts % 5 == 0:
            (estimate,) = engine.tick(ts).links
            assert estimate.status == ("down" if ts == 15 else "ok")
            if ts != 15:
                assert 0.03 < estimate.packet_delay_seconds.p50 < 0.033


def test_links_of_every_kind_have_the_same_figures_together_as_alone():
    paths = [
        Path(hidden=MODEM, report_seconds=1),
        Path(local=sawtooth(0.1, 0.2), timestamps=False, report_seconds=1),
        Path(propagation=step(12, 0.02, 0.05), one_way=False, probe_hz=0.3, report_seconds=1),
        Path(hidden_back=MODEM, loss=constant(0.2), report_seconds=1),
    ]
    for path, together in zip(paths, side_by_side(paths, 30), strict=True):
        (alone,) = side_by_side([path], 30)
        assert together[30].hidden_delay_seconds is not None
        for time, name in itertools.product(alone, PROBED_FIELDS):
            assert getattr(together[time], name) == getattr(alone[time], name)
