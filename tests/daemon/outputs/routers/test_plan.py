"""What is changed, when, in which order and why. Time is made up, and there is no router."""

import random
from itertools import permutations

import pytest

from daemon.outputs.routers.plan import Planner
from daemon.outputs.routers.router import Key, Port, RouterState
from estimator import Settings
from tests.daemon.outputs.routers.driving import (
    black_hole,
    estimate,
    router_settings,
    snapshot_of,
)
from tests.estimator.costs.test_router_costs import Site


def reasons(plan, now, *links):
    return [each.reason for each in plan.rehearse(snapshot_of(links, now))]


def dry_run(*names, **keys):
    return Planner(router_settings(*names, **{"dry_run": True, "min_interval_seconds": 60} | keys))


def test_changes_keep_their_distance_unless_a_link_has_failed():
    plan = dry_run("e0", "e1")
    steps = [
        (0, [estimate("e0", 2), estimate("e1", 1)], [("e0", 20)]),
        (30, [estimate("e0", 3), estimate("e1", 2)], []),
        (40, [estimate("e0", 3), black_hole("e1")], [("e1", 65534)]),
        (60, [estimate("e0", 4), black_hole("e1")], [("e0", 40)]),
        (61, [estimate("e0", 4, "stale"), estimate("e1", 1)], [("e0", 10)]),
        (120, [estimate("e0", 4, "stale"), estimate("e1", 1)], [("e1", 10)]),
    ]
    for now, links, expected in steps:
        changes = plan.rehearse(snapshot_of(links, now))
        assert [(each.link, each.after, each.ts) for each in changes] == [
            (*e, now) for e in expected
        ]


def test_an_interface_that_is_better_before_and_after_is_better_at_every_step():
    rng, names = random.Random(1), ["e0", "e1", "e2", "e3"]
    for _ in range(100):
        plan = dry_run(*names)
        old, new = ({name: 10 * rng.randint(1, 30) for name in names} for _ in range(2))
        plan.rehearse(snapshot_of([estimate(name, old[name] / 10) for name in names], 0))
        plan.follow(snapshot_of([estimate(name, new[name] / 10) for name in names], 100))
        costs = dict(old)
        for key, target in plan.due(100).items():
            costs[key.interface] = target.cost
            for one, other in permutations(names, 2):
                if old[one] < old[other] and new[one] <= new[other]:
                    assert costs[one] <= costs[other]
        assert costs == new


def test_a_change_says_what_it_does_to_multipath_and_to_the_choice_of_link():
    costs = {"e0": 10, "e1": 10, "backup": 25, "other": 15}
    plan = dry_run(interfaces=[{"name": name, "cost": cost} for name, cost in costs.items()])
    rest = estimate("backup", 1), estimate("other", 1, peer="c")
    assert reasons(plan, 0, black_hole("e0"), estimate("e1", 1), *rest) == [
        "e0: OSPF cost 10 to 65534 (dry run), because probes find that the link loses every packet."
        " It no longer equals that of e1, so any multipath with it would be split."
        " It is above that of backup to the same peer, so traffic would be moved there."
    ]
    assert "equals that of e1 again" in reasons(plan, 60, estimate("e0", 1), estimate("e1", 1))[0]
    together = reasons(plan, 120, estimate("e0", 2), estimate("e1", 2), *rest)
    assert ["multipath" in each for each in together] == [False, False]
    assert plan.routing() == ([["e0", "e1"]], costs)


def test_a_cost_that_follows_the_delay_gives_that_as_its_reason():
    site, plan = Site(), dry_run("x", follow_delay=True, min_interval_seconds=1)
    told = []
    for milliseconds in [10] * 4 + [80] * 4:
        site.run(5, x=milliseconds)
        told += [each.reason for each in plan.rehearse(site.snapshot)]
    assert told == [
        "x: OSPF cost 10 to 80 (dry run), because the path's delay is 80 ms, 8.0 times the usual"
        " 10 ms."
    ]


