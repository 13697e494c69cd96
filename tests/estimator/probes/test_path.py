"""Jitter, longer paths, queues and moving clocks must not be taken for one another."""

import itertools
import random

import pytest

from estimator import Engine
from tests.estimator.probes.paths import (
    Path,
    constant,
    noise,
    satellite,
    sawtooth,
    side_by_side,
    step,
)

IDLE, BUSY = 0.001, 0.5
STAMP, ECHO = {"probe_hz": 4.4}, {"probe_hz": 0.85, "one_way": False}


def path(**facts):
    """The link has no rate, so that no time goes into a model of its local queue."""
    return Path(rate_bps=None, report_seconds=5, **facts)


def cubic(start, period=40):
    """The queue that one TCP flow keeps. It hardly moves for a third of each period."""
    return lambda time: (time > start) * (0.4 + 0.15 * ((time - start) % period / 30 - 1) ** 3)


def test_steady_jitter_is_no_hidden_queue():
    paths = [
        path(
            propagation=satellite(0.008, 0.004, seed),
            hidden=noise(0, 0.003, seed=seed),
            hidden_back=noise(0, 0.003, seed=seed + 10),
            utilization=load,
            **probing,
        )
        for seed, (load, probing) in enumerate(itertools.product((IDLE, BUSY), (STAMP, ECHO)))
    ]
    for estimates in side_by_side(paths, 400):
        assert not any(each.warnings for each in estimates.values())
        for time in range(200, 405, 5):
            assert estimates[time].usual_delay_seconds == pytest.approx(0.0115, rel=0.12)


def test_the_jitter_is_the_range_of_the_middle_80_percent():
    estimate = path(hidden=noise(0, 0.01)).estimates(60)[60]
    assert estimate.jitter_seconds == pytest.approx(0.008, rel=0.1)
    assert estimate.usual_delay_seconds == pytest.approx(0.025, abs=0.001)


