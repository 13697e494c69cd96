"""Which links carry a route's flows, and when a flow is moved."""

import socket
import threading
import time
from contextlib import contextmanager

import pytest

from tests.daemon.outputs.linux.box import BLACK_HOLE, FULL, RATE_BPS, ip, via
from tests.support.polling import wait_for

PREFIX, ADDRESS = "10.9.0.0/16", "10.9.0.1"
BOTH = f"route add {PREFIX} {via('wan1', 'wan2')}"
DEFAULTS = (
    "route add default via 10.0.2.2 metric 100 proto dhcp src 10.0.2.1",
    "route add default via 10.0.1.2 metric 200 proto dhcp src 10.0.1.1",
)
SLOW = {"marginal_delay_seconds": 1.0}


@contextmanager
def flowing(box, count):
    """UDP flows that never pause. It gives a function that says which link each one takes."""
    ports, ended = range(2000, 2000 + count), threading.Event()
    with box.host.entered():
        senders = [socket.socket(socket.AF_INET, socket.SOCK_DGRAM) for _ in ports]
    for sender, port in zip(senders, ports, strict=True):
        sender.bind(("10.0.3.1", port))

    def send():
        while not ended.wait(0.01):
            for sender in senders:
                sender.sendto(b"", (ADDRESS, 9))

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield lambda: box.lookups(ADDRESS, ports, "from 10.0.3.1")
    finally:
        ended.set()
        thread.join()
        for sender in senders:
            sender.close()


def tick_later(box, **figures):
    """A bucket counts as busy only if it has been used well after the weights last changed."""
    time.sleep(0.3)
    box.tick(**figures)


def sending(share):
    return FULL | {"throughput_bps": share * RATE_BPS}


def test_a_route_starts_from_its_own_weights(box):
    box.ip(f"route add {PREFIX} {via('wan1')} weight 1 {via('wan2')} weight 4")
    box.start()
    assert box.weights() == [{"wan1": 64, "wan2": 256}]


def test_weights_move_new_flows_and_no_busy_one(box):
    box.ip(BOTH)
    box.start()
    with flowing(box, 20) as links:
        before = links()
        assert set(before) == {"wan1", "wan2"}
        box.tick(30, wan1=SLOW)
        assert box.status.shares == {"wan1": 0, "wan2": 1}
        assert box.spread(ADDRESS)["wan2"] > 190
        assert links() == before
    box.tick_until_only("wan2", wan1=SLOW)


@pytest.mark.parametrize("fault", [BLACK_HOLE, {"status": "stale"}, {"status": "down"}])
def test_a_failed_link_loses_its_flows_at_once_and_the_others_keep_theirs(box, fault):
    box.ip(f"route add {PREFIX} {via('wan1', 'wan2', 'wan3')}")
    box.start()
    with flowing(box, 30) as links:
        before = links()
        box.tick(wan1=fault)
        after = links()
    assert "wan1" in before
    assert "wan1" not in after
    assert all(old in ("wan1", new) for old, new in zip(before, after, strict=True))


def test_a_route_that_loses_a_next_hop_keeps_its_other_flows(box):
    box.ip(f"route add {PREFIX} {via('wan1', 'wan2', 'wan3')}")
    box.start()
    with flowing(box, 30) as links:
        before = links()
        box.ip(f"route replace {PREFIX} {via('wan2', 'wan3')}")
        wait_for(lambda: box.status.shares.keys() == {"wan2", "wan3"})
        assert all(old in ("wan1", new) for old, new in zip(before, links(), strict=True))


def test_a_route_whose_links_are_all_stale_is_left_to_the_main_table(box):
    box.ip(BOTH)
    before = box.state()
    box.start()
    box.tick(wan1={"status": "stale"}, wan2={"status": "stale"})
    assert box.state() == before


def test_links_lose_their_carrier_go_away_and_come_back(box):
    box.ip(BOTH)
    box.start({"agent": {"node": "a", "interfaces": [{"name": "wan*"}]}})
    box.tick(25)
    ip(box.far, "link set wan1 down")
    wait_for(lambda: box.weights() == [{"wan2": 256}])
    assert box.spread(ADDRESS).keys() == {"wan2"}
    ip(box.far, "link set wan1 up")
    wait_for(lambda: box.tick() or "wan1" in box.weights()[0])
    box.ip("link del wan2")
    wait_for(lambda: not box.weights())
    box.add_links("wan4")
    box.ip(f"route add {PREFIX} {via('wan1', 'wan4')}")
    wait_for(lambda: [set(each) for each in box.weights()] == [{"wan1", "wan4"}])


def test_a_strict_reverse_path_filter_still_accepts_packets_on_a_link_without_a_share(box, caplog):
    box.sysctl("ipv4.conf.all.rp_filter=1")
    box.ip(BOTH)
    box.start()
    box.spread(ADDRESS)
    box.tick(wan2=BLACK_HOLE)
    assert box.spread(ADDRESS)["wan1"] > 190
    box.ip(f"route get 10.0.3.1 from {ADDRESS} iif wan2")
    assert "'wan2' keeps 0.4% of the flows" in caplog.text


def test_a_drained_link_is_emptied_and_a_paused_one_is_left_alone(box):
    def agent(routing):
        interfaces = [{"name": "wan1", "routing": routing}, {"name": "wan2"}]
        return {"agent": {"node": "a", "interfaces": interfaces}}

    box.ip(BOTH)
    box.start(agent("drained"))
    assert box.weights() == [{"wan2": 256}]
    box.configure(agent("paused"))
    wait_for(lambda: not box.weights())


