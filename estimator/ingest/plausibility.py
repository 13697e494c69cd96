"""Finds the readings of a line that contradict each other, so that no figure rests on them."""

from operator import attrgetter

import numpy as np

from estimator.arrays import (
    Bools,
    Floats,
    Ints,
    fill_unknown,
    first_of_each,
    last_of_each,
    or_zero,
    pick,
    ratio,
    sum_by,
)
from estimator.ingest.backlog import mean_backlog_packets
from estimator.ingest.counters import CounterDeltas
from estimator.ingest.polling import CounterSteps
from estimator.ingest.records import Records

# A mean packet is no smaller than an Ethernet header, and no larger than an offloaded segment.
_PACKET_BYTES = 14, 2**19
_CONTRADICTING_INTERVALS = 3

# A line may send this much more than its rate, for framing that is counted differently. A token
# bucket may also let the traffic of this many seconds through at once.
_RATE_TOLERANCE, _BUCKET_SECONDS = 1.05, 2.0
# A rate that was exceeded stays suspect for this long, since it is as wrong at a lower load.
_RATE_SUSPECT_SECONDS = 600.0

# Below this load, evenly paced traffic or a driver's own ring can keep a real queue empty.
_HIGH_LOAD = 0.75
# These are minus the logarithms of the chance that an M/M/1 queue at the measured load is empty in
# every reading, and that it is as deep as the reading says.
_NEVER_BUSY_EVIDENCE, _TOO_DEEP_EVIDENCE = 9.0, 30.0
# A depth that has varied before is frozen once it has not changed for this many intervals.
_FROZEN_INTERVALS = 6
_depths = attrgetter("queue_packets", "queue_bytes", "mean_queue_packets", "mean_queue_bytes")


class CounterCheck:
    """Whether the packet counter and the byte counter of a line can both be true."""

    def __init__(self, rows: int, width: int) -> None:
        # The intervals in a row with too many bytes for the packets, or if negative too few.
        self._streak = np.zeros((rows, width))

    def clear(self, rows: list[int]) -> None:
        self._streak[rows] = 0

    @property
    def suspect(self) -> Bools:
        return np.abs(self._streak) >= _CONTRADICTING_INTERVALS

    def screen(self, rows: Ints, deltas: CounterDeltas) -> None:
        """Make the deltas unknown that imply an impossible packet size."""
        impossible = _impossible_size(deltas.packets, deltas.bytes)
        # Sums of possible sizes are possible too.
        if not (impossible.any() or self._streak.any()):
            return
        packets = sum_by(rows, deltas.packets + 0 * deltas.bytes, len(self._streak))
        octets = sum_by(rows, deltas.bytes + 0 * deltas.packets, len(self._streak))
        # Counters that are renewed one after the other err to each side in turn.
        side = _impossible_size(packets, octets) * np.sign(octets - _PACKET_BYTES[0] * packets)
        streak = side + self._streak * (side == np.sign(self._streak))
        self._streak = np.where(packets + octets > 0, streak, self._streak)
        # For a while, a counter that stands still may only be renewed later than the other.
        both_moved = (deltas.packets > 0) & (deltas.bytes > 0)
        wrong = impossible & (both_moved | pick(self.suspect, rows))
        # A packet counter that never moves is not kept by the device, and the bytes stand.
        deltas.bytes[wrong & (deltas.packets > 0)] = np.nan
        deltas.packets[wrong] = np.nan


def _impossible_size(packets: Floats, octets: Floats) -> Bools:
    return (octets < _PACKET_BYTES[0] * packets) | (octets > _PACKET_BYTES[1] * packets)


class RateCheck:
    """Whether a line sends more than its rate, by a leaky bucket that drains at that rate."""

    def __init__(self, rows: int, width: int) -> None:
        self._excess_seconds = np.zeros((rows, width))
        self._suspect_until = np.full((rows, width), -np.inf)

    def clear(self, rows: list[int] | Bools) -> None:
        self._excess_seconds[rows], self._suspect_until[rows] = 0, -np.inf

    def suspect(
        self,
        lines: Ints,
        steps: CounterSteps,
        rate_bps: Floats,
        renewal_seconds: Floats,
        now: float,
    ) -> Bools:
        """Take the steps that have just ended on `lines`, which are numbered as in `Renewals`."""
        needed = ratio(8 * steps.bytes, rate_bps.T.ravel()[lines])
        # A step counts as twice its length at most, so that one jump of a counter proves nothing.
        excess = np.minimum(needed, 2 * steps.seconds) - _RATE_TOLERANCE * steps.seconds
        added = np.bincount(lines, or_zero(excess), rate_bps.size).reshape(-1, len(rate_bps))
        allowed = or_zero(renewal_seconds) * 1.5 + _BUCKET_SECONDS
        self._excess_seconds = np.minimum(np.maximum(self._excess_seconds + added.T, 0), allowed)
        self._suspect_until[self._excess_seconds >= allowed] = now + _RATE_SUSPECT_SECONDS
        return self._suspect_until > now


