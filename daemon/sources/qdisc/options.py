"""Decodes the settings of qdiscs and classes, which are laid out as in linux/pkt_sched.h."""

import functools
import math
import struct
from typing import NamedTuple

from daemon.common.netlink import attributes, number

# tc_ratespec: link layer, overhead, minimum size, bytes per second.
_RATESPEC = struct.Struct("=xBH2xHI")
_LINKLAYER_ATM = 2
_TCA_TBF_PARMS, _TCA_TBF_RATE64 = 1, 4
_TCA_HTB_PARMS, _TCA_HTB_RATE64, _TCA_HTB_CEIL64 = 1, 6, 7
# The end of tc_htb_opt: quantum, priority.
_HTB_LENDING = struct.Struct("=32xI4xI")
_TCA_HFSC_RSC, _TCA_HFSC_FSC, _TCA_HFSC_USC = 1, 2, 3

_TCA_CAKE_BASE_RATE64, _TCA_CAKE_DIFFSERV_MODE, _TCA_CAKE_ATM, _TCA_CAKE_FLOW_MODE = 2, 3, 4, 5
_TCA_CAKE_OVERHEAD, _TCA_CAKE_RAW, _TCA_CAKE_MPU, _TCA_CAKE_INGRESS = 6, 12, 14, 15
# By mode: diffserv3, diffserv4, diffserv8, besteffort, precedence.
_CAKE_TINS = {0: 3, 1: 4, 2: 8, 3: 1, 4: 8}
# By mode: atm, ptm. PTM adds one byte to every 64, and does not pad the last ones.
_CAKE_ATM, _CAKE_PTM = 1, 2

_TCA_NETEM_RATE, _TCA_NETEM_RATE64 = 6, 8
# tc_netem_qopt: latency, limit, jitter.
_NETEM = struct.Struct("=II12xI")
# tc_netem_rate: bytes per second, overhead, cell size, cell overhead.
_NETEM_RATE = struct.Struct("=IiIi")
_TCA_FQ_FLOW_MAX_RATE, _UNLIMITED = 7, 0xFFFFFFFF
# tc_mqprio_qopt: the number of classes, then the count and the first of each one's queues.
_MQPRIO = struct.Struct("=B17x16H16H")
_TCA_STAB_BASE = 1
# tc_sizespec: overhead, link layer, minimum size.
_SIZESPEC = struct.Struct("=4xiII")

_PACKET_LIMIT_ATTRIBUTE = {"codel": 2, "fq_codel": 2, "pie": 2, "fq": 1, "fq_pie": 1}
_PACKET_LIMIT_OFFSET = {"pfifo": 0, "pfifo_head_drop": 0, "sfq": 8}
_FLOW_QUEUEING_KINDS = ("fq_codel", "fq", "fq_pie", "sfq")


class Framing(NamedTuple):
    """What a shaper or a wire charges for a packet, beyond the bytes that the counters show.

    A packet gains `overhead` bytes, is padded to `minimum` bytes, and is cut into cells.
    """

    overhead: int = 0
    minimum: int = 0
    cell_payload: int = 0
    cell_header: float = 0

    def charged(self, packet_bytes: float) -> float:
        size = max(packet_bytes + self.overhead, self.minimum)
        if self.cell_payload:
            return math.ceil(size / self.cell_payload) * (self.cell_payload + self.cell_header)
        return size


NO_FRAMING = Framing()
# The preamble, the checksum and the gap between frames.
ETHERNET = Framing(overhead=24, minimum=84)
_ATM_CELL = 48, 5


class Options(NamedTuple):
    rate_bps: float | None = None
    framing: Framing = NO_FRAMING
    limit_packets: int | None = None
    limit_bytes: int | None = None
    flow_queueing: bool = False
    # Under sfq, a flow that had no backlog joins the end of the round.
    sparse_first: bool = True
    flow_ceiling_bps: float | None = None
    # netem counts the packets that it delays on purpose as backlog.
    holds_packets: bool = False
    # cake only: its number of tins, whether its overhead starts from the IP packet instead of the
    # frame, and whether dropped packets use its rate.
    tins: int = 0
    strips_link_header: bool = False
    charges_drops: bool = False
    # mqprio only: the transmit queues of each traffic class.
    traffic_classes: tuple[range, ...] = ()


class HtbClass(NamedTuple):
    rate_bps: float
    ceiling_bps: float
    quantum: int
    priority: int
    framing: Framing


class HfscClass(NamedTuple):
    """The long-term slopes of the service curves. A curve that is not set has 0."""

    real_time_bps: float
    link_share_bps: float
    upper_limit_bps: float


