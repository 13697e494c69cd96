"""Chooses the interfaces to sample, and makes one report of their queues at each call."""

import time
from typing import NamedTuple, Protocol

from daemon.common.netlink import Netlink
from daemon.config.agent import AgentSettings, InterfaceSettings
from daemon.sources.qdisc.interfaces import Interface, Interfaces
from daemon.sources.qdisc.lines import Lines, SampledLine
from daemon.sources.qdisc.qdiscs import ChangingError
from estimator import LineState, LinkState, Report

# An interface that was found, not named, is reported as down for this long once it is gone.
_REPORT_GONE_SECONDS = 60.0


class Clock(Protocol):
    def time(self) -> float: ...

    def monotonic(self) -> float: ...


class Found(NamedTuple):
    settings: InterfaceSettings
    interface: Interface | None
    lines: list[SampledLine]


class Choice(NamedTuple):
    """The interfaces that these settings sample, and those that are up and that they leave out."""

    settings: AgentSettings
    chosen: list[tuple[InterfaceSettings, Interface | None]]
    left_out: list[Interface]


class Sampler:
    """Samples the interfaces of the network namespace in which it is made and used."""

    def __init__(
        self, settings: AgentSettings, netlink: Netlink | None = None, clock: Clock | None = None
    ) -> None:
        # They may be replaced between samples.
        self.settings = settings
        # What the last sample looked for, and what it saw.
        self.choice: Choice | None = None
        self.found: list[Found] = []
        self._netlink = netlink or Netlink()
        self._interfaces = Interfaces(self._netlink)
        self._lines = Lines(self._netlink, self._interfaces)
        self._clock: Clock = clock or time
        self._wanted: set[int] = set()
        self._gone_since: dict[str, float] = {}

    def close(self) -> None:
        self._netlink.close()

    def sample(self) -> Report:
        changed = self._interfaces.refresh()
        if changed or not self.choice or self.choice.settings is not self.settings:
            self.choice = self._choose()
        self._lines.start_sample(self._wanted, changed)
        ts, now = self._clock.time(), self._clock.monotonic()
        found = []
        for settings, interface in self.choice.chosen:
            try:
                lines = self._lines.of(interface, settings.rate_bps, now) if interface else []
            except ChangingError:
                continue
            down = SampledLine(LineState(line=settings.name, up=False))
            found.append(Found(settings, interface, lines or [down]))
        self.found = found
        return Report(node=self.settings.node, ts=ts, links=[_link(each) for each in found])

    def _choose(self) -> Choice:
        by_name = {each.name: each for each in self._interfaces.by_index.values()}
        entries = [each for each in self.settings.interfaces if not each.is_pattern]
        named = {each.name for each in entries}
        others = [name for name in self._discover(by_name) if name not in named]
        entries += filter(None, map(self.settings.entry_for, others))
        chosen = [(each, by_name.get(each.name)) for each in entries]
        unmatched = set(others).difference(each.name for each in entries)
        left_out = [each for name, each in by_name.items() if name in unmatched and each.up]
        self._wanted = set()
        pending = [interface for _, interface in chosen if interface]
        while pending:
            interface = pending.pop()
            self._wanted.add(interface.index)
            if lower := self._interfaces.lower(interface):
                pending.append(lower)
            if interface.kind == "bond":
                pending += self._interfaces.members(interface)
        return Choice(self.settings, chosen, left_out)

    def _discover(self, by_name: dict[str, Interface]) -> list[str]:
        """The names that a pattern may match. With no entries at all, only those that are up."""
        now = self._clock.monotonic()
        here = [
            name
            for name, each in by_name.items()
            if (each.up or self.settings.interfaces) and not (each.loopback or each.bond)
        ]
        before = self.choice.chosen if self.choice else []
        lost = {each.name for each, _ in before}.difference(here)
        since = {name: self._gone_since.get(name, now) for name in lost}
        self._gone_since = {n: at for n, at in since.items() if now - at < _REPORT_GONE_SECONDS}
        return sorted([*here, *self._gone_since])


def _link(found: Found) -> LinkState:
    return LinkState(
        link=found.settings.link_name,
        peer=found.settings.peer,
        dispatch="hash" if len(found.lines) > 1 else None,
        propagation_seconds=found.settings.propagation_seconds,
        lines=[line.state for line in found.lines],
    )
