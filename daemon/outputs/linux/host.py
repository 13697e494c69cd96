"""The kernel's settings that bear on multipath."""

import socket
from pathlib import Path

# The bits of fib_multipath_hash_fields for the flow label and the ports, outer and inner.
_FLOW_FIELDS = 0b1110_0011_1000
_STRICT = 1

TOO_OLD = "this kernel has no resilient next-hop groups, which came with Linux 5.13"


def hash_advice(family: int) -> str | None:
    """What to set, if the kernel sends all flows between two hosts by the same next hop."""
    version = "ipv4" if family == socket.AF_INET else "ipv6"
    policy = _sysctl(version, "fib_multipath_hash_policy")
    if policy == 3:
        by_flow = bool(_sysctl(version, "fib_multipath_hash_fields") & _FLOW_FIELDS)
    else:
        # IPv6 hashes on the flow label too.
        by_flow = policy == 1 or family == socket.AF_INET6
    if by_flow:
        return None
    return (
        "the kernel hashes on addresses alone, so all flows between two hosts take one link:"
        f" set net.{version}.fib_multipath_hash_policy=1"
    )


def filters_strictly(family: int, interface: str) -> bool:
    """Whether the interface drops the packets of a source to which no route leads through it."""
    modes = (_sysctl("ipv4", "conf", name, "rp_filter") for name in ("all", interface))
    return family == socket.AF_INET and max(modes) == _STRICT


def _sysctl(*path: str) -> int:
    try:
        return int(Path("/proc/sys/net", *path).read_text())
    except (OSError, ValueError):
        return 0
