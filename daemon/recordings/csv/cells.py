"""Converts the text of one CSV cell to a name, a number, a time or a boolean.

A `ValueError` is a fault of one row. An `AmbiguityError` is a fault in how the whole file was
saved, such as an unknown decimal mark, and it stops the replay.
"""

import functools
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime, tzinfo
from decimal import Decimal

from daemon.common.text import is_damaged
from daemon.common.units import kind_of, parse_quantity
from estimator import COUNTERS

NAMES = ("node", "link", "peer", "line", "queue")

_BOOLEANS = ("up", "flow_queueing")
_ABSENT = {"", "-", "na", "n/a", "null", "none", "\\n"}
_TRUTHS = {
    **dict.fromkeys(["true", "t", "yes", "y", "1", "1.0", "up", "on", "wahr", "vrai"], True),
    **dict.fromkeys(["false", "f", "no", "n", "0", "0.0", "down", "off", "falsch", "faux"], False),
}
_NUMBER = re.compile(r"([+-]?)([.,]?\d(?:[\d.,'’ ]{0,60}\d)?\.?)([eE][+-]?\d{1,3})? ?(\D*)", re.A)
_WITH_DECIMAL_MARK = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other}'’ ]\d\d\d?)*[{other}'’ ]\d{{3}})([{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}
# After so many digits, a point cannot be a thousands separator.
_UNIX_TIME = re.compile(r"\d{4,20}\.\d{1,20}", re.A)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)[ T]+(\d\d?)(:.*)", re.IGNORECASE)
_YEAR_LAST = re.compile(r"\d\d?[-/.]\w{1,9}[-/.]\d{2,4}\b(?![.,]).*:")


class AmbiguityError(Exception):
    """The cell has more than one reading, or has lost digits. The message gives the fix."""


@dataclass(frozen=True, kw_only=True)
class Conventions:
    """What the user said about a file that does not say it itself."""

    decimal_mark: str | None = None
    timezone: tzinfo | None = None


class Cells:
    def __init__(
        self,
        conventions: Conventions,
        delimiter: str,
        numbers: Callable[[], Iterable[tuple[str, str]]],
    ) -> None:
        """`numbers` gives all numeric cells, from which an ambiguous cell's format is inferred."""
        self._conventions, self._delimiter, self._numbers = conventions, delimiter, numbers
        # Most columns repeat a few values.
        self.value = functools.lru_cache(1000)(self._value)

    def _value(self, column: str, text: str) -> object:
        """None if the cell is empty."""
        if is_damaged(text):
            raise AmbiguityError(
                "cannot be decoded: name the file's encoding, as in --encoding cp437"
            )
        if column in NAMES:
            return text or None
        if text.isascii() and text.isdigit() and len(text) <= 20 and column not in _BOOLEANS:
            return int(text)
        if column == "ts" and self._conventions.decimal_mark != "," and _UNIX_TIME.fullmatch(text):
            return float(text)
        text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
        # A number may still be in JSON's quotes, or have a spreadsheet's apostrophe before it.
        text = text.strip("'\"")
        word = text.lower()
        if word in _ABSENT:
            return None
        if column == "dispatch":
            return word
        if column in _BOOLEANS:
            if word not in _TRUTHS:
                raise ValueError("is neither true nor false")
            return _TRUTHS[word]
        if column == "ts" and ":" in text:
            return self._date(text)
        return self._number(column, text)

    def _number(self, column: str, text: str) -> float:
        found = _NUMBER.fullmatch(text)
        readings = _readings(found[2]) if found else {}
        if not found or not readings:
            raise ValueError("is not a number")
        sign, _, exponent, unit = found.groups("")
        mark = self._conventions.decimal_mark
        if mark is None and len(set(readings.values())) > 1:
            mark = "." if exponent and "." in text else self._decimal_mark(text)
        if mark is not None and mark not in readings:
            raise ValueError(f"is not a number with {mark!r} as its decimal mark")
        digits = sign + (readings[mark] if mark else next(iter(readings.values()))) + exponent
        if unit:
            if (kind := kind_of(column)) is None:
                raise ValueError("is not a plain number")
            return parse_quantity(digits + unit, kind)
        if exponent and (column == "ts" or column in COUNTERS):
            self._check_unrounded(column, digits)
        if column not in COUNTERS:
            return float(digits)
        if Decimal(digits) != int(Decimal(digits)):
            raise AmbiguityError("is not a whole number: is --decimal-mark needed?")
        return int(Decimal(digits))

    def _decimal_mark(self, text: str) -> str:
        """Infer the decimal mark of a cell such as 1.234 from the file's unambiguous cells."""
        marks = self._marks_in_use
        if len(marks) == 1:
            return next(iter(marks))
        if self._delimiter == "," and "." in text and not marks:
            return "."
        raise AmbiguityError(
            "may have a decimal mark or a thousands separator:"
            " give --decimal-mark . or --decimal-mark ,"
        )

    @functools.cached_property
    def _marks_in_use(self) -> set[str]:
        marks: set[str] = set()
        for _, text in self._numbers():
            if not text.isdigit() and (found := _NUMBER.fullmatch(text)):
                readings = _readings(found[2])
                marks.update(readings if len(readings) == 1 else ())
        return marks

    def _check_unrounded(self, column: str, digits: str) -> None:
        """Spreadsheets write any long number as 1.2E+11. R writes 1.2e+07 where that is exact."""
        number = Decimal(digits)
        exponent = number.as_tuple().exponent
        if not isinstance(exponent, int) or exponent <= 0 or re.fullmatch(r"\de\+?\d+", digits):
            return
        if "E" in digits or number.adjusted() >= self._most_plain_digits[column]:
            raise AmbiguityError(
                "has been rounded: format the column as a plain number, and save again"
            )

    @functools.cached_property
    def _most_plain_digits(self) -> Counter[str]:
        """By column, the length of the longest whole number that is written out."""
        most: Counter[str] = Counter()
        for column, text in self._numbers():
            if text.isdigit():
                most[column] = max(most[column], len(text.lstrip("0")))
        return most

    def _date(self, text: str) -> float:
        if _YEAR_LAST.match(text):
            raise AmbiguityError(
                "may start with the day or the month: save it as 2027-01-31 14:05:00"
            )
        try:
            if found := _YEAR_FIRST.fullmatch(text):
                rest = re.sub(" *(UTC|GMT|Z)$", "Z", found[5].upper())
                rest = re.sub(" +(?=[+-])", "", rest)
                text = "{}-{:0>2}-{:0>2}T{:0>2}".format(*found.groups()) + rest
            when = datetime.fromisoformat(text)
        except ValueError:
            raise ValueError("is neither Unix seconds nor an ISO 8601 time") from None
        if when.tzinfo is None:
            if self._conventions.timezone is None:
                raise AmbiguityError("has no time zone: give one, as in --timezone UTC")
            when = when.replace(tzinfo=self._conventions.timezone)
            if when.utcoffset() != when.replace(fold=1).utcoffset():
                raise AmbiguityError(
                    "falls in a change of the clocks: save times with their offset"
                )
        return when.timestamp()


def _readings(number: str) -> dict[str, str]:
    """The plain number, by each decimal mark under which it is well formed."""
    return {
        mark: re.sub(rf"[^\d{mark}]", "", number).replace(",", ".")
        for mark, pattern in _WITH_DECIMAL_MARK.items()
        if pattern.fullmatch(number)
    }
