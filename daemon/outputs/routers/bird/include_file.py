"""The file that bird.conf includes. It defines one constant for the cost of each interface."""

import re
from pathlib import Path

from daemon.config.routers import INTERFACE_NAME
from daemon.outputs.routers.files import replace_file
from daemon.outputs.routers.router import Costs, Key, RouterError
from estimator import quoted

_HEADING = "# Costs, rewritten by linkdelay while it runs.\n"
_OSPF6 = ":ospf6"
_DEFINITION = re.compile(
    rf"define ('?)linkdelay_({INTERFACE_NAME}(?:{_OSPF6})?)\1 = ([0-9]{{1,5}});"
)


def constant(key: Key) -> str:
    """The name of the cost's constant, which bird.conf must put in single quotes."""
    return f"linkdelay_{key.interface}{_OSPF6 if key.protocol == 'ospf6' else ''}"


def read_costs(file: Path) -> Costs:
    """The costs that the file defines. It raises `RouterError` if the file holds anything else."""
    if not file.exists():
        return {}
    if not file.is_file():
        raise RouterError(f"include_file {file} is not a regular file")
    found = {}
    for line in map(str.strip, file.read_text(errors="replace").splitlines()):
        if definition := _DEFINITION.fullmatch(line):
            name = definition[2].removesuffix(_OSPF6)
            found[Key("any" if name == definition[2] else "ospf6", name)] = int(definition[3])
        elif line and not line.startswith("#"):
            raise RouterError(
                f"include_file {file} is left alone, as it holds more than linkdelay's costs: "
                + quoted(line)
            )
    return found


def write_costs(file: Path, costs: Costs, *, only_new: bool = False) -> Costs:
    """Define these costs, or only those that the file lacks. It returns all that are defined."""
    try:
        target = file.resolve()
        before = read_costs(target)
        # bird.conf may still use the constant of an interface that linkdelay no longer drives.
        kept = before | costs | (before if only_new else {})
        if kept != before or not target.exists():
            lines = [f"define '{constant(key)}' = {cost};\n" for key, cost in kept.items()]
            replace_file(target, (_HEADING + "".join(lines)).encode())
    except OSError as error:
        raise RouterError(f"cannot write {file}: {error.strerror}") from None
    return kept
