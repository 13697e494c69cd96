"""The rule that moves shares, for many splits at once and for a single route.

Each next hop gives `gain x gap` of the traffic to the best one. The gap is how much less the best
one's marginal delay is, as a part of its own.

The gain adapts, as in Kesten's rule for stochastic approximation. It shrinks at each step that goes
against the trend of the earlier ones, which comes from noise, from late reports, or from a step
that was too long. It grows again when the steps have long kept one direction.
"""

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np

from estimator.arrays import Bools, Floats, Ints
from estimator.estimate import LinkEstimate
from estimator.shares.links import believed_rate, idle_seconds, is_full, is_sound, weight_seconds

# The most that a next hop gives in one step, which is also the first gain.
_LONGEST_STEP, _LEAST_GAIN = 0.1, 0.005
# The gain's factors for a step against the trend, along a strong trend, and with nothing to move.
_SHRINKING, _GROWTH, _AT_REST = 0.8, 2.0, 1.05
# The trend is a mean of about ten steps. It is strong after twelve in one direction, which is more
# than a swing lasts when reports are a few intervals late. After 22 it is sure, and even a small
# gap may take the longest step, so that a detour which is only a little worse is left in the end.
_TREND_WEIGHT, _STRONG_TREND, _SURE_TREND = 0.1, 0.7, 0.9
# A gap of more than this many times the usual one counts for several steps in the trend. A sudden
# change of load is thus followed after three steps.
_UNUSUAL, _MOST_STEPS_COUNTED = 1.5, 4.0
# A link that is more than this many times slower than those in use gains in smaller steps.
_SLOWER = 3.0


class Splits(NamedTuple):
    """A row for each next hop, and a column for each destination."""

    shares: Floats
    gains: Floats
    # The mean direction of the latest steps, which is positive for a next hop that has gained.
    trends: Floats
    # The mean size of the gaps, as the logarithm of the ratio of two marginal delays.
    usual_gaps: Floats

    @classmethod
    def unset(cls, hops: int, destinations: int) -> "Splits":
        shares, trends = np.zeros((2, hops, destinations))
        return cls(shares, np.full(shares.shape, _LONGEST_STEP), trends, np.ones(shares.shape))

    def renumbered(self, rows: list[int], columns: list[int]) -> "Splits":
        """With these of the rows and columns. A new one is given as -1."""
        hops, destinations = self.shares.shape
        padded = Splits.unset(hops + 1, destinations + 1)
        for new, old in zip(padded, self, strict=True):
            new[:hops, :destinations] = old
        return Splits(*(each[np.ix_(rows, columns)] for each in padded))


class NextHops(NamedTuple):
    """A row for each next hop."""

    # The number of its node. They rise from 0 with no gaps.
    owners: Ints
    # Whether its node has reported since the last step. No figures are acted on twice.
    fresh: Bools
    # It is 0 where the rate is unknown.
    rates_bps: Floats


def step(splits: Splits, hops: NextHops, distances: Floats, usable: Bools) -> Splits:
    """Move the shares one step. `distances` is the marginal delay to each destination by each hop.

    A next hop that is not `usable` loses its whole share, whether or not there are new figures.
    """
    distances = np.where(usable, distances, np.inf)
    starts = np.flatnonzero(np.diff(hops.owners, prepend=-1))
    least = np.minimum.reduceat(distances, starts)[hops.owners]
    # Only the pairs of a hop and a destination that are in use or best are worked on, laid flat.
    places = np.flatnonzero(usable & ((splits.shares > 0) | (distances == least)))
    rows = places // usable.shape[1]
    groups = places + (hops.owners[rows] - rows) * usable.shape[1]

    def total(values: Floats) -> Floats:
        """For each pair, the sum over all next hops of the same node to the same destination."""
        return np.asarray(np.bincount(groups, values)[groups], float)

    flat, fresh = Splits(*(each.take(places) for each in splits)), hops.fresh[rows]
    gaps = 1 - least.take(places) / distances.take(places)
    best = (gaps == 0) / total(1.0 * (gaps == 0))
    # The next hops in use take a lost share in proportion. Without any, the best ones take it.
    left = total(flat.shares)
    shares = np.where(left > 0, flat.shares / np.maximum(left, 1e-300), best)
    gaps *= (shares > 0) & fresh
    flat = _adapted(flat._replace(shares=shares), gaps, best, fresh, total)

    rates = np.where(hops.rates_bps > 0, hops.rates_bps, np.nan)[rows]
    of_best, in_use = (total(np.where(each > 0, each * rates, 0)) for each in (best, shares))
    moved = np.minimum(flat.gains * gaps * np.fmin(_SLOWER * of_best / in_use, 1), shares)
    flat = flat._replace(shares=np.minimum(shares - moved + best * total(moved), 1))
    stepped = Splits.unset(*usable.shape)
    for whole, values in zip(stepped, flat, strict=True):
        whole.ravel()[places] = values
    return stepped


