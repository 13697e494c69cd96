"""The `[fleet]` section of the config."""

from msgspec import Struct

from estimator import Duration


class FleetSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    publish: bool = True
    learn: bool = True
    # Left out, it is `stale_after_seconds`.
    keep_alive_seconds: Duration | None = None
