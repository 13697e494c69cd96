"""The interface of the steps that improve on a link's figures as one first-in-first-out queue."""

from collections.abc import Mapping
from typing import Protocol

from estimator.ingest.registry import Link, SampleListener
from estimator.settings import Settings
from estimator.view import LinkView


class Refinement(SampleListener, Protocol):
    """It keeps its own part of each sample, and at each tick replaces the views of its links."""

    def has_work(self, settings: Settings) -> bool:
        """Whether `refine` would do anything now. If not, it is not called."""

    def refine(
        self, views: dict[int, LinkView], links: Mapping[int, Link], now: float, settings: Settings
    ) -> None:
        """Replace entries of `views`, which have no cost yet. Both mappings are by slot."""

    def forget(self, slot: int) -> None:
        """Drop all that is kept for the link in this slot, which is gone."""
