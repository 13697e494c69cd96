"""Queries that solve a queue run in a thread. Here they block until the test lets them go on."""

import asyncio
import threading
import time

import pytest
from prometheus_client import Gauge

from daemon.common.workers import Worker
from daemon.outputs.http import context
from estimator import Settings, Snapshot
from estimator.view import LinkView
from tests.daemon.outputs.http.serving import serving
from tests.daemon.outputs.page.made_up import estimate

LINK = "/v1/links/a/a-b"
ROUTE = "/v1/route?from=a&to=b"


class Gate:
    def __init__(self):
        self.entered, self.open = threading.Event(), threading.Event()

    def before(self, method):
        def gated(*arguments, **options):
            if threading.current_thread() is not threading.main_thread():
                self.entered.set()
                self.open.wait(30)
            return method(*arguments, **options)

        return gated


@pytest.fixture
def gate(monkeypatch):
    made = Gate()
    for name in ("with_more", "detail"):
        monkeypatch.setattr(LinkView, name, made.before(getattr(LinkView, name)))
    yield made
    made.open.set()


async def status(client, path):
    async with client.get(path) as response:
        return response.status


@pytest.mark.parametrize(
    "path",
    [
        *(LINK, f"{LINK}/explain", "/page/link?node=a&link=a-b"),
        *(f"{ROUTE}&{more}" for more in ("add_bps=1", "by=p99", "alternatives=8")),
    ],
)
async def test_other_queries_are_answered_while_one_is_solved(gate, path):
    async with serving([LinkView(estimate("a", "b"))]) as (client, _):
        slow = asyncio.create_task(status(client, path))
        assert await asyncio.to_thread(gate.entered.wait, 10)
        for other in (ROUTE, "/metrics", "/v1/links", "/v1/routes?from=a", "/page/overview"):
            assert await status(client, other) == 200
        assert not slow.done()
        gate.open.set()
        assert await slow == 200


async def test_too_many_are_refused_with_the_cause_until_there_is_room(gate, monkeypatch):
    monkeypatch.setattr(context, "MOST_SOLVED_QUERIES", 2)
    async with serving([LinkView(estimate("a", "b"))]) as (client, _):
        asked = [asyncio.create_task(client.get(LINK)) for _ in range(3)]
        refused = await next(asyncio.as_completed(asked))
        assert refused.status == 503
        assert "2 queries already wait" in (await refused.json())["error"]
        gate.open.set()
        assert sorted(each.status for each in await asyncio.gather(*asked)) == [200, 200, 503]
        assert await status(client, LINK) == 200


async def test_a_cancelled_query_is_not_solved():
    worker, blocked, solved = Worker("test"), threading.Event(), []
    first = asyncio.create_task(worker.run(blocked.wait, 30))
    second = asyncio.create_task(worker.run(solved.append, "second"))
    await asyncio.sleep(0)
    second.cancel()
    await asyncio.wait([second])
    blocked.set()
    await asyncio.gather(first, worker.run(solved.append, "third"))
    assert solved == ["third"]


async def test_metrics_are_answered_without_the_links_while_the_tick_is_overdue():
    links = [LinkView(estimate("a", "b"))]
    async with serving(links) as (client, served):
        Gauge("own", "A series of the daemon's own.", registry=served.own_metrics)
        assert "linkdelay_link_up" in await (await client.get("/metrics")).text()
        old = Snapshot(now=time.monotonic() - 60, ts=0, settings=Settings(), links=links)
        served.snapshots.publish(old)
        text = await (await client.get("/metrics")).text()
        assert "\nown 0.0" in text
        assert "linkdelay_link" not in text
