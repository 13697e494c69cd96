"""`linkdelay run`"""

import asyncio
import functools
from typing import TYPE_CHECKING, Annotated

from typer import Option

from daemon.cli.options import ConfigFile, Interval, StaleAfter, Window, timing_flags
from daemon.common.process import obey_signals_while_starting, run_until_stopped

if TYPE_CHECKING:
    from daemon.service import Daemon


def command(
    config: ConfigFile = None,
    broker: Annotated[
        str | None, Option(metavar="URL", help="mqtt://HOST:PORT, or mqtts:// for TLS.")
    ] = None,
    listen: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Where to serve HTTP (127.0.0.1:9788).")
    ] = None,
    interval: Interval = None,
    window: Window = None,
    stale_after: StaleAfter = None,
    log_format: Annotated[
        str | None, Option(metavar="FORMAT", help="auto, text, journal or json.")
    ] = None,
) -> None:
    """Run the daemon: reports in; metrics, link estimates and routes out."""
    obey_signals_while_starting()

    from daemon.common.logs import set_up_logging
    from daemon.config import load_config
    from daemon.outputs.routers.early import resumed_routers

    flags = {
        "mqtt.broker": broker,
        "http.listen": listen,
        **timing_flags(interval, window, stale_after),
        "log.format": log_format,
    }
    load = functools.partial(load_config, config, flags)
    settings = load()
    set_up_logging(settings.log)
    with resumed_routers(settings) as routers:
        from daemon.service import Daemon

        daemon = Daemon(settings, routers=routers)
    run_until_stopped(_run(daemon), on_hangup=lambda: daemon.reload(load))


async def _run(daemon: "Daemon") -> None:
    try:
        await daemon.run()
    except asyncio.CancelledError:
        await daemon.routers.finish()
        raise
    finally:
        await daemon.journal.finish()
