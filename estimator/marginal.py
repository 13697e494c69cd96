"""Marginal delay: what one more packet adds to the total delay of all of a link's packets.

It is the derivative of load times delay, for more of the traffic that the link has. A link's
marginal delay is the sum of `in_local_queue` and `past_local_queue`. Both take arrays with a row
for each link, in which NaN is unknown.

A buffer's limit does not lower it. A packet that is dropped is sent again, so it counts for the
delay that it would have met and caused if there had been room, and for `LOSS_SECONDS` more.
"""

import numpy as np

from estimator.arrays import Bools, Floats, Ints, fill_unknown, or_zero, ratio
from estimator.delay.quantiles import mean_of
from estimator.traffic.shapes import INDEPENDENT
from estimator.traffic.waits import tabulated_waits

# The price of a lost packet. It is TCP's first retransmission timeout (RFC 6298).
LOSS_SECONDS = 1.0
# A link that is idle for less than this share of the time is full. Traffic that backs off keeps it
# there, as would 1 / 0.03 flows under processor sharing, and no queueing formula holds beyond.
_LEAST_IDLE = 0.03
# One packet delays others until the queue empties, but is not blamed for longer than this.
_HORIZON_SECONDS = 10.0
# Above this it grows only as its logarithm, so that links keep their order at sane figures.
_HOPELESS_SECONDS = 60.0
# Processor sharing has the mean delay of M/M/1, whose arriving work has this dispersion.
_SHARING_DISPERSION = 2.0
_LOAD_STEP = 0.05
# The most that a hidden queue is taken to hold, and to be overloaded by.
_MOST_HIDDEN_PACKETS, _MOST_HIDDEN_OVERLOAD = 100, 0.1


def in_local_queue(
    *,
    line_rate_bps: Floats,
    line_utilization: Floats,
    hashed: Bools,
    packet_bytes: Floats,
    shape: Ints,
    single: Floats,
    burst: Floats,
    delay_seconds: Floats,
    loss: Floats,
) -> Floats:
    """The marginal delay of the local queue and of sending. It is unknown where the delay is.

    The first two arrays have a column for each line, and a line that is down has the rate 0.
    `shape`, `single` and `burst` are those of the fitted `Models`; a link without a fit has NaN in
    `single`. `delay_seconds` and `loss` are the interval's, for the local queue alone.
    """
    # A queue is a line under hash dispatch, and otherwise all the lines together.
    rates, loads = or_zero(line_rate_bps), or_zero(line_utilization)
    total, fastest = rates.sum(axis=1, keepdims=True), rates.max(axis=1, keepdims=True)
    hashed, bits = hashed[:, None], 8 * packet_bytes[:, None]
    carried = np.where(hashed, loads, ratio((loads * rates).sum(axis=1, keepdims=True), total))
    lost = np.minimum(or_zero(loss), 0.999)[:, None]
    offered = or_zero(carried) / (1 - lost)
    step = ratio(bits, np.where(hashed, rates, total))
    servers = np.where(hashed, 1, ratio(total, fastest))

    unfitted = np.isnan(single)
    single = np.where(unfitted, _SHARING_DISPERSION, single)[:, None]
    burst = np.where(unfitted, 0, burst)[:, None]
    waits = _marginal_wait(offered, step, servers, shape[:, None], single, burst)
    of_queues = step * (servers + waits) + LOSS_SECONDS * _marginal_loss(offered, lost)
    # More traffic is hashed as the present traffic is, and evenly if there is hardly any.
    weights = (loads * rates + 1e-3 * fastest) * (rates > 0)
    modelled = ratio((weights * or_zero(of_queues)).sum(axis=1), weights.sum(axis=1))
    modelled = _compressed(modelled)
    # A queue that stands on a full link is in no model. Elsewhere the measured delay is a floor.
    full = offered.max(axis=1) > 1 - _LEAST_IDLE
    return np.asarray(np.where(full, modelled + delay_seconds, np.maximum(modelled, delay_seconds)))


