"""Finds the report field that a leaf is mapped to, by the longest match of the end of its path."""

import functools
import logging
from collections.abc import Iterable

from daemon.config.telemetry import FieldMapping
from estimator import quoted

_LONGEST_PATH = 1000
_MOST_LOGGED_PATHS = 100

log = logging.getLogger(__name__)


class Mapping:
    def __init__(self, fields: Iterable[FieldMapping]) -> None:
        self._fields = {_elements(each.leaf): each for each in fields}
        self._cached = functools.lru_cache(maxsize=10_000)(self._longest_match)
        self._logged: set[str] = set()

    def find(self, path: str) -> FieldMapping | None:
        return self._cached(path) if len(path) <= _LONGEST_PATH else None

    def _longest_match(self, path: str) -> FieldMapping | None:
        elements = _elements(path)
        endings = (elements[start:] for start in range(len(elements)))
        found = next((self._fields[end] for end in endings if end in self._fields), None)
        # This shows a misspelled mapping even where the metric's other leaves are mapped.
        if found is None and len(self._logged) < _MOST_LOGGED_PATHS and path not in self._logged:
            self._logged.add(path)
            log.info("telemetry leaf %s has no mapping, and is ignored", quoted_path(path))
        return found


def quoted_path(path: str) -> str:
    """A long path is cut at its start, because mappings match its end."""
    return quoted(path if len(path) <= 75 else f"...{path[-72:]}")


def _elements(path: str) -> tuple[str, ...]:
    """Without YANG's module names, and with hyphens, which Telegraf turns into underscores."""
    elements = (each.rpartition(":")[2] for each in path.replace("_", "-").split("/"))
    return tuple(filter(None, elements))
