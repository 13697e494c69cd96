import json

import pytest

from estimator import Engine, Probe, Probes, Refusal, decode_reports
from tests.estimator.probes.paths import Path, constant, step
from tests.estimator.reports import line, link, report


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
