"""Which field of a report a leaf is, and its value there."""

import functools
from collections.abc import Iterable

from daemon.config.telemetry import FieldMapping
from estimator import COUNTERS, quoted

_LONGEST_PATH = 1000
# OpenConfig's oper-status, SNMP's ifOperStatus and Influx's booleans.
_UP = {"up", "1", "t", "true"}
_DOWN = {
    *("down", "testing", "dormant", "not-present", "lower-layer-down", "notpresent"),
    *("lowerlayerdown", "0", "2", "3", "5", "6", "7", "f", "false"),
}


class Mapping:
    def __init__(self, fields: Iterable[FieldMapping]) -> None:
        self._fields = {_elements(each.leaf): each for each in fields}
        self._cached = functools.lru_cache(maxsize=10_000)(self._longest_match)

    def find(self, path: str) -> FieldMapping | None:
        return self._cached(path) if len(path) <= _LONGEST_PATH else None

    def _longest_match(self, path: str) -> FieldMapping | None:
        elements = _elements(path)
        endings = (elements[start:] for start in range(len(elements)))
        return next((self._fields[end] for end in endings if end in self._fields), None)


def convert(mapping: FieldMapping, value: object) -> float:
    """Raises ValueError. Counters stay integers, since a float would lose their last digits."""
    text = str(value) if isinstance(value, str | int | float) else ""
    if mapping.field == "up":
        word = _elements(text.lower())[-1:]
        if not word or word[0] not in _UP | _DOWN:
            raise ValueError(f"{quoted(value)} is neither up nor down")
        return word[0] in _UP
    try:
        number = int(text) if text.isdecimal() else float(text)
    except ValueError:
        raise ValueError(f"{quoted(value)} is not a number") from None
    counter = mapping.field in COUNTERS
    if not 0 <= number < (2**64 if counter else 1e15) / mapping.scale:
        raise ValueError(f"{quoted(value)} is out of range")
    scaled = number if mapping.scale == 1 else number * mapping.scale
    return int(scaled) if counter else scaled


def _elements(path: str) -> tuple[str, ...]:
    """Without YANG's module names, and with hyphens, which Telegraf turns into underscores."""
    elements = (each.rpartition(":")[2] for each in path.replace("_", "-").split("/"))
    return tuple(filter(None, elements))
