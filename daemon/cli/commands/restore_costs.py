"""`linkdelay restore-costs`"""

import asyncio
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from daemon.common.errors import UserError

if TYPE_CHECKING:
    from daemon.config.routers import RouterSettings


def command(
    config: Annotated[Path, Option(metavar="FILE", help="The config that lists the routers.")],
    force: Annotated[
        bool, Option("--force", help="Also replace costs that linkdelay did not set.")
    ] = False,
) -> None:
    """Give the routers their normal costs, or create BIRD's include file."""
    from daemon.common.logs import set_up_logging
    from daemon.config import load_config
    from daemon.outputs.linux.commands import remove_routes
    from daemon.outputs.routers.output import RouterOutput

    settings = load_config(config)
    set_up_logging(settings.log)
    if not settings.routers:
        print(f"{config} lists no routers, so there is nothing to restore.")
    failed = []
    if settings.linux and not remove_routes():
        failed.append(settings.linux.name)
    for each in settings.routing_daemons:
        if not (_ensure_include_file(each) and asyncio.run(RouterOutput(each).reset(force=force))):
            failed.append(each.name)
    if failed:
        raise UserError(f"costs were not restored on {', '.join(failed)}")


def _ensure_include_file(router: "RouterSettings") -> bool:
    """BIRD cannot start without the file. A dry run creates it too, since that changes no cost."""
    from daemon.outputs.routers.bird.include_file import write_costs
    from daemon.outputs.routers.router import RouterError, configured_costs

    if router.include_file is None:
        return True
    file = Path(router.include_file)
    try:
        if not file.exists():
            file.parent.mkdir(parents=True, exist_ok=True)
            write_costs(file, configured_costs(router))
            print(f"Created {file}.")
    except (OSError, RouterError) as error:
        print(f"The include file was not created: {error}", file=sys.stderr)
        return False
    return True
