"""The demo's network: eight cities with two rushes of traffic, and two branch offices."""

import heapq
import random
from dataclasses import dataclass

from daemon.demo.simulation import arrivals
from daemon.demo.simulation.link import Link
from daemon.demo.simulation.modem import ModemLink
from daemon.demo.simulation.network import Flow, Network, Observer
from daemon.demo.simulation.priority import PriorityLink
from estimator import Snapshot

WATCHED = ("lon", "fra")
CONGESTED = ("lon", "ams")
# The traffic between these follows the shares, and has a rush that their direct link cannot carry.
SPLIT = ("fra", "zur")
# This link has a modem behind it, which is slower than the line and queues out of sight.
BEHIND_MODEM = ("mad", "pmi")
# This link has a scheduler, which sends voice ahead of bulk traffic.
WITH_CLASSES = ("ber", "waw")
RUSH_START_SECONDS, RUSH_END_SECONDS, RUSH_PERIOD_SECONDS = 6.0, 66.0, 600.0

# Each cable has its two ends, the rates of its lines in Mbit/s, and its propagation in ms.
_CABLES = (
    ("lon", "ams", (2, 1), 2.0),
    ("lon", "par", (2, 2, 1), 2.5),
    ("ams", "fra", (4, 2), 2.0),
    ("par", "fra", (4, 1), 3.0),
    ("ams", "ber", (2,), 3.5),
    ("fra", "ber", (2, 1), 2.5),
    ("fra", "zur", (2, 2), 2.0),
    ("par", "zur", (2,), 3.0),
    ("par", "mad", (2, 1, 0.5), 6.0),
    ("zur", "mil", (2, 1), 1.5),
    ("mad", "mil", (1, 1), 7.0),
)
_ROUTED_PATHS = (
    ("lon", "ams", "fra"),
    ("fra", "ams", "lon"),
    ("mad", "par", "fra", "ber"),
    ("mil", "zur", "par", "lon"),
)
_ROUTED_BPS = 400e3
_RUSH_BPS, _ROUTED_RUSH_BPS = 2.2e6, 1.2e6
_SPLIT_BPS, _SPLIT_RUSH_BPS = 100e3, 2.8e6
_ISLAND_LINE_BPS, _MODEM_BPS, _ISLAND_PROPAGATION_SECONDS = 4e6, 1e6, 0.012
_DOWNLOAD_START_SECONDS, _DOWNLOAD_END_SECONDS, _DOWNLOAD_PERIOD_SECONDS = 4.0, 100.0, 120.0
_OFFICE_LINE_BPS, _OFFICE_PROPAGATION_SECONDS = 4e6, 0.003
_VOICE_BPS, _VOICE_SIZES = 160e3, arrivals.Sizes((200,))


class SplitFlow(Flow):
    """Each packet draws its next hop at every node, by that node's shares."""

    def __init__(
        self, ends: tuple[str, str], packets: arrivals.Packets, rng: random.Random
    ) -> None:
        super().__init__(ends, self._drawn(packets, rng))
        self._ends = ends
        self._next_hops = {ends[0]: {ends[1]: 1.0}}

    def follow(self, snapshot: Snapshot) -> None:
        """Take the snapshot's shares, once every node has some."""
        target = self._ends[1]
        nodes = [node for node in snapshot.network.nodes if node != target]
        if self._ends[0] in nodes and set(nodes) <= set(snapshot.own_nodes):
            shares = {node: snapshot.shares(node).get(target, {}) for node in nodes}
            if all(shares.values()):
                self._next_hops = {
                    node: {snapshot.link(node, name).peer or "": part for name, part in own.items()}
                    for node, own in shares.items()
                }

    def _drawn(self, packets: arrivals.Packets, rng: random.Random) -> arrivals.Packets:
        for packet in packets:
            path = [self._ends[0]]
            while peers := self._next_hops.get(path[-1]):
                path += rng.choices(list(peers), list(peers.values()))
            self.path = path
            yield packet


@dataclass(frozen=True)
class Scenario:
    network: Network
    # These flows follow the daemon's routes, and its shares. The others keep to one link each.
    routed: list[Flow]
    split: list[SplitFlow]

    def follow(self, snapshot: Snapshot) -> None:
        """Put the routed flows on the snapshot's paths, and the split ones on its shares."""
        for each in self.split:
            each.follow(snapshot)
        for flow in self.routed:
            ends = flow.path[0], flow.path[-1]
            if set(ends) <= set(snapshot.network.nodes):
                flow.path = snapshot.network.route(*ends).path or flow.path


