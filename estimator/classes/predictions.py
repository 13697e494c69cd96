"""What more traffic in some queues of a line would do to all of them.

A prediction is the present figure plus the model's change, so it starts from what was measured.
Delay beyond the model's comes from bursts. It grows as 1 / ((1 - a) (1 - b)), where a is the load
that is served before the queue and b includes its own. That holds for batches under priority, and
for flows under processor sharing.
"""

import math

import numpy as np

import queueing
from estimator.arrays import Floats
from estimator.classes.figures import Figures
from estimator.classes.line import Line
from estimator.classes.modelled import Wait, solve
from estimator.delay.distribution import Delays

# A buffer for more bursts than this loses nothing until its queue is saturated.
_MOST_BURSTS = 500


def predict_line(line: Line, added_bps: Floats) -> tuple[list[Figures], Figures | None]:
    """The figures of each queue and of a sparse flow, with that much more traffic in each queue."""
    rate = line.scheduler.rate_bps
    added = np.minimum(added_bps / rate, 1e6)
    model = solve(line.scheduler, line.offered + np.append(added, 0), line.packet_seconds)
    queues = []
    for now, before, after in zip(line.queues, line.model.queues, model.queues, strict=True):
        # The spare rate is unknown where the model cannot tell how the line is divided.
        if math.isnan(now.window_packets_per_second + now.spare_bps):
            queues.append(Figures(now.name))
            continue
        carried = min(after.offered, after.available)
        packets = carried / after.packet_seconds
        queues.append(
            _with_delays(now, before, after)
            ._replace(
                carried_bps=carried * rate,
                packets_per_second=packets,
                window_packets_per_second=packets,
                loss=_loss(now, before, after),
                overloaded=now.overloaded or (after.saturated and after.offered > 0),
            )
            .unless_starved()
        )
    if line.sparse is None:
        return queues, None
    host = line.sparse_queue
    sparse = _with_delays(line.sparse, line.model.sparse[host], model.sparse[host])
    return queues, sparse._replace(loss=0.0 if queues[host].loss == 0 else math.nan)


def _with_delays(now: Figures, before: Wait, after: Wait) -> Figures:
    """The queue with its predicted delays, and no other figures."""
    delays = now.delays and _delays(now.delays, before, after, now.overloaded)
    if now.delays is None or delays is None:
        return Figures(now.name)
    if after.saturated:
        return Figures(now.name, delay_seconds=delays.mean, delays=delays)
    # One more packet meets all of the model's wait, and that of bursts only in a busy queue.
    change = 0.0
    for sign, wait, mean in ((-1, before, now.delays.mean), (1, after, delays.mean)):
        modelled = min(wait.mean_delay() or mean, mean)
        change += sign * (modelled + (mean - modelled) * min(wait.offered / wait.available, 1))
    return Figures(now.name, delay_seconds=now.delay_seconds + max(change, 0), delays=delays)


def _delays(now: Delays, before: Wait, after: Wait, overloaded: bool) -> Delays | None:
    present = np.append(now.quantiles, now.mean)
    old, new = before.delays(), after.delays()
    if (before.saturated or overloaded) and after.offered == before.offered > 0:
        # A standing backlog stays as long as it is, and drains at whatever rate is left for it.
        if after.available < before.available / 100:
            return None
        figures = present * max(before.available / after.available, 1)
    elif new is None:
        return None
    elif after.saturated or old is None:
        figures = np.maximum(present, np.append(new.quantiles, new.mean))
    else:
        was, will_be = (np.append(each.quantiles, each.mean) for each in (old, new))
        growth = before.available * before.spare / (after.available * after.spare)
        figures = present + np.maximum(will_be - was, 0)
        figures += np.maximum(present - was, 0) * max(growth - 1, 0)
        figures = np.minimum(figures, max(present.max(), after.packet_seconds + after.longest))
    return Delays(float(figures[-1]), np.maximum.accumulate(figures[:-1]), "modelled")


def _loss(now: Figures, before: Wait, after: Wait) -> float:
    """The present loss plus the model's change. Drops that the model does not explain go on."""
    if not after.offered:
        return now.loss
    expected = before.mean_delay()
    burst = max(now.delays.mean / expected, 1) if now.delays and expected else 1
    was, will_be = _blocking(before, burst), _blocking(after, burst)
    if math.isnan(now.loss):
        return will_be if will_be > was else math.nan
    return max(1 - (1 - now.loss) * (1 - will_be) / max(1 - was, 1e-12), now.loss)


def _blocking(wait: Wait, burst: float) -> float:
    """The loss of M/D/1/K, where each customer is a burst of that many packets."""
    load = wait.offered / wait.available
    bursts = 1 + wait.longest * wait.available / wait.packet_seconds / burst
    if bursts > _MOST_BURSTS or not 0.01 < load < 10:
        return 1 - 1 / max(load, 1)
    service = queueing.Deterministic(1)
    return queueing.MG1K(arrival_rate=load, service=service, capacity=round(bursts)).blocking
