"""The results of reading a recording: reports with their line numbers, and warnings."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from estimator import Report

_SHOWN_PER_KIND = 10


class Entry(NamedTuple):
    line: int
    report: Report


class Warnings:
    """Shows the first few of each kind, and counts them all."""

    def __init__(self, show: Callable[[str], None]) -> None:
        self.counts: Counter[str] = Counter()
        self.first: str | None = None
        self._show = show

    def add(self, kind: str, cause: str, line: int | None = None) -> None:
        text = cause if line is None else f"line {line}: {cause}"
        self.first = self.first or text
        self.counts[kind] += 1
        if self.counts[kind] <= _SHOWN_PER_KIND:
            self._show(f"warning: {text}")
        elif self.counts[kind] == _SHOWN_PER_KIND + 1:
            self._show(f"warning: further warnings of the kind '{kind}' are only counted")

    def add_once(self, kind: str, cause: str) -> None:
        """For a fault of the whole file, which is found again each time that the file is read."""
        if kind not in self.counts:
            self.add(kind, cause)

    def close(self) -> None:
        if total := self.counts.total():
            kinds = ", ".join(f"{count} {kind}" for kind, count in self.counts.most_common())
            self._show(f"{total} warning{'s' * (total > 1)}: {kinds}")
