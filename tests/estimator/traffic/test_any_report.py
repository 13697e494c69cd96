"""Whatever valid reports say, the figures are finite and in order, or unknown."""

import math
import random
from typing import get_args

import msgspec
import pytest

from estimator import Engine, Settings
from estimator.settings import ModelChoice, TrafficSettings
from tests.estimator.reports import line, link, report

pytestmark = pytest.mark.filterwarnings("error")
FIELDS = "queue_packets queue_bytes mean_queue_packets mean_queue_bytes tx_packets tx_bytes drops"
LINKS = 12


def random_link(rng, name):
    """A function from the number of a sample to the link's state."""
    extreme = rng.random() < 0.5

    def amount(least, usual, most):
        low, high = (least, most) if extreme else (usual / 10, usual * 10)
        return rng.choice([low, high, math.exp(rng.uniform(math.log(low), math.log(high)))])

    told = [field for field in FIELDS.split() if rng.random() < 0.6]
    sizes = {field: amount(1e-9, 3e3 if "bytes" in field else 3, 1e15) for field in told}
    limits = {
        f: amount(1e-3, 100, 1e15) for f in ("limit_packets", "limit_bytes") if rng.random() < 0.3
    }
    rates = [amount(1e-3, 1e6, 1e15) for _ in range(rng.choice([1, 3]))]
    fixed = {
        "dispatch": rng.choice(["shortest", "hash"]),
        "packet_bytes": rng.choice([None, amount(0.125, 500, 1e9)]),
        "dispatch_seconds": rng.choice([0, amount(1e-12, 1e-3, 1e6)]),
    }
    controller, gaps = rng.choice([0, amount(1e-3, 10, 1e15)]), rng.choice([0, 0, 0.3])
    slow = rng.random() < 0.3

    def value(field, number):
        if field.startswith(("tx", "drops")):
            return int(sizes[field] * 10 * (number + rng.random()))
        return sizes[field] * rng.choice([0, rng.random(), 1])

    def state(number):
        lines = [
            line(
                f"eth{n}",
                rate_bps=rate,
                achieved_bps=rng.choice([None, amount(1e-9, rate, 1e15)]) if slow else None,
                up=rng.random() >= gaps,
                **limits,
                **{field: value(field, number) for field in told if rng.random() >= gaps},
            )
            for n, rate in enumerate(rates)
        ]
        return link(*lines, name=name, controller_packets=controller * rng.random(), **fixed)

    return state


def in_order(percentiles):
    values = msgspec.structs.astuple(percentiles)[:5]
    if None in values:
        return set(values) == {None}
    return (
        0 <= values[0] < math.inf
        and 0 <= values[1] <= values[2] <= values[3] <= values[4] < math.inf
    )


def numbers(value):
    if isinstance(value, dict | list | tuple):
        for each in value.values() if isinstance(value, dict) else value:
            yield from numbers(each)
    elif isinstance(value, float):
        yield value


@pytest.mark.parametrize("seed", range(30))
def test_figures_are_finite_and_ordered(seed):
    rng = random.Random(seed)
    model = rng.choice(["auto", rng.choice(get_args(ModelChoice))])
    engine = Engine(Settings(traffic=TrafficSettings(model=model)))
    links = [random_link(rng, f"link{n}") for n in range(LINKS)]
    step = rng.choice([1e-4, 0.1, 0.1, 5])
    for number in range(rng.choice([1, 2, 5, 70])):
        states = [state(number) for state in links if rng.random() < 0.9]
        assert engine.observe(report(number * step, *states)) is None
    snapshot = engine.tick(number * step)
    for place, view in enumerate(snapshot.views.values()):
        for add_bps in (0, rng.choice([1e-9, 1e6, 1e15])):
            # A detail solves the link's model, which is too slow to do for every link.
            detail = view.with_more(add_bps).estimate if place else view.detail(add_bps)
            assert all(0 <= each < math.inf for each in numbers(msgspec.to_builtins(detail)))
            assert in_order(detail.packet_delay_seconds)
            assert in_order(detail.queue_packets)
            assert (detail.loss or 0) <= 1
            assert (detail.queue_packets.fit_error or 0) <= 1
