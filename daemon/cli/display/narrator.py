"""What the demo prints: a first table of links, and then each event as it happens."""

from daemon.cli.display.tables import links_table
from daemon.common.ports import Snapshots
from daemon.common.units import format_seconds
from daemon.demo import scenario
from daemon.demo.simulation.network import Network
from estimator import LinkEstimate, Snapshot

# By then there are enough samples for percentiles.
_FIRST_TABLE_SECONDS = 2.0
# The classes are compared once the window has seen some dozens of bursts.
_CLASSES_SECONDS = 4.0
# A split is told again when the direct link's share has moved this far.
_SHARE_NEWS = 0.3


class Narrator:
    def __init__(self, network: Network, broker_url: str) -> None:
        self.url = ""
        self._network, self._broker_url = network, broker_url
        self._told_share = 1.0

    async def run(self, snapshots: Snapshots) -> None:
        path: tuple[str, ...] = ()
        rushing, untold = False, [self._news_of_classes, self._news_of_modem]
        async for snapshot in snapshots:
            now = self._network.now
            if now < _FIRST_TABLE_SECONDS or len(snapshot.links) < len(self._network.links):
                continue
            if not path:
                self._introduce(snapshot)
            if rushing != scenario.is_rush(now):
                rushing = not rushing
                link, verb = "-".join(scenario.CONGESTED), "starts" if rushing else "ends"
                self._say(f"A rush of traffic {verb} on {link}.")
                self._say(f"Another {verb} from {' to '.join(scenario.SPLIT)}, which has shares.")
            if news := self._news_of_split(snapshot):
                self._say(news)
            for find_news in list(untold):
                if news := find_news(snapshot):
                    untold.remove(find_news)
                    self._say(news)
            route = snapshot.network.route(*scenario.WATCHED)
            if route.reachable and route.path != path:
                verb = "moved to" if path else "is"
                self._say(
                    f"The route from {route.path[0]} to {route.path[-1]} {verb}"
                    f" {' -> '.join(route.path)}: cost {format_seconds(route.cost_seconds)},"
                    f" delay {format_seconds(route.delay_seconds)}."
                )
                path = route.path

    def _news_of_split(self, snapshot: Snapshot) -> str | None:
        source, target = scenario.SPLIT
        shares = snapshot.shares(source).get(target, {})
        direct = shares.get(f"{source}-{target}", 0.0)
        is_over = list(shares) == [f"{source}-{target}"] and not scenario.is_rush(self._network.now)
        if abs(direct - self._told_share) < _SHARE_NEWS and not (is_over and self._told_share < 1):
            return None
        self._told_share = 1.0 if is_over else direct
        parts = ", ".join(f"{share:.0%} by {link}" for link, share in shares.items())
        return f"The traffic from {source} to {target} now goes {parts}." if parts else None

    def _news_of_classes(self, snapshot: Snapshot) -> str | None:
        link = _link(snapshot, scenario.WITH_CLASSES)
        p99 = {each.name: each.packet_delay_seconds.p99 for each in link.classes}
        if self._network.now < _CLASSES_SECONDS or not (p99.get("voice") and p99.get("bulk")):
            return None
        return (
            f"Voice goes first on {link.link}: its p99 is {format_seconds(p99['voice'])},"
            f" and that of bulk {format_seconds(p99['bulk'])}."
        )

    def _news_of_modem(self, snapshot: Snapshot) -> str | None:
        link = _link(snapshot, scenario.BEHIND_MODEM)
        if "hidden_delay" not in link.warnings:
            return None
        return (
            f"Probes find {format_seconds(link.hidden_delay_seconds)} of delay in a modem behind"
            f" {link.link}, whose own queue adds only {format_seconds(link.local_delay_seconds)}."
        )

    def _introduce(self, snapshot: Snapshot) -> None:
        source, target = scenario.WATCHED
        nodes = len(snapshot.network.nodes)
        print(
            f"{nodes} simulated nodes report to the daemon through {self._broker_url}.\n",
            links_table(snapshot.links),
            f"\nOpen {self.url}/",
            f"     {self.url}/metrics",
            f"     {self.url}/v1/links",
            f"     {self.url}/v1/route?from={source}&to={target}",
            f"     {self.url}/v1/shares?from={scenario.SPLIT[0]}&to={scenario.SPLIT[1]}",
            "Ctrl-C stops the demo.\n",
            sep="\n",
        )

    def _say(self, news: str) -> None:
        print(f"{self._network.now:5.0f} s  {news}", flush=True)


def _link(snapshot: Snapshot, ends: tuple[str, str]) -> LinkEstimate:
    return snapshot.link(ends[0], "-".join(ends))
