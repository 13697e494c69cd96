"""`linkdelay record`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from daemon.common.errors import UserError
from daemon.common.process import obey_signals_while_starting, run_until_stopped


def command(
    file: Annotated[
        str, Argument(metavar="[FILE]", help="Gzipped if it ends in .gz; - is standard output.")
    ] = "-",
    config: Annotated[
        Path | None, Option(metavar="FILE", help="TOML config, for its [mqtt] section.")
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
) -> None:
    """Save the broker's state reports as JSON Lines, for `replay`."""
    obey_signals_while_starting()

    from daemon.common.logs import set_up_logging
    from daemon.common.units import UnitError, parse_quantity
    from daemon.config import load_config
    from daemon.recordings.recorder import Recorder
    from daemon.recordings.writer import Writer

    try:
        seconds = None if duration is None else parse_quantity(duration, "seconds")
    except UnitError as error:
        raise UserError(f"--duration: {error}") from None
    if seconds is not None and not 0 < seconds < 1e9:
        raise UserError("--duration must be more than 0 and less than 30 years")
    settings = load_config(config, {"mqtt.broker": broker})
    set_up_logging(settings.log)
    recorder = Recorder(settings, count)
    writer = Writer(file, gzip=gzip or file.lower().endswith(".gz"), overwrite=force)
    run_until_stopped(recorder.run(writer, seconds))
