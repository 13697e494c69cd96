import itertools
import random
import re

import pytest

from daemon.common.ports import Change
from daemon.outputs.journal.history import History
from daemon.outputs.journal.output import ChangeLog
from daemon.outputs.journal.reasons import summary
from estimator import WARNINGS, Engine, LinkEstimate, Settings, Snapshot
from estimator.view import LinkView
from tests.estimator.reports import line, link, report


def made_up(node, peer, ms=10, name=None, status="ok", **fields):
    cost = None if status == "down" else ms / 1000
    name = name or f"{node}-{peer}"
    return LinkEstimate(
        ts=0, node=node, link=name, peer=peer, status=status, cost_seconds=cost, **fields
    )


def story(*ticks, dry_run=False, nodes="a"):
    """The changes of each tick, five seconds apart."""
    history = History(dry_run=dry_run)
    return [
        history.follow(
            Snapshot(now=5 * n, ts=5 * n, settings=Settings(), links=map(LinkView, t), nodes=nodes)
        )
        for n, t in enumerate(ticks)
    ]


def of_kind(kind, changes):
    return [each for each in changes if each.kind == kind]


DETOUR = [made_up("a", "c", 15), made_up("c", "b", 15), made_up("b", "d")]


def test_a_calm_network_and_its_start_leave_no_entry():
    whole = [made_up("a", "b"), *DETOUR]
    assert story([], whole[:1], whole, whole) == [[]] * 4


def test_routes_that_move_together_are_one_entry_with_its_cause():
    _, changes = story([made_up("a", "b"), *DETOUR], [made_up("a", "b", 80), *DETOUR])
    cost, route = changes
    assert (cost.kind, cost.link, cost.before, cost.after) == ("cost", "a-b", 0.01, 0.08)
    assert (route.kind, route.node, route.link) == ("route", "a", "a-b")
    assert route.reason.startswith(
        "The routes from a to b and d moved from a -> b (by a-b) to a -> c -> b (by a-c),"
        " because the cost of a-b rose from 10 ms to 80 ms"
    )


def test_a_dry_run_says_which_multipath_would_be_split_and_awaits_no_outcome():
    equal, unequal = ([made_up("a", "b", 10, "x"), made_up("a", "b", ms, "y")] for ms in (10, 11))
    _, changes, *later = story(equal, *[unequal] * 20, dry_run=True)
    (route,) = of_kind("route", changes)
    assert (route.before, route.after) == ("a -> b (by x and y)", "a -> b (by x)")
    assert "would move" in route.reason
    assert "splits equal-cost multipath" in route.reason
    assert not any(later)


def test_a_link_that_goes_down_and_comes_back():
    up, down = made_up("a", "b", delay_seconds=0.012), made_up("a", "b", status="down")
    _, fell, rose, gone = story([up], [down], [up], [])
    assert [(each.kind, each.before, each.after) for each in fell + rose + gone[:1]] == [
        ("status", "ok", "down"),
        ("route", "a -> b (by a-b)", None),
        ("status", "down", "ok"),
        ("route", None, "a -> b (by a-b)"),
        ("status", "ok", None),
    ]
    assert "no line is up. Before, it had a delay of 12 ms" in fell[0].reason


def test_links_that_come_and_go_are_told_apart_from_those_that_stay():
    rng = random.Random(1)
    names = [(node, name) for node in "ab" for name in "wxyz"]
    ticks = [
        {name: rng.choice(["ok", "stale"]) for name in rng.sample(names, 4)} for _ in range(30)
    ]
    told = story(*([made_up(n, None, 1, x, s) for (n, x), s in each.items()] for each in ticks))
    for old, new, changes in zip(ticks, ticks[1:], told[1:], strict=False):
        assert {(c.node, c.link): c.after for c in changes} == {
            name: new.get(name) for name in {*old, *new} if new.get(name) != old.get(name, "ok")
        }