@functools.lru_cache(maxsize=4096)
def qdisc_options(kind: str, data: bytes) -> Options:
    if kind == "tbf":
        given = attributes(data)
        rate, framing = _ratespec(given[_TCA_TBF_PARMS], given.get(_TCA_TBF_RATE64))
        return Options(rate, framing, limit_bytes=_word(given[_TCA_TBF_PARMS], 2 * _RATESPEC.size))
    if kind == "cake":
        return _cake(attributes(data))
    if kind == "netem":
        return _netem(data)
    if kind == "mqprio":
        classes, *queues = _MQPRIO.unpack_from(data)
        spans = zip(queues[:classes], queues[16:], strict=False)
        return Options(traffic_classes=tuple(range(first, first + n) for n, first in spans))
    if kind == "bfifo":
        return Options(limit_bytes=_word(data, 0))
    options = Options(flow_queueing=kind in _FLOW_QUEUEING_KINDS, sparse_first=kind != "sfq")
    if kind in _PACKET_LIMIT_OFFSET:
        return options._replace(limit_packets=_word(data, _PACKET_LIMIT_OFFSET[kind]))
    if kind in _PACKET_LIMIT_ATTRIBUTE:
        given = attributes(data)
        options = options._replace(limit_packets=number(given.get(_PACKET_LIMIT_ATTRIBUTE[kind])))
        if kind == "fq" and 0 < (most := number(given.get(_TCA_FQ_FLOW_MAX_RATE))) < _UNLIMITED:
            return options._replace(flow_ceiling_bps=8.0 * most)
    return options


def htb_class(data: bytes) -> HtbClass:
    given = attributes(data)
    parameters = given[_TCA_HTB_PARMS]
    rate, framing = _ratespec(parameters, given.get(_TCA_HTB_RATE64))
    ceiling, _ = _ratespec(parameters[_RATESPEC.size :], given.get(_TCA_HTB_CEIL64))
    quantum, priority = _HTB_LENDING.unpack_from(parameters)
    return HtbClass(min(rate, ceiling), ceiling, quantum, priority, framing)


def hfsc_class(data: bytes) -> HfscClass:
    given = attributes(data)
    curves = _TCA_HFSC_RSC, _TCA_HFSC_FSC, _TCA_HFSC_USC
    return HfscClass(*(8.0 * _word(given.get(curve, b""), 8) for curve in curves))


def size_table(data: bytes) -> Framing:
    """What `stab` does to a packet's size. The kernel's counters and backlogs include it."""
    if not data:
        return NO_FRAMING
    overhead, link_layer, minimum = _SIZESPEC.unpack_from(attributes(data)[_TCA_STAB_BASE])
    return Framing(overhead, minimum, *(_ATM_CELL if link_layer == _LINKLAYER_ATM else ()))


def _ratespec(data: bytes, wide_rate: bytes | None) -> tuple[float, Framing]:
    link_layer, overhead, minimum, rate = _RATESPEC.unpack_from(data)
    cell = _ATM_CELL if link_layer & 0xF == _LINKLAYER_ATM else ()
    return 8.0 * (number(wide_rate) or rate), Framing(overhead, minimum, *cell)


def _cake(given: dict[int, bytes]) -> Options:
    cell = {_CAKE_ATM: _ATM_CELL, _CAKE_PTM: (1, 1 / 64)}.get(number(given.get(_TCA_CAKE_ATM)), ())
    overhead = number(given.get(_TCA_CAKE_OVERHEAD), signed=True)
    return Options(
        rate_bps=8.0 * number(given.get(_TCA_CAKE_BASE_RATE64)) or None,
        framing=Framing(overhead, number(given.get(_TCA_CAKE_MPU)), *cell),
        # The low three bits are 0 in `flowblind` mode.
        flow_queueing=bool(number(given.get(_TCA_CAKE_FLOW_MODE)) & 7),
        tins=_CAKE_TINS.get(number(given.get(_TCA_CAKE_DIFFSERV_MODE)), 0),
        strips_link_header=_TCA_CAKE_RAW not in given,
        charges_drops=bool(number(given.get(_TCA_CAKE_INGRESS))),
    )


def _netem(data: bytes) -> Options:
    latency, limit, jitter = _NETEM.unpack_from(data)
    given = attributes(data, _NETEM.size)
    rate, overhead, *cell = _NETEM_RATE.unpack(given.get(_TCA_NETEM_RATE, bytes(_NETEM_RATE.size)))
    return Options(
        rate_bps=8.0 * (number(given.get(_TCA_NETEM_RATE64)) or rate) or None,
        framing=Framing(overhead, 0, *cell),
        limit_packets=limit,
        holds_packets=bool(latency or jitter),
    )


def _word(data: bytes, offset: int) -> int:
    return number(data[offset : offset + 4])
