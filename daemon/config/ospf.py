"""The range of an OSPF cost, which `[agent]` and `[[routers]]` share."""

from typing import Annotated

from msgspec import Meta

MAX_OSPF_COST = 65535

OspfCost = Annotated[int, Meta(ge=1, le=MAX_OSPF_COST)]
