import json

import pytest

from estimator import Engine, Probe, Probes, Refusal, decode_reports
from tests.estimator.probes.paths import Path, between, constant, side_by_side, step
from tests.estimator.reports import line, link, only_estimate, queued, report


def test_loss_is_seen_within_15_seconds_and_ends_when_it_ends():
    estimates = Path(loss=lambda time: 0.3 * (60 < time < 120), report_seconds=1).estimates(135)
    assert (estimates[60].loss, estimates[60].warnings) == (0, ())
    assert estimates[75].loss == pytest.approx(0.3, abs=0.12)
    assert estimates[75].warnings == ("hidden_loss",)
    assert estimates[120].loss == pytest.approx(0.3, abs=0.06)
    assert (estimates[135].loss, estimates[135].warnings) == (0, ())


def test_loss_on_the_way_back_is_not_this_directions():
    estimate = Path(loss_back=constant(0.3)).estimates(15)[15]
    assert (estimate.loss, estimate.warnings) == (0, ())


def test_round_trips_alone_leave_the_direction_of_loss_unknown():
    estimate = Path(loss_back=constant(0.3), one_way=False).estimates(15)[15]
    assert estimate.warnings == ("hidden_loss", "direction_unknown")


@pytest.mark.parametrize(("local_queue_seconds", "loss"), [(None, 0.2), (0.0, 0.6)])
def test_a_local_drop_is_counted_once(local_queue_seconds, loss):
    """The queue drops 20%, and half of the probes are lost, which may or may not have left it."""
    engine = Engine()
    results = [Probe(round_trip_seconds=0.01), Probe(local_queue_seconds=local_queue_seconds)]
    for ts in range(11):
        counters = {"tx_packets": 800 * ts, "tx_bytes": 1_200_000 * ts, "drops": 200 * ts}
        state = link(line(queue_packets=5, **counters), probes=Probes(results=results))
        engine.observe(report(ts, state))
    assert engine.tick(10).links[0].loss == pytest.approx(loss)


def test_a_silent_link_loses_everything_then_is_down_and_comes_back():
    silence = step(30, lambda time: max(time - 11, 0), constant(0))
    estimates = Path(silent=lambda time: silence(time)(time)).estimates(35)
    assert (estimates[15].status, estimates[15].loss) == ("ok", 1)
    assert (estimates[20].status, estimates[20].warnings) == ("down", ("hidden_loss",))
    assert estimates[20].delay_seconds is None
    assert (estimates[35].status, estimates[35].loss) == ("ok", 0)


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        ({"round_trip_seconds": -1}, "round_trip_seconds"),
        ({"forward_seconds": 1}, "needs round_trip_seconds"),
        ({"round_trip_seconds": 1, "lost": "back"}, "was lost"),
        ({"round_trip_seconds": 1, "local_queue_seconds": 2}, "waits in the queues"),
        ({"lost": "sideways"}, "lost"),
    ],
)
def test_a_result_that_cannot_be_true_is_refused_with_its_cause(result, cause):
    state = {"link": "a-b", "lines": [{"line": "eth0"}], "probes": {"results": [result]}}
    decoded = decode_reports(json.dumps({"node": "a", "ts": 1, "links": [state]}).encode())
    [refusal] = [each for each in decoded if isinstance(each, Refusal)]
    assert cause in str(refusal)


def test_a_link_without_a_rate_or_recent_answers_has_no_figure_for_loss():
    """Lost echoes are held back while a rate limit could explain them, so no results arrive."""
    estimates = Path(rate_bps=None, silent=step(20, 0, 1e-9)).estimates(40)
    assert estimates[20].loss == 0
    assert (estimates[40].status, estimates[40].loss) == ("ok", None)


def lossy(loss, hz=4.4, seed=1):
    return Path(rate_bps=None, loss=loss, probe_hz=hz, report_seconds=5, seed=seed)


