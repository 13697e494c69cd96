"""The packed form in which a link's sample waits for the next tick, and its form as arrays.

A line's usual readings are packed for every sample. Its details, such as limits and average depths,
are packed only if one of the link's lines has any, which nearly halves the space.
"""

import io
import math
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from estimator.arrays import Bools, Floats, Ints
from estimator.report import LineState, LinkState, RefusedError, quoted
from estimator.settings import MIN_RATE_BPS, NO_PROPAGATION, LineSettings, LinkSettings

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
# A depth below this many packets or bytes counts as 0, because ratios with it would overflow.
LEAST_DEPTH = 1e-6
_NO_RATES = frozenset((None, 0, -1))
_NAN, _UNLIMITED, _LEAST_RATE = math.nan, math.inf, float(MIN_RATE_BPS)
# Every number takes a word of eight bytes, but for the row and the flags, which share the first.
_LINK_WORDS, _LINE_WORDS = 7, 6
# These are the fields of `Records` from `rate_bps` on. A rate of 0 stands for the stated one.
_NO_DETAILS = 0.0, _NAN, _NAN, _NAN, _UNLIMITED, _UNLIMITED, 0.0
_pack_link = struct.Struct("i???x6d").pack
# Python packs a long much faster than a long long, and most systems give the two the same size.
_pack_line = struct.Struct("3d3L" if struct.calcsize("L") == 8 else "3d3Q").pack
_pack_details = struct.Struct(f"{len(_NO_DETAILS)}d").pack
_DOWN_LINE = _pack_line(0, 0, 0, *[NO_COUNTER] * 3)
_PLAIN_DETAILS = _pack_details(*_NO_DETAILS)
_HEAD = np.dtype(
    [("row", "i4"), ("in_order", "?"), ("hashed", "?"), ("detailed", "?"), ("padding", "V1")]
)


@dataclass(frozen=True)
class Records:
    """Samples of links with one number of lines, by row and then by time. NaN is absent."""

    row: Ints
    in_order: Bools
    hashed: Bools
    # The first is on the node's time line, and the second on the engine's clock.
    time: Floats
    when: Floats
    controller_packets: Floats
    dispatch_seconds: Floats
    propagation_seconds: Floats
    packet_bytes: Floats
    # The rest have a column for each line, and are in column-major order. `rate_bps` is what the
    # line achieves, which can be less than `stated_bps`. Both are 0 while it is down.
    stated_bps: Floats
    queue_packets: Floats
    queue_bytes: Floats
    # This has a last axis over `COUNTERS`.
    counters: NDArray[np.uint64]
    rate_bps: Floats
    mean_queue_packets: Floats
    mean_queue_bytes: Floats
    remaining_seconds: Floats
    limit_packets: Floats
    limit_bytes: Floats
    overhead_bytes: Floats


class Pending:
    """The packed samples of one batch, in the order in which they came."""

    def __init__(self, width: int) -> None:
        self._width = width
        self.samples, self.details = io.BytesIO(), io.BytesIO()

    def add_counters(
        self,
        row: int,
        times: Sequence[float],
        counters: NDArray[np.uint64],
        rate_bps: float,
        overhead_bytes: float,
        packet_bytes: Floats,
    ) -> None:
        """Add samples of one line that has nothing but counters, with an entry for each sample."""
        details = _pack_details(*_NO_DETAILS[:-1], overhead_bytes)
        for time, counts, size in zip(times, counters.tolist(), packet_bytes.tolist(), strict=True):
            self.samples.write(_pack_link(row, True, False, True, time, 0, 0, 0, _NAN, size))
            self.samples.write(_pack_line(rate_bps, _NAN, _NAN, *counts))
        self.details.write(details * len(times))

    def take(self, released: Sequence[int]) -> Records:
        """Unpack the samples, but for those of the `released` rows, and start again."""
        width = self._width
        words, self.samples = _emptied(self.samples, _LINK_WORDS + width * _LINE_WORDS)
        packed_details, self.details = _emptied(self.details, width * len(_NO_DETAILS))
        heads = words[:, 0].view(_HEAD)
        order = np.lexsort((words[:, 1], heads["row"]))
        if released:
            order = order[~np.isin(heads["row"][order], released)]
        table = words.take(order, axis=0).T.copy()
        head = table[0].view(_HEAD)
        lines = table[_LINK_WORDS:].reshape(width, _LINE_WORDS, -1).transpose(1, 0, 2).copy()
        stated, counters = lines[0].T, lines[3:].view(np.uint64).T

        details = np.empty((len(_NO_DETAILS), width, len(order)))
        details.T[:] = _NO_DETAILS
        details[0] = lines[0]
        if len(packed_details):
            places = (heads["detailed"].cumsum() - 1)[order[head["detailed"]]]
            given = packed_details.take(places, axis=0).reshape(-1, width, len(_NO_DETAILS))
            details.T[head["detailed"]] = given
            details[0] = np.where(details[0] > 0, details[0], lines[0])
        for depths in (lines[1:3], details[1:3]):
            depths[depths < LEAST_DEPTH] = 0
        of_links = (
            head["row"].astype(np.intp),
            head["in_order"],
            head["hashed"],
            *table[1:_LINK_WORDS],
        )
        of_lines = stated, lines[1].T, lines[2].T, counters, *details.transpose(0, 2, 1)
        columns: list[Any] = [*of_links, *of_lines]
        return Records(*columns)


