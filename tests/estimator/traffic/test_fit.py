import numpy as np
import pytest

from estimator import Engine, Settings
from estimator.delay.distribution import REPORTED, REPORTED_LEVELS
from estimator.settings import TrafficSettings
from estimator.traffic.shapes import SHAPES, Shape
from estimator.traffic.waits import tabulated_waits
from tests.estimator.reports import MS, fed, line, link, report
from tests.estimator.traffic.fifo import Fifo, bursts, fixed, geometric, sampled


@pytest.mark.parametrize(
    ("model", "lengths", "gap", "parameters"),
    [
        ("independent", fixed(1), 0, {"dispersion": 1}),
        ("batch", geometric(8), 0, {"burst_packets": 8, "dispersion": 15}),
        ("moving_average", fixed(10), MS, {"burst_packets": 10, "burst_rate_ratio": 1}),
        ("on_off", geometric(20), 3 * MS, {"burst_packets": 20, "burst_rate_ratio": 1 / 3}),
    ],
)
def test_the_model_that_made_the_traffic_is_found(rng, model, lengths, gap, parameters):
    detail = sampled(Fifo(bursts(rng, 0.5, 300, lengths, gap)), seconds=300).detail("a", "a-b")
    assert detail.queue_packets.model == model
    found = {name: detail.model_parameters[name] for name in parameters}
    assert found == pytest.approx(parameters, rel=0.2)


@pytest.mark.parametrize("model", ["independent", "batch", "moving_average", "on_off"])
def test_a_pinned_model_is_used(rng, model):
    fifo = Fifo(bursts(rng, 0.5, 60, geometric(8)))
    [estimate] = sampled(fifo, seconds=60, traffic=TrafficSettings(model=model)).links
    assert estimate.queue_packets.model == model
    assert (estimate.queue_packets.fit_error > 0.5) == (model == "independent")


def test_the_budget_spreads_the_choices_over_ticks(rng):
    times = np.arange(600) / 10 + 0.05
    states = Fifo(bursts(rng, 0.4, 60, geometric(20), 2 * MS)).states(times, "eth0", ())
    reports = [
        report(ts, *(link(state, name=f"link{n}") for n in range(5)))
        for ts, state in zip(times.tolist(), states, strict=True)
    ]
    engine = fed(reports, Settings(traffic=TrafficSettings(model_choices_per_tick=2)))
    spread = [
        sum(
            each.queue_packets.model in ("moving_average", "on_off")
            for each in engine.tick(60).links
        )
        for _ in range(4)
    ]
    assert spread == [2, 4, 5, 5]


@pytest.mark.parametrize(
    ("shape", "lengths", "dispersion"),
    [
        (Shape("independent"), fixed(1), 1),
        (Shape("batch"), geometric(16), 31),
        (Shape("batch", fixed=True), fixed(16), 16),
        (Shape("moving_average", 2, fixed=True), fixed(16), 16),
        (Shape("on_off", 0.5), geometric(16), 31),
        (Shape("on_off", 4), geometric(16), 31),
    ],
)
def test_the_solved_shapes_agree_with_simulation(rng, shape, lengths, dispersion):
    load = 0.64
    waits = Fifo(bursts(rng, load, 3000, lengths, shape.spread * MS)).delays / MS - 1
    ours = tabulated_waits(SHAPES.index(shape), np.array(load)) * dispersion / (2 - 2 * load)
    assert ours[REPORTED[1:3]] == pytest.approx(np.quantile(waits, REPORTED_LEVELS[1:3]), rel=0.1)


def test_links_that_went_down_do_not_keep_others_waiting(rng):
    times = np.arange(1200) / 10 + 0.05
    came = np.concatenate([bursts(rng, 0.4, 60), 60 + bursts(rng, 0.4, 60, geometric(20), 2 * MS)])
    engine = Engine(Settings(traffic=TrafficSettings(model_choices_per_tick=1)))
    for ts, state in zip(
        times.tolist(), Fifo(np.sort(came)).states(times, "eth0", ()), strict=True
    ):
        others = (link(line(up=ts < 5), name=name) for name in "xyz")
        engine.observe(report(ts, link(state), *others))
        if ts % 20 < 0.1:
            engine.tick(ts)
    assert engine.tick(120).link("a", "a-b").queue_packets.model in ("moving_average", "on_off")
