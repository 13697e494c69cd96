"""Corrects for packets of different sizes, where a queue reports only packets or only bytes.

The variance of the sizes comes from the counters, and the sizes are taken to be independent.
"""

from dataclasses import replace

import numpy as np

from estimator.arrays import Floats
from estimator.delay.lines import Lines, per_sample, spread_evenly, total
from estimator.ingest.window import Facts


def with_sizes(lines: Lines, facts: Facts, size_variance: Floats) -> Lines:
    """The corrected lines. `size_variance` is the sizes' squared coefficient of variation."""
    variance = np.where(size_variance > 0.01, np.minimum(size_variance, 1), 0)[:, None]
    packets, seconds, packet_rate = lines.packets, lines.seconds, lines.packet_rate
    if (unsized := variance * ~facts.reports_bytes).any():
        # The sum of n sizes scatters about n times their mean.
        noise = 12**0.5 * (spread_evenly(packets.shape[2], 2**0.5) - 0.5)
        scatter = np.minimum(np.sqrt(per_sample(unsized) / np.maximum(packets, 1)), 0.55)
        seconds = seconds * (1 + noise * scatter)
    if (uncounted := variance * ~facts.reports_packets).any():
        # A sample is likelier to catch a long packet being sent (the inspection paradox). Giving
        # short backlogs a higher weight removes exactly that bias from the mean.
        busy = np.maximum(lines.busy_samples, 1)
        inverse = (packets > 0) / np.maximum(packets, 0.04)
        usual = total(inverse) / busy
        tilt = uncounted / np.maximum(usual * total(packets) / busy - 1, 1e-9)
        tilt = np.minimum(tilt, 1 / np.maximum(usual, 1))
        packet_rate = packet_rate * np.maximum(
            1 + per_sample(tilt) * (inverse - per_sample(usual)), 0
        )
    return replace(lines, seconds=seconds, packet_rate=packet_rate)
