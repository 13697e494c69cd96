"""The daemon's HTTP server on made-up snapshots, so that a test knows every figure."""

import asyncio
import contextlib
import threading
import time
from types import SimpleNamespace

from prometheus_client import CollectorRegistry

from daemon.common.ports import Snapshots
from daemon.config.sections import HttpSettings
from daemon.outputs.http.context import Context
from daemon.outputs.server.listener import HttpServer
from estimator import LinkEstimate, Settings, Snapshot
from estimator.view import LinkView
from tests.support.web import fetch

SETTINGS = Settings(stale_after_seconds=600)


def estimate(node, peer, delay=0.003, *, link=None, status="ok", cost=0.003, **fields):
    return LinkEstimate(
        ts=0,
        node=node,
        link=link or f"{node}-{peer}",
        peer=peer,
        status=status,
        delay_seconds=delay,
        cost_seconds=cost,
        idle_cost_seconds=0.003,
        **fields,
    )


def snapshot(links, now=None):
    now = time.monotonic() if now is None else now
    return Snapshot(now=now, ts=now, settings=SETTINGS, links=map(LinkView, links))


def torus(width, height):
    """Ten links leave each node."""
    steps = [(1, 0), (0, 1), (1, 1), (1, -1), (2, 0)]
    ends = [
        (f"n{x}.{y}", f"n{(x + way * dx) % width}.{(y + way * dy) % height}")
        for x in range(width)
        for y in range(height)
        for dx, dy in steps
        for way in (1, -1)
    ]
    return [estimate(*pair) for pair in ends]


class Source:
    name, up = "made_up", True


class MadeUpDaemon:
    def __init__(self):
        self.source, self._snapshots = Source(), Snapshots(snapshot([]))
        settings = HttpSettings(listen="127.0.0.1:0")
        context = Context(settings, None, self._snapshots, [self.source], CollectorRegistry())
        self._server = HttpServer(context, None)
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), daemon=True)
        self.url, self.journal = self._server.url, context.journal

    def __enter__(self):
        self._thread.start()
        fetch(f"{self.url}/healthz")
        return self

    def __exit__(self, *_):
        self._task.get_loop().call_soon_threadsafe(self._task.cancel)
        self._thread.join()

    def tick(self, links, shares=None):
        """`shares` are by node, destination and link."""
        made = snapshot(links)
        if shares:
            made.share_table = SimpleNamespace(kept=shares, of=shares.get)

        async def publish():
            self._snapshots.publish(made)

        asyncio.run_coroutine_threadsafe(publish(), self._task.get_loop()).result()

    async def _serve(self):
        self._task = asyncio.current_task()
        with contextlib.suppress(asyncio.CancelledError):
            await self._server.run()
