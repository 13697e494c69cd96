"""The states of the default policy, on one link whose traffic is scripted."""

import numpy as np
import pytest

from estimator import Engine, Settings
from estimator.settings import CostSettings
from tests.estimator.costs.links import BUSY, IDLE, OVERLOAD, TCP, Links, reading
from tests.estimator.reports import line, link, report


def follow(links, seconds, here, there, leaves_at=2.0, lag=1):
    """Traffic uses link 0 below this cost ratio, and else link 1. Gives the ratio at each tick.

    Routers act on a cost `lag` intervals after it is set.
    """
    ratios = links.ratios = getattr(links, "ratios", [1.0] * lag)
    start, unused = len(ratios), {"rate": there.get("rate", 12e6)}
    for _ in range(round(seconds / links.interval)):
        stays = ratios[-lag] < leaves_at
        price = links.price(
            reading(0, **here if stays else {}), reading(1, **unused if stays else there)
        )
        ratios.append(price.cost_seconds / price.idle_cost_seconds)
    return np.array(ratios[start:])


def departures(ratios, leaves_at=2.0):
    return np.flatnonzero(np.diff((ratios >= leaves_at).astype(int), prepend=0) > 0)


@pytest.mark.parametrize("interval", [0.2, 5])
@pytest.mark.parametrize("samples", [5, 50])
def test_the_noise_of_a_moderate_load_changes_no_cost(interval, samples):
    links, random = Links(interval), np.random.default_rng(3)
    for wait in (random.geometric(0.4, (1000, samples)) - 1).mean(axis=1):
        assert links.run(1, wait=wait, utilization=0.6) == pytest.approx(IDLE)


@pytest.mark.parametrize("interval", [0.2, 1, 5])
def test_one_burst_changes_no_cost(interval):
    links = Links(interval)
    costs = [links.run(1, **(OVERLOAD if tick % 100 == 50 else {})) for tick in range(300)]
    assert np.ravel(costs) == pytest.approx(IDLE)


def engine_ratios(interval, seconds, packets, load, drops):
    engine, ratios = Engine(Settings(interval_seconds=interval)), []
    for sample in range(1, round(4 * seconds / interval) + 1):
        now = sample * interval / 4
        counters = {"tx_packets": int(1000 * load * now), "drops": int(1000 * drops * now)}
        engine.observe(report(now, link(line(queue_packets=packets, **counters if load else {}))))
        if sample % 4 == 0:
            ratios.append(engine.tick(now).explain("a", "a-b").damping["cost_ratio"])
    return ratios


@pytest.mark.parametrize("interval", [1, 5])
def test_heavy_loss_outprices_three_equal_links_in_15_seconds(interval):
    assert engine_ratios(interval, 15, packets=3, load=1, drops=0.2)[-1] > 3


@pytest.mark.parametrize("interval", [1, 5])
@pytest.mark.parametrize("fields", [{"wait": 40, "utilization": 0.97}, TCP | {"loss": 0.03}])
def test_a_standing_queue_outprices_two_equal_links_in_five_intervals(interval, fields):
    links = Links(interval)
    links.run(1)
    assert links.run(5, **fields)[-1] > 2 * IDLE


def test_heavy_loss_outprices_two_equal_links_in_15_seconds_where_none_has_room_for_all():
    ratios = follow(Links(), 20, OVERLOAD, {}, leaves_at=9)
    assert ratios[-1] > 2


def test_a_large_step_is_taken_back_only_as_far_as_the_traffic_needs():
    assert 1.7 < follow(Links(), 200, TCP, TCP)[-1] < 2


def test_the_cost_of_a_wait_ends_within_a_minute_of_it_on_a_link_of_microseconds():
    links, fast = Links(), {"rate": 1e10, "propagation": 0, "utilization": 0.8}
    assert links.run(15, wait=3, **fast)[-1] > 1.5 * 1.2e-6
    assert links.run(12, **fast)[-1] == pytest.approx(1.2e-6)


@pytest.mark.parametrize("local", [{"wait": 400}, {"wait": None}])
@pytest.mark.parametrize("warning", ["queue_suspect", "rate_suspect"])
def test_what_probes_measure_counts_beside_a_suspect_reading(local, warning):
    hidden = {"hidden_delay_seconds": 0.4, "warnings": (warning, "hidden_delay")}
    assert Links().run(7, **local, **hidden, utilization=0.95)[-1] > 2 * IDLE


def test_a_queue_that_probes_find_farther_on_is_left_sooner_and_stays_left():
    modem = {"wait": 400, "utilization": 0.3, "warnings": ("hidden_delay",)}
    ratios = follow(Links(), 1200, modem, TCP)
    assert (ratios[9:] >= 2).all()


@pytest.mark.parametrize("warning", ["queue_suspect", "rate_suspect"])
def test_a_suspect_wait_raises_nothing_but_real_loss_does(warning):
    suspect = {"wait": 50, "utilization": 0.99, "status": "overloaded", "warnings": (warning,)}
    assert Links().run(50, **suspect) == pytest.approx(IDLE)
    assert Links().run(3, **suspect, loss=0.2)[-1] > 3 * IDLE


