"""The congestion part, on links whose traffic is scripted to follow the cost."""

import itertools
import math
import random
import re
from pathlib import Path

import numpy as np
import pytest

from estimator import Engine, LinkEstimate, Settings
from estimator.settings import CostSettings, MultipathSettings
from tests.estimator.costs.links import IDLE, OVERLOAD, TCP, Links, figures
from tests.estimator.reports import line, link, report

ROOMY = {"utilization": 0.6, "rate": 24e6}
# Twice as many TCP flows as in `TCP`.
CROWDED = TCP | {"loss": 0.02}


def follow(links, seconds, here, there, leaves_at=2.0, lag=1, eased=(math.inf, None)):
    """Traffic uses link 0 below this cost ratio, and else link 1. Gives the ratio at each tick.

    Routers act on a cost `lag` intervals after it is set. `eased` is a lower ratio at which another
    source leaves unseen, and the figures of link 0 from then on.
    """
    ratios = links.ratios = getattr(links, "ratios", [1.0] * lag)
    start, unused = len(ratios), {"rate": there.get("rate", 12e6)}
    for _ in range(round(seconds / links.interval)):
        stays = ratios[-lag] < leaves_at
        own = eased[1] if ratios[-lag] >= eased[0] else here
        price = links.price(
            figures(0, **own if stays else {"rate": here.get("rate", 12e6)}),
            figures(1, **unused if stays else there),
        )
        ratios.append(price.cost_seconds / price.idle_cost_seconds)
    return np.array(ratios[start:])


def departures(ratios, leaves_at=2.0):
    return np.flatnonzero(np.diff((ratios >= leaves_at).astype(int), prepend=0) > 0)


def beside(links, intervals, here, there, **options):
    """The highest ratio of link 0, where no traffic follows the cost."""
    prices = [
        links.price(figures(0, **here), figures(1, **there), **options) for _ in range(intervals)
    ]
    return max(each.cost_seconds / each.idle_cost_seconds for each in prices)


def learned(node, peer, idle=IDLE, **fields):
    values = {"status": "ok", "delay_seconds": idle, "idle_cost_seconds": idle} | fields
    return LinkEstimate(ts=0, node=node, link=peer, peer=peer, **values)


@pytest.mark.parametrize("interval", [0.2, 1, 5])
@pytest.mark.parametrize("usual", [{}, {"wait": 9, "utilization": 0.9}])
def test_a_link_that_is_not_full_keeps_its_cost_and_so_does_one_with_a_burst(interval, usual):
    links = Links(interval)
    costs = [links.run(1, **OVERLOAD if tick % 100 == 50 else usual) for tick in range(300)]
    assert np.ravel(costs) == pytest.approx(IDLE)


def test_a_calm_link_keeps_its_price_without_new_work():
    links = Links()
    prices = [links.price(figures(wait=wait, utilization=0.5)) for wait in (0, 1, 3, 2)]
    assert all(each is prices[0] for each in prices)


def test_a_full_link_with_a_wait_under_the_floor_keeps_its_cost():
    assert Links().run(30, **TCP | {"rate": 1e11, "wait": 0.9, "loss": 0, "propagation": IDLE}) == (
        pytest.approx(IDLE, rel=1e-4)
    )


@pytest.mark.parametrize("warning", ["queue_suspect", "rate_suspect"])
def test_a_suspect_wait_raises_nothing_but_real_loss_does(warning):
    suspect = {"wait": 50, "utilization": 0.99, "status": "overloaded", "warnings": (warning,)}
    assert Links().run(50, **suspect) == pytest.approx(IDLE)
    assert Links().run(3, **suspect, loss=0.2)[-1] > 3 * IDLE


def test_the_loss_that_ends_a_slow_start_causes_no_jump():
    links = Links()
    links.run(1)
    assert max(links.run(1, **TCP | {"loss": loss}) for loss in (0.2, 0.11, 0.01)) < 1.3 * IDLE


def test_steps_wait_for_a_slow_router():
    costs = Links(1, review_seconds=10).run(100, **TCP)
    assert set(np.diff(np.flatnonzero(np.diff(costs)))) in ({9}, {10})


@pytest.mark.parametrize("seed", range(12))
def test_after_a_trial_that_did_not_help_the_cost_is_exactly_what_it_was(seed):
    rng = random.Random(seed)
    links, leaves_at = Links(rng.choice([1, 5, 30, 300])), rng.choice([rng.uniform(1.01, 9), 99])
    full = TCP | {"rate": 10 ** rng.uniform(6, 11.6), "loss": rng.choice([0.002, 0.02, 0.2])}
    leaves_at = min(leaves_at, 9) if full["loss"] > 0.08 else leaves_at
    there = rng.choice([full, {"rate": full["rate"], "utilization": 0.2}])
    ratios = follow(links, 20 * links.interval + 100, full, there, leaves_at, rng.randint(1, 3))
    ended = np.flatnonzero(np.diff(ratios) < 0)
    assert len(ended)
    assert (ratios[ended + 1] == 1).any()
    assert len(departures(ratios[: ended[0] + 1], leaves_at)) == (leaves_at < 10)


