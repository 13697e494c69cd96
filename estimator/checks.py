"""Checks of the arguments that Python callers give, by the same types that check JSON and HTTP."""

from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta

from estimator.report import quoted

# A time on the engine's own clock, which may start anywhere.
ClockSeconds = Annotated[float, Meta(ge=-1e15, le=1e15)]


def check_argument(name: str, value: object, kind: Any) -> None:
    """Raise a `ValueError` that names the argument, unless its value is of this bounded type."""
    try:
        msgspec.convert(as_plain_data(value), kind)
    except msgspec.ValidationError as error:
        raise ValueError(f"{name} cannot be {quoted(value)}: {error}") from None


def as_plain_data(value: object) -> Any:
    """Structs as dicts and numpy's numbers as Python's, since msgspec checks only plain data."""
    return msgspec.to_builtins(value, enc_hook=_plain_scalar)


def _plain_scalar(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    for kind in (str, int):
        if isinstance(value, kind):
            return kind(value)
    # Anything else becomes a list, which no field accepts, so that the check names the field.
    return float(value) if hasattr(value, "__float__") else [repr(value)]
