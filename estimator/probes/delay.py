"""The hidden delay: what probes met in this direction that neither end's own queue explains.

Probes leave at random times, so their mean over an interval is the delay of one more packet. The
window's distribution weights each probe by the traffic of its interval, because it describes the
packets that were carried. An interval's delay is either taken as usual for the path, or is a queue.
"""

from typing import NamedTuple

import numpy as np

from estimator.arrays import Bools, Floats, or_zero
from estimator.delay.quantiles import weighted_quantiles
from estimator.probes.direction import Baseline
from estimator.probes.path import ENOUGH_PROBES, SMALL_SECONDS, Path, Traffic, harmless
from estimator.probes.results import Answers, Closed, Recent
from estimator.probes.rows import Ring, start

# The path and the direction are judged from this many probes, which are spread over this time.
_RECENT_PROBES, _RECENT_SECONDS = 24, 8.0
_WINDOW_PROBES = 256
# An interval with fewer probes than this borrows from the ones before it.
_LEAST_PROBES = 4
# A sampled queue's mean wait may be this far below what the probes of one interval met in it.
_SAMPLING_MARGIN = 1.5
# A delay that the link's own traffic cannot have caused becomes usual after this long.
_LASTING_SECONDS = 600.0
_PATH_CHANGED_SECONDS = 60.0


class HiddenDelay(NamedTuple):
    # The mean of the interval, and the mean and the quantiles of the window.
    latest: Floats
    mean: Floats
    quantiles: Floats
    warning: Bools
    direction_unknown: Bools
    path_changed: Bools


