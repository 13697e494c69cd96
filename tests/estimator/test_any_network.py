"""Whatever a network reports, nothing raises, and every output has consistent figures.

Each seed mixes bundles, classes, probes, missing readings and flaps. Odd seeds also have values
that no device gives, and may then have delays of hours.
"""

import json
import math
import random

import msgspec
import pytest

from daemon.outputs.metrics.links import LinkMetrics
from estimator import Advertiser, Engine, Probe, Probes, QueueState, decode_message
from tests.estimator.reports import line, link, report

NODES, HOUR = "abc", 3600


class Maker:
    """Its methods return functions of the time."""

    def __init__(self, seed):
        self.chance, self.extreme = random.Random(seed), seed % 2

    def amount(self, usual):
        absurd = [5e-324, 1e-9, 1e15] * self.extreme
        return self.chance.choice(
            [None, 0, *absurd, *[min(usual, 1e15) * self.chance.uniform(0.01, 1)] * 5]
        )

    def readings(self, rate, most_load):
        chance, size = self.chance, self.chance.choice([64, 500, 1500])
        second, busy = rate / 8, chance.choice([0, 0.05, 0.5, 1])
        fixed = {"limit_packets": self.amount(second / 1500), "limit_bytes": self.amount(second)}
        usual = {"queue_packets": second / 1500, "queue_bytes": second, "mean_queue_bytes": second}
        gauges = {key: self.amount(each) for key, each in usual.items() if chance.random() < 0.5}
        packets = chance.choice([0, 1e-4, 0.1, 0.5, 0.99, 1]) * most_load * second / size
        rates = {"tx_packets": packets, "tx_bytes": packets * size}
        rates["drops"] = chance.choice([0, 0, packets / 10, 1000])
        rates = {key: each for key, each in rates.items() if chance.random() < 0.85}
        wrap, gaps = chance.choice([2**64, 2**32]), chance.choice([0, 0, 0.1])

        def at(ts):
            depth = chance.random() * (chance.random() < busy)
            now = {key: each and each * depth for key, each in gauges.items()}
            now |= {key: int(each * ts) % wrap for key, each in rates.items()}
            return fixed | {key: each for key, each in now.items() if chance.random() >= gaps}

        return at

    def queue(self, name, rate, most_load):
        chance, readings = self.chance, self.readings(rate, most_load)
        fixed = {
            "priority": chance.choice([None, 0, 1, 2**32]),
            "share": self.amount(10),
            "assured_bps": self.amount(rate / 2),
            "ceiling_bps": chance.choice([None, self.amount(2 * rate)]),
            "flow_ceiling_bps": chance.choice([None, self.amount(rate)]),
            "flow_queueing": chance.random() < 0.3,
            "active_flows": self.amount(4),
            "mean_delay_seconds": chance.choice([None, None, None, 0, 0.01, 1e6 * self.extreme]),
        }
        return lambda ts: QueueState(queue=name, **fixed, **readings(ts))

    def line(self, name, rate, with_queues):
        chance = self.chance
        names = chance.sample(["sparse", "p", "q", "r"], chance.randint(1, 3) * with_queues)
        queues = [
            self.queue(each, rate or 1e6, chance.choice([1, 1 / len(names)])) for each in names
        ]
        readings = self.readings(rate or 1e6, 1) if not names or chance.random() < 0.5 else None
        overhead = chance.choice([None, 24])

        def at(ts, up):
            listed = [queue(ts) for queue in queues if chance.random() > 0.02]
            own = readings(ts) if readings else {}
            return line(name, rate_bps=rate, up=up, overhead_bytes=overhead, queues=listed, **own)

        return at

    def probes(self):
        chance, base = self.chance, self.chance.choice([1e-4, 0.03, *[0, 1e5] * self.extreme])
        jitter, loss = chance.choice([0, 0.001, 0.2]), chance.choice([0, 0.05, 1])

        def probe(age):
            if chance.random() < loss:
                return Probe(age_seconds=age, lost=chance.choice([None, "forward", "back"]))
            there, back = (base + jitter * chance.random() for _ in range(2))
            return Probe(age_seconds=age, round_trip_seconds=there + back, forward_seconds=there)

        return lambda: Probes(results=[probe(n / 20) for n in range(chance.randint(0, 4))])

    def link(self, name, peer, steps):
        chance = self.chance
        probes, with_queues = chance.random() < 0.5 and self.probes(), chance.random() < 0.6
        rates = [64e3, 4e6, 4e11, *[1e-3, 1e15] * self.extreme, *[None] * bool(probes)]
        rate = chance.choice(rates)
        lines = [self.line(str(n), rate, with_queues) for n in range(chance.choice([1, 1, 2]))]
        start = chance.randrange(2 * steps)
        outage = range(start, start + steps // 4)
        fixed = {
            "dispatch": chance.choice(["shortest", "hash"]),
            "propagation_seconds": chance.choice([None, 0.01]),
            "controller_packets": chance.choice([None, None, self.amount(10)]),
        }

        def at(step, ts):
            states = [each(ts, step not in outage and chance.random() > 0.02) for each in lines]
            return link(*states, name=name, peer=peer, probes=probes() if probes else None, **fixed)

        return at


def snapshots(maker):
    period, steps = maker.chance.choice([(0.25, 60), (2, 12), (300, 5)])
    links = {
        node: [
            maker.link(f"{peer}{n}", peer, steps) for peer in NODES if peer != node for n in (0, 1)
        ]
        for node in NODES
    }
    engine, made = Engine(), []
    for step in range(1, steps + 1):
        ts = step * period
        for node, own in links.items():
            assert engine.observe(report(ts, *(at(step, ts) for at in own), node=node)) is None
        if ts % 5 < period:
            made += engine.tick_later(ts)
    return made + engine.catch_up()


def check(answer, longest):
    """Numbers are finite, times are below `longest`, and percentiles are in order."""
    if isinstance(answer, list | tuple):
        for each in answer:
            check(each, longest)
    elif isinstance(answer, float):
        assert 0 <= answer < math.inf
    elif isinstance(answer, dict):
        check(list(answer.values()), longest)
        if answer.get("p50") is not None:
            assert answer["p50"] <= answer["p90"] <= answer["p99"] <= answer["p999"]
        times = [answer.get(f"{key}_seconds") for key in ("delay", "cost", "marginal_delay")]
        times += [(answer.get("packet_delay_seconds") or {}).get(key) for key in ("mean", "p999")]
        assert all((each or 0) < longest for each in times), answer
        assert all((answer.get(key) or 0) <= 1 + 1e-9 for key in ("utilization", "loss"))
        assert sum(each["utilization"] or 0 for each in answer.get("classes", ())) <= 1 + 1e-9
        assert not (answer.get("overloaded") and answer["headroom_bps"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", [*range(12), 112, 236, 296])
def test_the_engine_the_message_the_metrics_and_the_queries(seed):
    maker = Maker(seed)
    longest = math.inf if maker.extreme else HOUR
    for snapshot in snapshots(maker):
        assert snapshot.failures == ()
        check(msgspec.to_builtins(snapshot.links), longest)
        for _, message in Advertiser("one").due(snapshot):
            sent = msgspec.json.encode(message)
            assert b"estimate_failed" not in sent
            assert Engine().learn(decode_message(sent), now=1, ts=1) is None
        text = b"".join(LinkMetrics().render(snapshot)).decode()
        assert "estimate_failed" not in text
        assert all(
            math.isfinite(float(row.split()[-1])) for row in text.splitlines() if row[0] != "#"
        )

    for view in snapshot.view_list:
        now, rate = view.estimate, view.sampled.rate_bps
        name = maker.chance.choice([None, *(each.name for each in now.classes)])
        amounts = [0, 1e-3, 1e6, 1e15] if maker.extreme else [0, 0.2 * rate, rate, 3 * rate]
        series = [view.with_more(more, name).estimate for more in amounts]
        check(msgspec.to_builtins(series), longest)
        for of_link in zip(*([each, *each.classes] for each in series), strict=False):
            losses = [each.loss for each in of_link if each.loss is not None]
            assert losses == pytest.approx(sorted(losses), abs=1e-6)
    for name in {None, *(each.name for each in now.classes)}:
        check(msgspec.to_builtins(snapshot.network.route("c", "a", class_name=name)), longest)
    json.loads(msgspec.json.encode([snapshot.explain(now.node, now.link), snapshot.shares("a")]))
