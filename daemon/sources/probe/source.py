"""This host's queues as a stream of reports, with the results of probes on the probed links."""

import asyncio
import contextlib
import logging
import random
from collections.abc import AsyncGenerator
from typing import TYPE_CHECKING

from daemon.common.credentials import read_secret
from daemon.common.far_end import read_addressing
from daemon.config.agent import AgentSettings
from daemon.sources.probe.interface import ProbedInterface
from daemon.sources.probe.prober import Setup
from daemon.sources.qdisc.sampler import Choice
from daemon.sources.qdisc.source import QdiscSource
from daemon.sources.qdisc.unmeasured import mention_unmeasured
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
        # By the name of the key's file.
        self._keys: dict[str | None, bytes | None] = {}
        # By the link's name.
        self._probed: dict[str, ProbedInterface] = {}
        self._followed: Choice | None = None
        self._hz, self._changed = 1.0, asyncio.Event()
        self.reconfigure(settings)

    @property
    def up(self) -> bool:
        return self.qdiscs.up

    @property
    def problem(self) -> str | None:
        return self.qdiscs.problem

    def reconfigure(self, settings: AgentSettings) -> None:
        """Use these settings from the next sample on. Links that stay the same are not disturbed.

        It raises `UserError`, and changes nothing, if a key cannot be read.
        """
        files = {each.probe_key_file for each in settings.interfaces if each.probe}
        secrets = {file: read_secret(file, "LINKDELAY_PROBE_KEY") for file in files}
        self._keys |= {file: key.encode() if key else None for file, key in secrets.items()}
        self.qdiscs.settings, self._followed = settings, None

    async def run(self, inbox: "Inbox") -> None:
        async with contextlib.aclosing(self.reports()) as reports:
            async for report in reports:
                inbox.put_report(report)

    async def reports(self) -> AsyncGenerator[Report, None]:
        tasks = [asyncio.create_task(mention_unmeasured(lambda: self.qdiscs.choice))]
        probed_links: set[str] = set()
        try:
            async for report in self.qdiscs.reports():
                if (choice := self.qdiscs.choice) and choice is not self._followed:
                    self._follow(choice)
                    probed_links = {each.link_name for each, _ in choice.chosen if each.probe}
                    if self._probed and len(tasks) == 1:
                        tasks += map(asyncio.create_task, (self._survey(), self._probe()))
                for task in tasks:
                    if task.done():
                        task.result()
                for link in report.links:
                    if link.link in self._probed:
                        self._probed[link.link].add_to(link)
                    elif link.link in probed_links:
                        link.probes = Probes()
                yield report
        finally:
            for task in tasks:
                task.cancel()
            while self._probed:
                self._probed.popitem()[1].close()

    def _follow(self, choice: Choice) -> None:
        """Start and stop probing, as interfaces come and go and as the settings change."""
        agent, wanted = choice.settings, {}
        for each, interface in choice.chosen:
            if each.probe and interface:
                wanted[each.link_name] = (
                    each,
                    Setup(
                        node=agent.node,
                        interface=each.name,
                        interface_index=interface.index,
                        port=agent.probe_port,
                        source_port=each.probe_source_port,
                        key=self._keys[each.probe_key_file],
                    ),
                )
        self._followed, self._hz = choice, agent.probes_per_second(len(wanted))
        for link, probed in list(self._probed.items()):
            if link not in wanted or wanted[link][1] != probed.setup:
                self._probed.pop(link).close()
        for link, (settings, setup) in wanted.items():
            if link not in self._probed:
                self._probed[link] = ProbedInterface(setup, settings, self._hz)
                self._changed.set()
            self._probed[link].settings, self._probed[link].most_hz = settings, self._hz

    async def _probe(self) -> None:
        """All links share one timer. Its random gaps keep it out of step with periodic traffic."""
        while True:
            await asyncio.sleep(random.uniform(0.5, 1.5) / self._hz)
            for probed in self._probed.values():
                probed.probe()

    async def _survey(self) -> None:
        """Follow the interfaces' addresses, and those of their targets."""
        while True:
            self._changed.clear()
            before = list(self._probed.values())
            wanted = {each.setup.interface_index for each in before if each.needs_neighbours}
            try:
                # A thread reads, because a read blocks while anything reconfigures the network.
                addressing = await asyncio.to_thread(read_addressing, wanted)
            except OSError as error:
                log.error("cannot read the interfaces' addresses: %s", error)
            else:
                for probed in self._probed.values():
                    if probed in before:
                        probed.update(addressing[probed.setup.interface_index])
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_SURVEY_SECONDS):
                    await self._changed.wait()
