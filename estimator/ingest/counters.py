"""How far the counters moved from one reading to the next, across wraps, resets and bad reads.

A counter that falls has wrapped only if the step that this implies is like its earlier steps.
Otherwise it was cleared or misread, and the step is left out. So is the step that takes it back
past its old value, which is how a misread ends. No rate bounds the drops, so a sudden heavy loss
counts only when a second step confirms it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimator.arrays import Bools, Floats, Ints, fill_unknown, first_of_each, last_of_each, pick
from estimator.ingest.records import COUNTERS, DEFAULT_PACKET_BYTES, NO_COUNTER, Records

PACKETS, BYTES, DROPS = range(3)
# Token buckets and late polls let a little more through than the rate alone allows.
_SLACK = np.array([1e3, 1e5, 1e3])
# The fewest bits on the line per unit of each counter. Drops can far outnumber packets sent.
_LEAST_BITS = np.array([160.0, 8.0, 16.0])
# A cache that is renewed between two polls can double a step, and the load varies too.
MOST_STEP_RATIO = 2.5
# The smallest IP packet, and a jumbo frame.
_PACKET_BYTES = 20, 9216
_RATE_JUMP = 1.5
# A line that loses more than this share of its packets is lossy.
LOSSY_SHARE = 0.01
# Octet counters leave out Ethernet's preamble and gap, and some also its checksum.
ETHERNET_FRAMING_BYTES = 24
NEARLY_FULL = 0.95
# A step with more drops than this for each packet sent needs a second such step to confirm it. The
# first number is for a line that is not full, and the second for one that is.
_MOST_DROPS, _MOST_DROPS_WHEN_FULL = 0.1, 2.0


@dataclass(frozen=True)
class CounterDeltas:
    """Per sample and line, since the link's last reading. NaN if absent, first, or left out."""

    seconds: Floats
    packets: Floats
    bytes: Floats
    drops: Floats