def test_a_learned_link_has_no_entries_but_explains_a_route():
    ticks = ([made_up("a", "b"), made_up("b", "d", status=s, learned=True)] for s in ("ok", "down"))
    (route,) = story(*ticks)[1]
    assert (route.kind, route.link) == ("route", None)
    assert route.reason.startswith("The route from a to d is lost, because b-d at b is down")


def test_a_minute_later_it_says_what_became_of_the_traffic():
    def links(ms, direct, detour):
        return [made_up("a", "b", ms, **direct), made_up("a", "c", 15, **detour), *DETOUR[1:]]

    idle = {"throughput_bps": 0.0, "throughput_pps": 0.0, "delay_seconds": 0.001, "loss": 0.0}
    full = {"throughput_bps": 8e6, "throughput_pps": 800.0, "delay_seconds": 0.2, "loss": 0.2}
    one = {"throughput_bps": 2e6, "throughput_pps": 200.0, "delay_seconds": 0.01, "loss": 0.0}
    other = {"throughput_bps": 8e6, "throughput_pps": 800.0, "delay_seconds": 0.02, "loss": 0.0}
    ticks = story(
        links(10, full, idle), *[links(80, full, idle)] * 4, *[links(80, one, other)] * 20
    )
    (outcome,) = of_kind("outcome", itertools.chain(*ticks))
    assert (outcome.ts, outcome.node, outcome.before, outcome.after) == (65, "a", 8e6, 10e6)
    assert outcome.reason.endswith(
        "its throughput went from 8 Mbit/s to 10 Mbit/s, its delay went from 200 ms to 18 ms"
        " and its loss went from 20% to 0%."
    )


def test_a_warning_comes_with_its_advice_and_names_stay_on_their_line():
    plain, warned = (made_up("a", "b", name="x\ny", warnings=w) for w in ((), ("counters_slow",)))
    _, (came,), (went,) = story([plain], [warned], [plain])
    assert came.reason == f"'x\\ny' has counters_slow. {WARNINGS['counters_slow']}"
    assert [(each.before, each.after) for each in (came, went)] == [
        (None, "counters_slow"),
        ("counters_slow", None),
    ]


def test_it_names_the_node_that_a_peer_probably_means():
    engine, idle = Engine(), line(queue_packets=0)
    engine.observe(report(1, link(idle, peer="PAR.example.net"), node="lon"), 1)
    engine.observe(report(1, link(idle, peer="lon"), node="par"), 1)
    (change,) = History().follow(engine.tick(5))
    assert change.reason.endswith("The node is probably 'par'.")


def test_a_large_network_that_flaps_does_not_flood_it_or_hide_a_route():
    def links(ms):
        many = [made_up("z", None, ms, name=str(n)) for n in range(3000)]
        return [*many, made_up("a", "b", ms), *DETOUR]

    ticks = story(*[links(10), links(80)] * 7)[1:]
    assert all(of_kind("route", changes) for changes in ticks)
    assert sum(map(len, ticks)) <= 2000 + 5 * len(ticks) + 2
    first, second = of_kind("summary", itertools.chain(*ticks))
    assert (first.after, second.ts - first.ts) == (3002 - 2000, 60)


def test_many_changes_neither_flood_the_log_nor_hide_a_warning_which_is_given_once(caplog):
    def links(ms, *warnings):
        return [
            *(made_up("a", None, ms, str(n)) for n in range(500)),
            made_up("z", "a", 1, warnings=warnings),
        ]

    log = ChangeLog()
    caplog.set_level("INFO", "daemon")
    for n, changes in enumerate(story(*[links(1), links(2, "hidden_loss")] * 3)):
        log.write(changes, 5 * n)
    (warning,) = (each.message for each in caplog.records if each.levelname == "WARNING")
    assert warning.startswith("node z: z-a has hidden_loss.")
    assert "not logged: 480 changes (480 cost); see `linkdelay changes`" in caplog.messages
    assert len(caplog.messages) < 30