def _adapted(
    flat: Splits, gaps: Floats, best: Floats, fresh: Bools, total: Callable[[Floats], Floats]
) -> Splits:
    """The gains for this step, with the step added to the trends and to the usual gaps."""
    given = total(gaps)
    # What is given and what is gained add up to -1/2 and 1/2, so `along` is from -1 to 1.
    directions = (best * given - gaps) / np.maximum(2 * given, 1e-300)
    along = total(flat.trends * np.sign(directions))
    factors = np.select(
        [along < 0, along > _STRONG_TREND, given == 0], [_SHRINKING, _GROWTH, _AT_REST], 1
    )
    most = _LONGEST_STEP / np.where(along > _SURE_TREND, np.clip(given, 1e-3, 1), 1)
    # A next hop that is new has no past, so it takes that of those in use.
    gains, usual = total(flat.shares * flat.gains), total(flat.shares * flat.usual_gaps)
    gains = np.where(fresh, np.clip(gains * factors, _LEAST_GAIN, most), gains)

    size = total(-np.log1p(-np.minimum(gaps, 0.999)))
    steps = np.clip(size / (_UNUSUAL * usual + 0.01), 1, _MOST_STEPS_COUNTED)
    trends = flat.trends + _TREND_WEIGHT * fresh * (steps * directions - flat.trends)
    usual += _TREND_WEIGHT / 2 * (given > 0) * (size - usual)
    return Splits(flat.shares, gains, np.clip(trends, -0.5, 0.5), usual)


class RouteShares:
    """The shares of one route's links, by their own marginal delays.

    This is for a destination whose node is not known. It takes the rest of the way to be the same
    from each link's far end. `first` gives the shares to start from, which add up to 1. Without
    it, the best link starts with all.
    """

    def __init__(self, first: Mapping[str, float] | None = None) -> None:
        first = first or {}
        self._names = list(first)
        self._splits = Splits.unset(len(first), 1)
        self._splits.shares[:, 0] = list(first.values())

    def update(
        self,
        links: Mapping[str, LinkEstimate],
        overflow: Collection[str] = (),
        rates_bps: Mapping[str, float] | None = None,
    ) -> dict[str, float]:
        """Take one step, and give the share of each link, under its key in `links`.

        Call it once for each snapshot with new figures. The links whose keys are in `overflow` gain
        traffic only while all the others are full or faulty. If all are down, all shares are 0.
        """
        if not links:
            return {}
        if list(links) != self._names:
            rows = {name: row for row, name in enumerate(self._names)}
            self._names = list(links)
            self._splits = self._splits.renumbered([rows.get(name, -1) for name in links], [0])
        estimates = list(links.values())
        sound = np.array([is_sound(each) for each in estimates])
        usable = sound if sound.any() else np.array([each.status != "down" for each in estimates])
        spare = np.array([name in overflow for name in links])
        rates = np.array(
            [believed_rate(links[name], (rates_bps or {}).get(name, 0)) for name in links]
        )
        hops = NextHops(np.zeros(len(links), int), np.ones(len(links), bool), rates)

        def move(seconds: list[float], held_back: Bools) -> None:
            distances = np.array(seconds) * np.where(held_back, 1e30, 1)
            self._splits = step(self._splits, hops, distances[:, None], usable[:, None])

        if not self._splits.shares.any():
            move([idle_seconds(each) for each in estimates], spare)
        needed = all(is_full(estimates[row]) for row in np.flatnonzero(usable & ~spare))
        move([weight_seconds(each) for each in estimates], spare & (not needed))
        return dict(zip(links, self._splits.shares[:, 0].tolist(), strict=True))
