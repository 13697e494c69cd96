"""Starts the demo: a broker, the simulated nodes, the daemon and the narrator."""

import socket

from daemon.cli.display.narrator import Narrator
from daemon.common.broker.connection import Connection
from daemon.config import load_config
from daemon.config.sections import HttpSettings
from daemon.demo import scenario
from daemon.demo.broker import embedded_broker
from daemon.demo.nodes import Nodes
from daemon.service import Daemon


async def run_demo(listen: str | None) -> None:
    async with embedded_broker() as broker_url:
        flags = {
            "mqtt.broker": broker_url,
            "http.listen": listen or _usual_address_or_a_free_one(),
            "interval_seconds": 1,
            "window_seconds": 30,
            "journal.keep": False,
        }
        config, simulated = load_config(flags=flags), scenario.build(for_show=True)
        narrator = Narrator(simulated.network, broker_url)
        daemon = Daemon(config, outputs=[Nodes(simulated, Connection(config.mqtt)), narrator])
        narrator.url = daemon.server.url
        await daemon.run()


def _usual_address_or_a_free_one() -> str:
    usual = HttpSettings().address
    try:
        socket.create_server(usual).close()
    except OSError:
        return f"{usual.host}:0"
    return str(usual)
