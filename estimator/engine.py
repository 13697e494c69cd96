"""The engine, which the daemon, `replay` and the demo all drive in the same way."""

import math
from collections.abc import Iterable, Iterator, Mapping

from estimator.checks import ClockSeconds, check_argument
from estimator.costs.inputs import Routing
from estimator.fleet.learned import Learned
from estimator.fleet.message import CostMessage
from estimator.ingest.decoding import check_report
from estimator.ingest.registry import Registry
from estimator.released import ReleasedEngine
from estimator.report import Refusal, Report
from estimator.settings import LinkSettings, Settings
from estimator.snapshot import Snapshot
from estimator.tick import Tick, Ticker
from estimator.view import LinkView


class Engine(ReleasedEngine):
    """Turns reports into estimates: `observe` stores a report, and `tick` gives a snapshot.

    The engine has no clock. The caller gives the time, in seconds on any clock that never goes
    back. Only one thread at a time may use an engine.

    Parameters
    ----------
    settings : Settings, optional
        The default is `Settings()`.

    Examples
    --------
    A 12 Mbit/s line sends a packet of 1500 bytes in a millisecond. Here three are queued, of
    which the first is half sent:

    >>> from estimator import Engine, LineState, LinkState, Report
    >>> line = LineState(line="eth0", rate_bps=12e6, queue_packets=3)
    >>> engine = Engine()
    >>> engine.observe(Report(node="a", ts=1, links=[LinkState(link="a-b", lines=[line])]))
    >>> round(engine.tick(5).link("a", "a-b").delay_seconds, 6)
    0.0035
    """

    def __init__(self, settings: Settings | None = None) -> None:
        self.settings = _checked(settings or Settings())
        self._ticker = Ticker(self.settings)
        self._registry = Registry(self.settings, self._ticker.probes.observe)
        self._learned, self._before_restart = Learned(), Learned()
        # For each link that `resume` named: when to give up on it, its cost and its idle cost.
        self._to_resume: dict[tuple[str, str], tuple[float, float, float]] = {}
        self._finished: list[Snapshot] = []

    @property
    def has_links(self) -> bool:
        """Whether any link has reported to this engine, and was not forgotten by the last tick."""
        return bool(self._registry.batches)

    def configure(self, settings: Settings) -> None:
        """Go on with other settings. The windows and the costs are kept."""
        self.settings = _checked(settings)
        self._finish_held()
        self._registry.configure(settings)
        self._ticker.configure(settings)

    def observe(
        self, report: Report, now: float | None = None, *, checked: bool = False
    ) -> Refusal | None:
        """Store a report until the next tick.

        Parameters
        ----------
        report : Report
            It is checked by the same rules as a report on the wire.
        now : float, optional
            The time of receipt, on the engine's clock. The default is the report's `ts`.
        checked : bool
            True skips the check, for a report that is just as `decode_reports` or
            `convert_report` gave it.

        Returns
        -------
        Refusal or None
            The first refusal, if there is one. The report's other links are stored all the same.
        """
        if not checked:
            if now is not None:
                check_argument("now", now, ClockSeconds)
            valid = check_report(report)
            if isinstance(valid, Refusal):
                return valid
            report = valid
        if now is None:
            now = report.ts
        if now is None:
            raise ValueError("a report without ts needs its time of receipt")
        return self._registry.observe(report, now)

    def learn(
        self,
        message: CostMessage,
        *,
        now: float,
        ts: float,
        retained: bool = False,
        own: bool = False,
    ) -> Refusal | None:
        """Take another daemon's costs.

        Parameters
        ----------
        message : CostMessage
            The costs of one node.
        now, ts : float
            The time of receipt on the engine's clock, and the same time in Unix seconds.
        retained : bool
            Whether the broker had kept the message, so that it may be old.
        own : bool
            Whether this daemon sent it, before a restart. Its links then go on from its costs, and
            nothing else of it is used.

        Returns
        -------
        Refusal or None
        """
        now, ts = _times(now, ts)
        learned = self._before_restart if own else self._learned
        return learned.learn(message, self.settings, now=now, ts=ts, retained=retained)

    def unlearn(self, node: str) -> None:
        """Drop what other daemons said of a node."""
        self._learned.withdraw(node)
        self._before_restart.withdraw(node)

    def resume(
        self, node: str, link: str, cost_seconds: float, idle_cost_seconds: float, *, now: float
    ) -> None:
        """Let a link go on from the cost that it had before a restart.

        This applies at the first tick that knows the link, and wins over a learned cost. It is
        dropped if the link does not report within `Settings.silence_limit_seconds`.

        Parameters
        ----------
        node, link : str
            The link's names in reports.
        cost_seconds, idle_cost_seconds : float
            As in the link's last estimate.
        now : float
            The time on the engine's clock.
        """
        check_argument("now", now, ClockSeconds)
        if not (0 < cost_seconds < math.inf and 0 < idle_cost_seconds < math.inf):
            raise ValueError(
                f"costs must be positive and finite, got {cost_seconds} and {idle_cost_seconds}"
            )
        until = now + self.settings.silence_limit_seconds
        self._to_resume[node, link] = until, cost_seconds, idle_cost_seconds

    def declare_routing(
        self,
        source: str,
        node: str,
        *,
        multipath: Iterable[Iterable[str]] = (),
        under_shares: Iterable[str] = (),
        costs: Mapping[str, float] | None = None,
    ) -> None:
        """Say how a node uses its links, so that costs do not undo that.

        Parameters
        ----------
        source : str
            Who says so. A call replaces what this source last said of the node, and what
            different sources say adds up.
        node : str
        multipath : iterable of iterables of str
            Groups of links that share traffic by multipath. Congestion does not separate them.
        under_shares : iterable of str
            The links whose load is split by shares. Congestion never raises their costs.
        costs : mapping of str to float, optional
            The router's configured cost of each link. A dry run finds from them where a route
            would move.
        """
        costs = dict(costs or {})
        if not all(0 < each < math.inf for each in costs.values()):
            raise ValueError(f"costs must be positive and finite, got {costs}")
        routing = Routing(frozenset(map(frozenset, multipath)), frozenset(under_shares), costs)
        declared = self._ticker.costs.routing.setdefault(node, {})
        if declared.get(source) != routing:
            self._finish_held()
            declared[source] = routing

    def tick(self, now: float, ts: float | None = None) -> Snapshot:
        """End the interval, and work out every link.

        Parameters
        ----------
        now : float
            The time on the engine's clock.
        ts : float, optional
            The same time in Unix seconds, which stamps the estimates. The default is `now`.

        Returns
        -------
        Snapshot
        """
        tick = self._start_tick(now, ts)
        self._finish_held()
        return self._ticker.run(self._registry.batches, tick)

    def tick_later(self, now: float, ts: float | None = None) -> list[Snapshot]:
        """End the interval as `tick` does, but work it out together with later ones if that pays.

        For up to 32 links, this is several times quicker.

        Returns
        -------
        list of Snapshot
            Those that have been worked out since the last call, oldest first. They are the same as
            `tick` would have given. `catch_up` gives the rest.
        """
        tick, batches = self._start_tick(now, ts), self._registry.batches
        if not self._ticker.can_hold(batches):
            self._finish_held()
        if self._ticker.can_hold(batches):
            self._ticker.hold(batches, tick)
        else:
            self._finished.append(self._ticker.run(batches, tick))
        finished, self._finished = self._finished, []
        return finished

    def catch_up(self) -> list[Snapshot]:
        """The snapshots that `tick_later` has not given yet, oldest first."""
        self._finish_held()
        finished, self._finished = self._finished, []
        return finished

    def _start_tick(self, now: float, ts: float | None) -> Tick:
        now, ts = _times(now, ts)
        forgotten = self._registry.start_interval(now)
        if forgotten or self._to_resume:
            # Both change costs, and the ticks that are held must be priced without that.
            self._finish_held()
        for link in forgotten:
            self._ticker.forget(link.slot)
        self._resume_learned_costs(now)
        self._resume_given_costs(now)
        return Tick(now, ts, self._registry.nodes, list(self._learned_links(now)))

    def _finish_held(self) -> None:
        self._finished += self._ticker.run_held()

    def _resume_learned_costs(self, now: float) -> None:
        """Start each new link from its advertised cost, so that a restart moves no route."""
        oldest = now - self.settings.silence_limit_seconds
        for link in self._registry.take_new_links():
            last = self._learned.last_estimate(link.node, link.name, oldest)
            last = last or self._before_restart.last_estimate(link.node, link.name, oldest)
            if last and last.cost_seconds:
                self._ticker.costs.resume(link.slot, last.cost_seconds, last.idle_cost_seconds)

    def _resume_given_costs(self, now: float) -> None:
        """Apply the costs that `resume` was given, once their links have reported."""
        for (node, name), (until, *costs) in list(self._to_resume.items()):
            reporter = self._registry.nodes.get(node)
            link = reporter.links.get(name) if reporter else None
            if link or now > until:
                del self._to_resume[node, name]
            if link and now <= until:
                self._ticker.costs.resume(link.slot, *costs)

    def _learned_links(self, now: float) -> Iterator[LinkView]:
        """Learned links yield to our own, unless they were advertised after ours went silent."""
        for link, sent in self._learned.links(now, self.settings.silence_limit_seconds):
            node = self._registry.nodes.get(link.estimate.node)
            own = node.links.get(link.estimate.link) if node else None
            if own is None or (link.estimate.up and sent > own.heard + 2 * own.stale_after_seconds):
                yield link


def _checked(settings: Settings) -> Settings:
    """Return valid settings, or raise. The facts of links have the bounds of a report's fields."""
    for link in settings.links:
        check_argument("a link of the settings", link, LinkSettings)
    for name in ("interval_seconds", "window_seconds", "stale_after_seconds"):
        if not getattr(settings, name) > 0:
            raise ValueError(f"{name} must be positive, got {getattr(settings, name)}")
    return settings


def _times(now: float, ts: float | None) -> tuple[float, float]:
    ts = now if ts is None else ts
    check_argument("now", now, ClockSeconds)
    check_argument("ts", ts, ClockSeconds)
    return float(now), float(ts)
