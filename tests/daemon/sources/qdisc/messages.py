"""Netlink messages built from the kernel's headers, for what a test kernel may lack.

The layouts are those of linux/rtnetlink.h, pkt_sched.h and if_link.h. A test has iproute2 read
them back.
"""

import struct

ROOT = 0xFFFFFFFF
NEWLINK, GETLINK, NEWQDISC, GETQDISC, GETTCLASS, GETSTATS = 16, 18, 36, 38, 42, 94
IFF_UP, IFF_LOWER_UP = 0x1, 0x10000


def attribute(kind, payload):
    return struct.pack("HH", 4 + len(payload), kind) + payload + bytes(-len(payload) % 4)


def u32(kind, value):
    return attribute(kind, struct.pack("I", value))


def u64(kind, value):
    return attribute(kind, struct.pack("Q", value))


def text(kind, value):
    return attribute(kind, value.encode() + b"\0")


def message(kind, body):
    return struct.pack("IHHII", 16 + len(body), kind, 0, 0, 0) + body


def link(index, name, kind=None, *, carrier=True, bond=None, backup=False, lower=None):
    info = text(1, kind) if kind else b""
    body = struct.pack("BxHiII", 0, 1, index, IFF_UP | IFF_LOWER_UP * carrier, 0)
    body += text(3, name) + u32(13, 1000) + (u32(5, lower) if lower else b"")
    if bond:
        state = attribute(1, bytes([backup])) + attribute(2, bytes([0 if carrier else 2]))
        info += text(4, "bond") + attribute(5, state)
        body += u32(10, bond)
    return message(NEWLINK, body + (attribute(18, info) if info else b""))


def qdisc(index, kind, options=b"", *, handle=0, parent=ROOT, packets=0, backlog=0, own=b""):
    stats = struct.pack("QIIIIIII4x", 2**40, 7000, 3, 11, 12, 13, packets, backlog)
    body = struct.pack("B3xiIII", 0, index, handle, parent, 1) + text(1, kind)
    extended = attribute(7, attribute(4, own)) if own else b""
    return message(NEWQDISC, body + attribute(2, options) + attribute(3, stats) + extended)


def tbf(bps):
    return attribute(1, struct.pack("8xI12xI8x", bps // 8, 200_000))


def cake(bps):
    return u64(2, bps // 8) + u32(7, 100_000) + u32(10, 4 << 20)


def htb():
    return attribute(2, struct.pack("5I", 3, 10, 1, 0, 0))


def fq_codel(limit):
    return u32(1, 4999) + u32(2, limit) + u32(3, 99_999)


def fq(limit):
    return u32(1, limit) + u32(2, 100)


def sfq(limit):
    return struct.pack("IiIII", 1514, 0, limit, 1024, 128)


def netem(*, ticks=0, limit=1000, bps=0):
    rate = attribute(6, struct.pack("IiIi", min(bps // 8, 2**32 - 1), 0, 0, 0))
    wide = u64(8, bps // 8) if bps // 8 >= 2**32 else b""
    return struct.pack("6I", ticks, limit, 0, 0, 0, 0) + rate + wide


class Kernel:
    """Stands in for `Netlink`."""

    def __init__(self, links, qdiscs):
        self.answers = {GETLINK: links, GETQDISC: qdiscs, GETTCLASS: [], GETSTATS: []}
        self.events = []

    def dump(self, request, body):
        return self.answers[request]

    def tc_changed(self):
        return False

    def link_events(self):
        events, self.events = self.events, []
        return events
