"""Queries that solve a queue run in a thread. Here they block until the test lets them go on."""

import asyncio
import threading

import pytest

from daemon.outputs.http import solver
from estimator.view import LinkView
from tests.daemon.outputs.http.serving import serving
from tests.daemon.outputs.page.made_up import estimate

LINK = "/v1/links/a/a-b"
ROUTE = "/v1/route?from=a&to=b"


class Gate:
    def __init__(self):
        self.entered, self.open, self.rates = threading.Event(), threading.Event(), []

    def with_more(self, view, add_bps):
        if threading.current_thread() is not threading.main_thread():
            self.rates.append(add_bps)
            self.entered.set()
            self.open.wait(30)
        return view


@pytest.fixture
def gate(monkeypatch):
    made = Gate()
    monkeypatch.setattr(
        LinkView, "with_more", lambda view, bps, *_, **__: made.with_more(view, bps)
    )
    yield made
    made.open.set()


async def status(client, path):
    async with client.get(path) as response:
        return response.status


@pytest.mark.parametrize(
    "path", [LINK, f"{LINK}/explain", f"{ROUTE}&add_bps=1", "/page/link?node=a&link=a-b"]
)
async def test_other_queries_are_answered_while_one_is_solved(gate, path):
    async with serving([LinkView(estimate("a", "b"))]) as (client, _):
        slow = asyncio.create_task(status(client, path))
        assert await asyncio.to_thread(gate.entered.wait, 10)
        assert [await status(client, each) for each in (ROUTE, "/metrics")] == [200, 200]
        assert not slow.done()
        gate.open.set()
        assert await slow == 200


async def test_too_many_are_refused_with_the_cause_until_there_is_room(gate, monkeypatch):
    monkeypatch.setattr(solver, "MAX_QUERIES", 2)
    async with serving([LinkView(estimate("a", "b"))]) as (client, _):
        asked = [asyncio.create_task(client.get(LINK)) for _ in range(3)]
        refused = await next(asyncio.as_completed(asked))
        assert refused.status == 503
        assert "2 queries already wait" in (await refused.json())["error"]
        gate.open.set()
        assert sorted(each.status for each in await asyncio.gather(*asked)) == [200, 200, 503]
        assert await status(client, LINK) == 200


async def test_a_cancelled_query_is_not_solved():
    worker, blocked, solved = solver.Solver(), threading.Event(), []
    first = asyncio.create_task(worker.run(blocked.wait, 30))
    second = asyncio.create_task(worker.run(solved.append, "second"))
    await asyncio.sleep(0)
    second.cancel()
    await asyncio.wait([second])
    blocked.set()
    await asyncio.gather(first, worker.run(solved.append, "third"))
    assert solved == ["third"]