def cheapest_links(links, source):
    """By trying every path: for each target, the names of the links on its cheapest paths."""
    best = {}

    def walk(node, cost, names, seen):
        for each in links:
            if each.node == node and each.peer not in seen and each.status == "ok":
                total, path = cost + round(1000 * each.cost_seconds), {*names, each.link}
                least, used = best.get(each.peer, (total, set()))
                if total <= least:
                    best[each.peer] = total, path | (used if total == least else set())
                walk(each.peer, total, path, {*seen, each.peer})

    walk(source, 0, set(), {source})
    return {target: names for target, (_, names) in best.items()}


@pytest.mark.parametrize("seed", range(5))
def test_it_names_exactly_the_destinations_whose_cheapest_paths_changed(seed):
    rng = random.Random(seed)
    ends = [rng.sample("abcde", 2) for _ in range(12)] + [["a", "b"]]
    ticks = [
        [
            made_up(node, peer, rng.randint(1, 3), f"l{n}", rng.choice(["ok"] * 5 + ["down"]))
            for n, (node, peer) in enumerate(ends)
        ]
        for _ in range(30)
    ]
    for old, new, changes in zip(ticks, ticks[1:], story(*ticks)[1:], strict=False):
        before, after = cheapest_links(old, "a"), cheapest_links(new, "a")
        lists = [
            re.search(" to (.*?) (moved|is|are) ", c.reason) for c in of_kind("route", changes)
        ]
        told = sorted(name for found in lists for name in re.split(", | and ", found[1]))
        assert told == [target for target in "bcde" if before.get(target) != after.get(target)]


def test_shares_are_told_when_they_have_moved_far_and_not_at_each_step():
    engine, history, changes, splits = Engine(), History(), [], []
    for second in range(1, 301):
        busy = line(queue_packets=40 if second > 20 else 0)
        fast = link(busy, name="fast", propagation_seconds=0.001)
        slow = link(line(queue_packets=0), name="slow", propagation_seconds=0.01)
        engine.observe(report(second, fast, slow))
        if second % 5 == 0:
            snapshot = engine.tick(second)
            changes += of_kind("share", history.follow(snapshot))
            splits.append(snapshot.shares("a")["b"].get("slow", 0))
    assert (splits[0], splits[-1]) == (0, 1)
    assert 2 <= len(changes) <= 4 < len(set(splits))
    assert (changes[0].link, changes[0].before) == ("fast", "100% on fast")
    assert [each.before for each in changes[1:]] == [each.after for each in changes[:-1]]
    assert "On the way to b, fast gives a marginal delay of" in changes[0].reason


def test_the_steps_of_a_share_have_one_outcome_and_each_route_has_its_own():
    history, entries = History(), []
    for ts, kind in enumerate(["share", "share", "route", *[None] * 70]):
        snapshot = Snapshot(now=ts, ts=ts, settings=Settings())
        entries += history.follow(snapshot)
        step = Change(ts=ts, kind=kind, node="a", link="x", before=None, after=None, reason="")
        history.admit([step] if kind else [], snapshot)
    assert [each.reason.partition(",")[0] for each in entries] == [
        "60 s after node a changed the shares on x",
        "60 s after node a changed a route on x",
    ]


def test_the_reason_for_a_share_names_a_slow_link_further_on():
    engine, history, changes = Engine(), History(), []
    for second in range(1, 121):
        idle, busy = line(queue_packets=0), line(queue_packets=40 if second > 20 else 0)
        near = link(idle, name="near", peer="m", propagation_seconds=0.001)
        far = link(idle, name="far", peer="b", propagation_seconds=0.01)
        engine.observe(report(second, near, far))
        engine.observe(report(second, link(busy, name="onward", peer="b"), node="m"))
        if second % 5 == 0:
            changes += of_kind("share", history.follow(engine.tick(second)))
    told = (
        r"near gives a marginal delay of .* \(.* on onward at m\), while far gives .* of 11 ms\.$"
    )
    assert re.search(told, changes[0].reason)


def test_the_summary_counts_what_moves_traffic_apart():
    assert summary(86_400, {"route": 1, "router_cost": 2, "status": 4}) == (
        "in 24 hours, 3 changes (1 route, 2 router_cost) to routing, and 4 other entries"
    )
    assert summary(30, {}) == "in 30 seconds, 0 changes to routing"
