"""Topic names. A node's name is percent-encoded, so that it is always exactly one level."""

from urllib.parse import quote, unquote

ALL_STATE = "linkdelay/v1/state/+"
ALL_COSTS = "linkdelay/v1/cost/+"


def state_topic(node: str) -> str:
    return ALL_STATE.replace("+", quote(node, safe=""))


def cost_topic(node: str) -> str:
    return ALL_COSTS.replace("+", quote(node, safe=""))


def node_of(topic: str) -> str:
    """Bytes that are not UTF-8 become surrogates, which no valid name has."""
    return unquote(topic.rpartition("/")[2], errors="surrogateescape")
