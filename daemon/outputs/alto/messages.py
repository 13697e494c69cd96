"""The JSON of requests and answers. Unknown fields in a request are ignored, as the RFC asks."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

MAX_LIST = 10_000

Metric = Literal[
    "routingcost",
    "delay-ow",
    "delay-ow:median",
    "delay-ow:mean",
    "delay-ow:p50",
    "delay-ow:p90",
    "delay-ow:p95",
    "delay-ow:p99",
    "delay-ow:p99.9",
    "lossrate",
]
Mode = Literal["numerical", "ordinal"]
PidProperty = Literal["network-map.pid"]
ErrorCode = Literal["E_SYNTAX", "E_MISSING_FIELD", "E_INVALID_FIELD_TYPE", "E_INVALID_FIELD_VALUE"]

_CONSTRAINT = r"^(gt|lt|ge|le|eq)[ \t]+[-+]?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?$"
Constraints = Annotated[list[Annotated[str, Meta(pattern=_CONSTRAINT)]], Meta(max_length=16)]
Endpoint = Annotated[str, Meta(pattern=r"^ipv[46]:[0-9A-Fa-f:.]{2,45}$")]
Endpoints = Annotated[list[Endpoint], Meta(max_length=MAX_LIST)]
PidNames = Annotated[list[str], Meta(max_length=MAX_LIST)]
Costs = dict[str, dict[str, float]]


class Message(Struct, frozen=True, rename="kebab", omit_defaults=True):
    pass


class CostType(Message, frozen=True):
    cost_mode: Mode
    cost_metric: Metric


class PidFilter(Message, frozen=True):
    """An empty list stands for all PIDs."""

    srcs: PidNames = []
    dsts: PidNames = []


class CostMapFilter(Message, frozen=True):
    cost_type: CostType
    constraints: Constraints = []
    pids: PidFilter | None = None


class EndpointFilter(Message, frozen=True):
    """One list may be empty, and then stands for the client's own address."""

    srcs: Endpoints = []
    dsts: Endpoints = []


class EndpointCostParams(Message, frozen=True):
    cost_type: CostType
    endpoints: EndpointFilter
    constraints: Constraints = []


class EndpointPropParams(Message, frozen=True):
    properties: Annotated[list[PidProperty], Meta(min_length=1)]
    endpoints: Annotated[list[Endpoint], Meta(min_length=1, max_length=MAX_LIST)]


class VersionTag(Message, frozen=True):
    resource_id: str
    tag: str


class NetworkMapMeta(Message, frozen=True):
    vtag: VersionTag


class NetworkMap(Message, frozen=True):
    meta: NetworkMapMeta
    network_map: dict[str, dict[str, list[str]]]


class CostMapMeta(Message, frozen=True):
    dependent_vtags: list[VersionTag]
    cost_type: CostType


class CostMap(Message, frozen=True):
    meta: CostMapMeta
    cost_map: Costs


class EndpointCostMeta(Message, frozen=True):
    cost_type: CostType


class EndpointCostMap(Message, frozen=True):
    meta: EndpointCostMeta
    endpoint_cost_map: Costs


class EndpointPropMeta(Message, frozen=True):
    dependent_vtags: list[VersionTag]


class EndpointProperties(Message, frozen=True):
    meta: EndpointPropMeta
    endpoint_properties: dict[str, dict[str, str]]


class Capabilities(Message, frozen=True):
    cost_type_names: list[str] | None = None
    cost_constraints: bool = False
    prop_types: list[PidProperty] | None = None


class Resource(Message, frozen=True):
    uri: str
    media_type: str
    accepts: str | None = None
    capabilities: Capabilities | None = None
    uses: list[str] | None = None


class DescribedCostType(CostType, frozen=True):
    description: str


class DirectoryMeta(Message, frozen=True):
    cost_types: dict[str, DescribedCostType]
    default_alto_network_map: str


class Directory(Message, frozen=True):
    meta: DirectoryMeta
    resources: dict[str, Resource]


class ErrorMeta(Message, frozen=True):
    code: ErrorCode
    field: str | None = None
    value: str | None = None
    syntax_error: str | None = None


class AltoFailure(Message, frozen=True):
    """The RFC's error object, with the cause in words as in every other error."""

    meta: ErrorMeta
    error: str


MEDIA_TYPES: dict[type[Message], str] = {
    Directory: "application/alto-directory+json",
    NetworkMap: "application/alto-networkmap+json",
    CostMap: "application/alto-costmap+json",
    CostMapFilter: "application/alto-costmapfilter+json",
    EndpointCostMap: "application/alto-endpointcost+json",
    EndpointCostParams: "application/alto-endpointcostparams+json",
    EndpointProperties: "application/alto-endpointprop+json",
    EndpointPropParams: "application/alto-endpointpropparams+json",
    AltoFailure: "application/alto-error+json",
}
