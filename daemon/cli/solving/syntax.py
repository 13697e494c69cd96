"""Numbers and distributions as they are typed: `erlang:2,5ms`, `poisson:0.3`, `@samples.txt`.

Every fault is a ValueError or TypeError, as in `queueing`.
"""

import inspect
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy

import queueing
from daemon.common.text import TextError, decode_text
from daemon.common.units import parse_quantity
from estimator import quoted
from queueing import checks

MAX_FILE_BYTES = 2**26
MAX_COUNT = 2**22

_NAMED = re.compile(r"([A-Za-z]\w*)(?::(.*)|\((.*)\))?", re.DOTALL)
_HEADING = re.compile(r"(?i)(?!(nan|inf|infinity)$)[^\W\d]")
_ALIASES = {
    "exponential": "exp",
    "deterministic": "det",
    "hyperexponential": "hyperexp",
    "lognormal": "lognorm",
    "weibull": "weibull_min",
    "binomial": "binom",
    "geometric": "geom",
}
_FORMS = {"exp": "exp:MEAN", "det": "det:VALUE", "erlang": "erlang:STAGES,MEAN"}
_TIMES = "exp:1, erlang:2,1, det:1, lognorm:0.5,mean=1 or @FILE"
_COUNTS = "3, 0.5,0.3,0.2, poisson:0.8 or @FILE"


def number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{quoted(text)} is not a number")
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def numbers(text: str) -> list[float]:
    return [number(each) for each in text.split(",")]


def matrix(text: str) -> list[list[float]]:
    """Rows of numbers, with a slash between them."""
    return [numbers(row) for row in text.split("/")]


def duration(text: str) -> float:
    """A number, which a unit such as ms turns into seconds."""
    return checks.finite("a time", parse_quantity(text, "seconds"))


def time_distribution(text: str) -> object:
    if text.startswith("@"):
        return queueing.Empirical(_samples(text[1:], _sampled_time))
    if not (call := _call(text)):
        raise ValueError(f"{quoted(text)} is not a distribution of a time, such as {_TIMES}")
    name, given, named = call
    if name == "hyperexp":
        branches = [each.split("@") for each in given]
        if named or {len(branch) for branch in branches} != {2}:
            raise ValueError("write it as hyperexp:WEIGHT@MEAN,WEIGHT@MEAN")
        weights, means = zip(*branches, strict=True)
        return queueing.HyperExponential(list(map(number, weights)), list(map(duration, means)))
    if name not in _FORMS:
        return _from_scipy(name, given, named, _TIMES)
    kind = {"exp": queueing.Exponential, "det": queueing.Deterministic, "erlang": queueing.Erlang}
    try:
        arguments = inspect.signature(kind[name]).bind(*given, **named).arguments
    except TypeError:
        raise ValueError(f"write it as {_FORMS[name]}") from None
    return kind[name](**{key: _parameter(key, value) for key, value in arguments.items()})


def count_distribution(text: str) -> object:
    if text.startswith("@"):
        samples = _samples(text[1:], _sampled_count)
        return np.bincount(np.array(samples, dtype=int)) / len(samples)
    if call := _call(text):
        return _from_scipy(*call, _COUNTS)
    values = numbers(text)
    if len(values) == 1 and values[0] % 1:
        raise ValueError(f"a fixed count is a whole number; for a mean, write poisson:{values[0]}")
    return values if len(values) > 1 else values[0]


def _call(text: str) -> tuple[str, list[str], dict[str, str]] | None:
    """A name, its arguments by place, and those by name."""
    if not (found := _NAMED.fullmatch(text.strip())):
        return None
    name, listed = found[1].lower(), found[2] or found[3]
    parts = [part.strip() for part in listed.split(",")] if listed else []
    pairs = [part.split("=", 1) for part in parts if "=" in part]
    named = {key.strip(): value for key, value in pairs}
    if len(named) < len(pairs):
        raise ValueError(f"{quoted(text)} gives a parameter twice")
    return _ALIASES.get(name, name), [part for part in parts if "=" not in part], named


def _parameter(name: str, text: str) -> float:
    return duration(text) if name in ("mean", "value", "loc", "scale") else number(text)


def _from_scipy(name: str, given: list[str], named: dict[str, str], examples: str) -> Any:
    """Only shapes go by place: scipy would read the 2 of expon:2 as a shift."""
    family = getattr(scipy.stats, name, None)
    continuous = isinstance(family, scipy.stats.rv_continuous)
    if family is None or not (continuous or isinstance(family, scipy.stats.rv_discrete)):
        raise ValueError(
            f"{quoted(name)} is no distribution here or in scipy.stats; try {examples}"
        )
    shapes = family.shapes.split(", ") if family.shapes else []
    optional = ["loc", "scale", "mean"] if continuous else ["loc"]
    texts = dict(zip(shapes, given, strict=False)) | named
    if len(texts) < len(given) + len(named) or texts.keys() - optional != set(shapes):
        raise ValueError(
            f"{name} takes {','.join(shapes).upper() or 'nothing'} by place, "
            f"and optionally {' '.join(f'{key}=' for key in optional)}"
        )
    values = {key: _parameter(key, text) for key, text in texts.items()}
    if "mean" in values:
        if "scale" in values:
            raise ValueError("give either mean= or scale=")
        above_loc = checks.positive(
            "mean, less any loc,", values.pop("mean") - values.get("loc", 0)
        )
        unscaled = float(family(**(values | {"loc": 0})).mean())
        values["scale"] = above_loc / checks.positive(f"the mean of {name} so shaped", unscaled)
    return family(**values)


def _sampled_time(text: str) -> float:
    return checks.non_negative("a time", duration(text))


def _sampled_count(text: str) -> float:
    if (count := checks.whole("a count", number(text))) > MAX_COUNT:
        raise ValueError(f"a count must be at most {MAX_COUNT}, got {count}")
    return count


def _samples(file: str, read: Callable[[str], float]) -> list[float]:
    """One value a line. The first line may be a heading, and # starts a comment."""
    try:
        with Path(file).expanduser().open("rb") as stream:
            data = stream.read(MAX_FILE_BYTES + 1)
        if len(data) > MAX_FILE_BYTES:
            raise ValueError(f"{file} is larger than {MAX_FILE_BYTES // 2**20} MiB")
        lines = decode_text(data).split("\n")
    except OSError as error:
        raise ValueError(f"cannot read {file}: {error.strerror}") from None
    except TextError as error:
        raise ValueError(f"{file}: {error}") from None
    cells = (line.partition("#")[0].strip().strip('"') for line in lines)
    filled = [(line, cell) for line, cell in enumerate(cells, 1) if cell]
    if filled and _HEADING.match(filled[0][1]):
        del filled[0]
    samples = []
    for line, cell in filled:
        try:
            samples.append(read(cell))
        except ValueError as error:
            hint = "; give one value a line, with a decimal point" if "," in cell else ""
            raise ValueError(f"{file}, line {line}: {error}{hint}") from None
    if not samples:
        raise ValueError(f"{file} holds no samples")
    return samples
