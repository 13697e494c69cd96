"""The packet size that a link is priced for.

The measured size follows the traffic, and the traffic follows the cost. Prices as measured, a link
with only keep-alives would look far quicker than its twin that carries the data.
"""

import numpy as np

from estimator.arrays import Floats, fill_unknown, ratio
from estimator.costs.policy import Readings, State
from estimator.ingest.batch import DEFAULT_PACKET_BYTES

REMEMBERS = ("priced_packet_bytes", "mean_packet_bytes", "last_packet_bytes", "busy_seconds")

_TOLERANCE = 0.1
_KEEP_ALIVE_BYTES = 200
_KEEP_ALIVE_UTILIZATION = 0.02
_MEMORY_BUSY_SECONDS = 600
# A resumed cost that implies this share of the size seen now was the idle cost of its day.
_RESUMED_SHARES = (0.7, 1 + _TOLERANCE)
_RESUMED_BUSY_SECONDS = 10


def steady_packet_seconds(
    readings: Readings, elapsed_seconds: Floats, resumed_cost_seconds: Floats, state: State
) -> Floats:
    """The time to send a packet of the mean size of the link's data, held until that is 10% off."""
    mean, busy_seconds = _mean_bytes(readings, elapsed_seconds, state)
    byte_seconds = readings.packet_seconds / readings.packet_bytes
    implied = (resumed_cost_seconds - readings.propagation_seconds) / byte_seconds
    adopted = (implied >= _RESUMED_SHARES[0] * mean) & (implied <= _RESUMED_SHARES[1] * mean)
    mean = np.where(adopted, implied, mean)
    priced = state["priced_packet_bytes"]
    priced = np.where(~adopted & (abs(mean - priced) <= _TOLERANCE * priced), priced, mean)
    state.update(
        priced_packet_bytes=priced,
        mean_packet_bytes=mean,
        last_packet_bytes=readings.packet_bytes,
        busy_seconds=np.where(adopted, _RESUMED_BUSY_SECONDS, busy_seconds),
    )
    return priced * byte_seconds


def _mean_bytes(readings: Readings, elapsed_seconds: Floats, state: State) -> tuple[Floats, Floats]:
    """The mean over the time spent sending data, and how much such time it stands for."""
    size, load = readings.packet_bytes, fill_unknown(readings.utilization, 0)
    # A size that changes with no traffic to measure it on was given by the node or the config.
    given = (size != state["last_packet_bytes"]) & (load == 0)
    data = (size > _KEEP_ALIVE_BYTES) | (load > _KEEP_ALIVE_UTILIZATION)
    weight = (data & readings.fresh) * load * elapsed_seconds
    earlier = ~given * fill_unknown(state["busy_seconds"], 0)
    first = given | data & (earlier == 0)
    mean = np.where(first, size, fill_unknown(state["mean_packet_bytes"], DEFAULT_PACKET_BYTES))
    total = earlier + weight
    mean += (size - mean) * fill_unknown(ratio(weight, total), 0)
    return mean, np.minimum(total, _MEMORY_BUSY_SECONDS)