def build(seed: int = 1, observer: Observer | None = None, *, for_show: bool = False) -> Scenario:
    """Without `for_show`, this is the eight cities alone, on which cost policies are compared.

    With it, there are also the links `BEHIND_MODEM` and `WITH_CLASSES`. And the rush has a further
    part that follows the watched route, so it overloads the link until that route moves. The
    traffic between the nodes of `SPLIT` has a rush at the same time.
    """
    rng = random.Random(seed)
    links, flows = [], []
    for one, other, megabits, milliseconds in _CABLES:
        for ends in ((one, other), (other, one)):
            rates = [1e6 * rate for rate in megabits]
            links.append(
                Link(
                    *ends,
                    rates,
                    propagation_seconds=milliseconds / 1e3,
                    limit_packets=8,
                    controller_packets=100,
                )
            )
            bps, burst = sum(rates) * rng.uniform(0.15, 0.35), rng.choice((1, 1, 2, 4))
            flows.append(Flow(ends, arrivals.on_off(rng, bps, burst, 10e6, arrivals.MIXED_SIZES)))
    rush = arrivals.on_off(rng, _RUSH_BPS, 4, 10e6, arrivals.MIXED_SIZES)
    timing = RUSH_START_SECONDS, RUSH_END_SECONDS, RUSH_PERIOD_SECONDS
    flows.append(Flow(CONGESTED, arrivals.during(rush, *timing)))
    routed = [
        Flow(path, arrivals.poisson(rng, _ROUTED_BPS, arrivals.MIXED_SIZES))
        for path in _ROUTED_PATHS
    ]
    split = []
    if for_show:
        surge = arrivals.during(arrivals.poisson(rng, _ROUTED_RUSH_BPS), *timing)
        routed.append(Flow(_ROUTED_PATHS[0], surge))
        _add_island(links, flows, random.Random(seed))
        _add_office(links, flows, random.Random(seed))
        draws = random.Random(seed)
        usual, more = (
            arrivals.poisson(draws, bps, arrivals.MIXED_SIZES)
            for bps in (_SPLIT_BPS, _SPLIT_RUSH_BPS)
        )
        split.append(
            SplitFlow(SPLIT, iter(heapq.merge(usual, arrivals.during(more, *timing))), draws)
        )
    return Scenario(Network(links, [*flows, *routed, *split], observer), routed, split)


def _add_island(links: list[Link], flows: list[Flow], rng: random.Random) -> None:
    """The island's downloads fill the modem, while they use a quarter of the line before it."""
    for ends in (BEHIND_MODEM, BEHIND_MODEM[::-1]):
        propagation = _ISLAND_PROPAGATION_SECONDS
        modem = Link(*ends, [_MODEM_BPS], propagation_seconds=propagation, limit_packets=60)
        links.append(ModemLink(*ends, _ISLAND_LINE_BPS, modem, rng))
        flows.append(Flow(ends, arrivals.poisson(rng, 0.05 * _MODEM_BPS, arrivals.MIXED_SIZES)))
    download = arrivals.poisson(rng, 0.95 * _MODEM_BPS)
    timing = _DOWNLOAD_START_SECONDS, _DOWNLOAD_END_SECONDS, _DOWNLOAD_PERIOD_SECONDS
    flows.append(Flow(BEHIND_MODEM, arrivals.during(download, *timing)))


def _add_office(links: list[Link], flows: list[Flow], rng: random.Random) -> None:
    """The office's calls overtake the bursts of bulk traffic that it receives."""
    rate, propagation = _OFFICE_LINE_BPS, _OFFICE_PROPAGATION_SECONDS
    for ends, bulk_load in ((WITH_CLASSES, 0.55), (WITH_CLASSES[::-1], 0.1)):
        voice = arrivals.poisson(rng, _VOICE_BPS, _VOICE_SIZES)
        links.append(PriorityLink(*ends, rate, voice, propagation_seconds=propagation))
        flows.append(Flow(ends, arrivals.on_off(rng, bulk_load * rate, 5, 20e6)))


def is_rush(seconds: float) -> bool:
    return RUSH_START_SECONDS <= seconds % RUSH_PERIOD_SECONDS < RUSH_END_SECONDS