def test_a_new_config_changes_only_the_interfaces_that_it_names():
    plan, links = dry_run("e0", "e1", "e2"), [estimate(f"e{n}", 2, peer=str(n)) for n in range(3)]
    reasons(plan, 0, *links)
    entries = [{"name": f"e{n}", "cost": 10} for n in range(3)]
    entries[1]["routing"], entries[2]["routing"] = "paused", "drained"
    plan.configure(router_settings(interfaces=entries, dry_run=True))
    assert [each.partition(".")[0] for each in reasons(plan, 1, *links)] == [
        "e1: OSPF cost 20 to 10 (dry run), because the config pauses it",
        "e2: OSPF cost 20 to 65534 (dry run), because the config drains it",
    ]
    told = [each.reason for each in plan.statuses()]
    assert told == ["the link's cost changed", None, "the config drains it"]
    plan.stopping = "it stops"
    assert {key.interface: each.cost for key, each in plan.due(2).items()} == {"e0": 10}


@pytest.mark.parametrize(
    ("configured", "found", "normal", "is_operators"),
    [
        (10, 10, 10, False),
        (100, 10, 100, False),
        (10, 11, 10, True),
        (10, 65534, 10, False),
        (10, 65535, 10, True),
        (None, 500, 500, False),
        (None, 65534, None, True),
        (None, 65535, None, True),
    ],
)
def test_whose_a_cost_is_at_first_sight(configured, found, normal, is_operators):
    plan = Planner(router_settings(interfaces=[{"name": "e0", "cost": configured}]))
    changes = plan.see(RouterState({Key("ospf", "e0"): Port(found, found)}), 0)
    assert plan.costs["ospf", "e0"].record.normal == normal
    assert [each.after for each in changes] == ["operator"] * is_operators


@pytest.mark.parametrize("trust", [False, True])
def test_the_limit_is_a_drain_by_hand_even_if_max_cost_allows_it(trust):
    plan = Planner(router_settings("e0", max_cost=65535))
    changes = plan.see(RouterState({Key("ospf", "e0"): Port(65535, 65535)}), 0, trust=trust)
    assert [each.after for each in changes] == ["operator"]


@pytest.mark.parametrize(
    ("seen", "normal", "is_operators"),
    [
        ([(100, 2)], 100, False),
        ([(65535, 2)], 10, True),
        ([(100, 1)], 10, True),
        ([(100, 1), (100, 2)], 10, True),
    ],
)
def test_a_cost_that_is_read_from_the_router_is_read_again_if_that_starts_with_another(
    seen, normal, is_operators
):
    plan = Planner(router_settings(interfaces=[{"name": "e*"}]))
    for cost, process in [(10, 1), *seen]:
        plan.see(RouterState({Key("ospf", "e0"): Port(cost, cost, process=process)}), 0)
    [status] = plan.statuses()
    assert (status.normal, bool(status.operator_holds)) == (normal, is_operators)


def test_a_cost_that_a_killed_daemon_left_stays_until_there_is_data_or_that_is_overdue():
    plan = Planner(router_settings("e0"))
    plan.see(RouterState({Key("ospf", "e0"): Port(65534, 65534)}), 0)
    for now, expected in ((0, []), (14, []), (15, [10])):
        plan.follow(snapshot_of([], now, Settings(stale_after_seconds=15)))
        assert [each.cost for each in plan.due(now).values()] == expected
    assert plan.links.without_data == ["e0"]


def test_the_operators_cost_is_never_replaced_and_linkdelays_never_stays():
    """Random events, with the truth kept beside them: who set the cost, and who saved it."""
    rng, key = random.Random(2), Key("ospf", "e0")
    for _ in range(200):
        settings = router_settings("e0")
        plan, process = Planner(settings), 0
        running = saved = 10, "normal"
        for now in range(30):
            plan.see(RouterState({key: Port(running[0], running[0], process=process)}), now)
            plan.follow(snapshot_of([estimate("e0", ratio := rng.randint(1, 5))], now))
            for cost in plan.send(plan.due(now), now).values():
                assert running[1] != "operator"
                running = cost, "linkdelay"
            assert running[1] == "operator" or running[0] == 10 * ratio
            match rng.choice(["none", "kill", "save", "restart", "hand", "back"]):
                case "kill":
                    plan = Planner(settings, plan.state)
                case "save":
                    saved = running
                case "restart":
                    running, process = saved, process + 1
                case "hand":
                    running = rng.choice([7, 15, 500, 65535]), "operator"
                case "back":
                    running = 10, "normal"
