"""Which routes are copied, that the copies hide nothing, and that they follow the main table."""

import errno
import random
import time
from ipaddress import ip_network

import pytest

from daemon.outputs.linux import choice, kernel, routes
from tests.daemon.outputs.linux.box import BLACK_HOLE, LINKS, gateway, ip, via
from tests.support.polling import wait_for

PREFIX, ADDRESS = "10.9.0.0/16", "10.9.0.1"
BOTH = f"route add {PREFIX} {via('wan1', 'wan2')}"
# With wan2 failed, a lookup that gives only wan1 has used linkdelay's copy.
ONLY_WAN1 = {"wan2": BLACK_HOLE, "wan3": BLACK_HOLE}


def with_objects(prefix, version=4):
    """As FRR installs a route."""
    hops = (f"nexthop add id {n[-1]} via {gateway(n, version)} dev {n}" for n in LINKS)
    return *hops, "nexthop add id 9 group 1/2", f"route add {prefix} nhid 9"


def taken_over(box, *commands, **settings):
    box.ip(*commands)
    box.start(**settings)
    box.tick(**ONLY_WAN1)
    box.wait_for_links(ADDRESS, "wan1")


@pytest.mark.parametrize(
    ("address", "commands"),
    [
        (ADDRESS, [BOTH]),
        (ADDRESS, with_objects(PREFIX)),
        (
            ADDRESS,
            [f"route add {PREFIX} " + via(*LINKS[:2], version=6).replace("via", "via inet6")],
        ),
        (ADDRESS, [f"route add {PREFIX} nexthop dev wan1 nexthop dev wan2"]),
        ("fd09::1", [f"route add fd09::/48 {via('wan1', 'wan2', version=6)}"]),
        ("fd09::1", with_objects("fd09::/48", 6)),
    ],
    ids=["ipv4", "objects", "ipv4 by ipv6", "no gateways", "ipv6", "ipv6 objects"],
)
def test_a_route_follows_the_marginal_delays_and_a_stop_leaves_no_trace(box, address, commands):
    box.sysctl("ipv4.nexthop_compat_mode=0")
    box.ip(*commands)
    before, main = box.state(), box.ip("route show", "route show root fd09::/16")
    box.start()
    box.tick(30, wan1={"marginal_delay_seconds": 1.0})
    assert box.spread(address)["wan2"] > 190
    assert box.weights()[0]["wan2"] == 256
    assert box.ip("route show", "route show root fd09::/16") == main
    box.stop()
    assert box.state() == before
    kinds = [change.kind for change in box.changes]
    assert (kinds[0], kinds[-1], set(kinds[1:-1])) == ("kernel_route",) * 2 + ({"kernel_weights"},)
    assert box.changes[-1].reason.endswith("main table again, because linkdelay is stopping.")


@pytest.mark.parametrize(("version", "objects"), [(4, False), (6, False), (6, True)])
def test_no_address_goes_where_the_main_table_would_not_send_it(box, version, objects):
    """The oracle is the kernel's own lookup, for a mark that is sent straight to the main table."""
    rng = random.Random(version)
    root = ip_network("10.8.0.0/16" if version == 4 else "fd08::/16")
    prefixes = [root.supernet(16), *(each for n in range(4) for each in root.subnets(n))]
    addresses = [each[1] for each in root.subnets(3)] + [root[-1] + 1]
    box.host.run(f"ip -{version} rule add priority 5 fwmark 1 goto 32766")

    box.ip(*with_objects(root, version)[:-1], "nexthop add id 8 group 2/3")

    def change():
        route = f"{rng.choice(prefixes)} metric {rng.randint(1, 3)} proto bird"
        hops = via(*rng.sample(LINKS, rng.choice((1, 2, 2, 3))), version=version)
        hops = f"nhid {rng.choice((1, 3, 8, 9))}" if objects else hops
        odd = f"route replace {rng.choice(('blackhole', 'throw'))} {route}"
        return rng.choices((f"route replace {route} {hops}", f"route del {route}", odd), (6, 2, 1))[
            0
        ]

    def reached(mark):
        found = {str(each): set() for each in addresses}
        for each in box.routes_of(found, range(1, 31), f"mark {mark}"):
            found[each["dst"]].add(each["dev"])
        return found.values()

    def agrees():
        pairs = list(zip(reached(0), reached(1), strict=True))
        narrowed.extend(ours < main for ours, main in pairs)
        return all(ours <= main and bool(ours) == bool(main) for ours, main in pairs)

    narrowed = []
    box.start()
    for _ in range(4):
        ip(box.host, *(change() for _ in range(12)))
        wait_for(agrees, "the copies to follow")
        box.tick(wan2=BLACK_HOLE)
        assert agrees()
    assert any(narrowed)


