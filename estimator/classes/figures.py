"""The figures of one queue, and those of several queues together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimator.arrays import Floats
from estimator.delay.distribution import Delays
from estimator.delay.quantiles import LOG_TAILS
from estimator.estimate import Basis

SPARSE = "sparse"
# A queue whose packets would wait longer than a segment may live (RFC 9293) is starved. Its delay
# then depends on when the other queues let up, which no reading says.
STARVED_SECONDS = 120.0


class Figures(NamedTuple):
    """What is known of one queue or of several. Times are without propagation. NaN is unknown."""

    name: str
    # These are of the interval. `delay_seconds` is the delay of one more packet.
    carried_bps: float = np.nan
    packets_per_second: float = np.nan
    loss: float = np.nan
    delay_seconds: float = np.nan
    overloaded: bool = False
    # These are of the window.
    window_packets_per_second: float = np.nan
    delays: Delays | None = None
    # The extra traffic that would saturate the queue.
    spare_bps: float = np.nan
    # The 99th percentile grows by this times x / (1 - x) when the share x of `spare_bps` is added.
    growth_seconds: float = np.nan

    def unless_starved(self) -> "Figures":
        if self.delay_seconds > STARVED_SECONDS or (
            self.delays and self.delays.mean > STARVED_SECONDS
        ):
            return self._replace(delay_seconds=np.nan, delays=None, overloaded=True)
        return self


def together(name: str, parts: Sequence[Figures]) -> Figures:
    """The figures of all the packets of these queues. Queues that are all idle count alike."""
    if len(parts) == 1:
        return parts[0]._replace(name=name)
    recent = _shares([part.packets_per_second for part in parts])
    window = _shares([part.window_packets_per_second for part in parts])
    # A queue that drops all it gets sends nothing, and then the share of its drops is unknown.
    offered = _shares([part.packets_per_second / max(1 - part.loss, 1e-9) for part in parts])
    used = [(share, part) for share, part in zip(window, parts, strict=True) if share]
    delays = [part.delays for _, part in used if part.delays is not None]
    known = len(delays) == len(used) and not np.isnan(window).any()
    return Figures(
        name=name,
        carried_bps=sum(part.carried_bps for part in parts),
        packets_per_second=sum(part.packets_per_second for part in parts),
        loss=_average([part.loss for part in parts], offered),
        delay_seconds=_average([part.delay_seconds for part in parts], recent),
        overloaded=any(part.overloaded for part in parts),
        window_packets_per_second=sum(part.window_packets_per_second for part in parts),
        delays=mixture(delays, [share for share, _ in used]) if known else None,
        # More traffic is spread as the present traffic is, so the first queue to fill ends it.
        spare_bps=float(np.min([part.spare_bps / share for share, part in _by_bits(parts)])),
        growth_seconds=float(np.max([part.growth_seconds for _, part in used])),
    )


def mixture(parts: Sequence[Delays], shares: Sequence[float]) -> Delays:
    """The distribution of a packet that is drawn from each part with that probability.

    It counts as measured if most of its mean comes from measured parts.
    """
    if len(parts) == 1:
        return parts[0]
    weights, means = np.array(shares), np.array([part.mean for part in parts])
    mean, measured = weights @ means, [part.basis == "measured" for part in parts]
    basis: Basis = "measured" if 2 * (weights * means) @ measured >= mean else "modelled"
    values = np.concatenate([part.quantiles for part in parts])
    # A part's tail can fall at once, so it is also read just below each value.
    values = np.sort(np.concatenate([values, values * (1 - 1e-9)]))
    tails = np.exp([-np.interp(values, part.quantiles, LOG_TAILS, 0, 50) for part in parts])
    quantiles: Floats = np.interp(LOG_TAILS, -np.log(weights @ tails), values)
    quantiles[0] = min(part.quantiles[0] for part in parts)
    return Delays(float(mean), np.maximum.accumulate(quantiles), basis)


def _by_bits(parts: Sequence[Figures]) -> list[tuple[float, Figures]]:
    shares = _shares([part.carried_bps for part in parts])
    return [(share, part) for share, part in zip(shares, parts, strict=True) if share]


def _shares(amounts: Sequence[float]) -> list[float]:
    total = sum(amounts)
    return [amount / total if total else 1 / len(amounts) for amount in amounts]


def _average(values: Sequence[float], shares: Sequence[float]) -> float:
    return sum(value * share for value, share in zip(values, shares, strict=True) if share)