def past_local_queue(
    *, delay_seconds: Floats, queue_seconds: Floats, loss: Floats, packets_per_second: Floats
) -> Floats:
    """The marginal delay of the rest of the link. What is unknown counts as 0.

    `delay_seconds` is propagation plus hidden delay, and `queue_seconds` is the part of it that is
    known to be a queue. That queue's rate is unknown, so it is taken as M/M/1: a packet delays the
    others by its own delay for each packet that is queued, and Little's law gives their number.
    """
    queue = or_zero(queue_seconds)
    queued = np.minimum(queue * fill_unknown(packets_per_second, 0), _MOST_HIDDEN_PACKETS)
    # A queue that also loses packets is past full load, and follows a tangent as a local one does.
    queued *= 1 + 2 * np.minimum(or_zero(loss), _MOST_HIDDEN_OVERLOAD) / _LEAST_IDLE
    caused = _compressed(queue * queued)
    return np.asarray(or_zero(delay_seconds) + caused + LOSS_SECONDS * or_zero(loss))


def _compressed(seconds: Floats) -> Floats:
    excess = np.maximum(seconds / _HOPELESS_SECONDS, 1)
    return np.asarray(np.minimum(seconds, _HOPELESS_SECONDS) * (1 + np.log(excess)))


def _marginal_wait(
    load: Floats, step: Floats, servers: Floats, shape: Ints, single: Floats, burst: Floats
) -> Floats:
    """The derivative of load times wait, in packet times of `step` seconds."""
    independent = shape == INDEPENDENT
    single, burst = single + burst * independent, burst * ~independent
    least_idle = np.clip(
        np.sqrt(or_zero(step) * (single + burst) / (2 * _HORIZON_SECONDS)), _LEAST_IDLE, 0.5
    )
    stable = np.minimum(load, 1 - least_idle)
    idle = 1 - stable
    # Single packets: on c lines, load^sqrt(2 (c + 1)) / (1 - load) wait (Sakasegawa, 1977).
    power = np.sqrt(2 * or_zero(servers) + 2)
    of_singles = stable ** (power - 1) * (power * idle + stable) / idle**2
    # Bursts: load x gain / (1 - load) wait, where the table of solved shapes has the gain.
    low, high = np.maximum(stable - _LOAD_STEP, 0), np.minimum(stable + _LOAD_STEP, 1)
    below, above = (mean_of(tabulated_waits(shape, each)) for each in (low, high))
    slope = (above - below) / (high - low)
    of_bursts = (below + slope * (stable - low)) / idle**2 + stable * slope / idle
    wait = (single * of_singles + burst * np.maximum(of_bursts, 0)) / 2
    return np.asarray(wait + _by_sharing(load) - _by_sharing(stable))


def _by_sharing(load: Floats) -> Floats:
    """The marginal delay in packet times under processor sharing, and its tangent once full.

    It takes over from the model on a full link, whose samples say little of its traffic.
    """
    idle = np.maximum(1 - load, _LEAST_IDLE)
    return np.asarray((1 + 2 * (load - 1 + idle) / idle) / idle**2)


def _marginal_loss(load: Floats, loss: Floats) -> Floats:
    """How many more packets are lost for each one more that is offered.

    In the diffusion approximation of a finite buffer, the rate of loss is (1 - load) / (e^x - 1),
    where x is proportional to 1 - load. So the measured loss gives x without the buffer's size, and
    with it the derivative. Traffic that backs off fills a link with little loss, and pays little.
    """
    lost = np.maximum(load * loss, 1e-30)
    x = np.log(np.maximum(1 - load + lost, _LEAST_IDLE) / lost)
    x = np.where(np.abs(x) < 1e-3, 1e-3, x)
    grown = np.expm1(x)
    return np.asarray(np.maximum((x * (grown + 1) - grown) / grown**2, loss))
