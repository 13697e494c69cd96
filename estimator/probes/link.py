"""One probed link: its results between ticks, and the findings that each tick draws from them."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from estimator.arrays import Floats
from estimator.ingest.registry import Link
from estimator.probes.combination import Findings, packet_seconds_of
from estimator.probes.delay import DelayHistory, HiddenDelay
from estimator.probes.direction import Baseline
from estimator.probes.floor import Floor
from estimator.probes.loss import HiddenLoss, hidden_loss
from estimator.probes.results import Answers, KnownQueue, Results, read_results
from estimator.probes.series import Series
from estimator.report import LineState, Probe, Probes
from estimator.settings import Settings
from estimator.view import LinkView

# After this long without an answer the link loses everything, and after this long it is down.
_SILENT_SECONDS, _DOWN_SECONDS = 3.0, 7.0
# A hidden delay is a warning above this, this share of the propagation, and one packet's time.
_WARNING_SECONDS, _WARNING_SHARE = 0.002, 0.1
# A bottleneck is still there when its queue has emptied, so it is remembered for this long.
_BOTTLENECK_SECONDS = 3600.0
_MOST_PROBES_PER_INTERVAL = 20_000


class ProbedLink:
    """All times are on the time line of the link's node."""

    def __init__(self) -> None:
        # The time of the newest report that had probes.
        self.reported = -math.inf
        self._new: deque[tuple[float, Probe]] = deque(maxlen=_MOST_PROBES_PER_INTERVAL)
        self._silent_seconds = 0.0
        self._lines: Sequence[LineState] = ()
        # The time and the count of sent packets at the last tick, and the rate before it.
        self._sent = (-math.inf, math.nan)
        self._packets_per_second = 0.0
        self._queues = KnownQueue(), KnownQueue()
        self._floor, self._baseline, self._delays = Floor(), Baseline(), DelayHistory()
        # The columns are those of `Fates`.
        self._fates = Series(3)
        self._bottleneck_at = -math.inf

    def observe(self, probes: Probes, lines: Sequence[LineState], time: float) -> None:
        for probe in probes.results:
            self._new.append((time - probe.age_seconds, probe))
        if time > self.reported:
            self.reported, self._silent_seconds, self._lines = time, probes.silent_seconds, lines

    def update(
        self, link: Link, view: LinkView, remote: KnownQueue, settings: Settings
    ) -> Findings:
        """`view` has the local queue's figures, and `remote` is the far end's queue."""
        time, packet_seconds = link.newest, packet_seconds_of(view)
        self._count_packets(view.estimate.utilization, packet_seconds)
        results = self._read_new(KnownQueue.of([view.estimate]), remote)
        oldest, most = time - link.window_seconds, settings.limits.samples_per_window
        self._fates.extend(*results.fates)
        self._fates.keep(oldest, most)
        loss = hidden_loss(*self._fates.columns[1:]) if len(self._fates) else None
        if len(results.answers.time):
            self._take_answers(
                results, has_rate=packet_seconds > 0, losing=bool(loss and loss.share)
            )
        self._delays.keep(oldest, most)

        delay = self._delays.latest(settings.interval_seconds, time - link.stale_after_seconds)
        if self._silent_seconds >= _SILENT_SECONDS:
            loss = HiddenLoss(1.0)
        elif delay is None and not (loss and loss.share):
            # Old answers do not show that a link without new ones still loses nothing.
            loss = None
        warnings = self._warnings(delay, loss, packet_seconds)
        if "hidden_delay" in warnings:
            self._bottleneck_at = time
        return Findings(
            propagation_seconds=self._floor.propagation_seconds,
            hidden_delay_seconds=delay and delay.mean,
            hidden_delays=self._delays.distribution(),
            hidden_loss=loss and loss.share,
            warnings=warnings,
            bottleneck=bool(warnings) or time - self._bottleneck_at < _BOTTLENECK_SECONDS,
            down=self._silent_seconds >= _DOWN_SECONDS,
        )

    def _count_packets(self, utilization: float | None, packet_seconds: float) -> None:
        (since, before), count = self._sent, sum(line.tx_packets or 0 for line in self._lines)
        if self.reported > since:
            self._sent = self.reported, count
            if count > before:
                self._packets_per_second = (count - before) / (self.reported - since)
            else:
                self._packets_per_second = (utilization or 0) / (packet_seconds or math.inf)

    def _read_new(self, local: KnownQueue, remote: KnownQueue) -> Results:
        """A result is reported late, so its probe may have met the last interval's queues."""
        (local_before, remote_before), self._queues = self._queues, (local, remote)
        results = read_results(
            list(self._new),
            local.or_worse(local_before)._replace(wait_seconds=local.wait_seconds),
            remote.or_worse(remote_before)._replace(wait_seconds=remote.wait_seconds),
        )
        self._new.clear()
        return results

    def _take_answers(self, results: Results, *, has_rate: bool, losing: bool) -> None:
        answers, floor = results.answers, self._floor
        if results.show_floor or floor.propagation_seconds is not None:
            floor.lower(answers.time, answers.round_trip)
        if floor.propagation_seconds is None:
            return
        excess = self._forward_excess(answers)
        gap = 1 / self._packets_per_second if self._packets_per_second else math.inf
        forward, back = float(np.median(excess)), None
        if not np.isnan(answers.forward).all():
            back = float(np.median(answers.round_trip - floor.round_trip - excess))
        if results.show_floor and floor.rise(forward, back, gap, losing=losing):
            # What seemed to be a queue was the longer path, which must not be counted twice.
            self._baseline, self._delays = Baseline(), DelayHistory()
            self._bottleneck_at = -math.inf
            excess = self._forward_excess(answers)
        if not has_rate:
            # Without a rate the local queue has no figures, so the probes stand in for it.
            excess = excess + answers.local_wait
        self._delays.add(answers, excess, np.isnan(answers.forward), 1 + self._packets_per_second)

    def _forward_excess(self, answers: Answers) -> Floats:
        """Each probe's delay above the floor in this direction, or in both if it cannot tell."""
        excess: Floats = np.maximum(answers.round_trip - self._floor.round_trip, 0)
        if (timed := ~np.isnan(answers.forward)).any():
            excess[timed] = self._baseline.forward_excess(
                answers.time[timed],
                answers.forward[timed],
                answers.round_trip[timed],
                excess[timed],
            )
        return excess

    def _warnings(
        self, delay: HiddenDelay | None, loss: HiddenLoss | None, packet_seconds: float
    ) -> tuple[str, ...]:
        propagation = self._floor.propagation_seconds or 0
        harmless = max(_WARNING_SECONDS, _WARNING_SHARE * propagation, packet_seconds)
        found: dict[str, HiddenDelay | HiddenLoss] = {}
        if delay and delay.least > harmless:
            found["hidden_delay"] = delay
        if loss and loss.share:
            found["hidden_loss"] = loss
        unknown = any(each.direction_unknown for each in found.values())
        return (*found, "direction_unknown") if unknown else tuple(found)
