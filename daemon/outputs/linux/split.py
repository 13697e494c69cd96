"""The routes that have the same next hops, and the share of each next hop."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from daemon.outputs.linux.choice import Plan
from daemon.outputs.linux.kernel import Destination, Hop
from daemon.outputs.linux.links import Link
from estimator import RouteShares, is_sound


class SplitKey(NamedTuple):
    family: int
    hops: tuple[tuple[Hop, int], ...]
    options: bytes
    # The node at which the routes end, if that is known.
    node: str | None

    def overlaps(self, other: "SplitKey") -> bool:
        alike = (self.family, self.options) == (other.family, other.options)
        return alike and bool(dict(self.hops).keys() & dict(other.hops).keys())


class Split:
    """It becomes one resilient next-hop group."""

    def __init__(self, key: SplitKey, links: Mapping[int, Link]) -> None:
        self.key = key
        self.routes: dict[Destination, Plan] = {}
        # By the index of the interface.
        self.links = {hop.interface: links[hop.interface] for hop, _ in key.hops}
        # By the name of the link. They start as the main table has them, so no link gets a surge.
        first = dict.fromkeys(self.links, 0.0)
        for hop, weight in key.hops:
            first[hop.interface] += 0 if self.links[hop.interface].overflow else weight
        total = sum(first.values()) or 1
        self.shares = {self.links[index].name: weight / total for index, weight in first.items()}
        # The links that may carry nothing, not even the flows that are on them.
        self.failed: set[str] = set()
        # The next hop to which busy flows have been moved on trial.
        self.on_trial: Hop | None = None
        self._rule = RouteShares(self.shares)

    def step(
        self, links: Mapping[int, Link], of_node: Mapping[str, float], *, ticked: bool
    ) -> None:
        """Move the shares, if there are new figures or a link has failed or come or gone.

        `of_node` has the engine's shares for the node at which the routes end.
        """
        self.links = {
            i: links[i] for i in (hop.interface for hop, _ in self.key.hops) if i in links
        }
        own = {link.name: link for link in self.links.values()}
        faulty = {name for name, link in own.items() if not is_sound(link.estimate)}
        down = {name for name, link in own.items() if not link.estimate.up}
        # If all links lose packets, they are still better than nothing.
        failed = faulty if len(faulty) < len(own) else down
        fresh = ticked and any(link.fresh for link in own.values())
        same = failed == self.failed and own.keys() == self.shares.keys()
        if same and not fresh and any(self.shares.values()):
            return
        overflow = [name for name, link in own.items() if link.overflow]
        shares = self._rule.update(
            {name: link.estimate for name, link in own.items()},
            overflow,
            {name: link.rate_bps for name, link in own.items()},
        )
        # The node's shares say little of this route if most of them are on other links.
        covered = sum(of_node.get(name, 0) for name in own.keys() - failed)
        if covered > 0.5 and not overflow:
            shares = {name: of_node.get(name, 0) / covered for name in own}
        self.shares = {name: 0.0 if name in failed else each for name, each in shares.items()}
        self.failed = failed

    def hop_shares(self) -> dict[Hop, float]:
        """Several gateways on one link divide its share as the main table does."""
        weights = {hop: weight or 1 for hop, weight in self.key.hops if hop.interface in self.links}
        totals: Counter[int] = Counter()
        for hop, weight in weights.items():
            totals[hop.interface] += weight
        return {
            hop: self.shares[self.links[hop.interface].name] * weight / totals[hop.interface]
            for hop, weight in weights.items()
        }