@pytest.mark.parametrize("slow_dump", [False, True])
@pytest.mark.parametrize(
    ("route", "change", "links"),
    [
        ([BOTH], f"route replace {PREFIX} {via('wan3')}", ["wan3"]),
        ([BOTH], f"route del {PREFIX}", []),
        (
            [BOTH.replace(" nexthop", " metric 9 nexthop", 1)],
            f"route add {PREFIX} dev wan3",
            ["wan3"],
        ),
        (with_objects(PREFIX), "nexthop replace id 9 group 3", ["wan3"]),
        (with_objects(PREFIX), "nexthop del id 9", []),
        # The kernel does not announce the end of these two.
        ([BOTH], "link del wan2", []),
        (
            [
                "address add 10.7.0.1/32 dev lo",
                BOTH.replace(" nexthop", " src 10.7.0.1 nexthop", 1),
            ],
            "address del 10.7.0.1/32 dev lo",
            [],
        ),
    ],
    ids=["replaced", "deleted", "beaten", "regrouped", "no group", "no interface", "no source"],
)
def test_a_copy_follows_without_a_tick(box, monkeypatch, route, change, links, slow_dump):
    def endless(meanwhile):
        while True:
            meanwhile()
            time.sleep(0.005)

    taken_over(box, *route)
    if slow_dump:
        monkeypatch.setattr(choice, "main_table", endless)
    box.ip(change)
    box.wait_for_links(ADDRESS, *links)


def test_many_copies_go_at_once_even_if_some_are_gone_already(box):
    prefixes = [f"10.20.{n}.0/24" for n in range(250)]
    box.ip(*(f"route add {each} {via('wan1', 'wan2')}" for each in prefixes))
    box.start()
    box.ip(*(f"route del {each} table 9788" for each in prefixes[:150]))
    box.ip(*(f"route del {each}" for each in prefixes))
    wait_for(lambda: not box.status.routes)
    assert (box.ip("route show table 9788"), box.status.problem) == ([[]], None)
    assert box.changes[-1].reason.endswith("no longer give a choice of links.")


def test_lost_notifications_lose_no_change(box, monkeypatch):
    monkeypatch.setattr(routes, "_BUFFER_BYTES", 1)
    taken_over(box, BOTH)
    flood = [f"route add 10.{20 + n // 250}.{n % 250}.0/24 dev wan3" for n in range(2000)]
    box.ip(*flood[:1000], f"route replace {PREFIX} {via('wan2', 'wan3')}", *flood[1000:])
    wait_for(lambda: "wan1" not in box.spread(ADDRESS) and box.status.routes == 1, "the new copy")


def test_a_copy_keeps_the_source_address_and_the_mtu(box):
    taken_over(box, BOTH.replace(" nexthop", " src 10.0.3.1 mtu 1300 nexthop", 1))
    [[found]] = box.ip(f"route get {ADDRESS}")
    assert (found["table"], found["prefsrc"]) == ("9788", "10.0.3.1")
    assert found["metrics"] == [{"mtu": 1300}]


def test_routes_that_cannot_be_copied_or_priced_are_left_alone(box):
    box.ip(
        f"route add 10.1.0.0/16 {via('wan1', 'wan3')}",
        f"route add 10.2.0.0/16 {via('wan1', 'wan2')}",
        "route add 10.2.0.0/16 tos 0x10 dev wan3",
        f"route add 10.3.0.0/16 {via('wan1')} nexthop encap ip id 1 dst 10.0.2.2 dev wan2",
        BOTH,
    )
    box.start()
    box.tick(wan3=None)
    wait_for(lambda: [each["dst"] for each in box.ip("route show table 9788")[0]] == [PREFIX])


def test_the_operators_rules_come_first_whenever_they_were_added(box):
    box.ip("route add default dev wan3 table 7", "rule add priority 32765 fwmark 1 lookup 7")
    taken_over(box, BOTH)
    box.ip("rule add priority 32765 fwmark 2 lookup 7", "rule add fwmark 3 lookup 7")
    for mark in (1, 2, 3):
        wait_for(lambda mark=mark: box.spread(ADDRESS, f"mark {mark}").keys() == {"wan3"})
    box.wait_for_links(ADDRESS, "wan1")


def test_the_rules_follow_the_main_tables_rule_and_need_one(box):
    taken_over(box, BOTH)
    box.ip("rule add priority 500 lookup main")
    wait_for(lambda: "499:" in box.state()[2] and "32765:" not in box.state()[2])
    box.ip("rule del priority 500", "rule del priority 32766")
    box.wait_for_links(ADDRESS)
    wait_for(lambda: "from all lookup main" in (box.status.problem or ""))


def test_what_another_program_removes_is_put_back(box):
    taken_over(box, BOTH, "route add 10.9.9.0/24 dev wan3")
    box.ip("rule del priority 32765 lookup main")
    box.wait_for_links("10.9.9.1", "wan3")
    box.host.run("ip nexthop flush")
    box.tick(**ONLY_WAN1)
    box.wait_for_links(ADDRESS, "wan1")


