"""Converts the value of a leaf, as vendors write it, to the value of a report's field."""

import contextlib
import enum
import re

from daemon.common.units import UnitError, parse_quantity
from daemon.config.telemetry import FieldMapping
from estimator import COUNTERS, quoted

_LONGEST_VALUE = 200


class State(enum.IntEnum):
    DOWN = 0
    UP = 1
    # The port waits for an event, such as a call or a login. Some send traffic in this state.
    DORMANT = 2


# The states of IF-MIB's ifOperStatus by name and number, which OpenConfig shares, then those of
# Cisco IOS XE and IOS XR, then booleans. They are in lower case, with letters and digits only.
_STATE_NAMES = {
    State.UP: "up 1 ready operational t true",
    State.DORMANT: "dormant 5",
    State.DOWN: (
        "down 2 testing 3 unknown 4 notpresent 6 lowerlayerdown 7"
        " invalid nopass test notready admindown shutdown errdisable reset notoperational"
        " downimmediate downimmediateadmin downgraceful begindowngraceful beginshutdown"
        " endshutdown beginerrordisable enderrordisable 0 f false"
    ),
}
_STATES = {name: state for state, names in _STATE_NAMES.items() for name in names.split()}
# Takes the word out of `if-oper-state-ready`, `im-state-up`, `up(1)` and `1.0`.
_STATE = re.compile(r"(?:if.oper.state.|im.state.)?(.*?)(?:\(\d\)|\.0)?", re.DOTALL)
# OpenConfig's SPEED_2500MB and Cisco's speed-1gb are in bits, though they end in a B.
_NAMED_SPEED = re.compile(r"speed[_-](\d+(?:\.\d+)?)([kmgt])b", re.IGNORECASE)
_NO_SPEED = re.compile(r"(speed[_-])?(unknown|auto|unspecified|unlimited|none|)", re.IGNORECASE)


def convert(mapping: FieldMapping, value: object) -> float:
    """Raises ValueError. An unknown rate is 0. Counters stay integers, to keep all their digits."""
    text = str(value)[:_LONGEST_VALUE].strip() if isinstance(value, str | int | float) else "?"
    if mapping.field == "up":
        return _state(text, value)
    is_rate = mapping.field in ("rate_bps", "ceiling_bps")
    try:
        number = int(text) if text.isdecimal() else float(text)
    except ValueError:
        if is_rate:
            return _named_rate(text, value)
        raise ValueError(f"{quoted(value)} is not a number") from None
    # Linux gives -1 for an unknown speed, which some agents send as 2^32 - 1 Mbit/s.
    if is_rate and (number == -1 or (number == 2**32 - 1 and mapping.scale >= 1e6)):
        return 0
    is_counter = mapping.field in COUNTERS
    if not 0 <= number < (2**64 if is_counter else 1e15) / mapping.scale:
        raise ValueError(f"{quoted(value)} is out of range")
    scaled = number if mapping.scale == 1 else number * mapping.scale
    return int(scaled) if is_counter or mapping.field == "priority" else scaled


def _state(text: str, value: object) -> State:
    found = _STATE.fullmatch(_without_module(text).lower())
    state = _STATES.get(re.sub(r"(?<=[a-z])[ _-]", "", found[1])) if found else None
    if state is None:
        raise ValueError(f"{quoted(value)} is neither up nor down, so the line counts as down")
    return state


def _named_rate(text: str, value: object) -> float:
    """A rate that names its own unit is not scaled."""
    text = _without_module(text)
    if _NO_SPEED.fullmatch(text):
        return 0
    found = _NAMED_SPEED.fullmatch(text)
    with contextlib.suppress(UnitError):
        if 0 <= (rate := parse_quantity(found[1] + found[2] if found else text, "bps")) < 1e15:
            return rate
    raise ValueError(f"{quoted(value)} is not a speed, so the rate counts as unknown")


def _without_module(text: str) -> str:
    """A YANG identity may start with the name of its module and a colon."""
    return text.rpartition(":")[2]