def test_a_link_without_a_rate_is_priced_from_its_probes():
    tunnel = {"rate": 0, "utilization": None, "propagation": 0.02}
    assert Links().run(20, **tunnel, wait=100, warnings=("hidden_delay",))[-1] > 0.1
    assert Links().run(2, **tunnel, loss=0.3, warnings=("hidden_loss",))[-1] == pytest.approx(0.2)


def test_steps_wait_for_a_slow_router():
    costs = Links(1, review_seconds=10).run(150, **TCP)
    assert set(np.diff(np.flatnonzero(np.diff(costs)))) <= {9, 10}
    assert costs[-1] > 1.5 * IDLE


def test_a_calm_link_keeps_its_price_without_new_work():
    links = Links()
    prices = [links.price(reading(wait=wait, utilization=0.5)) for wait in (0, 1, 3, 2)]
    assert all(each is prices[0] for each in prices)


def test_the_route_comes_back_within_two_minutes_of_an_overloads_end():
    links = Links()
    assert links.run(12, **OVERLOAD)[-1] == pytest.approx(10 * IDLE)
    assert links.run(24, utilization=0.1)[-1] < 1.1 * IDLE


def test_the_loss_that_ends_a_slow_start_causes_no_jump():
    links = Links()
    links.run(1)
    costs = [links.run(1, **TCP | {"loss": loss})[0] for loss in (0.2, 0.11, 0.01)]
    assert max(costs) < 1.2 * IDLE


def test_loss_that_probes_have_confirmed_raises_the_cost_at_once():
    links = Links()
    links.run(2)
    assert links.run(1, loss=1.0, warnings=("hidden_loss",)) > 3 * IDLE


def test_a_busy_link_settles_at_its_wait_beyond_the_dead_zone():
    costs = Links().run(250, **BUSY)
    assert len(set(costs[80:])) == 1
    assert costs[-1] == pytest.approx(0.010, rel=0.02)
    assert Links(dead_zone_packets=9).run(40, **BUSY) == pytest.approx(IDLE)


def test_a_lasting_overload_reaches_the_cap_and_a_lower_cap_shows_at_once():
    links = Links()
    costs = links.run(150, **OVERLOAD)
    assert (np.diff(costs) >= 0).all()
    assert costs[-1] == pytest.approx(10 * IDLE)
    links.costs.configure(CostSettings(max_ratio=2))
    assert links.run(1, **OVERLOAD) == pytest.approx(2 * IDLE)


def test_an_overload_takes_the_link_through_its_states_in_order():
    links, states = Links(), []
    for fields in [{}] * 2 + [OVERLOAD] * 3 + [{}] * 40:
        links.run(1, **fields)
        if links.state not in states[-1:]:
            states.append(links.state)
    assert states == ["normal", "raising", "holding", "lowering", "normal"]


def test_the_cost_changes_when_the_explanation_says():
    links = Links()
    links.run(4, **OVERLOAD)
    raised = links.run(4)[-1]
    intervals = int(np.ceil(links.explained["cost_change_seconds"] / 5))
    costs = links.run(intervals)
    assert list(costs < raised) == [False] * (intervals - 1) + [True]


@pytest.mark.parametrize("interval", [5, 30])
def test_a_lasting_overload_is_tried_ever_more_rarely_and_its_end_is_seen(interval):
    links = Links(interval)
    ratios = follow(links, 7000, OVERLOAD, {"utilization": 0.6, "rate": 24e6})
    assert np.count_nonzero(ratios < 2) <= 4
    gaps = np.diff(departures(ratios))
    assert len(gaps) >= 2
    assert (gaps[1:] > 1.5 * gaps[:-1]).all()
    assert follow(links, 100 + interval, {}, {})[-1] < 2


@pytest.mark.parametrize("lag", [1, 2, 3, 4])
def test_a_rise_is_taken_back_however_slowly_routers_act(lag):
    links = Links()
    ratios = follow(links, 900, TCP, TCP, lag=lag)
    assert len(departures(ratios)) == 1
    assert np.count_nonzero(ratios >= 2) <= 3 + 3 * lag
    assert links.state == "backed_off"


def test_a_rise_that_made_the_traffic_collapse_is_undone_within_15_seconds():
    ratios = follow(Links(), 900, TCP, {"utilization": 0.15})
    assert 0 < np.count_nonzero(ratios >= 2) <= 3


def test_a_rise_that_gave_tcp_more_is_kept():
    ratios = follow(Links(), 900, TCP, TCP | {"rate": 24e6, "status": "ok", "wait": 0})
    assert np.mean(ratios[20:] >= 2) > 0.95


def test_a_link_that_has_backed_off_still_leaves_a_real_overload():
    links = Links()
    follow(links, 300, TCP, TCP)
    assert links.state == "backed_off"
    assert follow(links, 10, OVERLOAD, {"utilization": 0.6, "rate": 24e6})[-1] > 3


