"""Topic names. A node's name is percent-encoded, so that it is exactly one level.

Dots are not encoded, because deployed agents and access lists have them so. RabbitMQ takes a dot
for a level separator, and delivers `state/r1.example.net` as `state/r1/example/net`. So readers
also ask for the topics with more levels, and join those levels with dots again.
"""

from urllib.parse import quote, unquote

ALL_STATE = "linkdelay/v1/state/+"
ALL_COSTS = "linkdelay/v1/cost/+"

_LEVELS_BEFORE_NODE = 3


def state_topic(node: str) -> str:
    return ALL_STATE.replace("+", quote(node, safe=""))


def cost_topic(node: str) -> str:
    return ALL_COSTS.replace("+", quote(node, safe=""))


def with_split_names(all_nodes: str) -> str:
    """The filter for names that the broker has split. No topic fits both it and `all_nodes`."""
    return f"{all_nodes}/+/#"


def node_of(topic: str) -> str:
    """Bytes that are not UTF-8 become surrogates, which no valid name has."""
    name = topic.split("/", _LEVELS_BEFORE_NODE)[-1].replace("/", ".")
    return unquote(name, errors="surrogateescape")
