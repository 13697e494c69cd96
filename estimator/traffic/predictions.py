"""What more of the same traffic would do to a link.

A prediction is the present figure plus the model's change between the two loads, so that it starts
from what was measured. It assumes that the added traffic does not back off.
"""

import numpy as np

from estimator.arrays import Floats, take_rows
from estimator.delay.distribution import REPORTED, Delays, tail_at_levels
from estimator.delay.quantiles import LOG_TAILS, mean_of
from estimator.estimate import Distributions, QueuePackets, Tails
from estimator.ingest.window import Window
from estimator.traffic.description import parameters
from estimator.traffic.exact import solved
from estimator.traffic.model import Models
from estimator.traffic.queue_length import whole_packets
from estimator.traffic.results import Description, Fit, Prediction
from estimator.traffic.shapes import SHAPES

_P99 = slice(REPORTED[2], REPORTED[2] + 1)
_BODY = slice(REPORTED[2])
_STEPS = np.linspace(0, 1, 9)
_ROUNDS = 3
# Beyond this, the share that gets through would be lost in rounding.
_HIGHEST_LOAD = 1e6


def headroom_load(models: Models, load: Floats, allowance_seconds: Floats) -> Floats:
    """The extra load at which p99 has grown by the allowance, or else the link is full."""
    rows, models = np.arange(len(load)), take_rows(models, np.s_[:, None])
    low, width = load, np.maximum(1 - load, 0)
    most = models.waits(load[:, None], _P99)[..., 0]
    most += allowance_seconds[:, None] / models.queues.packet_seconds
    for _ in range(_ROUNDS):
        waits = models.waits(low[:, None] + width[:, None] * _STEPS, _P99)[..., 0]
        step = (waits[:, 1:-1] <= most).sum(axis=1)
        width = width * _STEPS[1]
        low = low + step * width
    # Waits grow as 1 / (1 - load), so their reciprocals are nearly straight.
    below, above = (1 / (1 + waits[rows, step + n]) for n in (0, 1))
    fall = np.maximum(below - above, 1e-100)
    part = np.clip(below - 1 / (1 + np.maximum(most[:, 0], 0)), 0, fall) / fall
    return np.where(allowance_seconds > 0, low - load + width * part, 0)


def predict(fit: Fit, row: int, window: Window, add_bps: float, *, exact: bool) -> Prediction:
    """The link in this row of `fit`, with `add_bps` more traffic.

    `window` holds that link alone. `exact` solves its model, in place of reading the table.
    """
    if np.isnan(fit.offered_bps[row]):
        return Prediction(
            False, None, None, None, None, QueuePackets(), Description(Distributions())
        )
    models, rates = take_rows(fit.fitted, row), window.facts.rate_bps[0]
    tabulated, models = models, solved(models) if exact else models
    # Each line of a hash has its own load, and solving them all would take too long.
    of_lines = tabulated if window.facts.hashed[0] else models
    queues, propagation = models.queues, window.facts.propagation_seconds[0]
    offered = fit.offered_bps[row] + np.array([0, min(add_bps, 1e30)])
    loads = offered / fit.capacity_bps[row]

    shares, rates = fit.line_shares[row][rates > 0], rates[rates > 0]
    line_loads = np.minimum(offered[:, None] * shares / rates, _HIGHEST_LOAD)

    waits = models.waits(loads)
    seconds = waits * queues.packet_seconds
    if window.facts.hashed[0]:
        # The far tail is the busiest line's, but most packets may take other lines.
        steps = (8 * window.facts.packet_bytes[0] / rates)[:, None]
        mixed = [_mixture(steps * (1 + each), shares) for each in of_lines.waits(line_loads)]
        seconds[:, _BODY] = np.array(mixed)[:, _BODY]
    now = fit.delay_quantiles[row]
    longest = max(
        now[-1], propagation + queues.idle_seconds + queues.longest_wait * queues.packet_seconds
    )
    quantiles = _moved(now, seconds, longest)
    mean = min(fit.delay_mean[row] + mean_of(quantiles - now), quantiles[-1])
    # One more packet waits behind the work in the queue, which is there for the busy share of time.
    in_queue = np.array([fit.delay_mean[row], mean]) - propagation - queues.idle_seconds / 2
    busy = np.minimum(loads * (1 - models.loss(loads)), 1)
    busy = np.where(loads < _HIGHEST_LOAD, busy, 1)
    work = busy * in_queue

    backlog, now = models.backlog(loads, waits), fit.queue_quantiles[row]
    packets = _moved(now, backlog, max(now[-1], float(queues.copies * (queues.longest_wait + 1))))
    by_little = busy * queues.copies * (queues.servers + mean_of(waits))
    growth = max(by_little[1] - by_little[0], 0)
    queue_mean = min(fit.queue_packets[row, 0] + growth, np.ceil(packets[-1]))

    line_losses = of_lines.loss(line_loads)
    carried = (line_loads * (1 - line_losses))[1] @ rates / rates.sum()
    lost = np.minimum(line_losses @ shares, 1)
    before = lost[0] if np.isnan(fit.loss[row]) else fit.loss[row]
    # Drops that the model does not explain, such as a policer's, go on at the same share.
    spared = (1 - before) / max(1 - lost[0], 1e-12)
    loss = max(1 - spared * (1 - lost[1]), before)

    p50, p90, p99, p999 = whole_packets(packets[REPORTED]).tolist()
    name = SHAPES[models.shape].model
    delays = Delays(float(mean), quantiles, "modelled")
    tails = Distributions(
        packet_delay_seconds=Tails(modelled=delays.tail()),
        queue_packets=Tails(modelled=tail_at_levels(whole_packets(packets))),
    )
    return Prediction(
        overloaded=bool(loads[1] >= 1),
        utilization=float(min(carried * min(spared, 1), 1)),
        loss=float(loss),
        extra_wait_seconds=float(max(work[1] - work[0], 0)),
        delays=delays,
        queue_packets=QueuePackets(float(queue_mean), p50, p90, p99, p999, name),
        description=Description(tails, parameters(models, loads[1])),
    )


def _mixture(quantiles: Floats, shares: Floats) -> Floats:
    """The quantiles of a mixture of distributions, each of which is a row of `quantiles`."""
    values = np.unique(quantiles)
    beyond = np.exp([-np.interp(values, each, LOG_TAILS) for each in quantiles])
    return np.asarray(np.interp(LOG_TAILS, -np.log(shares @ beyond), values))


def _moved(present: Floats, modelled: Floats, most: float) -> Floats:
    """The present quantiles plus the growth between the two modelled rows, up to `most`."""
    grown = present + np.maximum(modelled[1] - modelled[0], 0)
    return np.asarray(np.maximum.accumulate(np.minimum(grown, most)))
