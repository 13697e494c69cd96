"""Names that were released and that the project no longer uses. Programs may still call them.

`traffic/settings.py` and `costs/settings.py` are there for the same reason, as import paths.
"""

from collections.abc import Generator, Iterable, Iterator, Mapping
from typing import Any

from estimator.settings import Settings
from estimator.view import LinkView


class ReleasedEngine:
    def tick_in_steps(self: Any, now: float, ts: float | None = None) -> Iterator[Any]:
        """The same as `tick`, as a generator that yields None and then the snapshot."""
        yield None
        yield self.tick(now, ts)


class ReleasedSnapshot:
    @classmethod
    def in_steps(
        cls: Any,
        *,
        now: float,
        ts: float,
        settings: Settings,
        links: Iterable[LinkView],
        nodes: Iterable[str],
        prices: Mapping[int, Any] | None = None,
    ) -> Generator[None, None, Any]:
        """The same as the constructor, as a generator that returns the snapshot."""
        yield
        return cls(now=now, ts=ts, settings=settings, links=links, nodes=nodes, prices=prices)

    @property
    def known(self: Any) -> Any:
        """The same as `views`."""
        return self.views

    def known_of(self: Any, node: str) -> Any:
        """The same as `views_of`."""
        return self.views_of(node)
