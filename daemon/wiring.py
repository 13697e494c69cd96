"""The sources and outputs that a config asks for. A large one is imported only if wanted."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from prometheus_client import Metric

from daemon.common.broker.connection import Connection
from daemon.common.ports import Feeder, Output, Source
from daemon.config import Config
from daemon.config.agent import AgentSettings
from daemon.outputs.fleet.identity import Identity
from daemon.outputs.fleet.learner import CostLearner
from daemon.outputs.fleet.metrics import received_metrics, sent_metrics
from daemon.outputs.fleet.publisher import CostPublisher
from daemon.outputs.journal.output import Journal
from daemon.outputs.linux.output import LinuxOutput
from daemon.outputs.routers.group import RouterGroup
from daemon.outputs.routers.output import RouterOutput
from daemon.outputs.silences import SilenceLog
from daemon.sources.mqtt import MqttSource


@dataclass
class Parts:
    journal: Journal
    linux: LinuxOutput
    routers: RouterGroup
    sources: list[Source] = field(default_factory=list)
    feeders: list[Feeder] = field(default_factory=list)
    outputs: list[Output] = field(default_factory=list)
    metrics: list[Callable[[], Iterable[Metric]]] = field(default_factory=list)
    reconfigure_agent: Callable[[AgentSettings], None] | None = None


def parts_for(config: Config, routers: Sequence[RouterOutput] = ()) -> Parts:
    """Make the parts, without connecting or opening any. `routers` may have been made already."""
    journal = Journal()
    journal.reconfigure(config)
    linux = LinuxOutput(config, journal.record)
    group = RouterGroup(routers or map(RouterOutput, config.routing_daemons), journal.record)
    outputs: list[Output] = [SilenceLog(), journal, linux, group]
    parts = Parts(journal, linux, group, feeders=[linux, group], outputs=outputs)
    parts.metrics += journal.metrics, linux.metrics, group.metrics
    connection = None
    if config.mqtt.broker is not None:
        connection = Connection(config.mqtt)
        parts.sources.append(MqttSource(connection, config.mqtt.nodes))
        _join_fleet(parts, connection, config)
    if config.agent is not None:
        from daemon.sources.probe.source import ProbingSource

        agent = ProbingSource(config.agent)
        parts.sources.append(agent)
        parts.reconfigure_agent = agent.reconfigure
    for telemetry in config.telemetry:
        from daemon.sources.telemetry.source import TelemetrySource

        parts.sources.append(TelemetrySource(telemetry, config.engine, connection))
    return parts


def _join_fleet(parts: Parts, connection: Connection, config: Config) -> None:
    identity = Identity(config, connection.client_id)
    if config.fleet.learn:
        learner = CostLearner(connection, identity, config.intake)
        parts.feeders.append(learner)
        parts.metrics.append(lambda: received_metrics(learner))
    if config.fleet.publish:
        publisher = CostPublisher(connection, identity.name, config.fleet.keep_alive_seconds)
        parts.outputs.append(publisher)
        parts.metrics.append(lambda: sent_metrics(publisher))
