"""One cost that linkdelay drives: what it is, whose it is, and what it should be."""

from typing import NamedTuple

from daemon.config.routers import RouterInterface, RouterSettings
from daemon.outputs.routers.costs import LinkCost
from daemon.outputs.routers.links import FollowedLinks, Target
from daemon.outputs.routers.ownership import CostRecord
from daemon.outputs.routers.router import PROTOCOL_TITLES, Port


class Sent(NamedTuple):
    """A change that the router was sent."""

    before: int | None
    target: Target


class DrivenCost:
    def __init__(self, record: CostRecord, settings: RouterSettings) -> None:
        self.record, self.key = record, record.key
        self.title = f"{PROTOCOL_TITLES[record.protocol]} cost"
        # It is None while the router does not list the interface, or cannot be read.
        self.port: Port | None = None
        # Why the interface is left to the operator, as a clause.
        self.hold: str | None = None
        # The change that the router does not show yet.
        self.sent: Sent | None = None
        # The cost of the last change that arrived. In a dry run, the router is taken to have it.
        self._last_set: int | None = None
        self.configure(settings)

    def configure(self, settings: RouterSettings) -> None:
        self._settings = settings
        # It is None once the config no longer drives this cost.
        self.entry: RouterInterface | None = settings.entry_for(
            self.key.interface, self.key.protocol
        )
        self.link = self.entry.link_name if self.entry else self.key.interface

    @property
    def configured(self) -> int | None:
        return self._settings.configured(self.entry, self.key.protocol) if self.entry else None

    @property
    def highest(self) -> int:
        return max(self._settings.highest(self.record.limit), self.record.normal or 1)

    @property
    def at_rest(self) -> int | None:
        """The cost that a stop leaves."""
        drained = self.entry and self.entry.routing == "drained"
        return self.highest if drained else self.record.normal

    @property
    def cost(self) -> int | None:
        """The cost that the next change would replace, if it is known."""
        if self._is_pretended or not self.port:
            return self._last_set if self._is_pretended else None
        return self.port.cost if self.port.override else self.port.in_force

    @property
    def in_force(self) -> int | None:
        if self.port and self.port.running:
            return self.port.in_force if self.hold else self.cost
        return None

    @property
    def may_be_raised(self) -> bool:
        """Whether the router may have a cost of linkdelay's that a stop should not leave."""
        record = self.record
        if record.cost is None or record.absent:
            return False
        known = {record.cost, *record.pending, self.cost, self.sent and self.sent.before}
        return bool(known - {None, self.at_rest, record.normal})

    @property
    def _is_pretended(self) -> bool:
        return self._settings.dry_run and self._last_set is not None

    def see(self, port: Port, *, presumed_ours: bool) -> None:
        record, normal = self.record, self.record.normal
        record.update(port, self.configured, presumed_ours=presumed_ours)
        self.port, self.hold = port, port.override
        if record.cost is None:
            self.sent = self._last_set = None
            if port.cost is not None:
                end = f"it is {record.normal} again" if record.normal else "the drain ends"
                self.hold = (
                    f"it is {port.cost}, which linkdelay did not set; that lasts until {end},"
                    " or the config gives this cost"
                )
        elif record.normal != normal and not self._settings.dry_run:
            self._last_set = None

    def is_presumed_ours(self, port: Port, saved: LinkCost | None, *, trust: bool) -> bool:
        """Whether to take over a cost that has no record. `saved` is from the state file."""
        configured, highest = self.configured, self._settings.highest(port.limit)
        # The limit is the usual drain by hand, even if `max_cost` lets linkdelay set it too.
        if not (configured and port.cost) or port.cost == port.limit:
            return False
        # A cost below the configured one drains nothing, and the include file is linkdelay's own.
        most = highest if trust or self._settings.include_file else configured
        if port.derived or port.cost <= most or port.cost == highest:
            return True
        if saved is None:
            return False
        # The first release kept no records. It would have set this cost, or one next to it.
        unit = self._settings.cost_unit_seconds or saved.idle_cost_seconds / configured
        return abs(saved.cost_seconds - port.cost * unit) <= 1.5 * unit

    def needed_change(self, links: FollowedLinks, stopping: str | None) -> Target | None:
        target = self._target(links, stopping)
        return target if target and not self._has(target.cost) else None

    def reason(self, links: FollowedLinks) -> str | None:
        """Why the cost in force is not the normal one, if the link asks for that."""
        target = self._target(links, None)
        return target.reason if target and target.cost == self.cost != self.record.normal else None

    def send(self, target: Target) -> None:
        self.sent = Sent(self.sent.before if self.sent else self.cost, target)
        if self._settings.dry_run:
            self._last_set = target.cost
        else:
            self.record.pending.append(target.cost)

    def nudge(self) -> int:
        """A cost that differs from the present one by 1, noted as sent."""
        cost = self.cost or 1
        self.record.pending.append(cost + 1 if cost < self.highest else max(cost - 1, 1))
        return self.record.pending[-1]

    def arrival(self) -> Sent | None:
        """The change that was sent, once the router shows it."""
        sent, port = self.sent, self.port
        if not (sent and port and self.cost and self._has(sent.target.cost)):
            return None
        self.sent, self._last_set = None, sent.target.cost
        return sent

    def _target(self, links: FollowedLinks, stopping: str | None) -> Target | None:
        """What the cost should be, or None if it is to be left alone."""
        port, normal = self.port, self.record.normal
        if port is None or normal is None or self.record.cost is None:
            return None
        # A cost of linkdelay's is taken back even under an override, which that does not touch.
        if self.entry is None:
            return Target(normal, "it is no longer in the config")
        if self.entry.routing == "drained":
            return Target(self.highest, "the config drains it")
        if stopping or self.entry.routing == "paused":
            return Target(normal, stopping or "the config pauses it")
        if port.override:
            return None
        if not port.running:
            return Target(normal, "the protocol is not running on it")
        target = links.target(self.link, normal, self.highest, self._settings)
        if target and target.cost == normal and self.cost != self._last_set and not self.sent:
            return target._replace(reason="that is its normal cost, and the link needs no other")
        return target

    def _has(self, cost: int) -> bool:
        is_set = self._is_pretended or (self.port is not None and self.port.cost == cost)
        return is_set and self.cost in (None, cost)
