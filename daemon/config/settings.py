"""All that the config file can say. The engine's settings are its top level."""

from collections.abc import Iterator

from msgspec import field
from msgspec.structs import force_setattr, replace

from daemon.common.broker.settings import MqttSettings
from daemon.common.logs import LogSettings
from daemon.config.agent import AgentSettings
from daemon.config.linux import LinuxSettings
from daemon.config.routers import BirdSettings, FrrSettings, RouterSettings
from daemon.config.sections import (
    AltoSettings,
    FleetSettings,
    HttpSettings,
    IntakeSettings,
    JournalSettings,
)
from daemon.config.telemetry import TelemetrySettings
from estimator import Settings, quoted


class Config(Settings, frozen=True, kw_only=True, forbid_unknown_fields=True):
    mqtt: MqttSettings = field(default_factory=MqttSettings)
    fleet: FleetSettings = field(default_factory=FleetSettings)
    http: HttpSettings = field(default_factory=HttpSettings)
    alto: AltoSettings = field(default_factory=AltoSettings)
    intake: IntakeSettings = field(default_factory=IntakeSettings)
    journal: JournalSettings = field(default_factory=JournalSettings)
    log: LogSettings = field(default_factory=LogSettings)
    agent: AgentSettings | None = None
    telemetry: tuple[TelemetrySettings, ...] = ()
    routers: tuple[BirdSettings | FrrSettings | LinuxSettings, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        force_setattr(self, "routers", tuple(self._completed_routers()))
        # These become labels, and Prometheus refuses a series that is given twice.
        sources = ["mqtt", "qdisc", *(each.name for each in self.telemetry)]
        routers = [each.name for each in self.routers]
        for section, names in (("telemetry", sources), ("routers", routers)):
            if taken := next((name for name in names if names.count(name) > 1), None):
                raise ValueError(f"{section}: the name {quoted(taken)} is taken already")
        if sum(isinstance(each, LinuxSettings) for each in self.routers) > 1:
            raise ValueError('routers: only one can have kind = "linux"')

    def _completed_routers(self) -> Iterator[RouterSettings | LinuxSettings]:
        for index, router in enumerate(self.routers):
            try:
                yield router.completed(self.agent)
            except ValueError as error:
                raise ValueError(f"routers[{index}]: {error}") from None

    @property
    def routing_daemons(self) -> tuple[RouterSettings, ...]:
        """The sections of `routers` that are for BIRD or FRR."""
        return tuple(each for each in self.routers if isinstance(each, RouterSettings))

    @property
    def linux(self) -> LinuxSettings | None:
        return next((each for each in self.routers if isinstance(each, LinuxSettings)), None)

    @property
    def dry_run(self) -> bool:
        """Whether there are routers, and linkdelay only says what it would do to them."""
        return bool(self.routers) and all(each.dry_run for each in self.routers)

    @property
    def engine(self) -> Settings:
        """The engine's part alone, so that no snapshot ever holds a secret."""
        settings = Settings(**{name: getattr(self, name) for name in Settings.__struct_fields__})
        # The cost policy judges each step by its result, so it takes none that a router would miss.
        waits = [each.min_interval_seconds for each in self.routing_daemons]
        waits.append(self.cost.review_seconds)
        # Weights in the kernel do not answer to costs, so only the routing daemons count here.
        daemons = self.routing_daemons
        dry_run = self.cost.dry_run or (bool(daemons) and all(each.dry_run for each in daemons))
        return replace(
            settings, cost=replace(self.cost, review_seconds=max(waits), dry_run=dry_run)
        )


def keys_needing_restart(running: Config, new: Config) -> list[str]:
    """The changed keys that a running daemon cannot follow."""
    keys = [
        f"mqtt.{key}"
        for key in running.mqtt.__struct_fields__
        if getattr(running.mqtt, key) != getattr(new.mqtt, key)
    ]
    if running.http.address != new.http.address:
        keys.append("http.listen")
    if (running.agent is None) != (new.agent is None):
        keys.append("adding agent" if new.agent else "removing agent")
    sections = ("fleet", "telemetry")
    return keys + [key for key in sections if getattr(running, key) != getattr(new, key)]
