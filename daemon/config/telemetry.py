"""One `[[telemetry]]` section of the config: where metrics come from, and what they mean."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from estimator import Name

# These defaults mean "not given", and are told from the same numbers by identity. Left at them,
# the two settings grow with the period of a slowly polled link.
DEFAULT_SPREAD_SECONDS = float("2")
DEFAULT_WAIT_SECONDS = float("3")

# Of several names, the first that a metric has.
Tag = Name | tuple[Name, ...]
LineField = Literal[
    "rate_bps",
    "queue_packets",
    "queue_bytes",
    "mean_queue_packets",
    "mean_queue_bytes",
    "limit_packets",
    "limit_bytes",
    "tx_packets",
    "tx_bytes",
    "drops",
    "up",
    "overhead_bytes",
    "priority",
    "share",
    "ceiling_bps",
    "mean_delay_seconds",
]


class FieldMapping(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    # A Telegraf field or a gNMI path, or the last elements of one.
    leaf: Name
    field: LineField
    scale: Annotated[float, Meta(gt=0, le=1e12)] = 1.0


class TelemetrySettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    name: Name = "telemetry"
    # Either an MQTT topic filter, or the path of a named pipe ("-" is standard input).
    topic: Name | None = None
    pipe: Name | None = None
    # Only metrics with one of these names are read; by default, all.
    measurements: tuple[Name, ...] = ()
    node_tag: Tag
    line_tag: Tag
    queue_tag: Tag | None = None
    link_tag: Tag | None = None
    peer_tag: Tag | None = None
    node_names: dict[str, Name] = field(default_factory=dict)
    # Leave out the lines that no link of the config has.
    configured_only: bool = False
    # By default, whichever makes the timestamp a date from 2001 to 2096.
    timestamp_unit: Literal["s", "ms", "us", "ns"] | None = None
    fields: Annotated[tuple[FieldMapping, ...], Meta(min_length=1)]
    # The leaves of one sample are stamped within this of each other.
    spread_seconds: Annotated[float, Meta(ge=0, le=30)] = DEFAULT_SPREAD_SECONDS
    # How long a sample waits for leaves that are missing.
    wait_seconds: Annotated[float, Meta(gt=0, le=30)] = DEFAULT_WAIT_SECONDS
    max_leaves: Annotated[int, Meta(ge=1)] = 2_000_000
    max_leaves_per_node: Annotated[int, Meta(ge=1)] = 200_000

    def __post_init__(self) -> None:
        if (self.topic is None) == (self.pipe is None):
            raise ValueError("give either topic or pipe")
        leaves = [mapping.leaf for mapping in self.fields]
        if twice := next((leaf for leaf in leaves if leaves.count(leaf) > 1), None):
            raise ValueError(f"leaf {twice!r} is mapped twice")
