"""A link's fitted model, and the waits and the loss that it gives at any load.

The wait is approximated as that of single packets plus that of bursts, quantile by quantile. Each
part is read from the table of solved shapes, and scaled by its part of the index of dispersion
(variance over mean) of the arrivals. Waits are in packet times.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from estimator.arrays import Bools, Floats, Ints, or_zero
from estimator.delay.distribution import LEVELS
from estimator.delay.quantiles import LOG_TAILS, at_log_tails, interpolate, mean_of
from estimator.traffic.shapes import INDEPENDENT
from estimator.traffic.waits import ALL_LEVELS, tabulated_waits

# Without a buffer limit an overloaded link has no steady state. It is shown as after this long.
OVERLOAD_SECONDS = 60.0
# A line whose backlog is not reported is modelled at this load at most.
HIGHEST_COUNTERS_ONLY_LOAD = 0.99
# From this load on, a window's backlog depends on the queue's history more than on its traffic.
UNSTEADY_LOAD = 0.995

# A buffer this many times the longest wait changes no digit of it.
_OUT_OF_REACH = 10
_LOWER_LOADS = np.arange(1, 200) / 200
# The mean of an exponential distribution that is truncated at 1, for each rate of decay.
_DECAYS = np.geomspace(100, 0.5, 40)
_TRUNCATED_MEANS = 1 / _DECAYS - 1 / np.expm1(_DECAYS)


@dataclass(frozen=True)
class Queues:
    """What packets wait in: a link's lines together, or under hash dispatch its busiest line.

    The fields broadcast against each other and against the loads they are asked about.
    """

    # What the queue takes to send a packet of mean size, and what the idle link takes.
    packet_seconds: Floats
    idle_seconds: Floats
    # The queue's rate over that of its fastest line, and how many such queues the link has.
    servers: Floats
    copies: Floats
    # The longest wait that the buffer allows.
    longest_wait: Floats

    def backlog(self, load: Floats, waits: Floats) -> Floats:
        """Quantiles of the packets in the link at a random time, from those of the wait."""
        busy = np.clip(load, 1e-9, 1)[..., None]
        log_tails = LOG_TAILS + np.log(busy)
        ahead = at_log_tails(waits, np.maximum(log_tails, 0))
        sending = 1 + (self.servers[..., None] - 1) * busy
        one = (sending + ahead) * np.clip(1 + 4 * log_tails, 0, 1)
        # Independent queues add their medians, and their variances.
        copies, median = self.copies[..., None], one[..., LEVELS == 0.5]
        return np.asarray((copies - copies**0.5) * np.maximum(median, busy) + copies**0.5 * one)


@dataclass(frozen=True)
class Models:
    queues: Queues
    shape: Ints
    # The parts of the dispersion that come from single packets and from bursts.
    single: Floats
    burst: Floats

    def waits(self, load: Floats, levels: slice = ALL_LEVELS) -> Floats:
        """Quantiles of the wait of carried packets, along a new last axis."""
        spare = 1 - load[..., None]
        longest_wait = np.minimum(self.queues.longest_wait, self._transient_limit(load))[..., None]
        return limited(self._scaled_waits(load, levels), spare, longest_wait, levels)

    def loss(self, load: Floats) -> Floats:
        """The share of packets that the buffer drops.

        With bursts that are larger than the buffer, the approximation dips towards full load. Real
        loss never falls with the load, so the table's highest at any lower load is kept.
        """
        table = Models(self.queues, self.shape, self.single, self.burst)
        loads = _LOWER_LOADS.reshape(-1, *[1] * load.ndim) + 0 * self.burst
        peak = np.where(loads < load, table._approximate_loss(loads), 0).max(axis=0)
        return np.asarray(np.maximum(self._approximate_loss(load), peak))

    def _approximate_loss(self, load: Floats) -> Floats:
        """(1 - load) P / (1 - load P), where P is the chance that a wait would not fit."""
        spare, longest_wait = 1 - load, np.minimum(self.queues.longest_wait + 1, 1e30)
        scaled = self._scaled_waits(load, ALL_LEVELS)
        slope = (self.single + self.burst) / 2
        inside = np.maximum(spare, 1e-9) * longest_wait
        log_tail = interpolate(inside[..., None], scaled, LOG_TAILS)[..., 0]
        log_tail += np.maximum(inside - scaled[..., -1], 0) / slope
        per_spare = np.where(spare > 1e-9, log_tail / np.maximum(spare, 1e-9), longest_wait / slope)
        growth = scipy.special.exprel(np.minimum(per_spare * spare, 500))
        return np.asarray(1 / (1 + per_spare * growth))

    def queueing_dispersion(self, load: Floats) -> Floats:
        """The dispersion of the batches that would wait as long on average."""
        queueing = np.minimum(mean_of(tabulated_waits(self.shape, load)), 1)
        return self.single + self.burst * np.where(self.shape == INDEPENDENT, 1, queueing)

    def backlog(self, load: Floats, waits: Floats) -> Floats:
        """Quantiles of the packets in the link at a random time."""
        return self.queues.backlog(load, waits)

    def _shape_waits(self, shape: Ints | int, load: Floats, levels: slice) -> Floats:
        return tabulated_waits(shape, load, levels)

    def _scaled_waits(self, load: Floats, levels: slice) -> Floats:
        """The waits without a buffer limit, multiplied by 1 - load to keep them finite."""
        single, burst = self.single[..., None] / 2, self.burst[..., None] / 2
        waits = single * self._shape_waits(INDEPENDENT, load, levels)
        waits = waits + burst * self._shape_waits(self.shape, load, levels)
        # With c servers a packet waits with a chance of about load^(sqrt(2 (c + 1)) - 1)
        # (Sakasegawa, 1977), which takes a constant off each quantile.
        spared = (np.sqrt(2 * self.queues.servers + 2) - 2) * np.maximum(1 - load, 0)
        packets = np.where(self.shape == INDEPENDENT, self.single + self.burst, self.single)
        return np.asarray(np.maximum(waits - (spared * packets / 2)[..., None], 0))

    def _transient_limit(self, load: Floats) -> Floats:
        """The wait that an unlimited queue can reach in `OVERLOAD_SECONDS`, by drift or chance."""
        packets, dispersion = (
            OVERLOAD_SECONDS / self.queues.packet_seconds,
            self.single + self.burst,
        )
        by_chance = np.maximum(np.sqrt(4 * dispersion * packets), 100 * dispersion)
        return np.asarray(np.maximum(load - 1, 0) * packets + by_chance)


def limited(
    scaled: Floats, spare: Floats, longest_wait: Floats, levels: slice = ALL_LEVELS
) -> Floats:
    """The quantiles `scaled / spare` as they are in a finite buffer, at any load.

    A finite buffer cuts the distribution off and keeps its form. Each quantile is moved as that of
    the exponential through it would be; past saturation that rises instead of falling.
    """
    near = ~(spare * longest_wait > _OUT_OF_REACH * scaled[..., -1:])[..., 0]
    if near.all():
        return _cut_off(scaled, spare, longest_wait, levels)
    shape = (*near.shape, scaled.shape[-1])
    waits = np.broadcast_to(scaled * (LEVELS[levels] > 0) / np.maximum(spare, 1e-100), shape).copy()
    if near.any():
        scaled, spare, longest_wait = (
            np.broadcast_to(each, (*near.shape, each.shape[-1]))[near]
            for each in (scaled, spare, longest_wait)
        )
        waits[near] = _cut_off(scaled, spare, longest_wait, levels)
    return waits


def _cut_off(scaled: Floats, spare: Floats, longest_wait: Floats, levels: slice) -> Floats:
    level = LEVELS[levels]
    fall = np.maximum(LOG_TAILS[levels], 1e-9) * spare * longest_wait / np.maximum(scaled, 1e-100)
    steep, rising = np.maximum(np.abs(fall), 1e-9), fall < 0
    share = np.where(rising, 1 - np.maximum(level, 1e-9), level)
    part = -np.log1p(share * np.expm1(-steep)) / steep
    return np.asarray(longest_wait * np.where(rising, (1 - part) * (level > 0), part))


def unlimited_over_limited(fill: Floats) -> Floats:
    """The mean queue without a limit over that with one, whose mean is `fill` of the buffer."""
    return np.asarray(np.interp(fill, _TRUNCATED_MEANS, 1 / (_DECAYS * _TRUNCATED_MEANS)))


def expected_packets(
    load: Floats, loss: Floats, overflowing: Bools, dispersion: Floats, limit_packets: Floats
) -> Floats:
    """The mean backlog of a line that reports only counters, from the load that it carries.

    The wait is taken as exponential and cut off at the buffer, which agrees with `MG1K` at any
    offered load. A line that is `overflowing` with far more loss than this explains has framing
    that its counters leave out, and is really busy all the time.
    """
    limit, dropped = np.minimum(limit_packets, 1e30), np.minimum(or_zero(loss), 0.999)

    def per_packet(offered: Floats) -> Floats:
        return np.asarray(2 / np.maximum(dispersion - 1 + offered, 1e-9))

    offered = load / (1 - dropped)
    depth = per_packet(offered) * limit
    explained = 1 / (1 + depth * scipy.special.exprel(np.minimum(depth * (1 - offered), 500)))
    saturated = (load > HIGHEST_COUNTERS_ONLY_LOAD) | overflowing & (loss > 3 * explained)
    bounded = np.isfinite(limit_packets)
    carried = np.where(saturated, np.where(bounded, 1, HIGHEST_COUNTERS_ONLY_LOAD), load)
    offered = np.where(bounded, carried / (1 - dropped), carried)
    longest_wait = np.maximum(limit - 1, 0)
    fall = per_packet(offered) * (1 - offered) * longest_wait
    steep = np.maximum(np.abs(fall), 1e-3)
    share = 1 / steep - 1 / np.expm1(np.minimum(steep, 500))
    packets = carried * (1 + longest_wait * np.where(fall < 0, 1 - share, share))
    # Without a count of drops, nothing says how far past saturation the line is.
    return np.where(saturated & bounded & np.isnan(loss), limit, packets)
