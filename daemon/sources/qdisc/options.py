"""Rates and buffer limits in the options of qdiscs, laid out as in linux/pkt_sched.h."""

import functools
import struct
import sys
from typing import NamedTuple

from daemon.sources.qdisc.netlink import attributes

# tc_tbf_qopt and tc_htb_opt both start with two tc_ratespec, each ending in bytes per second.
_TWO_RATES = struct.Struct("=8xI8xI")
_TCA_TBF_PARMS, _TCA_TBF_RATE64 = 1, 4
_TCA_HTB_PARMS, _TCA_HTB_INIT, _TCA_HTB_RATE64, _TCA_HTB_CEIL64 = 1, 2, 6, 7
_TCA_CAKE_BASE_RATE64 = 2
_TCA_NETEM_RATE, _TCA_NETEM_RATE64 = 6, 8
# tc_netem_qopt: latency, limit, loss, gap, duplicate, jitter.
_NETEM = struct.Struct("=II12xI")
_PACKET_LIMIT_ATTRIBUTE = {"codel": 2, "fq_codel": 2, "pie": 2, "fq": 1, "fq_pie": 1}
_PACKET_LIMIT_OFFSET = {"pfifo": 0, "pfifo_head_drop": 0, "sfq": 8}


class Options(NamedTuple):
    rate_bps: float | None = None
    limit_packets: int | None = None
    limit_bytes: int | None = None
    # The minor number of the class to which htb sends what no filter claims.
    default_class: int | None = None
    # netem counts the packets that it holds back on purpose as backlog.
    holds_packets: bool = False


@functools.lru_cache(maxsize=4096)
def qdisc_options(kind: str, data: bytes) -> Options:
    if kind == "tbf":
        given = attributes(data)
        parameters = given[_TCA_TBF_PARMS]
        rate = _number(given, _TCA_TBF_RATE64) or _TWO_RATES.unpack_from(parameters)[0]
        return Options(rate_bps=8.0 * rate, limit_bytes=_word(parameters, _TWO_RATES.size))
    if kind == "htb":
        return Options(default_class=_word(attributes(data)[_TCA_HTB_INIT], 8))
    if kind == "cake":
        return Options(rate_bps=8.0 * _number(attributes(data), _TCA_CAKE_BASE_RATE64) or None)
    if kind == "netem":
        latency, limit, jitter = _NETEM.unpack_from(data)
        given = attributes(data, _NETEM.size)
        rate = _number(given, _TCA_NETEM_RATE64) or _word(given.get(_TCA_NETEM_RATE, b""), 0)
        return Options(8.0 * rate or None, limit, holds_packets=bool(latency or jitter))
    if kind == "bfifo":
        return Options(limit_bytes=_word(data, 0))
    if kind in _PACKET_LIMIT_OFFSET:
        return Options(limit_packets=_word(data, _PACKET_LIMIT_OFFSET[kind]))
    if kind in _PACKET_LIMIT_ATTRIBUTE:
        return Options(limit_packets=_number(attributes(data), _PACKET_LIMIT_ATTRIBUTE[kind]))
    return Options()


@functools.lru_cache(maxsize=4096)
def htb_class_rates(data: bytes) -> tuple[float, float]:
    """The assured rate and the ceiling, in bits per second."""
    given = attributes(data)
    rate, ceiling = _TWO_RATES.unpack_from(given[_TCA_HTB_PARMS])
    rate = _number(given, _TCA_HTB_RATE64) or rate
    ceiling = _number(given, _TCA_HTB_CEIL64) or ceiling
    return 8.0 * min(rate, ceiling), 8.0 * ceiling


def _number(given: dict[int, bytes], attribute: int) -> int:
    return int.from_bytes(given.get(attribute, b""), sys.byteorder)


def _word(data: bytes, offset: int) -> int:
    return int.from_bytes(data[offset : offset + 4], sys.byteorder)
