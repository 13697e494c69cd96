"""This host's queues as a stream of reports, with the results of probes on the probed links."""

import asyncio
import contextlib
import logging
import random
import socket
from collections.abc import AsyncGenerator
from typing import TYPE_CHECKING

from daemon.common.credentials import read_secret
from daemon.common.far_end import read_addressing
from daemon.config.agent import AgentSettings, InterfaceSettings
from daemon.sources.probe.interface import ProbedInterface
from daemon.sources.probe.stamp import Codec
from daemon.sources.qdisc.source import QdiscSource
from estimator import Probes, Report

if TYPE_CHECKING:
    # It loads numpy, which the agent has no use for.
    from daemon.common.ports import Inbox

_SURVEY_SECONDS = 2.0

log = logging.getLogger(__name__)


class ProbingSource:
    """Wraps the qdisc source. If no interface is probed, it opens nothing and changes nothing."""

    def __init__(self, settings: AgentSettings) -> None:
        self.qdiscs = QdiscSource(settings)
        self.name = self.qdiscs.name
        self._settings = settings
        self._codecs = {each: _codec(each) for each in settings.interfaces if each.probe}
        self._links = {each.link_name for each in self._codecs}
        # By the link's name: the index of its interface, and what runs on it.
        self._probed: dict[str, tuple[int, ProbedInterface]] = {}

    @property
    def up(self) -> bool:
        return self.qdiscs.up

    @property
    def problem(self) -> str | None:
        return self.qdiscs.problem

    async def run(self, inbox: "Inbox") -> None:
        async with contextlib.aclosing(self.reports()) as reports:
            async for report in reports:
                inbox.put_report(report)

    async def reports(self) -> AsyncGenerator[Report, None]:
        jobs = (self._keep_surveying, self._keep_probing) if self._links else ()
        tasks = [asyncio.create_task(job()) for job in jobs]
        try:
            async for report in self.qdiscs.reports():
                for task in tasks:
                    if task.done():
                        task.result()
                for link in report.links:
                    if link.link in self._probed:
                        self._probed[link.link][1].add_to(link)
                    elif link.link in self._links:
                        link.probes = Probes()
                yield report
        finally:
            for task in tasks:
                task.cancel()
            while self._probed:
                self._probed.popitem()[1][1].close()

    async def _keep_probing(self) -> None:
        """All links share one timer. Its random gaps keep it out of step with periodic traffic."""
        mean_gap = 1 / self._settings.probes_per_second
        while True:
            await asyncio.sleep(random.uniform(0.5, 1.5) * mean_gap)
            for _, probed in self._probed.values():
                probed.probe()

    async def _keep_surveying(self) -> None:
        """Follow interfaces that come and go, and addresses that change."""
        while True:
            for settings in self._codecs:
                self._follow_interface(settings)
            wanted = {index for index, each in self._probed.values() if each.needs_neighbours}
            try:
                # A thread reads, because a read blocks while anything reconfigures the network.
                addressing = await asyncio.to_thread(read_addressing, wanted)
            except OSError as error:
                log.error("cannot read the interfaces' addresses: %s", error)
            else:
                for index, probed in self._probed.values():
                    probed.update(addressing[index])
            await asyncio.sleep(_SURVEY_SECONDS)

    def _follow_interface(self, settings: InterfaceSettings) -> None:
        link = settings.link_name
        try:
            index = socket.if_nametoindex(settings.name)
        except (OSError, ValueError):
            index = None
        if link in self._probed and self._probed[link][0] != index:
            self._probed.pop(link)[1].close()
        if index is not None and link not in self._probed:
            probed = ProbedInterface(self._settings, settings, self._codecs[settings])
            self._probed[link] = index, probed


def _codec(settings: InterfaceSettings) -> Codec:
    key = read_secret(settings.probe_key_file, "LINKDELAY_PROBE_KEY")
    return Codec(key.encode() if key else None)
