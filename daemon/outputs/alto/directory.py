"""The information resource directory, by which a client finds all the rest."""

from typing import get_args

from daemon.outputs.alto import messages
from daemon.outputs.alto.costs import max_pairs, meaning
from daemon.outputs.alto.messages import MEDIA_TYPES, Capabilities, DescribedCostType, Resource
from daemon.outputs.alto.network_map import NETWORK_MAP_ID

NETWORK_MAP = "/alto/networkmap"
COST_MAP = "/alto/costmap"
ENDPOINT_COST = "/alto/endpointcost"
ENDPOINT_PROPERTY = "/alto/endpointprop"

_COST_TYPES = {
    f"{mode[:3]}-{metric}": DescribedCostType(
        mode, metric, meaning(metric) + ("; ranked from 1" if mode == "ordinal" else "")
    )
    for mode in get_args(messages.Mode)
    for metric in get_args(messages.Metric)
}


def directory(nodes: int) -> messages.Directory:
    """The directory for a network of this many nodes. It leaves out maps that are too large."""
    every_type = Capabilities(cost_type_names=list(_COST_TYPES), cost_constraints=True)
    whole_maps = {
        f"cost-map-{kind.cost_metric.replace('.', '_')}": Resource(
            f"{COST_MAP}/{kind.cost_metric}",
            MEDIA_TYPES[messages.CostMap],
            capabilities=Capabilities(cost_type_names=[name]),
            uses=[NETWORK_MAP_ID],
        )
        for name, kind in _COST_TYPES.items()
        if kind.cost_mode == "numerical" and nodes**2 <= max_pairs(kind)
    }
    resources = {
        NETWORK_MAP_ID: Resource(NETWORK_MAP, MEDIA_TYPES[messages.NetworkMap]),
        **whole_maps,
        "filtered-cost-map": Resource(
            COST_MAP,
            MEDIA_TYPES[messages.CostMap],
            accepts=MEDIA_TYPES[messages.CostMapFilter],
            capabilities=every_type,
            uses=[NETWORK_MAP_ID],
        ),
        "endpoint-cost": Resource(
            ENDPOINT_COST,
            MEDIA_TYPES[messages.EndpointCostMap],
            accepts=MEDIA_TYPES[messages.EndpointCostParams],
            capabilities=every_type,
        ),
        "endpoint-property": Resource(
            ENDPOINT_PROPERTY,
            MEDIA_TYPES[messages.EndpointProperties],
            accepts=MEDIA_TYPES[messages.EndpointPropParams],
            capabilities=Capabilities(prop_types=list(get_args(messages.PidProperty))),
        ),
    }
    return messages.Directory(messages.DirectoryMeta(_COST_TYPES, NETWORK_MAP_ID), resources)