def test_steady_loss_is_taken_over_as_many_probes_as_it_needs():
    cases = [(0.02, 4.4), (0.02, 10), (0.05, 2), (0.3, 4.4)]
    paths = [lossy(constant(share), hz, seed) for seed, (share, hz) in enumerate(cases)]
    for (share, hz), estimates in zip(cases, side_by_side(paths, 800), strict=True):
        for each in (each for time, each in estimates.items() if time >= 300):
            assert each.hidden_loss == pytest.approx(
                share, abs=3.5 * (share / each.loss_probes) ** 0.5
            )
            assert each.warnings == ("hidden_loss",)
        # That is ten minutes, or 100 runs of losses if those come sooner.
        needed = min(600 * hz, 100 / share / (1 - share))
        assert estimates[800].loss_probes == pytest.approx(needed, rel=0.25)


def test_dropouts_read_the_same_wherever_the_tick_falls():
    paths = [lossy(lambda time, at=at: (time - at) % 20 < 1.5, 10) for at in (0.2, 1.7, 3.1, 4.4)]
    for estimates in side_by_side(paths, 200):
        for time in range(100, 205, 5):
            assert estimates[time].loss == pytest.approx(1.5 / 20, rel=0.25)


def test_one_dropout_or_outage_is_no_lasting_loss():
    spans = [(60.1, 61.1), (63.9, 64.9), (61, 66), (50, 80)]
    paths = [lossy(between(*span, 1), 10) for span in spans]
    for (_, end), estimates in zip(spans, side_by_side(paths, 100), strict=True):
        for each in (each for time, each in estimates.items() if time > end + 1):
            assert 0 < each.loss < 0.003
            assert each.warnings == ()


def test_a_path_that_reports_every_probe_lost_loses_everything():
    estimates = lossy(step(30, 0, 1), hz=0.9).estimates(40)
    assert (estimates[40].loss, estimates[40].warnings) == (1, ("hidden_loss",))


def test_heavy_loss_shows_within_10_seconds_and_is_gone_within_a_minute():
    paths = [lossy(between(100, 140, 0.3), hz, seed) for hz in (4.4, 10) for seed in range(4)]
    for estimates in side_by_side(paths, 200):
        assert estimates[110].loss > 0.12
        assert "hidden_loss" in estimates[110].warnings
        assert estimates[140].loss == pytest.approx(0.3, abs=0.11)
        assert estimates[200].loss < 0.005
        assert estimates[200].warnings == ()


def test_a_report_that_arrives_twice_changes_nothing():
    once, twice = Engine(), Engine()
    for each in lossy(constant(0.2)).reports(20):
        once.observe(each)
        twice.observe(each)
        twice.observe(each)
    assert twice.tick(20).links == once.tick(20).links


@pytest.mark.parametrize(
    ("probes", "status", "loss", "warning"),
    [
        (Probes(unsent=True, silent_seconds=1), "ok", None, "probes_unsent"),
        (Probes(unsent=True, silent_seconds=4), "ok", 1, "probes_unsent"),
        (Probes(unsent=True, silent_seconds=8), "down", None, "probes_unsent"),
        (Probes(target="hub.example", unresolved=True), "ok", None, "probe_unresolved"),
    ],
)
def test_probes_that_cannot_be_sent_say_so(probes, status, loss, warning):
    estimate = only_estimate([queued(1, probes=probes)])
    assert (estimate.status, estimate.loss, estimate.warnings) == (status, loss, (warning,))


@pytest.mark.parametrize(("lost", "share"), [(range(71, 90, 3), 0.33), (range(80, 87), 0)])
def test_losses_that_are_reported_late_count_where_they_happened(lost, share):
    """An agent holds lost echoes back for as long as a rate limit could explain them."""
    engine = Engine()
    for ts in range(1, 91):
        results = [] if ts in lost else [Probe(round_trip_seconds=0.02)]
        if ts == 90:
            results += [Probe(age_seconds=ts - sent) for sent in lost]
        engine.observe(report(ts, link(line(rate_bps=None), probes=Probes(results=results))))
        if ts % 5 == 0:
            (estimate,) = engine.tick(ts).links
    assert estimate.loss == pytest.approx(share, abs=0.04)
