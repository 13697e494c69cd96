"""Finds the readings of a line that contradict each other, so that no figure rests on them."""

import numpy as np

from estimator.arrays import Bools, Floats, Ints, fill_unknown, last_of_each, or_zero, ratio, sum_by
from estimator.ingest.backlog import mean_backlog_packets
from estimator.ingest.counters import CounterDeltas
from estimator.ingest.records import Records
from estimator.ingest.renewals import CounterSteps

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
_DEPTH_FIELDS = "queue_packets", "queue_bytes", "mean_queue_packets", "mean_queue_bytes"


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
        packets = sum_by(rows, deltas.packets + 0 * deltas.bytes, len(self._streak))
        octets = sum_by(rows, deltas.bytes + 0 * deltas.packets, len(self._streak))
        # Counters that are renewed one after the other err to each side in turn.
        side = _impossible_size(packets, octets) * np.sign(octets - _PACKET_BYTES[0] * packets)
        streak = side + self._streak * (side == np.sign(self._streak))
        self._streak = np.where(packets + octets > 0, streak, self._streak)
        # For a while, a counter that stands still may only be renewed later than the other.
        both_moved = (deltas.packets > 0) & (deltas.bytes > 0)
        wrong = _impossible_size(deltas.packets, deltas.bytes) & (both_moved | self.suspect[rows])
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
        self._excess_seconds = np.clip(self._excess_seconds + added.T, 0, allowed)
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
        rows, lines, size = records["row"], records["lines"], len(self._depth)
        depths = np.fmax(lines["queue_packets"], lines["queue_bytes"] / packet_bytes[:, None])
        depths = fill_unknown(depths, mean_backlog_packets(records, packet_bytes))
        # The depth as it was given, which a change of the packets' mean size does not move.
        given = sum(or_zero(lines[name]) for name in _DEPTH_FIELDS)
        given = np.where(np.isnan(depths) | (lines["rate_bps"] == 0), np.nan, given)
        first, last = np.flatnonzero(np.diff(rows, prepend=-1)), last_of_each(rows)
        links, depth = rows[last], depths[last]
        lowest, highest = np.fmin.reduceat(given, first), np.fmax.reduceat(given, first)
        seen = ~np.isnan(highest)
        varied = np.fmin(lowest, self._depth[links]) < np.fmax(highest, self._depth[links])
        self._depth[links] = fill_unknown(given[last], self._depth[links])
        self._has_varied[links] |= varied
        self._constant_intervals[links] = ~varied * (self._constant_intervals[links] + seen)

        capacity = lines["rate_bps"] * deltas.seconds[:, None] + 0 * deltas.bytes
        load = ratio(8 * sum_by(rows, deltas.bytes, size), sum_by(rows, capacity, size))[links]
        readings = sum_by(rows, given + capacity >= 0, size)[links]
        idle_chance = 1 - np.where(load >= _HIGH_LOAD, np.minimum(load, 0.95), 0)
        self._never_busy_evidence[links] -= readings * np.log(idle_chance)
        never_varied = ~self._has_varied[links]
        never_busy = (
            never_varied
            & (highest == 0)
            & (self._never_busy_evidence[links] > _NEVER_BUSY_EVIDENCE)
        )
        frozen = never_varied | (self._constant_intervals[links] >= _FROZEN_INTERVALS)
        # A queue that drops packets may really stand, on a line that is paused or held back.
        lossless = sum_by(rows, deltas.drops, size)[links] == 0
        too_deep = (load < _HIGH_LOAD) & too_deep_for_load(depth, load)

        before = self.suspect.copy()
        self.suspect[links] = (
            ~varied & seen & (before[links] | never_busy | frozen & lossless & too_deep)
            | ~seen & before[links]
        )
        if self.suspect.any():
            for name in _DEPTH_FIELDS:
                lines[name][self.suspect[rows] & (lines["rate_bps"] > 0)] = np.nan
        return np.asarray((self.suspect & ~before).any(axis=1))
