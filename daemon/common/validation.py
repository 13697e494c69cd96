"""Converts plain data to typed settings. Errors name the key, and suggest a spelling."""

import difflib
import functools
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from daemon.common.errors import UserError
from daemon.common.units import UnitError, with_units
from estimator import quoted

T = TypeVar("T")

_type_info: Callable[[Any], inspect.Type] = functools.cache(inspect.type_info)
_LOCATED = re.compile(r"(.*) - at `\$\.?(.*)`", re.DOTALL)


def validate(data: dict[str, Any], kind: type[T], *, noun: str = "key") -> T:
    """Numbers may be given as text, and quantities may carry units."""
    root = _type_info(kind)
    try:
        if faults := list(_misspellings(data, root, "", root, noun)):
            raise UserError("; ".join(faults[:10]))
        return msgspec.convert(with_units(data), kind, strict=False)
    except (msgspec.ValidationError, UnitError) as error:
        message = str(error).replace(" | null`", "`").replace("`object`", "a table")
        message = message.replace("Object missing required field", f"missing {noun}")
        found = _LOCATED.fullmatch(message)
        raise UserError(f"{found[2]}: {found[1]}" if found else message) from None


def _misspellings(
    data: object, kind: inspect.Type, path: str, root: inspect.Type, noun: str
) -> Iterator[str]:
    if isinstance(kind, inspect.UnionType):
        tagged = {each.tag: each for each in kind.types if isinstance(each, inspect.StructType)}
        if len(tagged) > 1 and isinstance(data, dict):
            # One key, such as `kind`, says which of the structs the table is.
            key, tags = str(next(iter(tagged.values())).tag_field), ", ".join(map(str, tagged))
            if key not in data:
                yield f"{path}: missing {noun} `{key}`, which must be one of {tags}"
            elif not (isinstance(data[key], str) and data[key] in tagged):
                yield f"{path}.{key} must be one of {tags}, not {quoted(data[key])}"
            else:
                rest = {name: value for name, value in data.items() if name != key}
                yield from _misspellings(rest, tagged[data[key]], path, root, noun)
            return
        for option in kind.types:
            yield from _misspellings(data, option, path, root, noun)
    elif isinstance(kind, inspect.CollectionType) and isinstance(data, list):
        for index, item in enumerate(data):
            yield from _misspellings(item, kind.item_type, f"{path}[{index}]", root, noun)
    elif isinstance(kind, inspect.LiteralType) and data not in kind.values:
        yield f"{path} must be one of {', '.join(map(str, kind.values))}, not {quoted(data)}"
    elif isinstance(kind, inspect.StructType) and isinstance(data, dict):
        fields = {field.encode_name: field.type for field in kind.fields}
        for key, value in data.items():
            if key in fields:
                yield from _misspellings(
                    value, fields[key], f"{path}.{key}".lstrip("."), root, noun
                )
            else:
                place = f" in {path}" if path else ""
                yield f"unknown {noun} {quoted(key)}{place}: {_hint(key, fields, root)}"


def _hint(key: str, here: Iterable[str], root: inspect.Type) -> str:
    word = key.strip().lower().replace("-", "_")
    if near := _nearest(word, here, cutoff=0.8):
        return f"did you mean {near!r}?"
    sections = dict(reversed(list(_sections(root, ""))))
    if near := _nearest(word, sections, cutoff=0.9):
        place = (
            f"under [{sections[near]}]" if sections[near] else "at the top, before any [section]"
        )
        return f"did you mean {near!r} {place}?"
    if near := _nearest(word, here, cutoff=0.6):
        return f"did you mean {near!r}?"
    return f"expected one of {', '.join(here)}" if here else "none is expected"


def _nearest(word: str, names: Iterable[str], *, cutoff: float) -> str | None:
    # The most common mistake is to leave out the unit at the end of a key.
    stems = {name.rpartition("_")[0]: name for name in reversed(list(names)) if "_" in name}
    spellings = {**stems, **{name: name for name in names}}
    found = difflib.get_close_matches(word[:100], spellings, 1, cutoff)
    return spellings[found[0]] if found else None


def _sections(kind: inspect.Type, section: str) -> Iterator[tuple[str, str]]:
    """Every key, with the section that it belongs in."""
    if isinstance(kind, inspect.UnionType):
        for option in kind.types:
            yield from _sections(option, section)
    elif isinstance(kind, inspect.CollectionType):
        yield from _sections(kind.item_type, section)
    elif isinstance(kind, inspect.StructType):
        yield from ((field.encode_name, section) for field in kind.fields)
        for field in kind.fields:
            yield from _sections(field.type, f"{section}.{field.encode_name}".lstrip("."))