def _emptied(buffer: io.BytesIO, columns: int) -> tuple[Floats, io.BytesIO]:
    """What was written as a table, which holds until the next write, and the buffer to go on in."""
    memory, size = buffer.getbuffer(), buffer.tell()
    buffer.seek(0)
    # A buffer that grew anew in each interval would leave the heap full of gaps.
    following = buffer if 2 * size >= len(memory) else io.BytesIO()
    return np.frombuffer(memory[:size]).reshape(-1, columns), following


def pack_link(
    state: LinkState,
    static: LinkSettings,
    row: int,
    in_order: bool,
    detailed: bool,
    time: float,
    when: float,
) -> bytes:
    propagation = state.propagation_seconds
    if propagation is None and static.propagation_seconds is not NO_PROPAGATION:
        propagation = static.propagation_seconds
    return _pack_link(
        row,
        in_order,
        (state.dispatch or static.dispatch) == "hash",
        detailed,
        time,
        when,
        state.controller_packets or 0.0,
        static.dispatch_seconds if (value := state.dispatch_seconds) is None else value,
        _NAN if propagation is None else propagation,
        state.packet_bytes or static.packet_bytes or _NAN,
    )


def with_plain_lines(
    packed: bytes, lines: Sequence[LineState], names: Sequence[str]
) -> bytes | None:
    """Add lines that have just these names, are up, and have no details; or else give None."""
    if len(lines) != len(names):
        return None
    place = 0
    for line in lines:
        if not (
            line.line == names[place]
            and line.limit_packets is None
            and line.limit_bytes is None
            and line.queues is None
            and line.overhead_bytes is None
            and line.achieved_bps is None
            and line.mean_queue_packets is None
            and line.mean_queue_bytes is None
            and line.remaining_seconds is None
            and line.up is not False
            and (rate := line.rate_bps) is not None
            and rate >= _LEAST_RATE
        ):
            return None
        place += 1  # noqa: SIM113, because `enumerate` would add a tenth to the time.
        try:
            packed += _pack_line(
                rate,
                _NAN if line.queue_packets is None else line.queue_packets,
                _NAN if line.queue_bytes is None else line.queue_bytes,
                NO_COUNTER if line.tx_packets is None else line.tx_packets,
                NO_COUNTER if line.tx_bytes is None else line.tx_bytes,
                NO_COUNTER if line.drops is None else line.drops,
            )
        except struct.error:
            return None
    return packed


def pack_lines(
    lines: Sequence[LineState | None], static: Mapping[str, LineSettings], probed: bool
) -> tuple[bytes, bytes]:
    """The lines' usual readings and their details. A line that is None counts as down."""
    packed = details = b""
    for line in lines:
        if line is None or line.up is False:
            packed += _DOWN_LINE
            details += _PLAIN_DETAILS
            continue
        rate, limit_packets, limit_bytes = line.rate_bps, line.limit_packets, line.limit_bytes
        overhead = line.overhead_bytes
        if static and (usual := static.get(line.line)):
            if rate in _NO_RATES or rate in PLACEHOLDER_RATES:
                rate = usual.rate_bps or rate
            limit_packets = limit_packets or usual.limit_packets
            limit_bytes = limit_bytes or usual.limit_bytes
            overhead = usual.overhead_bytes if overhead is None else overhead
        if rate is None or rate < _LEAST_RATE:
            if not (probed and rate in _NO_RATES):
                raise _bad_rate(line.line, rate)
            rate = UNKNOWN_RATE
        try:
            packed += _pack_line(
                rate,
                _NAN if line.queue_packets is None else line.queue_packets,
                _NAN if line.queue_bytes is None else line.queue_bytes,
                NO_COUNTER if line.tx_packets is None else line.tx_packets,
                NO_COUNTER if line.tx_bytes is None else line.tx_bytes,
                NO_COUNTER if line.drops is None else line.drops,
            )
        except struct.error:
            return pack_lines(
                [each and _with_whole_counters(each) for each in lines], static, probed
            )
        details += _pack_details(
            min(max(line.achieved_bps, _LEAST_RATE), rate) if line.achieved_bps else 0.0,
            _NAN if line.mean_queue_packets is None else line.mean_queue_packets,
            _NAN if line.mean_queue_bytes is None else line.mean_queue_bytes,
            _NAN if line.remaining_seconds is None else line.remaining_seconds,
            limit_packets or _UNLIMITED,
            limit_bytes or _UNLIMITED,
            overhead or 0.0,
        )
    return packed, details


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
