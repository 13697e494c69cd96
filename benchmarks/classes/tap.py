"""The kernel's timestamp of every IPv4 packet that comes in on an interface.

The kernel writes the headers into a ring buffer (PACKET_RX_RING), so no Python runs per packet.
"""

import mmap
import socket
import struct

import numpy as np

from tests.support.netns import Host

_SOL_PACKET, _PACKET_RX_RING, _PACKET_VERSION, _TPACKET_V2 = 263, 5, 10, 1
_ETH_P_IP = 0x0800
_SLOT_BYTES, _BLOCK_BYTES, _ETHERNET_OFFSET = 128, 1 << 16, 66
# A slot is a tpacket2_hdr and then the start of the frame. `flow` is the addresses, the ports and
# TCP's sequence number or the start of UDP's payload.
_FIELDS = {
    "status": ("u4", 0),
    "bytes": ("u4", 4),
    "seconds": ("u4", 16),
    "nanoseconds": ("u4", 20),
    "tos": ("u1", _ETHERNET_OFFSET + 15),
    "id": ("u2", _ETHERNET_OFFSET + 18),
    "flow": ("V20", _ETHERNET_OFFSET + 26),
}
_SLOT = np.dtype(
    {
        "names": list(_FIELDS),
        "formats": [kind for kind, _ in _FIELDS.values()],
        "offsets": [offset for _, offset in _FIELDS.values()],
        "itemsize": _SLOT_BYTES,
    }
)


class Tap:
    def __init__(self, host: Host, interface: str, most_packets: float) -> None:
        blocks = int(most_packets * _SLOT_BYTES / _BLOCK_BYTES) + 1
        slots = blocks * _BLOCK_BYTES // _SLOT_BYTES
        with host.entered():
            tap = host.lab.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0))
            tap.setsockopt(_SOL_PACKET, _PACKET_VERSION, _TPACKET_V2)
            ring = struct.pack("4I", _BLOCK_BYTES, blocks, _SLOT_BYTES, slots)
            tap.setsockopt(_SOL_PACKET, _PACKET_RX_RING, ring)
            self._ring = host.lab.enter_context(mmap.mmap(tap.fileno(), blocks * _BLOCK_BYTES))
            tap.bind((interface, _ETH_P_IP))

    def packets(self) -> np.ndarray:
        slots = np.frombuffer(self._ring[:], _SLOT)
        if slots["status"][-1]:
            raise OverflowError("more packets came than the tap has room for")
        return slots[: np.count_nonzero(slots["status"])]


def arrivals_and_delays(before: np.ndarray, after: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """When each packet passed the first tap, and its time to the second, or NaN if it was lost."""

    def keys(packets: np.ndarray) -> list[tuple[int, bytes]]:
        return packets[["id", "flow"]].tolist()

    def nanoseconds(packets: np.ndarray) -> np.ndarray:
        return packets["seconds"].astype(np.int64) * 10**9 + packets["nanoseconds"]

    came = nanoseconds(before)
    left = dict(zip(keys(after), nanoseconds(after).tolist(), strict=True))
    pairs = zip(keys(before), came.tolist(), strict=True)
    delays = [left[key] - time if key in left else np.nan for key, time in pairs]
    return came / 1e9, np.array(delays) / 1e9
