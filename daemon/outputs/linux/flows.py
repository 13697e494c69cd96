"""Moves busy flows off a full link, when that can raise what the node carries.

Weights steer only new flows, so long flows that began on one link stay there while another is idle.
A move reorders a flow's packets once, and the other link may turn out to be slower. So one move is
tried at a time, and is taken back if the links together do not send more.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from daemon.common.units import format_rate
from daemon.outputs.linux.kernel import Hop
from daemon.outputs.linux.links import Link
from daemon.outputs.linux.split import Split
from daemon.outputs.linux.table import BUCKETS, Table
from estimator import is_full, quoted

# The time for which a link must have been full, and that TCP gets to fill the other link.
_SETTLE_SECONDS = 4.0
# The wait after a move that was taken back. It doubles with each further one.
_FIRST_WAIT_SECONDS, _LONGEST_WAIT_SECONDS = 30.0, 600.0
# A smaller rise of the throughput could be chance.
_LEAST_GAIN = 0.03
# Reading a group's buckets takes some milliseconds, so only this many are read at a tick.
_GROUPS_PER_TICK = 4


class _Trial(NamedTuple):
    split: Split
    source: Hop
    target: Hop
    began: float
    before_bps: float


class _Wait(NamedTuple):
    until: float = -math.inf
    seconds: float = _FIRST_WAIT_SECONDS / 2


class FlowMover:
    """`tell` gets the link that the flows leave, the link that they go to, and the reason."""

    def __init__(self, tell: Callable[[str, str, str], None]) -> None:
        self.results: Counter[str] = Counter()
        self._tell = tell
        self._trial: _Trial | None = None
        self._full_since: dict[int, float] = {}
        # By the interfaces of a move's source and target.
        self._waits: dict[tuple[int, int], _Wait] = {}
        self._turn = 0

    def step(self, table: Table, splits: Sequence[Split], now: float) -> None:
        links = {index: link for split in splits for index, link in split.links.items()}
        full = (index for index, link in links.items() if is_full(link.estimate))
        self._full_since = {index: self._full_since.get(index, now) for index in full}
        self._waits = {
            pair: wait
            for pair, wait in self._waits.items()
            if now < wait.until + _LONGEST_WAIT_SECONDS
        }
        if not (trial := self._trial):
            self._try_move(table, splits, now)
        elif trial.split not in splits or not _still_usable(trial):
            trial.split.on_trial = self._trial = None
        elif (
            now - trial.began >= _SETTLE_SECONDS and trial.split.links[trial.source.interface].fresh
        ):
            self._trial = None
            self._judge(table, trial, now)

    def _try_move(self, table: Table, splits: Sequence[Split], now: float) -> None:
        moves = [
            (split, *move) for split in splits if split.routes for move in self._moves(split, now)
        ]
        if not moves:
            return
        self._turn += 1
        first = self._turn % len(moves)
        index = moves[first][1].interface
        moves = [each for each in moves[first:] + moves[:first] if each[1].interface == index]
        seen = [(table.busy_buckets(*each[:2]), *each) for each in moves[:_GROUPS_PER_TICK]]
        busy, split, source, target = max(seen, key=lambda each: len(each[0]))
        old, new = split.links[source.interface], split.links[target.interface]
        flows, sent, room = sum(len(each[0]) for each in seen), _sent_bps(old), _room_bps(new)
        # A lone flow gains only on a link that has more room than it uses now.
        if not busy or (flows == 1 and room < sent * (1 + 2 * _LEAST_GAIN)):
            return
        count = min(max(round(flows * room / (sent + room)), 1), max(flows - 1, 1), len(busy))
        # Weights are coarser than buckets, so the cut is put halfway between two flows.
        cut = (busy[count - 1] + busy[count] + 1) // 2 if count < len(busy) else BUCKETS
        table.start_trial(split, source, target, cut)
        self._trial = _Trial(split, source, target, now, sent + _sent_bps(new))
        self._tell(
            old.name,
            new.name,
            f"Moved {count} of {flows} busy hash buckets from {quoted(old.name)}, which is full at"
            f" {format_rate(sent)}, to {quoted(new.name)}, which has {format_rate(room)} to spare.",
        )

    def _moves(self, split: Split, now: float) -> Iterator[tuple[Hop, Hop]]:
        """Each next hop whose link stays full, with the next hop that has the most room."""
        shares, links = split.hop_shares(), split.links
        for source in shares:
            since = self._full_since.get(source.interface, now)
            if now - since < _SETTLE_SECONDS or not links[source.interface].fresh:
                continue
            least = 2 * _LEAST_GAIN * _sent_bps(links[source.interface])
            rooms = {
                hop: room
                for hop, share in shares.items()
                if share and (room := _room_bps(links[hop.interface])) > least > 0
                if now >= self._waits.get((source.interface, hop.interface), _Wait()).until
            }
            if rooms:
                yield source, max(rooms, key=rooms.__getitem__)

    def _judge(self, table: Table, trial: _Trial, now: float) -> None:
        pair = trial.source.interface, trial.target.interface
        old, new = (trial.split.links[index] for index in pair)
        after_bps = _sent_bps(old) + _sent_bps(new)
        # While neither link is full, the node carries all that it is offered.
        crowded = is_full(old.estimate) or is_full(new.estimate)
        kept = not crowded or after_bps >= trial.before_bps * (1 + _LEAST_GAIN)
        table.end_trial(trial.split, trial.target, trial.target if kept else trial.source)
        self.results["kept" if kept else "taken_back"] += 1
        seconds = min(2 * self._waits.pop(pair, _Wait()).seconds, _LONGEST_WAIT_SECONDS)
        if kept:
            return
        self._waits[pair] = _Wait(now + seconds, seconds)
        self._tell(
            new.name,
            old.name,
            f"Took the buckets back from {quoted(new.name)} to {quoted(old.name)}, because the two"
            f" sent {format_rate(after_bps)}, against {format_rate(trial.before_bps)} before.",
        )


def _still_usable(trial: _Trial) -> bool:
    links, hops = trial.split.links, trial.split.hop_shares()
    pair = trial.source, trial.target
    return all(hop in hops and links[hop.interface].name not in trial.split.failed for hop in pair)


def _sent_bps(link: Link) -> float:
    return link.estimate.throughput_bps or 0.0


def _room_bps(link: Link) -> float:
    if is_full(link.estimate) or link.estimate.utilization is None:
        return 0.0
    return link.rate_bps * (1 - link.estimate.utilization)
