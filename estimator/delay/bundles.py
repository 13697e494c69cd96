"""Samples in the form that the dispatch formulas take, and the work that awaits each line."""

import numpy as np

from estimator.arrays import Bools, Floats, ratio, take_rows
from estimator.delay.dispatch import Bundles, controller_shares
from estimator.ingest.backlog import Backlogs, limit_packets
from estimator.ingest.records import Records


def as_bundles(records: Records, backlogs: Backlogs, packet_bytes: Floats) -> tuple[Bundles, Bools]:
    """The samples whose link is up and whose backlogs are all known, and which those are."""
    seconds = backlogs.seconds
    up = records.rate_bps > 0
    free = np.minimum(
        records.limit_packets - backlogs.packets,
        ratio(records.limit_bytes - backlogs.bytes, packet_bytes[:, None]),
    )
    bundles = Bundles(
        up=up,
        packet_seconds=backlogs.packet_seconds,
        backlog_seconds=seconds,
        free_packets=np.where(seconds > 0, np.floor(free), np.maximum(np.floor(free), 1)),
        limit_packets=limit_packets(records, packet_bytes),
        controller_packets=records.controller_packets,
        dispatch_seconds=records.dispatch_seconds,
    )
    usable = np.asarray(up.any(axis=1) & ~np.isnan(seconds).any(axis=1))
    return (bundles if usable.all() else take_rows(bundles, usable)), usable


def line_work(records: Records, backlogs: Backlogs, packet_bytes: Floats) -> tuple[Floats, Floats]:
    """What each line has to send, its share of the controller's too: in packets, and in seconds.

    The packet being sent counts in full.
    """
    counted = records.queue_packets > 0
    sized = backlogs.bytes / packet_bytes[:, None]
    packets, seconds = np.where(counted, backlogs.packets, sized), sized * backlogs.packet_seconds
    if not records.controller_packets.any():
        return packets, seconds
    bundles, usable = as_bundles(records, backlogs, packet_bytes)
    waiting = bundles.controller_packets
    even = bundles.up * (waiting / bundles.up.sum(axis=1))[:, None]
    shares = np.where(records.hashed[usable, None], even, controller_shares(bundles))
    handed_over = (shares > 0) * (waiting * bundles.dispatch_seconds)[:, None]
    packets[usable] += shares
    seconds[usable] = np.maximum(seconds[usable] + shares * bundles.packet_seconds, handed_over)
    return packets, seconds
