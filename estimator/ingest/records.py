"""The packed form in which a link's sample waits for the next tick, and its form as arrays."""

import io
import math
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from estimator.arrays import Bools, Floats, Ints, fill_unknown
from estimator.report import LineState, LinkState, QueueState, RefusedError, quoted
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
_LEAST_DEPTH = 1e-6
_NO_RATES = frozenset((None, 0, -1))
_NAN, _UNLIMITED, _LEAST_RATE = math.nan, math.inf, float(MIN_RATE_BPS)
# Every number takes a word of eight bytes, but for the row and the flags, which share the first.
# A line and a queue both start with their four depths and three counters.
_LINK_WORDS, _LINE_WORDS, _QUEUE_WORDS, _DEPTHS, _SHARED_WORDS = 7, 13, 9, 4, 7
# Python packs a long much faster than a long long, and most systems give the two the same size.
_SHARED = "4d3L" if struct.calcsize("L") == 8 else "4d3Q"
_pack_link = struct.Struct("i??2x6d").pack
_pack_line, _pack_queue = struct.Struct(_SHARED + "6d").pack, struct.Struct(_SHARED + "2d").pack
_UNREAD = _NAN, _NAN, NO_COUNTER, NO_COUNTER, NO_COUNTER
_DOWN_LINE = _pack_line(0, 0, *_UNREAD, 0, 0, _NAN, _UNLIMITED, _UNLIMITED, 0)
# A depth of -1 marks a place that holds no queue.
_NO_QUEUE = _pack_queue(-1, _NAN, *_UNREAD, _NAN, _NAN)
_HEAD = np.dtype([("row", "i4"), ("in_order", "?"), ("hashed", "?"), ("padding", "V2")])

State = TypeVar("State", LineState, QueueState)


class Layout(NamedTuple):
    """How many lines each link of a batch has, and for how many queues each line has a place.

    A line that lists no queues is one queue itself, and needs no further place.
    """

    lines: int
    queues: int


@dataclass(frozen=True)
class Records:
    """Samples by row and then by time. A row is a link's lines, or one queue. NaN is absent."""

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
    # The rest have a column for each line, and are in column-major order.
    queue_packets: Floats
    queue_bytes: Floats
    mean_queue_packets: Floats
    mean_queue_bytes: Floats
    # This has a last axis over `COUNTERS`.
    counters: NDArray[np.uint64]
    # Whether the line counts what it sends, or else all its queues do.
    has_counters: Bools
    # `rate_bps` is what the line achieves, which can be less. Both are 0 while it is down.
    stated_bps: Floats
    rate_bps: Floats
    remaining_seconds: Floats
    limit_packets: Floats
    limit_bytes: Floats
    overhead_bytes: Floats


class QueueRecords(NamedTuple):
    """The samples of the queues that lines list. Place `k` of row `r` is row `k * rows + r`."""

    records: Records
    # The axes of these are the lines, their places and the links' samples.
    listed: Bools
    mean_delay_seconds: Floats
    active_flows: Floats


class Pending:
    """The packed samples of one batch, in the order in which they came."""

    def __init__(self, layout: Layout) -> None:
        self._words = _LINK_WORDS + layout.lines * (_LINE_WORDS + layout.queues * _QUEUE_WORDS)
        self.samples = io.BytesIO()

    def take(self) -> Floats:
        """Start again, and return what was written as a table."""
        memory, size = self.samples.getbuffer(), self.samples.tell()
        self.samples.seek(0)
        # A buffer that grew anew in each interval would leave the heap full of gaps.
        if 2 * size < len(memory):
            self.samples = io.BytesIO()
        return np.frombuffer(memory[:size]).reshape(-1, self._words).copy()


def unpack(
    words: Floats, layout: Layout, rows: int, left_out: Sequence[int]
) -> tuple[Records, QueueRecords | None]:
    """The samples of all but the rows that are `left_out`.

    A depth that a line does not give is the sum of its queues', if they all give it.
    """
    of_row = words[:, 0].view(_HEAD)["row"]
    order = np.lexsort((words[:, 1], of_row))
    if left_out:
        order = order[~np.isin(of_row[order], left_out)]
    table, (width, places), count = words.take(order, axis=0).T.copy(), layout, len(order)
    head = table[0].view(_HEAD)
    of_links = [head["row"].astype(np.intp), head["in_order"], head["hashed"]]
    of_links += list(table[1:_LINK_WORDS])
    of_lines = table[_LINK_WORDS:].reshape(width, _LINE_WORDS + places * _QUEUE_WORDS, count)
    lines = of_lines[:, :_LINE_WORDS].transpose(1, 0, 2).copy()
    records = _as_records(of_links, lines)
    if not places:
        return records, None

    of_queues = of_lines[:, _LINE_WORDS:].reshape(width, places, _QUEUE_WORDS, count)
    own, listed = of_queues.transpose(2, 0, 1, 3), of_queues[:, :, 0] != -1
    # A queue has the rates and the framing of its line.
    columns = np.concatenate(
        [own[:_SHARED_WORDS], lines[_SHARED_WORDS:, :, None].repeat(places, 2)]
    )
    columns[0][~listed] = np.nan
    tiled = [np.tile(each, width * places) for each in of_links]
    tiled[0] += rows * np.arange(width * places).repeat(count)
    queues = _as_records(tiled, columns.reshape(_LINE_WORDS, 1, -1))

    some = listed.any(axis=1)
    sums = np.where(listed, columns[:_DEPTHS], 0).sum(axis=2)
    lines[:_DEPTHS] = fill_unknown(lines[:_DEPTHS], np.where(some, sums, np.nan))
    counting = columns[_DEPTHS : _DEPTHS + 2].view(np.uint64) != NO_COUNTER
    records.has_counters[:] |= ((counting | ~listed).all(axis=2).any(axis=0) & some).T
    return records, QueueRecords(queues, listed, *own[_SHARED_WORDS:])


