"""`linkdelay record`"""

import os
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from daemon.cli.client import CaFile, Remote, TokenFile
from daemon.common.errors import UserError
from daemon.common.process import obey_signals_while_starting, run_until_stopped


def command(
    file: Annotated[
        str, Argument(metavar="[FILE]", help="Gzipped if it ends in .gz; - is standard output.")
    ] = "-",
    config: Annotated[
        Path | None,
        Option(metavar="FILE", help="TOML config, for its broker or its address."),
    ] = None,
    broker: Annotated[
        str | None, Option(metavar="URL", help="mqtt://HOST:PORT, or mqtts:// for TLS.")
    ] = None,
    duration: Annotated[
        str | None, Option(metavar="SECONDS", help="Stop after this long, such as 90 or 10min.")
    ] = None,
    count: Annotated[
        int | None, Option(metavar="N", min=1, help="Stop after this many reports.")
    ] = None,
    gzip: Annotated[bool, Option("--gzip", help="Gzip, whatever the name.")] = False,
    force: Annotated[bool, Option("--force", help="Overwrite the file if it exists.")] = False,
    url: Annotated[
        str | None,
        Option("--url", metavar="URL", help="Ask this daemon, as is done when there is no broker."),
    ] = None,
    token_file: TokenFile = None,
    ca_file: CaFile = None,
) -> None:
    """Save the state reports of a broker or of a running daemon as JSON Lines, for `replay`."""
    obey_signals_while_starting()

    from daemon.common.logs import set_up_logging
    from daemon.common.units import UnitError, parse_quantity
    from daemon.config import load_config
    from daemon.recordings.recorder import DaemonSource, Recorder
    from daemon.recordings.writer import Writer

    try:
        seconds = None if duration is None else parse_quantity(duration, "seconds")
    except UnitError as error:
        raise UserError(f"--duration: {error}") from None
    if seconds is not None and not 0 < seconds < 1e9:
        raise UserError("--duration must be more than 0 and less than 30 years")
    settings = load_config(config, {"mqtt.broker": broker})
    set_up_logging(settings.log)
    if url is not None and broker is not None:
        raise UserError("give either --broker or --url")
    daemon = None
    if url is not None or settings.mqtt.broker is None:
        http = settings.http
        own_url = f"{'https' if http.cert_file else 'http'}://{http.address}"
        url = url or os.environ.get("LINKDELAY_URL") or own_url
        remote = Remote(url, token_file or http.token_file, ca_file)
        try:
            # This names the cause if the address, the token or the certificate is wrong.
            remote.get("/v1/links", {"limit": 1}, object)
        except UserError as error:
            raise UserError(f"{error}; to record from a broker instead, give --broker") from None
        daemon = DaemonSource(remote.url, remote.token, remote.tls)
    recorder = Recorder(settings, count, daemon)
    writer = Writer(file, gzip=gzip or file.lower().endswith(".gz"), overwrite=force)
    run_until_stopped(recorder.run(writer, seconds))
