"""A link as a network engineer gives it: `--rate 10Gbit/s --packet imix --load 0.8 --buffer 2MB`.

These flags become the parameters of a model, with times in seconds.
"""

import math
import re
from dataclasses import dataclass

import queueing
from daemon.cli.solving.syntax import number
from daemon.common.units import UnitError, parse_quantity
from estimator import quoted
from queueing import checks

#: The simple Internet mix, as IP packets and as Ethernet frames.
MIXES = {"imix": "7@40B,4@576B,1@1500B", "imix-ethernet": "7@64B,4@594B,1@1518B"}

_PACKETS = re.compile(r"(\d+)\s*(?:p|pkts?|packets?)?", re.IGNORECASE)


@dataclass(frozen=True)
class Packets:
    """Sizes in bytes with their weights. If `exponential`, the one size is a mean."""

    sizes: tuple[float, ...] = (1500.0,)
    weights: tuple[float, ...] = (1.0,)
    exponential: bool = False

    def scaled(self, factor: float) -> queueing.TimeDistribution:
        """The distribution of the size times `factor`."""
        if self.exponential:
            return queueing.Exponential(self.sizes[0] * factor)
        if len(self.sizes) == 1:
            return queueing.Deterministic(self.sizes[0] * factor)
        return queueing.Empirical([size * factor for size in self.sizes], weights=self.weights)

    @property
    def mean(self) -> float:
        return self.scaled(1).mean()

    @property
    def is_constant(self) -> bool:
        return not self.exponential and len(set(self.sizes)) == 1


@dataclass(frozen=True)
class Buffer:
    """The size of a buffer. Exactly one field is set."""

    packets: int | None = None
    size_bytes: float | None = None
    seconds: float | None = None

    def in_bytes(self, rate_bps: float) -> float | None:
        return self.seconds * rate_bps / 8 if self.seconds else self.size_bytes

    def in_packets(self, rate_bps: float, packet_bytes: float) -> int:
        if (size := self.in_bytes(rate_bps)) is None:
            return self.packets or 0
        if not (packets := math.floor(size / packet_bytes * (1 + 1e-12))):
            raise ValueError(f"a buffer of {size:g} bytes holds no packet of {packet_bytes:g}")
        return packets


def bit_rate(text: str) -> float:
    return checks.positive("a rate", parse_quantity(text, "bps"))


def share(text: str) -> float:
    """A positive fraction, such as 0.8 or 80%."""
    value = number(text.strip().removesuffix("%")) / (100 if "%" in text else 1)
    return checks.positive("a share", value)


def packets(text: str) -> Packets:
    """One size, the name of a mix, `exp:MEAN`, or `WEIGHT@SIZE,...`."""
    text = MIXES.get(text.strip().lower(), text)
    try:
        if text.startswith("exp:"):
            return Packets((_size(text.removeprefix("exp:")),), exponential=True)
        parts = [part.rpartition("@") for part in text.split(",")]
        if len(parts) > 1 and not all(weight for weight, _, _ in parts):
            raise ValueError("write a mix as WEIGHT@SIZE,WEIGHT@SIZE")
        weights = (checks.positive("a weight", number(weight or "1")) for weight, _, _ in parts)
        return Packets(tuple(_size(size) for _, _, size in parts), tuple(weights))
    except UnitError as error:
        raise ValueError(f"{error}, or one of the mixes {', '.join(MIXES)}") from None


def buffer(text: str) -> Buffer:
    """A number of packets, a size, or a time at the line's rate."""
    if found := _PACKETS.fullmatch(text.strip()):
        return Buffer(packets=checks.whole("a buffer", int(found[1]), 1))
    try:
        # A unit of time is asked to end in s, because 2M must not be read as two minutes.
        if re.search(r"(?<![a-z])[mnuµμ]?s$", text.strip(), re.IGNORECASE):
            return Buffer(seconds=checks.positive("a buffer", parse_quantity(text, "seconds")))
        if text.strip()[-1:].isalpha():
            return Buffer(size_bytes=_size(text))
    except UnitError:
        pass
    raise ValueError(f"{quoted(text)} is not a buffer, such as 2MB, 100p (packets) or 5ms")


def _size(text: str) -> float:
    return checks.positive("a size", parse_quantity(text, "bytes"))
