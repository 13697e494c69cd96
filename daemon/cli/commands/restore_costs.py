"""`linkdelay restore-costs`"""

import asyncio
from pathlib import Path
from typing import Annotated

from typer import Option

from daemon.common.errors import UserError


def command(
    config: Annotated[Path, Option(metavar="FILE", help="The config that lists the routers.")],
) -> None:
    """Give the routers their configured OSPF costs back, after the daemon was killed."""
    from daemon.common.logs import set_up_logging
    from daemon.config import load_config
    from daemon.outputs.routers.output import RouterOutput

    settings = load_config(config)
    set_up_logging(settings.log)
    if not settings.routers:
        print(f"{config} lists no routers, so there is nothing to restore.")
    failed = [
        each.name for each in settings.routers if not asyncio.run(RouterOutput(each).restore())
    ]
    if failed:
        raise UserError(f"costs were not restored on {', '.join(failed)}")
