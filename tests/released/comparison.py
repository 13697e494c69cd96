"""How today's description of something is compared with the release's."""

import math
from fnmatch import fnmatchcase
from pathlib import Path

STORED = Path(__file__).with_name("stored")


def differences(released, today, place, corrections=()):
    """One sentence for each thing that was removed or changed. Additions are allowed.

    A dict may gain keys, and a list may gain items while the released ones keep their order. A list
    under the key `needs` names what a caller must give, so it may only lose items. Numbers must
    agree to one part in a million.
    """
    return [
        f"{where}: {what}"
        for where, what in _compare(released, today, place)
        if not any(fnmatchcase(where, pattern) for pattern in corrections)
    ]


def _compare(released, today, place):
    if isinstance(released, dict) and isinstance(today, dict):
        for key, value in released.items():
            if key in today:
                yield from _compare(value, today[key], f"{place}/{key}")
            else:
                yield f"{place}/{key}", "is gone"
    elif not _agrees(released, today, place):
        yield place, f"was {released!r}, is {today!r}"


def _agrees(released, today, place):
    if isinstance(released, list) and isinstance(today, list):
        if place.endswith("/needs"):
            return set(today) <= set(released)
        remaining = iter(today)
        return all(item in remaining for item in released)
    if {type(released), type(today)} <= {int, float}:
        return math.isclose(released, today, rel_tol=1e-6, abs_tol=1e-15)
    return type(released) is type(today) and released == today
