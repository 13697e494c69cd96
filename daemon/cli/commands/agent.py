"""`linkdelay agent`"""

import functools
from typing import Annotated

from typer import Option

from daemon.cli.agent_options import Broker, Interfaces, Node, SampleHz, load_with_flags
from daemon.cli.options import ConfigFile
from daemon.common.errors import UserError
from daemon.common.process import obey_signals_while_starting, run_until_stopped


def command(
    config: ConfigFile = None,
    broker: Broker = None,
    node: Node = None,
    interfaces: Interfaces = None,
    sample_hz: SampleHz = None,
    jsonl: Annotated[
        bool, Option("--jsonl", help="Print each report to standard output, as replay reads them.")
    ] = False,
) -> None:
    """Sample this host's qdiscs and publish them as reports. It needs no root."""
    obey_signals_while_starting()
    load = functools.partial(load_with_flags, config, broker, node, interfaces, sample_hz)
    settings, agent = load()

    from daemon.agent import reload_agent, run_agent
    from daemon.common.broker.connection import Connection
    from daemon.common.logs import set_up_logging
    from daemon.sources.probe.source import ProbingSource

    set_up_logging(settings.log)
    source = ProbingSource(agent)
    if settings.mqtt.broker is None and not jsonl:
        # One sample makes the log say which queues were found.
        source.qdiscs.sample()
        raise UserError(
            "the reports have nowhere to go: give --broker mqtt://HOST:PORT, or --jsonl to print"
            " them; `linkdelay init` writes a config from what was found"
        )
    connection = Connection(settings.mqtt) if settings.mqtt.broker else None
    run_until_stopped(
        run_agent(source, connection, printing=jsonl),
        on_hangup=lambda: reload_agent(source, settings, load),
    )
