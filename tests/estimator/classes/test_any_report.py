"""Whatever the queues report, the figures are consistent and can be written as JSON."""

import json
import random

import msgspec
import pytest

from estimator import Advertiser, Engine, LineState, QueueState, decode_message
from tests.estimator.classes.running import by_name, snapshots
from tests.estimator.classes.simulation import report


def random_queue(name, rate, chance):
    """A function of the time. Every field is absent at times, and some are absurd."""

    def amount(usual):
        return chance.choice([None, None, 0, 1e-9, 1e15, *[usual * chance.random()] * 5])

    fixed = {
        "priority": chance.choice([None, 0, 1, 2**32]),
        "share": amount(10),
        "assured_bps": amount(rate / 2),
        "ceiling_bps": amount(2 * rate),
        "flow_ceiling_bps": chance.choice([None, amount(rate)]),
        "limit_packets": amount(1000),
        "limit_bytes": amount(1e6),
        "flow_queueing": chance.random() < 0.3,
    }
    usual = {"queue_packets": 50, "queue_bytes": 1e5, "mean_queue_bytes": 1e4, "active_flows": 4}
    gauges = {key: amount(value) for key, value in usual.items() if chance.random() < 0.5}
    gauges["mean_delay_seconds"] = chance.choice([None, None, None, 0, 0.01, 1e6])
    size, busy = chance.choice([64, 1500, 65000]), chance.choice([0, 0.05, 0.5, 1])
    packets = chance.choice([0, 1e-4, 0.1, 0.3, 0.5, 0.99]) * rate / 8 / size
    rates = {"tx_packets": packets, "tx_bytes": packets * size}
    rates["drops"] = chance.choice([0, 0, packets / 10, 1000])
    rates = {key: value for key, value in rates.items() if chance.random() < 0.85}
    wrap = chance.choice([2**64, 2**32])

    def state(ts):
        depth = chance.random() * (chance.random() < busy)
        now = {key: value and value * depth for key, value in gauges.items()}
        counters = {key: int(value * ts) % wrap for key, value in rates.items()}
        return QueueState(queue=name, **fixed, **now, **counters)

    return state


def random_reports(chance):
    rate, period = chance.choice([1e3, 4e6, 4e11]), chance.choice([0.25, 2, 300])
    names = ["sparse", "a", "b", "c"]
    lines = {
        str(line): [
            random_queue(n, rate, chance) for n in chance.sample(names, chance.randint(1, 3))
        ]
        for line in range(chance.choice([1, 1, 2]))
    }
    return [
        report(
            step * period,
            *(
                LineState(
                    line=line,
                    rate_bps=rate,
                    up=chance.random() > 0.02,
                    queues=[queue(step * period) for queue in queues if chance.random() > 0.02],
                )
                for line, queues in lines.items()
            ),
        )
        for step in range(1, {0.25: 50, 2: 10, 300: 5}[period])
    ]


def check(link):
    json.loads(msgspec.json.encode(link))
    for each in (link, *link.classes):
        delays = each.packet_delay_seconds
        for share in (each.utilization, each.loss):
            assert share is None or 0 <= share <= 1
        for amount in (each.delay_seconds, each.headroom_bps, delays.mean):
            assert amount is None or 0 <= amount < float("inf")
        assert delays.mean is None or 0 < delays.p50 <= delays.p90 <= delays.p99 <= delays.p999
    assert all(not each.headroom_bps for each in link.classes if each.overloaded)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(40))
def test_figures_predictions_and_messages_of_random_queues(seed):
    chance = random.Random(seed)
    made = snapshots(random_reports(chance))
    for snapshot in made:
        check(snapshot.links[0])
    for each in snapshot.links[0].classes:
        more = chance.choice([1e-3, 1e6, 1e15])
        predicted = snapshot.detail("a", "a-b", add_bps=more, class_name=each.name)
        check(predicted)
        for then in predicted.classes:
            before = by_name(snapshot.links[0])[then.name].packet_delay_seconds.p99
            after = then.packet_delay_seconds.p99
            assert after is None or after >= before * (1 - 1e-6)
        msgspec.json.encode(snapshot.network.route("a", "b", class_name=each.name, add_bps=more))
    ((_, message),) = Advertiser("one").due(snapshot)
    assert Engine().learn(decode_message(msgspec.json.encode(message)), now=1, ts=1) is None
