"""What outputs tell the journal. It needs no numpy, since saved costs are set before that loads."""

from collections.abc import Callable

from msgspec import Struct


class Change(Struct, frozen=True, kw_only=True):
    """One entry of the journal. `reason` is a sentence with figures, in an operator's words."""

    # In Unix seconds.
    ts: float
    kind: str
    node: str
    link: str | None
    before: str | float | None
    after: str | float | None
    reason: str


# Outputs call this for each change that they make to a router. It never blocks and never raises.
Recorder = Callable[[Change], None]
