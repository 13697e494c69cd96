import asyncio
import itertools
import json
import random
import signal
import urllib.request
from types import SimpleNamespace

import aiohttp
import pytest

from daemon.outputs.http import events
from daemon.outputs.http.changes import link_entries
from tests.daemon.outputs.http.serving import serving, snapshot_of
from tests.estimator.test_routes import edge, random_links
from tests.support.daemon import connected
from tests.support.polling import eventually
from tests.support.reports import link, report


class Listener:
    """Keeps its own copy of the state, as the manual tells a client to."""

    def __init__(self, response):
        self.lines, self.state, self.ts = response.content, {}, None

    async def batch(self):
        """The events up to the next `synced`."""
        seen = []
        async with asyncio.timeout(40):
            while text := (await self.lines.readuntil(b"\n\n")).decode():
                if text.startswith(":"):
                    continue
                fields = dict(line.split(": ", 1) for line in text.strip("\n").split("\n"))
                name, data = fields["event"], json.loads(fields["data"])
                if name == "synced":
                    self.ts = data["ts"]
                    return seen
                seen.append((name, data))
                key = (name.removesuffix("_gone"), *list(data.values())[:2])
                if name == "reset":
                    self.state.clear()
                elif name.endswith("_gone"):
                    del self.state[key]
                else:
                    self.state[key] = data
        raise AssertionError("the stream ended")


async def listen(client, **query):
    response = await client.get("/v1/events", params=query)
    assert response.content_type == "text/event-stream"
    return Listener(response)


def bulky(cost):
    """Its events are far larger than the kernel's buffers."""
    return [edge("a", "b", cost, name=f"{number:020000}") for number in range(600)]


async def test_the_state_comes_first_and_then_only_what_changes():
    name = "x\n\nevent: reset\r"
    async with serving([edge("a", "b", 1, name=name), edge("b", "c", 2)]) as (client, context):
        listener = await listen(client)
        first = {"node": "a", "link": name, "peer": "b", "status": "ok", "cost_seconds": 1}
        assert (await listener.batch())[:2] == [("reset", {}), ("link", first)]
        for links, expected in (
            (
                [edge("a", "b", 1, name=name, queueing=5)],
                ("link_gone", {"node": "b", "link": "b-c"}),
            ),
            ([edge("a", "b", 3, name=name)], ("link", first | {"cost_seconds": 3})),
            ([edge("a", "c", 1, name=name)], ("link", first | {"peer": "c"})),
            ([edge("a", "c", 1, "down", name)], ("link", first | {"peer": "c", "status": "down"})),
        ):
            context.snapshots.publish(snapshot_of(links))
            assert await listener.batch() == [expected]


async def test_one_route_from_before_its_nodes_are_known_until_they_are_forgotten():
    async with serving([]) as (client, context):
        listener = await listen(client, **{"from": "a", "to": "c", "links": "false"})
        assert b"'a' is not known yet" in await listener.lines.readuntil(b"\n\n")
        assert await listener.batch() == [("reset", {})]

        async def after(*links):
            context.snapshots.publish(snapshot_of(links))
            ((name, data),) = await listener.batch()
            return name, data.get("path"), data.get("cost_seconds")

        detour = edge("a", "b", 2), edge("b", "c", 2)
        assert await after(edge("a", "c", 1), *detour) == ("route", [*"ac"], 1)
        assert await after(edge("a", "c", 1, "stale"), *detour) == ("route", [*"abc"], 4)
        assert await after(edge("a", "c", 1, "down")) == ("route", [], None)
        assert await after(edge("a", "b", 1)) == ("route_gone", None, None)