def test_heavy_loss_that_no_cost_moves_keeps_the_highest_cost_while_it_lasts():
    links = Links()
    for _ in range(2):
        assert links.run(200, **OVERLOAD)[10:] == pytest.approx(10 * IDLE)
        assert links.run(3, utilization=0.8)[-1] == pytest.approx(IDLE)


def test_a_failed_trial_is_tried_ever_more_rarely_and_forgotten_after_a_calm():
    links = Links(15)
    gaps = np.diff(departures(follow(links, 16_000, TCP, TCP))) * 15
    assert gaps == pytest.approx([2160, 4320, 8640], abs=300)
    links.interval = 300
    links.run(40)
    assert links.explained["damping"]["failed_tries"] == 0


def test_a_step_that_lowers_what_the_node_carries_is_undone_whole():
    links = Links()
    ratios = follow(links, 900, TCP, {"utilization": 0.6}, leaves_at=3)
    assert list(ratios[ratios.argmax() :][:3]) == [ratios.max(), ratios.max(), 1]
    assert links.state == "backed_off"
    said = "the trial did not help: the node carried 12 Mbit/s before and 7.2 after"
    assert links.reason == said


def test_traffic_that_does_not_slow_down_leaves_at_once_and_comes_back_when_it_ends():
    links = Links()
    ratios = follow(links, 1200, OVERLOAD, ROOMY, leaves_at=3)
    assert (ratios[2:] > 3).all()
    assert links.reason == "the link was full and lost 17.0%, so a higher cost is being tried"
    assert follow(links, 30, {}, {"rate": 24e6})[-1] == 1


def test_the_normal_cost_is_tried_when_the_explanation_says_and_then_ever_more_rarely():
    links = Links()
    follow(links, 60, OVERLOAD, ROOMY)
    due = links.explained["cost_change_seconds"] / 5
    ratios = follow(links, 9000, OVERLOAD, ROOMY)
    assert np.flatnonzero(ratios == 1)[0] == due - 1
    assert np.count_nonzero(ratios == 1) <= 6


@pytest.mark.parametrize("there", [TCP | {"rate": 24e6}, ROOMY])
def test_a_rise_that_gave_tcp_more_is_kept(there):
    assert (follow(Links(), 900, TCP, there)[10:] >= 2).all()


def test_a_queue_that_probes_find_farther_on_is_left_too():
    modem = {"hidden_delay_seconds": 0.4, "utilization": 0.3, "warnings": ("hidden_delay",)}
    assert (follow(Links(), 1200, modem, TCP)[9:] >= 2).all()


def test_a_source_that_leaves_unseen_shows_as_less_loss_and_stays_away():
    ratios = follow(Links(), 500, CROWDED, TCP, eased=(1.5, TCP))
    assert (ratios[5:] >= 1.5).all()
    assert ratios[-1] < 2


def test_a_link_that_has_backed_off_still_leaves_a_real_overload():
    links = Links()
    follow(links, 300, TCP, TCP)
    assert links.state == "backed_off"
    assert follow(links, 20, OVERLOAD, ROOMY)[-1] > 3


def test_a_resumed_cost_is_held_for_the_release_time():
    links = Links(release_seconds=300)
    links.costs.resume(0, 0.0123, IDLE)
    costs = links.run(80, utilization=0.3)
    assert (costs[:60] == 0.0123).all()
    assert costs[60:] == pytest.approx(IDLE)


def test_another_policy_starts_from_the_present_cost():
    links = Links(policy="arpanet")
    raised = links.run(4, **OVERLOAD)[-1]
    links.costs.configure(CostSettings())
    assert (links.run(5) == raised).all()


def test_no_rise_is_tried_where_every_detour_is_known_to_be_full_or_lossy():
    links, direct, first = Links(), TCP | {"peer": "b"}, {"peer": "c"}
    for bad in ({"loss": 0.3}, {"status": "overloaded", "delay_seconds": 0.1}):
        assert beside(links, 20, direct, first, learned=[learned("c", "b", **bad)]) == 1
        assert links.state == "no_detour"
    assert beside(links, 2, direct, first, learned=[learned("c", "b")]) > 1


HALF = {"utilization": 0.5}