class Counters:
    """The last reading of each link in a batch, and what its counters have shown so far."""

    def __init__(self, rows: int, width: int) -> None:
        shape = rows, width, len(COUNTERS)
        self._values = np.full(shape, NO_COUNTER, dtype=np.uint64)
        self._times = np.full(rows, np.nan)
        self._rates = np.zeros((rows, width))
        # The line's last step began and ended at the same rate.
        self._rate_held = np.zeros((rows, width), dtype=bool)
        # Each counter's largest step in the last interval in which it moved.
        self._usual_step = np.full(shape, np.nan)
        # Each counter's value before its last fall that was no wrap, or 0.
        self._fell_from = np.zeros(shape, dtype=np.uint64)
        # The time of the line's last step with so many drops that it needed confirming.
        self._heavy_loss_time = np.full((rows, width), np.nan)
        self._has_32_bits = np.zeros((rows, width), dtype=bool)
        # The line's byte counter can have gone all the way round between its last two readings.
        self.may_wrap_unseen = np.zeros((rows, width), dtype=bool)

    def clear(self, rows: list[int]) -> None:
        self._values[rows], self._times[rows], self._usual_step[rows] = NO_COUNTER, np.nan, np.nan
        self._fell_from[rows] = self._has_32_bits[rows] = self.may_wrap_unseen[rows] = 0
        self._heavy_loss_time[rows] = np.nan

    def advance(self, records: Records, longest_gaps: Floats) -> CounterDeltas:
        """Take new readings, and return how far the counters moved up to each.

        `records` are sorted by row, then time. No step spans more than its row's longest gap.
        """
        rows, values, rates = records.row, records.counters, records.stated_bps
        # A link that is down reads as without counters, so that no step spans an outage.
        down = ~rates.any(axis=1)
        times = np.where(down, np.nan, records.time)
        # Counters accumulate, so leaving out a reading that came late loses nothing.
        read = (records.in_order & (down | (values != NO_COUNTER).any(axis=(1, 2)))).nonzero()[0]
        if some_left_out := len(read) < len(rows):
            rows, times = rows[read], times[read]
            values, rates = pick(values, read), pick(rates, read)
        last = last_of_each(rows)
        first, links = first_of_each(last), rows[last]

        def previous(current: NDArray[Any], kept: NDArray[Any]) -> NDArray[Any]:
            earlier = np.empty_like(current)
            earlier[1:] = current[:-1]
            earlier[first], kept[links] = kept[links], current[last]
            return earlier

        gaps, before = times - previous(times, self._times), previous(values, self._values)
        gaps[gaps > longest_gaps[rows]] = np.nan
        known = (values != NO_COUNTER) & (before != NO_COUNTER) & ~np.isnan(gaps)[:, None, None]
        fell, moved = known & (values < before), values - before
        if fell.any():
            moved[fell & (before < 2**32)] &= np.uint64(2**32 - 1)
        steps = np.where(known, moved, np.nan)
        line_bits = rates * gaps[:, None]

        self._leave_out_drop_jumps(rows, times, steps, fell, line_bits, 2 * longest_gaps)
        unseen = self._find_unseen_wraps(rows, values, steps, fell, line_bits)
        self.may_wrap_unseen[links] = unseen[last]
        broken = self._find_breaks(rows, first, before, values, steps, fell, line_bits)
        # It is not known how much of a step had which rate. Where the rate keeps changing, as a
        # radio's does, the errors cancel and there are no better steps to wait for.
        earlier = previous(rates, self._rates)
        held, left_out = rates == earlier, unseen | broken
        held_before = previous(held, self._rate_held)
        if not held.all():
            jumped = np.maximum(rates, earlier) > _RATE_JUMP * np.minimum(rates, earlier)
            left_out |= jumped & held_before
        if left_out.any():
            steps[left_out] = np.nan
        seconds, deltas = gaps, steps
        if some_left_out:
            seconds = np.full(len(records.row), np.nan)
            deltas = np.full(records.counters.shape, np.nan, order="F")
            seconds[read], deltas[read] = gaps, steps
        return CounterDeltas(seconds, deltas[..., PACKETS], deltas[..., BYTES], deltas[..., DROPS])

    def _leave_out_drop_jumps(
        self,
        rows: Ints,
        times: Floats,
        steps: Floats,
        fell: Bools,
        line_bits: Floats,
        memory_seconds: Floats,
    ) -> None:
        """Make the drops of a step unknown if they are heavy, and no other recent step's were."""
        many = steps[..., DROPS] > _SLACK[DROPS]
        if not many.any():
            return
        sample, line = np.nonzero(many)
        packets, octets, drops = steps[sample, line].T
        packets = fill_unknown(packets, octets / DEFAULT_PACKET_BYTES)
        bits = 8 * fill_unknown(octets + ETHERNET_FRAMING_BYTES * packets, np.inf)
        full = bits >= NEARLY_FULL * line_bits[sample, line]
        heavy = drops > np.where(full, _MOST_DROPS_WHEN_FULL, _MOST_DROPS) * packets
        heavy &= ~fell[sample, line, DROPS]
        sample, line = sample[heavy], line[heavy]
        row, count = rows[sample], np.zeros(self._heavy_loss_time.shape, int)
        np.add.at(count, (row, line), 1)
        recent = times[sample] - self._heavy_loss_time[row, line] <= memory_seconds[row]
        alone = (count[row, line] == 1) & ~recent
        self._heavy_loss_time[row, line] = times[sample]
        steps[sample[alone], line[alone], DROPS] = np.nan

    def _find_breaks(
        self,
        rows: Ints,
        first: Ints,
        before: Ints,
        values: Ints,
        steps: Floats,
        fell: Bools,
        line_bits: Floats,
    ) -> Bools:
        """The steps in which a counter was cleared or misread, or came back from a misread."""
        usual, links = self._usual_step, rows[first]
        largest = np.fmax.reduceat(np.where(fell, np.nan, steps), first)
        if fell.any():
            known = usual.copy()
            known[links] = np.fmax(known[links], largest)
            impossible = (steps - _SLACK) * _LEAST_BITS > 2 * line_bits[..., None]
            # Before any step is known, only bytes come fast enough to go most of the way round.
            most = np.where(np.isnan(known), [2.0**31, np.inf, 2.0**31], MOST_STEP_RATIO * known)
            # Later the earlier steps decide, since a cache makes steps that look impossible.
            fell = fell & ((steps > most[rows] + _SLACK) | impossible & np.isnan(known)[rows])
            sample, line, counter = np.nonzero(fell)
            self._fell_from[rows[sample], line, counter] = before[fell]
        earlier = usual[links]
        usual[links] = np.where((largest > 0) | np.isnan(earlier), largest, earlier)
        if not self._fell_from.any():
            return np.asarray(fell.any(axis=2))
        old = pick(self._fell_from, rows)
        came_back = (before < old) & (old <= values) & (values != NO_COUNTER)
        still_zero = (values == 0) & (old > 0) & [True, True, False]
        return np.asarray((fell | came_back | still_zero).any(axis=2))

    def _find_unseen_wraps(
        self, rows: Ints, values: Ints, steps: Floats, fell: Bools, line_bits: Floats
    ) -> Bools:
        """The steps in which a 32-bit byte counter can have gone round once more than it shows."""
        room_for_wrap = line_bits / 8 > 2**32
        if not room_for_wrap.any():
            return np.asarray(room_for_wrap)
        packets, octets = values[..., PACKETS], values[..., BYTES]
        # It shows its width by falling alone, or by being too small for the packets counted.
        too_small = (packets != NO_COUNTER) & (packets > octets / _PACKET_BYTES[0])
        narrow = (fell[..., BYTES] & ~fell[..., PACKETS] | too_small) & (octets > 0)
        wide = (octets >= 2**32) & (octets != NO_COUNTER)
        for shown, has_32_bits in ((narrow, True), (wide, False)):
            sample, line = np.nonzero(shown)
            self._has_32_bits[rows[sample], line] = has_32_bits
        too_few_packets = steps[..., PACKETS] * _PACKET_BYTES[1] < steps[..., BYTES] + 2**32
        return np.asarray(room_for_wrap & self._has_32_bits[rows] & ~too_few_packets)