def too_deep_for_load(packets: Floats, load: Floats) -> Bools:
    """Whether an M/M/1 queue at this load would practically never hold this many packets."""
    return np.asarray(packets * -np.log(np.maximum(load, 1e-3)) > _TOO_DEEP_EVIDENCE)


class QueueCheck:
    """Whether a line's queue depth is a constant that its load rules out."""

    def __init__(self, rows: int, width: int) -> None:
        self._depth = np.full((rows, width), np.nan)
        self._has_varied = np.zeros((rows, width), dtype=bool)
        self._constant_intervals = np.zeros((rows, width))
        self._never_busy_evidence = np.zeros((rows, width))
        self.suspect = np.zeros((rows, width), dtype=bool)

    def clear(self, rows: list[int]) -> None:
        self._depth[rows] = np.nan
        self._has_varied[rows] = self.suspect[rows] = False
        self._constant_intervals[rows] = self._never_busy_evidence[rows] = 0

    def screen(self, records: Records, deltas: CounterDeltas, packet_bytes: Floats) -> Bools:
        """Make suspect depths unknown in `records`. Returns the rows that are newly suspect."""
        rows, size, last = records.row, len(self._depth), last_of_each(records.row)
        first, links = first_of_each(last), rows[last]
        # The depth as it was given, which a change of the packets' mean size does not move.
        fields = np.array([each.T for each in _depths(records)])
        unknown = np.isnan(fields).all(axis=0).T | (records.rate_bps == 0)
        given = np.where(unknown, np.nan, np.fmax(fields, 0.0).sum(axis=0).T)
        lowest, highest = np.fmin.reduceat(given, first), np.fmax.reduceat(given, first)
        seen, earlier = ~np.isnan(highest), self._depth[links]
        varied = np.fmin(lowest, earlier) < np.fmax(highest, earlier)
        self._depth[links] = fill_unknown(given[last], earlier)
        self._has_varied[links] |= varied
        self._constant_intervals[links] = ~varied * (self._constant_intervals[links] + seen)
        never_varied = ~self._has_varied[links]
        frozen = never_varied | (self._constant_intervals[links] >= _FROZEN_INTERVALS)
        if not ((frozen & seen).any() or self.suspect.any()):
            return np.zeros(size, dtype=bool)

        depths = np.fmax(records.queue_packets, records.queue_bytes / packet_bytes[:, None])
        depth = fill_unknown(depths, mean_backlog_packets(records, packet_bytes))[last]
        capacity = records.rate_bps * deltas.seconds[:, None] + 0 * deltas.bytes
        load = ratio(8 * sum_by(rows, deltas.bytes, size), sum_by(rows, capacity, size))[links]
        readings = sum_by(rows, given + capacity >= 0, size)[links]
        idle_chance = 1 - np.where(load >= _HIGH_LOAD, np.minimum(load, 0.95), 0)
        self._never_busy_evidence[links] -= readings * np.log(idle_chance)
        never_busy = (
            never_varied
            & (highest == 0)
            & (self._never_busy_evidence[links] > _NEVER_BUSY_EVIDENCE)
        )
        # A queue that drops packets may really stand, on a line that is paused or held back.
        lossless = sum_by(rows, deltas.drops, size)[links] == 0
        too_deep = (load < _HIGH_LOAD) & too_deep_for_load(depth, load)

        before = self.suspect.copy()
        self.suspect[links] = (
            ~varied & seen & (before[links] | never_busy | frozen & lossless & too_deep)
            | ~seen & before[links]
        )
        if self.suspect.any():
            for each in _depths(records):
                each[pick(self.suspect, rows) & (records.rate_bps > 0)] = np.nan
        return np.asarray((self.suspect & ~before).any(axis=1))
