"""Adds up several counters, such as those of a line's queues, into one.

When a part appears, disappears, wraps or is reset, the plain sum moves although no packet was
sent. The sum is then made to jump so far that the engine takes the step for a reset, and does not
use it.
"""

from collections.abc import Hashable, Mapping
from typing import Generic, TypeVar

Part = TypeVar("Part", bound=Hashable)

# No line carries this much between two samples.
_RESET_JUMP = 2**58


class CounterSum(Generic[Part]):
    __slots__ = ("_before_fall", "_last", "_offset")

    def __init__(self) -> None:
        self._last: Mapping[Part, float] = {}
        # For the parts that have fallen, their values before. A bad read comes back to these.
        self._before_fall: dict[Part, float] = {}
        self._offset = 0

    def advance(self, parts: Mapping[Part, float]) -> int:
        """The sum for the next sample. A single part is left for the engine to judge."""
        last, self._last = self._last or parts, parts
        if last.keys() != parts.keys():
            self._offset += _RESET_JUMP
            self._before_fall = {}
        elif len(parts) > 1:
            fell = {part: last[part] for part in parts if parts[part] < last[part]}
            came_back = any(parts[part] >= old for part, old in self._before_fall.items())
            if fell or came_back:
                self._offset += _RESET_JUMP
            # A part that stays at 0 may still be a run of bad reads.
            still_zero = {part: old for part, old in self._before_fall.items() if not parts[part]}
            self._before_fall = still_zero | fell
        return (int(sum(parts.values())) + self._offset) % 2**64