def test_a_table_that_is_in_use_is_not_touched(box):
    box.ip(BOTH, "route add 10.9.0.0/16 dev wan3 table 9788")
    box.start()
    assert "table 9788 has routes of another program" in box.status.problem
    assert box.spread(ADDRESS).keys() == {"wan1", "wan2"}
    assert (box.status.routes, box.changes, box.status.under_shares) == (0, [], set())
    box.configure(table=5000)
    box.tick(**ONLY_WAN1)
    box.wait_for_links(ADDRESS, "wan1")
    assert [each["dev"] for each in box.ip("route show table 9788")[0]] == ["wan3"]


def test_the_filter_and_the_limit_choose_the_shortest_prefixes_within(box, caplog):
    prefixes = "10.9.1.0/24", "10.9.0.0/16", "10.9.0.0/20", "10.0.0.0/8", "172.16.0.0/12"
    box.ip(*(f"route add {each} {via('wan1', 'wan2')}" for each in prefixes))
    box.start(prefixes=["10.8.0.0/15"], max_routes=2)
    assert {each["dst"] for each in box.ip("route show table 9788")[0]} == set(prefixes[1:3])
    assert (box.status.routes, box.status.over_limit) == (2, 1)
    assert "more multipath routes than max_routes" in caplog.text


def test_a_longer_ipv6_prefix_wins_and_counts_against_the_limit(box):
    before = box.state()
    box.ip(*with_objects("fd09::/16", 6), "route add fd09:1::/64 nhid 1")
    box.start(max_routes=2)
    box.tick(wan1=BLACK_HOLE)
    assert box.spread("fd09:1::1").keys() == {"wan1"}
    assert box.spread("fd09::1").keys() == {"wan2"}
    box.ip("route add fd09:2::/64 nhid 1")
    box.wait_for_links("fd09:2::1", "wan1")
    assert box.spread("fd09::1").keys() == {"wan2"}
    box.ip("route add fd09:3::/64 nhid 1")
    wait_for(lambda: (box.status.routes, box.status.over_limit) == (0, 1))
    box.ip("route del fd09:3::/64")
    box.wait_for_links("fd09::1", "wan2")
    box.stop()
    box.host.run("ip nexthop flush")
    assert box.state() == before


def test_a_dry_run_says_what_it_would_do_until_it_is_ended_by_a_reload(box):
    box.ip(BOTH)
    before = box.state()
    box.start(dry_run=True)
    box.tick(wan2=BLACK_HOLE)
    assert box.state() == before
    first, second = (change.reason for change in box.changes)
    assert first.startswith("Would weight the route to 10.9.0.0/16, with ")
    assert "would go to 100% on 'wan1' and 0% on 'wan2'" in second
    assert "loses 100.0%" in second
    assert not box.status.under_shares
    box.configure()
    box.wait_for_links(ADDRESS, "wan1")
    wait_for(lambda: box.status.under_shares == {"wan1", "wan2"})
    box.configure({"routers": []})
    wait_for(lambda: box.state() == before)


def test_an_old_kernel_is_named_and_left_alone(box, monkeypatch, caplog):
    def before_5_3(kind, *rest):
        if kind >= kernel.RTM_NEWNEXTHOP:
            raise OSError(errno.EOPNOTSUPP, "Operation not supported")
        return answers(kind, *rest)

    answers = kernel._answers
    monkeypatch.setattr(kernel, "_answers", before_5_3)
    box.ip(BOTH)
    before = box.state()
    box.start()
    box.tick(2)
    assert box.state() == before
    assert caplog.text.count("came with Linux 5.13") == 1
    assert box.status.multipath == {frozenset(["wan1", "wan2"])}


@pytest.mark.parametrize(
    ("policy", "fields", "warned"), [(0, 7, True), (1, 7, False), (3, 7, True), (3, 55, False)]
)
def test_a_hash_on_addresses_alone_is_named_once(box, caplog, policy, fields, warned):
    box.sysctl(
        f"ipv4.fib_multipath_hash_policy={policy}", f"ipv4.fib_multipath_hash_fields={fields}"
    )
    box.ip(BOTH)
    assert (len(box.spread(ADDRESS)) == 1) == warned
    box.start()
    box.tick(2)
    assert caplog.text.count("set net.ipv4.fib_multipath_hash_policy=1") == warned


def test_with_only_a_routing_daemon_the_links_of_multipath_routes_are_found(box):
    box.ip(BOTH, f"route add 10.8.0.0/30 {via('wan2', 'wan3')}")
    before = box.state()
    router = {"kind": "frr", "interfaces": [{"name": "wan1", "cost": 10}]}
    box.start({"routers": [router]})
    assert box.status.multipath == {frozenset(["wan1", "wan2"])}
    assert (box.state(), box.changes) == (before, [])
    box.ip(f"route del {PREFIX}")
    wait_for(lambda: not box.status.multipath)
