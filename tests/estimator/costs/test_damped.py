import numpy as np
import pytest

from estimator import Engine, Settings
from estimator.settings import CostSettings
from tests.estimator.costs.links import IDLE, JAM, Links, readings
from tests.estimator.reports import line, link, report

BUSY = {"wait": 9, "utilization": 0.9}


@pytest.mark.parametrize("interval", [0.2, 5])
@pytest.mark.parametrize("samples", [1, 10])
def test_the_noise_of_a_moderate_load_changes_no_cost(interval, samples):
    links, random, count = Links(interval), np.random.default_rng(3), 50
    for _ in range(200):
        wait = (random.geometric(0.4, (samples, count)) - 1).mean(axis=0)
        load = random.poisson(600 * interval, count) / (1000 * interval)
        assert links.price(
            slots=range(count), wait=wait, utilization=load
        ).cost_seconds == pytest.approx(IDLE)


@pytest.mark.parametrize("interval", [0.2, 1, 5])
@pytest.mark.parametrize(
    ("packets", "load", "drops"),
    [(60, None, None), (60, 0.6, 0), (5000, 1, 0), (3, 1, 0.5)],
    ids=["no counters", "bursty", "deep buffer", "shallow buffer"],
)
def test_a_jam_outprices_three_like_links_in_six_intervals(interval, packets, load, drops):
    engine = Engine(Settings(interval_seconds=interval))
    for sample in range(1, 25):
        now = sample * interval / 4
        counters = (
            {"tx_packets": int(1000 * load * now), "drops": int(1000 * drops * now)} if load else {}
        )
        engine.observe(
            report(now, link(line(queue_packets=packets, **counters), propagation_seconds=0.004))
        )
        if sample % 4 == 0:
            snapshot = engine.tick(now)
    assert snapshot.links[0].cost_seconds > 3 * IDLE
    assert snapshot.explain("a", "a-b").damping["cost_ratio"] > 3


def test_bursts_that_keep_overflowing_the_buffer_are_a_jam():
    # Seconds of a tbf queue of 60 packets, offered 90% of its rate in bursts of 8.
    waits = 17, 20, 8.1, 30, 37, 15, 38, 17
    loads = 0.54, 0.85, 0.59, 0.93, 0.97, 0.84, 0.94, 0.87
    losses = 0.17, 0.04, 0.04, 0.09, 0.12, 0.01, 0.28, 0.02
    links = Links(1)
    for wait, utilization, loss in zip(waits, loads, losses, strict=True):
        [cost] = links.run(1, wait=wait, utilization=utilization, loss=loss)
    assert cost > 3 * IDLE
    means = {"wait": np.mean(waits), "utilization": np.mean(loads), "loss": np.mean(losses)}
    assert Links(5).run(6, **means)[-1] > 3 * IDLE


@pytest.mark.parametrize("interval", [0.2, 1, 5])
def test_loss_without_a_queue_is_no_jam_nor_is_a_little_with_one(interval):
    assert Links(interval).run(40, wait=2, utilization=0.7, loss=0.2) == pytest.approx(IDLE)
    assert Links(interval).run(8, wait=9, utilization=0.93, loss=0.03)[-1] < 1.5 * IDLE


def test_one_burst_in_a_short_interval_is_no_jam():
    links = Links(0.2)
    costs = [links.run(1, **(JAM if tick % 25 == 0 else {})) for tick in range(100)]
    assert np.ravel(costs) == pytest.approx(IDLE)


@pytest.mark.parametrize("interval", [1, 5])
def test_a_rush_that_grows_during_the_climb_does_not_slow_it(interval):
    links = Links(interval)
    links.run(3, utilization=0.3)
    links.run(2, **JAM)
    assert links.run(4, **JAM | {"loss": 0.4})[-1] > 3 * IDLE


def test_a_jam_that_returns_to_a_raised_link_is_shed_within_two_minutes():
    links = Links()
    links.run(2, **JAM)
    assert links.run(8, utilization=0.3)[-1] > IDLE
    costs = links.run(24, **JAM)
    assert costs[11] < 2.2 * IDLE
    assert costs[-1] > 3 * IDLE


@pytest.mark.parametrize(("utilization", "jammed"), [(0.5, True), (0.95, False)])
def test_a_long_queue_is_no_jam_yet_if_the_load_explains_it(utilization, jammed):
    costs = Links().run(8, wait=30, utilization=utilization)
    assert (costs[-1] > 3 * IDLE) == jammed
    assert costs[-1] > IDLE


def test_a_busy_link_settles_just_under_its_wait_beyond_the_dead_zone():
    costs = Links().run(250, **BUSY)
    assert len(set(costs[40:])) == 1
    assert 0.010 / 1.04 < costs[-1] <= 0.010
    assert Links(dead_zone_packets=9).run(40, **BUSY) == pytest.approx(IDLE)


def test_a_lasting_jam_nears_the_cap_and_a_lower_cap_shows_at_once():
    links = Links()
    costs = links.run(150, **JAM)
    assert (np.diff(costs) >= 0).all()
    assert costs[-1] == pytest.approx(10 * IDLE)
    links.costs.configure(CostSettings(max_ratio=2))
    assert links.run(1, **JAM) == pytest.approx(2 * IDLE)


