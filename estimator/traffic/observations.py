"""What was measured of each link, in the terms of the models: loads, and waits in packet times."""

from dataclasses import dataclass

import numpy as np

from estimator.arrays import Bools, Floats, fill_unknown, ratio, total, zero_if_unknown
from estimator.delay.distribution import REPORTED
from estimator.delay.packets import LineSamples, MeasuredDelays
from estimator.ingest.window import Window
from estimator.traffic.model import HIGHEST_COUNTERS_ONLY_LOAD, Queues
from estimator.traffic.offered import Offered, mean_over_samples


@dataclass(frozen=True)
class Observations:
    """A row per link. Waits are in packet times, and NaN where the backlog does not give them."""

    queues: Queues
    offered: Offered
    load: Floats
    mean_wait: Floats
    waits: Floats
    # The number of independent samples that would give the waits as precisely.
    effective_samples: Floats
    # The effective sample size per sample, from 0 to 1.
    efficiency: Floats


def line_shares(window: Window, lines: LineSamples) -> Floats:
    """Each line's share of the traffic: as counted under hash dispatch, else by its rate."""
    rates, up = window.facts.rate_bps, window.facts.rate_bps > 0
    load = fill_unknown(lines.utilization, ratio(lines.busy_samples, lines.samples))
    # Where there is almost no traffic to measure, the hash is taken to spread it evenly.
    little = 0.01 * rates.min(axis=1, where=up, initial=np.inf, keepdims=True)
    carried = np.where(
        window.facts.hashed[:, None], (zero_if_unknown(load) * rates + little) * up, rates
    )
    return np.asarray(carried / carried.sum(axis=1, keepdims=True))


def capacity_bps(window: Window, shares: Floats) -> Floats:
    """The offered rate at which the busiest line is full."""
    return np.asarray(np.nanmin(ratio(window.facts.rate_bps, shares), axis=1))


def observe(
    window: Window, lines: LineSamples, measured: MeasuredDelays, offered: Offered, shares: Floats
) -> Observations:
    capacity = capacity_bps(window, shares)
    # The backlog was met at the rates of the whole window, not only the latest.
    capacity *= lines.mean_rate_bps.sum(axis=1) / window.facts.rate_bps.sum(axis=1)
    # By Little's law, where lines give only an average depth.
    depth = mean_over_samples(window.samples.mean_backlog_packets)
    by_depth = ratio(8 * window.facts.packet_bytes * depth, offered.bps)
    mean = fill_unknown(measured.mean, by_depth)
    depths, efficiency = (
        total(window.samples.mean_backlog_packets >= 0),
        _sampling_efficiency(window),
    )
    queues = _queues(window, measured, offered, shares)
    # Without samples of its backlog, nothing says how long a saturated queue has grown.
    unbounded = np.isnan(measured.mean) & np.isinf(queues.longest_wait)
    most = np.where(unbounded, HIGHEST_COUNTERS_ONLY_LOAD, np.inf)
    return Observations(
        queues=queues,
        offered=offered,
        load=np.minimum(zero_if_unknown(offered.highest_bps / capacity), most),
        mean_wait=(mean - queues.idle_seconds) / queues.packet_seconds,
        waits=(measured.quantiles - queues.idle_seconds[:, None]) / queues.packet_seconds[:, None],
        effective_samples=np.where(
            measured.samples > 0, measured.samples * efficiency, 30 * depths
        ),
        efficiency=efficiency,
    )


def partly_seen(window: Window) -> Bools:
    """Links with a backlog that is given for some of their queues, and not at all for others.

    Neither the samples nor a model of the counters would describe the whole of such a link.
    """
    facts, samples = window.facts, window.samples
    reported = (facts.reports_packets | facts.reports_bytes) & (facts.rate_bps > 0)
    whole = (samples.backlog_packets >= 0) | (samples.mean_backlog_packets >= 0)
    return np.asarray((reported.any(axis=1) | facts.has_controller) & ~whole.any(axis=1))


def _queues(window: Window, measured: MeasuredDelays, offered: Offered, shares: Floats) -> Queues:
    facts = window.facts
    rates, bits, up = facts.rate_bps, 8 * facts.packet_bytes, facts.rate_bps > 0
    busiest = np.arange(len(rates)), np.nanargmax(ratio(shares, rates), axis=1)
    rate = np.where(facts.hashed, rates[busiest], rates.sum(axis=1))
    on_any = np.nansum(ratio(shares, rates), axis=1)
    idle = bits * np.where(facts.hashed, on_any, 1 / rates.max(axis=1))
    pooled_limit = facts.limit_packets.sum(axis=1, where=up)
    longest_wait = np.maximum(
        np.where(facts.hashed, facts.limit_packets[busiest], pooled_limit) - 1, 0.01
    )
    # A controller takes the packets that do not fit in the lines' buffers, so they are no limit.
    longest = (measured.quantiles[:, -1] - idle) * rate / bits
    beyond = zero_if_unknown(window.samples.backlog_packets).max(axis=1) > 1.1 * pooled_limit + 1
    beyond &= longest > 1.1 * longest_wait
    longest_wait[beyond | facts.has_controller] = np.inf
    # Drops, and delays that pile up against a ceiling, show a limit that was not reported.
    piled_up = measured.quantiles[:, REPORTED[2]] > 0.9 * measured.quantiles[:, -1]
    hidden_limit = np.isinf(longest_wait) & (offered.loss > 1e-3) & piled_up & (longest > 1)
    return Queues(
        packet_seconds=bits / rate,
        idle_seconds=idle,
        servers=np.where(facts.hashed, 1, rate / rates.max(axis=1)),
        copies=np.where(facts.hashed, 1 / shares[busiest], 1),
        longest_wait=np.where(hidden_limit, longest, longest_wait),
    )


def _sampling_efficiency(window: Window) -> Floats:
    """The effective sample size per sample, from the backlog's autocorrelation at lag one."""
    backlog = window.samples.backlog_packets.astype(float)
    centred = backlog - mean_over_samples(window.samples.backlog_packets)[:, None]
    centred[np.isnan(centred)] = 0
    lagged = np.einsum("ij,ij->i", centred[:, 1:], centred[:, :-1])
    correlation = np.clip(lagged / (np.einsum("ij,ij->i", centred, centred) + 1e-9), 0, 0.99)
    return np.asarray((1 - correlation) / (1 + correlation))