async def test_every_listeners_copy_equals_the_queries_answers_whenever_it_joined():
    rng, listeners = random.Random(3), []
    async with serving([]) as (client, context):
        for tick in range(1, 13):
            listeners.append(await listen(client, **{"from": "a"}))
            names = "a" + "".join(rng.sample("bcdefgh", 5))
            links = [*random_links(tick // 2, rng.randint(6, 14), names), edge("a", "b", tick)]
            context.snapshots.publish(snapshot_of(links, ts=tick))
            expected = {}
            for each in (await (await client.get("/v1/links")).json())["links"]:
                kept = {
                    key: each[key] for key in ("node", "link", "peer", "status", "cost_seconds")
                }
                expected["link", each["node"], each["link"]] = kept
            for node in context.snapshots.latest.network.nodes[1:]:
                route = await (await client.get(f"/v1/route?from=a&to={node}")).json()
                keys = "reachable", "path", "links", "status", "cost_seconds"
                expected["route", "a", node] = {"from": "a", "to": node} | {
                    k: route[k] for k in keys
                }
            for listener in listeners:
                while listener.ts != tick:
                    await listener.batch()
                assert listener.state == expected


async def test_a_tick_is_compared_once_however_many_listen(monkeypatch):
    compared = []
    monkeypatch.setattr(events, "link_entries", lambda s: compared.append(s.ts) or link_entries(s))
    async with serving([]) as (client, context):
        listeners = [await listen(client) for _ in range(20)]
        await asyncio.gather(*(each.batch() for each in listeners))
        context.snapshots.publish(snapshot_of([edge("a", "b", 1)], ts=1))
        assert [len(await each.batch()) for each in listeners] == [1] * 20
        assert compared == [0, 1]


async def test_a_slow_reader_holds_nobody_up_and_skips_to_the_present():
    async with serving(bulky(1)) as (client, context):
        slow, quick = await listen(client), await listen(client)
        await quick.batch()
        for cost in (2, 3, 4):
            context.snapshots.publish(snapshot_of(bulky(cost)))
            assert len(await quick.batch()) == 600
        await slow.batch()
        assert (await slow.batch())[0] == ("reset", {})
        assert slow.state == quick.state


async def test_only_a_reader_that_has_stopped_meets_the_timeout():
    async with serving(bulky(1), timeout_seconds=0.2) as (client, context):
        stopped = await client.get("/v1/events")
        await eventually(lambda: not context.server.clients)
        with pytest.raises(aiohttp.ClientPayloadError):
            await stopped.read()
        context.snapshots.publish(snapshot_of([]))
        idle = await listen(client)
        await idle.batch()
        # Three times the timeout, at least.
        for _ in range(12):
            assert await idle.lines.readuntil(b"\n\n") == b": keep-alive\n\n"


def test_the_real_daemon_streams_and_still_stops_at_sigterm(tmp_path):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with (
        connected(tmp_path, config="stale_after_seconds = 600") as (_, daemon, client),
        opener.open(f"{daemon.url}/v1/events?from=a", timeout=40) as stream,
    ):
        client.report(report("a", link("ab", "b")))
        assert next(line for line in stream if b'"path"' in line).startswith(b'data: {"from":"a"')
        assert daemon.get("/v1/events", method="HEAD").status == 200
        assert "`from`" in daemon.get("/v1/events?to=b").json["error"]
        daemon.process.send_signal(signal.SIGTERM)
        assert daemon.process.wait(40) == 0
        assert "did not stop in time" not in daemon.log
        assert "Traceback" not in daemon.log


async def test_shares_are_sent_again_once_they_have_moved_from_those_last_sent():
    def publish(shares):
        snapshot = snapshot_of([edge("a", "b", 1)], ts=next(times))
        snapshot.share_table = SimpleNamespace(kept={"a"}, of=lambda _: shares)
        context.snapshots.publish(snapshot)

    times = itertools.count()
    async with serving([]) as (client, context):
        publish({"b": {"x": 0.5, "y": 0.5}})
        listener = await listen(client, **{"from": "a", "links": "false", "shares": "true"})
        ends = {"from": "a", "to": "b"}
        assert (await listener.batch())[-1] == ("shares", ends | {"shares": {"x": 0.5, "y": 0.5}})
        publish({"b": {"x": 0.53, "y": 0.47}})
        # A new listener makes sure that this step has been compared.
        await (await listen(client, **{"from": "a", "shares": "true"})).batch()
        publish({"b": {"x": 0.56, "y": 0.44}})
        assert await listener.batch() == [("shares", ends | {"shares": {"x": 0.56, "y": 0.44}})]
        publish({})
        assert await listener.batch() == [("shares_gone", ends)]
