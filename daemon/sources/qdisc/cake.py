"""The statistics of cake's tins, in the terms that every other queue uses.

cake counts a tin's packets when they arrive, although `tc` prints them as sent. It gives a tin's
backlog only in bytes, and its drops only in packets. The missing figures are known for the qdisc as
a whole, and are divided among the tins. They are exact while only one tin queues or drops.
"""

import operator
from dataclasses import dataclass
from typing import NamedTuple

from daemon.common.netlink import attributes, number
from daemon.sources.qdisc.qdiscs import Qdisc, Statistics

_TCA_CAKE_STATS_TIN_STATS = 10
# The TCA_CAKE_TIN_STATS_* attributes, in the order of the fields of `_Raw`.
_TIN_ATTRIBUTES = 2, 3, 4, 6, 11, 12, 19, 22
_NAMES = {3: ("Bulk", "Best Effort", "Voice"), 4: ("Bulk", "Best Effort", "Video", "Voice")}
# The thresholds of those tins, as shares of the rate. Of eight, each has 7/8 of the one before.
_THRESHOLDS = {3: (1 / 16, 1, 1 / 4), 4: (1 / 16, 1, 1 / 2, 1 / 4)}


class _Raw(NamedTuple):
    arrived_packets: int = 0
    arrived_bytes: int = 0
    drops: int = 0
    filtered_acks: int = 0
    queue_bytes: int = 0
    threshold_bytes_per_second: int = 0
    mean_delay_microseconds: int = 0
    bulk_flows: int = 0


class Tin(NamedTuple):
    statistics: Statistics
    # The dropped bytes that have used the line's time, if cake is in ingress mode.
    charged_bytes: int
    # ACKs that a later one made redundant. The qdisc counts them as drops, but nothing is lost.
    filtered_acks: int
    threshold_bps: float
    mean_delay_seconds: float
    bulk_flows: int


def tin_names(count: int) -> tuple[str, ...]:
    """The names that `tc` prints, from the lowest priority to the highest."""
    return _NAMES.get(count) or tuple(f"Tin {each}" for each in range(count))


@dataclass(slots=True)
class _Totals:
    """The counters of one tin. Unlike the kernel's, they do not wrap, and they never go back."""

    arrived_packets: int = 0
    drops: int = 0
    filtered_acks: int = 0
    dropped_bytes: int = 0
    charged_bytes: int = 0
    owed_bytes: int = 0
    tx_packets: int = 0
    tx_bytes: int = 0

    def add(self, before: _Raw, now: _Raw) -> int:
        """Return the number of packets that were discarded between the two readings."""
        drops = (now.drops - before.drops) % 2**32
        filtered = (now.filtered_acks - before.filtered_acks) % 2**32
        self.arrived_packets += (now.arrived_packets - before.arrived_packets) % 2**32
        self.drops += drops
        self.filtered_acks += filtered
        if self.arrived_packets < self.drops + self.filtered_acks:
            # The kernel's count of arrivals had wrapped before the first reading.
            self.arrived_packets += 2**32
        return drops + filtered


class Tins:
    """Follows one cake from sample to sample."""

    def __init__(self) -> None:
        self._raw: list[_Raw] = []
        self._totals: list[_Totals] = []
        self._divided_bytes = 0
        # The size of each tin's recent packets. Only the ratios between tins matter.
        self._sizes: list[float] = []

    def update(self, qdisc: Qdisc) -> list[Tin]:
        raw = _read(qdisc)
        whole = qdisc.statistics
        discarded_bytes = sum(tin.arrived_bytes - tin.queue_bytes for tin in raw) - whole.tx_bytes
        if len(raw) != len(self._raw) or any(
            now.arrived_bytes < before.arrived_bytes
            for before, now in zip(self._raw, raw, strict=True)
        ):
            self._raw, self._totals = [_Raw()] * len(raw), [_Totals() for _ in raw]
            self._sizes, self._divided_bytes = [1.0] * len(raw), 0
            if not any(tin.drops or tin.filtered_acks for tin in raw):
                # Tins of an earlier mode sent bytes that are no longer shown.
                self._divided_bytes = discarded_bytes

        weights = []
        for index, (before, now) in enumerate(zip(self._raw, raw, strict=True)):
            if (arrived := now.arrived_packets - before.arrived_packets) > 0:
                self._sizes[index] = max((now.arrived_bytes - before.arrived_bytes) / arrived, 1)
            weights.append(self._totals[index].add(before, now) * self._sizes[index])
        dropped = _divide(max(discarded_bytes - self._divided_bytes, 0), weights)
        if any(weights):
            self._divided_bytes = max(discarded_bytes, self._divided_bytes)
        self._raw = raw

        waiting = [tin.queue_bytes / size for tin, size in zip(raw, self._sizes, strict=True)]
        # Each tin that has a backlog has at least one of the packets.
        spare = max(whole.queue_packets - sum(each > 0 for each in waiting), 0)
        more = _divide(spare, [each and max(each - 1, 1e-3) for each in waiting])
        return [_tin(*each) for each in zip(raw, self._totals, dropped, more, strict=True)]