@pytest.mark.parametrize("interval", [2, 5, 30])
def test_every_history_is_released_within_ten_minutes(interval):
    links, random, count = Links(interval), np.random.default_rng(4), 300
    ends, odds = random.uniform(20, 1200, count), random.choice([0.05, 0.5, 1], count)
    highest = np.zeros(count)
    while links.now < 1800:
        over = links.now >= ends
        kind = np.where(over, 0, (random.random(count) < odds) * random.integers(1, 3, count))
        costs = links.price(
            slots=range(count),
            wait=np.choose(kind, [3, 9, 1e5]),
            utilization=np.choose(kind, [0.75, 0.9, 1]),
            overloaded=kind == 2,
        ).cost_seconds
        highest = np.maximum(highest, costs)
        assert costs[links.now >= ends + 600] == pytest.approx(IDLE)
    assert np.count_nonzero(highest > 2 * IDLE) > 20


def test_a_queue_that_no_longer_warrants_the_cost_does_not_keep_it():
    links = Links()
    assert links.run(60, **JAM)[-1] == pytest.approx(10 * IDLE)
    assert links.run(120, wait=5, utilization=0.83)[-1] <= IDLE + 0.001


@pytest.mark.parametrize("start", range(0, 540, 60))
def test_a_new_raise_is_held_for_two_minutes_whatever_the_clock_says(start):
    links = Links(now=start)
    dear = links.run(4, **JAM)[-1]
    assert dear > 1.5 * IDLE
    assert (links.run(22) == dear).all()


def test_a_failed_release_lasts_one_interval():
    links = Links()
    dear = links.run(4, **JAM)[-1]
    costs = [dear]
    for _ in range(330):
        costs += [*links.run(1, **(JAM if costs[-1] < dear else {}))]
    assert costs.count(dear) == len(costs) - 3


def test_daemons_release_together_by_unix_time():
    released = []
    for uptime, jam_ends in ((0, 30), (77_777, 300)):
        costs = Links().costs
        for ts in range(5, 600, 5):
            priced = costs.update(readings(**(JAM if ts <= jam_ends else {})), uptime + ts, ts)
            if ts > jam_ends and priced.cost_seconds == priced.idle_cost_seconds:
                released.append(ts)
                break
    assert released == [540, 540]


def test_a_resumed_cost_is_held_and_then_released():
    links = Links(now=535)
    links.costs.resume(0, 0.0123)
    costs = links.run(120, utilization=0.3)
    assert (costs[:24] == 0.0123).all()
    assert costs[-1] == pytest.approx(IDLE)


def test_another_policy_starts_from_the_present_cost():
    links = Links(policy="arpanet")
    dear = links.run(4, **JAM)[-1]
    links.costs.configure(CostSettings())
    assert (links.run(5) == dear).all()


@pytest.mark.parametrize("loads", [[0.6, 0.9], [0.1]], ids=["came back", "too big"])
def test_a_busy_link_backs_off_from_shedding_that_did_harm(loads):
    links = Links()
    while (shedding := links.run(1, **BUSY)[0]) < 1.2 * IDLE:
        pass
    for load in loads:
        links.run(1, wait=load / (1 - load), utilization=load)
    assert links.run(100, **BUSY) == pytest.approx(shedding / 1.04)


def test_a_jam_that_was_shed_does_not_make_the_rest_seem_busy():
    links = Links()
    dear = links.run(2, **JAM)[-1]
    assert (links.run(15, wait=3, utilization=0.85) == dear).all()


def test_a_link_just_beyond_the_dead_zone_creeps_slowly():
    costs = Links().run(60, wait=5, utilization=0.83)
    assert (costs[1:] / costs[:-1]).max() == pytest.approx(1.01, abs=1e-3)


def toured(links, pause_at=540, **jam):
    """A climb sheds a jam, which returns, and pauses once more. Gives the cost that had kept it."""
    kept = links.run(4, **jam)[-2]
    links.run(1)
    while links.now < 1075:
        links.run(1, **({} if links.now == pause_at else jam))
    return kept


def test_a_futile_raise_is_given_up_at_a_release_and_tried_again_in_half_an_hour():
    links = Links()
    kept = toured(links, **JAM)
    assert links.run(360, **JAM) == pytest.approx(kept)
    assert links.run(20, **JAM)[-1] > 3 * IDLE


def test_a_link_does_not_stay_given_up_if_that_draws_traffic():
    links = Links()
    kept = toured(links, **JAM)
    assert links.run(5, **JAM) == pytest.approx(kept)
    costs = links.run(12, **JAM | {"loss": 0.25})
    assert costs[0] > kept
    assert costs[-1] > 3 * IDLE


@pytest.mark.parametrize(
    "history", [{"loss": np.nan}, {"pause_at": 700}], ids=["no loss counted", "its own pauses"]
)
def test_a_jammed_link_stays_dear_without_proof_that_this_is_futile(history):
    links, jam = Links(), JAM | history
    toured(links, **jam)
    jam.pop("pause_at", None)
    assert links.run(120, **jam).min() > 3 * IDLE
