"""The base class of the models, which prints a model as the call that made it."""

import inspect
import numbers
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

# A longer sequence is shown by its first items and its length.
_MOST_ITEMS = 8


class Model:
    """Gives a class a repr such as ``MG1(arrival_rate=0.9, service=Exponential(mean=1))``.

    The arguments are recorded when the object is made, so a subclass need not do anything.
    """

    _arguments: tuple[tuple[object, ...], dict[str, object]]

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        model = super().__new__(cls)
        model._arguments = args, kwargs
        return model

    def __repr__(self) -> str:
        args, kwargs = self._arguments
        named = inspect.signature(type(self)).bind_partial(*args, **kwargs).arguments
        return describe_call(type(self).__name__, **named)


def describe_call(name: str, /, *args: object, **kwargs: object) -> str:
    """The text of a call with these arguments."""
    shown = [*map(describe, args), *(f"{key}={describe(value)}" for key, value in kwargs.items())]
    return f"{name}({', '.join(shown)})"


def describe(value: Any) -> str:
    """An argument on one short line. Numbers have six digits, and long sequences are cut."""
    if isinstance(value, np.generic | np.ndarray) and not value.ndim:
        value = value.item()
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        return f"{float(value):g}"
    if hasattr(value, "dist") and hasattr(value, "kwds"):  # a frozen scipy.stats distribution
        return describe_call(_family(value.dist), *value.args, **value.kwds)
    if hasattr(value, "numargs"):  # a scipy.stats histogram or table, which needs no freezing
        return f"{_family(value)}(...)"
    if isinstance(value, Mapping) or (hasattr(value, "items") and hasattr(value, "index")):
        pairs = zip(range(_MOST_ITEMS), value.items(), strict=False)
        shown = [f"{describe(key)}: {describe(item)}" for _, (key, item) in pairs]
        return f"{{{_joined(shown, len(value))}}}"
    if isinstance(value, list | tuple | np.ndarray):
        return f"[{_joined([describe(item) for item in value[:_MOST_ITEMS]], len(value))}]"
    # The str of scipy's newer random variables is their repr without numpy's type names.
    text = str(value) if hasattr(value, "ccdf") else repr(value)
    return " ".join(text.split()).replace("[ ", "[").replace(", ]", "]").replace("( ", "(")


def _family(family: Any) -> str:
    return str(type(family).__name__ if family.name == "Distribution" else family.name)


def _joined(shown: list[str], count: int) -> str:
    return ", ".join(shown if count <= _MOST_ITEMS else [*shown[:3], f"... {count} in all"])
