"""What the demo prints: a first table of links, and then each event as it happens."""

from daemon.cli.display.tables import links_table
from daemon.common.ports import Snapshots
from daemon.common.units import format_seconds
from daemon.demo import scenario
from daemon.demo.simulation.network import Network
from estimator import Snapshot

# By then there are enough samples for percentiles.
_FIRST_TABLE_SECONDS = 2.0


class Narrator:
    def __init__(self, network: Network, broker_url: str) -> None:
        self.url = ""
        self._network, self._broker_url = network, broker_url

    async def run(self, snapshots: Snapshots) -> None:
        path: tuple[str, ...] = ()
        rushing = told_of_modem = False
        async for snapshot in snapshots:
            now = self._network.now
            if now < _FIRST_TABLE_SECONDS or len(snapshot.links) < len(self._network.links):
                continue
            if not path:
                self._introduce(snapshot)
            if rushing != scenario.is_rush(now):
                rushing = not rushing
                link = "-".join(scenario.CONGESTED)
                self._say(f"A rush of traffic {'starts' if rushing else 'ends'} on {link}.")
            modem = snapshot.link(scenario.BEHIND_MODEM[0], "-".join(scenario.BEHIND_MODEM))
            if "hidden_delay" in modem.warnings and not told_of_modem:
                told_of_modem = True
                self._say(
                    f"Probes find {format_seconds(modem.hidden_delay_seconds)} of delay in a modem"
                    f" behind {modem.link}, whose own queue adds only"
                    f" {format_seconds(modem.local_delay_seconds)}."
                )
            route = snapshot.network.route(*scenario.WATCHED)
            if route.reachable and route.path != path:
                verb = "moved to" if path else "is"
                self._say(
                    f"The route from {route.path[0]} to {route.path[-1]} {verb}"
                    f" {' -> '.join(route.path)}: cost {format_seconds(route.cost_seconds)},"
                    f" delay {format_seconds(route.delay_seconds)}."
                )
                path = route.path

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
            "Ctrl-C stops the demo.\n",
            sep="\n",
        )

    def _say(self, news: str) -> None:
        print(f"{self._network.now:5.0f} s  {news}", flush=True)
