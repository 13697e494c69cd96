"""Checks modelled queues against the backlog of their lines, where only that is reported.

By the conservation law, a scheduler only moves delay between queues: the mean delay of all bytes is
that of one first-in-first-out queue. If the lines' backlog is far above the model's, the traffic
is not as it assumes, and nothing says which queue holds that backlog.
"""

import math
from dataclasses import replace

from estimator.classes.line import Line
from estimator.view import LinkView

_MOST_DISAGREEMENT = 2.0


def checked_by_backlog(lines: list[Line], fifo: LinkView) -> list[Line]:
    """The lines without the delays that the backlog contradicts."""
    own = fifo.sampled
    if own is None or fifo.delays is None or not any(line.unseen.any() for line in lines):
        return lines
    facts = own.results.facts
    reported = facts.reports_packets[own.row] | facts.reports_bytes[own.row]
    busy = [
        (queue.carried_bps, queue.delays.mean if queue.delays else math.nan)
        for line in lines
        for queue in line.queues
        if queue.carried_bps > 0
    ]
    # A suspect depth of one queue is a part of its line's backlog.
    suspect = any("queue_suspect" in line.warnings for line in lines)
    if suspect or not (reported.any() and busy):
        return lines
    modelled = sum(bps * seconds for bps, seconds in busy) / sum(bps for bps, _ in busy)
    in_controller = lines[0].controller_packets * own.packet_seconds
    measured = fifo.delays.mean - (fifo.estimate.propagation_seconds or 0)
    if measured > _MOST_DISAGREEMENT * (modelled + in_controller):
        return list(map(_without_modelled_delays, lines))
    return lines


def _without_modelled_delays(line: Line) -> Line:
    """A queue that is served before all others is hardly affected by their backlog."""
    has_rivals = (line.scheduler.before | line.scheduler.beside).any(axis=1)
    queues = [
        queue._replace(delays=None, delay_seconds=math.nan, spare_bps=math.nan)
        if doubtful
        else queue
        for queue, doubtful in zip(line.queues, line.unseen & has_rivals, strict=True)
    ]
    return replace(line, queues=queues)