@pytest.mark.parametrize("told", ["config", "output"])
def test_links_that_share_traffic_are_separated_only_by_heavy_loss_beside_room(told):
    groups = (MultipathSettings(node="a", links=("0", "1")),) * (told == "config")
    links = Links(multipath=groups)
    links.declare(multipath=[["0", "1"]] * (told == "output"))
    for here, there in [(TCP, {}), (TCP, HALF), (OVERLOAD, HALF), (OVERLOAD, OVERLOAD)]:
        assert beside(links, 20, here, there) == 1
        assert links.state == "multipath"
    assert beside(links, 2, OVERLOAD, {"rate": 1e8}) > 3


@pytest.mark.parametrize(
    ("other", "shared"),
    [
        ({"peer": "b"}, True),
        ({"peer": "b", "propagation": 0.005, **HALF}, True),
        ({"peer": "b", "propagation": 0.005}, False),
        ({"peer": "c", "propagation": 0.002, **HALF}, True),
        ({"peer": "c", "propagation": 0.002}, False),
        ({"peer": "c", "propagation": 0.003, **HALF}, False),
    ],
)
def test_multipath_is_inferred_from_equal_costs_and_from_traffic(other, shared):
    ratio = beside(Links(), 6, TCP | {"peer": "b"}, other, learned=[learned("c", "b", 0.002)])
    assert (ratio == 1) == shared


def test_links_under_shares_take_no_trials_and_lose_a_raised_cost():
    links = Links()
    assert beside(links, 3, OVERLOAD, {"rate": 1e8}) > 1
    links.declare(under_shares=["0"])
    assert beside(links, 20, OVERLOAD, {"rate": 1e8}) == 1


@pytest.mark.parametrize(("upstream_bps", "kept"), [(12e6, True), (6e6, False)])
def test_traffic_that_turns_off_upstream_counts_if_the_fleet_sees_it(upstream_bps, kept):
    """Node u sends 6 Mbit/s through a, and as much by another way."""
    links, ratio = Links(), 1.0
    for _ in range(20):
        stays = ratio < 1.5
        fleet = [
            learned("u", "a", throughput_bps=6e6 * stays),
            learned("u", "b", 0.1, throughput_bps=6e6 if stays else upstream_bps),
        ]
        here = figures(0, peer="b", **CROWDED if stays else HALF)
        ratio = links.price(here, figures(1, peer="u"), learned=fleet).cost_seconds / IDLE
    assert (ratio > 1.5) == kept
    assert kept or ratio == 1


@pytest.mark.parametrize(("other_cost", "stops_at"), [(12, 1.25), (45, 1.25**7), (200, 1)])
def test_a_dry_run_stops_where_the_route_would_move(other_cost, stops_at):
    links = Links(dry_run=True)
    links.declare(costs={"0": 10, "1": other_cost})
    twin = {"peer": "b", "propagation": 0.01}
    assert beside(links, 200, TCP | {"peer": "b"}, twin) == pytest.approx(stops_at)
    assert links.reason.endswith("cannot be known in a dry run") == (stops_at > 1)
    assert links.run(6)[-1] == pytest.approx(IDLE)


def test_the_engine_takes_what_an_output_declares():
    costs = []
    for shared in ([], ["a-b"]):
        engine = Engine(Settings())
        engine.declare_routing("test", "a", under_shares=shared)
        for now in range(1, 16):
            counters = {"tx_packets": 1000 * now, "drops": 200 * now}
            engine.observe(report(now, link(line(queue_packets=30, **counters))))
            if now % 5 == 0:
                damping = engine.tick(now).explain("a", "a-b").damping
        costs.append(damping["cost_ratio"])
    assert costs == pytest.approx([3.3, 1])


def test_the_manuals_diagram_has_exactly_the_transitions_that_occur():
    manual = (Path(__file__).parents[3] / "docs/costs.md").read_text()
    seen, rng = set(), random.Random(5)
    for _ in range(40):
        links = Links(release_seconds=30)
        states = ["normal"]
        for _ in range(4):
            traffic = [rng.choice([{}, TCP, CROWDED, OVERLOAD, ROOMY]) for _ in "ab"]
            traffic.append(rng.uniform(1, 12))
            for _ in range(rng.randint(1, 40)):
                follow(links, 5, *traffic)
                states.append(links.state)
        assert all(f"`{each}`" in manual for each in states)
        phases = [s if s in ("raising", "lowering", "releasing") else "resting" for s in states]
        seen |= {(one, other) for one, other in itertools.pairwise(phases) if one != other}
        links.interval = 60
        assert links.run(30)[-1] == pytest.approx(IDLE)
    assert seen == set(re.findall(r"^ +(\w+) --> (\w+)", manual, re.M))


def test_the_ripple_of_a_far_faster_link_does_not_undo_a_step():
    links, ratio = Links(), 1.0
    for tick in range(20):
        busy = figures(1, rate=1e10, utilization=0.5 - tick / 2000)
        ratio = links.price(figures(0, **OVERLOAD if ratio < 2 else {}), busy).cost_seconds / IDLE
    assert links.state == "holding"