def test_a_longer_path_becomes_the_usual_one_within_20_seconds_and_is_no_queue():
    cases = itertools.product((IDLE, BUSY), (STAMP, ECHO), (1e-4, 1e-3))
    paths = [
        path(
            propagation=lambda time, at=70 + seed: 0.08 if at < time < 160 else 0.01,
            jitter_seconds=jitter,
            utilization=load,
            seed=seed,
            **probing,
        )
        for seed, (load, probing, jitter) in enumerate(cases)
    ]
    for seed, estimates in enumerate(side_by_side(paths, 165)):
        assert not any("hidden_delay" in each.warnings for each in estimates.values())
        longer = estimates[(90 + seed) // 5 * 5]
        assert longer.warnings == ("path_changed",)
        assert longer.usual_delay_seconds == pytest.approx(0.08, rel=0.03)
        assert longer.delay_seconds == pytest.approx(0.0805, rel=0.03)
        assert estimates[160].warnings == ()
        assert estimates[165].usual_delay_seconds == pytest.approx(0.01, abs=0.003)


def test_a_queue_that_the_links_traffic_keeps_full_never_becomes_usual():
    queues = [
        cubic(70),
        noise(0.08, 0.12, start=70),
        # A flow with a fixed window keeps a queue that is as steady as a path.
        step(70, 0, 0.1),
    ]
    paths = [
        path(hidden=queue, jitter_seconds=5e-4, traffic_start=70, **probing)
        for queue, probing in itertools.product(queues, (STAMP, ECHO))
    ]
    for estimates in side_by_side(paths, 750):
        for time in range(90, 755, 5):
            assert "hidden_delay" in estimates[time].warnings
            assert estimates[time].usual_delay_seconds < 0.022


def test_a_steady_rise_in_one_direction_is_a_queue_if_it_overflows():
    paths = [path(hidden=step(70, 0, 0.1), loss=step(70, 0, loss)) for loss in (0, 0.2)]
    longer, overflowing = (estimates[100] for estimates in side_by_side(paths, 100))
    assert longer.warnings == ("path_changed",)
    assert overflowing.warnings == ("hidden_delay", "hidden_loss")


def test_the_loss_that_a_path_always_had_does_not_make_a_longer_one_a_queue():
    longer = path(propagation=step(200, 0.02, 0.06), loss=constant(0.05), **ECHO)
    estimate = longer.estimates(225)[225]
    assert "path_changed" in estimate.warnings
    assert estimate.delay_seconds == pytest.approx(0.06, rel=0.02)


def test_an_idle_link_may_move_to_a_path_with_more_jitter():
    there, back = (noise(0.03, 0.04, start=70, seed=seed) for seed in (1, 2))
    estimate = path(hidden=there, hidden_back=back, utilization=IDLE).estimates(90)[90]
    assert estimate.warnings == ("path_changed",)
    assert estimate.usual_delay_seconds == pytest.approx(0.055, abs=0.003)


def test_a_queue_that_grows_slowly_does_not_become_usual():
    rng = random.Random(1)
    growing = path(hidden=lambda time: max(time - 70, 0) * 3e-4 * rng.random())
    estimate = growing.estimates(400)[400]
    assert estimate.warnings == ("hidden_delay",)
    assert estimate.usual_delay_seconds < 0.036


def test_a_lasting_delay_on_an_idle_link_becomes_usual():
    estimates = path(hidden=noise(0.08, 0.12, start=70), utilization=0).estimates(750)
    assert estimates[650].warnings == ("hidden_delay",)
    assert estimates[750].warnings == ()
    assert estimates[750].propagation_seconds > 0.055


def test_a_slewed_clock_is_followed_or_the_direction_is_called_unknown():
    slews = [(500e-6, 0.5), (3e-3, 0.1), (1 / 12, 2.0), (1 / 12, 0.05)]
    cases = list(itertools.product(slews, (1, -1), ("hidden", "hidden_back")))
    paths = [
        path(
            clock=lambda time, rate=rate, total=total, sign=sign: (
                sign * min(max(time - 60, 0) * rate, total)
            ),
            jitter_seconds=2e-4,
            **{direction: noise(0.08, 0.12, start=30)},
            **STAMP,
        )
        for (rate, total), sign, direction in cases
    ]
    for (*_, direction), estimates in zip(cases, side_by_side(paths, 180), strict=True):
        truth = pytest.approx(0.1 * (direction == "hidden"), abs=0.025)
        unflagged = [
            each
            for time, each in estimates.items()
            if time > 40 and "direction_unknown" not in each.warnings
        ]
        assert sum(each.hidden_delay_seconds != truth for each in unflagged) <= 1
        assert estimates[180] in unflagged
        assert estimates[180].hidden_delay_seconds == truth


def test_a_queue_is_not_handed_to_the_other_direction_while_it_is_steady():
    both = path(hidden=cubic(30), hidden_back=sawtooth(0.1, 0.2, start=30), clock=constant(5))
    for time, estimate in both.estimates(300).items():
        assert time < 40 or estimate.hidden_delay_seconds > 0.24


@pytest.mark.parametrize("period", [30, 300])
def test_probes_that_are_polled_give_the_same_findings_between_polls(period):
    queue, loss = noise(0, 0.2, start=3 * period), constant(0.1)
    polled = Path(rate_bps=None, hidden=queue, loss=loss, probe_hz=3, report_seconds=period)
    engine = Engine()
    for report in polled.reports(6 * period):
        engine.observe(report)
        first, later = (engine.tick(report.ts + wait).links[0] for wait in (0, period / 2))
    assert first.hidden_delay_seconds == later.hidden_delay_seconds == pytest.approx(0.1, rel=0.2)
    assert first.hidden_loss == later.hidden_loss == pytest.approx(0.1, abs=0.04)
    assert first.warnings == later.warnings == ("hidden_delay", "hidden_loss")