@pytest.mark.parametrize("interval", [2, 5, 30])
def test_every_history_ends_at_the_idle_cost(interval):
    links, random = Links(interval), np.random.default_rng(4)
    odds, raised = random.choice([0.05, 0.5, 1], 12), 0
    while links.now < 600:
        kinds = (random.random(12) < odds) * random.integers(1, 4, 12)
        links.price(
            *(reading(n, **[{}, BUSY, TCP, OVERLOAD][kind]) for n, kind in enumerate(kinds))
        )
        raised += links.prices[0].cost_seconds > IDLE * 1.01
    assert raised
    links.interval = 60
    for _ in range(160):
        links.price(*map(reading, range(12)))
    assert [each.cost_seconds for each in links.prices.values()] == pytest.approx([IDLE] * 12)


def test_a_resumed_cost_is_held_for_the_release_time():
    links = Links(release_seconds=300)
    links.costs.resume(0, 0.0123, IDLE)
    assert links.run(1) == [0.0123]
    assert links.state == "holding"
    costs = links.run(80, utilization=0.3)
    assert (costs[:59] == 0.0123).all()
    assert costs[-1] == pytest.approx(IDLE)


def test_another_policy_starts_from_the_present_cost():
    links = Links(policy="arpanet")
    raised = links.run(4, **OVERLOAD)[-1]
    links.costs.configure(CostSettings())
    assert (links.run(5) == raised).all()


def test_a_later_tick_does_not_change_an_explanation():
    links = Links()
    links.run(3, **OVERLOAD)
    prices, before = links.prices, links.explained
    links.run(20)
    links.prices = prices
    assert links.explained == before


@pytest.mark.parametrize(("sheds", "kept"), [(True, True), (False, False)])
def test_a_step_that_overloads_another_link_stays_only_if_that_link_sheds_traffic(sheds, kept):
    links, ratio, moved_at = Links(), 1.0, None
    for _ in range(60):
        if ratio < 2:
            here, there = TCP | {"loss": 0.05}, {"utilization": 0.9}
        else:
            moved_at = moved_at or links.now
            relieved = sheds and links.now > moved_at + 30
            here, there = {"utilization": 0.7}, {"utilization": 0.9} if relieved else OVERLOAD
        price = links.price(reading(0, **here), reading(1, **there))
        ratio = price.cost_seconds / price.idle_cost_seconds
        if moved_at and links.now > moved_at + 85:
            assert (ratio >= 2) == kept
    assert links.now > moved_at + 120


def test_the_end_of_another_links_trial_is_not_taken_for_a_gain():
    links, ratio = Links(), 1.0
    while ratio < 2:
        # Just before this link's traffic leaves, another link's trial overloads a third link.
        others = ({}, OVERLOAD) if ratio > 1.4 else (OVERLOAD, {})
        extra = OVERLOAD if ratio > 1.4 else {"utilization": 0.6}
        price = links.price(
            reading(0, **TCP), reading(1, **others[0]), reading(2, **others[1]), reading(3),
            learned=[reading(4, node="peer 2", **extra).link],
        )  # fmt: skip
        ratio = price.cost_seconds / price.idle_cost_seconds
    # That trial is taken back, and this link's traffic congests two links in place of one.
    for _ in range(3):
        price = links.price(
            reading(0), reading(1, **OVERLOAD), reading(2, utilization=0.6), reading(3, **TCP),
            learned=[reading(4, node="peer 3", **TCP).link],
        )  # fmt: skip
    assert links.explained["damping"]["failed_tries"] == 1
    assert price.cost_seconds / price.idle_cost_seconds < ratio


def test_a_step_for_a_mere_wait_is_taken_back_as_soon_as_it_overloads_another_link():
    links = Links()
    ratios = follow(links, 900, BUSY, OVERLOAD, leaves_at=1.3)
    assert np.count_nonzero(ratios >= 1.3) == 1
    assert links.state == "backed_off"


@pytest.mark.parametrize("loss", [0.05, 0.17, 0.4])
def test_loss_in_every_other_interval_raises_the_cost(loss):
    links = Links()
    costs = [links.run(1, **OVERLOAD | {"loss": loss} if n % 2 else {}) for n in range(40)]
    assert costs[-1] > 3 * IDLE


def test_a_trace_of_loss_does_not_keep_a_link_backed_off_in_a_new_overload():
    links = Links()
    follow(links, 600, BUSY | {"loss": 1e-5}, OVERLOAD, leaves_at=1.3)
    assert links.state == "backed_off"
    assert links.run(12, **TCP | {"loss": 0.03})[-1] > 3 * IDLE


def test_failures_are_forgotten_beside_a_trace_of_loss():
    links = Links(30)
    follow(links, 900, TCP, TCP)
    assert links.explained["damping"]["failed_tries"] == 1
    links.run(160, utilization=0.3, loss=1e-5)
    assert links.explained["damping"]["failed_tries"] == 0