def test_a_known_destination_takes_its_nodes_shares(box):
    box.ip(BOTH, f"route add 10.8.0.0/16 {via('wan1', 'wan2')}")
    box.shares = {"z": {"wan1": 0.2, "wan2": 0.8}}
    box.start({"alto": {"prefixes": {"y": ["10.0.0.0/8"], "z": ["10.9.0.0/16"]}}})
    box.tick(25)
    assert {"wan1": 64, "wan2": 256} in box.weights()
    assert box.spread("10.8.0.1")["wan1"] > 190


@pytest.mark.parametrize(("prefix", "version"), [(PREFIX, 4), ("fd09::/48", 6)])
def test_another_link_joins_only_if_it_is_named_and_leads_to_the_same_peer(box, prefix, version):
    box.ip(f"route add {prefix} {via('wan1', version=version)}")
    box.start()
    box.tick(3, wan1=FULL)
    assert not box.weights()
    box.tick(wan3={"peer": "c"})
    box.configure(extra_links=["wan[23]"])
    wait_for(box.weights)
    box.tick(3, wan1=FULL, wan3={"peer": "c"})
    assert box.spread(prefix.partition("/")[0]).keys() == {"wan1", "wan2"}
    assert box.status.routes == 1


def test_an_overflow_link_carries_flows_only_while_the_other_is_full_or_has_failed(box):
    box.ip(BOTH)
    box.start(overflow_links=["wan1"])
    assert box.spread(ADDRESS).keys() == {"wan2"}
    box.tick(3, wan2=SLOW | {"utilization": 0.8})
    assert box.weights() == [{"wan2": 256}]
    box.tick(3, wan2=FULL)
    assert box.weights()[0].keys() == {"wan1", "wan2"}
    box.tick(30)
    assert box.spread(ADDRESS).keys() == {"wan2"}
    box.tick(wan2=BLACK_HOLE)
    assert box.spread(ADDRESS).keys() == {"wan1"}


def test_two_default_routes_share_and_the_hosts_own_address_keeps_its_uplink(box, caplog):
    box.ip(*DEFAULTS)
    before = box.state()
    box.start()
    wait_for(lambda: box.tick(wan2=FULL) or box.status.shares["wan1"] > 0.3)
    assert box.spread(ADDRESS, "from 10.0.3.1").keys() == {"wan1", "wan2"}
    assert box.spread(ADDRESS, "from 10.0.2.1").keys() == {"wan2"}
    found = box.ip(*(f"route get {ADDRESS} ipproto udp sport {port}" for port in range(1, 50)))
    assert {(r["dev"], r["prefsrc"]) for [r] in found} == {
        ("wan1", "10.0.1.1"),
        ("wan2", "10.0.2.1"),
    }
    assert "no rule pins a connection to its uplink" in caplog.text
    box.tick(wan2=BLACK_HOLE)
    assert box.spread(ADDRESS).keys() == {"wan1"}
    box.stop()
    assert box.state() == before


def test_two_ipv6_default_routes_fail_over(box, caplog):
    box.ip(*(f"route add default via fd00:{n}::2 metric {n} proto ra" for n in (1, 2)))
    box.start()
    assert box.spread("fd09::1").keys() == {"wan1"}
    assert box.spread("fd09::1", "from fd00:2::1").keys() == {"wan2"}
    box.tick(wan1=BLACK_HOLE)
    assert box.spread("fd09::1").keys() == {"wan2"}
    assert box.spread("fd00:1::2", "from fd00:2::1").keys() == {"wan1"}
    assert "accepts only its own prefix" in caplog.text


def test_a_worse_route_is_not_used_beside_a_routing_daemons_or_for_another_prefix(box):
    box.ip(DEFAULTS[0].replace("dhcp", "bgp"), DEFAULTS[1])
    box.ip(*(each.replace("default", PREFIX) for each in DEFAULTS))
    box.start()
    box.tick(wan2=FULL)
    assert not box.weights()


@pytest.fixture
def all_on_wan1(box):
    box.ip(BOTH)
    box.start()
    box.tick_until_only("wan1")


@pytest.mark.usefixtures("all_on_wan1")
class TestBusyFlows:
    def moved(self, box, links):
        wait_for(lambda: tick_later(box, wan1=FULL) or "wan2" in links(), "a move")
        return links()

    def test_some_move_to_an_idle_link_and_stay_if_more_is_sent(self, box):
        with flowing(box, 12) as links:
            after = self.moved(box, links)
            assert 4 <= after.count("wan2") <= 8
            for _ in range(5):
                tick_later(box, wan1=FULL, wan2=FULL)
            assert links() == after
        assert box.status.moves == {"kept": 1}
        assert len(box.ip("nexthop show")[0]) == 3

    def test_just_those_go_back_if_no_more_is_sent_and_the_next_try_waits(self, box):
        with flowing(box, 12) as links:
            self.moved(box, links)
            tick_later(box, wan1=sending(0.5), wan2=sending(0.4))
            assert set(links()) == {"wan1"}
            assert "sent 9 Mbit/s, against 9.9 Mbit/s before" in box.changes[-1].reason
            for _ in range(4):
                tick_later(box, wan1=FULL)
                assert set(links()) == {"wan1"}
            self.moved(box, links)

    def test_a_lone_flow_moves_only_to_a_link_with_more_room_than_it_uses(self, box):
        with flowing(box, 1) as links:
            for _ in range(4):
                tick_later(box, wan1=FULL, wan2={"utilization": 0.5})
                assert links() == ["wan1"]
            slowed = sending(0.2) | {"utilization": 0.2, "warnings": ("hidden_delay",)}
            wait_for(lambda: tick_later(box, wan1=slowed) or links() == ["wan2"], "the move")
