"""How today's description of something is compared with the release's."""

import math
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

STORED = Path(__file__).with_name("stored")
# Oldest first.
RELEASES = ("b32e122", "4c8225c")


class Difference(NamedTuple):
    place: str
    released: object
    today: object
    # When or where it was found, for the message.
    context: str = ""


def differences(released, today, place, context=""):
    """Yield a `Difference` for each thing that was removed or changed.

    Additions are allowed: a dict may gain keys, and a list may gain items while the released ones
    keep their order. A list under the key `needs` names what a caller must give, so it may only
    lose items. Numbers must agree to one part in a million.
    """
    if isinstance(released, dict) and isinstance(today, dict):
        for key, value in released.items():
            if key in today:
                yield from differences(value, today[key], f"{place}/{key}", context)
            else:
                yield Difference(f"{place}/{key}", value, "gone", context)
    elif not _agrees(released, today, place):
        yield Difference(place, released, today, context)


def complaints(found, corrections):
    """A sentence for each difference that no correction names, and each that names none."""
    unused, sentences = dict.fromkeys(corrections), []
    for each in found:
        matching = [p for p, correction in corrections.items() if _excuses(p, correction, each)]
        if not matching:
            sentences.append(
                f"{each.place}: was {each.released!r}, is {each.today!r}{each.context}"
            )
        for pattern in matching:
            unused.pop(pattern, None)
    return sentences + [f"the correction {pattern!r} matches nothing" for pattern in unused]


def _excuses(pattern, correction, difference):
    """A correction is a reason, or a reason with a relative and an absolute bound on numbers."""
    place, released, today, _ = difference
    if not fnmatchcase(place, pattern):
        return False
    if isinstance(correction, str):
        return True
    _, relative, absolute = correction
    are_numbers = {type(released), type(today)} <= {int, float}
    return are_numbers and abs(today - released) <= max(relative * abs(released), absolute)


def comparable(estimate):
    """Classes go by their names. Warnings become one text, since a new one is a changed result."""
    changed = dict(estimate)
    if "classes" in estimate:
        changed["classes"] = {each["class"]: each for each in estimate["classes"]}
    if "warnings" in estimate:
        changed["warnings"] = " ".join(sorted(estimate["warnings"]))
    return changed


def _agrees(released, today, place):
    if isinstance(released, list) and isinstance(today, list):
        if place.endswith("/needs"):
            return set(today) <= set(released)
        remaining = iter(today)
        return all(item in remaining for item in released)
    if {type(released), type(today)} <= {int, float}:
        return math.isclose(released, today, rel_tol=1e-6, abs_tol=1e-15)
    return type(released) is type(today) and released == today
