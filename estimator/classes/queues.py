"""Works out the figures of each queue of a line: measured where they can be, and else modelled."""

import math
from dataclasses import dataclass

import numpy as np

from estimator.arrays import Floats, fill_unknown
from estimator.classes import evidence
from estimator.classes.figures import SPARSE, Figures
from estimator.classes.loads import Loads, ratio_of_sums
from estimator.classes.measured import (
    Drained,
    drain,
    fastest_service,
    packet_delays,
    reported_delay,
)
from estimator.classes.modelled import Model, Wait
from estimator.classes.samples import LineFacts, Samples
from estimator.classes.scheduler import Scheduler
from estimator.delay.distribution import LEVELS, REPORTED, SAMPLES_FOR_MEASURED, Delays
from estimator.delay.quantiles import LOG_TAILS
from estimator.ingest.counters import LOSSY_SHARE

# The model counts as much as this many samples of a busy queue.
_MODEL_SAMPLES = 2


@dataclass(frozen=True)
class Observed:
    """What was read of a line and its queues."""

    scheduler: Scheduler
    samples: Samples
    queue_packet_bytes: Floats
    line: LineFacts
    # The number of the newest samples that make up the interval.
    recent: int
    warnings: tuple[str, ...]

    @property
    def latest(self) -> slice:
        """The interval's samples, with enough before them to tell a standing backlog."""
        return slice(-max(self.recent, evidence.STANDING_SAMPLES), None)


