"""Long work as a generator that yields None, so that its caller can do other things meanwhile."""

import itertools
from collections.abc import Generator, Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")

Steps = Generator[None, None, T]

# A loop over this many links takes a millisecond or two.
_CHUNK = 1000


def finished(steps: Steps[T]) -> T:
    """The result, without pausing."""
    try:
        while True:
            next(steps)
    except StopIteration as end:
        result: T = end.value
        return result


def chunks(items: Iterable[T]) -> Iterator[list[T]]:
    """Each is about one step's work."""
    remaining = iter(items)
    while chunk := list(itertools.islice(remaining, _CHUNK)):
        yield chunk
