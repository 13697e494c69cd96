"""`linkdelay demo`"""

from typing import Annotated

from typer import Option

from daemon.common.process import obey_signals_while_starting, run_until_stopped


def command(
    listen: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Where to serve HTTP (127.0.0.1:9788).")
    ] = None,
) -> None:
    """Run the daemon on a simulated network, with a broker of its own."""
    obey_signals_while_starting()

    from daemon.cli.demo import run_demo
    from daemon.common.logs import LogSettings, set_up_logging

    set_up_logging(LogSettings(level="warning"))
    run_until_stopped(run_demo(listen))
