"""Finds the name that someone probably meant."""

import unicodedata
from collections.abc import Iterable


class SimilarNames:
    """Matches names that differ only by case, spaces, Unicode form, or a domain on one of them."""

    def __init__(self, names: Iterable[str]) -> None:
        self._whole = {_folded(name): name for name in sorted(names, reverse=True)}
        self._hosts = {_host(folded): name for folded, name in self._whole.items()}

    def nearest(self, name: str) -> str | None:
        folded = _folded(name)
        return self._whole.get(folded) or self._whole.get(_host(folded)) or self._hosts.get(folded)


def nearest_name(name: str, names: Iterable[str]) -> str | None:
    """The one of `names` that is nearly `name`, if there is one."""
    return SimilarNames(names).nearest(name)


def _folded(name: str) -> str:
    letters = unicodedata.normalize("NFKC", name).casefold()
    # Format characters, such as a zero-width space, are as invisible as a trailing space.
    visible = (each for each in letters if unicodedata.category(each) != "Cf")
    return "".join("".join(visible).split()).removesuffix(".")


def _host(folded: str) -> str:
    """A name without its domain. An IP address stays whole."""
    return folded if folded[-1:].isdigit() else folded.partition(".")[0]
