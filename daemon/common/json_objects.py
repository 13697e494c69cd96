"""Finds the JSON objects in lines of text: one a line, pretty-printed, or in an array.

It counts braces outside strings, so an object that is cut short costs only that object.
"""

import re
from collections.abc import Iterable, Iterator

import msgspec

from daemon.common.text import MAX_LINE_CHARACTERS, TextLine
from estimator import Refusal, quoted

_UP_TO_BRACE = re.compile(r'(?:[^"{}]++|"(?:[^"\\]++|\\.)*+")*+')
_BETWEEN_OBJECTS = re.compile(r"\s*+\]?\s*+,?\s*+\[?\s*+\]?\s*+")
_check_syntax = msgspec.json.Decoder(msgspec.Raw).decode

TOO_LONG = Refusal("too_large", f"longer than {MAX_LINE_CHARACTERS:,} characters")
_CUT = Refusal("malformed", "the JSON object is cut short")

Found = tuple[int, str | Refusal]


def json_objects(lines: Iterable[TextLine], *, top_key: str) -> Iterator[Found]:
    """The text of each outermost object, once it is complete, with the line it starts on.

    `top_key` is a key that only outermost objects have; it shows where to go on after a cut.
    """
    scanner = _Scanner(f'"{top_key}"')
    for number, text, _ in lines:
        if text is None:
            yield from scanner.give_up()
            yield number, TOO_LONG
        elif not scanner.depth and _is_object(text):
            yield number, text
        elif text and not text.isspace():
            yield from scanner.read(number, text)
    yield from scanner.give_up()


class _Scanner:
    def __init__(self, top_key: str) -> None:
        self._top_key = top_key
        # Of the object that is open.
        self._parts: list[str] = []
        self.depth = self._length = self._line = self._indent = 0

    def read(self, number: int, text: str) -> Iterator[Found]:
        if self.depth and self._starts_another(text):
            yield from self.give_up()
        start = at = 0
        while at < len(text):
            found = (_UP_TO_BRACE if self.depth else _BETWEEN_OBJECTS).match(text, at)
            assert found is not None
            at = found.end() + 1
            mark = text[at - 1 : at]
            if mark == "{":
                if not self.depth:
                    start, self._line, self._indent = at - 1, number, _indent(text)
                self.depth += 1
            elif mark and not self.depth:
                yield number, Refusal("malformed", f"not a JSON object: {quoted(text[at - 1 :])}")
                return
            elif mark == '"':
                yield from self.give_up()
                return
            elif mark == "}":
                self.depth -= 1
                if not self.depth:
                    yield self._line, "\n".join([*self._parts, text[start:at]])
                    self._parts, self._length = [], 0
        if self.depth:
            self._parts.append(text[start:])
            self._length += len(text) - start
            if self._length > MAX_LINE_CHARACTERS:
                yield from self.give_up(TOO_LONG)

    def give_up(self, refusal: Refusal = _CUT) -> Iterator[Found]:
        if self.depth:
            self._parts, self.depth, self._length = [], 0, 0
            yield self._line, refusal

    def _starts_another(self, text: str) -> bool:
        if not text.lstrip("[ \t").startswith("{"):
            return False
        if self._top_key in text:
            return True
        if _indent(text) > self._indent:
            return False
        last = self._parts[-1]
        return _indent(last) > self._indent or not last.rstrip().endswith(("[", ",", ":"))


def _indent(text: str) -> int:
    return len(text) - len(text.lstrip())


def _is_object(text: str) -> bool:
    if not (text[:1] == "{" and text[-1] == "}"):
        return False
    try:
        _check_syntax(text)
    except (ValueError, RecursionError):
        return False
    return True
