"""Parses and formats quantities with units, such as `10Mbit/s`, `5ms` and `64KiB`."""

import re
import unicodedata
from decimal import Decimal
from typing import Literal

from estimator import quoted

Kind = Literal["bps", "seconds", "bytes"]

_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*(\D*)", re.ASCII)
_PREFIXES: dict[str, int] = {
    "": 1,
    **{letter: 1000**power for power, letter in enumerate("kmgt", 1)},
    **{f"{letter}i": 1024**power for power, letter in enumerate("kmgt", 1)},
}
_PREFIX = r"(?i:([kmgt]i?)?)"
# A capital B is bytes. All in lower case, "mbps" is read as people mean it: megabits.
_BYTE_RATE = re.compile(_PREFIX + r"(?:B|(?i:bytes?))(?:ps|/s|/sec)")
_BIT_RATE = re.compile(_PREFIX + r"(?:b(?i:ps|/s|/sec)|(?i:bits?(?:ps|/s|/sec)?))?")
_SIZE = re.compile(_PREFIX + r"(?:B|(?i:bytes?))")
_SECONDS = {
    name: Decimal(size)
    for names, size in (
        ("ns nsec", "1e-9"),
        ("us μs usec", "1e-6"),
        ("ms msec millisecond milliseconds", "1e-3"),
        ("s sec secs second seconds", "1"),
        ("m min mins minute minutes", "60"),
        ("h hr hour hours", "3600"),
        ("d day days", "86400"),
    )
    for name in names.split()
}
_EXAMPLES: dict[Kind, str] = {
    "bps": "a rate such as 10Mbit/s",
    "seconds": "a time such as 5ms, 30s or 2min",
    "bytes": "a size such as 1500B, 64KiB or 2MB",
}


class UnitError(ValueError):
    """The text is not a quantity of the kind asked for."""


def kind_of(key: str) -> Kind | None:
    """What a field measures, going by the end of its name."""
    return next((kind for kind in _EXAMPLES if key.endswith(f"_{kind}")), None)


def parse_quantity(text: str, kind: Kind) -> float:
    """In bits per second, seconds or bytes, which a bare number is taken to be in already."""
    if found := _QUANTITY.fullmatch(unicodedata.normalize("NFKC", text).strip()):
        size = _unit_size(found[2], kind)
        if size is not None:
            return float(Decimal(found[1]) * size)
    raise UnitError(f"{quoted(text)} is not {_EXAMPLES[kind]}")


def _unit_size(unit: str, kind: Kind) -> Decimal | int | None:
    """How many of the kind's base unit make one `unit`; None if it is unknown or ambiguous."""
    unit = unicodedata.normalize("NFKC", unit).replace(" ", "")
    if not unit:
        return 1
    if kind == "seconds":
        return _SECONDS.get(unit.lower())
    for pattern, size in ((_BYTE_RATE, 8), (_BIT_RATE, 1)) if kind == "bps" else ((_SIZE, 1),):
        if found := pattern.fullmatch(unit):
            return size * _PREFIXES[(found[1] or "").lower()]
    return None


def with_units(data: object, path: str = "") -> object:
    """Parsed TOML, with each string under a `_bps`, `_seconds` or `_bytes` key made a number."""
    if isinstance(data, dict):
        return {key: with_units(value, f"{path}.{key}".lstrip(".")) for key, value in data.items()}
    if isinstance(data, list):
        return [with_units(value, f"{path}[{index}]") for index, value in enumerate(data)]
    if not isinstance(data, str) or (kind := kind_of(path)) is None:
        return data
    try:
        number = parse_quantity(data, kind)
    except UnitError as error:
        raise UnitError(f"{path}: {error}") from None
    return int(number) if number.is_integer() else number


def format_seconds(seconds: float | None) -> str:
    return _scaled(seconds, ((1e-6, "µs"), (1e-3, "ms"), (1, "s")))


def format_rate(bps: float | None) -> str:
    return _scaled(bps, tuple((1e3**n, f"{p}bit/s") for n, p in enumerate(["", *"kMGT"])))


def _scaled(value: float | None, units: tuple[tuple[float, str], ...]) -> str:
    """To three digits. What is unknown is a dash."""
    if value is None:
        return "-"
    rounded = float(f"{value:.3g}")
    size, name = next((unit for unit in reversed(units) if abs(rounded) >= unit[0]), units[0])
    return f"{rounded / size:g} {name}"