class QueueEstimator:
    """The figures of any queue of one line. `model` is of the window, `present` of the interval."""

    def __init__(
        self,
        observed: Observed,
        sent: Floats,
        window: Loads,
        interval: Loads,
        model: Model,
        present: Model,
    ) -> None:
        self._scheduler, self._samples = observed.scheduler, observed.samples
        self._recent, self._latest = slice(-observed.recent, None), observed.latest
        self._unmodelled = evidence.unknown_competition(
            self._scheduler, interval, observed.line.utilization
        )
        self._window, self._interval, self._model, self._present = window, interval, model, present
        self._bytes_per_second = self._scheduler.rate_bps / 8
        # Only counters tell what a queue sent in one step.
        self._sent = np.where(self._samples.counted, sent, np.nan) * self._bytes_per_second
        self._busy = np.count_nonzero(self._samples.backlog_bytes > 0, axis=0)
        self._seen = np.count_nonzero(self._samples.backlog_bytes >= 0, axis=0)
        averages = np.fmax(self._samples.mean_delay_seconds, self._samples.mean_backlog_bytes)
        self._has_averages = np.fmax.reduce(averages) > 0
        if self._busy.any():
            self._available = self._offered_service() * self._bytes_per_second

    def figures(self, queue: int) -> Figures:
        interval, wait = self._interval, self._model.queues[queue]
        drained = self._drain(queue) if self._busy[queue] else None
        delays = self._delays(queue, drained)
        overloaded = self._overloaded(queue)
        spare = 0 if overloaded or wait.saturated else wait.spare
        return Figures(
            name=self._scheduler.names[queue],
            carried_bps=interval.carried[queue] * self._scheduler.rate_bps,
            packets_per_second=interval.packets_per_second[queue],
            loss=interval.loss[queue],
            delay_seconds=self._one_more_packet(queue, drained),
            overloaded=overloaded,
            window_packets_per_second=self._window.packets_per_second[queue],
            delays=delays,
            spare_bps=math.nan if self._unmodelled[queue] else spare * self._scheduler.rate_bps,
            growth_seconds=_growth_seconds(wait, delays),
        )

    def sparse_figures(self, queue: int) -> Figures:
        # A flow that has to wait for its turn meets a packet of each of an unknown number of flows.
        if self._unmodelled[queue] or not self._scheduler.sparse_first[queue]:
            return Figures(SPARSE)
        mean = self._present.sparse[queue].mean_delay() or math.nan
        return Figures(
            name=SPARSE,
            # Its drops are not counted apart from those of the other flows.
            loss=0.0 if self._interval.loss[queue] == 0 else math.nan,
            delay_seconds=np.maximum(mean, self._behind_urgent(queue)[self._recent].mean()),
            delays=self._at_least_behind_urgent(queue, self._model.sparse[queue].delays()),
        )

    def _offered_service(self) -> Floats:
        """The share of the line that each queue could have used in the step before each sample."""
        scheduler, carried = self._scheduler, self._window.carried
        usual = fill_unknown(self._sent / self._bytes_per_second, np.nan_to_num(carried))
        available = scheduler.available(usual)
        if not scheduler.described:
            # With many samples, Little's law corrects service that is assumed too fast, but not
            # service that is assumed too slow. So fair shares give way to the whole line.
            trust = self._samples.counted * self._busy / (self._busy + SAMPLES_FOR_MEASURED)
            available += trust * (scheduler.ceiling - available)
        return np.asarray(np.fmin(available, fastest_service(self._samples, carried)))

    def _drain(self, queue: int) -> Drained:
        rates = self._sent[:, queue], self._available[:, queue]
        return drain(self._samples, queue, *rates, head_drop=self._scheduler.flow_queueing[queue])

    def _delays(self, queue: int, drained: Drained | None) -> Delays | None:
        """The samples' distribution, drawn towards the model's where the samples are few."""
        count = self._busy[queue]
        if drained is None:
            return self._expected_delays(queue)
        if not (drained.seconds > 0).any():
            return None
        measured = packet_delays(
            self._samples,
            queue,
            drained,
            packet_seconds=self._window.packet_seconds[queue],
            others=self._model.interference[queue],
            flow_queueing=self._scheduler.flow_queueing[queue],
        )
        if count >= SAMPLES_FOR_MEASURED:
            return measured
        expected = self._expected_delays(queue) or measured
        # They are blended by their logarithms, so that a model far too high cannot outweigh them.
        weight = count**2 / (count**2 + _MODEL_SAMPLES**2)
        mean = measured.mean**weight * expected.mean ** (1 - weight)
        quantiles = measured.quantiles**weight * expected.quantiles ** (1 - weight)
        return Delays(mean, quantiles, "modelled")

    def _expected_delays(self, queue: int) -> Delays | None:
        """The model's distribution, scaled to what the readings say about its mean."""
        wait, mean = self._model.queues[queue], self._averaged_delay(queue, slice(None))
        delays = wait.delays()
        if mean >= 0:
            if delays is None or delays.mean <= wait.packet_seconds:
                return None
            return _with_wait_scaled(
                delays, wait, (mean - wait.packet_seconds) / (delays.mean - wait.packet_seconds)
            )
        if delays is None or np.isnan(self._window.carried[queue]):
            return None
        if self._unmodelled[queue] and not self._seen[queue]:
            return None
        # By Little's law the model expects this many samples with a packet. Fewer mean less wait.
        expected = self._seen[queue] * min(self._window.packets_per_second[queue] * delays.mean, 1)
        seen = (self._busy[queue] + _MODEL_SAMPLES) / (expected + _MODEL_SAMPLES)
        if seen >= 1:
            return self._at_least_behind_urgent(queue, delays)
        delays = _with_wait_scaled(delays, wait, seen)
        measured = Delays(delays.mean, delays.quantiles, "measured")
        return measured if expected >= SAMPLES_FOR_MEASURED else delays

    def _averaged_delay(self, queue: int, rows: slice) -> float:
        """The mean delay by the device's own average of the delay or of the backlog, or NaN."""
        if not self._has_averages[queue]:
            return math.nan
        samples = self._samples
        mean = reported_delay(samples, queue, rows)
        if np.isnan(mean):
            seconds = samples.seconds[rows, queue]
            byte_seconds = samples.mean_backlog_bytes[rows, queue] * seconds
            mean = float(ratio_of_sums(byte_seconds, samples.bytes[rows, queue]))
        # Devices round short averages down to 0, which then says nothing.
        return max(float(mean), self._window.packet_seconds[queue]) if mean > 0 else math.nan

    def _one_more_packet(self, queue: int, drained: Drained | None) -> float:
        """The mean over the interval of the wait and the sending time of one more packet."""
        backlog = self._samples.backlog_bytes[self._recent, queue]
        seen, wait = backlog >= 0, self._present.queues[queue]
        if not seen.any():
            mean = self._averaged_delay(queue, self._recent)
            if np.isnan(mean) and not self._unmodelled[queue]:
                return wait.mean_delay() or math.nan
            return mean
        if not backlog[seen].any() and not self._present.sparse[queue].known:
            return math.nan
        waits = np.maximum(
            self._behind_urgent(queue)[self._recent],
            self._present.interference[queue].blocked_seconds,
        )
        if drained is not None:
            # On average, half of the packet at the head has been sent.
            own = np.maximum(drained.seconds[self._recent] - wait.packet_seconds / 2, 0)
            waits = np.where(backlog > 0, own, waits)
        return float(waits[seen].mean()) + wait.packet_seconds

    def _behind_urgent(self, queue: int) -> Floats:
        """For each sample, the time that the more urgent queues need to become empty."""
        urgent = self._scheduler.before[queue] & (self._busy > 0)
        if self._scheduler.assured[queue] or not urgent.any():
            return np.zeros(len(self._sent))
        # A queue that a ceiling holds back lets the others send.
        backlog = np.nansum(
            self._samples.backlog_bytes[:, urgent & ~self._scheduler.shaped], axis=1
        )
        return np.asarray(backlog / self._bytes_per_second / self._model.sparse[queue].available)

    def _at_least_behind_urgent(self, queue: int, delays: Delays | None) -> Delays | None:
        """Bursts of more urgent traffic hold a queue up for longer than the model expects."""
        waits = self._behind_urgent(queue)
        if delays is None or waits.mean() <= delays.mean:
            return delays
        quantiles = np.maximum(delays.quantiles, np.quantile(waits, LEVELS))
        return Delays(float(waits.mean()), quantiles, "modelled")

    def _overloaded(self, queue: int) -> bool:
        """The queue gets all it can and is mostly busy, or it never empties and drops packets."""
        backlog = self._samples.backlog_bytes[self._latest, queue]
        busy, empty = np.count_nonzero(backlog > 0), np.count_nonzero(backlog == 0)
        wait, lossy = self._present.queues[queue], self._interval.loss[queue] > LOSSY_SHARE
        if wait.saturated and (wait.offered > 0 or busy or lossy) and busy >= empty:
            return True
        return bool(lossy and busy >= evidence.STANDING_SAMPLES and not empty)


def _with_wait_scaled(delays: Delays, wait: Wait, factor: float) -> Delays:
    sending = wait.packet_seconds
    quantiles = sending + (delays.quantiles - sending) * factor
    mean = sending + (delays.mean - sending) * factor
    return Delays(mean, np.minimum(quantiles, max(sending + wait.longest, mean)), "modelled")


def _growth_seconds(wait: Wait, delays: Delays | None) -> float:
    """See `Figures.growth_seconds`. Near saturation the wait is taken to be exponential."""
    if delays is None:
        return math.nan
    p99, per_mean = delays.quantiles[REPORTED[2]], LOG_TAILS[REPORTED[2]]
    own = per_mean * wait.packet_seconds / 2 / wait.available
    return float(max(p99 - wait.packet_seconds, per_mean * wait.mean) + own)
