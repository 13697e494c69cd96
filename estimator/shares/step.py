"""The rule that moves shares, for many splits at once and for a single route.

Each next hop gives `gain x gap x share` of the traffic to the best one. The gap is how much less
the best one's marginal delay is, as a share of its own.

The gain adapts, as in Kesten's rule for stochastic approximation. It grows while the steps keep
their direction, which means that the split is far from its best. It shrinks when they turn round,
which comes from noise, from late reports, or from a step that was too long.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from estimator.arrays import Bools, Floats, Ints
from estimator.estimate import LinkEstimate
from estimator.shares.links import is_full, is_sound, weight_seconds

_FIRST_GAIN, _LEAST_GAIN, _MOST_GAIN = 0.1, 0.01, 0.3
_GROWTH, _SHRINKING = 1.3, 0.5
# A smaller share falls as fast as this one does, so that it reaches 0.
_SMALL_SHARE = 0.1


class Splits(NamedTuple):
    """A row for each next hop, and a column for each destination."""

    shares: Floats
    gains: Floats
    # The direction of the latest step.
    directions: Floats

    @classmethod
    def unset(cls, hops: int, destinations: int) -> "Splits":
        shares, directions = np.zeros((2, hops, destinations))
        return cls(shares, np.full(shares.shape, _FIRST_GAIN), directions)


def step(splits: Splits, distances: Floats, usable: Bools, owners: Ints, fresh: Bools) -> Splits:
    """Move the shares one step.

    `distances` is the marginal delay to the destination by each next hop. `owners` numbers each
    row's node, from 0 and in order. Only the rows that are `fresh` have new figures to act on, but
    a next hop that is not `usable` loses its share in any case.
    """
    starts = np.flatnonzero(np.diff(owners, prepend=-1))

    def total(values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values, starts)[owners])

    distances = np.where(usable, distances, 1e300)
    gaps = 1 - np.minimum.reduceat(distances, starts)[owners] / distances
    best = (usable & (gaps == 0)).astype(float)
    best /= np.maximum(total(best), 1)
    shares = splits.shares * usable
    # What has no next hop goes to the best, and in equal parts to several that are equally good.
    shares += best * np.maximum(1 - total(shares), 0).round(12)

    given = gaps * np.maximum(shares, _SMALL_SHARE) * (shares > 0) * fresh[:, None]
    directions = best * total(given) - given
    turn = total(directions * splits.directions)
    factors = np.where(turn > 0, _GROWTH, np.where(turn < 0, _SHRINKING, 1))
    gains = np.clip(splits.gains * factors, _LEAST_GAIN, _MOST_GAIN)
    given = np.minimum(gains * given, shares)
    shares += best * total(given) - given
    return Splits(shares, gains, np.where(fresh[:, None], directions, splits.directions))


class RouteShares:
    """The shares of one route's links, by their own marginal delays.

    This is for a destination whose node is not known. It takes the rest of the way to be the same
    from each link's far end.
    """

    def __init__(self) -> None:
        self._names: list[str] = []
        self._splits = Splits.unset(0, 1)

    def update(
        self, links: Mapping[str, LinkEstimate], overflow: Collection[str] = ()
    ) -> dict[str, float]:
        """Take one step, and give the share of each link, under its key in `links`.

        Call it once for each snapshot. The links whose keys are in `overflow` gain traffic only
        while all the others are full or faulty. If all links are down, all shares are 0.
        """
        if not links:
            return {}
        if list(links) != self._names:
            rows = {name: row for row, name in enumerate(self._names)}
            self._names = list(links)
            self._splits = carried_over(self._splits, [rows.get(name, -1) for name in links], [0])
        estimates = list(links.values())
        sound = np.array([is_sound(each) for each in estimates])
        usable = sound if sound.any() else np.array([each.status != "down" for each in estimates])
        distances = np.array([weight_seconds(each) for each in estimates])
        spare = np.array([name in overflow for name in links])
        if not all(is_full(estimates[row]) for row in np.flatnonzero(usable & ~spare)):
            distances[spare] = 1e30
        one_node, fresh = np.zeros(len(links), int), np.ones(len(links), bool)
        self._splits = step(self._splits, distances[:, None], usable[:, None], one_node, fresh)
        return dict(zip(links, self._splits.shares[:, 0].tolist(), strict=True))


def carried_over(splits: Splits, rows: list[int], columns: list[int]) -> Splits:
    """The splits with these of their rows and columns. A new one is given as -1."""
    hops, destinations = splits.shares.shape
    padded = Splits.unset(hops + 1, destinations + 1)
    for new, old in zip(padded, splits, strict=True):
        new[:hops, :destinations] = old
    return Splits(*(each[np.ix_(rows, columns)] for each in padded))
