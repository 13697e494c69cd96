"""The types of the answers that routes build from dicts, for the OpenAPI description alone."""

from msgspec import UNSET, Struct, UnsetType, field

from estimator import LinkEstimate, TableEntry


class Failure(Struct):
    error: str


class Alive(Struct):
    alive: bool


class Ready(Struct):
    ready: bool
    sources: dict[str, bool]


class NotReady(Ready):
    error: str


class Links(Struct, omit_defaults=True):
    """`total` and `next_offset` come with `limit` or `offset`."""

    links: list[LinkEstimate]
    total: int | UnsetType = UNSET
    next_offset: int | UnsetType | None = UNSET


class NextHops(Struct):
    source: str = field(name="from")
    routes: list[TableEntry]


class Shares(Struct):
    """For each destination in reach, the share of its traffic that each link takes."""

    source: str = field(name="from")
    shares: dict[str, dict[str, float]]


class CostMatrix(Struct):
    """Seconds from each node to each node, or null if there is no path."""

    total: int
    next_offset: int | None
    costs: dict[str, dict[str, float | None]]
