"""Turns the queues of a link's lines into its classes, and corrects the link's own figures.

Queues of the same class are mixed by their packets, whichever line they are on. The link's own
delays are the mixture of all its queues.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from msgspec import structs

from estimator.arrays import Floats
from estimator.classes.figures import SPARSE, Figures, together
from estimator.classes.line import Line
from estimator.classes.predictions import predict_line
from estimator.delay.distribution import REPORTED, Delays
from estimator.estimate import ClassEstimate, Estimates, PacketDelay, QueuePackets, Status
from estimator.view import LinkView

# The queues stand for all the link's packets if they carry at least this share of its traffic.
_LEAST_COVERAGE = 0.8
# From this load on, an overloaded queue shows that the line is full, and not only that queue.
_FULL_UTILIZATION = 0.9
# That load includes Ethernet's preamble, checksum and gap, which counters may leave out.
_FRAMING_BYTES = 24
# Overloaded queues with this share of the packets decide the link's 99th percentile.
_DECIDING_SHARE = 0.01


@dataclass(frozen=True)
class ClassedLink:
    """A link's lines that have queues, beside its figures as one first-in-first-out queue."""

    fifo: LinkView
    lines: Sequence[Line]
    rate_bps: float
    # What every packet meets outside the queues: propagation, and the wait in the controller.
    extra_seconds: float
    p99_target_seconds: float
    most_classes: int

    def view(self) -> LinkView:
        """The link with its classes, and with the figures of all its packets."""
        queues = [queue for line in self.lines for queue in line.queues]
        classes = self._classes(queues, [line.sparse for line in self.lines])
        view = self._with_classes(self.fifo, classes, headroom=True)
        view = structs.replace(view, predict=self.predict)
        estimate, whole = view.estimate, together("", queues)
        status = self._status(estimate.status, queues)
        found = [each for line in self.lines for each in line.warnings]
        warnings = tuple(dict.fromkeys([*estimate.warnings, *found]))
        estimate = structs.replace(estimate, status=status, warnings=warnings)
        if self._without_counters and self._covered:
            # A backlog shows that a queue is busy, and under a ceiling the line need not be.
            carried = np.fmin(whole.carried_bps / self.rate_bps, estimate.utilization or 0)
            estimate = structs.replace(
                estimate, utilization=estimate.utilization and float(carried)
            )
        # The link's backlog is the sum of its queues', so one false depth spoils it.
        if spoiled := "queue_suspect" in found:
            estimate = structs.replace(estimate, queue_packets=QueuePackets())
        view = structs.replace(view, estimate=estimate)
        # The figures of one queue cannot show the overload of a class on a line that is not full.
        held = sum(queue.packets_per_second for queue in queues if queue.overloaded)
        missed = status == "ok" and held > _DECIDING_SHARE * whole.packets_per_second
        if not (self._covered and whole.delays and whole.delay_seconds >= 0):
            if not (missed or spoiled):
                return view
            whole = whole if self._covered else Figures("")
        spare = min(whole.spare_bps, self.rate_bps * (1 - self._window_load))
        return self._with_own_figures(view, whole, self._headroom(whole._replace(spare_bps=spare)))

    def predict(self, add_bps: float, class_name: str | None, exact: bool) -> LinkView:
        """The link with more traffic: of that class if it has it, and else of the present mix."""
        added = self._spread(add_bps, class_name)
        predicted = [predict_line(*each) for each in zip(self.lines, added, strict=True)]
        queues = [queue for of_line, _ in predicted for queue in of_line]
        classes = self._classes(queues, [sparse for _, sparse in predicted])
        view = self._with_classes(
            self.fifo.with_more(add_bps, exact=exact), classes, headroom=False
        )
        if not self._covered:
            return view
        whole = together("", queues)
        full = any(
            np.minimum(
                line.offered[:-1] + more / line.scheduler.rate_bps, line.scheduler.ceiling
            ).sum()
            >= 1
            for line, more in zip(self.lines, added, strict=True)
        )
        present = [queue for line in self.lines for queue in line.queues]
        estimate = structs.replace(
            view.estimate,
            status="overloaded" if full else self._status(self.fifo.estimate.status, present),
            utilization=_known(min(whole.carried_bps / self.rate_bps, 1)),
            loss=_known(whole.loss),
        )
        # The backlog is that of one queue only while the line sends whenever it has a packet.
        if whole.overloaded or any(line.scheduler.shaped.any() for line in self.lines):
            estimate = structs.replace(estimate, queue_packets=QueuePackets())
            view = structs.replace(view, description=None)
        return self._with_own_figures(structs.replace(view, estimate=estimate), whole, None)

    @functools.cached_property
    def _window_load(self) -> float:
        return (
            sum(line.offered.sum() * line.scheduler.rate_bps for line in self.lines) / self.rate_bps
        )

    @functools.cached_property
    def _covered(self) -> bool:
        """Whether the queues that are listed account for the link's traffic."""
        if self._without_counters:
            return sum(line.scheduler.rate_bps for line in self.lines) >= self.rate_bps
        carried = sum(queue.carried_bps for line in self.lines for queue in line.queues)
        return carried / self.rate_bps >= _LEAST_COVERAGE * (self.fifo.estimate.utilization or 0)

    @property
    def _without_counters(self) -> bool:
        return self.fifo.sampled is not None and not self.fifo.sampled.has_counters

    def _status(self, status: Status, queues: Sequence[Figures]) -> Status:
        """On a line that is not full, the overload of only some queues is not the link's."""
        if status != "overloaded" or not any(queue.overloaded for queue in queues):
            return status
        for line in self.lines:
            sent = [queue for queue in line.queues if queue.carried_bps or queue.overloaded]
            framing = 8 * _FRAMING_BYTES * sum(queue.packets_per_second for queue in sent)
            load = (sum(queue.carried_bps for queue in sent) + framing) / line.scheduler.rate_bps
            if not load + line.offered[-1] < _FULL_UTILIZATION:
                return status
        return "ok"

    def _spread(self, add_bps: float, class_name: str | None) -> list[Floats]:
        """The extra traffic of each queue, spread as the present traffic is, or else evenly."""
        chosen = [
            np.array([name == class_name for name in line.scheduler.names]) for line in self.lines
        ]
        if class_name == SPARSE and not any(map(np.any, chosen)):
            for line, of_line in zip(self.lines, chosen, strict=True):
                of_line[line.sparse_queue] = line.sparse is not None
        if not any(map(np.any, chosen)):
            chosen = [~of_line for of_line in chosen]
        weights = [
            of_line * (line.offered[:-1] + 1e-12) * line.scheduler.rate_bps
            for line, of_line in zip(self.lines, chosen, strict=True)
        ]
        total = sum(map(np.sum, weights))
        return [add_bps * (each / total) for each in weights]

    def _classes(
        self, queues: Iterable[Figures], sparse: Iterable[Figures | None]
    ) -> list[Figures]:
        by_name = defaultdict(list)
        for queue in queues:
            by_name[queue.name].append(queue)
        classes = [together(*each) for each in list(by_name.items())[: self.most_classes]]
        # A sparse flow can be on any line. A queue that is called "sparse" keeps its name.
        flows = [
            each._replace(packets_per_second=1, window_packets_per_second=1)
            for each in sparse
            if each
        ]
        return classes if SPARSE in by_name or not flows else [*classes, together(SPARSE, flows)]

    def _with_classes(
        self, view: LinkView, classes: Sequence[Figures], *, headroom: bool
    ) -> LinkView:
        delays = {each.name: self._end_to_end(each.delays) for each in classes if each.delays}
        # Queues are not read at the same instant, so their loads can add up to a little too much.
        full_bps = max(self.rate_bps, np.nansum([each.carried_bps for each in classes]))
        estimates = tuple(
            ClassEstimate(
                name=each.name,
                utilization=_known(each.carried_bps / full_bps),
                loss=_known(min(each.loss, 1)),
                delay_seconds=_known(each.delay_seconds + self.extra_seconds),
                packet_delay_seconds=delays[each.name].summary() if each.delays else PacketDelay(),
                headroom_bps=self._headroom(each) if headroom else None,
                overloaded=bool(each.overloaded),
            )
            for each in classes
        )
        estimate = structs.replace(view.estimate, classes=estimates)
        return structs.replace(view, estimate=estimate, class_delays=delays)

    def _with_own_figures(self, view: LinkView, whole: Figures, headroom: float | None) -> LinkView:
        estimate, delay = view.estimate, _known(whole.delay_seconds + self.extra_seconds)
        delays = whole.delays and self._end_to_end(whole.delays)
        # The four estimates keep their ratios, and the chosen one is still `delay_seconds`.
        propagation, estimates = estimate.propagation_seconds or 0, Estimates()
        if delay is not None and (estimate.delay_seconds or 0) > propagation:
            factor = (delay - propagation) / ((estimate.delay_seconds or 0) - propagation)
            estimates = Estimates(
                *(each and each * factor for each in structs.astuple(estimate.estimates))
            )
        estimate = structs.replace(
            estimate,
            delay_seconds=delay,
            estimates=estimates,
            packet_delay_seconds=delays.summary() if delays else PacketDelay(),
            headroom_bps=headroom,
        )
        return structs.replace(view, estimate=estimate, delays=delays)

    def _end_to_end(self, delays: Delays) -> Delays:
        extra = self.extra_seconds
        return Delays(float(delays.mean + extra), delays.quantiles + extra, delays.basis)

    def _headroom(self, figures: Figures) -> float | None:
        """The extra traffic at which the 99th percentile reaches its target."""
        if figures.delays is None or figures.overloaded:
            return 0.0 if figures.overloaded else None
        p99 = figures.delays.quantiles[REPORTED[2]] + self.extra_seconds
        allowance = max(self.p99_target_seconds - p99, 0)
        return _known(max(figures.spare_bps, 0) * allowance / (allowance + figures.growth_seconds))


def _known(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
