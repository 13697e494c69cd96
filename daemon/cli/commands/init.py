"""`linkdelay init`"""

import shlex
from contextlib import closing
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from daemon.cli.agent_options import Broker, Interfaces, Node, SampleHz, load_with_flags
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
    """Write a commented config for this host's interfaces."""
    _, agent = load_with_flags(None, broker, node, interfaces, sample_hz)

    from daemon.cli.template import config_text
    from daemon.sources.qdisc.findings import description, remarks
    from daemon.sources.qdisc.sampler import Sampler

    if broker and "@" in broker:
        raise UserError("leave the login out of --broker: the config has keys for it")
    try:
        with closing(Sampler(agent)) as sampler:
            sampler.sample()
    except OSError as error:
        raise UserError(f"cannot read the qdiscs: {error}") from None
    try:
        content = config_text(agent, sampler.found, broker).encode()
    except UnicodeError:
        raise UserError("a name that was given is not valid Unicode") from None
    if str(file) == "-":
        print_utf8(content.decode().rstrip())
        return
    try:
        with file.open("wb" if force else "xb") as out:
            out.write(content)
    except FileExistsError:
        raise UserError(f"{file} exists: name another file, or give --force") from None
    except OSError as error:
        raise UserError(f"cannot write {file}: {error.strerror}") from None
    for found in sampler.found:
        print(f"{found.settings.name!r}: {description(found)}", *remarks(found), sep="\n    ")
    flag = f"--config {shlex.quote(str(file))}"
    print(f"Wrote {file}. Edit it, then: linkdelay run {flag}")
    if broker:
        print(f"If the daemon runs on another host, only report to it: linkdelay agent {flag}")
