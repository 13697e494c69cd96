"""Checks the readings of a line's queues against each other, and against its stated scheduler.

Readings that cannot be true are left out. Where the scheduler is not described, or is described
wrongly, the queues' drops and backlogs correct it.
"""

from dataclasses import replace

import numpy as np

from estimator.arrays import Bools, Floats
from estimator.classes.loads import Loads
from estimator.classes.samples import Samples
from estimator.classes.scheduler import Scheduler
from estimator.ingest.counters import LOSSY_SHARE
from estimator.ingest.plausibility import too_deep_for_load

# A backlog that has not been empty in this many samples is standing.
# In a queue that drops packets, fewer will do.
STANDING_SAMPLES = 8
# Counters leave out framing, so a queue that sends this share of its rate may be using all of it.
NEARLY_ALL = 0.8
# Queues and their line are not read at the same instant. So their loads agree if they are within a
# factor of `NEARLY_ALL` and this share of the line's rate.
_LOAD_TOLERANCE = 0.05


def clearly_more(load: float, than: float) -> bool:
    """Whether one load exceeds another by more than counters can differ. Unknown ones do not."""
    return bool(load * NEARLY_ALL > than + _LOAD_TOLERANCE)


def counters_contradict(loads: Loads, line_load: float) -> bool:
    """The queues send more than their line does, or their counters stand still while it is busy."""
    if not loads.carried.any():
        return clearly_more(line_load, 0)
    return clearly_more(float(np.nansum(loads.carried)), np.fmin(line_load, 1))


def frozen_depths(samples: Samples, loads: Loads, scheduler: Scheduler) -> Bools:
    """The queues whose depth is constant and large, although nothing holds them back."""
    depths = np.fmax(samples.backlog_packets, samples.mean_backlog_packets)
    lowest, highest = np.fmin.reduce(depths), np.fmax.reduce(depths)
    load = np.maximum(np.nansum(loads.carried), loads.carried / scheduler.ceiling)
    too_deep = too_deep_for_load(lowest, load)
    # A depth in bytes moves a little with the mean size of the packets, and the other way round.
    octets = np.fmax(samples.backlog_bytes, samples.mean_backlog_bytes)
    constant = (lowest == highest) | (np.fmin.reduce(octets) == np.fmax.reduce(octets))
    return np.asarray(
        constant & too_deep & (load < NEARLY_ALL) & ~(loads.loss > 0) & samples.counted
    )


def as_observed(scheduler: Scheduler, loads: Loads, samples: Samples, rows: slice) -> Scheduler:
    """The scheduler that explains the queues' drops and standing backlogs in these samples."""
    carried, lossy = np.nan_to_num(loads.carried), loads.loss > LOSSY_SHARE
    if (exceeded := carried * NEARLY_ALL > scheduler.ceiling).any():
        scheduler = replace(scheduler, ceiling=np.where(exceeded, 1, scheduler.ceiling))
    if lossy.any() and not scheduler.described:
        # Queues that lose nothing get all they ask for. The others divide the rest as they do now.
        weight = np.where(lossy, np.maximum(carried, 1e-9), 1)
        scheduler = replace(scheduler, priority=lossy.astype(float), weight=weight)

    backlog = samples.backlog_packets[rows]
    seen = np.count_nonzero(backlog >= 0, axis=0)
    enough = seen >= np.where(lossy, 1, STANDING_SAMPLES)
    standing = enough & ~(backlog <= 1).any(axis=0) & samples.counted
    unseen = (seen == 0) & np.isnan(samples.mean_backlog_bytes[rows]).all(axis=0)
    held = (standing | lossy & unseen) & ~scheduler.paced
    if held.any():
        held &= carried < NEARLY_ALL * scheduler.available(carried)
    if not held.any():
        return scheduler

    # These have a ceiling that is not reported. Drops alone may also be those of a policer or of
    # bursts, so they do not show that the buffer is full.
    def unless_unseen(limit: Floats) -> Floats:
        return np.where(held & unseen, np.inf, limit)

    return replace(
        scheduler,
        ceiling=np.where(held, np.maximum(carried, 1e-12), scheduler.ceiling),
        assured=np.where(held, np.minimum(carried, scheduler.assured), scheduler.assured),
        limit_packets=unless_unseen(scheduler.limit_packets),
        limit_bytes=unless_unseen(scheduler.limit_bytes),
    )


def unknown_competition(scheduler: Scheduler, loads: Loads, line_load: float) -> Bools:
    """The queues that traffic of unknown load or of an unlisted queue may be holding up.

    A queue that has a priority is taken to be served before any that are not listed.
    """
    unknown = np.isnan(loads.carried)
    unlisted = clearly_more(line_load, float(np.nansum(loads.carried)))
    rivals = (scheduler.before | scheduler.beside) @ unknown & (unlisted or np.isnan(line_load))
    return np.asarray(unknown | rivals | unlisted & np.isinf(scheduler.priority))
