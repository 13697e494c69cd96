"""A link with several targets has only what they agree on."""

import math
import random
from dataclasses import replace

import msgspec
import pytest

from estimator import Engine, Probe, Probes, Target
from tests.estimator.probes.paths import Path, Targets, constant, sawtooth, side_by_side, step
from tests.estimator.reports import queued

NEAR, FAR = (
    Path(propagation=constant(each), report_seconds=2.5, seed=seed)
    for seed, each in enumerate((0.01, 0.04))
)
FAULTS = {
    "hidden_loss": lambda path: replace(path, loss=step(30, 0, 0.3)),
    "hidden_delay": lambda path: replace(path, hidden=sawtooth(0.3, 0.4, start=30)),
    "path_changed": lambda path: replace(
        path, propagation=step(30, path.propagation(0), path.propagation(0) + 0.1)
    ),
    "down": lambda path: replace(path, silent=lambda time: max(time - 30, 0)),
}


@pytest.mark.parametrize("name", FAULTS)
def test_one_sick_target_changes_nothing_and_a_fault_of_all_is_the_links(name):
    sick = FAULTS[name]
    links = [
        Targets([sick(NEAR), FAR]),
        Targets([NEAR, sick(FAR)]),
        Targets([sick(NEAR), sick(FAR)]),
    ]
    *partly, wholly = side_by_side(links, 60)
    for each in (each for estimates in partly for each in estimates.values()):
        assert (each.status, each.warnings, each.loss) == ("ok", (), 0)
        assert each.usual_delay_seconds == pytest.approx(0.01, rel=0.02)
        assert each.delay_seconds == pytest.approx(0.011, rel=0.02)
    assert name in (wholly[60].status, *wholly[60].warnings)
    if name != "down":
        delay = {"hidden_loss": 0.011, "hidden_delay": 0.361, "path_changed": 0.111}[name]
        assert wholly[60].delay_seconds == pytest.approx(delay, rel=0.05)


def test_a_target_that_never_answered_has_no_vote():
    engine = Engine()
    engine.observe(queued(1, probes=Probes(silent_seconds=8, others=(Target(target="b"),))))
    assert engine.tick(5).links[0].status == "down"


@pytest.mark.parametrize("silent_seconds", [0, 8])
def test_one_target_that_the_host_refuses_to_send_to_changes_nothing(silent_seconds):
    """An IPv6 target on a link that has lost its IPv6 address is such a one."""
    refused = Target(target="b", unsent=True, silent_seconds=silent_seconds)
    engine, results = Engine(), [Probe(round_trip_seconds=0.02)] * 4
    engine.observe(queued(1, probes=Probes(results=results, others=(refused,))))
    (estimate,) = engine.tick(5).links
    assert (estimate.status, estimate.hidden_loss, estimate.warnings) == ("ok", 0, ())
    assert estimate.cost_seconds == estimate.idle_cost_seconds


def test_a_new_address_is_a_new_path():
    engine = Engine()
    for ts in range(1, 11):
        target, round_trip = ("a", 0.02) if ts <= 5 else ("b", 0.2)
        results = [Probe(round_trip_seconds=round_trip)] * 4
        engine.observe(queued(ts, probes=Probes(target=target, results=results)))
        if ts % 5 == 0:
            (estimate,) = engine.tick(ts).links
            assert (estimate.propagation_seconds, estimate.warnings) == (round_trip / 2, ())


def any_probe(rng):
    def seconds():
        return rng.choice([0, 1e-9, 0.01, 0.01, 0.01, 0.3 * rng.random(), 1e6])

    if rng.random() < 0.3:
        return Probe(age_seconds=seconds(), lost=rng.choice([None, "forward", "back"]))
    round_trip = seconds()
    return Probe(
        age_seconds=seconds(),
        round_trip_seconds=round_trip,
        forward_seconds=rng.choice([None, round_trip / 2, round_trip / 2, -1e11]),
        local_queue_seconds=rng.choice([None, 0, round_trip]),
    )


def any_report(node, ts):
    rng = random.Random(f"{node} {ts}")
    targets = [
        {
            "target": name,
            "results": [any_probe(rng) for _ in range(rng.choice([0, 0, 1, 3, 30]))],
            "silent_seconds": rng.choice([0, 0, 0, 4, 1e6]),
            "unsent": rng.random() < 0.1,
        }
        for name in "abc"[: 1 + node % 3]
        if name == "a" or ts % 40 < 30
    ]
    probes = Probes(**targets[0], others=tuple(Target(**each) for each in targets[1:]))
    return msgspec.structs.replace(queued(ts, rng.choice([0, 50]), probes=probes), node=str(node))


def test_any_results_give_sound_figures_that_no_other_link_changes():
    together, alone = Engine(), Engine()
    for ts in range(5, 300, 5):
        for node in range(9):
            if node == 4 or (ts // 50 + node) % 4:
                assert together.observe(any_report(node, ts)) is None
        alone.observe(any_report(4, ts))
        snapshot = together.tick(ts)
        assert snapshot.link("4", "a-b") == alone.tick(ts).link("4", "a-b")
        for each in snapshot.links:
            assert "estimate_failed" not in each.warnings
            assert 0 <= (each.hidden_loss or 0) <= 1
            assert (each.hidden_loss is None) == (not each.loss_probes)
            for figure in (each.delay_seconds, each.usual_delay_seconds, each.jitter_seconds):
                assert 0 <= (figure or 0) < math.inf
