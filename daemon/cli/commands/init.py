"""`linkdelay init`"""

import shlex
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from daemon.cli.agent_options import (
    Broker,
    Interfaces,
    Node,
    SampleHz,
    interface_keys,
    load_with_flags,
)
from daemon.cli.display.printing import print_utf8
from daemon.common.errors import UserError


def command(
    file: Annotated[
        Path, Argument(metavar="FILE", help="Where to write; - is standard output.")
    ] = Path("linkdelay.toml"),
    broker: Broker = None,
    node: Node = None,
    interfaces: Interfaces = None,
    sample_hz: SampleHz = None,
    force: Annotated[bool, Option("--force", help="Overwrite the file if it exists.")] = False,
) -> None:
    """Write a commented config for this host's interfaces, and its BIRD or FRR."""
    _, agent = load_with_flags(None, broker, node, interfaces, sample_hz)

    from daemon.cli.setup.advice import findings, router_findings, router_steps
    from daemon.cli.setup.survey import survey
    from daemon.cli.setup.template import config_text

    if broker and "@" in broker:
        raise UserError("leave the login out of --broker: the config has keys for it")
    flags = map(interface_keys, interfaces or ())
    try:
        found = survey(agent, {str(keys["name"]) for keys in flags if "probe" in keys})
    except OSError as error:
        raise UserError(f"cannot read the qdiscs: {error}") from None
    try:
        content = config_text(found, broker).encode()
    except UnicodeError:
        raise UserError("a name that was given is not valid Unicode") from None
    if str(file) == "-":
        print_utf8(content.decode().rstrip())
        for line in (*router_findings(found), *router_steps(found, "--config FILE")):
            print(line, file=sys.stderr)
        return
    _write(file, content, force=force)
    flag = f"--config {shlex.quote(str(file))}"
    lines = [*findings(found), f"Wrote {file}. Edit it, then: linkdelay run {flag}"]
    if broker:
        lines += [f"If the daemon runs on another host, only report to it: linkdelay agent {flag}"]
    print(*lines, *router_steps(found, flag), sep="\n")


def _write(file: Path, content: bytes, *, force: bool) -> None:
    try:
        with file.open("wb" if force else "xb") as out:
            out.write(content)
    except FileExistsError:
        raise UserError(f"{file} exists: name another file, or give --force") from None
    except OSError as error:
        raise UserError(f"cannot write {file}: {error.strerror}") from None
