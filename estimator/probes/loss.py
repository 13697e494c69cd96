"""The hidden loss: the share of probes that left the local queue and did not arrive.

A small loss needs minutes of probes, and a change should show at once. So the share is taken over
the last 100 runs of losses, but over at most ten minutes, and only since the last change. The test
for a change counts runs and not probes, because the losses of one dropout are one event.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from estimator.arrays import Bools, Floats, Ints, sum_by
from estimator.probes.results import Closed, Fates
from estimator.probes.rows import Groups, Ring, start

_RUNS, _LONGEST_SECONDS = 100, 600.0
# A rise needs this many runs. The share since a change rests on at least this many answers.
_ENOUGH_RUNS, _ENOUGH_ANSWERS = 3, 16
# The logarithm of the likelihood ratio must be above the first figure, plus the second times the
# logarithm of the number of runs, since each run is a place where chance may look like a change.
_EVIDENCE, _EVIDENCE_PER_PLACE = 5.0, 1.5
# This much less will do for the first losses on a clean link, which can start in only one place.
_ONSET = 2.0
# Among fewer probes than this, one or two losses are no evidence of anything.
_ENOUGH_PROBES = 100
# After this long and this many probes without an answer, the link loses everything.
_SILENT_SECONDS, _SILENT_PROBES = 3.0, 5
# A longer run is an outage, which says nothing of the loss afterwards.
_OUTAGE_SECONDS = 10.0
_WARNING_SHARE, _RECENT_PROBES, _RATE_SECONDS = 0.005, 20, 60.0


class HiddenLoss(NamedTuple):
    share: Floats
    probes: Floats
    # The plain share of the latest interval, or of the last 20 probes.
    recent: Floats
    warning: Bools
    direction_unknown: Bools


class LossHistory:
    """A place in a row's history is the number of probes that had arrived by then."""

    def __init__(self) -> None:
        # The place and the length of each run that has ended, and the length of one that has not.
        self.runs, self.open_run = Ring(2, _RUNS, float), start(0)
        # The places now, where the figure starts, and of the last loss whose direction is unknown.
        self.arrived, self.since, self.unknown_at = start(0), start(0), start(-1)
        # Fading sums of the probes and of the time, and the time since the last probe.
        self.rate, self.idle_seconds = start(0, 2), start(np.inf)
        self.latest = start(0, 2)

    @property
    def probe_hz(self) -> Floats:
        return self.rate[:, 0] / self.rate[:, 1]

    def update(self, closed: Closed, fates: Fates, earlier_ages: Floats) -> HiddenLoss:
        """`earlier_ages` has the ages that each row's last answers had at the last tick."""
        groups, elapsed = fates.groups, closed.elapsed
        self.rate *= np.exp(elapsed / -_RATE_SECONDS)[:, None]
        self.rate += np.array([groups.count, elapsed]).T
        self.idle_seconds = np.where(groups.count, 0, self.idle_seconds + elapsed)
        self.latest = groups.latest_sums(self.latest, _RECENT_PROBES, fates.lost)
        hz = self.probe_hz
        if fates.lost.any() or self.open_run.any():
            self._add_runs(
                fates, earlier_ages + elapsed[:, None], _OUTAGE_SECONDS * np.maximum(hz, 1)
            )
        else:
            self.arrived += groups.count
        self.since = np.maximum(self.since, np.floor(self.arrived - _LONGEST_SECONDS * hz))

        lost, runs = np.zeros((2, len(hz)))
        lossy = (self.runs.table[:, 0] >= self.since[:, None]).any(axis=1) | (self.open_run > 0)
        if len(rows := lossy.nonzero()[0]):
            lost[rows], runs[rows] = self._count_since_change(rows)
        probes = self.arrived - self.since + lost
        share = lost * ((lost >= _ENOUGH_RUNS) | (probes >= _ENOUGH_PROBES)) / probes
        figures = np.array([share, probes, self.latest[:, 1] / self.latest[:, 0]])
        # Old answers do not show that a link without new ones still loses nothing.
        figures[:, (self.idle_seconds > closed.stale_after_seconds) | closed.unsent] = np.nan
        silent = closed.silent_seconds >= _SILENT_SECONDS
        silent |= self.open_run >= np.maximum(_SILENT_SECONDS * hz, _SILENT_PROBES)
        if silent.any():
            unanswered = np.maximum(closed.silent_seconds * hz, self.open_run)[silent]
            figures[:, silent] = 1
            figures[1, silent] = np.maximum(unanswered.round(), _SILENT_PROBES)
        share, probes, recent = figures
        warning = silent | (runs >= _ENOUGH_RUNS) & (share >= _WARNING_SHARE)
        return HiddenLoss(share, probes, recent, warning, warning & (self.unknown_at >= self.since))

    def _add_runs(self, fates: Fates, earlier_ages: Floats, outage: Floats) -> None:
        """The losses at one place are a run. A loss may be reported after later answers were."""
        arrivals, row = fates.groups.where(~fates.lost), fates.groups.row[fates.lost]
        place = (self.arrived - arrivals.end + arrivals.count)[row]
        place += (~fates.lost).cumsum()[fates.lost]
        place -= (earlier_ages[row] < fates.age[fates.lost, None]).sum(axis=1)
        (going_on,) = self.open_run.nonzero()
        # Complex numbers sort by their real part first.
        keys = np.concatenate([row + 1j * place, going_on + 1j * self.arrived[going_on]])
        runs, run_of = np.unique(keys, return_inverse=True)
        length = sum_by(run_of, np.append(np.ones(len(row)), self.open_run[going_on]), len(runs))
        self.arrived += arrivals.count
        row = runs.real.astype(int)
        ended = runs.imag < self.arrived[row]
        self.open_run = sum_by(row, length * ~ended, len(outage))
        length[length > outage[row]] = 1
        self.runs.add(Groups(row[ended], len(outage)), runs.imag[ended], length[ended])
        unknown = fates.groups.row[fates.direction_unknown]
        self.unknown_at[unknown] = self.arrived[unknown]

    def _count_since_change(self, rows: Ints) -> tuple[Floats, Floats]:
        """Move the start of these rows' figures on, and count their lost probes and their runs."""
        place, length = self.runs.newest_first(rows)
        arrived = self.arrived[rows]
        answers = arrived - np.fmax(self.since[rows], place[:, -1] + 1)
        ago = arrived[:, None] - place
        answers = _since_change(ago, answers)
        self.since[rows] = arrived - answers
        lengths = np.column_stack(
            [np.where(ago <= answers[:, None], length, 0), self.open_run[rows]]
        )
        # One outage is no lasting loss, so the longest run counts only as much as the next longest.
        lengths.sort()
        lengths[:, -1] = np.minimum(lengths[:, -1], np.maximum(lengths[:, -2], 1))
        return lengths.sum(axis=1), (lengths > 0).sum(axis=1)


