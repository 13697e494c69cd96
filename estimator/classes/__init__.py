"""The delay of each class of traffic, on links that have a scheduler."""

from collections.abc import Mapping

from estimator.ingest.registry import Link
from estimator.report import LinkState
from estimator.settings import Settings
from estimator.steps import Steps
from estimator.view import LinkView


class ClassEstimator:
    def observe(self, link: Link, state: LinkState, time: float, when: float) -> None:
        pass

    def refine(
        self, views: dict[int, LinkView], links: Mapping[int, Link], now: float, settings: Settings
    ) -> Steps[None]:
        yield

    def forget(self, slot: int) -> None:
        pass
