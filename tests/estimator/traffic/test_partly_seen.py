import random

import pytest

from daemon.demo.simulation import arrivals
from daemon.demo.simulation.link import Link
from daemon.demo.simulation.network import Flow, Network
from tests.estimator.reports import MS, RATE, fed, line, link, report


def counted(n, name="y"):
    return line(name, tx_packets=50 * n, tx_bytes=75_000 * n)


@pytest.mark.parametrize(
    "state",
    [
        lambda n: link(line("x", queue_packets=20), counted(n)),
        lambda n: link(counted(n), controller_packets=10),
    ],
    ids=["one line", "the controller"],
)
def test_a_backlog_known_only_in_part_gives_a_delay_but_no_distributions(state):
    snapshot = fed(report(n / 10, state(n)) for n in range(1, 101)).tick(10)
    now, more = snapshot.detail("a", "a-b"), snapshot.detail("a", "a-b", add_bps=1e6)
    assert MS < now.delay_seconds < 15 * MS
    for got in (now, more):
        assert (got.packet_delay_seconds.mean, got.queue_packets.p99) == (None, None)
        assert got.distributions.packet_delay_seconds.modelled is None


@pytest.mark.parametrize(("controller", "least", "most"), [(0, 0.01, 0.1), (10_000, 0, 1e-6)])
def test_line_buffers_predict_no_loss_where_a_controller_holds_the_overflow(
    controller, least, most
):
    bundle = Link("a", "b", [RATE], limit_packets=4, controller_packets=controller)
    network = Network([bundle], [Flow("ab", arrivals.poisson(random.Random(1), 0.5 * RATE))])
    reports = []
    for n in range(1, 601):
        network.run_until(n / 20)
        reports += network.reports()
    assert least <= fed(reports).tick(30).detail("a", "a-b", add_bps=0.25 * RATE).loss < most
