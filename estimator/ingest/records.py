"""The packed form in which a link's sample waits for the next tick.

Packing costs a microsecond a line, and numpy then reads a whole interval without a copy.
"""

import functools
import math
import struct
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from estimator.report import LineState, LinkState, RefusedError, quoted
from estimator.settings import MIN_RATE_BPS, NO_PROPAGATION, LineSettings, LinkSettings

Records = NDArray[Any]

DEFAULT_PACKET_BYTES = 1500.0
NO_COUNTER = 2**64 - 1
COUNTERS = ("tx_packets", "tx_bytes", "drops")
# What devices give as the speed of a port that is too fast for the field, or that has none: the
# largest number of 31 or 32 bits in bit/s, of 32 bits in kbit/s, and of 16 bits in Mbit/s.
# The first two also come rounded up or down to a larger unit, as in an ifHighSpeed of 4295.
PLACEHOLDER_RATES = (
    *(
        rounded(largest / unit) * unit
        for largest in (2**31 - 1, 2**32 - 1)
        for unit in (1, 2, 1e3, 1e6)
        for rounded in (math.floor, math.ceil)
    ),
    (2**32 - 1) * 1e3,
    (2**16 - 1) * 1e6,
)
# This stands for the rate of a probed line that has none. No report can give so high a rate.
UNKNOWN_RATE = 2e15
_NO_RATES = frozenset((None, 0, -1))
_NAN, _UNLIMITED = math.nan, math.inf
_LINK_NUMBERS = (
    "time",
    "when",
    "controller_packets",
    "dispatch_seconds",
    "propagation_seconds",
    "packet_bytes",
)
_LINE_NUMBERS = (
    "rate_bps",
    "stated_bps",
    "queue_packets",
    "queue_bytes",
    "mean_queue_packets",
    "mean_queue_bytes",
    "remaining_seconds",
    "limit_packets",
    "limit_bytes",
    "overhead_bytes",
)
_pack_link = struct.Struct(f"<i??2x{len(_LINK_NUMBERS)}d").pack
_pack_line = struct.Struct(f"<{len(_LINE_NUMBERS)}d{len(COUNTERS)}Q").pack
_DOWN_LINE = _pack_line(0, 0, 0, 0, _NAN, _NAN, _NAN, _UNLIMITED, _UNLIMITED, 0, *[NO_COUNTER] * 3)


@functools.cache
def record_type(width: int) -> np.dtype[np.void]:
    """`time` is on the node's time line and `when` on ours.

    `rate_bps` is what the line achieves, which can be less than `stated_bps`. Both are 0 when down.
    """
    line = [*((name, "<f8") for name in _LINE_NUMBERS), ("counters", "<u8", (len(COUNTERS),))]
    head = [("row", "<i4"), ("in_order", "?"), ("hashed", "?"), ("padding", "V2")]
    return np.dtype([*head, *((name, "<f8") for name in _LINK_NUMBERS), ("lines", line, (width,))])


def pack_link(
    state: LinkState, static: LinkSettings, row: int, in_order: bool, time: float, when: float
) -> bytes:
    propagation = state.propagation_seconds
    if propagation is None and static.propagation_seconds is not NO_PROPAGATION:
        propagation = static.propagation_seconds
    return _pack_link(
        row,
        in_order,
        (state.dispatch or static.dispatch) == "hash",
        time,
        when,
        state.controller_packets or 0.0,
        static.dispatch_seconds if (value := state.dispatch_seconds) is None else value,
        _NAN if propagation is None else propagation,
        state.packet_bytes or static.packet_bytes or _NAN,
    )


def pack_lines(
    lines: Sequence[LineState | None], static: Mapping[str, LineSettings], probed: bool
) -> bytes:
    """A line left out of the report is None, and counts as down."""
    packed = b""
    for line in lines:
        if line is None or line.up is False:
            packed += _DOWN_LINE
            continue
        rate, limit_packets, limit_bytes = line.rate_bps, line.limit_packets, line.limit_bytes
        overhead = line.overhead_bytes
        if static and (usual := static.get(line.line)):
            if rate in _NO_RATES or rate in PLACEHOLDER_RATES:
                rate = usual.rate_bps or rate
            limit_packets = limit_packets or usual.limit_packets
            limit_bytes = limit_bytes or usual.limit_bytes
            overhead = usual.overhead_bytes if overhead is None else overhead
        if rate is None or rate < MIN_RATE_BPS:
            if not (probed and rate in _NO_RATES):
                raise _bad_rate(line.line, rate)
            rate = UNKNOWN_RATE
        try:
            packed += _pack_line(
                min(max(value, MIN_RATE_BPS), rate) if (value := line.achieved_bps) else rate,
                rate,
                _NAN if (value := line.queue_packets) is None else value,
                _NAN if (value := line.queue_bytes) is None else value,
                _NAN if (value := line.mean_queue_packets) is None else value,
                _NAN if (value := line.mean_queue_bytes) is None else value,
                _NAN if (value := line.remaining_seconds) is None else value,
                limit_packets or _UNLIMITED,
                limit_bytes or _UNLIMITED,
                overhead or 0.0,
                NO_COUNTER if (value := line.tx_packets) is None else value,
                NO_COUNTER if (value := line.tx_bytes) is None else value,
                NO_COUNTER if (value := line.drops) is None else value,
            )
        except struct.error:
            return pack_lines(
                [each and _with_whole_counters(each) for each in lines], static, probed
            )
    return packed


def _with_whole_counters(line: LineState) -> LineState:
    """Some senders write every number as a float."""
    whole = {name: int(value) for name in COUNTERS if (value := getattr(line, name)) is not None}
    if not all(0 <= value < 2**64 for value in whole.values()):
        raise RefusedError("invalid", f"line {quoted(line.line)} has a counter outside 0 to 2^64")
    return structs.replace(line, **whole)


def _bad_rate(line: str, rate: float | None) -> RefusedError:
    if rate in _NO_RATES:
        given = "" if rate is None else f" ({rate:g} means unknown)"
        cause = f"has no rate_bps{given}, in the report or in the config"
        return RefusedError("no_rate", f"line {quoted(line)} {cause}")
    cause = f"is up, so rate_bps must be at least {MIN_RATE_BPS}, got {rate:g}"
    return RefusedError("invalid", f"line {quoted(line)} {cause}")
