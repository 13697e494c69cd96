"""The hidden loss: the share of probes that left the local queue and did not arrive.

A small loss shows only over the whole window, and a change should show at once. So the share is
taken since the last change, which a binomial likelihood-ratio test finds.
"""

from typing import NamedTuple

import numpy as np

from estimator.arrays import Floats

# Fewer lost probes than this are not taken as evidence of anything.
_ENOUGH_LOST = 3
# The share since a change rests on at least this many probes.
_ENOUGH_PROBES = 20
# The logarithm of the likelihood ratio above which the loss has changed. Less will do if no
# probe was lost before the change, because only one place, the first loss, can then be the best.
_CHANGE, _ONSET = 9.0, 5.0


class HiddenLoss(NamedTuple):
    share: float = 0.0
    direction_unknown: bool = False


def hidden_loss(lost: Floats, direction_unknown: Floats) -> HiddenLoss:
    """Both arguments have 0 or 1 for each probe of the window, oldest first."""
    start = 0
    while (change := _change(lost[start:])) is not None:
        start += change
    if lost[start:].sum() < _ENOUGH_LOST:
        return HiddenLoss()
    return HiddenLoss(float(lost[start:].mean()), bool(direction_unknown[start:].any()))


def _change(lost: Floats) -> int | None:
    """The likeliest place at which the share changed, if it is likely enough that it did."""
    count, total = len(lost), lost.sum()
    if count <= _ENOUGH_PROBES or not total:
        return None
    places = np.arange(1.0, count - _ENOUGH_PROBES + 1)
    before = lost.cumsum()[: len(places)]
    split = _log_likelihood(before, places) + _log_likelihood(total - before, count - places)
    evidence = split - _log_likelihood(total, count) - np.where(before, _CHANGE, _ONSET)
    best = int(evidence.argmax())
    return best + 1 if evidence[best] > 0 else None


def _log_likelihood(lost: Floats | float, count: Floats | float) -> Floats:
    """The counts are whole numbers, so raising 0 to 1 inside the logarithms gives 0 log 0 = 0."""
    passed = count - lost
    return np.asarray(
        lost * np.log(np.maximum(lost, 1) / count) + passed * np.log(np.maximum(passed, 1) / count)
    )
