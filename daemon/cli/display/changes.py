"""The journal as text, for `changes`, `explain` and `replay --changes`."""

from collections.abc import Iterable, Mapping
from datetime import UTC, datetime, tzinfo

import msgspec
from msgspec.structs import replace

from daemon.cli.display.tables import printable
from daemon.common.ports import Change
from daemon.config import Config
from daemon.outputs.journal.history import History
from daemon.outputs.journal.reasons import named, summary
from daemon.outputs.routers.plan import Planner
from estimator import Engine, Snapshot

# With fixed widths, rows can be printed before the later ones are known.
_ROW = "{:<19}  {:<14}  {:<8}  {}\n"


def heading(zone: tzinfo | None = None) -> str:
    name = datetime.now().astimezone(zone).tzname()
    return _ROW.format(f"time ({name})", "kind", "node", "what changed, and why")


def rows(changes: Iterable[Change], zone: tzinfo | None = None) -> str:
    """Without a zone, times are local. The reason has the values before and after, with units."""
    return "".join(
        _ROW.format(
            clock_time(each.ts, zone),
            printable(each.kind),
            named(each.node or "-"),
            printable(each.reason),
        )
        for each in changes
    )


def clock_time(ts: float, zone: tzinfo | None = None) -> str:
    return f"{datetime.fromtimestamp(ts, zone):%Y-%m-%d %H:%M:%S}"


def last_line(seconds: float, counts: Mapping[str, int]) -> str:
    text = printable(summary(max(seconds, 0), counts))
    return f"{text[0].upper()}{text[1:]}."


class ReplayJournal:
    """The changes that a daemon with this config would have kept. Without an encoding, as JSON."""

    def __init__(self, config: Config, encoding: str | None) -> None:
        # A replay touches no router, so it is a dry run of those that the config has.
        config = replace(config, routers=tuple(replace(r, dry_run=True) for r in config.routers))
        self.settings, self._encoding = config.engine, encoding
        self.routers = [Planner(each) for each in config.routing_daemons]
        self._history = History(dry_run=config.dry_run)
        self._heading = heading(UTC)
        self._seconds = 0.0

    def feed(self, engine: Engine) -> None:
        for router in self.routers:
            (groups, costs), settings = router.routing(), router.settings
            engine.declare_routing(settings.name, settings.node, multipath=groups, costs=costs)

    def __call__(self, snapshot: Snapshot) -> bytes:
        changes = self._history.follow(snapshot)
        for router in self.routers:
            changes += self._history.admit(router.rehearse(snapshot), snapshot)
        self._seconds += snapshot.settings.interval_seconds
        if self._encoding is None:
            return msgspec.json.Encoder().encode_lines(changes)
        if not changes:
            return b""
        text, self._heading = self._heading + rows(changes, UTC), ""
        return text.encode(self._encoding, "backslashreplace")

    def last_lines(self) -> bytes:
        gap = "" if self._heading else "\n"
        return f"{gap}{last_line(self._seconds, self._history.counts)}\n".encode()
