"""The `[intake]` section of the config."""

from typing import Annotated

from msgspec import Meta, Struct

from estimator import Count, Duration


class IntakeSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    payload_bytes: Count = 4 * 2**20
    queue_bytes: Count = 64 * 2**20
    queue_payloads: Annotated[int, Meta(ge=2)] = 50_000
    wait_seconds: Duration = 5.0

    def __post_init__(self) -> None:
        if self.queue_bytes < 2 * self.payload_bytes:
            raise ValueError("queue_bytes must be at least twice payload_bytes")