def _as_records(of_links: list[Any], lines: Floats) -> Records:
    """The axes of `lines` are the words, the lines and the samples. The records share its data."""
    depths, counters = lines[:_DEPTHS], lines[_DEPTHS:_SHARED_WORDS].view(np.uint64).T
    depths[depths < _LEAST_DEPTH] = 0
    counting = (counters[..., :2] != NO_COUNTER).any(axis=2)
    of_lines = *depths.swapaxes(1, 2), counters, counting, *lines[_SHARED_WORDS:].swapaxes(1, 2)
    return Records(*of_links, *of_lines)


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
    lines: Sequence[LineState | None], static: Mapping[str, LineSettings], places: int, probed: bool
) -> bytes:
    """The lines, each with `places` queues after it. A line that is None counts as down."""
    packed = b""
    for line in lines:
        if line is None or line.up is False:
            packed += _DOWN_LINE + _NO_QUEUE * places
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
                _NAN if line.queue_packets is None else line.queue_packets,
                _NAN if line.queue_bytes is None else line.queue_bytes,
                _NAN if line.mean_queue_packets is None else line.mean_queue_packets,
                _NAN if line.mean_queue_bytes is None else line.mean_queue_bytes,
                NO_COUNTER if line.tx_packets is None else line.tx_packets,
                NO_COUNTER if line.tx_bytes is None else line.tx_bytes,
                NO_COUNTER if line.drops is None else line.drops,
                rate,
                min(max(line.achieved_bps, _LEAST_RATE), rate) if line.achieved_bps else rate,
                _NAN if line.remaining_seconds is None else line.remaining_seconds,
                limit_packets or _UNLIMITED,
                limit_bytes or _UNLIMITED,
                overhead or 0.0,
            )
        except struct.error:
            if any((getattr(line, name) or 0) > NO_COUNTER for name in COUNTERS):
                cause = f"line {quoted(line.line)} has a counter outside 0 to 2^64"
                raise RefusedError("invalid", cause) from None
            packed += pack_lines([_with_whole_counters(line)], static, 0, probed)
        if places:
            packed += _pack_queues(line.queues or (), places)
    return packed


def _pack_queues(queues: Sequence[QueueState | None], places: int) -> bytes:
    try:
        packed = [
            _NO_QUEUE
            if queue is None
            else _pack_queue(
                _NAN if queue.queue_packets is None else queue.queue_packets,
                _NAN if queue.queue_bytes is None else queue.queue_bytes,
                _NAN if queue.mean_queue_packets is None else queue.mean_queue_packets,
                _NAN if queue.mean_queue_bytes is None else queue.mean_queue_bytes,
                NO_COUNTER if queue.tx_packets is None else queue.tx_packets,
                NO_COUNTER if queue.tx_bytes is None else queue.tx_bytes,
                NO_COUNTER if queue.drops is None else queue.drops,
                _NAN if queue.mean_delay_seconds is None else queue.mean_delay_seconds,
                _NAN if queue.active_flows is None else queue.active_flows,
            )
            for queue in queues
        ]
    except struct.error:
        return _pack_queues([each and _with_whole_counters(each) for each in queues], places)
    return b"".join(packed) + _NO_QUEUE * (places - len(queues))


def _with_whole_counters(state: State) -> State:
    """Some senders write every number as a float. A count that is too large counts as absent."""
    given = {name: value for name in COUNTERS if (value := getattr(state, name)) is not None}
    return structs.replace(state, **{name: min(int(n), NO_COUNTER) for name, n in given.items()})


def _bad_rate(line: str, rate: float | None) -> RefusedError:
    if rate in _NO_RATES:
        given = "" if rate is None else f" ({rate:g} means unknown)"
        cause = f"has no rate_bps{given}, in the report or in the config"
        return RefusedError("no_rate", f"line {quoted(line)} {cause}")
    cause = f"is up, so rate_bps must be at least {MIN_RATE_BPS}, got {rate:g}"
    return RefusedError("invalid", f"line {quoted(line)} {cause}")
