"""Delay distributions that are held as quantiles at fixed levels, and their sum along a path."""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct

import queueing
from estimator.arrays import Floats
from estimator.estimate import Basis, PacketDelay, Tail

# With this many samples of a busy queue, its delays have the basis "measured".
SAMPLES_FOR_MEASURED = 20

# A distribution is its quantiles at these levels. Between two, its tail is taken as exponential.
LEVELS = np.array(
    [0, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.98, 0.99, 0.997, 0.999, 0.9999, 0.99999]
)
REPORTED_LEVELS = np.array([0.5, 0.9, 0.99, 0.999])
REPORTED = np.searchsorted(LEVELS, REPORTED_LEVELS)


class Delays(Struct, frozen=True, gc=False):
    """A delay distribution in seconds: its mean, and its quantiles at `LEVELS`."""

    mean: float
    quantiles: Floats
    basis: Basis

    def summary(self) -> PacketDelay:
        p50, p90, p99, p999 = self.quantiles[REPORTED].tolist()
        return PacketDelay(self.mean, p50, p90, p99, p999, self.basis)

    def tail(self) -> Tail:
        return tail_at_levels(self.quantiles)


def tail_at_levels(quantiles: Floats) -> Tail:
    return Tail(quantiles.tolist(), np.round(1 - LEVELS, 12).tolist())


def in_series(parts: Sequence[Delays]) -> Delays:
    """The delay over links in series, taking their delays as independent."""
    if len(parts) == 1:
        return parts[0]
    if not parts:
        return Delays(0, np.zeros(len(LEVELS)), "measured")
    mean = sum(part.mean for part in parts)
    basis: Basis = "measured" if all(part.basis == "measured" for part in parts) else "modelled"
    # Rounding can leave a quantile just below the one before it.
    rows = np.maximum.accumulate([part.quantiles for part in parts], axis=1)
    return Delays(mean, queueing.quantiles_in_series(rows, levels=LEVELS), basis)