def combined_tins(cakes: list[list[Tin]], rate_bps: float | None) -> list[Tin]:
    """The tins of a cake_mq, from those of its transmit queues. There are none as its mode changes.

    The thresholds that the kernel shows there are overwritten as the queues divide the rate.
    """
    count = len(cakes[0])
    if len(cakes) == 1:
        return cakes[0]
    if any(len(each) != count for each in cakes):
        return []
    shares = _THRESHOLDS.get(count) or [(7 / 8) ** each for each in range(count)]
    combined = []
    for share, parts in zip(shares, zip(*cakes, strict=True), strict=True):
        statistics, charged, filtered, _, delays, flows = zip(*parts, strict=True)
        # An idle queue still shows the delay of its last packets, so those with a backlog count.
        weights = [each.queue_bytes for each in statistics]
        weights = weights if any(weights) else [each.tx_packets for each in statistics]
        delay = sum(map(operator.mul, delays, weights)) / max(sum(weights), 1)
        total = Statistics._make(map(sum, zip(*statistics, strict=True)))
        threshold_bps = share * (rate_bps or 0.0)
        combined.append(Tin(total, sum(charged), sum(filtered), threshold_bps, delay, sum(flows)))
    return combined


def _tin(raw: _Raw, totals: _Totals, newly_dropped_bytes: int, more_packets: int) -> Tin:
    queue_packets = more_packets + (raw.queue_bytes > 0)
    totals.dropped_bytes += newly_dropped_bytes
    gone = totals.arrived_packets - totals.drops - totals.filtered_acks - queue_packets
    totals.tx_packets = max(totals.tx_packets, gone)
    gone_bytes = raw.arrived_bytes - totals.dropped_bytes - raw.queue_bytes
    sent_bytes = max(gone_bytes - totals.tx_bytes, 0)
    totals.tx_bytes += sent_bytes
    # However much cake drops, it still sends at two thirds of its rate, and charges the rest later.
    owed_bytes = totals.owed_bytes + newly_dropped_bytes
    charged_bytes = min(owed_bytes, sent_bytes // 2)
    totals.charged_bytes += charged_bytes
    totals.owed_bytes = owed_bytes - charged_bytes if queue_packets else 0
    return Tin(
        Statistics(
            totals.tx_bytes, totals.tx_packets, totals.drops, queue_packets, raw.queue_bytes
        ),
        totals.charged_bytes,
        totals.filtered_acks,
        8.0 * raw.threshold_bytes_per_second,
        raw.mean_delay_microseconds / 1e6,
        raw.bulk_flows,
    )


def _read(qdisc: Qdisc) -> list[_Raw]:
    own = attributes(qdisc.own_statistics())
    tins = attributes(own.get(_TCA_CAKE_STATS_TIN_STATS, b"")).values()
    return [
        _Raw._make([number(given.get(each)) for each in _TIN_ATTRIBUTES])
        for given in map(attributes, tins)
    ]


def _divide(amount: int, weights: list[float]) -> list[int]:
    """Whole parts of `amount`, in proportion to `weights`. They are all 0 if the weights are."""
    parts, left = [], sum(weights)
    for weight in weights:
        parts.append(min(round(amount * weight / left), amount) if weight and left > 0 else 0)
        amount, left = amount - parts[-1], left - weight
    return parts
