"""Finds the links whose peer is probably a misspelt node, so that no route goes on from them."""

from collections.abc import Collection

from msgspec import structs

from estimator.names import SimilarNames
from estimator.view import LinkView


def mark_unknown_peers(views: dict[int, LinkView], nodes: Collection[str]) -> None:
    """Add the warning `peer_unknown` to the links whose peer is nearly, but not quite, a node."""
    unknown_peers = {
        slot: peer
        for slot, view in views.items()
        if (peer := view.estimate.peer) and peer not in nodes
    }
    if not unknown_peers:
        return
    names = SimilarNames(nodes)
    nearest = {peer: names.nearest(peer) for peer in set(unknown_peers.values())}
    for slot, peer in unknown_peers.items():
        view = views[slot]
        if nearest[peer] not in (None, view.estimate.node):
            warnings = (*view.estimate.warnings, "peer_unknown")
            estimate = structs.replace(view.estimate, warnings=warnings)
            views[slot] = structs.replace(view, estimate=estimate, similar_node=nearest[peer])
