"""An MQTT broker inside this process."""

import contextlib
import logging
import socket
from collections.abc import AsyncIterator

from daemon.common.errors import UserError


@contextlib.asynccontextmanager
async def embedded_broker() -> AsyncIterator[str]:
    """Run a broker on a free port of the loopback interface, and give its URL."""
    try:
        from amqtt.broker import Broker
    except ImportError:
        raise UserError(
            'the demo needs its broker: run `pip install ".[demo]"` in the checkout, or `make demo`'
        ) from None
    # amqtt reports every client that leaves as a fault.
    logging.getLogger("amqtt").setLevel(logging.CRITICAL)
    with socket.create_server(("127.0.0.1", 0)) as trial:
        address = f"127.0.0.1:{trial.getsockname()[1]}"
    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": address}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
    )
    await broker.start()
    try:
        yield f"mqtt://{address}"
    finally:
        await broker.shutdown()
