"""The types of a report's fields, with their bounds.

The bounds are far beyond any real link. They keep NaN, infinities and overflow out.
"""

from typing import Annotated, Literal

from msgspec import Meta

Name = Annotated[str, Meta(min_length=1)]
Amount = Annotated[float, Meta(ge=0, le=1e15)]
Seconds = Annotated[float, Meta(ge=0, le=1e6)]
PacketBytes = Annotated[float, Meta(ge=0.125, le=1e9)]
# Devices give 0 or -1 for a speed that they do not know.
Rate = Annotated[float, Meta(ge=-1, le=1e15)]
# A report's time may also be in milliseconds, microseconds or nanoseconds, until it is decoded.
Timestamp = Annotated[float, Meta(ge=0, le=1e20)]
UnixSeconds = Annotated[float, Meta(ge=0, le=1e11)]
Counter = Annotated[int, Meta(ge=0)] | Annotated[float, Meta(ge=0, lt=2.0**64)]
Dispatch = Literal["shortest", "hash"]