class DelayHistory:
    def __init__(self) -> None:
        self.path, self.baseline = Path(), Baseline()
        self.recent = Ring(len(Recent._fields), _RECENT_PROBES, float, credit=_RECENT_PROBES)
        # Each probe's age, hidden delay and weight.
        self.window = Ring(3, _WINDOW_PROBES, credit=_WINDOW_PROBES)
        # Sums over the latest probes, before and after the sampled queues explain their part.
        self.met, self.hidden = start(0, 6), start(0, 4)
        # The most delay above the floor that can become usual, and how long an idle link had more.
        self.ceiling, self.unusual_seconds = start(SMALL_SECONDS), start(0)

    def update(
        self, closed: Closed, answers: Answers, traffic: Traffic, packet_seconds: Floats
    ) -> HiddenDelay:
        path, row, elapsed = self.path, answers.groups.row, closed.elapsed
        recent = self._recent(answers, elapsed)
        path.lower(answers, elapsed)
        self.baseline.follow(answers, recent, path.floor, path.noise, elapsed)
        risen, undecided = path.rise(recent, self.baseline, traffic, elapsed)
        if risen.any():
            # What seemed to be a queue was the longer path, which must not be counted twice.
            self.baseline.follow(answers, recent, path.floor, path.noise, 0 * elapsed)
            self.window.table[risen], self.met[risen], self.hidden[risen] = np.nan, 0, 0

        floor = path.floor
        excess = np.fmax(answers.round_trip - floor[row], 0)
        met = self._unexplained(answers, self.baseline.forward_part(row, answers.forward, excess))
        # Without a rate the local queue has no figures, so the probes stand in for it.
        local = answers.local_wait * (packet_seconds == 0)[row]
        # Of a round trip, half of the usual jitter is this direction's, and all that is above it.
        untimed, usual = np.isnan(answers.forward), np.fmax(path.usual - floor / 2, 0)
        hidden = met + local - untimed * np.minimum(met / 2, usual[row])
        self.hidden = answers.groups.latest_sums(
            self.hidden, _LEAST_PROBES, hidden, hidden**2, untimed
        )
        self.hidden[np.isnan(floor)] = 0
        latest, error = _mean_and_error(self.hidden)
        latest[~(recent.age[:, 0] <= closed.stale_after_seconds)] = np.nan

        by_round_trip, above = self.hidden[:, 3] > 0, latest - usual
        limit = np.fmax(path.tolerance * (1 + by_round_trip), harmless(floor / 2))
        limit = np.maximum(limit, packet_seconds)
        unusual, busy = (above > limit) & (path.usual >= 0), traffic.may_queue(latest)
        self.unusual_seconds = (unusual & ~busy) * (self.unusual_seconds + elapsed)
        small = (above <= SMALL_SECONDS * (1 + by_round_trip)) & (path.learning | ~busy)
        queue = unusual & ~small
        # A queue may grow too slowly to be noticed, so there is a limit on what becomes usual.
        free = path.learning & ~busy
        self.ceiling = np.fmax(self.ceiling, free * (path.usual + path.tolerance - floor / 2))
        most = np.where(free, np.inf, self.ceiling)
        one_way = np.minimum(np.where(untimed, met / 2, met), most[row])
        learned = elapsed * (~queue & ~undecided & (latest >= 0))
        path.learn(answers, one_way, recent, learned, traffic)
        if (lasting := self.unusual_seconds > _LASTING_SECONDS).any():
            path.forget(lasting)

        warning = queue & ~undecided & (above - error > limit)
        in_doubt = unusual & (self.baseline.doubt > np.maximum(latest, SMALL_SECONDS) / 2)
        weight = (1 + or_zero(traffic.packets_per_second)) * (~np.isnan(floor))
        return HiddenDelay(
            latest,
            *self._distribution(closed, answers, hidden, weight[row]),
            warning,
            np.where(by_round_trip, warning, in_doubt),
            path.longer_seconds < _PATH_CHANGED_SECONDS,
        )

    def _recent(self, answers: Answers, elapsed: Floats) -> Recent:
        self.recent.table[:, 0] += elapsed[:, None]
        fields = answers.age, answers.round_trip, answers.forward, answers.worst_explained
        self.recent.sample(answers.groups, elapsed * (_RECENT_PROBES / _RECENT_SECONDS), *fields)
        table = self.recent.newest_first(np.arange(len(elapsed)))
        old = table[0] > table[0, :, :1] + _RECENT_SECONDS
        old[:, :ENOUGH_PROBES] = False
        return Recent._make(np.where(old, np.nan, table))

    def _unexplained(self, answers: Answers, met: Floats) -> Floats:
        """No single probe's wait in the sampled queues is known, so the means are compared."""
        worst = _SAMPLING_MARGIN * answers.worst_explained
        if not (worst.any() or self.met.any()):
            return met
        columns = met - worst, (met - worst) ** 2, met, answers.explained, worst
        self.met = answers.groups.latest_sums(self.met, _LEAST_PROBES, *columns)
        beyond, error = _mean_and_error(self.met)
        count, _, _, total, explained, most = self.met.T
        share = np.where(beyond > np.fmin(error, most / count), 1 - explained / total, 0)
        share[most == 0], self.met[most == 0] = 1, 0
        return np.asarray(met * share[answers.groups.row])

    def _distribution(
        self, closed: Closed, answers: Answers, hidden: Floats, weight: Floats
    ) -> tuple[Floats, Floats]:
        self.window.table[:, 0] += closed.elapsed[:, None]
        wanted = closed.elapsed * _WINDOW_PROBES / closed.window_seconds
        self.window.sample(answers.groups, wanted, answers.age, hidden, weight)
        age, delays, weights = self.window.table.transpose(1, 0, 2)
        delays, weights = np.where(age <= closed.window_seconds[:, None], [delays, weights], 0)
        mean = (delays * weights).sum(axis=1, dtype=float) / weights.sum(axis=1, dtype=float)
        return mean, np.maximum.accumulate(weighted_quantiles(delays, weights), axis=1)


def _mean_and_error(sums: Floats) -> tuple[Floats, Floats]:
    """From a count, a sum and a sum of squares. The error is two standard errors of the mean."""
    count, total, squares = sums.T[:3]
    mean = total / count
    error = 2 * np.sqrt(np.maximum(squares / count - mean**2, 0) / (count - 1))
    return mean, np.where(count > _LEAST_PROBES - 0.5, error, np.inf)
