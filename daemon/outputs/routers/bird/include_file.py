"""The file that bird.conf includes. It defines one constant for the cost of each interface."""

import re
from pathlib import Path

from daemon.config.routers import INTERFACE_NAME
from daemon.outputs.routers.files import replace_file
from daemon.outputs.routers.router import Costs, RouterError
from estimator import quoted

_HEADING = "# OSPF costs, rewritten by linkdelay while it runs.\n"
_DEFINITION = re.compile(rf"define ('?)linkdelay_({INTERFACE_NAME})\1 = ([0-9]{{1,5}});")


def constant(interface: str) -> str:
    """The name of the interface's constant, as bird.conf must spell it."""
    return f"'linkdelay_{interface}'"


def read_costs(file: Path) -> Costs:
    """The costs that the file defines. It raises `RouterError` if the file holds anything else."""
    if not file.exists():
        return {}
    if not file.is_file():
        raise RouterError(f"include_file {file} is not a regular file")
    found = {}
    for line in map(str.strip, file.read_text(errors="replace").splitlines()):
        if definition := _DEFINITION.fullmatch(line):
            found[definition[2]] = int(definition[3])
        elif line and not line.startswith("#"):
            raise RouterError(
                f"include_file {file} is left alone, as it holds more than linkdelay's costs: "
                + quoted(line)
            )
    return found


def write_costs(file: Path, costs: Costs) -> Costs:
    """Define these costs, and return those that the file defined before."""
    try:
        target = file.resolve()
        before = read_costs(target)
        # bird.conf may still use the constant of an interface that linkdelay no longer drives.
        kept = before | costs
        if kept != before:
            lines = [f"define {constant(name)} = {cost};\n" for name, cost in kept.items()]
            replace_file(target, (_HEADING + "".join(lines)).encode())
    except OSError as error:
        raise RouterError(f"cannot write {file}: {error.strerror}") from None
    return before