def _since_change(ago: Floats, answers: Floats) -> Floats:
    """How many of the last `answers` have come since the rate of runs changed, or else all of them.

    `ago` has the answers since each run, newest first. A rise is likeliest just before a run, and a
    fall just after one, so a binomial likelihood-ratio test tries those places.
    """
    count = answers[:, None]
    runs = (ago <= count).sum(axis=1, keepdims=True)
    ago = ago[:, : max(runs.max(), 1)]
    newer = np.arange(ago.shape[1])
    after = np.hstack([np.maximum(ago, _ENOUGH_ANSWERS), ago - 1])
    hits = np.hstack([newer + 1, newer])
    fit = _log_likelihood(hits, after) + _log_likelihood(runs - hits, count - after)
    fit -= _log_likelihood(runs, count) + _EVIDENCE + _EVIDENCE_PER_PLACE * np.log(runs)
    rose = hits * count > runs * after
    fit += _ONSET * (rose & (hits == runs))
    possible = (after >= _ENOUGH_ANSWERS) & (after < count) & ~(rose & (hits < _ENOUGH_RUNS))
    fit = np.where(possible & (fit > 0), fit, 0)
    best = np.arange(len(fit)), fit.argmax(axis=1)
    return np.where(fit[best] > 0, after[best], answers)


def _log_likelihood(hits: Floats | Ints, count: Floats) -> Floats:
    return np.asarray(xlogy(hits, hits / count) + xlogy(count - hits, 1 - hits / count))
