"""cake's tins, against a simulated cake that keeps its counters as the kernel does."""

import random
from collections import deque

import pytest

from daemon.config.agent import AgentSettings
from daemon.sources.qdisc.cake import Tins
from daemon.sources.qdisc.qdiscs import ROOT, Qdisc, Statistics
from daemon.sources.qdisc.sampler import Sampler
from tests.daemon.sources.qdisc import messages
from tests.daemon.sources.qdisc.messages import attribute, u32, u64

SIZES = 1500, 600, 200


class Cake:
    """Each tin has packets of one size, and starts with these counts of packets."""

    def __init__(self, sent=0, dropped=0):
        self.queues = [deque() for _ in SIZES]
        self.sent, self.dropped = [sent] * len(SIZES), [dropped] * len(SIZES)

    def run(self, chance):
        for _ in range(chance.randrange(200)):
            tin = chance.randrange(len(SIZES))
            if chance.random() < 0.5:
                self.queues[tin].append(SIZES[tin])
            elif self.queues[tin]:
                self.queues[tin].popleft()
                (self.dropped if chance.random() < 0.1 else self.sent)[tin] += 1

    def qdisc(self):
        tins = b""
        for tin, size in enumerate(SIZES):
            arrived = self.sent[tin] + self.dropped[tin] + len(self.queues[tin])
            counters = u32(2, arrived % 2**32) + u64(3, arrived * size) + u32(4, self.dropped[tin])
            tins += attribute(tin + 1, counters + u32(11, sum(self.queues[tin])))
        whole = Statistics(
            tx_bytes=sum(count * size for count, size in zip(self.sent, SIZES, strict=True)),
            tx_packets=sum(self.sent) % 2**32,
            drops=sum(self.dropped),
            queue_packets=sum(map(len, self.queues)),
            queue_bytes=sum(map(sum, self.queues)),
        )
        return Qdisc("cake", 0, ROOT, b"", b"", whole, attribute(4, attribute(10, tins)))


@pytest.mark.parametrize(
    ("sent", "dropped"),
    [(0, 0), (2**32 - 300, 0), (2**32 - 10**6, 10**6 + 5)],
    ids=["new", "about to wrap", "wrapped before the first sample"],
)
def test_tins_give_what_was_sent_dropped_and_queued(sent, dropped):
    cake, tins, chance = Cake(sent, dropped), Tins(), random.Random(sent)
    first = [each.statistics for each in tins.update(cake.qdisc())]
    for _ in range(200):
        cake.run(chance)
        for tin, (now, *_) in enumerate(tins.update(cake.qdisc())):
            count = cake.sent[tin] - sent
            assert now.queue_packets == pytest.approx(len(cake.queues[tin]), abs=1)
            assert now.tx_packets - first[tin].tx_packets == pytest.approx(count, abs=1)
            assert now.tx_bytes - first[tin].tx_bytes == pytest.approx(count * SIZES[tin], abs=200)
            assert now.drops == cake.dropped[tin]


def test_the_counters_start_again_when_cake_is_replaced():
    tins = Tins()
    tins.update(Cake(sent=5000, dropped=40).qdisc())
    counted = [each.statistics[:3] for each in tins.update(Cake(sent=7).qdisc())]
    assert counted == [(7 * size, 7, 0) for size in SIZES]


def test_cake_mq_is_one_line_at_the_rate_that_its_queues_share():
    """The kernel shows the whole rate on the root and on each transmit queue's cake."""
    cakes, options = [Cake(sent=100 * n, dropped=n) for n in range(4)], messages.cake(50 * 10**6)
    cakes[1].queues[1].extend([600] * 3)
    cakes[3].queues[1].extend([600] * 4)
    qdiscs = [messages.qdisc(2, "cake_mq", options, handle=0x80010000, packets=7, backlog=4200)]
    for number, child in enumerate(map(Cake.qdisc, cakes), 1):
        *_, packets, backlog = child.statistics
        place = {"parent": 0x80010000 + number, "own": child.own_statistics()}
        qdiscs.append(messages.qdisc(2, "cake", options, packets=packets, backlog=backlog, **place))
    kernel = messages.Kernel([messages.link(2, "eth0", "veth")], qdiscs)
    [line] = Sampler(AgentSettings(), kernel).sample().links[0].lines
    assert (line.rate_bps, line.queue_packets) == (50e6, 7)
    assert [
        (q.queue, q.tx_packets, q.drops, q.queue_packets, q.assured_bps) for q in line.queues
    ] == [
        ("Bulk", 600, 6, 0, 50e6 / 16),
        ("Best Effort", 600, 6, 7, 50e6),
        ("Voice", 600, 6, 0, 50e6 / 4),
    ]
