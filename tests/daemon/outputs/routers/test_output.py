"""When costs are written, with a router that only remembers them."""

import logging

import pytest

from daemon.outputs.routers.group import RouterGroup
from tests.daemon.outputs.routers.driving import (
    Remembering,
    black_hole,
    costs,
    driven,
    estimate,
    metric,
    recorded,
    router_settings,
)
from tests.support.polling import eventually


def output_for(router, **keys):
    return recorded(router_settings("eth0", **keys), router)


@pytest.mark.parametrize(
    "name", ["eth0\nrouter bgp 1", "eth0\n", "a b", "a'b", 'a"b', "a;b", "-x", "é", "x" * 33]
)
def test_a_name_that_would_not_stay_text_is_refused(name):
    with pytest.raises(ValueError, match="cannot be given to a router safely"):
        router_settings(name)


@pytest.mark.parametrize(
    ("names", "keys", "cause"),
    [
        (["a", "a"], {}, "given twice"),
        (["a"], {"kind": "bird"}, "include_file"),
        (["a"], {"max_cost": 5}, "over max_cost"),
        ([], {}, "interfaces"),
        ([], {"interfaces": [{"name": "a", "cost": 70_000}]}, "the most is 65534"),
        ([], {"interfaces": [{"name": "a*", "link": "b"}]}, "a pattern cannot have link"),
        (["a"], {"protocols": ["rip"]}, "protocols"),
    ],
)
def test_settings_that_cannot_work_are_refused(names, keys, cause):
    with pytest.raises(ValueError, match=cause):
        router_settings(*names, **keys)


async def test_a_steady_cost_is_written_once_and_put_back_at_shutdown():
    router = Remembering()
    async with driven(output_for(router), estimate("eth0", 3), estimate("eth0", 7, node="b")):
        await eventually(lambda: router.reads > 3)
        assert (router.cost, len(router.writes)) == (30, 1)
    assert router.cost == 10


async def test_the_log_says_once_that_the_router_is_driven_even_if_no_cost_changes(caplog):
    caplog.set_level(logging.INFO)
    async with driven(output_for(Remembering())) as feed:
        await feed.wait()
        assert "set the" not in caplog.text
        feed.links = [estimate("eth0", 1)]
        await feed.wait()
    assert caplog.text.count("set the OSPF cost of eth0 to 10") == 1


async def test_shutdown_does_not_wait_for_the_rate_limit():
    router = Remembering()
    async with driven(output_for(router, min_interval_seconds=3600), estimate("eth0", 3)):
        await eventually(lambda: router.cost == 30)
    assert router.cost == 10


@pytest.mark.parametrize(
    "links", [[estimate("eth0", 3, "stale")], [], None], ids=["stale", "forgotten", "no ticks"]
)
async def test_without_fresh_data_the_configured_cost_returns_at_once(links):
    router = Remembering()
    output = output_for(router, min_interval_seconds=3600)
    async with driven(output, estimate("eth0", 3), stale_after_seconds=1) as feed:
        await eventually(lambda: router.cost == 30)
        feed.links = links
        await eventually(lambda: router.cost == 10)


async def test_a_link_that_loses_every_probe_gets_the_highest_cost_at_once():
    router = Remembering()
    output = output_for(router, min_interval_seconds=3600)
    async with driven(output, estimate("eth0", 2)) as feed:
        await eventually(lambda: router.writes)
        feed.links = [black_hole("eth0")]
        await eventually(lambda: router.cost == 65534)
        await feed.wait()
        assert len(router.writes) == 2


async def test_a_cost_set_by_hand_between_two_checks_is_not_undone():
    router = Remembering()
    output = output_for(router, check_interval_seconds=3600)
    async with driven(output, estimate("eth0", 2)) as feed:
        await eventually(lambda: output.updates)
        router.cost, feed.links = 500, [estimate("eth0", 3)]
        await eventually(lambda: metric(output, "operator_holds") == {"eth0": 1})
    assert (router.cost, output.needs_restoring) == (500, False)


async def test_a_dry_run_only_tells(caplog):
    caplog.set_level(logging.INFO)
    router = Remembering()
    output = output_for(router, dry_run=True)
    async with driven(output, estimate("eth0", 3)) as feed:
        await eventually(lambda: costs(output) == {"eth0": 30})
        await feed.wait()
    assert (router.writes, router.reads) == ([], 0)
    assert caplog.text.count("eth0: OSPF cost 10 to 30 (dry run), because") == 1
    assert [(each.before, each.after) for each in output.changes] == [(10, 30)]


async def test_a_dry_run_reads_the_costs_of_a_pattern():
    router = Remembering(cost=40)
    output = output_for(router, dry_run=True, interfaces=[{"name": "eth*"}])
    async with driven(output, estimate("eth0", 3)) as feed:
        await eventually(lambda: costs(output) == {"eth0": 120})
        await feed.wait()
    assert (router.writes, len(output.changes)) == ([], 1)


async def test_a_failing_router_is_reported_once_and_retried(caplog):
    router = Remembering()
    router.fault = "no luck"
    output = output_for(router)
    async with driven(output, estimate("eth0", 3)):
        await eventually(lambda: output.failures >= 3)
        assert (metric(output, "up"), output.changes) == ({}, [])
        assert caplog.text.count("no luck") == 1
        router.fault = None
        await eventually(lambda: metric(output, "up"))
        assert router.cost == 30
        router.fault = "no luck"
    assert output.needs_restoring


async def test_a_fault_in_an_output_gives_the_router_back_until_a_reload(caplog, monkeypatch):
    router = Remembering()
    router.hold = None
    monkeypatch.setattr("daemon.outputs.routers.output.Frr", lambda *_: router)
    output = output_for(router)
    group = RouterGroup([output], print)
    async with driven(group, estimate("eth0", 3)):
        assert "unexpected TypeError" in await eventually(lambda: output.problem)
        assert (router.cost, len(router.writes), metric(output, "up")) == (10, 2, {})
        assert "Traceback" in caplog.text
        del router.hold
        group.reconfigure([output.settings])
        await eventually(lambda: router.cost == 30)
    assert router.cost == 10
