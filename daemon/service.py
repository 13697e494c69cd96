"""The daemon: sources, the engine, HTTP and outputs on one event loop."""

import logging
from collections.abc import Callable, Sequence

from prometheus_client import CollectorRegistry, ProcessCollector

from daemon.common import systemd
from daemon.common.errors import UserError
from daemon.common.logs import set_up_logging
from daemon.common.ports import Output, Source
from daemon.common.process import quieten_collector, supervise
from daemon.config import Config
from daemon.config.settings import keys_needing_restart
from daemon.outputs.http.context import Context
from daemon.outputs.metrics.own import OwnMetrics, Vitals
from daemon.outputs.routers.output import RouterOutput
from daemon.outputs.server.access import read_access
from daemon.outputs.server.listener import HttpServer
from daemon.pipeline import Pipeline
from daemon.sources.intake.inbox import Intake
from daemon.wiring import parts_for

log = logging.getLogger(__name__)


class Daemon:
    """Its port is bound at once. `sources` and `outputs` join those that the config asks for."""

    def __init__(
        self,
        config: Config,
        *,
        sources: Sequence[Source] = (),
        outputs: Sequence[Output] = (),
        routers: Sequence[RouterOutput] = (),
    ) -> None:
        parts, access = parts_for(config, routers), read_access(config.http)
        self.sources = [*parts.sources, *sources]
        self.routers, self.journal, self.linux = parts.routers, parts.journal, parts.linux
        self.intake = Intake(config.intake)
        self.pipeline = Pipeline(config.engine, self.intake, parts.feeders)
        self.snapshots = self.pipeline.snapshots
        self.reload_ok = True
        self._outputs = [*parts.outputs, *outputs]
        self._started_with = config
        self._reconfigure_agent = parts.reconfigure_agent
        registry = CollectorRegistry()
        registry.register(OwnMetrics(self._vitals, parts.metrics))
        ProcessCollector(registry=registry)
        self._context = Context(
            config.http,
            access.token,
            self.snapshots,
            self.sources,
            registry,
            config.alto,
            self.routers.outputs,
            journal=self.journal,
            report_taps=self.intake.taps,
        )
        self.server = HttpServer(self._context, access.tls)

    async def run(self) -> None:
        """Runs until it is cancelled, and raises if any of its tasks ends."""
        self._introduce()
        quieten_collector()
        systemd.notify("READY=1")
        try:
            await supervise(
                # Queries stop first, so that frozen numbers are never served.
                {"http": self.server.run()},
                {
                    f"output {number} ({type(output).__name__})": output.run(self.snapshots)
                    for number, output in enumerate(self._outputs, 1)
                },
                {
                    **{f"source {each.name}": each.run(self.intake) for each in self.sources},
                    "engine": self.pipeline.run(),
                    "watchdog": systemd.feed_watchdog(lambda: self._context.ticking),
                },
            )
        finally:
            systemd.notify("STOPPING=1")

    def reload(self, load: Callable[[], Config]) -> None:
        """Take up the new config whole, or not at all."""
        try:
            config = load()
            access = read_access(config.http)
            # This comes last, because it takes effect unless it is refused.
            if self._reconfigure_agent and config.agent:
                self._reconfigure_agent(config.agent)
        except UserError as error:
            self.reload_ok = False
            log.error("config refused, keeping the old one: %s", error)
            return
        self.reload_ok = True
        self.pipeline.settings = config.engine
        self.intake.queue.settings = config.intake
        self._context.settings = config.http
        self._context.alto = config.alto
        self.journal.reconfigure(config)
        self.linux.reconfigure(config)
        self.routers.reconfigure(config.routing_daemons)
        keys = keys_needing_restart(self._started_with, config)
        # A file that was cut short must not open the daemon to all.
        if self._context.token and not access.token:
            keys.append("removing http.token_file")
        if self.server.tls and not access.tls:
            keys.append("removing http.cert_file")
        self._context.token = access.token or self._context.token
        self.server.tls = access.tls or self.server.tls
        set_up_logging(config.log)
        log.info("config reloaded")
        if keys:
            log.warning("these changes need a restart: %s", ", ".join(keys))

    def _vitals(self) -> Vitals:
        return Vitals(
            latest=self.snapshots.latest,
            sources=self.sources,
            report_results=self.intake.tally.results,
            ticks=self.pipeline.ticks,
            tick_seconds=self.pipeline.tick_seconds,
            tick_lag_seconds=self.pipeline.tick_lag_seconds,
            report_lag_seconds=self.pipeline.report_lag_seconds,
            queued_payloads=self.intake.queue.payloads,
            queued_bytes=self.intake.queue.size,
            http_clients=self.server.clients,
            http_evictions=self.server.evictions,
            reload_ok=self.reload_ok,
        )

    def _introduce(self) -> None:
        log.info("listening on %s", self.server.url)
        if not self.server.address.is_loopback and self._context.token is None:
            log.warning("anyone who can reach this address may query it: set http.token_file")
        if not self.sources:
            log.warning(
                "no source is configured, so there will be no links and /readyz says 503:"
                " give --broker mqtt://HOST:PORT, or an [agent] section to read this host's"
                " queues; or try `linkdelay demo`"
            )
