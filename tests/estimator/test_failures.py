"""A failure in one link's figures is that link's alone."""

import pytest

from estimator import Engine, Probe, Probes, assembly, tick, traffic
from estimator.costs.link import LinkCost
from estimator.ingest import registry
from estimator.probes import ProbeEstimator
from estimator.shares import network
from tests.estimator.reports import line, link, report

pytestmark = pytest.mark.usefixtures("failures_allowed")

LINKS, BAD = 9, ("l2", "l7")
# The bad links have this packet size, by which the faults below know them.
MARK = 1499
# For each step, the function that is made to fail, and whether a call includes a bad link.
STEPS = {
    "ingest": (tick, "line_work", lambda new: MARK in new.packet_bytes),
    "model": (traffic, "fit_window", lambda window, *_: MARK in window.facts.packet_bytes),
    "assembly": (assembly.marginal, "in_local_queue", lambda **kw: MARK in kw["packet_bytes"]),
    "cost": (LinkCost, "price", lambda _, link, *__: link.link in BAD),
}


def run(engine, seconds, *, later=False, depth=300):
    made = []
    for ts in seconds:
        states = [
            link(
                line(queue_packets=depth + (ts + n) % 5, tx_bytes=1_400_000 * ts),
                name=f"l{n}",
                packet_bytes=MARK if f"l{n}" in BAD else 1500,
                probes=Probes(results=[Probe(round_trip_seconds=0.02)]) if n < 3 else None,
            )
            for n in range(LINKS)
        ]
        assert engine.observe(report(ts, *states)) is None
        if ts % 5 == 0:
            made += engine.tick_later(ts) if later else [engine.tick(ts)]
    return made + engine.catch_up()


def break_step(monkeypatch, owner, name, is_bad):
    works = getattr(owner, name)

    def failing(*arguments, **keywords):
        if is_bad(*arguments, **keywords):
            raise ZeroDivisionError("on purpose")
        return works(*arguments, **keywords)

    monkeypatch.setattr(owner, name, failing)


@pytest.mark.parametrize("later", [False, True])
@pytest.mark.parametrize("step", STEPS)
def test_only_the_failing_links_lose_their_figures_and_they_come_back(step, later, monkeypatch):
    sound, engine = Engine(), Engine()
    *_, before = run(engine, range(1, 31))
    run(sound, range(1, 31))
    expected = run(sound, range(31, 41), depth=0)
    with monkeypatch.context() as patches:
        break_step(patches, *STEPS[step])
        first, second = run(engine, range(31, 41), later=later, depth=0)

    for snapshot, unbroken in zip((first, second), expected, strict=True):
        assert [(each.node, each.link) for each in snapshot.failures] == [("a", n) for n in BAD]
        for got, want, earlier in zip(snapshot.links, unbroken.links, before.links, strict=True):
            if got.link not in BAD:
                assert (got.estimates, got.packet_delay_seconds) == (
                    want.estimates,
                    want.packet_delay_seconds,
                )
                continue
            assert got.warnings == ("estimate_failed",)
            assert (got.delay_seconds, got.utilization, got.packet_delay_seconds.p99) == (None,) * 3
            assert got.cost_seconds >= earlier.cost_seconds
            assert snapshot.detail("a", got.link, add_bps=1e6).delay_seconds is None
    assert all("ZeroDivisionError: on purpose" in each.traceback for each in first.failures)
    assert [each.traceback for each in second.failures] == [None, None]

    (after,) = run(engine, range(41, 46))
    assert after.failures == ()
    assert all(each.delay_seconds > 0 for each in after.links)


@pytest.mark.parametrize(("bad", "lasting"), [({1}, ["l1"]), ({0, 1, 2}, ["l0", "l1", "l2"])])
def test_a_failure_of_the_probes_takes_one_tick_from_the_other_probed_links(
    bad, lasting, monkeypatch
):
    engine, expected = Engine(), run(Engine(), range(1, 26))
    run(engine, range(1, 11))
    with monkeypatch.context() as patches:
        break_step(patches, ProbeEstimator, "find", lambda _, closed, __: bad & {*closed.link})
        first, second = run(engine, range(11, 21))
    assert [each.delay_seconds is None for each in first.links] == [True] * 3 + [False] * 6
    assert [each.link for each in second.failures] == lasting
    for got, want in zip(second.links, expected[3].links, strict=True):
        assert got.delay_seconds == (None if got.link in lasting else want.delay_seconds)
    (after,) = run(engine, range(21, 26))
    assert after.failures == ()


def test_a_sample_that_cannot_be_stored_fails_only_its_link(monkeypatch):
    engine = Engine()
    run(engine, range(1, 6))
    break_step(monkeypatch, registry, "pack_link", lambda state, *_: state.link == "l4")
    states = [link(line(queue_packets=1), name=name) for name in ("l4", "l5")]
    assert engine.observe(report(6, *states)).cause == "node 'a', link 'l4': on purpose"
    snapshot = engine.tick(10)
    assert [each.link for each in snapshot.failures] == ["l4"]
    assert snapshot.link("a", "l5").estimates.dispatch == pytest.approx(0.0015)


def test_a_failure_of_the_shares_leaves_every_link_its_figures(monkeypatch):
    engine = Engine()
    with monkeypatch.context() as patches:
        break_step(patches, network, "step", lambda *_: True)
        (snapshot,) = run(engine, range(1, 6))
    (failure,) = snapshot.failures
    assert "on purpose" in failure.traceback
    assert all(each.delay_seconds and each.cost_seconds for each in snapshot.links)
    assert not snapshot.share_table.kept
    (after,) = run(engine, range(6, 11))
    assert sum(after.shares("a")["b"].values()) == pytest.approx(1)
