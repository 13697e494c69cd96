"""What probes of a link's far end add to the figures of its local queue.

Each target of each probed link is a row, and a tick takes these steps for all rows at once:

1. `results` takes the waits in the two ends' own queues out of each probe's times.
2. `loss` finds the hidden loss.
3. `path` follows the least round trip, half of which is the propagation delay, and the usual delay.
4. `direction` says how much of each round trip above that floor lies in this direction.
5. `delay` turns that into the hidden delay.
6. This module keeps what the targets of a link agree on.
"""

from dataclasses import dataclass

import numpy as np

from estimator.arrays import Bools, Floats, Ints, fill_unknown, or_zero
from estimator.delay.distribution import LEVELS
from estimator.probes.delay import DelayHistory, HiddenDelay
from estimator.probes.loss import HiddenLoss, LossHistory
from estimator.probes.path import Traffic
from estimator.probes.results import (
    Closed as Closed,
    Queues as Queues,
    Store,
    end_queues,
    read_results,
)
from estimator.probes.rows import Groups, renumber, start

WARNINGS = (
    "hidden_delay",
    "hidden_loss",
    "direction_unknown",
    "path_changed",
    "probes_unsent",
    "probe_unresolved",
)
_DOWN_SECONDS = 7.0
# A bottleneck is still there when its queue has emptied, so it is remembered for this long.
_BOTTLENECK_SECONDS = 3600.0
_P10, _P90 = np.searchsorted(LEVELS, [0.1, 0.9])


@dataclass(frozen=True)
class Findings:
    """What one tick has drawn from the probes, with a row for each probed link. NaN is unknown."""

    # Each link's index in the links that were given to `close`.
    rows: Ints
    propagation_seconds: Floats
    # The delay above that: the interval's mean, and the window's mean and quantiles at `LEVELS`.
    hidden_delay_seconds: Floats
    hidden_mean: Floats
    hidden_quantiles: Floats
    usual_delay_seconds: Floats
    jitter_seconds: Floats
    # The lasting loss, the number of probes that it rests on, and the loss of the latest probes.
    hidden_loss: Floats
    loss_probes: Ints
    recent_loss: Floats
    # There is a column for each of `WARNINGS`.
    warnings: Bools
    # Whether something past the local queue limits the link, at a rate that is not known.
    bottleneck: Bools
    down: Bools


class _History:
    """All that is kept of the targets."""

    def __init__(self) -> None:
        self.loss, self.delay, self.end_queues = LossHistory(), DelayHistory(), start(0, 2, 4)
        self.least_propagation, self.bottleneck_seconds = start(np.nan), start(np.inf)


class ProbeEstimator(Store):
    """It keeps nothing for a link whose reports have no probes."""

    def __init__(self) -> None:
        super().__init__()
        self._history = _History()
        self._targets: list[int] = []

    # Rows with no probes divide 0 by 0, and NaN is the right result for them.
    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def find(self, closed: Closed, queues: Queues) -> Findings:
        """Call this once for each closed interval, in order. `queues` has a row for every link."""
        history = self._history
        if closed.targets != self._targets:
            rows = {target: row for row, target in enumerate(self._targets)}
            renumber(history, _History(), [rows.get(target, -1) for target in closed.targets])
            self._targets = closed.targets

        # A result is reported late, so its probe may have met the last interval's queues.
        ends, before = end_queues(closed, queues), history.end_queues
        history.end_queues, before[..., 0] = ends, 0
        answers, fates = read_results(closed, np.maximum(ends, before))
        loss = history.loss.update(closed, fates, history.delay.recent.table[:, 0])
        traffic = Traffic(queues.packets_per_second[closed.link], history.loss.probe_hz, loss.share)
        packet_seconds = or_zero(queues.packet_seconds[closed.link])
        delay = history.delay.update(closed, answers, traffic, packet_seconds)
        return self._agreed(closed, loss, delay)

    def _agreed(self, closed: Closed, loss: HiddenLoss, delay: HiddenDelay) -> Findings:
        """Each figure is the best among the link's targets. One without that figure has no vote."""
        history, path = self._history, self._history.delay.path
        first = np.concatenate([[True], closed.link[1:] != closed.link[:-1]])
        links = Groups(first.cumsum() - 1, int(first.sum()))
        answering, counted = delay.latest >= 0, loss.share >= 0

        # The nearest target gives the distance, and all of them tell how far it has changed.
        least = history.least_propagation = np.fmin(history.least_propagation, path.propagation)
        further = least - links.reduce(np.fmin, least)[links.row]
        distances = np.array([path.propagation, np.maximum(path.usual, path.propagation)]) - further
        live = links.reduce(np.fmin, np.where(answering, distances, np.nan))
        propagation, usual = fill_unknown(live, links.reduce(np.fmin, distances))

        def best(figure: Floats, voting: Bools) -> Ints:
            return np.asarray(np.lexsort((figure, ~voting, links.row))[first])

        by_window, by_loss = best(delay.mean, answering), best(loss.share, counted)
        lossy, silent = loss.warning & ~closed.unsent, closed.silent_seconds >= _DOWN_SECONDS
        of_delay = [delay.warning, delay.direction_unknown, delay.path_changed]
        delayed, unknown, changed = links.reduce(np.fmin, np.where(answering, of_delay, np.nan)) > 0
        lossy, down = links.reduce(np.fmin, np.where(counted, [lossy, silent], np.nan)) > 0
        unsent = links.reduce(np.fmin, np.where(counted | closed.unsent, closed.unsent, np.nan)) > 0
        unknown |= lossy & loss.direction_unknown[by_loss]
        unresolved = links.reduce(np.maximum, closed.unresolved * 1.0) > 0

        history.bottleneck_seconds += closed.elapsed
        # What seemed to be a bottleneck may have turned out to be a longer path.
        history.bottleneck_seconds[path.longer_seconds == 0] = np.inf
        history.bottleneck_seconds[delayed[links.row]] = 0
        remembered = links.reduce(np.minimum, history.bottleneck_seconds) < _BOTTLENECK_SECONDS
        latest, recent_loss = links.reduce(np.fmin, np.array([delay.latest, loss.recent]))
        quantiles = delay.quantiles[by_window]
        return Findings(
            rows=closed.link[first],
            propagation_seconds=propagation,
            hidden_delay_seconds=latest,
            hidden_mean=delay.mean[by_window],
            hidden_quantiles=quantiles,
            usual_delay_seconds=usual,
            jitter_seconds=quantiles[:, _P90] - quantiles[:, _P10],
            hidden_loss=loss.share[by_loss],
            loss_probes=or_zero(loss.probes[by_loss]).astype(int),
            recent_loss=recent_loss,
            warnings=np.array([delayed, lossy, unknown, changed, unsent, unresolved]).T,
            bottleneck=remembered | lossy,
            down=down,
        )
