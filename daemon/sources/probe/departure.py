"""When a packet entered the local queue and when it left it, by the kernel's timestamps."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(slots=True, eq=False)
class Departure:
    """The times are in Unix nanoseconds. The socket fills them in as the kernel reports them."""

    # Bytes that only this packet contains.
    token: bytes
    # Until the kernel reports the entry, this is the time just before the system call.
    entered_ns: int
    entered: bool = False
    left_ns: int | None = None
    # Whether this interface is known to report when packets leave its queue.
    reports_leaving: bool = False

    @property
    def wait_seconds(self) -> float | None:
        return None if self.left_ns is None else max(self.left_ns - self.entered_ns, 0) / 1e9

    @property
    def held_locally(self) -> bool:
        """Whether the packet is still in the local queue, or was dropped from it."""
        return self.reports_leaving and self.entered and self.left_ns is None


# Sends a packet, which contains the token that follows it. It gives None if the host refuses it.
Send = Callable[[bytes, bytes], Departure | None]
