"""cake, fq_codel, netem, bonds, VLANs and hardware speeds, on built messages, not a real kernel."""

import subprocess

import pytest

from daemon.config.agent import AgentSettings, InterfaceSettings
from daemon.sources.qdisc import interfaces
from daemon.sources.qdisc.sampler import Sampler
from estimator import Engine
from tests.daemon.sources.qdisc.messages import (
    GETLINK,
    Kernel,
    cake,
    fq,
    fq_codel,
    htb,
    link,
    netem,
    qdisc,
    sfq,
    tbf,
)
from tests.support.processes import installed

ONE, TWO = 0x10000, 0x20000


@pytest.fixture(autouse=True)
def _speeds(monkeypatch):
    monkeypatch.setattr(interfaces, "link_speed_bps", {"eth0": 1e9, "eth1": 1e10}.get)


def sampler(kernel, *names, rate_bps=None):
    chosen = tuple(InterfaceSettings(name=name, rate_bps=rate_bps) for name in names)
    return Sampler(AgentSettings(node="n", interfaces=chosen), kernel)


def lines_of(*qdiscs, name="eth0", rate_bps=None):
    return sampler(Kernel([link(2, name)], qdiscs), name, rate_bps=rate_bps).sample().links[0].lines


@pytest.mark.parametrize(
    ("program", "built", "shown"),
    [
        ("tc", qdisc(1, "cake", cake(40 * 10**9)), "bandwidth 40Gbit"),
        ("tc", qdisc(1, "fq_codel", fq_codel(10240)), "limit 10240p"),
        ("tc", qdisc(1, "codel", fq_codel(700)), "limit 700p"),
        ("tc", qdisc(1, "pie", fq_codel(700)), "limit 700p"),
        ("tc", qdisc(1, "fq", fq(9000)), "limit 9000p"),
        ("tc", qdisc(1, "fq_pie", fq(9000)), "limit 9000p"),
        ("tc", qdisc(1, "sfq", sfq(127)), "limit 127p"),
        ("tc", qdisc(1, "netem", netem(ticks=156250, limit=50)), "limit 50 delay 10ms"),
        ("tc", qdisc(1, "netem", netem(bps=40 * 10**9)), "rate 40Gbit"),
        ("tc", qdisc(1, "mq", packets=4, backlog=900), "7000 pkts (dropped 3, overlimits 11)"),
        ("tc", qdisc(1, "mq", packets=4, backlog=900), "backlog 900b 4p"),
        ("ip", link(3, "eth0", bond=1, backup=True), "bond_slave state BACKUP mii_status UP"),
        ("ip", link(3, "eth0", bond=1, carrier=False), "bond_slave state ACTIVE mii_status DOWN"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_iproute2_reads_the_built_messages_as_meant(tmp_path, program, built, shown):
    (tmp_path / "dump").write_bytes(built)
    detail = "-s" if program == "tc" else "-d"
    command = [installed(program), detail, "monitor", "file", tmp_path / "dump"]
    assert shown in " ".join(subprocess.check_output(command, text=True).split())


@pytest.mark.parametrize(
    ("kind", "options", "name", "rate", "limit"),
    [
        ("cake", cake(20 * 10**6), "eth0", 20e6, None),
        ("cake", cake(40 * 10**9), "eth9", 40e9, None),
        ("cake", cake(40 * 10**9), "eth0", 1e9, None),
        ("cake", cake(0), "eth0", 1e9, None),
        ("cake", cake(0), "eth9", None, None),
        ("fq_codel", fq_codel(10240), "eth1", 1e10, 10240),
        ("codel", fq_codel(700), "eth0", 1e9, 700),
        ("pie", fq_codel(700), "eth0", 1e9, 700),
        ("fq", fq(9000), "eth0", 1e9, 9000),
        ("fq_pie", fq(9000), "eth0", 1e9, 9000),
        ("sfq", sfq(127), "eth0", 1e9, 127),
        ("netem", netem(bps=2 * 10**6, limit=50), "eth0", 2e6, 50),
        ("netem", netem(bps=40 * 10**9), "eth9", 40e9, 1000),
        ("pfifo_fast", b"", "eth0", 1e9, 1000),
        ("novel", b"\1\2\3", "eth0", 1e9, None),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_rate_is_the_shapers_else_the_wires(kind, options, name, rate, limit):
    [line] = lines_of(qdisc(2, kind, options, packets=4, backlog=900), name=name)
    assert (line.rate_bps, line.limit_packets) == (rate, limit)
    assert (line.queue_packets, line.queue_bytes) == (4, 900)
    assert (line.tx_packets, line.tx_bytes, line.drops) == (7000, 2**40, 3)


@pytest.mark.parametrize(
    ("shaper_bps", "configured", "rate", "overhead"),
    [
        (0, 5e6, 5e6, None),
        (2 * 10**9, 5e6, 5e6, None),
        (20 * 10**6, 5e6, 20e6, None),
        # Ethernet's preamble, checksum and gap.
        (0, None, 1e9, 24),
    ],
)
def test_a_configured_rate_replaces_the_link_speed(shaper_bps, configured, rate, overhead):
    [line] = lines_of(qdisc(2, "cake", cake(shaper_bps)), rate_bps=configured)
    assert (line.rate_bps, line.overhead_bytes) == (rate, overhead)


def test_packets_that_netem_delays_on_purpose_are_no_backlog():
    [line] = lines_of(qdisc(2, "netem", netem(ticks=156250), packets=40, backlog=60000))
    assert (line.queue_packets, line.queue_bytes, line.tx_packets) == (None, None, 7000)


@pytest.mark.parametrize(
    ("kind", "options", "first"), [("sfq", sfq(9), False), ("fq", fq(9), None)]
)
def test_only_sfq_makes_a_sparse_flow_wait_its_turn(kind, options, first):
    for tree in (
        [qdisc(2, kind, options)],
        [qdisc(2, "mq"), *(qdisc(2, kind, options, parent=n) for n in (1, 2))],
    ):
        [queue] = lines_of(*tree)[0].queues
        assert (queue.flow_queueing, queue.sparse_first) == (True, first)


def test_mq_is_not_added_to_its_children():
    children = [qdisc(2, "fq_codel", fq_codel(100), parent=n, packets=2) for n in (1, 2, 3)]
    [line] = lines_of(qdisc(2, "mq", packets=6), *children)
    assert (line.queue_packets, line.rate_bps, line.limit_packets) == (6, 1e9, 300)
    [queue] = line.queues
    assert (queue.queue, queue.queue_packets, queue.flow_queueing) == ("fq_codel", 6, True)


def test_no_one_rate_is_right_when_only_some_transmit_queues_are_shaped():
    [line] = lines_of(
        qdisc(2, "mq", handle=ONE),
        qdisc(2, "tbf", tbf(10**6), handle=TWO, parent=ONE | 1),
        qdisc(2, "fq", fq(100), parent=ONE | 2),
    )
    assert line.rate_bps is None


def test_a_shaper_on_one_band_is_that_bands_ceiling():
    [line] = lines_of(
        qdisc(2, "prio", handle=ONE, packets=6),
        qdisc(2, "tbf", tbf(10**6), handle=TWO, parent=ONE | 1, packets=6),
        qdisc(2, "fq", fq(100), parent=ONE | 2),
    )
    assert line.rate_bps == 1e9
    assert [(q.queue, q.priority, q.ceiling_bps) for q in line.queues] == [
        ("1:1", 0, 1e6),
        ("1:2", 1, None),
    ]


def bond(root=None, *, backup=False):
    links = [link(2, "eth0", bond=4), link(3, "eth1", bond=4, backup=backup)]
    links += [link(4, "bond0", "bond"), link(5, "bond0.7", "vlan", lower=4)]
    qdiscs = [qdisc(2, "fq", fq(99), packets=10, backlog=15000), qdisc(3, "fq", fq(99))]
    return Kernel(links, [*qdiscs, root or qdisc(4, "noqueue"), qdisc(5, "noqueue")])


@pytest.mark.parametrize("name", ["bond0", "bond0.7"])
def test_a_bonds_members_are_hashed_lines(name):
    report = sampler(bond(), name).sample()
    [state] = report.links
    assert (state.link, state.dispatch) == (name, "hash")
    assert [(each.line, each.rate_bps, each.queue_packets) for each in state.lines] == [
        ("eth0", 1e9, 10),
        ("eth1", 1e10, 0),
    ]
    assert Engine().observe(report) is None


def test_members_are_no_links_of_their_own():
    assert [each.link for each in sampler(bond()).sample().links] == ["bond0", "bond0.7"]


def test_active_backup_follows_a_failover():
    kernel = bond(backup=True)
    bonded = sampler(kernel, "bond0")
    assert [each.up for each in bonded.sample().links[0].lines] == [None, False]
    kernel.events = [link(2, "eth0", bond=4, backup=True, carrier=False), link(3, "eth1", bond=4)]
    assert [each.up for each in bonded.sample().links[0].lines] == [False, None]


@pytest.mark.parametrize(("backup", "rate"), [(False, 5e9), (True, 1e9)])
def test_a_shaped_bond_is_one_line_no_faster_than_its_active_members(backup, rate):
    kernel = bond(qdisc(4, "cake", cake(5 * 10**9), packets=8), backup=backup)
    [line] = sampler(kernel, "bond0").sample().links[0].lines
    assert (line.line, line.rate_bps, line.queue_packets) == ("bond0", rate, 8)


def test_a_bond_without_members_is_down():
    kernel = Kernel([link(4, "bond0", "bond")], [qdisc(4, "noqueue")])
    assert [each.up for each in sampler(kernel, "bond0").sample().links[0].lines] == [False]


@pytest.mark.parametrize(
    "left",
    [
        [],
        [qdisc(3, "noqueue")],
        [qdisc(3, "htb", htb(), handle=ONE), qdisc(3, "fq", fq(9), parent=ONE | 1)],
    ],
    ids=["qdisc", "counters", "classes"],
)
def test_an_interface_that_vanishes_mid_poll_costs_only_its_own_sample(left):
    kernel = Kernel([link(2, "eth0"), link(3, "eth1")], [qdisc(2, "fq", fq(9)), *left])
    assert [each.link for each in sampler(kernel).sample().links] == ["eth0"]


def test_lost_notifications_are_made_up_for():
    kernel = Kernel([link(2, "eth0")], [qdisc(2, "fq", fq(9)), qdisc(3, "fq", fq(9))])
    discovering = sampler(kernel)
    discovering.sample()
    kernel.answers[GETLINK].append(link(3, "eth1"))
    kernel.events = None
    assert [each.link for each in discovering.sample().links] == ["eth0", "eth1"]
