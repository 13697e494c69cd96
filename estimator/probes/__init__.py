"""What probes of a link's far end add to the figures of its local queue.

`link` keeps each probed link's results, and at each tick takes these steps:

1. `results` takes the waits in the two ends' own queues out of each probe's times.
2. `floor` follows the least round trip, half of which is the propagation delay.
3. `direction` says how much of each round trip above that floor lies in this direction.
4. `delay` and `loss` turn the probes into a hidden delay and a hidden loss.

`combination` then adds these findings to the link's view.
"""

import functools
from collections import defaultdict
from collections.abc import Iterable, Mapping

from estimator.estimate import LinkEstimate
from estimator.ingest.registry import Link
from estimator.probes.combination import with_findings
from estimator.probes.link import ProbedLink
from estimator.probes.results import KnownQueue
from estimator.report import LinkState
from estimator.settings import Settings
from estimator.view import LinkView


class ProbeEstimator:
    """The `Refinement` for probes. It keeps nothing for a link whose reports have none."""

    def __init__(self) -> None:
        self._links: dict[int, ProbedLink] = {}

    def observe(self, link: Link, state: LinkState, time: float, when: float) -> None:
        if state.probes is not None:
            if link.slot not in self._links:
                self._links[link.slot] = ProbedLink()
            self._links[link.slot].observe(state.probes, state.lines, time)

    def has_work(self, settings: Settings) -> bool:
        return bool(self._links)

    def refine(
        self, views: dict[int, LinkView], links: Mapping[int, Link], now: float, settings: Settings
    ) -> None:
        # The far ends' queues are read before any view has its hidden part added.
        by_ends = functools.cache(functools.partial(_by_ends, list(views.values())))
        for slot, probed in list(self._links.items()):
            link, view = links[slot], views[slot]
            if link.newest - probed.reported > link.stale_after_seconds:
                # The link still reports, and is no longer probed.
                self.forget(slot)
                continue
            returning = by_ends().get((link.peer, link.node), [])
            findings = probed.update(link, view, KnownQueue.of(returning), settings)
            views[slot] = with_findings(view, findings)

    def forget(self, slot: int) -> None:
        self._links.pop(slot, None)


def _by_ends(views: Iterable[LinkView]) -> dict[tuple[str | None, str | None], list[LinkEstimate]]:
    found: dict[tuple[str | None, str | None], list[LinkEstimate]] = defaultdict(list)
    for view in views:
        found[view.estimate.node, view.estimate.peer].append(view.estimate)
    return found
