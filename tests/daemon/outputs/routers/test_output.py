"""When costs are written, with a router that only remembers them."""

import asyncio
import logging
import time
from itertools import pairwise

import pytest

from daemon.outputs.routers.costs import fresh_cost, ospf_cost
from daemon.outputs.routers.metrics import router_metrics
from daemon.outputs.routers.output import RouterOutput
from daemon.outputs.routers.router import OspfInterface, RouterError
from tests.daemon.outputs.routers.driving import driven, estimate, router_settings
from tests.support.polling import eventually


class Remembering:
    def __init__(self, cost=10):
        self.cost, self.writes, self.reads, self.fault = cost, [], 0, None

    async def read(self):
        self.reads += 1
        return [OspfInterface("eth0", self.cost)]

    async def write(self, costs):
        self.writes.append(time.monotonic())
        if self.fault == "hangs":
            await asyncio.Event().wait()
        if self.fault:
            raise RouterError(self.fault)
        self.cost = costs["eth0"]

    async def hold(self):
        return None

    async def postpone_change(self, coming, max_cost):
        pass


def output_for(router, **keys):
    return RouterOutput(router_settings("eth0", **keys), router)


def metrics(output):
    return {s.name: s.value for family in router_metrics([output]) for s in family.samples}


async def ticks(feed, count=10):
    goal = feed.ticks + count
    await eventually(lambda: feed.ticks >= goal)


@pytest.mark.parametrize(
    ("link", "keys", "cost"),
    [
        (estimate("eth0", 1), {}, 10),
        (estimate("eth0", 2.46, "overloaded"), {}, 25),
        (estimate("eth0", 1e9), {}, 65534),
        (estimate("eth0", 9), {"max_cost": 40}, 40),
        (estimate("eth0", 3), {"cost_unit_seconds": 1e-4}, 60),
        (estimate("eth0", 3), {"cost_unit_seconds": 1}, 1),
        (estimate("eth0", 3, "stale"), {}, 10),
        (estimate("eth0", 3, "down"), {}, 10),
        (None, {"cost_unit_seconds": 1e-4}, 10),
    ],
)
def test_ospf_cost(link, keys, cost):
    settings = router_settings("eth0", **keys)
    assert ospf_cost(fresh_cost(link), settings.interfaces[0], settings) == cost


@pytest.mark.parametrize(
    "name", ["eth0\nrouter bgp 1", "eth0\n", "a b", "a'b", 'a"b', "a;b", "-x", "é", "a?", "x" * 33]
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


async def test_writes_keep_their_distance_and_the_last_cost_arrives():
    router = Remembering()
    async with driven(output_for(router, min_interval_seconds=0.2), estimate("eth0", 2)) as feed:
        while len(router.writes) < 3:
            feed.links = [estimate("eth0", 2 + feed.ticks)]
            await ticks(feed, 1)
        feed.links = [estimate("eth0", 1.5)]
        await eventually(lambda: router.cost == 15)
        assert min(later - earlier for earlier, later in pairwise(router.writes)) >= 0.2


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
    async with driven(output, estimate("eth0", 1)) as feed:
        await eventually(lambda: router.writes)
        feed.links = [estimate("eth0", 1, "down", warnings=("hidden_loss",))]
        await eventually(lambda: router.cost == 65534)
        await ticks(feed)
        assert len(router.writes) == 2


async def test_what_a_killed_daemon_left_stays_until_there_is_data():
    router = Remembering(cost=30)
    async with driven(output_for(router)) as feed:
        await ticks(feed)
        assert router.writes == []
        feed.links = [estimate("eth0", 2)]
        await eventually(lambda: router.cost == 20)
    assert router.cost == 10


async def test_what_a_killed_daemon_left_goes_if_no_data_comes(caplog):
    router = Remembering(cost=30)
    async with driven(output_for(router), stale_after_seconds=0.1):
        await eventually(lambda: router.cost == 10)
    assert caplog.text.count("no data on link 'eth0'") == 1


async def test_a_dry_run_only_tells(caplog):
    caplog.set_level(logging.INFO)
    router = Remembering()
    output = output_for(router, dry_run=True)
    async with driven(output, estimate("eth0", 3)) as feed:
        await eventually(lambda: metrics(output).get("linkdelay_router_ospf_cost") == 30)
        await ticks(feed)
    assert (router.writes, router.reads) == ([], 0)
    assert caplog.text.count("dry run, would set the OSPF cost of eth0 to 30") == 1


@pytest.mark.parametrize(("fault", "said"), [("no luck", "no luck"), ("hangs", "no answer in 0.1")])
async def test_a_failing_router_is_reported_once_and_retried(caplog, fault, said):
    router = Remembering()
    router.fault = fault
    output = output_for(router, timeout_seconds=0.1)
    async with driven(output, estimate("eth0", 3)):
        await eventually(lambda: metrics(output)["linkdelay_router_failures_total"] >= 3)
        assert metrics(output)["linkdelay_router_up"] == 0
        assert caplog.text.count(said) == 1
        router.fault = None
        await eventually(lambda: metrics(output)["linkdelay_router_up"] == 1)
        assert router.cost == 30
        router.fault = fault
    assert output.needs_restoring
